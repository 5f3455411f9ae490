"""What was found in a recording, and how a user is told."""

from collections.abc import Iterable
from typing import NamedTuple

CLIPPING, HUM, INTERLUDE = "clipping", "hum", "applause or talk"
_GAP_SECONDS = 0.1
_MOST_NAMED = 4


class Finding(NamedTuple):
    """From `start` to `end` in seconds. The `amount` is the share of clipped samples, or a hum's hertz."""

    kind: str
    start: float
    end: float
    amount: float = 0.0


def placed(findings: Iterable[Finding], offset: float, start: float, end: float) -> list[Finding]:
    """Those of a part of a recording, so many seconds later, and cut to the time from `start` to `end`."""
    moved = (x._replace(start=max(x.start + offset, start), end=min(x.end + offset, end)) for x in findings)
    return [finding for finding in moved if finding.start < finding.end]


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))


def _times(findings: list[Finding]) -> str:
    """Those that touch are named as one."""
    spans: list[list[float]] = []
    for finding in sorted(findings):
        if spans and finding.start < spans[-1][1] + _GAP_SECONDS:
            spans[-1][1] = finding.end
        else:
            spans.append([finding.start, finding.end])
    named = ", ".join(f"{_clock(start)} to {_clock(end)}" for start, end in spans[:_MOST_NAMED])
    return named + (f" and {len(spans) - _MOST_NAMED} more" if len(spans) > _MOST_NAMED else "")


def describe(findings: Iterable[Finding], name: str, seconds: float) -> list[str]:
    """A sentence for each kind, about a recording of so many `seconds`."""
    findings, name = list(findings), "the recording" if name == "y" else name
    clipping, hum, interludes = ([x for x in findings if x.kind == k] for k in (CLIPPING, HUM, INTERLUDE))
    sentences = []
    if clipping:
        percent = 100 * sum(x.amount * (x.end - x.start) for x in clipping) / seconds
        sentences.append(
            f"{name} is clipped: {percent:.2g} % of its samples are cut off, which distorts the stems; "
            "record at a lower level if you can"
        )
    if hum:
        sentences.append(f"{name} has mains hum at {hum[0].amount:g} Hz, in which no notes were sought")
    if interludes:
        sentences.append(f"{name} has applause or talk at {_times(interludes)}, where no notes were sought")
    return sentences
