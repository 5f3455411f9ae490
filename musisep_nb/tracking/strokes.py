"""When the keys of an accompaniment may have been struck."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from .._support.parallel import thread_map
from .keys import Keyboard
from .spectrum import Spectrum
from .tuning import STROKES


def _rise(spectrum: Spectrum, rows: np.ndarray, frames: slice) -> tuple[np.ndarray, np.ndarray]:
    """For some frames: `rows` just after each, and by how much that is more than just before."""
    frame = np.arange(frames.start, frames.stop)
    after = rows[np.minimum(frame + spectrum.frames(1), len(rows) - 1)]
    return after, np.maximum(after - rows[np.maximum(frame - spectrum.frames(2), 0)], 0)


def thumps(spectrum: Spectrum) -> np.ndarray:
    """How sharply the noise between the peaks rises in each frame: a hammer's or a finger's."""
    between = np.sqrt(
        minimum_filter1d(spectrum.magnitude[:, slice(*STROKES.lines)], STROKES.valley_lines, axis=1)
    )
    after, rise = _rise(spectrum, between, slice(0, len(between)))
    flux = rise.sum(axis=1) / (after.sum(axis=1) + STROKES.quiet * between.sum(axis=1).mean())
    return flux - median_filter(flux, spectrum.frames(STROKES.usual_frames))


def strokes(spectrum: Spectrum, keyboard: Keyboard) -> np.ndarray:
    """Where a key may grow, (timbres · keys, frames): around a thump at which its own partials rise."""
    thump = thumps(spectrum)
    onset = (thump > STROKES.thump) & (thump == maximum_filter1d(thump, 2 * spectrum.frames(1) + 1))

    def rising(frames: slice) -> np.ndarray:
        after, rise = (rows[onset[frames]] for rows in _rise(spectrum, spectrum.magnitude, frames))
        return keyboard.spectra @ rise.T > STROKES.rise * (keyboard.spectra @ after.T)

    key, which = np.nonzero(np.hstack(list(thread_map(rising, spectrum.blocks))))
    struck = np.zeros((len(keyboard.spectra), len(onset)), bool)
    for step in range(-spectrum.frames(STROKES.before), spectrum.frames(STROKES.after) + 1):
        struck[key, np.clip(np.flatnonzero(onset)[which] + step, 0, len(onset) - 1)] = True
    struck[:, : spectrum.frames(2) + 1] = True  # the recording may begin in the midst of a chord
    return struck
