"""When the keys of an accompaniment may have been struck."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from ..._support.parallel import thread_map
from ..spectrum import Spectrum
from .keys import Keyboard

_NOISE_BINS = slice(4, 300)  # where a hammer's or a finger's noise is sought
_VALLEY_BINS = 9  # the lowest of so many is the noise between the peaks
_QUIET_LEVEL = 0.05  # of the mean level; a rise from less than this counts for less
_MEDIAN_FRAMES = 25  # the strength is taken above the median of so many
_MIN_STRENGTH = 0.067  # of an onset
_MIN_NEW_SHARE = 0.15  # of a key's partials at an onset
_FRAMES_BEFORE, _FRAMES_AFTER = 1, 2  # around an onset, in which a key may grow


def _rise(spectrum: Spectrum, rows: np.ndarray, frames: slice) -> tuple[np.ndarray, np.ndarray]:
    """For some frames: `rows` just after each, and by how much that is more than just before."""
    frame = np.arange(frames.start, frames.stop)
    after = rows[np.minimum(frame + spectrum.frames(1), len(rows) - 1)]
    return after, np.maximum(after - rows[np.maximum(frame - spectrum.frames(2), 0)], 0)


def onset_strength(spectrum: Spectrum) -> np.ndarray:
    """How sharply the noise between the peaks rises in each frame, as a part of that noise."""
    between = np.sqrt(minimum_filter1d(spectrum.magnitude[:, _NOISE_BINS], _VALLEY_BINS, axis=1))
    after, rise = _rise(spectrum, between, slice(0, len(between)))
    flux = rise.sum(axis=1) / (after.sum(axis=1) + _QUIET_LEVEL * between.sum(axis=1).mean())
    return flux - median_filter(flux, spectrum.frames(_MEDIAN_FRAMES))


def key_onsets(spectrum: Spectrum, keyboard: Keyboard) -> np.ndarray:
    """Where a key may grow, (timbres · keys, frames): around an onset at which its own partials rise."""
    strength = onset_strength(spectrum)
    onset = (strength > _MIN_STRENGTH) & (strength == maximum_filter1d(strength, 2 * spectrum.frames(1) + 1))

    def rising(frames: slice) -> np.ndarray:
        after, rise = (rows[onset[frames]] for rows in _rise(spectrum, spectrum.magnitude, frames))
        return keyboard.spectra @ rise.T > _MIN_NEW_SHARE * (keyboard.spectra @ after.T)

    key, which = np.nonzero(np.hstack(list(thread_map(rising, spectrum.blocks))))
    struck = np.zeros((len(keyboard.spectra), len(onset)), bool)
    for step in range(-spectrum.frames(_FRAMES_BEFORE), spectrum.frames(_FRAMES_AFTER) + 1):
        struck[key, np.clip(np.flatnonzero(onset)[which] + step, 0, len(onset) - 1)] = True
    struck[:, : spectrum.frames(_FRAMES_AFTER) + 1] = True  # a recording may begin in the midst of a chord
    return struck
