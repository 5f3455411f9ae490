"""Wrong notes: where a player, or the edition, has another pitch than the score."""

from dataclasses import replace

import numpy as np

from .._support.parallel import blocks, checkpoint
from ..notes import Notes
from .features import PERIOD, during, piano_roll, templates

_SLIPS = np.array([0, -4, -3, -2, -1, 1, 2, 3, 4])  # the semitones that are tried
_CORE = 0.2, 0.85  # the parts of a note's length between which it is listened to
_SHORTEST_SECONDS = 0.12  # of a note that can be judged
_LOWEST = 43  # and its MIDI number; below, the levels blur neighbouring semitones
_RING_SECONDS = 0.08
_FIRST_SHARE = 0.2  # of a written pitch's amount, with which a slip starts
_BACKGROUND = 0.02  # of the mean level, which needs no note
_N_STEPS = 30
_MAX_WRITTEN = 0.4  # of the note's time, in which some part may have the other pitch
_MIN_AMOUNT = 0.35  # of the other pitch, over that of the mean note
_MIN_FACTOR = 6  # and over that of the written pitch
_TINY = np.float32(1e-9)


def _amounts(levels: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The share of each MIDI number in each row of `levels`, by NMF. What is 0 at `first` stays so."""
    tones = templates() / (templates().sum(axis=1, keepdims=True) + _TINY) + 1e-4
    levels = levels / (levels.sum(axis=1, keepdims=True) + _TINY)
    amounts = first / 10
    for _ in range(_N_STEPS):
        amounts = amounts * ((levels / (amounts @ tones + _BACKGROUND / levels.shape[1])) @ tones.T)
    return amounts / (amounts.sum(axis=1, keepdims=True) + _TINY)


def with_slips(levels: np.ndarray, notes: Notes) -> Notes:
    """A note moves to a pitch nearby that no part has, if that explains the `levels` far better."""
    length = notes.end - notes.start
    start, end = (notes.start + share * length for share in _CORE)
    roll = piano_roll(notes.start / PERIOD, (notes.end + _RING_SECONDS) / PERIOD, notes.pitch, len(levels))
    pitch = notes.pitch.copy()
    for some in blocks(len(pitch), 4096):
        checkpoint()
        heard, written = (during(rows, start[some] / PERIOD, end[some] / PERIOD) for rows in (levels, roll))
        tried = np.arange(len(heard))[:, None], np.clip(pitch[some, None] + _SLIPS, 0, 127)
        first = np.minimum(3 * written, 1)
        first[tried] = np.maximum(first[tried], _FIRST_SHARE)
        amounts = _amounts(heard, first)[tried] * np.maximum(written.sum(axis=1, keepdims=True), 1)
        instead = amounts * (written[tried] < _MAX_WRITTEN)
        is_wrong = instead.max(axis=1) > np.maximum(_MIN_AMOUNT, _MIN_FACTOR * amounts[:, 0])
        is_wrong &= (length[some] >= _SHORTEST_SECONDS) & (pitch[some] >= _LOWEST)
        pitch[some] += _SLIPS[instead.argmax(axis=1)] * is_wrong
    return replace(notes, pitch=pitch)
