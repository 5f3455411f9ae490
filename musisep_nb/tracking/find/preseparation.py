"""NMF pre-separation: before any melody is known, free pitches compete with the keys for each bin.

A held or swelling tone is dear for a key and cheap for a free pitch. What the pitches win is where the
melodies are sought.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._support.parallel import thread_map
from ...notes import midi_hertz
from ...spectrograms import log_bin
from ..model import nmf
from ..model.keys import Keyboard, Keys, tone_spectra
from ..model.noise import noise_bands
from ..model.strings import DULL
from ..spectrum import TINY, Spectrum, normalised
from ..timbre import Timbres, nearest_node

_MIDI_NUMBERS = np.arange(36, 96, 1 / 3)  # of the free pitches
_BLUR = 0.005  # a harmonic is wider by this part of its frequency
_LEARNED_SHARE = 0.67  # of their spectra, which comes from the melodies of the pass before
_FIRST_SHARE = 0.5  # of the spectrum, with which they start, and the keys too
_FIRST_NOISE_SHARE = 0.1
_COST = 1.44  # of a free pitch, where a key costs 1
_WEAK_COST = 0.34  # more, for one that is far from the strongest of its frame
_OUT_OF_RANGE_SURCHARGE = 0.23  # the part by which it is dearer outside the melodies' ranges
_SMOOTH_FRAMES = 7
_SMOOTH_RATE = 0.33  # in each step, their levels move so far towards their mean over those frames


class FreePitches(nmf.Spectra):
    """A tone at every pitch as an `nmf.Part`. They lean towards the melodies' `timbres`."""

    def __init__(self, spectrum: Spectrum, timbres: Timbres | None) -> None:
        f0 = midi_hertz(_MIDI_NUMBERS)
        harmonics, self._rarity = DULL.harmonics(f0), np.ones(len(f0), np.float32)
        if timbres:
            node = nearest_node(log_bin(f0))
            usual = timbres.ranges[:, node] + 1e-3
            own = normalised(timbres.roots[..., node].swapaxes(1, 2) ** 2)
            harmonics *= 1 - _LEARNED_SHARE
            harmonics[:, : own.shape[2]] += _LEARNED_SHARE * normalised(
                np.sum(usual[..., None] * own, axis=0)
            )
            self._rarity += _OUT_OF_RANGE_SURCHARGE * (1 - np.sqrt(usual.max(axis=0)))
        spectra = tone_spectra(spectrum, f0, harmonics, blur=_BLUR, inharmonicity=0.0)
        super().__init__(spectrum, spectra, _FIRST_SHARE)
        self._reach = spectrum.frames(_SMOOTH_FRAMES) | 1

    def update(self, sums: np.ndarray | float) -> None:
        self.levels *= self.gains / self._rarity
        smooth = uniform_filter1d(self.levels, self._reach, axis=0)
        self.levels += _SMOOTH_RATE * (smooth - self.levels)
        strength = smooth / (smooth.max(axis=1, keepdims=True) + TINY)
        self.levels /= _COST + _WEAK_COST * (1 - strength)
        np.maximum(self.levels, TINY, out=self.levels)


def melody_mask(
    spectrum: Spectrum, keyboard: Keyboard, onsets: np.ndarray, timbres: Timbres | None, n_steps: int
) -> np.ndarray:
    """The share of each bin that the free pitches win."""
    pitches = FreePitches(spectrum, timbres)
    keys = Keys(spectrum, keyboard, onsets, share=_FIRST_SHARE)
    noise = noise_bands(spectrum, share=_FIRST_NOISE_SHARE)
    nmf.fit(spectrum, [pitches, keys, noise], n_steps)
    mask = np.empty_like(spectrum.magnitude)

    def fill(frames: slice) -> None:
        free = pitches.draw(frames)
        mask[frames] = free / (free + keys.draw(frames) + noise.draw(frames))

    list(thread_map(fill, spectrum.blocks))
    return mask
