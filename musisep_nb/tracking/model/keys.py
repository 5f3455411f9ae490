"""The keys of an accompaniment: their tuning, and their spectra as a dictionary holds them."""

import numpy as np

from ...notes import midi_hertz, tuning
from ..spectrum import Spectrum, draw_combs, make_combs, maxima, normalised
from .strings import BRIGHT, DULL, typical_inharmonicity

NUMBERS = np.arange(28, 101)  # the keys, as in MIDI: 41 Hz to 2.6 kHz
_BLUR = 0.001  # a partial is wider by this part of its frequency
_TUNING_FRAMES = 400  # about so many are looked at for the pitch standard
_TUNING_HZ = 150, 2000


def find_tuning(spectrum: Spectrum) -> float:
    """The mean of the peaks' places within a semitone, taken on a circle."""
    peaks = maxima(spectrum.magnitude[:: 1 + spectrum.n_frames // _TUNING_FRAMES])
    hertz = peaks.centre * spectrum.bin_hz
    weight = peaks.height * (hertz > _TUNING_HZ[0]) * (hertz < _TUNING_HZ[1])
    return tuning(hertz, weight)


def key_spectra(spectrum: Spectrum, tuning: float) -> np.ndarray:
    """Each key with a dull and a bright spectrum, (those, keys, bins)."""
    f0, b = midi_hertz(NUMBERS + tuning), typical_inharmonicity(NUMBERS)
    bins = f0 / spectrum.bin_hz
    combs = make_combs(np.arange(len(bins)), bins, blur=_BLUR * bins, inharmonicity=b)
    drawn = [draw_combs(combs, one.harmonics(f0), (len(bins), spectrum.n_bins)) for one in (DULL, BRIGHT)]
    return normalised(np.array(drawn))
