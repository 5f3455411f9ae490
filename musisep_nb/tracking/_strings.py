"""What is typical of struck or plucked strings: their keys, tuning, harmonics and inharmonicity."""

import numpy as np

from ..dictionary import KEYS_BIN_HZ
from ._spectrum import draw_combs, make_combs, normalised
from .notes import midi_hertz

KEYS = np.arange(28, 101)  # as MIDI numbers: 41 Hz to 2.6 kHz
N_PARTIALS = 40  # of a note in the model of the spectrum
_N_STRONG_PARTIALS = 30  # of a string, before anything is learned
_LOWEST_BODY_HZ = 90  # an instrument's body gives little below this
# Partials fall with a power of their number, and by 1/e over so many hertz down to a floor:
_DULL = {"power": 1, "hertz": 3000, "floor": 0.02}
_BRIGHT = {"power": 0.5, "hertz": 9000, "floor": 0.3}


def typical_partials(f0: np.ndarray) -> np.ndarray:
    """Make up a dull and a bright string for each `f0` in hertz, as (2, strings, partials)."""
    number = np.arange(1.0, N_PARTIALS + 1)
    frequency = f0[:, None] * number
    body = frequency**2 / (frequency**2 + _LOWEST_BODY_HZ**2)
    body[:, _N_STRONG_PARTIALS:] = 0

    def partials(power: float, hertz: float, floor: float) -> np.ndarray:
        return normalised(number**-power * (floor + np.exp(-frequency / hertz)) * body)

    return np.array([partials(**_DULL), partials(**_BRIGHT)])


_MIDDLE_C_INHARMONICITY = 3e-4
_DOUBLING_KEYS = 8.5  # over so many, the inharmonicity doubles
_MIN_INHARMONICITY = 1e-4


def typical_inharmonicity(number: np.ndarray) -> np.ndarray:
    """Estimate the inharmonicity b of a piano's keys from their MIDI `number`."""
    rising = _MIDDLE_C_INHARMONICITY * 2 ** ((number - 60) / _DOUBLING_KEYS)
    return np.maximum(rising, _MIN_INHARMONICITY)


STRUCK_BLUR = 0.001  # a partial is wider by this part of its frequency


def key_spectra(tuning: float, n_bins: int) -> np.ndarray:
    """Draw a dull and a bright spectrum of each key for a dictionary, as (2, keys, bins)."""
    f0 = midi_hertz(KEYS + tuning)
    combs = make_combs(
        np.arange(len(KEYS)),
        f0 / KEYS_BIN_HZ,
        blur=STRUCK_BLUR * f0 / KEYS_BIN_HZ,
        inharmonicity=typical_inharmonicity(KEYS),
    )
    drawn = [draw_combs(combs, areas, (len(KEYS), n_bins)) for areas in typical_partials(f0)]
    return normalised(np.array(drawn))
