"""How instruments sound at each pitch: what is typical of strings, and what is learned of each."""

from dataclasses import dataclass, replace

import numpy as np

from ..dictionary import KEYS_BIN_HZ, Dictionary
from ..spectrograms import N_LOG_BINS, hertz
from ._kernels.templates import N_HARMONICS
from ._spectrum import Spectrum, draw_combs, find_tuning, make_combs, normalised
from .notes import midi_hertz, midi_number

# Struck and plucked strings, before anything is learned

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


# What is learned of each instrument, and how a dictionary holds it

NODES = np.linspace(0, N_LOG_BINS - 1, 128)  # the pitches at which things are learned, in log bins
NODE_LOG_BINS = NODES[1]
TIMBRE_LOG_BINS = 25  # how far a timbre is smoothed over pitch
RANGE_LOG_BINS = 30  # and a range
PLAIN_ROOTS = np.arange(1, N_HARMONICS + 1) ** -0.8  # the timbre before anything is learned


@dataclass(frozen=True, eq=False)
class Timbres:
    """What is known of some instruments, at the pitches of the `NODES`."""

    roots: np.ndarray  # the square roots of relative amplitudes: (instruments, harmonics, nodes)
    ranges: np.ndarray  # how usual a pitch is, up to 1: (instruments, nodes)

    @classmethod
    def plain(cls, ranges: np.ndarray) -> "Timbres":
        """Make instruments that differ in their `ranges` alone."""
        return cls(np.tile(PLAIN_ROOTS[:, None], (len(ranges), 1, len(NODES))), ranges)

    @classmethod
    def from_dictionary(cls, dictionary: Dictionary) -> "Timbres":
        """Read a dictionary. One of the paper's has a single spectrum each, and no ranges."""
        by_pitch = dictionary.by_pitch
        amplitudes = dictionary.harmonics[..., None] if by_pitch is None else by_pitch
        roots = np.sqrt(amplitudes[:N_HARMONICS]).swapaxes(0, 1)
        roots = np.pad(roots, [(0, 0), (0, N_HARMONICS - roots.shape[1]), (0, 0)])
        ranges = np.ones((len(roots), 1)) if dictionary.ranges is None else dictionary.ranges
        return cls(resampled(roots, NODES), resampled(ranges, NODES))

    def to_dictionary(self, spectrum: Spectrum, has_keys: bool) -> Dictionary:
        """Make a dictionary. If it `has_keys`, its last instrument is an accompaniment."""
        by_pitch = self.roots.swapaxes(0, 1) ** 2 + 1e-30
        by_pitch /= by_pitch.max(axis=0)
        harmonics = (by_pitch * (self.ranges + 1e-30)).sum(axis=2)
        b = np.zeros_like(self.ranges)
        if has_keys:
            b[-1] = typical_inharmonicity(np.clip(midi_number(hertz(NODES)), KEYS[0], KEYS[-1]))
        dictionary = Dictionary(harmonics / harmonics.max(axis=0), by_pitch, self.ranges, b)
        if not has_keys:
            return dictionary
        tuning = find_tuning(spectrum.magnitude, spectrum.bin_hz)
        keys = key_spectra(tuning, spectrum.n_bins)
        return replace(dictionary, keys=keys, pitch_standard=440 * 2 ** (tuning / 12))

    def of(self, instruments: np.ndarray | slice) -> "Timbres":
        """Select some `instruments`."""
        return Timbres(self.roots[instruments], self.ranges[instruments])

    def starting_with(self, first: "Timbres | None") -> "Timbres":
        """Replace as many instruments at the beginning as `first` has."""
        if not first:
            return self
        rest = self.of(slice(len(first.roots), None))
        return Timbres(np.vstack([first.roots, rest.roots]), np.vstack([first.ranges, rest.ranges]))


def nearest_node(pitch: np.ndarray) -> np.ndarray:
    """Find the index of the node that is nearest to each `pitch` in log bins."""
    return np.clip(np.rint(pitch / NODE_LOG_BINS), 0, len(NODES) - 1).astype(int)


def resampled(values: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """Interpolate the last axis, which spans the logarithmic axis, at `pitches`."""
    axis = np.linspace(0, N_LOG_BINS - 1, values.shape[-1])
    return np.apply_along_axis(lambda row: np.interp(pitches, axis, row), -1, values)
