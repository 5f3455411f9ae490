"""Tracking's templates, and the parts that lay them on a frame.

A `frame` is one of √U correlated with one lifted peak of norm 1, with `PAD` spare values before it. A tone's
template is a sum of such peaks, so its inner product with the frame takes one look-up per harmonic.
"""

from typing import NamedTuple

import numpy as np

from . import f32, part
from .lanes import HALF, LANES, PAD, add, gaussian, ramp
from .peaks import SIGMA

N_HARMONICS = 24
N_PITCHES = 34 * LANES  # up to 5 kHz
LOWEST = 66  # 31 Hz; below it there is only rumble
FRAME_SIZE = N_PITCHES + 560 + 2 * PAD  # room for the highest harmonic of the highest pitch


class Templates(NamedTuple):
    """For each track: its spectrum, and what it costs to sound."""

    weights: np.ndarray  # (tracks, harmonics, pitches); each template has norm 1
    offsets: np.ndarray  # (harmonics,): bins above the fundamental
    prior: np.ndarray  # (tracks, pitches)


class Tracks(NamedTuple):
    """The tones of some tracks, as arrays (frames, tracks)."""

    pitch: np.ndarray  # in bins; 0 is a rest
    amplitude: np.ndarray  # the tone's norm in √U


@part
def value_at(frame: np.ndarray, position: float) -> float:
    i = int(position)
    return frame[PAD + i] + (position - f32(i)) * (frame[PAD + i + 1] - frame[PAD + i])


@part
def clear(frame: np.ndarray) -> None:
    for i in range(len(frame)):
        frame[i] = 0


@part
def fill(frame: np.ndarray, row: np.ndarray) -> None:
    """Put a `row` of the whitened log-spectrogram into the padded `frame`."""
    clear(frame)
    for i in range(len(row)):
        frame[PAD + i] = row[i]


@part
def clip(frame: np.ndarray) -> None:
    for i in range(len(frame)):
        frame[i] = max(frame[i], f32(0))


@part
def add_tone(frame: np.ndarray, templates: Templates, track: int, pitch: float, amplitude: float) -> None:
    """The correlation of two lifted peaks is a Gaussian 2σ₀ wide."""
    i = int(pitch)
    for h in range(N_HARMONICS):
        position = pitch + templates.offsets[h]
        start = int(position) - HALF + 1
        peak = gaussian((ramp() + (f32(start) - position)) * f32(0.5 / SIGMA))
        add(frame, PAD + start, peak * (amplitude * templates.weights[track, h, i]))


@part
def inner(frame: np.ndarray, templates: Templates, track: int, pitch: float) -> float:
    i, product = int(pitch), f32(0)
    for h in range(N_HARMONICS):
        position = pitch + templates.offsets[h]
        product += templates.weights[track, h, i] * value_at(frame, position)
    return product
