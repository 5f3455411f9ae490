"""What it costs to give a note to an instrument, for step 6. All costs are negative log-probabilities."""

from typing import NamedTuple

import numpy as np

from ..spectrograms import BINS_PER_OCTAVE
from .links import link
from .notes import Notes
from .tuning import OWNERS

_QUARTILES_PER_DEVIATION = 1.4  # about that of a Gaussian


class Fitted(NamedTuple):
    """Costs under instruments that were fitted to an assignment."""

    alone: np.ndarray  # (notes, instruments): of each note on each instrument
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
    width = OWNERS.detail_octaves
    centres = np.arange(octaves.min() - width, octaves.max() + 2 * width, width)
    bumps = np.exp(-(((octaves[:, None] - centres) / width) ** 2))
    bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
    return np.c_[np.full_like(octaves, OWNERS.mean), OWNERS.slope * octaves, OWNERS.detail * bumps]


class Costs:
    """The costs of some `notes`. `links` do not depend on the assignment, and `fitted` does."""

    def __init__(self, notes: Notes, pace: float, without: frozenset[str]) -> None:
        self.weight = notes.mass / (notes.mass + OWNERS.short)
        self.octaves = (notes.pitch - np.average(notes.pitch, weights=self.weight)) / BINS_PER_OCTAVE
        self.links = link(notes, self.weight, pace)
        if "order" in without:
            self.links.above[:] = 0
        if "strays" in without:
            self.links.beside[:] = 1e9
        self._by_pitch = np.argsort(self.octaves, kind="stable")
        self._presence = self.weight * np.sqrt(1 + notes.mass / OWNERS.long)
        self._precision = notes.trust * self.weight[:, None] / OWNERS.noise**2 + 1e-6
        self._features = _centred(notes.features, self._precision, self.octaves)
        self._basis = _basis(self.octaves)
        self._squares = (self._basis[:, :, None] * self._basis[:, None]).reshape(len(self._basis), -1)

    def fitted(self, owners: np.ndarray, n_instruments: int) -> Fitted:
        alone, whole, middles = np.empty((len(owners), n_instruments)), 0.0, []
        for instrument in range(n_instruments):
            own = owners == instrument
            each, together = self._timbre(own)
            pitch = OWNERS.range * self._range(own)
            alone[:, instrument] = OWNERS.timbre * each + pitch
            whole += OWNERS.timbre * together + pitch[own].sum()
            middles.append(self.octaves @ (self.weight * own) / (self.weight @ own + 1e-9))
        return Fitted(alone, whole, np.argsort(np.negative(middles), kind="stable"))

    def _timbre(self, own: np.ndarray) -> tuple[np.ndarray, float]:
        """Bayesian regression of each feature on pitch, over one instrument's notes.

        Returns each note's cost as predicted from the other notes, and the cost of the whole set, which is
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
        """Each note's cost under a Gaussian through the quartiles of one instrument's pitches.

        A mean and a variance would stretch to take in the very notes that do not belong.
        """
        order = self._by_pitch
        reached = np.cumsum((self.weight * own + 1e-9)[order])
        low, high = np.interp([0.25, 0.75], reached / reached[-1], self.octaves[order])
        variance = ((high - low) / _QUARTILES_PER_DEVIATION) ** 2 + OWNERS.narrowest**2
        squares = (self.octaves - (low + high) / 2) ** 2
        return self._presence * (squares / min(variance, OWNERS.widest**2) + np.log(variance)) / 2
