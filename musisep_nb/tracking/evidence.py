"""Step 2, the evidence: U as tracking reads it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._kernels.templates import LOWEST
from .._support.parallel import blocks, thread_map
from ..learning import sounding
from ..spectrograms import SIGMA, hertz
from .tuning import EVIDENCE

_LIFTED_WIDTH = np.sqrt(2) * SIGMA  # of a peak in √U


@dataclass(frozen=True, eq=False)
class Evidence:
    """What each frame holds.

    Attributes
    ----------
    frames
        √U less its noise floor, with its gains, correlated with one lifted peak of norm 1: (frames, bins).
    power, gains
        For each bin: the mean of U², and the factor by which U was multiplied.
    scales
        Turns an energy into a share of its frame. It is 0 in a rest.
    weights
        The same for learning, where soft frames count for less.
    pace
        The hop over the usual one.
    """

    frames: np.ndarray
    power: np.ndarray
    gains: np.ndarray
    scales: np.ndarray
    weights: np.ndarray
    pace: float


def _peaks(rows: np.ndarray) -> np.ndarray:
    reach = EVIDENCE.peak_bins
    beside = np.maximum(rows[:, : -2 * reach], rows[:, 2 * reach :])
    return np.maximum(rows[:, reach:-reach] - beside, 0)


def _is_noise(rows: np.ndarray, pace: float) -> np.ndarray:
    """Which frames lie in a soft stretch whose peaks, unlike those of notes, do not last."""
    lag = max(round(EVIDENCE.noise_lag / pace), 1)
    energy, lasting = np.empty((2, len(rows)))
    for part in blocks(len(rows), 256):
        later = np.minimum(np.arange(part.start, part.stop) + lag, len(rows) - 1)
        now = _peaks(rows[part])
        energy[part] = np.sum(now * now, axis=1, dtype=float)
        lasting[part] = np.sum(now * _peaks(rows[later]), axis=1, dtype=float)
    energy, lasting = gaussian_filter1d([energy, lasting], EVIDENCE.noise_frames / pace)
    soft = energy * energy.sum() < EVIDENCE.noise_level * np.sum(energy**2)
    return soft & (lasting < EVIDENCE.noise_lasting * energy)


def _floor(rows: np.ndarray, active: np.ndarray) -> np.ndarray:
    """What each bin of √U holds nearly all the time."""
    some = np.flatnonzero(active)[:: 1 + active.sum() // EVIDENCE.floor_frames]
    always = np.percentile(rows[some], EVIDENCE.floor_percentile, axis=0)
    return np.sqrt(gaussian_filter1d(always, EVIDENCE.floor_bins)).astype(np.float32)


def whitening(power: np.ndarray) -> np.ndarray:
    """Gains that even out a formant or a room's resonance, whose one loud harmonic would pass for a tone."""
    usual = np.sqrt(gaussian_filter1d(power, EVIDENCE.whitening_bins))
    return (usual / usual.max() + EVIDENCE.faintest) ** -EVIDENCE.whitening


def brightening(power: np.ndarray) -> np.ndarray:
    """Gains for what the sieve has left. Whitening would raise the remains of the chords again."""
    return (1 + hertz(np.arange(len(power))) / EVIDENCE.bright_hz) ** EVIDENCE.brightening


def gather(
    rows: np.ndarray,
    pace: float,
    without: frozenset[str],
    colour: Callable[[np.ndarray], np.ndarray] = whitening,
) -> Evidence:
    """From the `rows` of U, one for each frame. `colour` turns the power of the bins into their gains."""
    active = sounding(rows) & ~_is_noise(rows, pace)
    active |= not active.any()
    power = np.einsum("tb,tb->b", rows, rows, dtype=float) / len(rows) + 1e-30
    gains = colour(power) ** ("whitening" not in without)
    gains = (gains / np.average(gains, weights=power)).astype(np.float32)
    floor = _floor(rows, active) * ("floor" not in without)
    floor[: LOWEST - round(3 * SIGMA)] = np.inf
    frames, energy = np.empty(rows.shape, np.float32), np.empty(len(rows))

    def prepare(part: slice) -> None:
        lifted = np.maximum(np.sqrt(rows[part]) - floor, 0) * np.sqrt(gains)
        energy[part] = np.square(lifted).sum(axis=1)
        smoothed = gaussian_filter1d(lifted, _LIFTED_WIDTH, mode="constant")
        frames[part] = smoothed * np.sqrt(2 * np.sqrt(np.pi) * _LIFTED_WIDTH)

    list(thread_map(prepare, blocks(len(rows), 128)))
    typical = np.sum(energy**2 * active) / (energy @ active + 1e-12) + 1e-12
    scales = active / (energy + EVIDENCE.quiet * typical)
    weights = active / (energy + EVIDENCE.soft * typical)
    return Evidence(frames, power, gains, scales.astype(np.float32), weights.astype(np.float32), pace)
