"""Stretches without music: applause and talk, before, between and after the pieces.

The partials of a note stay where they are. Those of speech glide, and applause has none.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from .._viterbi import best_path
from . import RATE, energy, magnitudes

_HOP = 256  # half a window
_PERIOD = _HOP / RATE
_LOWEST_BIN = 6  # below 94 Hz lies rumble

_HISS_QUANTILE = 0.1  # of each bin over time
_HISS_FACTOR = 4.5  # times that is what hiss seldom passes
_HISS_BINS = 15  # it is smooth over so many, and a drone is not
_MOST_HISS = 0.1  # of the mean energy


def _hiss(magnitude: np.ndarray) -> np.ndarray:
    """Estimate the top of the steady background in each bin: neither music nor an interlude."""
    some = magnitude[:: 1 + len(magnitude) // 200]
    hiss = _HISS_FACTOR * median_filter(np.quantile(some, _HISS_QUANTILE, axis=0), _HISS_BINS)
    most = _MOST_HISS * energy(some) / len(some)
    return hiss * np.float32(min(1, np.sqrt(most / (energy(hiss[None]) + 1e-30))))


_PEAK_BINS = 13  # a peak stands above the mean of so many
_WHITENING_FLOOR = 0.1  # of a frame's highest such mean


def _peak_patterns(magnitude: np.ndarray) -> np.ndarray:
    """Reduce each frame to its peaks and troughs, without its envelope and with a norm of 1."""
    root = np.sqrt(magnitude)
    envelope = np.maximum(uniform_filter1d(root, _PEAK_BINS, axis=1), 0)
    pattern = (root - envelope) / np.sqrt(
        envelope + _WHITENING_FLOOR * envelope.max(axis=1)[:, None] + 1e-12
    )
    return pattern / (np.linalg.norm(pattern, axis=1, keepdims=True) + 1e-12)


_VIBRATO_FRAMES = 4, 5, 6, 7  # periods of 4.5 to 8 Hz
_VIBRATO_SMOOTH_FRAMES = 9
_VIBRATO_BONUS = 0.05  # since speech has changed more by then


def _steadiness(magnitude: np.ndarray) -> np.ndarray:
    """Measure in each frame how well the peaks stay, or return as in a vibrato.

    That is about 0.2 for applause, 0.55 for talk, and 0.9 for a note.
    """
    patterns = _peak_patterns(magnitude)

    def likeness(lag: int) -> np.ndarray:
        """Correlate the two frames that lie `lag` apart around each frame."""
        inner = np.einsum("tb,tb->t", patterns[lag:], patterns[:-lag])
        return np.pad(inner, (lag // 2, lag - lag // 2), mode="edge")

    later = uniform_filter1d([likeness(lag) for lag in _VIBRATO_FRAMES], _VIBRATO_SMOOTH_FRAMES)
    return np.maximum(likeness(1), later.max(axis=0) + _VIBRATO_BONUS)


_MIDDLE_BINS = slice(10, 70)  # 250 to 1200 Hz, where a singer is steadiest
_HEARD_DB = -35, -15  # from the music's level; between these a frame counts more and more
_MUSIC_POWER = 8  # of the steadiness, with which a frame counts for the music's level


def _measure(channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure each frame's steadiness, and how well it is heard, from 0 in a pause to 1."""
    magnitude = magnitudes(channels, 2 * _HOP, _HOP)[:, _LOWEST_BIN:]
    hiss = _hiss(magnitude)
    above = np.maximum(magnitude, hiss)
    power = np.sum((above - hiss) ** 2, axis=1, dtype=float)
    steadiness = np.maximum(*(_steadiness(band) for band in (above, above[:, _MIDDLE_BINS])))
    level = 10 * np.log10(power + 1e-30)
    music = np.average(level, weights=np.sqrt(power) * steadiness**_MUSIC_POWER + 1e-300)
    return steadiness, np.interp(level - music, _HEARD_DB, [0, 1])


_SHORTEST_SECONDS = 2
_BEST_SECONDS = 3  # the steadiest ones show what this recording's music is like
_LEAST_STEADINESS = 0.68  # of those, or there is no music at all
_HIGHEST_THRESHOLD = 0.78  # less speaks against music
_BELOW_BEST = 0.15  # but only so far below those seconds, since singers come near to speech
_BELOW_THRESHOLD = 0.08  # and a whole interlude lies so much lower still
_PAUSE_COST = 0.01  # so that a pause stays with the music
# In seconds of sound whose steadiness is 1 off:
_SWITCH_COST = 0.1  # in a pause
_CUT_COST = 0.1  # more in the midst of sound
_LEAST_EVIDENCE = 0.25
_PAUSE_FRAMES = 5
_GUARD_SECONDS = 0.03  # left to the music, whose attack is not yet steady


def _best_steadiness(steadiness: np.ndarray, heard: np.ndarray) -> float:
    """Find the mean steadiness of the steadiest seconds that are `heard`."""
    sounding = steadiness[heard >= heard.max() / 2]
    size = min(round(_BEST_SECONDS / _PERIOD), len(sounding))
    return float(np.convolve(sounding, np.ones(size) / size, "valid").max())


def find_interludes(channels: np.ndarray, seconds: float) -> list[tuple[float, float]]:
    """Find when interludes start and end, in `seconds` of (samples, channels) at the `RATE`."""
    if seconds < _SHORTEST_SECONDS:
        return []
    steadiness, heard = _measure(channels)
    best = _best_steadiness(steadiness, heard)
    if best < _LEAST_STEADINESS:
        return [(0.0, seconds)]
    threshold = min(_HIGHEST_THRESHOLD, best - _BELOW_BEST)
    # The state 1 is an interlude, and gains this evidence in each frame. The state 0 is music.
    evidence = _PERIOD * (heard * (threshold - steadiness) - (1 - heard) * _PAUSE_COST)
    switch_costs = _SWITCH_COST + _CUT_COST * maximum_filter1d(heard, _PAUSE_FRAMES)
    states = best_path(np.outer(evidence, [0, 1]), switch_costs[1:, None, None] * (1 - np.eye(2)))
    found = []
    changes = np.flatnonzero(np.diff(states, prepend=0, append=0))
    for first, stop in changes.reshape(-1, 2).tolist():
        sound = _PERIOD * heard[first:stop].sum()
        if evidence[first:stop].sum() > max(_LEAST_EVIDENCE, _BELOW_THRESHOLD * sound):
            start = (first - 0.5) * _PERIOD + _GUARD_SECONDS if first else 0.0
            end = (stop - 0.5) * _PERIOD - _GUARD_SECONDS if stop < len(states) else seconds
            found.append((start, end))
    return found
