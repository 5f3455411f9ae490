"""The sieve: before any melody is known, all pitches compete with the keys for each bin.

A held or swelling tone is dear for a key and cheap for a free pitch. What the pitches win is where the
melodies are sought.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._support.parallel import thread_map
from ..spectrograms import log_bin
from . import mixing
from .keys import Keys, combs_of, midi_hertz, plain_harmonics
from .mixing import Spectra, normalised
from .spectrum import TINY, Spectrum
from .tuning import CHORDS, SIEVE
from .voices import NODES, Voices


class Pitches(Spectra):
    """A tone at every pitch as a `mixing.Part`. They lean towards the timbres and ranges of the `voices`."""

    def __init__(self, spectrum: Spectrum, voices: Voices | None) -> None:
        hertz = midi_hertz(np.arange(*SIEVE.numbers, SIEVE.step))
        harmonics, self._rarity = plain_harmonics(hertz, SIEVE.timbre), np.ones(len(hertz), np.float32)
        if voices:
            node = np.rint(log_bin(hertz) / NODES[1]).astype(int)
            usual, own = (
                voices.ranges[:, node] + 1e-3,
                normalised(voices.roots[..., node].swapaxes(1, 2) ** 2),
            )
            harmonics *= 1 - SIEVE.learned
            harmonics[:, : own.shape[2]] += SIEVE.learned * normalised(np.sum(usual[..., None] * own, axis=0))
            self._rarity += SIEVE.unusual * (1 - np.sqrt(usual.max(axis=0)))
        super().__init__(spectrum, combs_of(spectrum, hertz, 0.0, harmonics, SIEVE.blur), SIEVE.first)
        self._reach = spectrum.frames(SIEVE.steady_frames) | 1

    def update(self, sums: np.ndarray | float) -> None:
        self.levels *= self.gains / self._rarity
        steady = uniform_filter1d(self.levels, self._reach, axis=0)
        self.levels += SIEVE.steady * (steady - self.levels)
        rank = steady / (steady.max(axis=1, keepdims=True) + TINY)
        self.levels /= SIEVE.cost + SIEVE.few * (1 - rank)
        np.maximum(self.levels, TINY, out=self.levels)


def sift(spectrum: Spectrum, keys: Keys, voices: Voices | None, n_steps: int) -> np.ndarray:
    """The share of each bin that the free pitches win from the `keys`."""
    pitches, noise = Pitches(spectrum, voices), mixing.bands(spectrum, CHORDS.bands, SIEVE.first_noise)
    mixing.fit(spectrum, [pitches, keys, noise], n_steps)
    share = np.empty_like(spectrum.magnitude)

    def fill(frames: slice) -> None:
        free = pitches.draw(frames)
        share[frames] = free / (free + keys.draw(frames) + noise.draw(frames))

    list(thread_map(fill, spectrum.blocks))
    return share
