"""Joining the results of a long recording's overlapping parts into one, without their samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..spectrograms import SIGMA
from ..tones import Tones
from ..tracking.notes import Notes, end_to_end, joined
from ._result import Separation

if TYPE_CHECKING:
    from ..tracking.confidence import Confidence


class Span(NamedTuple):
    """Where a part lies, in frames of the whole recording."""

    origin: int  # where its samples begin
    first: int  # the stretch that it counts for, without its margins
    last: int


class Stretch(NamedTuple):
    """What is kept of one part: the tones of its stretch, and its notes at their true times."""

    span: Span
    result: Separation
    notes: Notes | None


def outline(result: Separation, frames: slice = slice(0)) -> Separation:
    """Drop all that is large from a `result`, but for the tones of some `frames`."""
    assert result.frames
    arrays = {name: array[frames].copy() for name, array in vars(result.frames).items()}
    # Only their norm is needed, for the loudness of notes.
    arrays["harmonics"] = np.linalg.norm(arrays["harmonics"], axis=-1, keepdims=True)
    no_samples = result.stems[:, :0].copy()
    return replace(result, stems=no_samples, noise=None, frames=Tones(**arrays), _run=None)


def stretch_of(result: Separation, span: Span, given: Notes | None) -> Stretch:
    """Cut a part's `result` to its stretch. `given` are the user's notes for all parts."""
    offset, start, end = np.array(span) * result.grid.step / result.sr
    notes = result._notes  # noqa: SLF001
    if notes and given:
        seconds = result.stems.shape[1] / result.sr
        within = (given.start - offset < seconds) & (given.end - offset > 0)
        given = given.of(np.flatnonzero(within))
        # A method's notes begin with the given ones, in their order. Each of those counts, whole,
        # for the stretch in which it starts.
        found = notes.of(np.arange(len(given.start), len(notes.start)))
        played = notes.of(np.arange(len(given.start)))
        ends = np.where(given.end - offset > seconds, given.end, played.end + offset)
        played = replace(played, start=played.start + offset, end=ends)
        own = np.flatnonzero((given.start >= start) & (given.start < end))
        notes = end_to_end([played.of(own), found.placed(offset, start, end)])
    elif notes:
        notes = notes.placed(offset, start, end)
    frames = slice(span.first - span.origin, span.last - span.origin)
    return Stretch(span, outline(result, frames), notes)


def join(
    stretches: Sequence[Stretch], n_samples: int, learned: Separation | None, *, are_given: bool
) -> Separation:
    """Make one result of all `stretches`. Notes that were found are joined across their edges.

    Its dictionary is that which was `learned` for all of them, or else that of the stretch in which
    even the idlest instrument has the most notes.
    """
    model = learned or max(stretches, key=_note_counts).result
    notes = [stretch.notes for stretch in stretches if stretch.notes]
    whole = None
    if notes:
        whole = end_to_end(notes) if are_given else joined(notes)
    frames = _tones(stretches, model.grid.n_frames(n_samples))
    return replace(model, frames=frames, _notes=whole, _confidence=_confidence(stretches))


def _confidence(stretches: Sequence[Stretch]) -> "Confidence | None":
    """Pool the confidence of all stretches, if the method has one."""
    judged = [found for each in stretches if (found := each.result._confidence)]  # noqa: SLF001
    if not judged:
        return None
    from ..tracking.confidence import pooled

    return pooled(judged)


def _note_counts(stretch: Stretch) -> list[int]:
    """Count each instrument's notes, smallest count first."""
    notes = stretch.notes
    return sorted(np.bincount(notes.instrument, minlength=notes.n_instruments)) if notes else []


def _tones(stretches: Sequence[Stretch], n_frames: int) -> Tones:
    """Put all tones into arrays for the whole, with room for the fullest chord of any stretch."""
    whole = {}
    for name in vars(stretches[0].result.frames):
        arrays = [getattr(stretch.result.frames, name) for stretch in stretches]
        shape = np.max([array.shape for array in arrays], axis=0)[1:]
        whole[name] = np.full((n_frames, *shape), SIGMA if name == "width" else 0, arrays[0].dtype)
        for (span, _, _), array in zip(stretches, arrays, strict=True):
            whole[name][span.first : span.last, *map(slice, array.shape[1:])] = array
    return Tones(**whole)
