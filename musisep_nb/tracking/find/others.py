"""The notes of everyone else, where those of some players are given: whatever else the network hears."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...notes import Contours, Notes, midi_number
from ...notes.cutting import cut_notes
from ...spectrograms import log_bin
from ..model.keys import find_tuning
from . import network
from .chords import heard_keys
from .counting import count_beside_chords
from .salience import Hearing, Salience

_UNISON_LOG_BINS = 6
_EARLY_STEPS, _LATE_STEPS = 4, 9  # of the network, in which a given note may be heard before and after it
_SILENT_LOGITS = 20
_PEAK_PLACES, _FLANK_LOGITS = 5, 1.5  # a held pitch counts less beside a likelier one
_STRUCK_LOGITS = 1.5  # and so does a struck one, where no chords are


def _without(salience: Salience, contours: Contours) -> Salience:
    tone, place = np.nonzero(np.abs(log_bin(contours.hertz)[:, None] - network.PITCHES) < _UNISON_LOG_BINS)
    taken = np.zeros(salience.logits.shape, np.float32)
    for lag in range(-_EARLY_STEPS, _LATE_STEPS + 1):
        taken[np.clip(salience.step[contours.spans.frame[tone]] + lag, 0, len(taken) - 1), place] = 1
    return replace(salience, logits=salience.logits - _SILENT_LOGITS * taken)


def _other_melodies(hearing: Hearing, held: Contours, has_chords: bool) -> Salience:
    """None is in unison with a given note that is `held`."""
    logits = hearing.held.logits
    logits = logits - _FLANK_LOGITS * (logits < maximum_filter1d(logits, _PEAK_PLACES))
    if not has_chords:
        logits = np.maximum(logits, hearing.struck.logits - _STRUCK_LOGITS)
    return _without(replace(hearing.held, logits=logits), held)


def with_others(
    hearing: Hearing, given: Notes, struck: np.ndarray, has_chords: bool
) -> tuple[Notes, np.ndarray]:
    """The `given` notes, which need contours, and then those of the last instrument; and which are `struck`.

    If the recording `has_chords` and no given note is struck, they are among the others'.
    """
    assert given.contours
    melodies = _other_melodies(hearing, given.contours.of(np.flatnonzero(~struck)), has_chords)
    has_keys, tuning = has_chords and not struck.any(), find_tuning(hearing.spectrum)
    sources = [(hearing.struck, True)] * has_keys
    if not has_keys or count_beside_chords(melodies).at_once():  # or they are only the chords' echo
        sources.append((melodies, False))

    sharp = np.median(midi_number(given.contours.spans.median(given.contours.hertz)) - given.pitch)
    columns = [(given.start, given.end, given.instrument, given.pitch, struck)]
    for salience, is_struck in sources:
        found = cut_notes(heard_keys(hearing.spectrum, salience, tuning, given.n_instruments))
        assert found.hertz is not None
        steps = np.rint(midi_number(found.hertz) - sharp - given.pitch[0])
        pitch = given.pitch[0] + steps.astype(given.pitch.dtype)  # named like the given ones
        columns.append((found.start, found.end, found.instrument, pitch, np.full(len(pitch), is_struck)))
    start, end, instrument, pitch, struck = map(np.concatenate, zip(*columns, strict=True))
    return Notes(given.n_instruments, start, end, instrument, pitch, struck=given.struck), struck
