"""Pitch salience: a small trained network hears which pitches are held, and which are struck.

Its first layers look at each partial by itself. Then each pitch gathers its harmonics, and the
later layers compare the pitches with each other and over time. It has a coarser grid than the
spectrogram: *steps* of two frames, and *places* of three log bins.
``scripts/training/train_network.py`` writes its weights, ``network.npz``.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d
from scipy.special import expit

from ..._support.parallel import blocks, thread_map
from ...spectrograms import BINS_PER_OCTAVE
from .._kernels.convolution import convolve
from .._kernels.templates import N_PITCHES, Tracks
from .._spectrum import TINY, Spectrum
from .whitening import log_spectrogram

PATH = Path(__file__).with_name("network.npz")
STEP_FRAMES = 2
PLACE_LOG_BINS = 3
_LOWEST_LOG_BIN = 90  # that the network reads: 37 Hz
_N_PLACES = 265  # up to 8 kHz
_PITCH_PLACES = slice(14, 214)  # those that may be a fundamental: 49 Hz to 2.8 kHz
PITCHES = (_LOWEST_LOG_BIN + 1 + PLACE_LOG_BINS * np.arange(_N_PLACES))[_PITCH_PLACES]  # log bins
_FAINTEST = 3e-5  # of U, in a `Mixture`, whose level is fixed
_AROUND_PLACES = 15  # with whose mean level a place is compared


def planes(u: np.ndarray) -> np.ndarray:
    """Turn `u` (frames, log bins) into the network's input, (steps, channels, places).

    Each frame of a step gives seven channels, which are scaled to a size of about 1.
    """
    shape = len(u) + len(u) % STEP_FRAMES, PLACE_LOG_BINS * _N_PLACES
    read = np.full(shape, _FAINTEST, np.float32)
    inside = u[:, _LOWEST_LOG_BIN : _LOWEST_LOG_BIN + shape[1]]
    read[: len(u), : inside.shape[1]] += inside
    below, level, above = (np.log(read[:, k::PLACE_LOG_BINS]) for k in range(PLACE_LOG_BINS))
    offset = above - below  # proportional to how far the nearest peak lies above the place
    rise, glide = (np.diff(x, axis=0, prepend=x[:1]) for x in (level, offset))
    features = (
        (level - np.log(_FAINTEST)) / 2 - 1,
        (level - level.max(axis=1, keepdims=True)) / 2 + 2,
        level - uniform_filter1d(level, _AROUND_PLACES),
        np.arcsinh(8 * rise) / 2,
        np.tanh(offset),
        np.log(np.abs(glide) + 0.003) / 2 + 1,
        np.broadcast_to(np.linspace(-1.5, 1.5, _N_PLACES), level.shape),
    )
    channels = [x[k::STEP_FRAMES] for x in features for k in range(STEP_FRAMES)]
    return np.stack(channels, axis=1, dtype=np.float32)


class Taps(NamedTuple):
    """Where a layer reads: so many steps later, and so many places higher."""

    steps: tuple[int, ...] = (0,)
    places: tuple[int, ...] = (0,)


def _in_time(reach: int) -> Taps:
    """Read the present step, and those at a `reach` before and after it."""
    return Taps(steps=(-reach, 0, reach))


def _in_pitch(reach: int) -> Taps:
    """Read the own place, and those at a `reach` below and above it."""
    return Taps(places=(-reach, 0, reach))


_RATIOS = np.array([1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 7, 8, 9, 10, 12])
_OCTAVE_PLACES = BINS_PER_OCTAVE / PLACE_LOG_BINS
_HARMONICS = Taps(places=tuple(np.rint(_OCTAVE_PLACES * np.log2(_RATIOS)).astype(int)))
_PITCH_LAYERS = (  # in groups, each of which first looks at its step's strongest pitch
    (_in_time(1), _in_pitch(1), _in_time(2), _in_pitch(round(_OCTAVE_PLACES))),
    (_in_time(4), _in_time(8), _in_pitch(5)),
    (_in_time(16), _in_time(1)),
)
_REACH_STEPS = 48  # of all layers together


def forward(x: np.ndarray, layer: Callable[..., np.ndarray], highest: Callable) -> np.ndarray:
    """Run the network on `planes`, and return logits (..., steps, held and struck, `PITCHES`).

    Training runs this on tensors, with its own two operations: a `layer` that is called like
    `_layer`, and `highest`, which takes the maximum over the places and keeps that axis.
    """
    x = layer("input", x, Taps((-1, 0, 1), (-1, 0, 1)), 16, rectify=False)
    x = layer("partial0", x, _in_time(2))
    x = layer("partial1", x, _in_time(5))
    x = layer("partials", x, Taps(), 8)
    x = layer("harmonics", x, _HARMONICS, 32)[..., _PITCH_PLACES]
    for group, layers in enumerate(_PITCH_LAYERS):
        x = x + layer(f"rivals{group}", highest(x), _in_time(2), 32, rectify=False)
        for number, taps in enumerate(layers):
            x = layer(f"pitch{group}{number}", x, taps)
    return layer("output", x, Taps(), 2)


@cache
def _weights() -> Mapping[str, np.ndarray]:
    """Load the weights of each layer."""
    with np.load(PATH) as stored:
        return {name: array.astype(np.float32) for name, array in stored.items()}


def _layer(
    name: str, x: np.ndarray, taps: Taps, n_channels: int | None = None, *, rectify: bool = True
) -> np.ndarray:
    """Convolve `x` (steps, channels, places) with the weights of that `name`.

    With `rectify`, negative inputs count as 0. Without `n_channels`, the result is added to `x`.
    """
    return convolve(x, _weights()[name], *taps, rectify=rectify, residual=not n_channels)


_PEAK_PLACES = 5  # a peak is the most salient of so many
_PLACE = np.abs(np.arange(N_PITCHES)[:, None] + 0.5 - PITCHES).argmin(axis=1)  # of each log bin
_IS_HEARD = np.abs(np.arange(N_PITCHES) - PITCHES[_PLACE]) < PLACE_LOG_BINS
_STRUCK_DISCOUNT = 1.5  # logits by which a struck pitch counts less in a melody: it may only ring


class Trust(NamedTuple):
    """How far the tracks believe the network."""

    weight: float  # the share of its frame that a tone costs for each logit below `neutral`
    neutral: float
    most_below: float  # logits beyond these two limits change nothing
    most_above: float
    unheard: float  # the logit of a pitch that the network does not cover


@dataclass(frozen=True, eq=False)
class Salience:
    """How likely a note is at each of the network's `PITCHES`."""

    logits: np.ndarray  # (steps, places)
    step: np.ndarray  # of each frame
    weight: np.ndarray  # of each step: 1, or less where it is soft

    def less(self, logits: np.ndarray) -> "Salience":
        """Make the pitches less likely by so many `logits`, (steps, places)."""
        return replace(self, logits=self.logits - logits)

    def or_struck(self, struck: "Salience", discount: float = _STRUCK_DISCOUNT) -> "Salience":
        """Take each pitch as held or, at a `discount` in logits, as `struck`."""
        return replace(self, logits=np.maximum(self.logits, struck.logits - discount))

    def at(self, frame: np.ndarray, pitch: np.ndarray, unheard: float = 0) -> np.ndarray:
        """Look up the highest logit around each `pitch`, in log bins; `unheard` out of range."""
        pitch = np.minimum(pitch.astype(int), N_PITCHES - 1)
        near = np.clip(_PLACE[pitch][..., None] + [-1, 0, 1], 0, len(PITCHES) - 1)
        logits = self.logits[self.step[frame][..., None], near].max(axis=-1)
        return np.where(_IS_HEARD[pitch], logits, unheard)

    def surprises(self, frames: slice, trust: Trust) -> np.ndarray:
        """Compute what a tone costs at each log bin of some `frames`. A salient one gains."""
        logits = maximum_filter1d(self.logits[self.step[frames]], 3).take(_PLACE, axis=1)
        logits[:, ~_IS_HEARD] = trust.unheard
        below = np.clip(trust.neutral - logits, -trust.most_above, trust.most_below)
        return np.float32(trust.weight) * below

    def is_peak(self) -> np.ndarray:
        """Tell which pitches are more salient than their neighbours, as (steps, places)."""
        return self.logits == maximum_filter1d(self.logits, _PEAK_PLACES)

    def peaks(self, n: int) -> Tracks:
        """Find the `n` likeliest pitches of each step, with their probabilities as amplitudes."""
        likely = np.where(self.is_peak(), expit(self.logits), 0)
        best = np.argsort(-likely, axis=1, kind="stable")[:, :n]
        return Tracks(PITCHES[best].astype(np.float32), np.take_along_axis(likely, best, axis=1))

    def presence(self, n: int) -> np.ndarray:
        """Measure how surely a first, a second, ..., an `n`th pitch sounds at a time, from 0 to 1.

        That is the mean square of the probability of each step's likeliest pitch, and so on.
        """
        return np.average(self.peaks(n).amplitude ** 2, axis=0, weights=self.weight)


_NOISE_SMOOTH_FRAMES = 6  # so that the troughs of a tremolo do not count as soft
_MAX_NOISE_ENERGY = 0.05  # of the typical energy
_MAX_NOISE_LOGIT = -1


class Hearing(NamedTuple):
    """A spectrum, its log-spectrogram, and the pitches that are held and struck in it."""

    spectrum: Spectrum
    u: np.ndarray  # (frames, log bins)
    held: Salience
    struck: Salience

    def is_noise(self) -> np.ndarray:
        """Tell which frames are soft, and have no pitch that is likely."""
        energy = np.einsum("tb,tb->t", self.u, self.u, dtype=float)
        energy = gaussian_filter1d(energy, _NOISE_SMOOTH_FRAMES / self.spectrum.hop_ratio)
        is_soft = energy < _MAX_NOISE_ENERGY * np.average(energy, weights=energy)
        likeliest = self.held.or_struck(self.struck, discount=0).logits.max(axis=1)
        return is_soft & (likeliest[self.held.step] < _MAX_NOISE_LOGIT)


_BLOCK_STEPS = 512  # about so many are run at a time


def listen(spectrum: Spectrum) -> Hearing:
    """Run the network, and map its steps to the spectrum's frames, whatever their hop."""
    u = log_spectrogram(spectrum)
    default_frames = np.arange(0, len(u) - 0.5, 1 / spectrum.hop_ratio).astype(int)
    level = spectrum.magnitude.sum(axis=1)[default_frames[::STEP_FRAMES]].astype(float)
    n_steps = len(level)

    def logits(steps: slice) -> np.ndarray:
        first = max(steps.start - _REACH_STEPS, 0)
        frames = default_frames[STEP_FRAMES * first : STEP_FRAMES * (steps.stop + _REACH_STEPS)]
        found = forward(planes(u[frames]), _layer, lambda x: x.max(axis=-1, keepdims=True))
        return found[steps.start - first : steps.stop - first]

    n_blocks = max(round(n_steps / _BLOCK_STEPS), 1)
    both = np.vstack(list(thread_map(logits, blocks(n_steps, math.ceil(n_steps / n_blocks)))))
    step = np.minimum(np.arange(len(u)) * spectrum.hop_ratio // STEP_FRAMES, n_steps - 1)
    weight = np.minimum(level / np.average(level, weights=level), 1) + TINY
    held, struck = (Salience(both[:, k], step.astype(int), weight) for k in range(2))
    return Hearing(spectrum, u, held, struck)
