"""Mains hum: harmonics of 50 or 60 Hz, with one slowly drifting phase, all through the recording.

A note may have that pitch, but it ends, and it does not keep its phase. `find_hum` takes three
steps: a quick search for a lasting comb of peaks, which gives the rough course of the frequency; a
fit of the phase and the amplitudes in the gaps of the music; and the synthesis of what was fitted.
"""

from itertools import product, repeat
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d, map_coordinates, uniform_filter1d

from .._spectrum import hann_stft
from .._viterbi import best_path
from . import RATE, at_rate, energy, magnitudes

_FAINTEST_SHARE = 1e-4  # of a recording's power; softer hum does no harm
_MOST_DETUNING = 0.007  # of the mean frequency: 12 cents. The notes G1 and B1 are 35 and 49 off.

# The search

_COMBS = list(product((50, 60), (3, 9, 30)))  # hertz, and harmonics from a dull hum to a buzz
_DEVIATIONS = np.linspace(-0.012, 0.012, 97)  # from those hertz, as shares of them
_HOP = 2048  # half a window
_N_FFT = 8192
_DETUNING_COST = 2  # of the largest deviation, times the root of the number of harmonics


def _salience(prominence: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Sum the squared `prominence` under a comb, as (frames, deviations).

    Its teeth lie at these fractional `bins`, (deviations, harmonics).
    """
    below = bins.astype(int)
    fraction = (bins % 1).astype(np.float32)[..., None]
    teeth = prominence.T[below] * (1 - fraction) + prominence.T[below + 1] * fraction
    detuning = _DETUNING_COST * np.sqrt(bins.shape[1]) * (_DEVIATIONS / _DEVIATIONS[-1]) ** 2
    return np.einsum("dkt,dkt->td", teeth, teeth) - detuning


_DRIFT_COST = 0.2  # of a step through the deviations from one frame to the next, squared
_BACKGROUND_BINS = 41  # over whose mean level a bin is prominent
_MOST_PROMINENCE = 2  # in nepers, so that one loud partial is no comb
_LEAST_PROMINENCE = 0.9  # of a harmonic that lasts
_PROMINENT_SHARE = 0.7  # of the frames, in which it must have that
_PEAK_BINS = 3  # a peak's energy, over the square of its height


def _find_mains(channels: np.ndarray) -> tuple[int, np.ndarray] | None:
    """Find the nominal hertz of a hum, and its hertz in each frame, or None if no harmonic lasts.

    `channels` is (samples, channels) at the `RATE`.
    """
    magnitude = magnitudes(channels, 2 * _HOP, _HOP, _N_FFT)[:, : _N_FFT // 4]
    level = np.log(magnitude + 1e-7 * magnitude.max() + 1e-30)
    prominence = np.maximum(level - uniform_filter1d(level, _BACKGROUND_BINS, axis=1), 0)
    prominence = _MOST_PROMINENCE * np.tanh(prominence / _MOST_PROMINENCE)
    faintest = _FAINTEST_SHARE * energy(magnitude) / len(magnitude) / _PEAK_BINS
    places = np.arange(len(_DEVIATIONS))
    drift_costs = _DRIFT_COST * (places - places[:, None]) ** 2
    candidates = []
    for nominal, n_harmonics in _COMBS:
        teeth = nominal * np.outer(1 + _DEVIATIONS, np.arange(1, n_harmonics + 1)) * _N_FFT / RATE
        path = best_path(_salience(prominence, teeth), repeat(drift_costs))
        bins = np.rint(teeth[path]).astype(int)
        standing, height = (
            np.quantile(np.take_along_axis(values, bins, axis=1), 1 - _PROMINENT_SHARE, axis=0)
            for values in (prominence, magnitude)
        )
        lasts = standing > _LEAST_PROMINENCE
        deviation = _DEVIATIONS[path]
        if abs(deviation.mean()) < _MOST_DETUNING and np.sum(height[lasts] ** 2) > faintest:
            hertz = nominal * (1 + gaussian_filter1d(deviation, 1.0, mode="nearest"))
            candidates.append((standing[lasts].sum(), nominal, hertz))
    return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


# The fit. Its frames lie a fixed number of the mains' cycles apart, and `k` numbers the harmonics.

_FIT_RATE = 16000
_CYCLE_SAMPLES = 320
_FRAME_CYCLES = 16
_HOP_CYCLES = 4


def _frame_times(hertz: np.ndarray, seconds: float) -> np.ndarray:
    """Time the frames of the fit, from the `hertz` in those of the search, to past `seconds`."""
    hertz = np.pad(hertz, (0, 3), mode="edge")
    clock = np.arange(len(hertz)) * _HOP / RATE
    cycles = np.append(0, np.cumsum((hertz[1:] + hertz[:-1]) / 2 * np.diff(clock)))
    centres = np.arange(0, np.interp(seconds, clock, cycles) + _HOP_CYCLES, _HOP_CYCLES)
    return np.interp(centres, cycles, clock)


def _demodulate(channels: np.ndarray, times: np.ndarray, n_harmonics: int) -> np.ndarray:
    """Measure the complex amplitudes, (frames, channels, harmonics), in frames at these `times`.

    The signal is resampled in step with the mains, so each harmonic falls on a bin of the STFT.
    """
    hop = _HOP_CYCLES * _CYCLE_SAMPLES
    size = _FRAME_CYCLES * _CYCLE_SAMPLES
    in_frames = np.arange((len(times) - 1) * hop) / hop
    at = np.interp(in_frames, np.arange(len(times)), times) * _FIT_RATE
    # The first row is 1 within the recording, and tells how much of a frame's window lies there.
    rows = np.array([at < len(channels), *(map_coordinates(x, [at]) for x in channels.T)])
    spectra = hann_stft(np.pad(rows, [(0, 0), (size // 2, size // 2)]), size, hop).swapaxes(0, 1)
    harmonics = spectra[:, 1:, _FRAME_CYCLES * np.arange(1, n_harmonics + 1)]
    return 2 * harmonics.astype(complex) / spectra[:, :1, :1]


def _consensus(values: np.ndarray, trust: np.ndarray, stiffness: float) -> np.ndarray:
    """Lay one smooth curve, (frames, 1, 1), through the `values` of all channels and harmonics.

    This is Whittaker's smoother: it follows values with much `trust`, and else goes straight on.
    """
    inner = np.ones(len(values) - 2)
    bands = np.zeros((3, len(values)))
    bands[0, 2:] = stiffness
    bands[1, 1:] = stiffness * np.convolve(inner, [-2, -2])
    bands[2] = stiffness * np.convolve(inner, [1, 4, 1]) + trust.sum(axis=(1, 2)) + 1e-6
    return solveh_banded(bands, np.sum(trust * values, axis=(1, 2)))[:, None, None]


_FLOOR_QUANTILE = 0.3  # of a harmonic's level, which is taken for the hum alone
_EXCESS_WEIGHT = 0.1  # in the unrest, of the level above that
_TURN_WEIGHT = 0.03  # in the unrest, of the speed of the phase
_MOST_UNREST = 0.25  # of a harmonic, in half of the frames
_SPEED_STIFFNESS = 1e5


def _first_phase(seen: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Guess the phase from how fast the harmonics turn, where they are calm, slow and soft."""
    level = np.log(np.abs(seen) + 1e-30)
    turn = np.angle(seen[1:] * seen[:-1].conj())
    excess = level[1:] - np.quantile(level, _FLOOR_QUANTILE, axis=0)
    unrest = (
        np.gradient(turn, axis=0) ** 2
        + np.diff(level, axis=0) ** 2
        + _EXCESS_WEIGHT * excess**2
        + _TURN_WEIGHT * turn**2
    )
    is_calm = (np.median(unrest, axis=0) < _MOST_UNREST) & (seen[1:] != 0)
    trust = np.where(is_calm, k**2 / (uniform_filter1d(unrest, 7, axis=0) + 1e-3), 0)
    return np.append(0, np.cumsum(_consensus(turn / k, trust, _SPEED_STIFFNESS)))[:, None, None]


class _HumFit(NamedTuple):
    """A hum, which is ``gain · steady`` in each of (frames, channels, harmonics)."""

    gain: np.ndarray  # of each frame
    steady: np.ndarray  # complex amplitudes, of which only the phase changes from frame to frame
    extra_cycles: float  # in all, beyond those of the rough course


_MISFIT = 0.05  # of its amplitude, by which a harmonic may stray from the model anyway


def _weights(music: np.ndarray, amplitudes: np.ndarray | float) -> np.ndarray:
    """Weigh each frame of each harmonic by how little `music` hides a hum of these `amplitudes`."""
    power = np.maximum(uniform_filter1d(np.abs(music) ** 2, 5, axis=0), 0)
    return 1 / (power + np.abs(_MISFIT * amplitudes) ** 2 + 1e-12 * power.mean() + 1e-30)


_N_STEPS = 12
_PHASE_STIFFNESS = 5e4
_GAIN_STIFFNESS = 1e5
_GAIN_FROM_HARMONIC = 8  # the gain is fitted once more harmonics than these take part
_MOST_GAIN = 3


def _fit(seen: np.ndarray) -> _HumFit:
    """Fit a hum to the amplitudes that were `seen`, by iteratively reweighted least squares.

    A frame counts where the music leaves a gap. The low harmonics settle the phase first, as the
    high ones could be off by whole turns.
    """
    k = np.arange(1, seen.shape[2] + 1)
    gain = np.ones((len(seen), 1, 1))
    phase = _first_phase(seen, k)
    is_live = np.abs(seen) > 1e-3 * np.median(np.abs(seen), axis=0)  # digital silence is no gap
    weights = np.where(is_live, _weights(seen, 0.0), 0)
    for highest in np.geomspace(2, len(k), _N_STEPS):
        turns = np.exp(1j * k * phase)
        still = seen * turns.conj()
        amplitudes = np.sum(weights * gain * still, axis=0) / (
            np.sum(weights * gain**2, axis=0) + 1e-30
        )
        weights = _weights(still - gain * amplitudes, amplitudes)
        trust = np.where(k <= highest, weights * np.abs(amplitudes) ** 2, 0)
        ratio = still / (amplitudes + 1e-30)
        ahead = ratio.imag / np.maximum(np.abs(ratio), 1) / k  # of the phase, in radians
        phase = _consensus(phase + ahead, trust * k**2, _PHASE_STIFFNESS)
        if highest > _GAIN_FROM_HARMONIC:
            gain = np.clip(_consensus(ratio.real, trust, _GAIN_STIFFNESS), 0, _MOST_GAIN)
    return _HumFit(gain, amplitudes * turns, (phase[-1] - phase[0]).item() / (2 * np.pi))


_NEAR = 0.4  # of its amplitude: a harmonic is plain this near to the fit, and absent this near to 0
# Shares of the frames:
_MOST_ABSENT = 0.15
_LEAST_PLAIN = 0.02  # for a harmonic to be taken out
_WITNESS_PLAIN = 0.4  # for it to prove a hum together with another
_ALONE_PLAIN = 0.7  # for it to do so alone


def _harmonics_of_hum(seen: np.ndarray, fit: _HumFit) -> np.ndarray:
    """Flag the (channels, harmonics) that hum throughout; none, if too few are plain to see."""
    expected = np.clip(fit.gain, 0.5, 2) * fit.steady
    lasts = np.mean(np.abs(seen) < _NEAR * np.abs(fit.steady), axis=0) < _MOST_ABSENT
    plain = np.mean(lasts & (np.abs(seen - expected) < _NEAR * np.abs(expected)), axis=0)
    witnesses = 1 + np.flatnonzero(plain.max(axis=0) > _WITNESS_PLAIN)
    is_proven = len(witnesses) > 1 or plain.max() > _ALONE_PLAIN
    # A rectifier hums an octave up. A tone higher than that is a drone.
    is_mains = np.gcd.reduce(witnesses) <= 2
    return (plain > _LEAST_PLAIN) & is_proven & is_mains


_TABLE_SIZE = 4096


def _synthesise(amplitudes: np.ndarray, times: np.ndarray, n_samples: int, sr: int) -> np.ndarray:
    """Synthesise (samples, channels). Each frame's cycle is a wavetable, fading into the next."""
    spectra = np.pad(amplitudes, [(0, 0), (0, 0), (1, 0)]).astype(np.complex64)
    tables = scipy.fft.irfft(spectra, _TABLE_SIZE).swapaxes(0, 1) * np.float32(_TABLE_SIZE / 2)
    frame = np.interp(np.arange(n_samples) / sr, times, np.arange(len(times)))
    points = np.array([frame, frame * _HOP_CYCLES % 1 * _TABLE_SIZE])
    return np.column_stack([map_coordinates(x, points, order=1, mode="grid-wrap") for x in tables])


_SHORTEST_SECONDS = 3
_TOP_HZ = 5000
_LOUDEST_SHARE = 0.9  # of the recording's power; a tone that is all there is, is meant


class Hum(NamedTuple):
    """A hum's nominal `hertz`, 50 or 60, and its `samples`, (samples, channels)."""

    hertz: int
    samples: np.ndarray


def find_hum(channels: np.ndarray, sr: int) -> Hum | None:
    """Find the hum in (samples, channels), if there is any."""
    seconds = len(channels) / sr
    if seconds < _SHORTEST_SECONDS or not (mains := _find_mains(at_rate(channels, sr))):
        return None
    nominal, hertz = mains
    times = _frame_times(hertz, seconds)
    n_harmonics = int(min(_TOP_HZ, 0.45 * sr) / nominal)
    seen = _demodulate(at_rate(channels, sr, _FIT_RATE), times, n_harmonics)
    fit = _fit(seen)
    kept = _harmonics_of_hum(seen, fit)
    cycles = _HOP_CYCLES * (len(times) - 1) + fit.extra_cycles
    if not kept.any() or abs(cycles / times[-1] / nominal - 1) > _MOST_DETUNING:
        return None
    amplitudes = np.where(kept, fit.gain * fit.steady, 0)
    samples = _synthesise(amplitudes, times, len(channels), sr)
    share = energy(samples) / energy(channels)
    return Hum(nominal, samples) if _FAINTEST_SHARE < share < _LOUDEST_SHARE else None
