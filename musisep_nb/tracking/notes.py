"""Step 5, the notes: a path cut where its pitch jumps, and how each piece sounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .._kernels.templates import Path
from .evidence import Evidence
from .measures import Measures
from .tuning import NOTES, PATHS


@dataclass(frozen=True, eq=False)
class Spans:
    """Where the notes lie, in order of onset. Their *tones* are numbered note by note, frame by frame."""

    start: np.ndarray  # the first frame
    stop: np.ndarray  # the frame after the last
    voice: np.ndarray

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
    def at(self) -> tuple[np.ndarray, np.ndarray]:
        """Each tone's index into an array over (frames, voices)."""
        return self.start[self.note] + self.age, self.voice[self.note]

    @cached_property
    def _members(self) -> csr_array:
        n_tones = len(self.note)
        entries = np.ones(n_tones), np.arange(n_tones), np.append(self.first, n_tones)
        return csr_array(entries, (len(self), n_tones))

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Over the tones of each note."""
        return self._members @ values

    def median(self, values: np.ndarray) -> np.ndarray:
        return values[np.lexsort((values, self.note))][self.first + self.length // 2]

    def lasting(self, values: np.ndarray, reach: int) -> np.ndarray:
        """For each tone, the greatest of the next `reach` `values` of its note, over the greatest of all."""
        last = (self.first + self.length - 1)[self.note, None]
        soon = np.minimum(np.arange(len(values))[:, None] + np.arange(reach), last)
        return values[soon].max(axis=1) / np.maximum.reduceat(values, self.first)[self.note]

    def chosen(self, notes: np.ndarray) -> "Spans":
        return Spans(self.start[notes], self.stop[notes], self.voice[notes])


def cut(path: Path) -> Spans:
    pitch = np.pad(np.where(path.amplitude > 0, path.pitch, 0).T, [(0, 0), (1, 1)])
    edges = np.abs(np.diff(pitch)) > PATHS.same_note
    voice, start = np.nonzero(edges & (pitch[:, 1:] > 0))
    _, stop = np.nonzero(edges & (pitch[:, :-1] > 0))
    return Spans(start, stop, voice).chosen(np.lexsort((voice, stop, start)))


@dataclass(frozen=True, eq=False)
class Notes:
    """How the notes of `spans` sound.

    Attributes
    ----------
    pitch
        On the logarithmic axis.
    level
        The logarithm of the mean amplitude.
    features, trust
        (notes, features): log-amplitudes of the harmonics, then the manner of playing; how sure each is.
    course, loud, sustain
        For each tone: its pitch; the energy that is its alone, 1 at full level; and 1 while the player
        holds the note, but less where it only rings on.
    """

    spans: Spans
    pitch: np.ndarray
    level: np.ndarray
    features: np.ndarray
    trust: np.ndarray
    course: np.ndarray
    loud: np.ndarray
    sustain: np.ndarray

    @cached_property
    def mass(self) -> np.ndarray:
        """In frames at full level."""
        return self.spans.sum(self.loud) + 1e-6

    @cached_property
    def held(self) -> np.ndarray:
        """`loud`, without what only rings on."""
        return self.loud * self.sustain

    def weighted(self, factors: np.ndarray) -> "Notes":
        """With each note counting as if its energy were so many times as great."""
        return replace(self, loud=self.loud * factors[self.spans.note])


def _spectra(measures: Measures, spans: Spans, amplitude: np.ndarray) -> np.ndarray:
    """The log-amplitudes of the notes' harmonics, mostly from the frames in which they are not shared."""
    trust = (measures.share[spans.at] ** 2 + 1e-9) * amplitude[:, None]
    clean = measures.roots[spans.at] - NOTES.flank * measures.flanks[spans.at]
    roots = np.maximum(spans.sum(trust * clean) / spans.sum(trust * amplitude[:, None]), 0)
    roots /= np.linalg.norm(roots, axis=1, keepdims=True) + 1e-9
    return np.log(roots + NOTES.softest)[:, : NOTES.harmonics]


def describe(evidence: Evidence, measures: Measures, spans: Spans) -> Notes:
    course, amplitude = (array[spans.at].astype(float) for array in measures.path)
    weight = amplitude**2 / spans.sum(amplitude**2)[spans.note]
    length = spans.length * evidence.pace
    is_long = np.minimum(length, spans.length) > NOTES.least_frames
    long = is_long * length / (length + NOTES.half_trust_frames)

    def unrest(values: np.ndarray, least: float) -> np.ndarray:
        return np.log(is_long * spans.median(np.abs(np.diff(values, prepend=0))) / evidence.pace + least)

    level = np.log(spans.sum(weight * amplitude))
    swell = spans.sum(weight * ((2 * spans.age + 1) / spans.length[spans.note] - 1))  # negative if it dies
    manner = [  # each with its trust
        (NOTES.vibrato * unrest(course, NOTES.steadiest), long),
        (NOTES.shimmer * unrest(np.log(amplitude), NOTES.smoothest), long),
        (NOTES.swell * swell, long),
        (NOTES.level * level, np.ones_like(long)),
        (NOTES.length * np.log(length + NOTES.shortest), np.ones_like(long)),
    ]
    alone = spans.sum(weight[:, None] * measures.share[spans.at])[:, : NOTES.harmonics] ** 3
    loud = measures.own[spans.at] * evidence.weights[spans.at[0]] * evidence.pace
    return Notes(
        spans=spans,
        pitch=spans.sum(weight * course),
        level=level,
        features=np.column_stack([_spectra(measures, spans, amplitude), *(value for value, _ in manner)]),
        trust=np.column_stack([alone, *(trust for _, trust in manner)]),
        course=course,
        loud=loud,
        sustain=spans.lasting(amplitude, max(round(NOTES.ahead / evidence.pace), 1)) ** NOTES.sustain_power,
    )
