"""An accompaniment whose notes are not known yet: keys that can only be struck and die away."""

from typing import NamedTuple

import numpy as np

from ...notes import midi_hertz, tuning
from ..spectrum import Spectrum, draw_combs, make_combs, maxima, normalised
from .nmf import Spectra
from .strings import BRIGHT, DULL, dying, typical_inharmonicity

NUMBERS = np.arange(28, 101)  # the keys, as in MIDI: 41 Hz to 2.6 kHz
_BLUR = 0.001  # a partial is wider by this part of its frequency
_TUNING_FRAMES = 400  # about so many are looked at for the pitch standard
_TUNING_HZ = 150, 2000
_PRIOR_WEIGHT = 0.5  # of a key's plain spectrum, over the key's own and the mean key's weight
_SETTLING_STEPS = 2  # for the levels, before the spectra are learned


class Keyboard(NamedTuple):
    """What is known about an accompaniment."""

    tuning: float  # semitones above equal temperament at 440 Hz
    spectra: np.ndarray  # (timbres · keys, bins), each with a sum of 1

    @property
    def hertz(self) -> np.ndarray:
        return midi_hertz(NUMBERS + self.tuning)


def tone_spectra(
    spectrum: Spectrum, f0: np.ndarray, areas: np.ndarray, *, blur: float, inharmonicity: np.ndarray | float
) -> np.ndarray:
    """The spectra of tones at the fundamentals `f0` in hertz, (tones, bins)."""
    bins = f0 / spectrum.bin_hz
    combs = make_combs(np.arange(len(bins)), bins, blur=blur * bins, inharmonicity=inharmonicity)
    return normalised(draw_combs(combs, areas, (len(bins), spectrum.n_bins)))


def find_tuning(spectrum: Spectrum) -> float:
    """The mean of the peaks' places within a semitone, taken on a circle."""
    peaks = maxima(spectrum.magnitude[:: 1 + spectrum.n_frames // _TUNING_FRAMES])
    hertz = peaks.centre * spectrum.bin_hz
    weight = peaks.height * (hertz > _TUNING_HZ[0]) * (hertz < _TUNING_HZ[1])
    return tuning(hertz, weight)


def plain_keyboard(spectrum: Spectrum, tuning: float) -> Keyboard:
    """Each key with a dull and a bright spectrum, which mix as it is struck softly or hard and dies away."""
    f0, b = midi_hertz(NUMBERS + tuning), typical_inharmonicity(NUMBERS)
    spectra = [
        tone_spectra(spectrum, f0, x.harmonics(f0), blur=_BLUR, inharmonicity=b) for x in (DULL, BRIGHT)
    ]
    return Keyboard(tuning, np.vstack(spectra))


class Keys(Spectra):
    """The keys as an `nmf.Part`. They may grow only at their `onsets`, (timbres · keys, frames).

    Their spectra are learned, and drawn towards a `prior`, if there is one.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        keyboard: Keyboard,
        onsets: np.ndarray,
        *,
        share: float,
        cost: float = 1,
        prior: Keyboard | None = None,
    ) -> None:
        super().__init__(spectrum, keyboard.spectra[:, : spectrum.n_bins], share)
        self._spectrum, self._onsets, self._cost, self._prior = spectrum, onsets, cost, prior
        self._tuning, self._steps = keyboard.tuning, 0

    @property
    def keyboard(self) -> Keyboard:
        return Keyboard(self._tuning, self.spectra)

    @property
    def _is_learning(self) -> bool:
        return self._prior is not None and self._steps >= _SETTLING_STEPS

    def read(self, frames: slice, ratio: np.ndarray) -> np.ndarray | float:
        super().read(frames, ratio)
        return self.levels[frames].T @ ratio if self._is_learning else 0.0

    def update(self, sums: np.ndarray | float) -> None:
        self.levels = dying((self.levels * self.gains / self._cost).T, self._onsets, self._spectrum).T
        if self._prior and self._is_learning:
            heard = self.spectra * sums
            total = heard.sum(axis=1, keepdims=True)
            self.spectra = normalised(heard + _PRIOR_WEIGHT * (total + total.mean()) * self._prior.spectra)
        self._steps += 1
