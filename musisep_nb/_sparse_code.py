"""The search of `pursuit.sparse_code`, which carries Algorithm 1 over to signals of any length.

Each step works on all atoms of a signal at once, as the rows of one table. So a signal is never cut
into pieces, and has no seams. `Coding` adds and drops atoms greedily, and `exchange` mends that.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ._atoms import AMPLITUDE, SHIFT, Shapes, damped_step, in_order, indices, places, refine
from ._support.parallel import blocks
from .patterns import PatternFamily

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


# A local search mends what greed got wrong, as where two atoms together look like a third. A move
# takes out a few neighbouring atoms, puts in those that best explain the hole, and refines them
# with the atoms around. Each move is tried on its own copy of that stretch of the signal. The
# copies are laid end to end, so that one call of `refine` tries them all.

# The kinds of move: how many atoms each takes out, and how many it puts in.
_N_OUT, _N_IN = np.transpose(
    [(1, 0), (2, 1), (3, 1), (3, 2), (1, 1), (2, 2), (3, 3), (0, 1), (1, 2), (2, 3)]
)
_NEAR = 1.25  # in widths: atoms this near to a move are refined with it
_MISFIT_PRICE = 2  # a further atom must gain this multiple of the misfit that it leaves,
_ENERGY_PRICE = 1e-5  # and this share of its neighbours' energy, which interpolation may get wrong
_HIGHEST_PRICE = 0.25  # of the loudest neighbour's energy, for atoms that stand apart
_BATCH = 100_000  # samples, in all copies that are tried together


class _Move(NamedTuple):
    """A change at `place` that lowers the cost by `gain`: the table's rows `old` become `new`."""

    gain: float
    place: int
    old: np.ndarray
    new: np.ndarray


def search(coding: Coding) -> None:
    """Add, drop and exchange atoms until the noise stops falling."""
    for _ in range(5):
        coding.grow()
        coding.prune()
        before = coding.noise.max()
        exchange(coding)
        if coding.noise.max() > 0.9 * before:
            break
    coding.polish()
    coding.prune()


def exchange(coding: Coding, n_sweeps: int = 8) -> None:
    """Make the best moves that keep clear of each other, and look again where something changed."""
    clearance = int(2 * _NEAR * coding.shapes.width) + 1
    is_changed = np.ones(len(coding.y), bool)
    for _ in range(n_sweeps):
        moves = sorted(_good_moves(coding, is_changed), key=lambda move: -move.gain)
        if not moves:
            break
        is_changed[:] = False
        made = []
        for move in moves:
            if not is_changed[move.place]:
                is_changed[move.place - clearance : move.place + clearance + 1] = True
                made.append(move)
        kept = np.delete(coding.atoms, np.concatenate([move.old for move in made]), axis=0)
        coding.fit(np.concatenate([kept, *(move.new for move in made)]), n_steps=2)
    coding.settle(coding.atoms)
    coding.prune()


def _good_moves(coding: Coding, is_open: np.ndarray) -> Iterator[_Move]:
    """Try the moves that may help at each atom in an open place, and yield those that do.

    Any move may help where the fit is bad. Where it is good, only one that saves an atom may.
    """
    atoms, width = coding.atoms, coding.shapes.width
    gaps = np.diff(atoms[:, SHIFT], prepend=-np.inf, append=np.inf)
    is_crowded = np.minimum(gaps[:-1], gaps[1:]) < width
    core = places(atoms)[:, None] + np.arange(-width, width + 1)
    misfit = np.sum(coding.residual[core] ** 2 - coding.white**2 * coding.known[core], axis=1)
    fits_badly = misfit > coding.thresholds[indices(atoms)] ** 2 / 3
    may_help = fits_badly[:, None] | (is_crowded[:, None] & (_N_IN < _N_OUT))
    # From each atom to the last one that each kind of move would take out with it:
    shifts = np.append(atoms[:, SHIFT], [np.inf] * _N_OUT.max())
    spans = shifts[np.arange(len(atoms))[:, None] + np.maximum(_N_OUT - 1, 0)] - atoms[:, [SHIFT]]
    first, kind = np.nonzero(may_help & is_open[places(atoms), None] & (spans < 1.5 * width))
    where = np.rint(shifts[first] + spans[first, kind] / 2).astype(int)

    half = int((_NEAR + 0.5) * width) + coding.shapes.offsets[-1] + 3
    window = np.arange(-half, half + 1)
    for some in blocks(len(where), 1 + _BATCH // len(window)):
        yield from _try(coding, window, where[some], first[some], kind[some])


def _try(
    coding: Coding, window: np.ndarray, where: np.ndarray, first: np.ndarray, kind: np.ndarray
) -> Iterator[_Move]:
    """Try a move of each `kind` in a `window` around `where`, taking out rows from `first` on."""
    shapes = coding.shapes
    known = coding.known[where[:, None] + window]
    before = coding.residual[where[:, None] + window]
    lags = len(window) * np.arange(len(where)) + window[-1] - where  # from the signal to its copies

    # Copy the atoms near each move.
    near = _NEAR * shapes.width
    begin, end = np.searchsorted(coding.atoms[:, SHIFT], [where - near, where + near])
    copy, rank = np.nonzero(np.arange(np.max(end - begin)) < (end - begin)[:, None])
    rows = begin[copy] + rank
    old = coding.atoms[rows]
    old[:, SHIFT] += lags[copy]
    is_out = (rows >= first[copy]) & (rows < (first + _N_OUT[kind])[copy])

    # Take out, put in, and refine.
    holes = before + shapes.render(old[is_out], known)
    target = holes + shapes.render(old[~is_out], known)
    new = in_order(np.concatenate([old[~is_out], _fill(shapes, holes, _N_IN[kind])]))
    after = refine(shapes, new, target.ravel(), known.ravel(), n_steps=12).reshape(known.shape)
    new_copy = places(new) // len(window)

    # Each atom has a price. Where the patterns fit the signal only roughly, it is a high one, or
    # further atoms would be spent on the misfit.
    with_more = np.where((_N_IN > _N_OUT)[kind, None], after, before)
    misfit = (with_more**2 - coding.white**2 * known) @ (np.abs(window) <= shapes.width)
    surcharge = np.maximum(_MISFIT_PRICE * misfit, _ENERGY_PRICE * np.sum(target**2, axis=1))
    # Atoms that stand apart are charged less, since they do not merely patch each other's misfit.
    loudest = np.zeros(len(where))
    np.maximum.at(loudest, copy, old[:, AMPLITUDE] ** 2)
    is_apart = _N_IN[kind] < _N_OUT[kind]
    is_apart[copy[1:][np.diff(old[:, SHIFT]) < shapes.width / 2]] = False
    surcharge = np.where(is_apart, np.minimum(surcharge, _HIGHEST_PRICE * loudest), surcharge)

    def cost(atoms: np.ndarray, copies: np.ndarray, residual: np.ndarray) -> np.ndarray:
        prices = np.maximum(coding.thresholds[indices(atoms)] ** 2, surcharge[copies])
        return np.sum(residual**2, axis=1) + np.bincount(copies, prices, len(where))

    gains = cost(old, copy, before) - cost(new, new_copy, after)
    gains[new_copy[new[:, AMPLITUDE] <= coding.least[indices(new)]]] = 0
    new[:, SHIFT] -= lags[new_copy]
    for k in np.flatnonzero(gains > 0.05 * np.maximum(coding.thresholds.min() ** 2, surcharge)):
        yield _Move(gains[k], where[k], rows[copy == k], new[new_copy == k])


def _fill(shapes: Shapes, holes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Explain each hole by its count of atoms: the best of all pairs, and then the best one.

    They are chosen from a grid around the middle of the hole. The holes are laid end to end.
    """
    size, reach = holes.shape[1], 0.8 * shapes.width
    most = max(120 // shapes.family.n_patterns, 10)  # on either side, since all pairs are tried
    n_shifts = 2 * min(int(reach / shapes.step) + 1, most) + 1
    grid = shapes.grid(size // 2 + np.linspace(-reach, reach, n_shifts))
    rows = np.zeros((len(grid), size))
    np.put_along_axis(rows, shapes.under(grid), shapes.values(grid), axis=1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12
    gram, rho = rows @ rows.T, holes @ rows.T

    amplitudes = np.zeros_like(rho)
    for hole in np.flatnonzero(counts >= 2):
        # At [i, j], the amplitude of i beside j. The 1.001 keeps it finite for twins.
        paired = (rho[hole, :, None] - gram * rho[hole]) / (1.001 - gram**2)
        gains = np.where(paired > 0, paired * rho[hole, :, None], -np.inf)
        i, j = divmod(np.argmax(gains + gains.T), len(grid))
        amplitudes[hole, [i, j]] = paired[[i, j], [j, i]]
    odd = np.flatnonzero(counts % 2)
    left = rho[odd] - amplitudes[odd] @ gram
    amplitudes[odd, left.argmax(axis=1)] += left.max(axis=1)

    filled, chosen = np.nonzero(amplitudes > 0)
    atoms = grid[chosen]
    atoms[:, AMPLITUDE] = amplitudes[filled, chosen]
    atoms[:, SHIFT] += size * filled
    return atoms
