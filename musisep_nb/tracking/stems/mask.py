"""The soft mask. Unlike equation (15) it shares out every bin, so nothing is dropped."""

import numpy as np

from ..._kernels.combs import Combs
from ...spectrograms import Grid
from ...synthesis import Models
from ..model.harmonic import HarmonicNotes
from ..model.noise import Noise
from ..spectrum import draw_combs

_MEAN_SHARE = 0.4  # a held tone claims its fitted level, and this part of its note's mean level or echo
_SKIRT_SHARE = 0.3  # a harmonic also claims what lies around it, by this part of its level
_SKIRT_WIDTHS = 8
_EDGE_SHARE = 1  # and by this part of the mean level where its note begins or ends
_EDGE_FRAMES = 2
_NOISE_SHARE = 0.7  # of its own noise, which an instrument claims
_ROOM_SHARE = 1
_EXPONENT = 1.5  # of the magnitudes: between the paper's 1 and Wiener's 2
_TOP_BINS = 192  # what lies above the spectrum is shared like these


def _magnitudes(notes: HarmonicNotes, noise: Noise, frames: slice) -> np.ndarray:
    """What is expected of each instrument, (instruments, frames, bins). A doubtful note is shared."""
    tones, combs = notes.within(frames)
    note, level, layout = notes.layout.note[tones], notes.level[tones], notes.layout
    mean, held = notes.mean_level[note], layout.echo[tones] * ~notes.struck[note]
    changing = np.exp(-((layout.from_edge[tones] / _EDGE_FRAMES) ** 2) / 2)
    peaks = level + _MEAN_SHARE * mean * held
    skirts = _SKIRT_SHARE * level + _EDGE_SHARE * mean * changing

    magnitudes = noise.levels[frames, :-1].T[..., None] * (_NOISE_SHARE * noise.spectra[:-1, None])
    for magnitude, probability in zip(magnitudes, notes.probabilities[note].T, strict=True):
        own = np.flatnonzero(probability)
        narrow = Combs(*(array[own] for array in combs))
        wide = narrow._replace(width=_SKIRT_WIDTHS * narrow.width)
        harmonics = notes.harmonics[note[own]] * probability[own, None]
        magnitude += draw_combs(narrow, harmonics * peaks[own, None], magnitude.shape)
        magnitude += draw_combs(wide, harmonics * skirts[own, None], magnitude.shape)
    return magnitudes + _ROOM_SHARE * noise.spectra[-1]


def soft_mask(notes: HarmonicNotes, noise: Noise, grid: Grid) -> Models:
    """On the bins of a `ShortGrid`."""

    def models(frames: slice) -> np.ndarray:
        each = _magnitudes(notes, noise, frames)
        share = (each / each.sum(axis=0) + np.float32(1e-8)) ** _EXPONENT
        out = np.empty((*share.shape[:2], grid.n_bins), np.float32)
        out[..., : share.shape[2]] = share
        out[..., share.shape[2] :] = share[..., -_TOP_BINS:].mean(axis=2, keepdims=True)
        return out

    return models
