"""Samples that a recorder has cut off at its limit, and what they probably were."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._support.parallel import blocks, thread_map

# Cut samples pile up in a band just below the limit. The band is narrow in a file as recorded, and
# wider after resampling or lossy coding. Each row has its width, as a share of the limit, and how
# many times as full as the bands below it must be. Round crests give 3.2, and a limiter more.
_PILES = (0.001, 20), (0.01, 6), (0.04, 4)
_BANDS_BELOW = 4
_LEAST_SHARE = 0.0005  # of all samples, in the pile on one side
_MOST_SHARE = 0.35  # likewise; more is a square wave
_LEAST_SAMPLES = 40
_LEAST_JOINED = 0.2  # of the pile follow another. A limiter lets a crest touch the limit only once.
_LOWEST_LIMIT = 0.6  # of the peak, which coding can raise so far above it


def _upper_limit(x: np.ndarray) -> float:
    """Find the value at which the samples of one channel were cut off at the top, or infinity."""
    peak = float(x.max())
    top = np.sort(x[x > 0.5 * _LOWEST_LIMIT * peak])
    for width, least_ratio in _PILES:
        # For each ceiling that is tried, count the samples in its band and in those below.
        ceilings = peak * np.arange(1 + width / 4, _LOWEST_LIMIT, -width / 4)
        edges = ceilings[:, None] * (1 - width * np.array([0, 1, 1 + _BANDS_BELOW]))
        under_ceiling, under_band, under_all = np.searchsorted(top, edges.astype(top.dtype)).T
        pile = under_ceiling - under_band
        below = (under_band - under_all) / _BANDS_BELOW
        fits = (
            (pile > least_ratio * below)
            & (below > 0)
            & (len(top) - under_ceiling < pile / 2)  # few lie above it
            & (pile >= max(_LEAST_SHARE * len(x), _LEAST_SAMPLES))
            & (pile < _MOST_SHARE * len(x))
        )
        if fits.any():
            limit = edges[np.argmax(np.where(fits, pile, 0)), 1]
            cut = x >= limit
            if np.count_nonzero(cut[1:] & cut[:-1]) >= _LEAST_JOINED * np.count_nonzero(cut):
                return float(limit)
    return np.inf


class Clipping(NamedTuple):
    """Each channel's lower and upper limit, and the `share` of the worst one's samples at them.

    A limit that was never reached is infinite.
    """

    limits: list[tuple[float, float]]
    share: float


def find_clipping(channels: np.ndarray) -> Clipping:
    """Look for clipping on both sides of each channel of (samples, channels)."""
    limits = [(-_upper_limit(-x), _upper_limit(x)) for x in channels.T]
    n_cut = max(
        np.count_nonzero((x <= low) | (x >= high))
        for x, (low, high) in zip(channels.T, limits, strict=True)
    )
    return Clipping(limits, int(n_cut) / len(channels))


_WINDOW_SECONDS = 0.128
_THRESHOLDS = np.geomspace(0.3, 0.001, 30)  # one for each step, as shares of a frame's highest peak
_MOMENTUM = 0.9


def _missing_crests(frames: np.ndarray, low: float, high: float) -> np.ndarray:
    """Estimate what was cut off each of the `frames`, under a Hann window.

    The result has few partials, and agrees with each sample that is whole: steps of empirical
    Wiener shrinkage, with a falling threshold, alternate with putting back what is known.
    """
    from .._spectrum import hann

    known = frames * hann(frames.shape[1])
    least = np.where(frames <= low, -np.inf, known)
    most = np.where(frames >= high, np.inf, known)
    peak_power = np.abs(scipy.fft.rfft(known)).max(axis=1, keepdims=True) ** 2
    restored = guess = known
    for threshold in _THRESHOLDS.tolist():
        spectra = scipy.fft.rfft(guess)
        power = spectra.real**2 + spectra.imag**2
        spectra *= power / (power + threshold**2 * peak_power)
        previous = restored
        restored = np.clip(scipy.fft.irfft(spectra), least, most)
        guess = restored + np.float32(_MOMENTUM) * (restored - previous)
    return restored - known


def _declip_channel(x: np.ndarray, low: float, high: float, sr: int) -> np.ndarray:
    """Restore the crests of one channel, in those half-overlapping frames that have any."""
    hop = scipy.fft.next_fast_len(round(_WINDOW_SECONDS * sr / 2), real=True)
    halves = np.pad(x, (hop, hop + -len(x) % hop)).reshape(-1, hop)
    cut = np.any((halves <= low) | (halves >= high), axis=1)
    firsts = np.flatnonzero(cut[:-1] | cut[1:])
    batches = [firsts[some] for some in blocks(len(firsts), 32)]
    estimates = thread_map(
        lambda first: _missing_crests(np.hstack([halves[first], halves[first + 1]]), low, high),
        batches,
    )
    missing = np.zeros_like(halves)
    for first, crests in zip(batches, estimates, strict=True):
        missing[first] += crests[:, :hop]
        missing[first + 1] += crests[:, hop:]
    return x + missing.ravel()[hop : hop + len(x)]


def declip(channels: np.ndarray, sr: int, clipping: Clipping) -> np.ndarray:
    """Copy (samples, channels) with the crests put back. No other sample changes."""
    each = zip(channels.T, clipping.limits, strict=True)
    return np.column_stack([_declip_channel(x, low, high, sr) for x, (low, high) in each])
