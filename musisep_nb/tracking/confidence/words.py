"""What a confidence means for a musician: where to listen, and what to try next."""

from collections.abc import Sequence
from heapq import nsmallest
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._support.errors import warn
from ..._support.signals import clock, merged
from ..notes import Notes, Spans
from . import DOUBTFUL, Confidence

_STEP_SECONDS = 0.25
_SMOOTH_STEPS = 7
_SHORTEST_SECONDS = 1.5  # of a passage, and of the gap between two


class Passage(NamedTuple):
    """A stretch of a recording whose notes are doubtful.

    Attributes
    ----------
    start, end : float
        In seconds.
    confidence : float
        The mean confidence of the notes that sound in it.
    """

    start: float
    end: float
    confidence: float


def doubtful_passages(notes: Notes, confidence: np.ndarray) -> list[Passage]:
    """Find where the `notes` that sound are doubtful on average, in the order of time."""
    spans = Spans(*np.rint([notes.start / _STEP_SECONDS, notes.end / _STEP_SECONDS]).astype(int))
    sounding = np.bincount(spans.frame, minlength=1)
    trusted = np.bincount(spans.frame, confidence[spans.note], 1)
    lacking = uniform_filter1d(DOUBTFUL * sounding - trusted, _SMOOTH_STEPS, mode="constant") > 1e-9
    edges = np.flatnonzero(np.diff(lacking & (sounding > 0), prepend=0, append=0))
    runs = merged(edges.reshape(-1, 2).tolist(), _SHORTEST_SECONDS / _STEP_SECONDS)
    return [
        Passage(
            a * _STEP_SECONDS, b * _STEP_SECONDS, float(trusted[a:b].sum() / sounding[a:b].sum())
        )
        for a, b in runs
        if (b - a) * _STEP_SECONDS >= _SHORTEST_SECONDS
    ]


class _Hint(NamedTuple):
    """What to say if some signs cost much. A remedy names the ways of `_PYTHON` or `_COMMAND`."""

    signs: tuple[str, ...]
    cause: str
    remedy: str
    blind_only: bool = False


_PYTHON = {
    "score": "score=",
    "edit": "this result's .edit()",
    "count": 'n_instruments="auto"',
}
_COMMAND = {
    "score": "--score",
    "edit": "--save-notes, then --notes",
    "count": "-n auto",
}
_HINTS = (
    _Hint(
        ("foreign range",),
        "The players share a range, so notes may be in the wrong stem",
        "give the score ({score}) or correct the notes ({edit})",
        blind_only=True,
    ),
    _Hint(
        ("in phase", "overlap"),
        "The stems have much sound in common, as with unisons, octaves, echo or wrong notes",
        "check the notes ({edit}), or record closer, in stereo, with the players apart",
    ),
    _Hint(
        ("wrong player",),
        "Some notes sound like another player's",
        "check those with a low confidence ({edit})",
    ),
    _Hint(("beeps",), "Some notes sound like a metronome's beep", "record without it"),
    _Hint(("rumble",), "The recording has rumble", "filter out what lies below 60 Hz"),
)
_LIMITS = {  # what to say, and nothing else, if one of these is low or sets the confidence
    "no music": "No instrument seems to play: this sounds like speech, drums or noise.",
    "others play": "Others seem to play who have no stem, or notes are missing or wrong.",
    "empty stem": "One stem is nearly empty: check the number of players ({count}).",
}
_LEAST_COST_DB = 1
_MOST_HINTS = 2
_GOOD = 0.8
_MOST_PASSAGES = 5


def _advice(confidence: Confidence, given: bool, ways: dict[str, str]) -> list[str]:
    """Name the worst causes and their remedies, or else say what always helps."""
    for name, sentence in _LIMITS.items():
        if (
            limit := confidence.limits.get(name, 1)
        ) < DOUBTFUL or limit == confidence.value < _GOOD:
            return [sentence.format(**ways)]
    hints = [hint for hint in _HINTS if not (given and hint.blind_only)]
    costs = {hint: sum(confidence.costs.get(sign, 0) for sign in hint.signs) for hint in hints}
    worst = sorted(hints, key=lambda hint: -costs[hint])[:_MOST_HINTS]
    lines = [f"{hint.cause}: {hint.remedy}." for hint in worst if costs[hint] > _LEAST_COST_DB]
    otherwise = "Check" if given else "Give the score ({score}) or correct"
    return [line.format(**ways) for line in lines or [otherwise + " the notes ({edit})."]]


def verdict(
    confidence: Confidence, passages: Sequence[Passage], *, given: bool, command: bool
) -> list[str]:
    """Put a confidence into sentences, for Python or the `command`. The notes may be `given`."""
    value = confidence.value
    if value < DOUBTFUL:
        meaning = "doubtful; expect notes in the wrong stem, or much of the others in each"
    elif value < _GOOD:
        meaning = "fair; expect some of the others in each stem"
    else:
        meaning = "the stems are probably good"
    lines = [f"Confidence {np.floor(100 * value) / 100:.2f}: {meaning}."]
    if passages:
        worst = nsmallest(
            _MOST_PASSAGES, passages, key=lambda x: (x.confidence - DOUBTFUL) * (x.end - x.start)
        )
        times = ", ".join(f"{clock(x.start)} to {clock(np.ceil(x.end))}" for x in sorted(worst))
        more = f", and {len(passages) - len(worst)} more" if len(passages) > len(worst) else ""
        lines.append(f"Doubtful passages: {times}{more}.")
    if passages or value < _GOOD:
        lines += _advice(confidence, given, _COMMAND if command else _PYTHON)
    return lines


def warn_of_strangers(confidence: Confidence, names: Sequence[str], recording: str) -> None:
    """Warn if a given dictionary does not fit some of the stems with these `names`."""
    strangers = [
        name for name, misfit in zip(names, confidence.misfit, strict=False) if misfit >= 1
    ]
    if strangers:
        warn(
            f"the dictionary does not fit {recording}: "
            f"it has another timbre or range for {' and '.join(strangers)}; "
            "the stems may be better without it"
        )


def warn_of_others(confidence: Confidence, recording: str, n_stems: int, score: bool) -> None:
    """Warn if more is played than a `score` or a table of notes holds."""
    advice = (
        f"n_instruments={n_stems + 1} (-n {n_stems + 1}) gives all others a stem of their own"
        if score
        else 'add their notes, or pass n_instruments="auto" (-n auto) in place of the notes'
    )
    if confidence.limits.get("others play", 1) < DOUBTFUL:
        warn(
            f"others seem to play in {recording}, or notes are missing or wrong in the "
            f"{'score' if score else 'table'}; {advice}"
        )
