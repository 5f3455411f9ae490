"""Timbres and a keyboard, to and from a `Dictionary`."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import map_coordinates

from .._kernels.templates import N_HARMONICS
from ..dictionary import KEYS_BIN_HZ, Dictionary
from ..notes import midi_number
from ..spectrograms import hertz
from .model.keys import NUMBERS, Keyboard, find_tuning
from .model.strings import typical_inharmonicity
from .spectrum import Spectrum, normalised
from .timbre import NODES, Timbres, resampled

_MIN_RETUNING_SEMITONES = 0.2  # between a dictionary and a recording, before its keys are tuned again


def _stretched(spectra: np.ndarray, step: float, n_bins: int) -> np.ndarray:
    """The rows, read at every `step`-th bin."""
    places = [np.arange(n_bins) * step]
    return normalised(np.array([map_coordinates(np.sqrt(row), places) ** 2 for row in spectra]))


def to_dictionary(timbres: Timbres, keyboard: Keyboard | None, spectrum: Spectrum) -> Dictionary:
    """A `keyboard` is that of the last of the `timbres`."""
    by_pitch = timbres.roots.swapaxes(0, 1) ** 2 + 1e-30
    by_pitch /= by_pitch.max(axis=0)
    harmonics = (by_pitch * (timbres.ranges + 1e-30)).sum(axis=2)
    b = np.zeros_like(timbres.ranges)
    if keyboard:
        b[-1] = typical_inharmonicity(np.clip(midi_number(hertz(NODES)), NUMBERS[0], NUMBERS[-1]))
    dictionary = Dictionary(harmonics / harmonics.max(axis=0), by_pitch, timbres.ranges, b)
    if not keyboard:
        return dictionary
    n_bins = int((spectrum.n_bins - 1) * spectrum.bin_hz / KEYS_BIN_HZ) + 1
    keys = _stretched(keyboard.spectra, KEYS_BIN_HZ / spectrum.bin_hz, n_bins).reshape(
        -1, len(NUMBERS), n_bins
    )
    return replace(dictionary, keys=keys, pitch_standard=440 * 2 ** (keyboard.tuning / 12))


def timbres_of(dictionary: Dictionary) -> Timbres:
    """One from the paper's method knows a single spectrum per instrument, and no ranges."""
    amplitudes = dictionary.harmonics[..., None] if dictionary.by_pitch is None else dictionary.by_pitch
    roots = np.sqrt(amplitudes[:N_HARMONICS]).swapaxes(0, 1)
    roots = np.pad(roots, [(0, 0), (0, N_HARMONICS - roots.shape[1]), (0, 0)])
    ranges = np.ones((dictionary.n_instruments, 1)) if dictionary.ranges is None else dictionary.ranges
    return Timbres(resampled(roots, NODES), resampled(ranges, NODES))


def keyboard_of(dictionary: Dictionary, spectrum: Spectrum) -> Keyboard | None:
    """It is tuned again only if the recording plainly has another pitch standard."""
    if dictionary.keys is None or dictionary.pitch_standard is None:
        return None
    tuning = 12 * np.log2(dictionary.pitch_standard / 440)
    shift = (find_tuning(spectrum) - tuning + 0.5) % 1 - 0.5
    shift *= abs(shift) > _MIN_RETUNING_SEMITONES
    rows = dictionary.keys.reshape(-1, dictionary.keys.shape[2])
    step = spectrum.bin_hz / KEYS_BIN_HZ / 2 ** (shift / 12)
    return Keyboard(tuning + shift, _stretched(rows, step, spectrum.n_bins))
