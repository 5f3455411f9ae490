"""What a recording and a score are compared by.

The *levels*, (frames, semitones), say how much stands out of the spectrum at each semitone. A
recording's come from `listen`, and a score's from `expected`. `shapes` and `rises` make either
ready for correlating.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import soxr
from scipy.ndimage import convolve1d, gaussian_filter1d, maximum_filter1d, uniform_filter1d

from ..._support.parallel import blocks
from .._spectrum import find_tuning, hann_stft
from ..notes import Notes, midi_hertz, midi_number

# Takes a first sample and the one after the last, and gives (samples,) or (samples, channels).
Reader = Callable[[int, int], np.ndarray]

_SR = 8000
_WINDOW = 1024
_HOP = 160
_BIN_HZ = _SR / _WINDOW
PERIOD = _HOP / _SR  # seconds between frames
SEMITONES = np.arange(30, 107)  # as MIDI numbers: 46 Hz to 3.7 kHz
_TINY = np.float32(1e-12)


def _spectra(read: Reader, n_samples: int, sr: int, frames: slice) -> np.ndarray:
    """Compute the magnitude spectra of some `frames` of a recording."""
    first = frames.start * _HOP - _WINDOW // 2
    stop = (frames.stop - 1) * _HOP + _WINDOW // 2
    second = max(first // _SR, 0)  # a whole second begins on a sample at both rates
    y = read(second * sr, min((stop // _SR + 1) * sr, n_samples))
    power = np.zeros((frames.stop - frames.start, _WINDOW // 2 + 1), np.float32)
    for channel in y.reshape(len(y), -1).T:  # added in power, or a player in antiphase would cancel
        x = soxr.resample(channel - np.float32(channel.mean(dtype=float)), sr, _SR, quality="MQ")
        x = np.pad(x, _WINDOW)[first - second * _SR + _WINDOW :][: stop - first]
        # A periodic window that is one sample shorter is the symmetric one.
        power += np.abs(hann_stft(x, _WINDOW - 1, _HOP, _WINDOW)) ** 2
    return np.sqrt(power) + _TINY


_BACKGROUND_BINS = 25  # over which the spectrum is averaged, to see what stands out


def _levels(magnitudes: np.ndarray, detuning: float) -> np.ndarray:
    """Gather the roots of spectral peaks by semitones, which lie `detuning` above the usual."""
    roots = np.sqrt(magnitudes)
    peaks = np.maximum(roots - uniform_filter1d(roots, _BACKGROUND_BINS), 0)
    # Each semitone takes a triangle that reaches a semitone or a bin, whichever is more.
    hertz = np.maximum(np.arange(peaks.shape[1]) * _BIN_HZ, 1)[:, None]
    in_semitones = np.abs(midi_number(hertz) - detuning - SEMITONES)
    in_bins = np.abs(hertz - midi_hertz(SEMITONES + detuning)) / _BIN_HZ
    return peaks @ np.maximum(1 - np.minimum(in_semitones, in_bins), 0).astype(np.float32)


_BLOCK_FRAMES = 1000  # are read at a time
_TUNING_BLOCKS = 12  # at most so many are looked at for the tuning


def listen(read: Reader, n_samples: int, sr: int) -> tuple[np.ndarray, float]:
    """Compute a recording's levels, and by how many semitones it is tuned above 440 Hz.

    It is read block by block, so that only the levels are held: 55 MB for an hour.
    """
    every = blocks(int(n_samples / sr / PERIOD) + 1, _BLOCK_FRAMES)
    sampled = every[:: int(np.ceil(len(every) / _TUNING_BLOCKS))]
    kept = {frames.start: _spectra(read, n_samples, sr, frames) for frames in sampled}
    detuning = find_tuning(np.vstack(list(kept.values())), _BIN_HZ)
    spectra = (
        kept.pop(frames.start) if frames.start in kept else _spectra(read, n_samples, sr, frames)
        for frames in every
    )
    return np.vstack([_levels(magnitudes, detuning) for magnitudes in spectra]), detuning


def _unit(rows: np.ndarray, floor: float) -> np.ndarray:
    """Scale `rows` to the length 1. Those that are shorter than the `floor` stay in proportion."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.maximum(lengths, np.float32(floor) + _TINY)


_N_HARMONICS = 12
_ROLLOFF = 1.3  # the power of their number by which harmonics fall
_FULL_HZ = 150  # a harmonic below this is weak
_PEAK_BINS = 0.85  # the deviation of the Gaussian that is nearly a Hann window's peak


@cache
def templates() -> np.ndarray:
    """Compute the levels of a plain tone at each MIDI number, (128, semitones), of length 1."""
    number = np.arange(1, _N_HARMONICS + 1)
    hertz = midi_hertz(np.arange(128))[:, None] * number
    heights = number**-_ROLLOFF * hertz**2 / (hertz**2 + _FULL_HZ**2)
    away = np.abs(np.arange(_WINDOW // 2 + 1) - hertz[..., None] / _BIN_HZ).clip(max=8)
    magnitudes = np.einsum("nh,nhb->nb", heights, np.exp(-((away / _PEAK_BINS) ** 2) / 2))
    return _unit(_levels(magnitudes.astype(np.float32), 0), 1e-3)


def piano_roll(start: np.ndarray, end: np.ndarray, pitch: np.ndarray, n_frames: int) -> np.ndarray:
    """Sum how much of each frame some notes fill, (frames, 128). Their times are in frames."""
    changes = np.zeros((n_frames + 2, 128), np.float32)
    for times, sign in (start, 1), (end, -1):
        frame, late = np.divmod(np.clip(times, 0, n_frames), 1)
        np.add.at(changes, (frame.astype(int), np.clip(pitch, 0, 127)), sign * (1 - late))
        np.add.at(changes, (frame.astype(int) + 1, np.clip(pitch, 0, 127)), sign * late)
    roll = np.cumsum(changes[:n_frames], axis=0)
    return np.where(roll > 1e-3, roll, np.float32(0))


def expected(notes: Notes, origin: float, period: float, n_frames: int) -> np.ndarray:
    """Predict the levels of `notes`, in frames of `period` seconds from the time `origin` on."""
    roll = piano_roll(
        (notes.start - origin) / period, (notes.end - origin) / period, notes.pitch, n_frames
    )
    return np.minimum(roll, np.sqrt(roll)) @ templates()  # a unison is less than twice as strong


def pooled(levels: np.ndarray, size: int) -> np.ndarray:
    """Sum the `levels` of each `size` frames in a row."""
    return np.add.reduceat(levels, np.arange(0, len(levels), size))


def during(rows: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Average the `rows` over each of some stretches, whose times are in frames."""
    first = np.minimum(np.rint(start).astype(int), len(rows) - 1)
    stop = np.clip(np.rint(end).astype(int), first + 1, len(rows))
    return np.array([rows[a:b].mean(axis=0) for a, b in zip(first, stop, strict=True)])


_ECHO_SHARE = 0.7  # of the recent levels, which is taken to be their echo
_ECHO_FRAMES = 10  # over which those are averaged
_ECHO_DELAY_FRAMES = 5  # by which that lies back
_DRY_SHARE = 0.1  # of a level, which is always kept


def dried(levels: np.ndarray) -> np.ndarray:
    """Turn down what has sounded for a while. In a hall, the last chord would hide the new one."""
    weights = np.exp(-np.arange(4 * _ECHO_FRAMES) / _ECHO_FRAMES)
    weights = np.pad(weights / weights.sum(), (len(weights) + 2 * _ECHO_DELAY_FRAMES - 1, 0))
    echo = convolve1d(levels, _ECHO_SHARE * weights, axis=0, mode="constant")
    return np.maximum(levels - echo, _DRY_SHARE * levels)


_CONTRAST_SEMITONES = 4  # the deviation of the neighbourhood that a semitone is compared with
_QUIET = 0.05  # of the levels of loud frames, which is 52 dB below them


def shapes(levels: np.ndarray) -> np.ndarray:
    """Make rows whose products are correlations: about 0 for unrelated chords, and for silence."""
    contrast = levels - gaussian_filter1d(levels, _CONTRAST_SEMITONES)
    length = np.linalg.norm(contrast, axis=1)
    return _unit(contrast, _QUIET * np.average(length, weights=length + _TINY))


_RISE_FRAMES = 2  # before and after a frame
_RISE_SMOOTH_FRAMES = 1.5
_RISE_AROUND_FRAMES = 75  # a rise is measured against the highest within so many
_MIN_RISE = 0.15  # and against this share of the levels


def rises(levels: np.ndarray) -> np.ndarray:
    """Keep what is new in each frame. The strongest rise of a passage gets the length 1."""
    padded = np.pad(levels, [(_RISE_FRAMES, _RISE_FRAMES), (0, 0)], mode="edge")
    rise = np.maximum(padded[2 * _RISE_FRAMES :] - padded[: -2 * _RISE_FRAMES], 0)
    rise = gaussian_filter1d(rise, _RISE_SMOOTH_FRAMES, axis=0)
    size = np.maximum(np.linalg.norm(rise, axis=1), _MIN_RISE * np.linalg.norm(levels, axis=1))
    return rise / (maximum_filter1d(size, _RISE_AROUND_FRAMES) + _TINY)[:, None]
