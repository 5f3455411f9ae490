"""Notes as combs of harmonics, fitted to the spectrum itself.

A note is one set of harmonics under one envelope. So where two notes share a harmonic, their other harmonics
say how to divide it. The envelope of a held note is free, and that of a struck one can only fall.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.combs import Combs
from ...notes import RMS_PER_HEIGHT, Contours, midi_number
from ...notes.spans import Spans, members
from ...spectrograms import N_LOG_BINS, log_bin
from ..spectrum import PEAK_AREA, PEAK_BINS, TINY, Spectrum, draw_combs, make_combs, normalised, read_combs
from ..timbre import Timbres, nearest_node
from .room import DRY_NEPERS
from .strings import BRIGHT, DULL, N_HARMONICS, dying, typical_inharmonicity

LEAD_FRAMES = 6  # by which a note may begin before its contour
_RING_FRAMES, _STRUCK_RING_FRAMES = 20, 40  # and ring on after it, at least
_RING_NEPERS, _MAX_RING_FRAMES = 3.5, 50  # in a room, until it has fallen so far
_ATTACK_FRAMES = 2  # in which a struck note may still grow
_WIDTH_BINS = 1.1 * PEAK_BINS
_BLUR, _STRUCK_BLUR = 0.003, 0.001  # a harmonic is wider by this part of its frequency, and by its glide
_OUTSIDE_BLUR = 0.008  # beyond the contour of a held note


def blur(spectrum: Spectrum, contours: Contours) -> np.ndarray:
    """For each tone of a held note, the part of its frequency by which a harmonic is wider."""
    before, after = contours.spans.around(np.log(contours.hertz), np.array([-1, 1])).T
    return np.hypot(_BLUR, (after - before) / (2 * spectrum.hop_ratio))


class Layout(NamedTuple):
    """The tones of some contours and a few before and after each, in the order of their frames."""

    note: np.ndarray
    combs: Combs
    outside: np.ndarray  # 0 within the contour, and up to 1 beyond it
    age: np.ndarray  # default frames since the contour began
    from_edge: np.ndarray  # and to its nearer end
    echo: np.ndarray  # what the room leaves of the note: 0 before the contour, 1 within it, and less after it


def _lay_out(spectrum: Spectrum, contours: Contours, struck: np.ndarray, decay: float) -> Layout:
    spans, ring = contours.spans, np.where(struck, _STRUCK_RING_FRAMES, _RING_FRAMES)
    ring = np.maximum(ring, min(_RING_NEPERS / decay, _MAX_RING_FRAMES))
    stop = spans.stop + np.maximum(np.rint(ring / spectrum.hop_ratio).astype(int), 1)
    start = spans.start - spectrum.frames(LEAD_FRAMES)
    longer = Spans(np.maximum(start, 0), np.minimum(stop, spectrum.n_frames))
    order = np.argsort(longer.frame, kind="stable")
    frame, note = longer.frame[order], longer.note[order]
    age, late = ((frame - edge[note]) * spectrum.hop_ratio for edge in (spans.start, spans.stop - 1))
    outside = np.maximum(-age, 0) / LEAD_FRAMES + np.maximum(late, 0) / ring[note]

    nearest = spans.nearest_tone(note, frame)
    f0, held_blur = (
        contours.hertz[nearest],
        np.where(outside > 0, _OUTSIDE_BLUR, blur(spectrum, contours)[nearest]),
    )
    combs = make_combs(
        frame,
        f0 / spectrum.bin_hz,
        width=np.where(struck[note], PEAK_BINS, _WIDTH_BINS),
        blur=np.where(struck[note], _STRUCK_BLUR, held_blur) * f0 / spectrum.bin_hz,
        inharmonicity=struck[note] * typical_inharmonicity(midi_number(f0)),
    )
    from_edge, echo = np.minimum(abs(age), abs(late)), (age >= 0) * np.exp(-decay * np.maximum(late, 0))
    return Layout(note, combs, *np.array([outside, age, from_edge, echo], np.float32))


_MIN_FIRST_SHARE = 1e-3  # of a harmonic in its note


def _first_harmonics(
    timbres: Timbres, instrument: np.ndarray, f0: np.ndarray, struck: np.ndarray
) -> np.ndarray:
    known = timbres.roots[instrument, :, nearest_node(log_bin(f0))] ** 2
    beyond = np.arange(known.shape[1] + 1, N_HARMONICS + 1) / known.shape[1]
    whole = np.hstack([known, known[:, -3:].mean(axis=1, keepdims=True) / beyond**2])
    whole[struck] = DULL.harmonics(f0[struck]) + BRIGHT.harmonics(f0[struck])
    return normalised(normalised(whole) + _MIN_FIRST_SHARE)


_POOL_LOG_BINS = 3  # between the pitches at which an instrument's notes are pooled
POOL_PITCHES = np.arange(0, N_LOG_BINS, _POOL_LOG_BINS)
_NEAR_LOG_BINS = 25  # which notes count for an instrument's usual harmonics
_SAME_PITCH_WEIGHT = 10  # those of the same pitch count so much more
_USUAL_WEIGHT = 2  # of the usual harmonics, over a note's own
_FIRST_SHARE, _FIRST_STRUCK_SHARE = 0.3, 0.09  # of its frame, with which a tone starts
_OUTSIDE_FIRST_NEPERS = 2  # by which it starts softer, at the far end outside its contour
_OUTSIDE_SURCHARGE = 0.3  # the part by which it is dearer there
_DOUBT_SURCHARGE = 0.19  # and if it is surely nobody's


def _bell(log_bins: float) -> np.ndarray:
    distance = (POOL_PITCHES[:, None] - POOL_PITCHES) / log_bins
    return np.exp(-np.minimum(distance**2 / 2, 15), dtype=np.float32)


class HarmonicNotes:
    """Notes as an `nmf.Part`. They start from the `timbres`, and then learn them from each other.

    They ring on by the room's `decay`.

    Attributes
    ----------
    probabilities, struck, harmonics, mean_level
        For each note: (notes, instruments); a flag; (notes, harmonics) with a sum of 1; within its contour.
    layout, level
        For each tone. Its level is its sum over the spectrum.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        contours: Contours,
        probabilities: np.ndarray,
        timbres: Timbres,
        struck: np.ndarray,
        decay: float = DRY_NEPERS,
    ) -> None:
        self.spectrum, self.probabilities, self.struck = spectrum, probabilities.astype(np.float32), struck
        self.layout = layout = _lay_out(spectrum, contours, struck, decay)
        instrument, f0 = probabilities.argmax(axis=1), contours.spans.median(contours.hertz)
        self.harmonics = _first_harmonics(timbres, instrument, f0, struck)
        share = np.where(struck, _FIRST_STRUCK_SHARE, _FIRST_SHARE).astype(np.float32)[layout.note]
        self.level = share * spectrum.magnitude.sum(axis=1)[layout.combs.row]
        self.level *= np.exp(-_OUTSIDE_FIRST_NEPERS * layout.outside)

        doubt = 1 - self.probabilities.sum(axis=1)[layout.note]
        self._cost = 1 + _OUTSIDE_SURCHARGE * layout.outside + _DOUBT_SURCHARGE * doubt
        self._taken = np.zeros((len(layout.note), N_HARMONICS), np.float32)
        self._by_note = members(layout.note, len(f0))
        by_note = np.argsort(layout.note, kind="stable")
        self._struck_tones = by_note[struck[layout.note[by_note]]]
        self.mean_level = self._mean_levels()
        nearest = np.clip(np.rint(log_bin(f0) / _POOL_LOG_BINS), 0, len(POOL_PITCHES) - 1).astype(int)
        self._pool = instrument * len(POOL_PITCHES) + nearest
        self._by_pool = members(self._pool, probabilities.shape[1] * len(POOL_PITCHES))
        self._near = _bell(_NEAR_LOG_BINS) + _SAME_PITCH_WEIGHT * _bell(_POOL_LOG_BINS)

    @property
    def rms_per_level(self) -> np.ndarray:
        """For each note."""
        return RMS_PER_HEIGHT * np.linalg.norm(self.harmonics, axis=1) / PEAK_AREA

    def start_at(self, rms: np.ndarray) -> None:
        """Begin the fit from an `rms` for each note, and not from equal shares of the frames."""
        level = (rms / self.rms_per_level).astype(np.float32)
        self.level = level[self.layout.note] * np.exp(-_OUTSIDE_FIRST_NEPERS * self.layout.outside)

    def within(self, frames: slice) -> tuple[slice, Combs]:
        """The tones of some frames, and their combs with rows that count from the first of them."""
        tones = slice(*np.searchsorted(self.layout.combs.row, [frames.start, frames.stop]))
        combs = Combs(*(array[tones] for array in self.layout.combs))
        return tones, combs._replace(row=combs.row - frames.start)

    def areas(self, tones: slice | np.ndarray) -> np.ndarray:
        return self.level[tones, None] * self.harmonics[self.layout.note[tones]]

    def by_instrument(self) -> np.ndarray:
        """The sum of each instrument's levels, (frames, instruments)."""
        levels, frame = self.level * self.probabilities[self.layout.note].T, self.layout.combs.row
        return np.array([np.bincount(frame, one, self.spectrum.n_frames) for one in levels], np.float32).T

    def usual(self, harmonics: np.ndarray) -> np.ndarray:
        """The notes' `harmonics`, summed near the `POOL_PITCHES`: (instruments, those, harmonics)."""
        return self._near @ (self._by_pool @ harmonics).reshape(-1, len(POOL_PITCHES), N_HARMONICS)

    def draw(self, frames: slice) -> np.ndarray:
        tones, combs = self.within(frames)
        return draw_combs(combs, self.areas(tones), (frames.stop - frames.start, self.spectrum.n_bins))

    def read(self, frames: slice, ratio: np.ndarray) -> float:
        tones, combs = self.within(frames)
        self._taken[tones] = self.areas(tones) * read_combs(combs, ratio, N_HARMONICS)
        return 0.0

    def update(self, sums: np.ndarray | float) -> None:
        self.level = self._taken.sum(axis=1) / self._cost + TINY
        attack = self.layout.age[self._struck_tones] <= _ATTACK_FRAMES
        (self.level[self._struck_tones],) = dying(
            self.level[None, self._struck_tones], attack[None], self.spectrum
        )
        self.mean_level = self._mean_levels()
        own = self._by_note @ self._taken
        usual = self.usual(own).reshape(-1, N_HARMONICS)[self._pool]
        self.harmonics = normalised(normalised(own) + _USUAL_WEIGHT * normalised(usual))

    def _mean_levels(self) -> np.ndarray:
        inside = (self.layout.outside == 0).astype(np.float32)
        return self._by_note @ (self.level * inside) / (self._by_note @ inside)
