"""A quick search for a comb of peaks near 50 or 60 Hz that lasts, and for its rough course."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_dilation, uniform_filter1d

from ._frames import RATE, energy, magnitudes

FAINTEST_SHARE = 1e-4  # of a recording's power; softer hum does no harm
MOST_DETUNING = 0.007  # of its mean frequency: 12 cents. The notes G1 and B1 are 35 and 49 cents off.

_NOMINAL_HZ = 50, 60
_COMB_SIZES = 3, 9, 30  # harmonics, from a dull hum to a buzz
_DEVIATIONS = np.linspace(-0.012, 0.012, 97)  # of the frequency
_WINDOW, _HOP, _N_FFT = 4096, 2048, 8192
_PEAK_BINS = 3  # a peak's energy, over the square of its height
_BACKGROUND_BINS = 41
_MOST_PROMINENCE = 2  # in nepers, so that one loud partial is no comb
_LEAST_PROMINENCE, _PROMINENT_SHARE = 0.9, 0.7  # of a harmonic, in this share of the frames
_DRIFT_COST = 0.2  # of a step through the deviations, squared
_MOST_STEPS = 6
_DETUNING_COST = 2  # of the largest deviation, times the root of the comb's size


class Mains(NamedTuple):
    nominal: int
    hertz: np.ndarray  # in each frame of the search

    def times(self, step: int, seconds: float) -> np.ndarray:
        """At which every `step`-th cycle begins, up to the first that is not before so many `seconds`."""
        hertz = np.pad(self.hertz, (0, 3), mode="edge")
        clock = np.arange(len(hertz)) * _HOP / RATE
        cycles = np.append(0, np.cumsum((hertz[1:] + hertz[:-1]) / 2 * np.diff(clock)))
        return np.interp(np.arange(0, np.interp(seconds, clock, cycles) + step, step), cycles, clock)


def _best_paths(salience: np.ndarray) -> np.ndarray:
    """Viterbi through (frames, combs, deviations). Returns (combs, frames)."""
    steps, totals = np.arange(salience.shape[2]), salience.copy()
    moves = -_DRIFT_COST * np.arange(-_MOST_STEPS, _MOST_STEPS + 1)[None] ** 2
    for frame in range(1, len(totals)):
        totals[frame] += grey_dilation(totals[frame - 1], structure=moves, mode="nearest")
    paths = [totals[-1].argmax(axis=1)]
    for total in totals[-2::-1]:
        paths.append(np.argmax(total - _DRIFT_COST * (steps - paths[-1][:, None]) ** 2, axis=1))
    return np.array(paths[::-1]).T


def _teeth(nominal: int, size: int) -> np.ndarray:
    """The bins of a comb, (deviations, harmonics)."""
    return nominal * (1 + _DEVIATIONS[:, None]) * np.arange(1, size + 1) * _N_FFT / RATE


def _salience(prominence: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Of a comb with these `bins`, (frames, deviations)."""
    below, part = bins.astype(int), (bins % 1).astype(np.float32)[..., None]
    teeth = prominence.T[below] * (1 - part) + prominence.T[below + 1] * part
    detuning = _DETUNING_COST * np.sqrt(bins.shape[1]) * (_DEVIATIONS / _DEVIATIONS[-1]) ** 2
    return np.einsum("dkt,dkt->td", teeth, teeth) - detuning


def find_mains(channels: np.ndarray) -> Mains | None:
    """In (samples, channels) at the `RATE`. None if no harmonic keeps standing out."""
    magnitude = magnitudes(channels, _WINDOW, _HOP, _N_FFT)[:, : _N_FFT // 4]
    level = np.log(magnitude + 1e-7 * magnitude.max() + 1e-30)
    prominence = np.maximum(level - uniform_filter1d(level, _BACKGROUND_BINS, axis=1), 0)
    prominence = _MOST_PROMINENCE * np.tanh(prominence / _MOST_PROMINENCE)
    faintest = FAINTEST_SHARE * energy(magnitude) / len(magnitude) / _PEAK_BINS
    combs, found, most = list(product(_NOMINAL_HZ, _COMB_SIZES)), None, 0.0
    paths = _best_paths(np.stack([_salience(prominence, _teeth(*comb)) for comb in combs], axis=1))
    for (nominal, size), path in zip(combs, paths, strict=True):
        teeth = np.arange(len(path))[:, None], np.rint(_teeth(nominal, size)[path]).astype(int)
        standing, height = np.quantile([prominence[teeth], magnitude[teeth]], 1 - _PROMINENT_SHARE, axis=1)
        lasting, in_tune = standing > _LEAST_PROMINENCE, abs(_DEVIATIONS[path].mean()) < MOST_DETUNING
        if in_tune and height**2 @ lasting > faintest and standing @ lasting > most:
            found = Mains(nominal, nominal * (1 + gaussian_filter1d(_DEVIATIONS[path], 1.0, mode="nearest")))
            most = standing @ lasting
    return found
