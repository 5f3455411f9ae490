"""The tones of chords: the keys at which the network hears something."""

import numpy as np
from scipy.ndimage import label
from scipy.special import expit

from ...notes import RMS_PER_HEIGHT, midi_hertz
from ...notes.cutting import Heard
from ...spectrograms import log_bin
from ..model.keys import NUMBERS
from ..spectrum import Spectrum
from . import network
from .salience import Salience

_MIN_PEAK_PROBABILITY = 0.35  # of a note
_MIN_PROBABILITY = 0.1  # for as long as which it lasts
_POWER_SHARES = np.array([1, 0.5, 0.25], np.float32)  # of a key's first harmonics, which are taken as its own
_MAX_CHORD_KEYS = 12


def _is_note(likely: np.ndarray) -> np.ndarray:
    """Which frames of each key lie in a run that is likely enough somewhere."""
    runs, _ = label(likely > _MIN_PROBABILITY, structure=[[0, 1, 0]] * 3)
    return np.isin(runs, runs[likely > _MIN_PEAK_PROBABILITY])


def heard_keys(spectrum: Spectrum, salience: Salience, tuning: float, n_instruments: int) -> Heard:
    """The loudest of each frame, for the last of the instruments."""
    hertz = midi_hertz(NUMBERS + tuning)
    above = np.clip(np.searchsorted(network.PITCHES, log_bin(hertz)), 1, len(network.PITCHES) - 1)
    likely = expit(np.maximum(salience.logits[:, above - 1], salience.logits[:, above]))[salience.step]
    likely *= _is_note(likely) & (log_bin(hertz) > network.PITCHES[0] - network.STRIDE_LOG_BINS)
    harmonics = hertz[:, None] * np.arange(1, len(_POWER_SHARES) + 1)
    bins = np.minimum(np.rint(harmonics / spectrum.bin_hz).astype(int), spectrum.n_bins - 1)
    rms = likely * RMS_PER_HEIGHT * np.sqrt(spectrum.magnitude[:, bins] ** 2 @ _POWER_SHARES)
    loudest = np.argsort(-rms, axis=1, kind="stable")[:, :_MAX_CHORD_KEYS]
    probabilities = np.broadcast_to(np.eye(n_instruments)[-1], (*loudest.shape, n_instruments))
    return Heard(hertz[loudest], np.take_along_axis(rms, loudest, axis=1), probabilities, spectrum.period)
