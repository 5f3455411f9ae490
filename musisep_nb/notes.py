"""From the tones of each frame to notes. ``docs/formats.md`` describes the result.

An instrument's tones are linked into *strands* of unbroken sound, several at once in a chord. A strand is
cut where its pitch settles on another step and where it is struck again.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from .tones import Tones

_LINK = 1.3  # semitones that a strand may move from one tone to the next
_GAP = 0.05  # seconds for which it may go unheard
_STEP_COST = 0.035  # of a new note, in semitones off times seconds: above a vibrato's swing, below a trill's
_LEVELS = 0.25  # semitones between the pitches that are tried for a note
_SMALLEST_STEP = 0.6  # semitones; less is the same note, drifting
_GLIDE = 0.08  # semitones from each quarter of a glide to the next
_FASTEST_REPEAT = 0.1  # seconds
_ATTACK = 15.0  # decibels below its peak at which a note begins
_ATTACK_SECONDS = 0.15  # in which that peak is sought
_RELEASE = 20.0  # decibels below its loudest at which it ends
_SHORTEST = 0.07  # seconds
_SOFTEST = 20.0  # decibels below the instrument's usual level
_INAUDIBLE = 40.0  # and below that of the loudest instrument


class _Dip(NamedTuple):
    """Between two notes of one pitch, the level falls and rises by so many decibels in so many seconds."""

    fall: float
    fall_seconds: float
    rise: float
    rise_seconds: float

    def is_at(self, before: np.ndarray, low: float, after: np.ndarray, period: float) -> bool:
        fall = before[-math.ceil(self.fall_seconds / period) :].max() - low
        rise = after[: math.ceil(self.rise_seconds / period)].max() - low
        return fall >= self.fall and rise >= self.rise


_DIPS = (
    _Dip(fall=5, fall_seconds=0.4, rise=7, rise_seconds=0.15),  # the note fades, and is played again
    _Dip(fall=4.5, fall_seconds=0.04, rise=4.5, rise_seconds=0.04),  # a tongue: sharper than a tremolo
)


class _Tone(NamedTuple):
    frame: int
    pitch: float  # as a MIDI number, with its fraction
    level: float  # in decibels


class _Strand(NamedTuple):
    """The same for each of its tones."""

    frame: np.ndarray
    pitch: np.ndarray
    level: np.ndarray

    def part(self, start: int, stop: int) -> "_Strand":
        return _Strand(*(values[start:stop] for values in self))

    def cut(self, places: list[int]) -> list["_Strand"]:
        return [self.part(start, stop) for start, stop in pairwise([0, *places, len(self.frame)])]


def midi_number(hertz: np.ndarray) -> np.ndarray:
    return 69 + 12 * np.log2(hertz / 440)


def tuning(notes: pd.DataFrame) -> float:
    """How many semitones, from -0.5 to 0.5, the notes lie above equal temperament at 440 Hz."""
    turns = np.exp(2j * np.pi * midi_number(notes.hertz.to_numpy()))
    return float(np.angle(np.sum(turns * (notes.end - notes.start).to_numpy())) / (2 * np.pi))


def find_notes(tones: Tones, period: float) -> pd.DataFrame:
    """A row per note, in the order of their starts, from frames that are `period` seconds apart."""
    pitch = midi_number(tones.hertz.astype(float))
    # A sinusoid's peak in the spectrogram is half its amplitude.
    rms = np.sqrt(2) * tones.amplitude.astype(float) * np.linalg.norm(tones.harmonics, axis=-1)
    level = 20 * np.log10(rms + 1e-30)
    usual = [_usual_level(rms[:, instrument]) for instrument in range(rms.shape[1])]
    rows = []
    for instrument, own in enumerate(usual):
        softest = max(own - _SOFTEST, max(usual) - _INAUDIBLE)
        audible = np.where(level[:, instrument] > softest - _ATTACK, pitch[:, instrument], np.nan)
        for strand in _strands(audible, level[:, instrument], period):
            for note in _notes(strand, period):
                if note.level.max() > softest:
                    start, end = np.maximum((note.frame[[0, -1]] + [-0.5, 0.5]) * period, 0)
                    hertz = 440 * 2 ** ((np.median(note.pitch) - 69) / 12)
                    rows.append((start, end, instrument, note.level.max(), hertz))
    columns = ["start", "end", "instrument", "loudness", "hertz"]
    notes = pd.DataFrame(rows, columns=columns, dtype=float).astype({"instrument": int})
    notes.insert(3, "pitch", (midi_number(notes.hertz) - tuning(notes)).round().astype(int))
    return notes.sort_values(["start", "instrument", "pitch"], ignore_index=True)


def _usual_level(rms: np.ndarray) -> float:
    """In decibels. Each tone counts by its amplitude, so rests and noise hardly do."""
    return float(20 * np.log10(np.sum(rms**2) / (rms.sum() + 1e-30) + 1e-30))


def _strands(pitch: np.ndarray, level: np.ndarray, period: float) -> Iterator[_Strand]:
    """From the tones (frames, places) of one instrument, with NaN for the pitch of an empty place."""
    longest_gap = 1 + round(_GAP / period)
    strands: list[list[_Tone]] = []
    alive: list[list[_Tone]] = []
    for frame in np.flatnonzero(np.isfinite(pitch).any(axis=1)).tolist():
        alive = [strand for strand in alive if frame - strand[-1].frame <= longest_gap]
        for tone in _link(_distinct(frame, pitch[frame], level[frame]), alive):
            strands.append([tone])
            alive.append(strands[-1])
    return (_Strand(*map(np.array, zip(*strand, strict=True))) for strand in strands)


def _distinct(frame: int, pitch: np.ndarray, level: np.ndarray) -> list[_Tone]:
    """The tones of a frame, without those that double a louder one."""
    tones: list[_Tone] = []
    for decibels, height in sorted(zip(level.tolist(), pitch.tolist(), strict=True), reverse=True):
        if not math.isnan(height) and all(abs(height - tone.pitch) >= _SMALLEST_STEP for tone in tones):
            tones.append(_Tone(frame, height, decibels))
    return tones


def _link(tones: list[_Tone], strands: list[list[_Tone]]) -> list[_Tone]:
    """Add a frame's `tones` to the `strands`, the nearest pair first, and return those that are left."""
    pairs = [(abs(tone.pitch - strand[-1].pitch), tone, strand) for tone in tones for strand in strands]
    left = list(tones)
    for distance, tone, strand in sorted(pairs, key=lambda pair: pair[0]):
        if distance <= _LINK and tone in left and strand[-1].frame < tone.frame:
            strand.append(tone)
            left.remove(tone)
    return left


def _notes(strand: _Strand, period: float) -> Iterator[_Strand]:
    if len(strand.frame) * period < _SHORTEST:
        return
    for held in strand.cut(_steps(strand.pitch, period)):
        for struck in held.cut(_dips(held.level, period)):
            if len((note := _trimmed(struck, period)).frame) * period >= _SHORTEST:
                yield note


def _steps(pitch: np.ndarray, period: float) -> list[int]:
    """Where a new pitch begins. A glide belongs to the note that it leads to."""
    places, held = [], None
    glide_start = None
    for start, stop in pairwise([0, *_staircase(pitch, period), len(pitch)]):
        if (stop - start) * period < _SHORTEST or _is_glide(pitch[start:stop]):
            glide_start = start if glide_start is None else glide_start
            continue
        middle = np.median(pitch[start:stop])
        if held is not None and abs(middle - held) >= _SMALLEST_STEP:
            places.append(start if glide_start is None else glide_start)
        held, glide_start = middle, None
    return places


def _is_glide(pitch: np.ndarray) -> bool:
    """Whether the pitch keeps moving one way, also in the middle, where a note would rest."""
    if len(pitch) < 4:
        return False
    moves = np.diff([np.mean(quarter) for quarter in np.array_split(pitch, 4)])
    return bool(np.all(moves * np.sign(moves[0]) > _GLIDE))


def _staircase(pitch: np.ndarray, period: float) -> list[int]:
    """The edges of the staircase that fits best if each costs `_STEP_COST`, by Viterbi's algorithm."""
    if np.ptp(pitch) < _SMALLEST_STEP:
        return []
    levels = np.arange(pitch.min(), pitch.max() + _LEVELS, _LEVELS)
    cost, since = np.zeros(len(levels)), np.zeros(len(levels), int)
    last_edge = [0]  # of the best staircase that ends before each frame
    for frame, height in enumerate(pitch):
        step = cost.min() + _STEP_COST
        since[cost > step] = frame
        cost = np.minimum(cost, step) + period * np.abs(levels - height)
        last_edge.append(int(since[cost.argmin()]))
    edges, edge = [], len(pitch)
    while edge := last_edge[edge]:
        edges.append(edge)
    return edges[::-1]


def _dips(level: np.ndarray, period: float) -> list[int]:
    """Where a note is played again."""
    places = [0]
    for low in find_peaks(-level, distance=max(round(_FASTEST_REPEAT / period), 1))[0].tolist():
        if any(dip.is_at(level[places[-1] : low], level[low], level[low + 1 :], period) for dip in _DIPS):
            places.append(low)
    return places[1:]


def _trimmed(note: _Strand, period: float) -> _Strand:
    """Without what the window shows before the attack, and without the room's echo."""
    attack = note.level[: 1 + round(_ATTACK_SECONDS / period)]
    start = np.argmax(attack >= attack.max() - _ATTACK)
    stop = 1 + np.flatnonzero(note.level >= note.level.max() - _RELEASE)[-1]
    return note.part(int(start), int(stop))
