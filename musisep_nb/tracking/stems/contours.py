"""From written pitches to f0 contours: the recording's tuning, and each note's intonation and vibrato."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._support.parallel import blocks, thread_map
from ...notes import Contours, Notes, midi_hertz
from ...notes.spans import Spans
from ..spectrum import TINY, Spectrum, make_combs, read_combs

_STEP_SEMITONES = 0.125
_OFFSETS = np.arange(-13, 14) * _STEP_SEMITONES  # from the written pitch, which are tried in each frame


class Salience(NamedTuple):
    """How well the spectrum fits each note at each of the `_OFFSETS`: (tones of the `spans`, those)."""

    spans: Spans
    values: np.ndarray


_NUMBERS = np.arange(1, 13)  # of the harmonics that are read
_WEIGHTS = 1 / _NUMBERS
_POWER = 0.6  # of the magnitudes
_BACKGROUND_BINS = 31  # over which the spectrum is averaged, to see what stands out
_PROBE_BINS = 0.5  # the narrowest Gaussian that reads a height alike wherever it lies between two bins


def find_salience(spectrum: Spectrum, notes: Notes) -> Salience:
    start = np.minimum(np.ceil(notes.start / spectrum.period), spectrum.n_frames - 1).astype(int)
    spans = Spans(
        start, np.clip(np.ceil(notes.end / spectrum.period), start + 1, spectrum.n_frames).astype(int)
    )
    f0 = midi_hertz(notes.pitch) / spectrum.bin_hz
    peaks = spectrum.magnitude ** np.float32(_POWER)
    peaks -= uniform_filter1d(peaks, _BACKGROUND_BINS)

    def values(tones: slice) -> np.ndarray:
        tried = f0[spans.note[tones], None] * 2 ** (_OFFSETS / 12)
        combs = make_combs(spans.frame[tones].repeat(len(_OFFSETS)), tried.ravel(), width=_PROBE_BINS)
        heights = read_combs(combs, peaks, len(_NUMBERS)).reshape(*tried.shape, -1)
        return np.maximum(heights @ _WEIGHTS.astype(np.float32), 0) + TINY

    return Salience(spans, np.vstack(list(thread_map(values, blocks(len(spans.note), 1024)))))


class _Prior(NamedTuple):
    """How far an offset may lie from the expected one, in semitones."""

    deviation: float
    limit: float


_TUNING = _Prior(deviation=1.5, limit=1.2)  # of the whole recording, from 440 Hz
_INTONATION = _Prior(deviation=0.4, limit=0.6)  # of a note from that
_VIBRATO = _Prior(deviation=0.7, limit=1.6)  # and of a frame from its note
_SMOOTHING = np.array([0.25, 0.5, 0.25], np.float32)  # over three frames


def _best_offset(salience: np.ndarray, expected: np.ndarray | float, prior: _Prior) -> np.ndarray:
    """For each row of `salience`: the maximum near the `expected` offset, refined by a parabola."""
    away = np.abs(_OFFSETS - np.reshape(expected, (-1, 1)))
    likely = np.exp(-((away / prior.deviation) ** 2) / 2) * (away <= prior.limit)
    best = np.clip(np.argmax(salience * likely, axis=1), 1, len(_OFFSETS) - 2)
    left, top, right = np.take_along_axis(salience, best[:, None] + np.arange(-1, 2), axis=1).T
    shift = np.clip((right - left) / (2 * np.maximum(2 * top - left - right, TINY)), -0.5, 0.5)
    return _OFFSETS[best] + shift * _STEP_SEMITONES


def find_contours(spectrum: Spectrum, notes: Notes, salience: Salience, struck: np.ndarray) -> Contours:
    """An instrument that is `struck` has one tuning for all its notes, and no vibrato."""
    spans, values = salience
    by_note = spans.sum(values)
    tuning = _best_offset(by_note.sum(axis=0, keepdims=True), 0, _TUNING)
    intonation = _best_offset(by_note, tuning, _INTONATION)
    smooth = _SMOOTHING @ spans.around(values, np.arange(-1, 2) * spectrum.frames(1))
    offset = _best_offset(smooth, intonation[spans.note], _VIBRATO)
    for instrument in np.intersect1d(np.flatnonzero(struck), notes.instrument):
        own = notes.instrument == instrument
        offset[own[spans.note]] = np.median(intonation[own])
    return Contours(spans, midi_hertz(notes.pitch[spans.note] + offset))
