"""Runs of frames, such as notes, with all their tones in flat arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Spans:
    """Where some notes lie. A *tone* is one frame of a note; they are numbered note by note."""

    start: np.ndarray  # the first frame
    stop: np.ndarray  # the frame after the last

    @classmethod
    def of(cls, note: np.ndarray, frame: np.ndarray) -> "Spans":
        """From the `note` and the `frame` of some tones, which come note by note and without gaps."""
        first = np.flatnonzero(np.diff(note, prepend=-1))
        return cls(frame[first], frame[first] + np.diff(first, append=len(note)))

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def length(self) -> np.ndarray:
        return self.stop - self.start

    @cached_property
    def first(self) -> np.ndarray:
        """Each note's first tone."""
        return np.cumsum(self.length) - self.length

    @cached_property
    def note(self) -> np.ndarray:
        """Each tone's note."""
        return np.repeat(np.arange(len(self)), self.length)

    @cached_property
    def age(self) -> np.ndarray:
        """For each tone, the frames since its note began."""
        return np.arange(len(self.note)) - self.first[self.note]

    @cached_property
    def frame(self) -> np.ndarray:
        """Each tone's frame."""
        return self.start[self.note] + self.age

    def nearest_tone(self, note: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """The tone of each `note` that lies nearest to a `frame`."""
        return self.first[note] + np.clip(frame - self.start[note], 0, self.length[note] - 1)

    def split(self, begins: np.ndarray) -> "Spans":
        """The same tones in the same order, with a new note at each where `begins` is set."""
        return Spans.of(np.cumsum(begins | (self.age == 0)), self.frame)

    @cached_property
    def _members(self) -> csr_array:
        return members(self.note, len(self))

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Over the tones of each note."""
        return self._members @ values

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.first)

    def quantiles(self, values: np.ndarray, shares: list[float]) -> np.ndarray:
        """(notes, shares)."""
        ranks = (self.length[:, None] * np.array(shares)).astype(int)
        return values[np.lexsort((values, self.note))][self.first[:, None] + ranks]

    def median(self, values: np.ndarray) -> np.ndarray:
        return self.quantiles(values, [0.5])[:, 0]

    def around(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """For each tone, the `values` of its note so many `steps` later, (tones, steps)."""
        return values[self.nearest_tone(self.note[:, None], self.frame[:, None] + steps)]


def members(group: np.ndarray, n_groups: int) -> csr_array:
    """The matrix that sums rows by their `group`."""
    entries = np.ones(len(group), np.float32), (group, np.arange(len(group)))
    return csr_array(entries, (n_groups, len(group)))
