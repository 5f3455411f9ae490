"""The spectrum as a sum of notes and noise, fitted by multiplicative updates of the KL divergence.

A note is one set of harmonics under one envelope. So where two notes share a harmonic, their other
harmonics say how to divide it. The envelope of a held note is free, and that of a struck one can
only fall. The noise is what sounds between the harmonics: breath, bow, hammers and the room.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..._support.parallel import thread_map
from ...spectrograms import N_LOG_BINS, log_bin
from .._kernels.model import Combs
from .._spectrum import (
    PEAK_AREA,
    PEAK_BINS,
    TINY,
    Spectrum,
    draw_combs,
    held_blur,
    make_combs,
    normalised,
    read_combs,
)
from .._timbre import (
    N_PARTIALS,
    NODES,
    STRUCK_BLUR,
    Timbres,
    nearest_node,
    typical_inharmonicity,
    typical_partials,
)
from ..notes import RMS_PER_HEIGHT, Contours, Notes, Spans, members, midi_number

_DECAY_HARMONICS = np.arange(1, 7)
_FRAMES_BEFORE = 3  # the end of a contour, at which its harmonics are read
_FRAMES_AFTER = 10  # and read again
_MIN_NOTES = 3
_DRY_NEPERS = 0.5  # per frame: an RT60 of 0.3 s, and about as fast as the window can show
_WETTEST_NEPERS = 0.04  # 3.7 s


def find_decay(spectrum: Spectrum, contours: Contours) -> float:
    """Estimate by how many nepers the room lets a note fall in a default frame, after its end.

    It is a median, weighted by level, since the next note covers some of the harmonics.
    """
    spans = contours.spans
    before = np.maximum(spans.stop - 1 - spectrum.frames(_FRAMES_BEFORE), spans.start)
    after = spans.stop + spectrum.frames(_FRAMES_AFTER)
    ended = np.flatnonzero(after < spectrum.n_frames)
    if len(ended) < _MIN_NOTES:
        return _DRY_NEPERS
    f0 = contours.hertz[spans.nearest_tone(ended, before[ended])]
    bins = spectrum.nearest_bin(f0[:, None] * _DECAY_HARMONICS)
    early, late = (spectrum.magnitude[t[ended, None], bins].ravel() for t in (before, after))
    fall = np.log(early / late) / (_FRAMES_BEFORE + _FRAMES_AFTER)
    order = np.argsort(fall)
    reached = np.cumsum(early[order])
    median = fall[order[np.searchsorted(reached, reached[-1] / 2)]]
    return float(np.clip(median, _WETTEST_NEPERS, _DRY_NEPERS))


LEAD_FRAMES = 6  # by which a note may begin before its contour
_RING_FRAMES = {"held": 20, "struck": 40}  # and ring on after it, at least
_RING_NEPERS = 3.5  # in a room, until it has fallen so far
_MAX_RING_FRAMES = 50
_HELD_WIDTH_BINS = 1.1 * PEAK_BINS
_OUTSIDE_BLUR = 0.008  # of its frequency, by which a held harmonic is wider beyond its contour


class Layout(NamedTuple):
    """The tones of some contours, and a few before and after each, in the order of their frames."""

    note: np.ndarray
    combs: Combs
    outside: np.ndarray  # 0 within the contour, and up to 1 beyond it
    age: np.ndarray  # default frames since the contour began
    from_edge: np.ndarray  # and to its nearer end
    echo: np.ndarray  # what the room leaves: 0 before the contour, 1 within it, and less after it


def _lay_out(spectrum: Spectrum, contours: Contours, struck: np.ndarray, decay: float) -> Layout:
    """Lengthen each note by its attack and its echo, and make a comb for each of its frames."""
    spans = contours.spans
    ring = np.where(struck, _RING_FRAMES["struck"], _RING_FRAMES["held"])
    ring = np.maximum(ring, min(_RING_NEPERS / decay, _MAX_RING_FRAMES))
    stop = spans.stop + np.maximum(np.rint(ring / spectrum.hop_ratio).astype(int), 1)
    start = spans.start - spectrum.frames(LEAD_FRAMES)
    longer = Spans(np.maximum(start, 0), np.minimum(stop, spectrum.n_frames))
    order = np.argsort(longer.frame, kind="stable")
    frame, note = longer.frame[order], longer.note[order]
    age = (frame - spans.start[note]) * spectrum.hop_ratio
    late = (frame - (spans.stop[note] - 1)) * spectrum.hop_ratio
    outside = np.maximum(-age, 0) / LEAD_FRAMES + np.maximum(late, 0) / ring[note]
    from_edge = np.minimum(abs(age), abs(late))
    echo = np.where(age >= 0, np.exp(-decay * np.maximum(late, 0)), 0)

    nearest = spans.nearest_tone(note, frame)
    f0 = contours.hertz[nearest]
    blur = np.where(outside > 0, _OUTSIDE_BLUR, held_blur(spectrum, contours)[nearest])
    combs = make_combs(
        frame,
        f0 / spectrum.bin_hz,
        width=np.where(struck[note], PEAK_BINS, _HELD_WIDTH_BINS),
        blur=np.where(struck[note], STRUCK_BLUR, blur) * f0 / spectrum.bin_hz,
        inharmonicity=np.where(struck[note], typical_inharmonicity(midi_number(f0)), 0),
    )
    return Layout(note, combs, *np.array([outside, age, from_edge, echo], np.float32))


_MIN_FIRST_SHARE = 1e-3  # of a harmonic in its note


def _first_harmonics(
    timbres: Timbres, instrument: np.ndarray, f0: np.ndarray, struck: np.ndarray
) -> np.ndarray:
    """Guess each note's harmonics: its timbre's, continued upwards, or a string's if `struck`."""
    known = timbres.roots[instrument, :, nearest_node(log_bin(f0))] ** 2
    beyond = np.arange(known.shape[1] + 1, N_PARTIALS + 1) / known.shape[1]
    whole = np.hstack([known, known[:, -3:].mean(axis=1, keepdims=True) / beyond**2])
    whole[struck] = typical_partials(f0[struck]).sum(axis=0)
    return normalised(normalised(whole) + _MIN_FIRST_SHARE)


_POOL_LOG_BINS = 3  # between the pitches at which an instrument's notes are pooled
POOL_PITCHES = np.arange(0, N_LOG_BINS, _POOL_LOG_BINS)
_NEAR_LOG_BINS = 25  # which notes count for an instrument's usual harmonics
_SAME_PITCH_WEIGHT = 10  # those of the same pitch count so much more
_USUAL_WEIGHT = 2  # of the usual harmonics, over a note's own
_FIRST_SHARE = {"held": 0.3, "struck": 0.09}  # of its frame, with which a tone starts
_FIRST_RMS_SHARE = 0.7  # or of its note's highest, where the table has that
_OUTSIDE_FIRST_NEPERS = 2  # by which it starts softer, at the far end outside its contour
_OUTSIDE_SURCHARGE = 0.3  # the part by which it is dearer there
_DOUBT_SURCHARGE = 0.19  # and if it is surely nobody's
_ATTACK_FRAMES = 2  # in which a struck note may still grow
_HALF_LIFE_FRAMES = 14  # after so many more, it has at most half its level
_SWELL_FRAMES = 18  # from a note's start, which show whether it holds or dies away

_N_TUNING_HARMONICS = 20
_PROBE_BINS = np.float32(0.01)  # by which a fundamental is moved to see the slope
_OVERSHOOT = 2  # of a step of retuning, which is cautious by itself
_MAX_MOVE = 0.02  # of its frequency, in a step


def die_away(wanted: np.ndarray, struck: np.ndarray, half_life: float) -> np.ndarray:
    """Find the levels nearest to the `wanted` ones that fall like 1 / (1 + age / `half_life`).

    They may fall faster, and the age begins anew wherever `struck` is set, as it is at first.
    Under the Kullback-Leibler divergence, this is a weighted isotonic regression.
    """
    from scipy.optimize import isotonic_regression  # slow to import, and only a piano needs it

    stroke = np.cumsum(struck) - 1
    age = np.arange(len(struck)) - np.flatnonzero(struck)[stroke]
    envelope = 1 / (1 + age / half_life)
    heights = wanted / envelope
    drop = stroke * heights.max()  # each stroke lies below the last, so that none holds it down
    fitted = isotonic_regression(heights - drop, weights=envelope, increasing=False).x + drop
    return envelope * np.maximum(fitted, TINY)


def _bell(log_bins: float) -> np.ndarray:
    """Weigh each pair of `POOL_PITCHES` by a Gaussian of their distance, this many bins wide."""
    distance = (POOL_PITCHES[:, None] - POOL_PITCHES) / log_bins
    return np.exp(-np.minimum(distance**2 / 2, 15), dtype=np.float32)


class HarmonicNotes:
    """The notes of a table that has contours, as combs with levels and harmonics to be fitted.

    They start from the `timbres`, then learn those from each other, and ring on by the `decay`.

    Attributes
    ----------
    probabilities, struck, harmonics
        For each note: (notes, instruments); a flag; and (notes, harmonics), with a sum of 1.
    mean_level, measured
        For each note: the mean level within its contour; and what each harmonic took of the
        spectrum, before that was drawn towards the instrument's usual harmonics.
    layout, level
        For each tone. Its level is its sum over the spectrum.
    """

    def __init__(
        self, spectrum: Spectrum, table: Notes, struck: np.ndarray, timbres: Timbres, decay: float
    ) -> None:
        likely = table.probabilities
        likely = np.eye(table.n_instruments)[table.instrument] if likely is None else likely
        instrument = likely.argmax(axis=1)
        f0 = table.contours.spans.median(table.contours.hertz)
        self.spectrum = spectrum
        self.probabilities = likely.astype(np.float32)
        self.struck = struck
        self.layout = layout = _lay_out(spectrum, table.contours, struck, decay)
        self.harmonics = self.measured = _first_harmonics(timbres, instrument, f0, struck)
        self.level = self._first_levels(table) * np.exp(-_OUTSIDE_FIRST_NEPERS * layout.outside)

        doubt = 1 - self.probabilities.sum(axis=1)[layout.note]
        self._cost = 1 + _OUTSIDE_SURCHARGE * layout.outside + _DOUBT_SURCHARGE * doubt
        self._taken = np.zeros((len(layout.note), N_PARTIALS), np.float32)
        self._slope, self._curvature = np.zeros((2, len(layout.note)), np.float32)
        self._by_note = members(layout.note, len(f0))
        note_by_note = np.argsort(layout.note, kind="stable")
        self._struck_tones = note_by_note[struck[layout.note[note_by_note]]]
        self.mean_level = self._mean_levels()

        nearest = np.clip(np.rint(log_bin(f0) / _POOL_LOG_BINS), 0, len(POOL_PITCHES) - 1)
        self._pool = instrument * len(POOL_PITCHES) + nearest.astype(int)
        self._by_pool = members(self._pool, table.n_instruments * len(POOL_PITCHES))
        self._near = _bell(_NEAR_LOG_BINS) + _SAME_PITCH_WEIGHT * _bell(_POOL_LOG_BINS)

    def _first_levels(self, table: Notes) -> np.ndarray:
        """Guess each tone's level from its note's loudness, or else as a share of its frame."""
        if table.loudness is not None:
            rms = _FIRST_RMS_SHARE * 10 ** (table.loudness / 20)
            return (rms / self.rms_per_level).astype(np.float32)[self.layout.note]
        share = np.where(self.struck, _FIRST_SHARE["struck"], _FIRST_SHARE["held"])
        totals = self.spectrum.magnitude.sum(axis=1)[self.layout.combs.row]
        return share.astype(np.float32)[self.layout.note] * totals

    def _mean_levels(self) -> np.ndarray:
        """Average each note's level within its contour."""
        inside = (self.layout.outside == 0).astype(np.float32)
        return self._by_note @ (self.level * inside) / (self._by_note @ inside)

    @property
    def rms_per_level(self) -> np.ndarray:
        """For each note, the RMS of its sound at a level of 1."""
        return RMS_PER_HEIGHT * np.linalg.norm(self.harmonics, axis=1) / PEAK_AREA

    @property
    def swell(self) -> np.ndarray:
        """For each note, the centre of its sound within its first frames, from -1 to 1."""
        early = (self.layout.outside == 0) & (self.layout.age < _SWELL_FRAMES)
        taken = np.where(early, self._taken.sum(axis=1) + TINY, 0)
        middle = self._by_note @ (taken * self.layout.age) / (self._by_note @ taken)
        length = self._by_note @ early * self.spectrum.hop_ratio
        return (2 * middle + self.spectrum.hop_ratio) / length - 1

    def within(self, frames: slice) -> tuple[slice, Combs]:
        """Find the tones of some `frames`, and their combs, whose rows count from the first."""
        tones = slice(*np.searchsorted(self.layout.combs.row, [frames.start, frames.stop]))
        combs = Combs(*(array[tones] for array in self.layout.combs))
        return tones, combs._replace(row=combs.row - frames.start)

    def areas(self, tones: slice | np.ndarray) -> np.ndarray:
        """Compute the area of each harmonic of some `tones`, as (tones, harmonics)."""
        return self.level[tones, None] * self.harmonics[self.layout.note[tones]]

    def by_instrument(self) -> np.ndarray:
        """Sum each instrument's levels in each frame, as (frames, instruments)."""
        levels = self.level * self.probabilities[self.layout.note].T
        sums = [np.bincount(self.layout.combs.row, own, self.spectrum.n_frames) for own in levels]
        return np.array(sums, np.float32).T

    def usual(self, harmonics: np.ndarray) -> np.ndarray:
        """Sum the notes' `harmonics` near the `POOL_PITCHES`: (instruments, those, harmonics)."""
        return self._near @ (self._by_pool @ harmonics).reshape(-1, len(POOL_PITCHES), N_PARTIALS)

    def draw(self, frames: slice) -> np.ndarray:
        """Draw the magnitudes of all notes in some `frames`, as (frames, bins)."""
        tones, combs = self.within(frames)
        return draw_combs(combs, self.areas(tones), self.spectrum.magnitude[frames].shape)

    def read(self, frames: slice, ratio: np.ndarray, retuning: bool) -> None:
        """Take each harmonic's share of the spectrum, from the `ratio` of that to the whole model.

        For `retuning`, also find how the fit of each tone changes with its pitch.
        """
        tones, combs = self.within(frames)
        areas = self.areas(tones)
        self._taken[tones] = areas * read_combs(combs, ratio, N_PARTIALS)
        if retuning:
            number = np.arange(1, _N_TUNING_HARMONICS + 1, dtype=np.float32)
            taken = self._taken[tones, : len(number)]
            raised = combs._replace(pitch=combs.pitch + _PROBE_BINS)
            higher = areas[:, : len(number)] * read_combs(raised, ratio, len(number))
            variance = combs.width[:, None] ** 2 + (combs.blur[:, None] * number) ** 2
            self._slope[tones] = np.sum(higher - taken, axis=1) / _PROBE_BINS
            self._curvature[tones] = np.sum(taken * number**2 / variance, axis=1)

    def update(self) -> None:
        """Set the levels and the harmonics to what they took, after all frames were read."""
        self.level = self._taken.sum(axis=1) / self._cost + TINY
        if len(struck := self._struck_tones):
            may_grow = self.layout.age[struck] <= _ATTACK_FRAMES
            half_life = _HALF_LIFE_FRAMES / self.spectrum.hop_ratio
            self.level[struck] = die_away(self.level[struck], may_grow, half_life)
        self.mean_level = self._mean_levels()
        self.measured = own = self._by_note @ self._taken
        usual = self.usual(own).reshape(-1, N_PARTIALS)[self._pool]
        self.harmonics = normalised(normalised(own) + _USUAL_WEIGHT * normalised(usual))

    def retune(self) -> None:
        """Take a Newton step in pitch: for a held note frame by frame, and a struck one whole."""
        note = self.layout.note
        pitch = self.layout.combs.pitch
        by_tone = np.where(self.layout.outside == 0, self._slope / (self._curvature + TINY), 0)
        by_note = np.bincount(note, self._slope) / (np.bincount(note, self._curvature) + TINY)
        move = np.where(self.struck[note], by_note[note], by_tone)
        pitch += np.clip(_OVERSHOOT * move, -_MAX_MOVE * pitch, _MAX_MOVE * pitch)


_SMOOTH_FRAMES = 5  # of an instrument's noise
_SMOOTH_BINS = 4
_FIRST_NOISE_SHARE = 0.3  # of the spectrum, with which it starts
_FIRST_SMOOTH_BINS = 20
_FIRST_ROOM_SHARE = 0.5  # of a soft level of each bin, with which the room's noise starts
_SOFT_PERCENTILE = 20
_ROOM_FRAMES = 200  # about so many are looked at for that


class Noise:
    """A smooth spectrum for each instrument, as loud as its notes, and last the room's steady one.

    Attributes
    ----------
    levels, spectra
        (frames, instruments + 1) and (instruments + 1, bins). Their product is the noise.
    """

    def __init__(self, notes: HarmonicNotes) -> None:
        magnitude = notes.spectrum.magnitude
        self.follow(notes)
        smooth = gaussian_filter1d(magnitude.mean(axis=0), _FIRST_SMOOTH_BINS)
        share = _FIRST_NOISE_SHARE / self.levels.shape[1]
        self.spectra = share * smooth / self.levels.mean(axis=0)[:, None]
        some = magnitude[:: 1 + len(magnitude) // _ROOM_FRAMES]
        self.spectra[-1] = _FIRST_ROOM_SHARE * np.percentile(some, _SOFT_PERCENTILE, axis=0)

    def follow(self, notes: HarmonicNotes) -> None:
        """Set each instrument's levels to those of its `notes`, smoothed over time."""
        own = uniform_filter1d(notes.by_instrument(), notes.spectrum.frames(_SMOOTH_FRAMES), axis=0)
        self.levels = np.column_stack([np.maximum(own, TINY), np.ones(len(own), np.float32)])

    def update(self, ratios: np.ndarray) -> None:
        """Scale the spectra by the spectrum's `ratios` to the model, summed with the `levels`."""
        self.spectra *= ratios / self.levels.sum(axis=0)[:, None]
        self.spectra[:-1] = gaussian_filter1d(self.spectra[:-1], _SMOOTH_BINS)
        self.spectra += TINY


class SpectrumModel(NamedTuple):
    """The spectrum as the sum of two parts."""

    notes: HarmonicNotes
    noise: Noise

    def draw(self, frames: slice) -> np.ndarray:
        """Draw the whole model in some `frames`, as (frames, bins). It is nowhere zero."""
        return TINY + self.notes.draw(frames) + self.noise.levels[frames] @ self.noise.spectra

    def step(self, retuning: bool) -> None:
        """Take one multiplicative step with both parts, and maybe one in the notes' pitches."""

        def read(frames: slice) -> np.ndarray:
            ratio = self.notes.spectrum.magnitude[frames] / self.draw(frames)
            self.notes.read(frames, ratio, retuning)
            return self.noise.levels[frames].T @ ratio

        self.noise.update(np.asarray(sum(thread_map(read, self.notes.spectrum.blocks))))
        self.notes.update()
        self.noise.follow(self.notes)
        if retuning:
            self.notes.retune()


_STEPS_PER_INSTRUMENT = 4  # since notes that overlap more settle more slowly
_MAX_STEPS = 16  # which struck notes take too
_SETTLING_STEPS = 2  # after those, half of all steps also retune the notes


def fit_model(
    spectrum: Spectrum,
    table: Notes,
    struck: np.ndarray,
    timbres: Timbres | None,
    without: Collection[str],
) -> SpectrumModel:
    """Fit the notes of a `table` that has contours, of which some are `struck`, and the noise.

    All timbres are learned. Those of the first few instruments may start from `timbres`.
    """
    notes = HarmonicNotes(
        spectrum,
        table,
        struck=np.zeros_like(struck) if "decay" in without else struck,
        timbres=Timbres.plain(np.ones((table.n_instruments, len(NODES)))).starting_with(timbres),
        decay=_DRY_NEPERS if "room" in without else find_decay(spectrum, table.contours),
    )
    model = SpectrumModel(notes, Noise(notes))
    n_steps = min(_STEPS_PER_INSTRUMENT * table.n_instruments, _MAX_STEPS)
    n_steps = _MAX_STEPS if struck.any() else n_steps
    if "refit" not in without:
        for step in range(n_steps):
            model.step(retuning=0 <= step - _SETTLING_STEPS < n_steps // 2)
    return model
