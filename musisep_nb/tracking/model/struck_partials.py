"""Struck partials: peaks that leap up at an onset, and then die away slowly, evenly and at one frequency."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..._support.parallel import thread_map
from ..spectrum import Spectrum, maxima
from .onsets import onset_strength

SOME_PER_FRAME, MANY_PER_FRAME = 0.065, 0.22  # a piano or a guitar gives at least some
_LOWEST_BIN, _N_BINS = 12, 448  # where they are counted
_MIN_ONSET_STRENGTH = 0.15
_ONSET_FRAMES = 2  # by which a partial's peak follows its onset, give or take as many
_MIN_PROMINENCE = 1.8  # over the mean of the bins around it
_AROUND_BINS = 25
_RISE_FRAMES, _MIN_RISE_NEPERS = 4, 0.7
_DECAY_FRAMES, _MAX_DECAY_NEPERS = 5, 1
_MIN_DECAY_NEPERS_PER_FRAME = 0.02
_MAX_DRIFT_CENTS = 2
_CENTS_PER_NEPER = 1200 / np.log(2)


def _count(spectrum: Spectrum, after_onset: np.ndarray, frames: slice) -> int:
    steps = np.arange(-spectrum.frames(_RISE_FRAMES), spectrum.frames(_DECAY_FRAMES) + 1)
    first = max(frames.start + steps[0], 0)
    rows = spectrum.magnitude[first : frames.stop + steps[-1], :_N_BINS]
    peaks = maxima(rows)
    centres = np.zeros_like(rows)
    centres[peaks.frame, peaks.bin] = peaks.centre
    chosen = (peaks.frame >= -steps[0]) & (peaks.frame < len(rows) - steps[-1]) & (peaks.bin > _LOWEST_BIN)
    chosen &= after_onset[first + peaks.frame]
    chosen &= peaks.height > _MIN_PROMINENCE * uniform_filter1d(rows, _AROUND_BINS)[peaks.frame, peaks.bin]
    at = peaks.frame[chosen] + steps[:, None, None], peaks.bin[chosen] + np.array([[-1], [0], [1]])
    level, centre = np.log(rows[at].max(axis=1)), centres[at].max(axis=1)[steps > 0]
    before, after = level[steps <= 0], level[steps >= 0]
    leapt = (before[-1] - before[0] > _MIN_RISE_NEPERS) & (before.argmax(axis=0) == len(before) - 1)
    falling = np.all(np.diff(after, axis=0) < -_MIN_DECAY_NEPERS_PER_FRAME * spectrum.hop_ratio, axis=0)
    slowly = after[0] - after[-1] < _MAX_DECAY_NEPERS
    drift = np.abs(centre[len(centre) // 4] - centre[3 * len(centre) // 4]) / peaks.centre[chosen]
    return int(np.sum(leapt & falling & slowly & (drift * _CENTS_PER_NEPER < _MAX_DRIFT_CENTS)))


def struck_partials(spectrum: Spectrum) -> float:
    """How many partials are struck or plucked, per frame of music at the default hop."""
    spectrum = spectrum.thinned()
    delay = spectrum.frames(_ONSET_FRAMES)
    near_onset = maximum_filter1d(onset_strength(spectrum), 2 * delay + 1) > _MIN_ONSET_STRENGTH
    after_onset = np.roll(near_onset, delay)
    count = sum(thread_map(lambda frames: _count(spectrum, after_onset, frames), spectrum.blocks))
    loud = spectrum.magnitude.sum(axis=1, dtype=float)
    return count / (np.minimum(loud / np.average(loud, weights=loud), 1).sum() * spectrum.hop_ratio)
