"""Step 9, the mask. Unlike equation (15) it shares out every bin, so nothing is dropped."""

import numpy as np

from ..spectrograms import Grid
from ..synthesis import Models
from .ensemble import Ensemble
from .spectrum import STRIDE, drawn
from .tuning import MASK


def magnitudes(ensemble: Ensemble, frames: slice) -> np.ndarray:
    """What is expected of each instrument, (instruments, frames, bins). A doubtful note is shared."""
    played, breath, keys = ensemble.played, ensemble.breath, ensemble.keys
    tones, combs = played.within(frames)
    odds, areas = ensemble.odds[played.note[tones]], played.areas(tones)
    models = breath.levels[frames, :-1].T[..., None] * (MASK.breath * breath.spectra[:-1, None])
    if keys:
        models = np.concatenate([models, [keys.draw(frames)]])
    wide = combs._replace(width=MASK.halo_width * combs.width)
    for model, likely in zip(models, odds.T, strict=True):
        own = areas * likely[:, None]
        model += drawn(combs, own, model.shape) + drawn(wide, MASK.halo * own, model.shape)
    return models + MASK.room * breath.spectra[-1]


def _on_grid(models: np.ndarray, n_bins: int) -> np.ndarray:
    """From every second bin to all. Above the spectrum's end, each instrument keeps its share of the top."""
    known = STRIDE * (models.shape[2] - 1)
    out = np.empty((*models.shape[:2], n_bins), np.float32)
    out[..., 0:known:STRIDE] = models[..., :-1]
    out[..., 1:known:STRIDE] = np.sqrt(models[..., :-1] * models[..., 1:])
    out[..., known:] = models[..., -MASK.top_lines :].mean(axis=2, keepdims=True)
    return out


def shares(ensemble: Ensemble, order: np.ndarray, grid: Grid) -> Models:
    """The claims of the instruments in `order` on each bin."""

    def models(frames: slice) -> np.ndarray:
        each = magnitudes(ensemble, frames)[order]
        share = each / each.sum(axis=0) + np.float32(1e-8)
        return _on_grid(share**MASK.exponent, grid.n_bins)

    return models
