"""The table of notes: what every source of notes gives, and what stems are made from.

`cutting` makes it from the tones of each frame, `table` reads and writes it as a DataFrame or a CSV
file, and `midi` writes it as MIDI, in the `beat` that it has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

MAX_INSTRUMENTS = 8  # of a table or a score that is given
RMS_PER_HEIGHT = 2**0.5  # of a sinusoid, whose peak in the spectrogram is half its amplitude
SEMITONES_OF_LETTERS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}  # above C


def midi_number(hertz: np.ndarray) -> np.ndarray:
    """Convert frequencies to fractional MIDI numbers, where 440 Hz is 69."""
    return 69 + 12 * np.log2(hertz / 440)


def midi_hertz(number: np.ndarray) -> np.ndarray:
    """Convert MIDI numbers to frequencies, where 69 is 440 Hz."""
    return 440 * 2 ** ((number - 69) / 12)


def tuning(hertz: np.ndarray, weights: np.ndarray) -> float:
    """Estimate by how many semitones, -0.5 to 0.5, frequencies lie above the scale on 440 Hz.

    This is a weighted circular mean, since 0.5 above one degree is 0.5 below the next.
    """
    return float(np.angle(np.sum(np.exp(2j * np.pi * midi_number(hertz)) * weights)) / (2 * np.pi))


def nearest_pitches(hertz: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Round the fundamentals of notes that last so many `seconds` to MIDI numbers.

    The notes' common detuning is taken off first, so a sharp ensemble keeps its intervals.
    """
    return np.rint(midi_number(hertz) - tuning(hertz, seconds)).astype(int)


def members(group: np.ndarray, n_groups: int) -> csr_array:
    """Build the matrix, (groups, rows), whose product with some rows sums them by their `group`."""
    entries = np.ones(len(group), np.float32), (group, np.arange(len(group)))
    return csr_array(entries, (n_groups, len(group)))


@dataclass(frozen=True, eq=False)
class Spans:
    """The frames that some notes cover: each from its `start` up to, but without, its `stop`.

    A *tone* is one frame of one note. Tones are numbered note by note, so whatever is known about
    them, such as their pitch, is one flat array. The methods take such arrays as `values`.
    """

    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, note: np.ndarray, frame: np.ndarray) -> "Spans":
        """Gather tones into spans. They must come note by note, and leave no frame out."""
        first = np.flatnonzero(np.diff(note, prepend=-1))
        return cls(frame[first], frame[first] + np.diff(first, append=len(note)))

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def length(self) -> np.ndarray:
        """The number of frames in each note."""
        return self.stop - self.start

    @cached_property
    def first(self) -> np.ndarray:
        """The index of each note's first tone."""
        return np.cumsum(self.length) - self.length

    @cached_property
    def note(self) -> np.ndarray:
        """The index of the note that each tone belongs to."""
        return np.repeat(np.arange(len(self)), self.length)

    @cached_property
    def age(self) -> np.ndarray:
        """For each tone, the number of frames since its note began."""
        return np.arange(len(self.note)) - self.first[self.note]

    @cached_property
    def frame(self) -> np.ndarray:
        """The frame of the recording that each tone lies in."""
        return self.start[self.note] + self.age

    @cached_property
    def _members(self) -> csr_array:
        """The matrix that sums tones by their note."""
        return members(self.note, len(self))

    def nearest_tone(self, note: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """Find the index of the tone of each `note` that lies nearest to a `frame`."""
        return self.first[note] + np.clip(frame - self.start[note], 0, self.length[note] - 1)

    def split(self, begins: np.ndarray) -> "Spans":
        """Cut the notes before each tone that is flagged in `begins`. Tones keep their indices."""
        return Spans.of(np.cumsum(begins | (self.age == 0)), self.frame)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum the `values` of each note's tones."""
        return self._members @ values

    def max(self, values: np.ndarray) -> np.ndarray:
        """Take the greatest of the `values` of each note's tones."""
        return np.maximum.reduceat(values, self.first)

    def quantiles(self, values: np.ndarray, shares: list[float]) -> np.ndarray:
        """Take quantiles of the `values` of each note's tones, as (notes, shares)."""
        ranks = (self.length[:, None] * np.array(shares)).astype(int)
        return values[np.lexsort((values, self.note))][self.first[:, None] + ranks]

    def median(self, values: np.ndarray) -> np.ndarray:
        """Take the median of the `values` of each note's tones."""
        return self.quantiles(values, [0.5])[:, 0]

    def around(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Look up the `values` so many `steps` after each tone, as (tones, steps).

        A step beyond either end of the note gets the value at that end.
        """
        return values[self.nearest_tone(self.note[:, None], self.frame[:, None] + steps)]


class Contours(NamedTuple):
    """The fine pitch of some notes: `hertz` has the fundamental of each tone of the `spans`."""

    spans: Spans
    hertz: np.ndarray

    def of(self, notes: np.ndarray) -> "Contours":
        """Select the contours of the `notes` with these indices."""
        spans = Spans(self.spans.start[notes], self.spans.stop[notes])
        return Contours(spans, self.hertz[self.spans.first[notes][spans.note] + spans.age])


# In a type, this marks what is None until a step fills it in, and is not checked for that after it.
Later: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Notes:
    """A table of notes, with an array for each column. The first four suffice to make stems.

    Attributes
    ----------
    n_instruments : int
        The number of stems. An instrument need not have any notes.
    start, end : array of shape (notes,)
        In seconds.
    instrument : array of shape (notes,)
        The index of the stem.
    pitch : array of shape (notes,)
        The MIDI number, in the recording's own tuning.
    loudness : array of shape (notes,), optional
        The highest RMS as played, in dB.
    hertz : array of shape (notes,), optional
        The fundamental as played, half way between its quartiles.
    contours : Contours, optional
        The fundamental in each frame, from the first trace of a note to its last.
    probabilities : array of shape (notes, instruments), optional
        How likely each instrument is to play the note.
    harmonics : array of shape (notes, harmonics), optional
        What each harmonic of the note took of the spectrum.
    swell : array of shape (notes,), optional
        Where the sound lies in the note's first 0.4 s: near -1 if it dies away, and 0 if it holds.
    confidence : array of shape (notes,), optional
        From 0 to 1, that the note's stem is right while it sounds.
    settled : array of shape (notes,), optional
        Whether the edges were measured before, or set in the editor, and so stay as they are.
    has_others : bool
        Whether the last instrument has no notes here, and plays all that the rest do not explain.
    struck : tuple of int
        The instruments that a score calls a piano, guitar or harp.
    """

    n_instruments: int
    start: np.ndarray
    end: np.ndarray
    instrument: np.ndarray
    pitch: np.ndarray
    loudness: np.ndarray | Later = None
    hertz: np.ndarray | Later = None
    contours: Contours | Later = None
    probabilities: np.ndarray | None = None
    harmonics: np.ndarray | Later = None
    swell: np.ndarray | Later = None
    confidence: np.ndarray | None = None
    has_others: bool = False
    struck: tuple[int, ...] = ()
    settled: np.ndarray | None = None

    def of(self, rows: np.ndarray) -> "Notes":
        """Select the notes with these indices, in that order."""
        columns: dict = {
            name: column[rows]
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray)
        }
        return replace(self, **columns, contours=self.contours and self.contours.of(rows))

    def in_order(self) -> "Notes":
        """Sort the notes by their start, and then by instrument, pitch and end."""
        return self.of(np.lexsort((self.end, self.pitch, self.instrument, self.start)))

    def transposed(self, semitones: np.ndarray | float) -> "Notes":
        """Raise the pitches by so many `semitones`, one number for all or one for each note."""
        return replace(self, pitch=self.pitch + semitones)

    def louder(self, factor: float) -> "Notes":
        """Scale the loudness by an amplitude `factor`, and drop the contours and probabilities."""
        return replace(
            self, loudness=self.loudness + 20 * np.log10(factor), contours=None, probabilities=None
        )

    def placed(self, offset: float, start: float, end: float) -> "Notes":
        """Delay the notes by `offset` seconds, and cut them to the time from `start` to `end`."""
        moved = replace(
            self,
            start=np.maximum(self.start + offset, start),
            end=np.minimum(self.end + offset, end),
        )
        return moved.of(np.flatnonzero(moved.start < moved.end))


def end_to_end(tables: Sequence[Notes]) -> Notes:
    """Put the rows of several tables of notes, which have no contours, into one."""
    names = [name for name, column in vars(tables[0]).items() if isinstance(column, np.ndarray)]
    columns = {name: np.concatenate([getattr(each, name) for each in tables]) for name in names}
    return replace(tables[0], **columns)  # type: ignore[arg-type]


def joined(parts: Sequence[Notes]) -> Notes:
    """Join the notes that were found in the `parts` of a long recording, and `placed` in it.

    A note that was cut where two parts meet becomes whole again.
    """
    notes = end_to_end(parts)
    notes.pitch[:] = nearest_pitches(notes.hertz, notes.end - notes.start)
    seams = {part.start.min(initial=np.inf) for part in parts}
    first_rows: dict[tuple, int] = {}  # of each whole note so far, by its end, player and pitch
    for row in np.argsort(notes.start, kind="stable"):
        start, voice = notes.start[row], (notes.instrument[row], notes.pitch[row])
        first = first_rows.pop((start, voice), row) if start in seams else row
        notes.end[first] = notes.end[row]
        notes.loudness[first] = max(notes.loudness[first], notes.loudness[row])
        first_rows[notes.end[row], voice] = first
    return notes.of(np.array(sorted(first_rows.values()), int))


_MIN_CHORD_SHARE = 0.25  # of the time in which an instrument sounds
_LEGATO_SECONDS = 0.05  # by which a note may overlap the next one without making a chord


def plays_chords(notes: Notes) -> np.ndarray:
    """Flag each instrument that holds several notes at once for a good share of its time."""
    flags = []
    for instrument in range(notes.n_instruments):
        own = notes.instrument == instrument
        ends = np.maximum(notes.end[own] - _LEGATO_SECONDS, notes.start[own])
        times = np.concatenate([notes.start[own], ends])
        order = np.argsort(times, kind="stable")
        n_held = np.cumsum(np.repeat([1, -1], own.sum())[order])[:-1]
        seconds = np.diff(times[order])
        flags.append(seconds[n_held > 1].sum() > _MIN_CHORD_SHARE * seconds[n_held > 0].sum())
    return np.array(flags)
