"""Step 7, the voices: what is known about each instrument, learned from the notes that it was given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from .._kernels.templates import N_HARMONICS, Path, Templates
from ..dictionary import Dictionary
from ..spectrograms import BINS_PER_OCTAVE, N_LOG_BINS
from . import templates
from .evidence import Evidence
from .measures import Measures
from .tuning import VOICES

NODES = np.linspace(0, N_LOG_BINS - 1, 128)  # the pitches at which things are learned
_NODE_BINS = NODES[1]
_PLAIN = np.arange(1, N_HARMONICS + 1) ** -VOICES.first_decay


@dataclass(frozen=True, eq=False)
class Voices:
    """The instruments, at the `NODES`.

    Attributes
    ----------
    roots
        The square roots of the relative amplitudes, (instruments, harmonics, nodes).
    ranges
        How usual a pitch is, up to 1, (instruments, nodes).
    n_bins
        Harmonics above these are not in the recording.
    """

    roots: np.ndarray
    ranges: np.ndarray
    n_bins: int

    @cached_property
    def templates(self) -> Templates:
        return templates.build(self.roots, self.ranges, self.n_bins)


def plain(ranges: np.ndarray, n_bins: int) -> Voices:
    """Instruments that differ in their `ranges` alone."""
    roots = np.broadcast_to(_PLAIN[:, None], (len(ranges), N_HARMONICS, len(NODES)))
    return Voices(roots, ranges, n_bins)


def leaning(evidence: Evidence, path: Path, n_instruments: int) -> Voices:
    """Plain instruments that lean towards different quantiles of the pitches of `path`, the first highest."""
    pitch = path.pitch.ravel()
    weight = (path.amplitude**2 * evidence.weights[:, None]).ravel() + 1e-20
    order = np.argsort(pitch, kind="stable")
    quantiles = 1 - (np.arange(n_instruments) + 0.5) / n_instruments
    homes = np.interp(quantiles, np.cumsum(weight[order]) / weight.sum(), pitch[order])
    octaves = np.abs(NODES - homes[:, None]) / BINS_PER_OCTAVE
    return plain(np.exp(-VOICES.first_lean * octaves**2 / (1 + octaves / 2)), evidence.frames.shape[1])


def as_shown(voices: Voices, evidence: Evidence, power: float = 1) -> Voices:
    """With the gains of the `evidence`. A `power` of -1 leads back to how they sound."""
    weighted, weights = gaussian_filter1d(
        [evidence.gains * evidence.power, evidence.power], VOICES.spectrum_bins
    )
    gains = np.interp(NODES + templates.OFFSETS[:, None], np.arange(len(weights)), weighted / weights)
    return replace(voices, roots=voices.roots * gains ** (power / 2))


def from_dictionary(dictionary: Dictionary, n_bins: int) -> Voices:
    """One from the paper's method knows a single spectrum per instrument, and no ranges."""
    everywhere = np.ones((dictionary.n_instruments, 1))
    amplitudes = dictionary.harmonics[..., None] if dictionary.by_pitch is None else dictionary.by_pitch
    roots = np.sqrt(amplitudes[:N_HARMONICS]).swapaxes(0, 1)
    roots = np.pad(roots, [(0, 0), (0, N_HARMONICS - roots.shape[1]), (0, 0)])
    ranges = everywhere if dictionary.ranges is None else dictionary.ranges
    return Voices(templates.resampled(roots, NODES), templates.resampled(ranges, NODES), n_bins)


def to_dictionary(voices: Voices) -> Dictionary:
    by_pitch = voices.roots.swapaxes(0, 1) ** 2 + 1e-30
    by_pitch /= by_pitch.max(axis=0)
    harmonics = (by_pitch * (voices.ranges + 1e-30)).sum(axis=2)
    return Dictionary(
        harmonics / harmonics.max(axis=0), by_pitch, voices.ranges, np.zeros_like(voices.ranges)
    )


class _Played:
    """The tones of one instrument, and sums over them by pitch."""

    def __init__(self, evidence: Evidence, measures: Measures, owned: np.ndarray) -> None:
        self._measures = measures
        self._at = frame, _ = np.nonzero(owned & (measures.path.amplitude > 0))
        self._amplitude = measures.path.amplitude[self._at]
        node = np.rint(measures.path.pitch[self._at] / _NODE_BINS).astype(int)
        entries = evidence.weights[frame] * self._amplitude, (node, np.arange(len(node)))
        self._by_node = csr_array(entries, (len(NODES), len(node)), float)

    def _smoothed(self, values: np.ndarray, bins: float) -> np.ndarray:
        return gaussian_filter1d(self._by_node @ values, bins / _NODE_BINS, axis=0)

    def roots(self, shrink: float) -> np.ndarray:
        """Least squares in which shared harmonics count little, drawn towards the overall spectrum."""
        trust = self._measures.share[self._at] ** 2
        sums = self._smoothed(trust * self._measures.roots[self._at], VOICES.spectrum_bins)
        norms = self._smoothed(trust * self._amplitude[:, None], VOICES.spectrum_bins)
        overall = (sums.sum(axis=0) + 1e-3 * _PLAIN) / (norms.sum(axis=0) + 1e-3)
        pull = shrink * norms.max() + 1e-9
        return ((sums + pull * overall) / (norms + pull)).T

    def range(self) -> np.ndarray:
        usual = self._smoothed(self._amplitude, VOICES.range_bins) + 1e-12
        return usual / usual.max()


def learn(evidence: Evidence, measures: Measures, owners: np.ndarray, without: frozenset[str]) -> Voices:
    """Estimate each instrument again from the tones that `owners` (frames, voices) gives to it."""
    played = [_Played(evidence, measures, owners == k) for k in range(owners.shape[1] - 1)]
    roots = np.array([one.roots(1e6 if "spectra" in without else VOICES.shrink) for one in played])
    ranges = np.array([one.range() for one in played])
    return Voices(roots, np.ones_like(ranges) if "ranges" in without else ranges, evidence.frames.shape[1])
