"""Signals with the atoms found so far, and the greedy steps that add and drop atoms."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..patterns import PatternFamily
from .atoms import AMPLITUDE, SHIFT, Shapes, damped_step, in_order, indices, places, refine

_PRECISION = 1e-7  # of the signal's height: the least noise that is assumed
_SHADOW = 0.1  # of an atom's amplitude: a weaker peak beside it may be only its misfit
_PROGRESS = 0.7  # a round of atoms leaves more than this share of true noise


class Coding:
    """Signals laid end to end with gaps around them, and the atoms that explain them so far.

    Attributes
    ----------
    shapes
        The patterns.
    y, known
        The samples over `scale`; and 1 for each, but 0 in the gaps.
    owner
        The number of the signal nearest to each sample.
    atoms, baselines, residual
        The table of atoms in the order of their shifts, the constant beneath those of each signal,
        and what both leave.
    white, noise
        The standard deviation of the noise's white part; and of all noise, as each pattern sees it.
    significance
        How many standard deviations noise is unlikely to reach anywhere in the signals.
    least
        The least amplitude of each pattern's atoms, or 0 if only the noise decides.
    n_steps
        How many steps of refinement follow each change of the atoms.
    """

    def __init__(
        self,
        signals: Sequence[np.ndarray],
        family: PatternFamily,
        min_amplitude: float | None = None,
        n_steps: int = 6,
    ) -> None:
        self.shapes = Shapes(family, max(map(len, signals)))
        self.n_steps = n_steps
        self.scale = float(max(map(np.ptp, signals))) or 1.0
        self.least = (min_amplitude or 0) / self.scale * self.shapes.norms
        gap = len(self.shapes.offsets) + 4 * self.shapes.width + 8  # room for the moves at an edge
        self.y = np.concatenate([np.pad(y, gap) for y in signals]) / self.scale
        self.known = np.concatenate([np.pad(np.ones(len(y)), gap) for y in signals])
        self.owner = np.repeat(np.arange(len(signals)), [len(y) + 2 * gap for y in signals])
        # The largest of n normal numbers is near √(2 ln n).
        n_chances = max(self.known.sum(), 1000) * family.n_patterns
        self.significance = np.sqrt(2 * np.log(n_chances)) + 0.5
        self.baselines = np.array([np.median(y) for y in signals]) / self.scale
        self.fit(self.shapes.grid(0)[:0], n_steps=0)
        self._measure_noise()

    def tables(self) -> list[np.ndarray]:
        """Give each signal's atoms in the units of that signal and of the family."""
        owners = self.owner[places(self.atoms)]
        starts = np.flatnonzero(np.diff(self.known) > 0) + 1
        atoms = self.atoms.copy()
        atoms[:, AMPLITUDE] *= self.scale / self.shapes.norms[indices(atoms)]
        atoms[:, SHIFT] -= starts[owners] + self.shapes.middles[indices(atoms)]
        return [in_order(atoms[owners == k]) for k in range(len(starts))]

    @property
    def loss(self) -> float:
        """The sum of the squared residual, in the units of the signals."""
        return self.scale**2 * float(self.residual @ self.residual)

    @property
    def thresholds(self) -> np.ndarray:
        """For each pattern, the root of what an atom must take off the loss."""
        if not self.least.any():
            return self.significance * self.noise
        wanted = np.minimum(self.significance * self.noise, self.least / 2)
        return np.maximum(wanted, 2 * self.white)

    def grow(self, n_rounds: int = 8) -> None:
        """Add atoms in rounds, each of which takes the peaks of the correlation and refines all.

        Many atoms that are not found yet look like coloured noise. So peaks below the threshold are
        taken on trial, for as long as that makes the noise fall faster than true noise would.
        """
        is_on_trial = not self.least.any()
        for _ in range(n_rounds):
            levels = np.maximum(self.thresholds, self.least / 2)
            if is_on_trial:
                levels = np.maximum(self.significance * self.white, 1.5 * self.noise)
            selected = self._select(levels)
            if not len(selected):
                return
            before = self.noise.max()
            self.settle(np.concatenate([self.atoms, selected]))
            is_on_trial &= self.noise.max() < _PROGRESS * before

    def prune(self) -> None:
        """Drop the atoms that are too weak. What they leave raises the noise, so look again."""
        while True:
            seen = self.shapes.values(self.atoms) * self.known[self.shapes.under(self.atoms)]
            is_kept = np.linalg.norm(seen, axis=1) > self.thresholds[indices(self.atoms)]
            is_kept &= self.atoms[:, AMPLITUDE] > self.least[indices(self.atoms)]
            if is_kept.all():
                return
            self.fit(self.atoms[is_kept], self.n_steps)
            self._measure_noise()

    def polish(self) -> None:
        """Refine to full precision. A baseline that noise could explain is set to 0."""
        for _ in range(2):
            certainty = self._move_baselines()
            self.baselines[
                abs(self.baselines) * certainty < self.significance * self.noise.max()
            ] = 0
            self.fit(self.atoms, n_steps=12, tolerance=1e-6)

    def settle(self, atoms: np.ndarray) -> None:
        """Take `atoms` in place of the present ones, and update the baselines and the noise."""
        self.fit(atoms, self.n_steps)
        self._move_baselines()
        self._measure_noise()

    def fit(self, atoms: np.ndarray, n_steps: int, tolerance: float = 1e-3) -> None:
        """Take those of `atoms` that touch a signal in place of the present ones; refine them."""
        ends = places(atoms)[:, None] + np.array([-1, 0, 1]) * (self.shapes.width // 2)
        atoms = in_order(atoms[self.known[ends].any(axis=1)])
        target = self.y - self.baselines[self.owner]
        self.residual = refine(self.shapes, atoms, target, self.known, n_steps, tolerance)
        self.atoms = in_order(atoms)

    def is_upside_down(self) -> bool:
        """Tell whether most of the signal is left, and a pattern's negative would fit it better."""
        rho = self._correlate(self.shapes.grid(0))
        rival = max(rho.max(), self.thresholds.max() / 2)
        is_unexplained = np.var(self.residual[self.known > 0]) > np.var(self.y[self.known > 0]) / 2
        return bool(is_unexplained and -rho.min() > 2 * rival)

    def _measure_noise(self) -> None:
        """Estimate `white` and `noise` by quantiles of the residual, so as to ignore outliers."""
        samples = self.residual[self.known > 0]
        window = np.hanning(min(64, len(samples)) + 2)[1:-1]
        frames = np.resize(samples, (len(samples) // len(window), len(window)))
        power = np.abs(np.fft.rfft(frames * window)) ** 2 / np.sum(window**2)
        white = np.sqrt(np.quantile(power, 0.25) / -np.log(0.75))  # its power is exponential
        self.white = max(white, _PRECISION, self.shapes.cut)
        rho = self._correlate(self.shapes.grid(0))[:, self.known > 0]
        coloured = np.quantile(np.abs(rho), 0.8, axis=1) / 1.282  # if it is normal
        self.noise = np.maximum(self.white, coloured)

    def _correlate(self, probes: np.ndarray) -> np.ndarray:
        """Correlate the residual with each of the atoms `probes`, which lie at sample 0."""
        return np.array(
            [np.correlate(self.residual, p, "same") for p in self.shapes.values(probes)]
        )

    def _select(self, levels: np.ndarray) -> np.ndarray:
        """Propose an atom wherever the correlation peaks above its pattern's level."""
        n_fractions = int(np.ceil(1 / self.shapes.step))
        probes = self.shapes.grid((np.arange(n_fractions) + 0.5) / n_fractions - 0.5)
        rho = self._correlate(probes)
        rho[rho <= levels[indices(probes), None]] = 0
        best = rho.max(axis=0) * self.known
        shadows = np.bincount(places(self.atoms), _SHADOW * self.atoms[:, AMPLITUDE], len(best))
        rivals = maximum_filter1d(np.maximum(best, shadows), self.shapes.width | 1)
        peaks = np.flatnonzero((best > 0) & (best >= rivals))
        peaks = peaks[np.diff(peaks, prepend=-np.inf) > 1]  # of a tie, the first
        selected = probes[rho[:, peaks].argmax(axis=0)]
        selected[:, AMPLITUDE] = best[peaks]
        selected[:, SHIFT] += peaks
        return selected

    def _move_baselines(self) -> np.ndarray:
        """Move each baseline to its best, given that the atoms will follow; return how sure it is.

        Only the part of a constant that the atoms cannot imitate tells where the baseline lies. The
        result is that part's norm.
        """
        jacobian = self.shapes.jacobian(self.atoms, self.known)
        constant = self.known - damped_step(jacobian, jacobian @ self.known, 1e-6) @ jacobian
        energy = np.bincount(self.owner, np.maximum(constant**2, 1e-3 * self.known))
        change = np.bincount(self.owner, constant * self.residual) / energy
        self.baselines += change
        self.residual -= change[self.owner] * constant
        return np.sqrt(energy)
