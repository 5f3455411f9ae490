"""Step 9, the mask. Unlike equation (15) it shares out every bin, so nothing is dropped."""

import numpy as np

from ..spectrograms import Grid
from ..synthesis import Models
from .ensemble import Ensemble
from .spectrum import STRIDE, drawn
from .tuning import MASK, MASK_BESIDE_KEYS, Mask


def _weights(ensemble: Ensemble) -> Mask:
    return MASK_BESIDE_KEYS if ensemble.keys else MASK


def magnitudes(ensemble: Ensemble, frames: slice) -> np.ndarray:
    """What is expected of each instrument, (instruments, frames, bins). A doubtful note is shared."""
    played, breath, keys, weights = ensemble.played, ensemble.breath, ensemble.keys, _weights(ensemble)
    tones, combs = played.within(frames)
    note, level = played.note[tones], played.level[tones]
    mean, inside = played.mean_level[note], played.outside[tones] == 0
    changing = np.exp(-((played.from_edge[tones] / weights.edge_frames) ** 2) / 2)
    peaks = (level + weights.mean * mean * inside)[:, None]
    halos = (weights.halo * level + weights.edge * mean * changing)[:, None]

    models = breath.levels[frames, :-1].T[..., None] * (weights.breath * breath.spectra[:-1, None])
    if keys:
        models = np.concatenate([models, [weights.keys * keys.draw(frames)]])
    wide = combs._replace(width=weights.halo_width * combs.width)
    for model, likely in zip(models, ensemble.odds[note].T, strict=True):
        own = played.harmonics[note] * likely[:, None]
        model += drawn(combs, own * peaks, model.shape) + drawn(wide, own * halos, model.shape)
    return models + weights.room * breath.spectra[-1]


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
        return _on_grid(share ** _weights(ensemble).exponent, grid.n_bins)

    return models
