"""Which instruments of a table play chords, and which of those are struck or plucked."""

import numpy as np

from ...notes import Notes
from ..spectrum import Spectrum
from .contours import Salience

_MIN_CHORD_SHARE = 0.25  # of the time in which an instrument sounds
_LEGATO_SECONDS = 0.05  # by which a note may overlap the next one without making a chord
_EARLY_FRAMES, _LATE_FRAMES = 5, 16  # a note's salience between these is compared with its highest before
_SUSTAIN_MARGIN = 0.1  # of that ratio, within which an instrument dies away like the one that does most
_HALL_STRETCH = 2  # of those frames, since a note takes time to fill a hall
_HELD_SUSTAIN = 0.93  # that ratio is less for a piano even there


def plays_chords(notes: Notes) -> np.ndarray:
    """A flag for each instrument."""
    flags = []
    for instrument in range(notes.n_instruments):
        own = notes.instrument == instrument
        ends = np.maximum(notes.end[own] - _LEGATO_SECONDS, notes.start[own])
        times = np.concatenate([notes.start[own], ends])
        order = np.argsort(times, kind="stable")
        sounding, seconds = np.cumsum(np.repeat([1, -1], own.sum())[order])[:-1], np.diff(times[order])
        flags.append(seconds[sounding > 1].sum() > _MIN_CHORD_SHARE * seconds[sounding > 0].sum())
    return np.array(flags)


def _sustain(spectrum: Spectrum, notes: Notes, salience: Salience, stretch: int = 1) -> np.ndarray:
    """For each instrument: how much of its early salience the median note has later."""
    spans, level = salience.spans, salience.values.max(axis=1)
    early = spans.age < spectrum.frames(stretch * _EARLY_FRAMES)
    late = ~early & (spans.age < spectrum.frames(stretch * _LATE_FRAMES))
    n_late = spans.sum(late)
    ratio = spans.sum(level * late) / np.maximum(n_late, 1) / spans.max(level * early)
    each = [ratio[(notes.instrument == k) & (n_late > 0)] for k in range(notes.n_instruments)]
    return np.array([np.median(ratios) if len(ratios) else 0.0 for ratios in each])


def find_struck(
    spectrum: Spectrum, notes: Notes, salience: Salience, *, surely: bool, heard: bool
) -> np.ndarray:
    """A flag for each instrument. If one is `surely` struck and none plays chords, it is the last.

    Chords that the notes call struck, or that are `heard` so, are struck unless they hold on.
    """
    chords = plays_chords(notes)
    if not chords.any():
        return surely & (np.arange(notes.n_instruments) == notes.n_instruments - 1)
    dies = _sustain(spectrum, notes, salience, _HALL_STRETCH) < _HELD_SUSTAIN
    said = chords & dies & np.isin(np.arange(notes.n_instruments), notes.struck)
    if said.any():
        return said
    sustain = _sustain(spectrum, notes, salience)
    return chords & (sustain <= sustain[chords].min() + _SUSTAIN_MARGIN) & (surely | (heard & dies))
