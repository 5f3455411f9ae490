"""The results of the overlapping parts of a long recording, as one that has all but the samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..notes import Notes, joined
from ..spectrograms import SIGMA
from ..tones import Tones
from ._result import Separation

if TYPE_CHECKING:
    from ..tracking.confidence import Confidence


class Span(NamedTuple):
    """In frames of the whole: where a part's samples begin, and the stretch that it counts for."""

    origin: int
    first: int
    last: int


class Part(NamedTuple):
    """The `result` has the tones of the stretch, and the `notes` have their times in the whole."""

    span: Span
    result: Separation
    notes: Notes | None


def outline(result: Separation, frames: slice = slice(0)) -> Separation:
    """Without samples, and with the tones of some `frames`. Of their harmonics only the norm is needed."""
    assert result.frames
    arrays = {name: array[frames].copy() for name, array in vars(result.frames).items()}
    arrays["harmonics"] = np.linalg.norm(arrays["harmonics"], axis=-1, keepdims=True)
    return replace(result, stems=result.stems[:, :0].copy(), noise=None, frames=Tones(**arrays))


def part_of(result: Separation, span: Span, given: Notes | None) -> Part:
    """Found notes are cut to the stretch. One that is `given` counts, whole, for the part of its start.

    A method's notes begin with the given ones, in their order.
    """
    offset, start, end = np.array(span) * result.grid.step / result.sr
    notes = result._notes  # noqa: SLF001
    if notes and given:
        seconds = result.stems.shape[1] / result.sr
        given = given.of(np.flatnonzero((given.start - offset < seconds) & (given.end - offset > 0)))
        others = notes.of(np.arange(len(given.start), len(notes.start))).placed(offset, start, end)
        notes = notes.of(np.arange(len(given.start)))
        ends = np.where(given.end - offset > seconds, given.end, notes.end + offset)
        notes = replace(notes, start=notes.start + offset, end=ends)
        notes = _end_to_end([notes.of(np.flatnonzero((given.start >= start) & (given.start < end))), others])
    elif notes:
        notes = notes.placed(offset, start, end)
    return Part(span, outline(result, slice(span.first - span.origin, span.last - span.origin)), notes)


def join(parts: Sequence[Part], n_samples: int, learned: Separation | None, *, are_given: bool) -> Separation:
    """Its dictionary is that which was `learned` for all parts, or else that of the most telling one."""
    model = learned or max(parts, key=_fewest_notes).result
    notes = [part.notes for part in parts if part.notes]
    whole = (_end_to_end if are_given else joined)(notes) if notes else None
    frames = _tones(parts, model.grid.n_frames(n_samples))
    return replace(model, frames=frames, _notes=whole, _confidence=_confidence(parts))


def _confidence(parts: Sequence[Part]) -> "Confidence | None":
    judged = [found for part in parts if (found := part.result._confidence)]  # noqa: SLF001
    if not judged:
        return None
    from ..tracking.confidence import pooled

    return pooled(judged)


def _fewest_notes(part: Part) -> list[int]:
    """Of each instrument, rising."""
    notes = part.notes
    return sorted(np.bincount(notes.instrument, minlength=notes.n_instruments)) if notes else []


def _end_to_end(parts: Sequence[Notes]) -> Notes:
    names = [name for name, column in vars(parts[0]).items() if isinstance(column, np.ndarray)]
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return replace(parts[0], **columns)  # type: ignore[arg-type]


def _tones(parts: Sequence[Part], n_frames: int) -> Tones:
    """A part with chords has more places for tones than one without."""
    whole = {}
    for name in vars(parts[0].result.frames):
        arrays = [getattr(part.result.frames, name) for part in parts]
        shape = np.max([array.shape for array in arrays], axis=0)[1:]
        whole[name] = np.full((n_frames, *shape), SIGMA if name == "width" else 0, arrays[0].dtype)
        for part, array in zip(parts, arrays, strict=True):
            whole[name][part.span.first : part.span.last, *map(slice, array.shape[1:])] = array
    return Tones(**whole)
