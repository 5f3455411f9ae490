"""Pitch salience: what the `network` hears in a recording, and what the tracks may therefore expect."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from ..._kernels.templates import N_PITCHES, Tracks
from ..._support.parallel import blocks, thread_map
from ..spectrum import TINY, Spectrum
from . import network

_BLOCK_STEPS = 512
_PEAK_PLACES = 5  # a pitch is the most salient of so many
_PLACE = np.abs(np.arange(N_PITCHES)[:, None] + 0.5 - network.PITCHES).argmin(axis=1)  # of each log bin
_IS_HEARD = np.abs(np.arange(N_PITCHES) - network.PITCHES[_PLACE]) < network.STRIDE_LOG_BINS


@dataclass(frozen=True, eq=False)
class Salience:
    """`logits` on the network's grid, (steps, places). Each frame has a `step`, and each step a `weight`."""

    logits: np.ndarray
    step: np.ndarray
    weight: np.ndarray

    def at(self, frame: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        """The logits at some pitches in log bins. They are NaN outside the network's range."""
        pitch = np.minimum(pitch.astype(int), N_PITCHES - 1)
        near = np.clip(_PLACE[pitch][..., None] + [-1, 0, 1], 0, len(network.PITCHES) - 1)
        return np.where(_IS_HEARD[pitch], self.logits[self.step[frame][..., None], near].max(axis=-1), np.nan)

    def rows(self, frames: slice) -> np.ndarray:
        """The same for all pitches of some frames."""
        rows = maximum_filter1d(self.logits[self.step[frames]], 3).take(_PLACE, axis=1)
        rows[:, ~_IS_HEARD] = np.nan
        return rows

    def _peaks(self, n: int) -> Tracks:
        peaks = expit(self.logits) * (self.logits == maximum_filter1d(self.logits, _PEAK_PLACES))
        best = np.argsort(-peaks, axis=1, kind="stable")[:, :n]
        return Tracks(network.PITCHES[best].astype(np.float32), np.take_along_axis(peaks, best, axis=1))

    def peaks(self, n: int) -> Tracks:
        """The `n` likeliest pitches of each frame, with their probabilities for amplitudes."""
        return Tracks(*(array[self.step] for array in self._peaks(n)))

    def presence(self, n: int) -> np.ndarray:
        """The mean square of the probability of each step's likeliest pitch, of its second, and so on."""
        return np.average(self._peaks(n).amplitude ** 2, axis=0, weights=self.weight)


@dataclass(frozen=True, eq=False)
class Hearing:
    """The log-spectrogram `u` of a `spectrum`, and the pitches that are `held` and `struck` in it."""

    spectrum: Spectrum
    u: np.ndarray
    held: Salience
    struck: Salience


def listen(spectrum: Spectrum, u: np.ndarray) -> Hearing:
    """At any hop."""
    nearest = np.arange(0, len(u) - 0.5, 1 / spectrum.hop_ratio).astype(int)  # the frames at the default hop
    loud = spectrum.magnitude.sum(axis=1)[nearest[:: network.STRIDE_FRAMES]].astype(float)

    def some(steps: slice) -> np.ndarray:
        first, last = max(steps.start - network.REACH_STEPS, 0), steps.stop + network.REACH_STEPS
        logits = network.logits(u[nearest[network.STRIDE_FRAMES * first : network.STRIDE_FRAMES * last]])
        return logits[steps.start - first : steps.stop - first]

    size = -(-len(loud) // max(round(len(loud) / _BLOCK_STEPS), 1))
    held, struck = np.moveaxis(np.vstack(list(thread_map(some, blocks(len(loud), size)))), 1, 0)
    step = np.minimum(np.arange(len(u)) * spectrum.hop_ratio // network.STRIDE_FRAMES, len(loud) - 1)
    shared = step.astype(int), np.minimum(loud / np.average(loud, weights=loud), 1) + TINY
    return Hearing(spectrum, u, Salience(held, *shared), Salience(struck, *shared))


class Trust(NamedTuple):
    """A tone costs `weight` shares of its frame for each logit that its salience lies below `neutral`."""

    weight: float
    neutral: float
    most_below: float
    most_above: float
    unheard: float  # the logit of a pitch that the network does not cover


class Expectation(NamedTuple):
    salience: Salience
    trust: Trust

    def surprises(self, frames: slice) -> np.ndarray:
        """What a tone costs, (frames, pitches)."""
        trust = self.trust
        below = trust.neutral - np.nan_to_num(self.salience.rows(frames), nan=trust.unheard)
        return np.float32(trust.weight) * np.clip(below, -trust.most_above, trust.most_below)
