"""How fast the room lets a note die away, as the recording shows it after the ends of its notes."""

import numpy as np

from ...notes import Contours
from ..spectrum import Spectrum

_HARMONICS = np.arange(1, 7)
_FRAMES_BEFORE, _FRAMES_AFTER = 3, 10  # the end of a contour, at which its harmonics are compared
_MIN_NOTES = 3
DRY_NEPERS = 0.5  # per frame: an RT60 of 0.3 s, and about as fast as the window can show
_WETTEST_NEPERS = 0.04  # 3.7 s


def find_decay(spectrum: Spectrum, contours: Contours) -> float:
    """The nepers by which the magnitude falls in a frame at the default hop.

    It is a median, weighted by level, since the next note covers some of the harmonics.
    """
    spans = contours.spans
    before = np.maximum(spans.stop - 1 - spectrum.frames(_FRAMES_BEFORE), spans.start)
    after = spans.stop + spectrum.frames(_FRAMES_AFTER)
    ended = np.flatnonzero(after < spectrum.n_frames)
    if len(ended) < _MIN_NOTES:
        return DRY_NEPERS
    f0 = contours.hertz[spans.nearest_tone(ended, before[ended])] / spectrum.bin_hz
    bins = np.minimum(np.rint(f0[:, None] * _HARMONICS).astype(int), spectrum.n_bins - 1)
    early, late = (spectrum.magnitude[frame[ended, None], bins].ravel() for frame in (before, after))
    fall = np.log(early / late) / (_FRAMES_BEFORE + _FRAMES_AFTER)
    order = np.argsort(fall)
    reached = np.cumsum(early[order])
    return float(np.clip(fall[order][np.searchsorted(reached, reached[-1] / 2)], _WETTEST_NEPERS, DRY_NEPERS))
