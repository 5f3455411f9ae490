"""Taking out of a recording what is no music: clipping, hum, applause and talk. See ``docs/cleaning.md``."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._frames import RATE, at_rate
from .clipping import declip, find_clipping
from .findings import CLIPPING, HUM, INTERLUDE, Finding
from .hum import find_hum
from .interludes import find_interludes

_HUM_SECONDS = 30  # hum is sought in stretches of at most so many, so it may come and go
_FADE_SECONDS = 0.02


class Cleaned(NamedTuple):
    """The `music` has the recording's shape. Without `findings` it is the very same array."""

    music: np.ndarray
    findings: tuple[Finding, ...]


def _columns(y: np.ndarray) -> np.ndarray:
    return y.reshape(len(y), -1)


def inspect(y: np.ndarray, sr: int) -> Cleaned:
    """For a method that takes `y` as it is: clipping is found, and left."""
    share = find_clipping(_columns(y)).share
    return Cleaned(y, (Finding(CLIPPING, 0.0, len(y) / sr, share),) if share else ())


def lacks_music(y: np.ndarray, sr: int, share: float = 0.5) -> bool:
    """A quick look, without mending anything: whether this `share` of `y` is applause or talk."""
    seconds = len(y) / sr
    stretches = find_interludes(at_rate(_columns(y), sr, RATE), seconds)
    return sum(end - start for start, end in stretches) >= share * seconds


def _hums(channels: np.ndarray, sr: int, low: np.ndarray) -> list[tuple[Finding, slice, np.ndarray]]:
    seconds, found = len(channels) / sr, []
    edges = np.linspace(0, seconds, int(np.ceil(seconds / _HUM_SECONDS)) + 1).tolist()
    for start, end in pairwise(edges):
        samples = slice(round(start * sr), round(end * sr))
        if hum := find_hum(channels[samples], sr, low[round(start * RATE) : round(end * RATE)]):
            found.append((Finding(HUM, start, end, hum.hertz), samples, hum.samples))
    return found


def _silence(channels: np.ndarray, sr: int, start: float, end: float) -> None:
    """In place, with a short fade at each end that is not the recording's."""
    first, stop, size = round(start * sr), round(end * sr), round(_FADE_SECONDS * sr)
    fade = np.linspace(1, 0, size, dtype=np.float32)[:, None]
    if first > 0:
        channels[first : first + size] *= fade
        first += size
    if stop < len(channels):
        channels[stop - size : stop] *= fade[::-1]
        stop -= size
    channels[first:stop] = 0


def _mostly_played(start: float, end: float, played: Sequence[tuple[float, float]]) -> bool:
    times = np.linspace(start, end, 50)[:, None]
    starts, ends = np.reshape(played, (-1, 2)).T
    return bool(np.any((starts <= times) & (times <= ends), axis=1).mean() > 0.5)


def clean(y: np.ndarray, sr: int, played: Sequence[tuple[float, float]] = ()) -> Cleaned:
    """The music of `y`: float32, (samples,) or (samples, channels), at about an ordinary level.

    `played` has the starts and ends of notes that are known. A stretch that they fill is no interlude.
    """
    seconds, channels, findings = len(y) / sr, _columns(y), []
    if (clipping := find_clipping(channels)).share:
        channels = declip(channels, sr, clipping)
        findings.append(Finding(CLIPPING, 0.0, seconds, clipping.share))
    low = at_rate(channels, sr, RATE)
    if hums := _hums(channels, sr, low):
        channels = channels if findings else channels.copy()
        for finding, samples, hum in hums:
            channels[samples] -= hum
            findings.append(finding)
        low = at_rate(channels, sr, RATE)
    stretches = find_interludes(low, seconds)
    stretches = [stretch for stretch in stretches if not _mostly_played(*stretch, played)]
    if stretches not in ([], [(0, seconds)]):  # without any music, the method may make of it what it can
        channels = channels if findings else channels.copy()
        for start, end in stretches:
            _silence(channels, sr, start, end)
            findings.append(Finding(INTERLUDE, start, end))
    return Cleaned(channels.reshape(y.shape) if findings else y, tuple(findings))
