"""The refinement of `pursuit.sparse_code`: tables of atoms, and their fit by least squares.

An atom overlaps only its neighbours. So the Jacobian is sparse, and a step of Levenberg-Marquardt
takes time in proportion to the number of atoms.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solveh_banded
from scipy.ndimage import label, maximum_filter1d
from scipy.sparse import csr_array

from ._support.errors import MusisepError
from .patterns import PatternFamily, pattern_derivatives

# The columns of a table of atoms. θ fills those from THETA on.
INDEX, AMPLITUDE, SHIFT, THETA = range(4)

_NEGLIGIBLE = 1e-8  # of a pattern's height
_LONGEST_TAIL = 20  # in widths; a Lorentzian would otherwise cover any signal
_FAR = 300  # samples from its shift, where a pattern's formula may overflow


def indices(atoms: np.ndarray) -> np.ndarray:
    """Give the number of each atom's pattern."""
    return atoms[:, INDEX].astype(int)


def places(atoms: np.ndarray) -> np.ndarray:
    """Give the sample nearest to each atom's shift."""
    return np.rint(atoms[:, SHIFT]).astype(int)


def in_order(atoms: np.ndarray) -> np.ndarray:
    """Sort a table of atoms by their shifts."""
    return atoms[np.argsort(atoms[:, SHIFT], kind="stable")]


def bulk(patterns: np.ndarray) -> np.ndarray:
    """Find the samples between which each pattern has 98 % of its energy, as (2, patterns)."""
    energy = np.cumsum(patterns**2, axis=1)
    return np.array([np.argmax(energy > share * energy[:, -1:], axis=1) for share in (0.01, 0.99)])


def _probe(family: PatternFamily, s: np.ndarray, theta: Sequence[float]) -> np.ndarray:
    """Sample each pattern of a `family` at the positions `s`."""
    patterns = np.array([family.function(s, k, np.array(theta)) for k in range(family.n_patterns)])
    return np.where(np.isfinite(patterns) | (np.abs(s) < _FAR), patterns, 0.0)


class Shapes:
    """A family in the units of the search: each pattern has the norm 1, and its middle at s = 0.

    Attributes
    ----------
    norms, middles
        Of each of the family's own patterns, at the default θ.
    width
        How many samples hold 98 % of the energy of the widest pattern.
    extent
        How many samples lie between the ends of the longest one, at 1 % of its height.
    offsets
        The samples that an atom covers, counted from the one nearest to its shift.
    cut
        The highest value of a pattern beyond those.
    step
        The spacing of a grid of shifts that misses no atom: half of it changes a pattern by 20 %.
    """

    @np.errstate(all="ignore")  # a bound may be a width of 0, and a far tail may overflow
    def __init__(self, family: PatternFamily, n_samples: int) -> None:
        self.family = family
        low, high = np.clip(family.support, -n_samples - _FAR, n_samples + _FAR)
        s = np.arange(np.ceil(low), np.floor(high) + 1)
        patterns = _probe(family, s, family.default)
        if not np.isfinite(patterns).all() or not patterns.any(axis=1).all():
            raise MusisepError("each pattern of family must be finite, and not 0 at every sample")
        self.norms = np.linalg.norm(patterns, axis=1)

        first, last = s[bulk(patterns)]
        self.middles = np.round((first + last) / 2)
        self.width = max(int(np.max(last - first)) + 1, 4)
        self.extent = int(max(np.ptp(s[row > 0.01 * row.max()]) for row in np.abs(patterns))) + 1

        # An atom covers all that its pattern may reach, also with θ on its bounds.
        heights = np.abs([patterns, *(_probe(family, s, end) for end in product(*family.bounds))])
        is_reached = np.any(heights > _NEGLIGIBLE * heights.max(axis=2, keepdims=True), axis=0)
        is_reached |= np.isinf(family.bounds).any()
        distance = np.abs(s - self.middles[:, None])
        reach = min(distance[is_reached].max() + 1, _LONGEST_TAIL * self.width)
        self.offsets = np.arange(-int(reach), int(reach) + 1)
        self.cut = np.max(np.abs(patterns / self.norms[:, None])[distance > reach], initial=0)

        slopes = (_probe(family, s + 0.25, family.default) - patterns) / 0.25
        self.step = 0.4 / np.clip(np.max(np.linalg.norm(slopes, axis=1) / self.norms), 1e-6, 2)

    def grid(self, shifts: ArrayLike) -> np.ndarray:
        """Make a table of each pattern at each of `shifts`, with amplitude 1 and the default θ."""
        every = product(range(self.family.n_patterns), np.ravel(shifts))
        return np.array([(index, 1.0, shift, *self.family.default) for index, shift in every])

    def under(self, atoms: np.ndarray) -> np.ndarray:
        """List the samples that each atom covers, as (atoms, offsets)."""
        return places(atoms)[:, None] + self.offsets

    def values(self, atoms: np.ndarray) -> np.ndarray:
        """Sample each atom `under` it, with its amplitude."""
        return atoms[:, AMPLITUDE, None] * self._sample(self.family.function, atoms, 1)[:, 0]

    def render(self, atoms: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Sum the atoms on the `known` samples. If those have rows, they are laid end to end."""
        model = np.bincount(self.under(atoms).ravel(), self.values(atoms).ravel(), known.size)
        return known * model.reshape(known.shape)

    def jacobian(self, atoms: np.ndarray, known: np.ndarray) -> csr_array:
        """Differentiate `render` by each atom's a, μ and θ, with a row for each of those."""
        derivatives = partial(pattern_derivatives, self.family)
        slopes = self._sample(derivatives, atoms, 1 + len(self.family.default))
        slopes[:, 0] *= -1  # a larger shift is a smaller s
        by_amplitude = self._sample(self.family.function, atoms, 1)
        entries = np.hstack([by_amplitude, atoms[:, AMPLITUDE, None, None] * slopes])
        samples = np.broadcast_to(self.under(atoms)[:, None], entries.shape).ravel()
        starts = np.arange(0, entries.size + 1, len(self.offsets))
        rows = entries.ravel() * known[samples], samples, starts
        return csr_array(rows, (len(starts) - 1, len(known)))

    @np.errstate(all="ignore")
    def _sample(self, function: Callable, atoms: np.ndarray, depth: int) -> np.ndarray:
        """Call a function of (s, index, θ) under each atom, as (atoms, depth, offsets).

        Atoms without a θ share one call for each pattern.
        """
        which = indices(atoms)
        s = self.under(atoms) + (self.middles[which] - atoms[:, SHIFT])[:, None]
        found = np.empty((depth, *s.shape))
        for index in np.unique(which).tolist():
            own = np.flatnonzero(which == index)
            for rows in own[:, None] if len(self.family.default) else [own]:
                samples = function(s[rows].ravel(), index, atoms[rows[0], THETA:])
                found[:, rows] = np.reshape(samples, (depth, len(rows), -1)) / self.norms[index]
        low, high = self.family.support
        return np.where((s >= low) & (s <= high) & np.isfinite(found), found, 0).swapaxes(0, 1)


def damped_step(jacobian: csr_array, pull: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    """Solve J·Jᵀ·step = pull, with the diagonal raised by the share `damping`.

    The atoms are in order, so that is a band matrix.
    """
    normal = (jacobian @ jacobian.T).tocoo()
    band = np.abs(normal.row - normal.col)
    bands = np.zeros((band.max(initial=0) + 1, len(pull)))
    bands[band, np.minimum(normal.row, normal.col)] = normal.data
    bands[0] = bands[0] * (1 + damping) + 1e-30  # at amplitude 0, the shift has no slope
    return solveh_banded(bands, pull, lower=True) if len(pull) else pull


def refine(
    shapes: Shapes,
    atoms: np.ndarray,
    target: np.ndarray,
    known: np.ndarray,
    n_steps: int,
    tolerance: float = 1e-3,
) -> np.ndarray:
    """Fit `atoms`, which are in order, to the `known` samples of `target`; return the residual.

    The atoms change in place, and none moves by over half a width. Those that may come to overlap
    share a region of the signal. Each region has its own damping, and rests once no atom's step
    promises the share `tolerance` of the loss under that atom.
    """
    residual = known * target - shapes.render(atoms, known)
    bounds = np.tile([(0, np.inf), (0, 0), *shapes.family.bounds], (len(atoms), 1, 1))
    bounds[:, 1] = atoms[:, [SHIFT]] + [-shapes.width / 2, shapes.width / 2]
    is_amplitude = np.arange(bounds.shape[1]) == 0  # the model is linear in those
    has_atom = np.bincount(places(atoms), minlength=len(known)) > 0
    region, n_regions = label(maximum_filter1d(has_atom, len(shapes.offsets) + shapes.width + 3))
    own = region[places(atoms)]
    damping = np.full(n_regions + 1, 1e-3)
    rows = np.arange(len(atoms))  # those that still move

    for _ in range(n_steps):
        if not len(rows):
            break
        old = atoms[rows]
        free = old[:, AMPLITUDE:]
        least, most = np.moveaxis(bounds[rows], 2, 0)
        jacobian = shapes.jacobian(old, known)
        pull = (jacobian @ residual).reshape(free.shape)
        is_held = np.where(pull > 0, free >= most, free <= least)
        dampings = np.where(is_held, 1e20, damping[own[rows], None])
        step = damped_step(jacobian, pull.ravel(), dampings.ravel()).reshape(free.shape)
        new = np.c_[old[:, INDEX], np.clip(free + step, least, most)]

        change = shapes.render(new, known) - (free * is_amplitude).ravel() @ jacobian
        is_better = np.bincount(region, change * (2 * residual - change)) > 0
        atoms[rows] = np.where(is_better[own[rows], None], new, old)
        residual -= change * is_better[region]
        damping = np.where(is_better, np.maximum(damping / 10, 1e-9), damping * 10 + 0.01)

        loss = np.sum(residual[shapes.under(old)] ** 2, axis=1)
        is_worth_it = np.sum(step * pull, axis=1) > tolerance * loss + 1e-24
        rows = np.flatnonzero(np.isin(own, own[rows[is_worth_it]]))
    return residual
