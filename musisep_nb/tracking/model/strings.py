"""What is typical of a struck or plucked string: its harmonics, its inharmonicity, and that it dies away."""

from typing import NamedTuple

import numpy as np

from ..._kernels.decay import die_away
from ..spectrum import Spectrum, normalised

N_HARMONICS = 40
_N_STRONG_HARMONICS = 30
_LOWEST_BODY_HZ = 90  # an instrument's body gives little below this
_MIDDLE_C_INHARMONICITY = 3e-4
_DOUBLING_KEYS = 8.5  # over so many, the inharmonicity doubles
_MIN_INHARMONICITY = 1e-4
_HALF_LIFE_FRAMES = 14  # after so many, a string has at most half its level


class Rolloff(NamedTuple):
    """How the harmonics of a plain tone fall."""

    power: float  # of their number
    hertz: float  # over which they also fall by 1/e
    floor: float  # of that second factor

    def harmonics(self, f0: np.ndarray) -> np.ndarray:
        """(tones, harmonics), with a sum of 1."""
        number = np.arange(1.0, N_HARMONICS + 1)
        frequency = f0[:, None] * number
        high = self.floor + np.exp(-frequency / self.hertz)
        low = frequency**2 / (frequency**2 + _LOWEST_BODY_HZ**2)
        return normalised(number**-self.power * high * low * (number <= _N_STRONG_HARMONICS))


DULL = Rolloff(power=1, hertz=3000, floor=0.02)
BRIGHT = Rolloff(power=0.5, hertz=9000, floor=0.3)


def typical_inharmonicity(number: np.ndarray) -> np.ndarray:
    """The b of a piano's keys, by their MIDI `number`."""
    return np.maximum(_MIDDLE_C_INHARMONICITY * 2 ** ((number - 60) / _DOUBLING_KEYS), _MIN_INHARMONICITY)


def dying(wanted: np.ndarray, may_grow: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """The levels (strings, frames) nearest to the `wanted` ones that fall, except where they `may_grow`."""
    age = np.arange(wanted.shape[1], dtype=np.float32) * np.float32(spectrum.hop_ratio)
    levels = np.empty(wanted.shape, np.float32)
    die_away(np.ascontiguousarray(wanted, np.float32), may_grow, 1 / (1 + age / _HALF_LIFE_FRAMES), levels)
    return levels
