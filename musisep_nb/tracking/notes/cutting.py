"""From the tones of each frame to notes. ``docs/formats.md`` describes the result.

An instrument's tones are linked into *runs* of unbroken sound, several at once in a chord. A run is
cut where its level dips, and where its pitch settles on another *step*. Throughout,
`pitch` is in fractional MIDI numbers, `level` in dB, and `period` the seconds between frames.
"""

import math
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...tones import Tones
from .._viterbi import best_path
from . import (
    RMS_PER_HEIGHT,
    Contours,
    Notes,
    Spans,
    midi_hertz,
    midi_number,
    nearest_pitches,
    tuning,
)


class Heard(NamedTuple):
    """The tones that were found in each frame, with a fixed number of places for them.

    `hertz` and `rms` are (frames, places), and `rms` is 0 in an empty place. `probabilities` is
    (frames, places, instruments). The frames lie `period` seconds apart.
    """

    hertz: np.ndarray
    rms: np.ndarray
    probabilities: np.ndarray
    period: float


def _decibels(rms: np.ndarray) -> np.ndarray:
    """Convert amplitudes to dB, with a finite level for silence."""
    return 20 * np.log10(rms + 1e-30)


_MAX_MOVE_SEMITONES = 1.65  # from one tone of a run to the next
_MAX_GAP_SECONDS = 0.05
_MIN_STEP_SEMITONES = 0.6  # less is the same note, drifting


def _first_of_run(pitch: np.ndarray, rms: np.ndarray, period: float) -> np.ndarray:
    """Link the tones of one instrument, (frames, places), into runs.

    Each gets the flat index of the first tone of its run. That is -1 in an empty place, and for a
    tone that only doubles a louder one.
    """
    # Look at the loudest tone of a frame first, and at no more places than are ever filled.
    n_places = max(np.count_nonzero(rms, axis=1).max(), 1)
    places = np.argsort(-rms, axis=1, kind="stable")[:, :n_places]
    index = np.arange(len(rms))[:, None] * rms.shape[1] + places
    pitch = pitch.ravel()[index]
    close = np.abs(pitch[:, :, None] - pitch[:, None]) < _MIN_STEP_SEMITONES
    present = (rms.ravel()[index] > 0) & ~np.tril(close, -1).any(axis=2)

    # Link free tones that are each other's nearest: in neighbouring frames, and then across gaps.
    link = np.full(rms.shape, -1)  # to the tone before, or to itself
    link.flat[index[present]] = index[present]
    is_first, is_last = present.copy(), present.copy()
    for lag in range(1, 2 + round(_MAX_GAP_SECONDS / period)):
        free = is_last[:-lag, :, None] & is_first[lag:, None]
        move = np.where(free, np.abs(pitch[:-lag, :, None] - pitch[lag:, None]), np.inf)
        frame, place = np.nonzero(move.min(axis=2) <= _MAX_MOVE_SEMITONES)
        next_place = move[frame, place].argmin(axis=1)
        mutual = move[frame, :, next_place].argmin(axis=1) == place
        before = frame[mutual], place[mutual]
        after = frame[mutual] + lag, next_place[mutual]
        link.flat[index[after]] = index[before]
        is_last[before] = is_first[after] = False

    # Following each link's own link doubles its reach, until all lead to the first of their run.
    for _ in range(len(pitch).bit_length()):
        link = np.where(link < 0, -1, link.ravel()[link])
    return link


def _runs(first_of_run: np.ndarray) -> tuple[Spans, np.ndarray]:
    """Gather linked tones into spans, and give the flat index of each of their tones.

    A gap in a run is filled with the tone before it.
    """
    source = np.flatnonzero(first_of_run >= 0)
    source = source[np.argsort(first_of_run.ravel()[source], kind="stable")]
    frame = source // first_of_run.shape[1]
    run = first_of_run.ravel()[source]
    is_first = np.diff(run, prepend=-1) != 0
    is_last = np.diff(run, append=-1) != 0
    repeats = np.where(is_last, 1, np.diff(frame, append=0))
    return Spans(frame[is_first], frame[is_last] + 1), np.repeat(source, repeats)


_SWING_SECONDS = 0.17  # in which a vibrato meets a turning point of either kind
_WIDE_SEMITONES = 1.1, 3.2  # from one turning point to the other; less may be a trill
_SLIDING_SEMITONES = 9, 75  # per second: the speeds between resting and leaping
_SLIDING_SHARE = 0.11  # of the time, for which a wide vibrato slides at least
_SLIDING_SECONDS = 0.6  # over which that share is taken


def _without_vibrato(
    runs: Spans, pitch: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Replace a wide vibrato with its middle. Return that pitch, and a flag for each such tone.

    A trill may swing as fast and as far, but it leaps where a vibrato slides.
    """

    def nearby(values: np.ndarray, seconds: float) -> np.ndarray:
        reach = round(seconds / period / 2)
        return runs.around(values, np.arange(-reach, reach + 1))

    def between(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        return (limits[0] < values) & (values < limits[1])

    # Unlike a mean, these two envelopes keep the step from one note to the next sharp.
    swings = nearby(pitch, _SWING_SECONDS)
    upper = nearby(swings.max(axis=1), _SWING_SECONDS).min(axis=1)
    lower = nearby(swings.min(axis=1), _SWING_SECONDS).max(axis=1)
    speed = np.abs(np.diff(pitch, prepend=0)) / period
    slides = between(speed, _SLIDING_SEMITONES) & between(upper - lower, _WIDE_SEMITONES)
    is_wide = nearby(slides, _SLIDING_SECONDS).mean(axis=1) > _SLIDING_SHARE
    return np.where(is_wide, (upper + lower) / 2, pitch), is_wide


_STEP_COST = 0.045  # in semitones off times seconds: above a narrow vibrato's swing
_LEVEL_SEMITONES = 0.25  # between the pitches that are tried for a step
_MIN_GLIDE_SEMITONES = 0.08  # from each quarter of a glide to the next
_MIN_HELD_SECONDS = 0.1  # a shorter step is only passed through
_MIN_CYCLE_SECONDS = 0.25  # and so is one of a wide vibrato that does not last for a cycle
_MAX_OFF_SEMITONES = 2  # further from its note's median, a tone belongs to a glide


def centre(spans: Spans, pitch: np.ndarray) -> np.ndarray:
    """Find each note's pitch, half way between the quartiles of its tones.

    The median would not do: that of a vibrato lies near a turning point.
    """
    median = spans.median(pitch)[spans.note]
    without_glides = np.where(np.abs(pitch - median) < _MAX_OFF_SEMITONES, pitch, median)
    return spans.quantiles(without_glides, [0.25, 0.75]).mean(axis=1)


def staircase(runs: Spans, pitch: np.ndarray, step_cost: float) -> np.ndarray:
    """Fit a staircase to the `pitch` of each run, and flag the tones at which it takes a step.

    It has the least absolute error plus a `step_cost` for each step.
    """
    low, high = -runs.max(-pitch), runs.max(pitch)
    is_step = np.zeros(len(pitch), bool)
    for run in np.flatnonzero(high - low >= _MIN_STEP_SEMITONES):
        tones = slice(runs.first[run], runs.first[run] + runs.length[run])
        first = low[run] - low[run] % _LEVEL_SEMITONES
        levels = np.arange(first, high[run] + _LEVEL_SEMITONES, _LEVEL_SEMITONES)
        costs = step_cost * (1 - np.eye(len(levels)))
        path = best_path(-np.abs(pitch[tones, None] - levels), repeat(costs))
        is_step[tones] = np.diff(path, prepend=path[0]) != 0
    return is_step


def _is_glide(steps: Spans, pitch: np.ndarray) -> np.ndarray:
    """Flag the steps whose pitch keeps moving one way, even in the middle, where a note rests."""
    quarter = 4 * steps.note + 4 * steps.age // steps.length[steps.note]
    sums, counts = (np.bincount(quarter, weights, 4 * len(steps)) for weights in (pitch, None))
    moves = np.diff((sums / np.maximum(counts, 1)).reshape(-1, 4))
    is_onward = moves * np.sign(moves[:, :1]) > _MIN_GLIDE_SEMITONES
    return (steps.length >= 4) & is_onward.all(axis=1)


def _cut_at_new_pitches(
    runs: Spans, pitch: np.ndarray, is_wide: np.ndarray, period: float
) -> Spans:
    """Cut runs where their pitch settles anew. A glide belongs to the note that it leads to."""
    steps = runs.split(staircase(runs, pitch, _STEP_COST / period))
    least = np.where(steps.max(is_wide), _MIN_CYCLE_SECONDS, _MIN_HELD_SECONDS)
    held = np.flatnonzero((steps.length * period >= least) & ~_is_glide(steps, pitch))
    same_run = np.diff(runs.note[steps.first[held]]) == 0
    moved = np.abs(np.diff(centre(steps, pitch)[held])) >= _MIN_STEP_SEMITONES
    return runs.split(np.isin(np.arange(len(pitch)), steps.first[held[:-1][same_run & moved] + 1]))


_STEADY_SEMITONES = 0.4  # a tone that moves less tells the tuning
_STEADY_SECONDS = 0.2  # around it
_STANDARD_SECONDS = 0.3  # A = 440 Hz counts for the tuning as much as steady tones this long
_IN_TUNE_SEMITONES = 0.17
_MIN_NOTE_SECONDS = 0.07


def _cut_trills(held: Spans, pitch: np.ndarray, is_wide: np.ndarray, period: float) -> Spans:
    """Cut notes where they leap from one degree of the scale to another, as in a fast trill.

    A narrow vibrato swings as far, but has a degree in its middle and not at its turning points.
    """
    reach = math.ceil(_STEADY_SECONDS / period / 2)
    steady = np.ptp(held.around(pitch, np.arange(-reach, reach + 1)), axis=1) < _STEADY_SEMITONES
    degree = pitch - tuning(midi_hertz(np.r_[69, pitch]), np.r_[_STANDARD_SECONDS, steady * period])
    steps = held.split(np.diff(np.rint(degree), prepend=0) != 0)
    in_tune = steps.median(np.abs(degree - np.rint(degree))) < _IN_TUNE_SEMITONES
    is_note = in_tune & (steps.length * period >= _MIN_NOTE_SECONDS) & ~steps.max(is_wide)
    return held.split(np.isin(np.arange(len(pitch)), steps.first[1:][is_note[1:] & is_note[:-1]]))


# Between two notes of one pitch, the level falls and rises by at least so much within such a time.
_DIPS = (
    # fall in dB and seconds, rise in dB and seconds
    (5, 0.4, 7, 0.15),  # the note fades, and is played again
    (4, 0.04, 4, 0.04),  # a tongue
)
_FASTEST_REPEAT_SECONDS = 0.1


def _dips(held: Spans, level: np.ndarray, period: float) -> np.ndarray:
    """Flag the tones at which the level is lowest between two peaks."""

    def nearby(seconds: float, direction: int) -> np.ndarray:
        """Look up the levels within so many `seconds` before (-1) or after (1) each tone."""
        return held.around(level, direction * np.arange(1, math.ceil(seconds / period) + 1))

    reach = _FASTEST_REPEAT_SECONDS / 2
    lowest = (level < nearby(reach, -1).min(axis=1)) & (level <= nearby(reach, 1).min(axis=1))
    deep = [
        (nearby(fall_seconds, -1).max(axis=1) - level >= fall_db)
        & (nearby(rise_seconds, 1).max(axis=1) - level >= rise_db)
        for fall_db, fall_seconds, rise_db, rise_seconds in _DIPS
    ]
    return lowest & np.any(deep, axis=0)


_MAX_TREMOLO_SECONDS = 0.3  # from one dip to the next
_MAX_TREMOLO_DB = 20
_MAX_TREMOLO_FULLNESS = 0.58  # where a wave's mean lies from trough to crest: 0.5 for a sine
_MAX_TREMOLO_SKEW = 0.08  # of a wave's length, by which its weight lies off its middle


def _cut_repeated_notes(held: Spans, rms: np.ndarray, period: float) -> Spans:
    """Cut runs where a note is played anew: at each dip that is not part of a tremolo.

    A tremolo has short, even waves. A tongued note is fuller, and a struck one loudest at first.
    """
    dips = _dips(held, _decibels(rms), period)
    waves = held.split(dips)
    trough = -waves.max(-rms)
    crest = waves.max(rms)
    height = (rms - trough[waves.note]) / (crest - trough + 1e-30)[waves.note]
    fullness = waves.sum(height) / waves.length
    skew = waves.sum(height * waves.age) / (waves.sum(height) * waves.length + 1e-30) - 0.5
    follows_dip = dips[waves.first]
    is_tremolo = (
        follows_dip
        & np.append(follows_dip[1:], False)  # and ends in one
        & (waves.length * period <= _MAX_TREMOLO_SECONDS)
        & (fullness < _MAX_TREMOLO_FULLNESS)
        & (np.abs(skew) < _MAX_TREMOLO_SKEW)
        & (_decibels(crest / trough) < _MAX_TREMOLO_DB)
    )
    dips[waves.first[is_tremolo | np.roll(is_tremolo, 1)]] = False
    return held.split(dips)


_ATTACK_DB = 15.0  # below its first peak, at which a note begins
_ATTACK_SECONDS = 0.15  # in which that peak is sought
_RELEASE_DB = 20.0  # below its loudest, at which it ends


def edges(spans: Spans, level: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Find each note's start and end in seconds, from the `level` of its tones in dB.

    This leaves out what the window shows before an attack, and the echo after the note.
    """
    attack = spans.max(np.where(spans.age * period <= _ATTACK_SECONDS, level, -np.inf))
    begun = level >= attack[spans.note] - _ATTACK_DB
    sounding = level >= spans.max(level)[spans.note] - _RELEASE_DB
    first = -spans.max(np.where(begun, -spans.frame, -np.inf))
    last = spans.max(np.where(sounding, spans.frame, 0))
    return np.maximum(first - 0.5, 0) * period, (last + 0.5) * period


_SOFTEST_DB = 20.0  # below the instrument's usual level, at which a note is still kept
_INAUDIBLE_DB = 40.0  # likewise, below the usual level of the loudest instrument


def cut_notes(heard: Heard) -> Notes:
    """Make notes from tones, in the order of their starts, with contours and probabilities."""
    period = heard.period
    instruments = range(heard.probabilities.shape[2])
    player = heard.probabilities.argmax(axis=2)
    pitch = midi_number(np.where(heard.rms > 0, heard.hertz, 1).astype(float))
    rms = heard.rms.astype(float)

    # An instrument's usual RMS is a mean that is weighted by the RMS, so that rests hardly count.
    each = [np.where(player == k, rms, 0) for k in instruments]
    usual = _decibels(np.array([np.sum(own**2) / (own.sum() + 1e-30) for own in each]))
    softest = np.maximum(usual - _SOFTEST_DB, usual.max() - _INAUDIBLE_DB)
    is_audible = _decibels(rms) > softest[player] - _ATTACK_DB

    firsts = [_first_of_run(pitch, np.where(is_audible, own, 0), period) for own in each]
    spans, source = _runs(np.max(firsts, axis=0))
    tones = np.unravel_index(source, player.shape)
    pitch, rms = pitch[tones], rms[tones]
    steady, is_wide = _without_vibrato(spans, pitch, period)
    spans = _cut_repeated_notes(spans, rms, period)
    spans = _cut_at_new_pitches(spans, steady, is_wide, period)
    spans = _cut_trills(spans, steady, is_wide, period)

    start, end = edges(spans, _decibels(rms), period)
    instrument = player[tones][spans.first]
    loudness = spans.max(_decibels(rms))
    hertz = midi_hertz(centre(spans, steady))
    probabilities = spans.sum(heard.probabilities[tones] * rms[:, None]) / spans.sum(rms)[:, None]
    notes = Notes(
        n_instruments=len(instruments),
        start=start,
        end=end,
        instrument=instrument,
        pitch=np.zeros(len(spans), int),  # until the notes that are kept have told the tuning
        loudness=loudness,
        hertz=hertz,
        contours=Contours(spans, midi_hertz(pitch)),
        probabilities=probabilities,
    )
    kept = np.flatnonzero((end - start >= _MIN_NOTE_SECONDS) & (loudness > softest[instrument]))
    kept = kept[np.argsort(start[kept], kind="stable")]
    return replace(notes.of(kept), pitch=nearest_pitches(hertz[kept], (end - start)[kept]))


def notes_of(tones: Tones, period: float) -> Notes:
    """Make notes from the `tones` of a method that has no notes itself, such as the paper's."""
    n_frames, n_instruments, n_places = tones.amplitude.shape
    rms = RMS_PER_HEIGHT * tones.amplitude * np.linalg.norm(tones.harmonics, axis=-1)
    owner = np.eye(n_instruments, dtype=np.float32).repeat(n_places, axis=0)
    probabilities = np.broadcast_to(owner, (n_frames, *owner.shape))
    return cut_notes(
        Heard(tones.hertz.reshape(n_frames, -1), rms.reshape(n_frames, -1), probabilities, period)
    )
