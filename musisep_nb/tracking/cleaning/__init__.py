"""Taking out of a recording what is no music: clipping, hum, applause and talk.

``docs/cleaning.md`` describes it. Every method looks for clipping. The searches for hum and for
interludes are loaded only when they are asked for, which the paper's method never does.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import soxr

from ..._support.signals import clock, merged
from ._clipping import declip, find_clipping

CLIPPING = "clipping"
HUM = "hum"
INTERLUDE = "applause or talk"


class Finding(NamedTuple):
    """A nuisance of one `kind`, from `start` to `end` in seconds.

    The `amount` is the share of the samples that are clipped, or the hertz of a hum.
    """

    kind: str
    start: float
    end: float
    amount: float = 0.0


def placed(findings: Iterable[Finding], offset: float, start: float, end: float) -> list[Finding]:
    """Delay `findings` by `offset` seconds, and cut them to the time from `start` to `end`."""
    moved = (
        one._replace(start=max(one.start + offset, start), end=min(one.end + offset, end))
        for one in findings
    )
    return [finding for finding in moved if finding.start < finding.end]


_GAP_SECONDS = 0.1  # findings that lie closer are named as one
_MOST_NAMED = 4


def _list_times(findings: list[Finding]) -> str:
    """List when the first few `findings` begin and end, and count the rest."""
    spans = merged([(one.start, one.end) for one in findings], _GAP_SECONDS)
    named = ", ".join(
        f"{clock(round(start))} to {clock(round(end))}" for start, end in spans[:_MOST_NAMED]
    )
    return named + (f" and {len(spans) - _MOST_NAMED} more" if len(spans) > _MOST_NAMED else "")


def describe(findings: Iterable[Finding], name: str, seconds: float) -> list[str]:
    """Tell of each kind of `findings` in a sentence, for the recording `name` of that length."""
    findings = list(findings)
    sentences = []
    if clipping := [one for one in findings if one.kind == CLIPPING]:
        percent = 100 * sum(one.amount * (one.end - one.start) for one in clipping) / seconds
        sentences.append(
            f"{name} is clipped: {percent:.2g} % of its samples are cut off, "
            "which distorts the stems; record at a lower level if you can"
        )
    if hum := [one for one in findings if one.kind == HUM]:
        sentences.append(
            f"{name} has mains hum at {hum[0].amount:g} Hz, in which no notes were sought"
        )
    if interludes := [one for one in findings if one.kind == INTERLUDE]:
        sentences.append(
            f"{name} has applause or talk at {_list_times(interludes)}, where no notes were sought"
        )
    return sentences


RATE = 8000  # at which hum and interludes are sought


def at_rate(channels: np.ndarray, sr: int, rate: int = RATE) -> np.ndarray:
    """Resample (samples, channels) quickly, from `sr` to a `rate`."""
    return channels if sr == rate else soxr.resample(channels, sr, rate, "LQ")


def energy(rows: np.ndarray) -> float:
    """Sum the squares of a matrix, in double precision and without a copy."""
    return float(np.einsum("ij,ij->", rows, rows, dtype=float))


def magnitudes(channels: np.ndarray, size: int, hop: int, n_fft: int | None = None) -> np.ndarray:
    """Compute the spectrogram, (frames, bins), of (samples, channels), with a window of `size`.

    Frame t lies around sample t · `hop`. Channels add by their power, and so never cancel.
    """
    from .._spectrum import hann_stft

    padded = np.pad(channels.T, [(0, 0), (size // 2, size // 2)])
    spectra = hann_stft(padded, size, hop, n_fft)
    return np.sqrt(np.sum(spectra.real**2 + spectra.imag**2, axis=0))


class Cleaned(NamedTuple):
    """The `music` of a recording, in its shape. Without `findings` it is the very same array."""

    music: np.ndarray
    findings: tuple[Finding, ...]


def inspect(y: np.ndarray, sr: int) -> Cleaned:
    """Look for clipping and leave it in, for a method that takes `y` as it is."""
    share = find_clipping(y.reshape(len(y), -1)).share
    return Cleaned(y, (Finding(CLIPPING, 0.0, len(y) / sr, share),) if share else ())


def lacks_music(y: np.ndarray, sr: int, share: float = 0.5) -> bool:
    """Tell quickly, without mending anything, whether this `share` of `y` is applause or talk."""
    from ._interludes import find_interludes

    seconds = len(y) / sr
    stretches = find_interludes(at_rate(y.reshape(len(y), -1), sr), seconds)
    return sum(end - start for start, end in stretches) >= share * seconds


_HUM_SECONDS = 30  # hum is sought in stretches of at most so many, so it may come and go
_FADE_SECONDS = 0.02


def _silence(channels: np.ndarray, sr: int, start: float, end: float) -> None:
    """Silence a stretch in place, with a short fade at each end that is not the recording's."""
    stretch = channels[round(start * sr) : round(end * sr)]
    fade = np.linspace(1, 0, round(_FADE_SECONDS * sr), dtype=np.float32)[:, None]
    stretch[len(fade) : -len(fade)] = 0
    stretch[: len(fade)] *= fade if start > 0 else 0
    stretch[-len(fade) :] *= fade[::-1] if round(end * sr) < len(channels) else 0


def _is_played(start: float, end: float, played: Sequence[tuple[float, float]]) -> bool:
    """Tell whether notes that were `played` fill most of the time from `start` to `end`."""
    times = np.linspace(start, end, 50)[:, None]
    starts, ends = np.reshape(played, (-1, 2)).T
    return bool(np.any((starts <= times) & (times <= ends), axis=1).mean() > 0.5)


def clean(y: np.ndarray, sr: int, played: Sequence[tuple[float, float]] = ()) -> Cleaned:
    """Restore clipped crests, subtract hum, and silence applause and talk.

    `y` is float32, (samples,) or (samples, channels), at about an ordinary level. `played` has the
    starts and ends of notes that are known: a stretch that they fill is never silenced.
    """
    from ._hum import find_hum
    from ._interludes import find_interludes

    seconds = len(y) / sr
    channels = y.reshape(len(y), -1).copy()
    findings = []

    if (clipping := find_clipping(channels)).share:
        channels = declip(channels, sr, clipping)
        findings.append(Finding(CLIPPING, 0.0, seconds, clipping.share))

    edges = np.linspace(0, seconds, int(np.ceil(seconds / _HUM_SECONDS)) + 1)
    for start, end in pairwise(edges.tolist()):
        stretch = channels[round(start * sr) : round(end * sr)]
        if hum := find_hum(stretch, sr):
            stretch -= hum.samples
            findings.append(Finding(HUM, start, end, hum.hertz))

    for start, end in find_interludes(at_rate(channels, sr), seconds):
        # A recording without any music is left whole, for the method to make of it what it can.
        if (start, end) != (0, seconds) and not _is_played(start, end, played):
            _silence(channels, sr, start, end)
            findings.append(Finding(INTERLUDE, start, end))
    return Cleaned(channels.reshape(y.shape) if findings else y, tuple(findings))
