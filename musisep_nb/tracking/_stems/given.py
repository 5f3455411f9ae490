"""What a table of given notes lacks, from the recording: contours, who is struck, and unisons."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._support.parallel import blocks, thread_map
from .._spectrum import PEAK_BINS, TINY, Spectrum, draw_combs, make_combs, read_combs
from ..notes import Contours, Notes, Spans, midi_hertz, plays_chords
from .model import find_decay

_STEP_SEMITONES = 0.125
_OFFSETS = np.arange(-13, 14) * _STEP_SEMITONES  # from the written pitch, which are tried
_WEIGHTS = 1 / np.arange(1, 13, dtype=np.float32)  # of the harmonics that are read
_POWER = 0.6  # of the magnitudes
_BACKGROUND_BINS = 31  # over which the spectrum is averaged, to see what stands out
_PROBE_BINS = 0.5  # the narrowest Gaussian that reads a height alike anywhere between two bins


class HarmonicSums(NamedTuple):
    """How well the spectrum fits each tone of some notes, at each of the `_OFFSETS`."""

    spans: Spans
    values: np.ndarray  # (tones, offsets)
    peaks: np.ndarray  # (frames, bins): what stands out of the spectrum, in which they were read


def _sums(peaks: np.ndarray, frame: np.ndarray, f0: np.ndarray) -> np.ndarray:
    """Sum the `peaks` at the harmonics of each tone, at each offset from its `f0` in bins."""

    def some(tones: slice) -> np.ndarray:
        tried = f0[tones, None] * 2 ** (_OFFSETS / 12)
        combs = make_combs(frame[tones].repeat(len(_OFFSETS)), tried.ravel(), width=_PROBE_BINS)
        heights = read_combs(combs, peaks, len(_WEIGHTS)).reshape(*tried.shape, -1)
        return np.maximum(heights @ _WEIGHTS, 0) + TINY

    return np.vstack(list(thread_map(some, blocks(len(frame), 1024))))


def harmonic_sums(spectrum: Spectrum, notes: Notes) -> HarmonicSums:
    """Find the frames of each note, and sum its harmonics around its written pitch in each."""
    start = np.minimum(np.ceil(notes.start / spectrum.period), spectrum.n_frames - 1).astype(int)
    stop = np.clip(np.ceil(notes.end / spectrum.period), start + 1, spectrum.n_frames).astype(int)
    spans = Spans(start, stop)
    peaks = spectrum.magnitude ** np.float32(_POWER)
    peaks -= uniform_filter1d(peaks, _BACKGROUND_BINS)
    f0 = midi_hertz(notes.pitch[spans.note]) / spectrum.bin_hz
    return HarmonicSums(spans, _sums(peaks, spans.frame, f0), peaks)


def _best_offset(
    sums: np.ndarray, expected: np.ndarray | float, deviation: float, limit: float = np.inf
) -> np.ndarray:
    """Find each row's maximum near the `expected` offset, and refine it by a parabola.

    The prior is a Gaussian with this standard `deviation`, cut off at a `limit`, in semitones.
    """
    away = np.abs(_OFFSETS - np.reshape(expected, (-1, 1)))
    likely = np.where(away <= limit, np.exp(-((away / deviation) ** 2) / 2), 0)
    best = np.clip(np.argmax(sums * likely, axis=1), 1, len(_OFFSETS) - 2)
    left, top, right = np.take_along_axis(sums, best[:, None] + np.arange(-1, 2), axis=1).T
    shift = np.clip((right - left) / (2 * np.maximum(2 * top - left - right, TINY)), -0.5, 0.5)
    return _OFFSETS[best] + shift * _STEP_SEMITONES


_RIVAL_SHARE = 1.5  # of its harmonic sum, with which another player's tone is taken off the peaks
_RIVAL_WIDTH_BINS = 1.3 * PEAK_BINS
_RIVAL_BLUR = 0.004


def _without_rivals(sums: HarmonicSums, f0: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Take some tones off the peaks, since their harmonics would pull a soft note aside."""
    combs = make_combs(
        sums.spans.frame[rivals], f0[rivals], width=_RIVAL_WIDTH_BINS, blur=_RIVAL_BLUR * f0[rivals]
    )
    areas = _RIVAL_SHARE * sums.values[rivals].max(axis=1)[:, None] * _WEIGHTS
    left = sums.peaks - draw_combs(combs, areas, sums.peaks.shape)
    return np.maximum(left, np.minimum(sums.peaks, 0))


_TUNING = {"deviation": 1.5, "limit": 1.2}  # semitones of the whole recording, from 440 Hz
_INTONATION = {"deviation": 0.4, "limit": 0.6}  # of a note from that
_VIBRATO_SEMITONES = 1.2  # the standard deviation of a frame from its note
_CLEAR_NEPERS = 0.2  # of the room's decay in a frame; a slower one hides vibrato in proportion
_LOST_SEMITONES = 0.8  # a note mostly so far off has found another's sound, and stays as written
_SMOOTHING = np.array([0.15, 0.5, 0.15], np.float32)  # over three frames


def find_contours(
    spectrum: Spectrum, notes: Notes, sums: HarmonicSums, struck: np.ndarray
) -> Contours:
    """Find the recording's tuning, then each note's intonation, and then its vibrato.

    The notes of an instrument that are `struck` have one intonation, and no vibrato.
    """
    spans = sums.spans
    by_note = spans.sum(sums.values)
    tuning = _best_offset(by_note.sum(axis=0, keepdims=True), 0, **_TUNING)
    intonation = _best_offset(by_note, tuning, **_INTONATION)
    for instrument in np.unique(notes.instrument[struck]):
        keys = struck & (notes.instrument == instrument)
        intonation[keys] = np.median(intonation[keys])
    written = notes.pitch[spans.note]
    steady = intonation[spans.note]
    decay = find_decay(spectrum, Contours(spans, midi_hertz(written + steady)))

    def hertz(values: np.ndarray) -> np.ndarray:
        smooth = _SMOOTHING @ spans.around(values, np.arange(-1, 2) * spectrum.frames(1))
        moving = _best_offset(smooth, steady, _VIBRATO_SEMITONES * min(decay / _CLEAR_NEPERS, 1))
        is_lost = np.abs(spans.median(moving) - tuning) > _LOST_SEMITONES
        offset = np.select([struck[spans.note], is_lost[spans.note]], [steady, tuning], moving)
        return midi_hertz(written + offset)

    rough = hertz(sums.values) / spectrum.bin_hz
    values = sums.values.copy()
    for instrument in np.unique(notes.instrument[~struck]):
        own = (~struck & (notes.instrument == instrument))[spans.note]
        peaks = _without_rivals(sums, rough, ~own)
        values[own] = _sums(peaks, spans.frame[own], midi_hertz(written[own]) / spectrum.bin_hz)
    return Contours(spans, hertz(values))


_EARLY_FRAMES = 5  # a note's highest harmonic sum in so many
_LATE_FRAMES = 16  # is compared with its mean from there to here
_SUSTAIN_MARGIN = 0.1  # of that ratio, within which a player dies away like the one who does most
_HALL_STRETCH = 2  # of those frames, since a note takes time to fill a hall
_HELD_SUSTAIN = 0.93  # that ratio is less for a piano even there


def _sustain(spectrum: Spectrum, notes: Notes, sums: HarmonicSums, stretch: int = 1) -> np.ndarray:
    """Measure how much of its early level each instrument's median note has a little later."""
    spans = sums.spans
    level = sums.values.max(axis=1)
    early = spans.age < spectrum.frames(stretch * _EARLY_FRAMES)
    late = ~early & (spans.age < spectrum.frames(stretch * _LATE_FRAMES))
    n_late = spans.sum(late)
    later = spans.sum(np.where(late, level, 0)) / np.maximum(n_late, 1)
    ratio = later / spans.max(np.where(early, level, 0))
    each = [ratio[(notes.instrument == k) & (n_late > 0)] for k in range(notes.n_instruments)]
    return np.array([np.median(ratios) if len(ratios) else 0.0 for ratios in each])


def find_struck(
    spectrum: Spectrum, notes: Notes, sums: HarmonicSums, *, surely: bool, heard: bool
) -> np.ndarray:
    """Tell for each instrument whether it plays struck or plucked chords.

    Chords that the notes call struck, or that the network has `heard` so, are struck unless they
    hold on. If one instrument is `surely` struck and none plays chords, it is the last.
    """
    instruments = np.arange(notes.n_instruments)
    chords = plays_chords(notes)
    if not chords.any():
        return surely & (instruments == instruments[-1])
    dies = _sustain(spectrum, notes, sums, _HALL_STRETCH) < _HELD_SUSTAIN
    said = chords & dies & np.isin(instruments, notes.struck)
    if said.any():
        return said
    sustain = _sustain(spectrum, notes, sums)
    dies_most = sustain <= sustain[chords].min() + _SUSTAIN_MARGIN
    return chords & dies_most & (surely | (heard & dies))


_MIN_OVERLAP = 0.8  # of the longer note
_OWN_WEIGHT = 3  # of a note for its own instrument, over its weight for the other


def unison_shares(notes: Notes, struck: np.ndarray) -> np.ndarray:
    """Divide each note among the instruments, as (notes, instruments).

    Two held notes in unison each give the other a part of their sound. So they share it about
    evenly: only their timbres could tell them apart, and those are little to go by.
    """
    shares = _OWN_WEIGHT * np.eye(notes.n_instruments)[notes.instrument]
    held = np.flatnonzero(~struck)
    order = held[np.lexsort((notes.start[held], notes.pitch[held]))]
    for distance in range(1, notes.n_instruments):
        a, b = order[:-distance], order[distance:]
        overlap = np.minimum(notes.end[a], notes.end[b]) - notes.start[b]
        longer = np.maximum(notes.end[a] - notes.start[a], notes.end[b] - notes.start[b])
        both = (notes.pitch[a] == notes.pitch[b]) & (overlap >= _MIN_OVERLAP * longer)
        both &= notes.instrument[a] != notes.instrument[b]
        shares[a[both], notes.instrument[b[both]]] = shares[b[both], notes.instrument[a[both]]] = 1
    return shares / shares.sum(axis=1, keepdims=True)
