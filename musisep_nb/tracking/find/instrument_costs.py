"""What it costs to give a segment to an instrument, by timbre and range, as negative log-probabilities."""

from typing import NamedTuple

import numpy as np

from ...spectrograms import BINS_PER_OCTAVE
from .segments import Segments

_TIMBRE_WEIGHT, _RANGE_WEIGHT = 0.45, 0.7
_SHORT_FRAMES = 2.3  # at full level; shorter segments count for less
_LONG_FRAMES = 60  # and longer ones for more, in a range
_NOTE_DEVIATION = 0.25  # of a feature, from one note of an instrument to the next
# Its deviations between instruments:
_MEAN_DEVIATION, _DEVIATION_PER_OCTAVE, _LOCAL_DEVIATION = 0.35, 0.15, 0.13
_LOCAL_OCTAVES = 0.35
_MIN_RANGE_OCTAVES = 0.27  # of deviation
_MAX_RANGE_OCTAVES = 0.52  # by which a segment is judged, or one range would span two players
_QUARTILES_PER_DEVIATION = 1.4  # about that of a Gaussian


class Fitted(NamedTuple):
    """Costs under instruments that were fitted to an assignment."""

    each: np.ndarray  # (segments, instruments)
    whole: float  # of the assignment itself
    ranks: np.ndarray  # the instruments, from the highest down


def _centred(features: np.ndarray, precision: np.ndarray, octaves: np.ndarray) -> np.ndarray:
    """What all instruments share, a line over pitch, says nothing about who plays."""
    line, centred = np.c_[np.ones_like(octaves), octaves], features.copy()
    for feature, weights in zip(centred.T, precision.T, strict=True):
        weighted = line.T * weights
        feature -= line @ np.linalg.solve(weighted @ line + 1e-3 * np.eye(2), weighted @ feature)
    return centred


def _basis(octaves: np.ndarray) -> np.ndarray:
    """How a feature may depend on pitch: a level, a slope and local bumps, each at its prior's scale."""
    centres = np.arange(octaves.min() - _LOCAL_OCTAVES, octaves.max() + 2 * _LOCAL_OCTAVES, _LOCAL_OCTAVES)
    bumps = np.exp(-(((octaves[:, None] - centres) / _LOCAL_OCTAVES) ** 2))
    bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
    level = np.full_like(octaves, _MEAN_DEVIATION)
    return np.c_[level, _DEVIATION_PER_OCTAVE * octaves, _LOCAL_DEVIATION * bumps]


class InstrumentCosts:
    """For some `segments`, each of which has a `weight` and lies so many `octaves` above their mean."""

    def __init__(self, segments: Segments) -> None:
        energy = segments.total_energy
        self.weight = energy / (energy + _SHORT_FRAMES)
        self.octaves = (segments.pitch - np.average(segments.pitch, weights=self.weight)) / BINS_PER_OCTAVE
        self._by_pitch = np.argsort(self.octaves, kind="stable")
        self._range_weight = self.weight * np.sqrt(1 + energy / _LONG_FRAMES)
        self._precision = segments.trust * self.weight[:, None] / _NOTE_DEVIATION**2 + 1e-6
        self._features = _centred(segments.features, self._precision, self.octaves)
        self._basis = _basis(self.octaves)
        self._squares = (self._basis[:, :, None] * self._basis[:, None]).reshape(len(self._basis), -1)

    def main_contrast(self) -> np.ndarray:
        """Each segment's place along the first principal component of the features."""
        seen = self._features * self._precision / (self._precision + 1 / _MEAN_DEVIATION**2)
        return seen @ np.linalg.eigh(seen.T @ seen).eigenvectors[:, -1]

    def fitted(self, labels: np.ndarray, n_instruments: int) -> Fitted:
        each, whole, middles = np.empty((len(labels), n_instruments)), 0.0, []
        for instrument in range(n_instruments):
            own = labels == instrument
            timbre, together = self._timbre(own)
            pitch = _RANGE_WEIGHT * self._range(own)
            each[:, instrument] = _TIMBRE_WEIGHT * timbre + pitch
            whole += _TIMBRE_WEIGHT * together + pitch[own].sum()
            middles.append(self.octaves @ (self.weight * own) / (self.weight @ own + 1e-9))
        return Fitted(each, whole, np.argsort(np.negative(middles), kind="stable"))

    def _timbre(self, own: np.ndarray) -> tuple[np.ndarray, float]:
        """Bayesian regression of each feature on pitch, over one instrument's segments.

        Returns each segment's cost as predicted from the others, and the cost of the whole set, which is
        its marginal likelihood: a note that is repeated cannot vouch for itself there.
        """
        size, precision = self._basis.shape[1], self._precision * own[:, None]
        inverse = (precision.T @ self._squares).reshape(-1, size, size) + np.eye(size)
        covariance = np.linalg.inv(inverse)
        sums = (precision * self._features).T @ self._basis
        coefficients = np.einsum("fij,fj->fi", covariance, sums)
        variance = self._squares @ covariance.reshape(-1, size**2).T
        from_others = 1 - precision * variance
        error = (self._features - self._basis @ coefficients.T) / from_others
        spread = 1 + variance / from_others * self._precision
        each = (error**2 * self._precision / spread + np.log(spread)).sum(axis=1)
        together = np.linalg.slogdet(inverse).logabsdet.sum() - np.sum(coefficients * sums)
        return each / 2, together / 2

    def _range(self, own: np.ndarray) -> np.ndarray:
        """Each segment's cost under a Gaussian through the quartiles of one instrument's pitches.

        A mean and a variance would stretch to take in the very notes that do not belong.
        """
        order = self._by_pitch
        reached = np.cumsum((self.weight * own + 1e-9)[order])
        low, high = np.interp([0.25, 0.75], reached / reached[-1], self.octaves[order])
        variance = ((high - low) / _QUARTILES_PER_DEVIATION) ** 2 + _MIN_RANGE_OCTAVES**2
        squares = (self.octaves - (low + high) / 2) ** 2
        return self._range_weight * (squares / min(variance, _MAX_RANGE_OCTAVES**2) + np.log(variance)) / 2
