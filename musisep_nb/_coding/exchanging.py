"""A local search that mends what greed got wrong, as where two atoms together look like a third.

A move takes out a few neighbouring atoms, puts in those that best explain the hole, and refines
them with the atoms around. Each move is tried on its own copy of that stretch of the signal. The
copies are laid end to end, so that one call of `refine` tries them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.parallel import blocks
from .atoms import AMPLITUDE, SHIFT, Shapes, in_order, indices, places, refine
from .coding import Coding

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
