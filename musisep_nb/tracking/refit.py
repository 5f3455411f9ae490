"""Step 8, the refit: each note's harmonics and loudness, fitted to the spectrum itself.

A note is one set of harmonics under a free envelope. So where two notes share a harmonic, their other
harmonics say how to divide it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._kernels.combs import Combs
from .._kernels.templates import Path
from ..spectrograms import BINS_PER_OCTAVE, N_LOG_BINS, hertz
from .mixing import normalised
from .notes import Spans
from .rounds import Melodies
from .spectrum import TINY, WIDTH, Spectrum, drawn, make_combs, under
from .tuning import REFIT
from .voices import NODES, Voices

_STEP = 3  # bins of the logarithmic axis between the pitches at which an instrument's notes are pooled
_PITCHES = np.arange(0, N_LOG_BINS, _STEP)


def _bell(bins: float) -> np.ndarray:
    return np.exp(-np.minimum(((_PITCHES[:, None] - _PITCHES) / bins) ** 2 / 2, 15), dtype=np.float32)


def _members(group: np.ndarray, n_groups: int) -> csr_array:
    """The matrix that sums rows by their `group`."""
    return csr_array(
        (np.ones(len(group), np.float32), (group, np.arange(len(group)))), (n_groups, len(group))
    )


def _first_harmonics(voices: Voices, owner: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    known = voices.roots[owner, :, np.rint(pitch / NODES[1]).astype(int)] ** 2
    beyond = np.arange(known.shape[1] + 1, REFIT.harmonics + 1) / known.shape[1]
    whole = np.hstack([known, known[:, -3:].mean(axis=1, keepdims=True) / beyond**2])
    return normalised(normalised(whole) + REFIT.least)


class _Tones(NamedTuple):
    """In the order of their frames."""

    note: np.ndarray
    combs: Combs
    amplitude: np.ndarray  # of the nearest tone of the path
    outside: np.ndarray  # 0 where the path has it, and up to 1 before and after
    from_edge: np.ndarray  # frames to the nearer end of its note


def _lengthened(spectrum: Spectrum, spans: Spans, path: Path) -> _Tones:
    """The tones of some notes, and a few more before and after each at its first and last pitch."""
    start = np.maximum(spans.start - spectrum.frames(REFIT.lead), 0)
    stop = np.minimum(spans.stop + spectrum.frames(REFIT.ring), len(spectrum.magnitude))
    longer = Spans(start, stop, spans.voice)
    order = np.argsort(longer.at[0], kind="stable")
    frame, note = longer.at[0][order], longer.note[order]
    first, last = spans.start[note], spans.stop[note] - 1
    early, late = (np.maximum(frames, 0) * spectrum.pace for frames in (first - frame, frame - last))
    outside = early / REFIT.lead + late / REFIT.ring
    from_edge = np.minimum(np.abs(frame - first), np.abs(frame - last)) * spectrum.pace

    def nearest(array: np.ndarray, ahead: int = 0) -> np.ndarray:
        return array[np.clip(frame + ahead, first, last), spans.voice[note]]

    glide = (
        (nearest(path.pitch, 1) - nearest(path.pitch, -1)) / (2 * spectrum.pace) * np.log(2) / BINS_PER_OCTAVE
    )
    blur = np.sqrt(REFIT.blur**2 + glide**2 + (REFIT.unsure * (outside > 0)) ** 2)
    pitch = hertz(nearest(path.pitch)) / spectrum.bin_hz
    combs = make_combs(frame, pitch, 0, REFIT.width * WIDTH, blur * pitch)
    return _Tones(
        note, combs, nearest(path.amplitude), outside.astype(np.float32), from_edge.astype(np.float32)
    )


class Played:
    """The notes of the melodies as a `mixing.Part`.

    Attributes
    ----------
    odds, harmonics, mean_level
        For each note: (notes, instruments); (notes, harmonics) with a sum of 1; and where the path has it.
    note, combs, outside, from_edge, level
        For each tone: see `_Tones`; and its sum over the spectrum.
    """

    def __init__(self, spectrum: Spectrum, melodies: Melodies) -> None:
        kept = np.flatnonzero(melodies.odds.any(axis=1))
        self.odds = melodies.odds[kept].astype(np.float32)
        owner, pitch = self.odds.argmax(axis=1), melodies.notes.pitch[kept]
        self.harmonics = _first_harmonics(melodies.voices, owner, pitch)
        tones = _lengthened(spectrum, melodies.notes.spans.chosen(kept), melodies.path)
        self.note, self.combs = tones.note, tones.combs
        self.outside, self.from_edge = tones.outside, tones.from_edge
        self.level = tones.amplitude**2 / 2 * np.exp(-REFIT.fading * tones.outside)  # from a norm in √U

        doubt = 1 - self.odds.sum(axis=1)[self.note]
        self._cost = 1 + REFIT.outside * self.outside + REFIT.doubted * doubt
        self._shape = spectrum.magnitude.shape
        self._taken = np.zeros((len(self.note), REFIT.harmonics), np.float32)
        self._by_note = _members(self.note, len(kept))
        self.mean_level = self._mean_levels()
        self._pool = owner * len(_PITCHES) + np.rint(pitch / _STEP).astype(int)
        self._by_pool = _members(self._pool, self.odds.shape[1] * len(_PITCHES))
        self._near = _bell(REFIT.near_bins) + REFIT.same_pitch * _bell(_STEP)

    def within(self, frames: slice) -> tuple[slice, Combs]:
        """The tones of some frames, and their combs with rows that count from the first of them."""
        tones = slice(*np.searchsorted(self.combs.row, [frames.start, frames.stop]))
        combs = Combs(*(array[tones] for array in self.combs))
        return tones, combs._replace(row=combs.row - frames.start)

    def areas(self, tones: slice | np.ndarray) -> np.ndarray:
        return self.level[tones, None] * self.harmonics[self.note[tones]]

    def _mean_levels(self) -> np.ndarray:
        inside = (self.outside == 0).astype(np.float32)
        return self._by_note @ (self.level * inside) / (self._by_note @ inside)

    def by_instrument(self) -> np.ndarray:
        """The sum of each instrument's levels, (frames, instruments)."""
        levels = self.level * self.odds[self.note].T
        return np.array([np.bincount(self.combs.row, one, self._shape[0]) for one in levels], np.float32).T

    def draw(self, frames: slice) -> np.ndarray:
        tones, combs = self.within(frames)
        return drawn(combs, self.areas(tones), (frames.stop - frames.start, self._shape[1]))

    def read(self, frames: slice, ratio: np.ndarray) -> float:
        tones, combs = self.within(frames)
        self._taken[tones] = self.areas(tones) * under(combs, ratio, REFIT.harmonics)
        return 0.0

    def update(self, sums: np.ndarray | float) -> None:
        self.level = self._taken.sum(axis=1) / self._cost + TINY
        self.mean_level = self._mean_levels()
        own = self._by_note @ self._taken
        usual = self._usual(own).reshape(-1, REFIT.harmonics)[self._pool]
        self.harmonics = normalised(normalised(own) + REFIT.pull * normalised(usual))

    def _usual(self, own: np.ndarray) -> np.ndarray:
        """What the notes of each instrument have in common near each of `_PITCHES`."""
        return self._near @ (self._by_pool @ own).reshape(-1, len(_PITCHES), REFIT.harmonics)
