"""Mistakes that leave clean stems, so that no sign shows them. They are read from the notes."""

import numpy as np
from scipy.special import softmax

from ..._support.parallel import blocks
from ...spectrograms import log_bin
from .._find.assignment import InstrumentCosts
from .._find.segments import timbre_features
from ..notes import Notes, midi_number, plays_chords

_ENERGY_PER_SECOND = 23  # of a note, in frames at full level
_TIMBRE_TRUST = 0.3
_SWELL_SCALE = 7  # beside a harmonic's log-amplitude
_LOUDNESS_SCALE = 0.08  # likewise, for each dB
_HALF_TRUST_SECONDS = 0.13  # the swell of a note this long counts half
_GIVEN_NATS = 3  # by which a note is likelier to be right than wrong, before it is heard
_BUSY_NATS = 6  # against a melody that has another note all the while
_LEGATO_SECONDS = 0.15  # by which two notes of one player may overlap


def wrong_player(notes: Notes) -> np.ndarray:
    """Estimate how likely each note is another instrument's.

    That goes by its harmonics, swell, loudness and pitch, and by who has another note at the time.
    """
    seconds = notes.end - notes.start
    timbre = timbre_features(np.sqrt(notes.harmonics, dtype=float))
    by_length = seconds / (seconds + _HALF_TRUST_SECONDS)
    costs = InstrumentCosts(
        energy=_ENERGY_PER_SECOND * seconds,
        pitch=log_bin(notes.hertz),
        features=np.c_[timbre, _SWELL_SCALE * notes.swell, _LOUDNESS_SCALE * notes.loudness],
        trust=np.c_[np.full_like(timbre, _TIMBRE_TRUST), by_length, np.ones_like(seconds)],
    ).fitted(notes.instrument, notes.n_instruments)
    own = np.eye(notes.n_instruments)[notes.instrument]
    busy = -own * np.maximum(seconds - _LEGATO_SECONDS, 0)[:, None]  # a note overlaps itself
    for some in blocks(len(own), 256):
        first_end = np.minimum(notes.end[some, None], notes.end)
        last_start = np.maximum(notes.start[some, None], notes.start)
        busy[some] += np.maximum(first_end - last_start - _LEGATO_SECONDS, 0) @ own
    busy = np.where(plays_chords(notes), 0, np.minimum(busy / seconds[:, None], 1))
    nats = _GIVEN_NATS * own - _BUSY_NATS * busy - costs.each
    return 1 - np.sum(own * softmax(np.where(own.any(axis=0), nats, -np.inf), axis=1), axis=1)


_BEEP_SECONDS = 0.25  # at most
_BEEP_PURITY = 0.99  # of its power, which lies in the fundamental
_BEEP_DB = 1.5  # within which most beeps of one pitch are equally loud
_FEWEST_BEEPS = 3  # of one pitch
_MOST_BEEPING = 1 / 3  # of the time of all notes; more is a tune of sinusoids


def beeps(notes: Notes) -> np.ndarray:
    """Tell which notes are a metronome's: short sinusoids that recur at one pitch and level."""
    seconds = notes.end - notes.start
    is_pure = notes.harmonics[:, 0] ** 2 > _BEEP_PURITY * np.sum(notes.harmonics**2, axis=1)
    found = is_pure & (seconds < _BEEP_SECONDS)
    for pitch in np.unique(notes.pitch[found]):
        levels = notes.loudness[found & (notes.pitch == pitch)]
        if len(levels) < _FEWEST_BEEPS or np.ptp(np.quantile(levels, [0.2, 0.8])) > _BEEP_DB:
            found[notes.pitch == pitch] = False
    return found & (seconds[found].sum() < _MOST_BEEPING * seconds.sum())


# Speech and drums stay below both of these. A singer who is out of tune holds longer notes.
_LEAST_SECONDS = 0.3  # the mean length of the note that sounds
_LEAST_IN_TUNE = 0.45  # 1 if all notes lie on one scale of semitones, and about 0 by chance


def is_music(notes: Notes) -> bool:
    """Tell whether some `notes` last, or else keep to a scale."""
    seconds = notes.end - notes.start
    in_tune = abs(np.average(np.exp(2j * np.pi * midi_number(notes.hertz)), weights=seconds))
    return bool(np.average(seconds, weights=seconds) > _LEAST_SECONDS or in_tune > _LEAST_IN_TUNE)
