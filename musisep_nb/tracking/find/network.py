"""A small trained network that hears which pitches are held and which are struck, in a room too.

Its first layers look at each partial by itself. Then each pitch gathers its harmonics, and the later layers
compare the pitches with each other and over time. ``scripts/train_network.py`` writes ``network.npz``.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._kernels.convolution import convolve
from ...spectrograms import BINS_PER_OCTAVE

PATH = Path(__file__).with_suffix(".npz")
STRIDE_FRAMES, STRIDE_LOG_BINS = 2, 3  # of the network's own grid of steps and places
_LOWEST, _N_PLACES = 90, 265  # the log bins that it reads: 37 Hz to 8 kHz
PITCH_PLACES = slice(14, 214)  # the places that may be a fundamental: 49 Hz to 2.8 kHz
PITCHES = (_LOWEST + 1 + STRIDE_LOG_BINS * np.arange(_N_PLACES))[PITCH_PLACES]  # in log bins
_FAINTEST = 3e-5  # of U, in a `Mixture`, whose level is fixed
_AROUND_PLACES = 15


def planes(u: np.ndarray) -> np.ndarray:
    """What the network is shown of `u` (frames, log bins): (steps, channels, places), of size 1."""
    read = np.full((len(u) + len(u) % STRIDE_FRAMES, STRIDE_LOG_BINS * _N_PLACES), _FAINTEST, np.float32)
    inside = u[:, _LOWEST : _LOWEST + read.shape[1]]
    read[: len(u), : inside.shape[1]] += inside
    below, level, above = (np.log(read[:, k::STRIDE_LOG_BINS]) for k in range(STRIDE_LOG_BINS))
    offset = above - below  # proportional to how far the nearest peak lies above the place
    rise, glide = (np.diff(x, axis=0, prepend=x[:1]) for x in (level, offset))
    each = (
        (level - np.log(_FAINTEST)) / 2 - 1,
        (level - level.max(axis=1, keepdims=True)) / 2 + 2,
        level - uniform_filter1d(level, _AROUND_PLACES),
        np.arcsinh(8 * rise) / 2,
        np.tanh(offset),
        np.log(np.abs(glide) + 0.003) / 2 + 1,
        np.broadcast_to(np.linspace(-1.5, 1.5, _N_PLACES), level.shape),
    )
    return np.stack([x[k::STRIDE_FRAMES] for x in each for k in range(STRIDE_FRAMES)], 1, dtype=np.float32)


class Taps(NamedTuple):
    """Where a layer reads: so many steps later, and so many places higher."""

    steps: tuple[int, ...] = (0,)
    places: tuple[int, ...] = (0,)


def _in_time(reach: int) -> Taps:
    return Taps(steps=(-reach, 0, reach))


def _in_pitch(reach: int) -> Taps:
    return Taps(places=(-reach, 0, reach))


_RATIOS = np.array([1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 7, 8, 9, 10, 12])
_HARMONICS = Taps(places=tuple(np.rint(BINS_PER_OCTAVE * np.log2(_RATIOS) / STRIDE_LOG_BINS).astype(int)))
_OCTAVE = round(BINS_PER_OCTAVE / STRIDE_LOG_BINS)
_PARTIAL_LAYERS = _in_time(2), _in_time(5)
_PITCH_LAYERS = (
    (_in_time(1), _in_pitch(1), _in_time(2), _in_pitch(_OCTAVE)),
    (_in_time(4), _in_time(8), _in_pitch(5)),
    (_in_time(16), _in_time(1)),
)
REACH_STEPS = 48  # of all layers together


class Layer(Protocol):
    def __call__(
        self, name: str, x: np.ndarray, taps: Taps, n_channels: int | None = None, *, rectify: bool = True
    ) -> np.ndarray:
        """Convolve `x` (..., steps, channels, places) with the weights of that `name`.

        With `rectify`, what is negative counts as 0. Without `n_channels`, the result is added to `x`.
        """


def forward(x: np.ndarray, layer: Layer, highest: Callable) -> np.ndarray:
    """From `planes` to logits, (..., steps, held and struck, `PITCHES`). Training runs this on tensors.

    `highest` takes the maximum over the places, and keeps that axis.
    """
    x = layer("input", x, Taps((-1, 0, 1), (-1, 0, 1)), 16, rectify=False)
    for number, taps in enumerate(_PARTIAL_LAYERS):
        x = layer(f"partial{number}", x, taps)
    x = layer("partials", x, Taps(), 8)
    x = layer("harmonics", x, _HARMONICS, 32)[..., PITCH_PLACES]
    for group, layers in enumerate(_PITCH_LAYERS):
        x = x + layer(f"rivals{group}", highest(x), _in_time(2), 32, rectify=False)
        for number, taps in enumerate(layers):
            x = layer(f"pitch{group}{number}", x, taps)
    return layer("output", x, Taps(), 2)


@cache
def _weights() -> Mapping[str, np.ndarray]:
    with np.load(PATH) as stored:
        return {name: array.astype(np.float32) for name, array in stored.items()}


def _layer(
    name: str, x: np.ndarray, taps: Taps, n_channels: int | None = None, *, rectify: bool = True
) -> np.ndarray:
    return convolve(x, _weights()[name], *taps, lowest=0 if rectify else -np.inf, residual=not n_channels)


def logits(u: np.ndarray) -> np.ndarray:
    """For `u` at the default hop: (steps, held and struck, `PITCHES`)."""
    return forward(planes(u), _layer, lambda x: x.max(axis=-1, keepdims=True))
