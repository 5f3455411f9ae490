"""The steps of `learning.learn_patterns`: first patterns from events, better ones from atoms.

A pattern here is scaled so that its typical atom has the amplitude 1.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates, maximum_filter1d, shift, uniform_filter1d

from ._atoms import AMPLITUDE, SHIFT, bulk, indices, places
from ._sparse_code import Coding
from .patterns import fixed_shapes

_EVENTS = 400  # at most so many events choose the first patterns,
_CANDIDATES = 120  # from so many of their own
_GOOD_ENOUGH = 0.02  # of an event's energy: leaving less than this earns a candidate little more
_CROWDED = 1.4  # atoms to a pattern's width
_LEAST_AMPLITUDE = 0.35  # while the patterns are rough, a weaker atom may be only a misfit


def events(coding: Coding, length: int) -> np.ndarray:
    """Find the samples, a pattern apart, at which the energy peaks above the white noise."""
    window = np.hanning(length // 2 + 3)[1:-1]
    window /= window.sum()
    energy = np.convolve(coding.residual**2, window, "same") * coding.known
    spread = np.sqrt(2 * window @ window)  # of the energy of noise, over its mean
    is_loud = energy > coding.white**2 * (1 + 5 * spread)
    return np.flatnonzero(is_loud & (energy >= maximum_filter1d(energy, length | 1)))


def first_patterns(y: np.ndarray, where: np.ndarray, n_patterns: int, length: int) -> np.ndarray:
    """Sort the events at `where` into kinds by their middles, and give the median of each kind."""
    where = where[:_EVENTS]
    s = np.arange(length) - length // 2
    lags = np.arange(-length / 3, length / 3, max(0.25, length / 150))
    views = map_coordinates(y, [where[:, None, None] + lags[:, None] + s])  # (events, lags, s)
    taper = np.hanning(length + 2)[1:-1]  # so that an event's neighbours matter less
    candidates = y[where[:_CANDIDATES, None] + s] * taper
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    probes = (candidates * taper).T
    sizes = np.array([np.max(view @ probes, axis=0, initial=0) for view in views]).T
    left = 1 - sizes**2 / np.max(views**2 @ taper**2, axis=1)  # (candidates, events)

    # With logarithms, a quiet event counts as much as a loud one, and a close match counts most.
    costs = np.log(left + _GOOD_ENOUGH)
    np.fill_diagonal(costs, 0)  # it is no merit to explain oneself
    chosen = _medoids(costs, n_patterns)
    kinds = np.array(chosen)[costs[chosen].argmin(axis=0)]
    kinds[chosen] = chosen
    patterns = []
    for kind in chosen:
        is_close = (kinds == kind) & (left[kind] <= np.median(left[kind, kinds == kind]))
        best_lags = np.argmax(views[is_close] @ probes[:, kind], axis=1)
        patterns.append(np.median(views[is_close, best_lags], axis=0))
    return np.array(patterns)


def _medoids(costs: np.ndarray, count: int) -> list[int]:
    """Choose `count` rows, such that the least of them in each column have a low sum.

    They are chosen one after the other, and then each is reconsidered twice.
    """
    chosen: list[int] = []
    for turn in range(3 * count):
        if turn >= count:
            del chosen[0]
        totals = np.minimum(costs, costs[chosen].min(axis=0, initial=np.inf)).sum(axis=1)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
    return chosen


def rough_code(signals: Sequence[np.ndarray], patterns: np.ndarray) -> Coding:
    """Find the clear atoms of `patterns` quickly."""
    coding = Coding(signals, fixed_shapes(*patterns), _LEAST_AMPLITUDE, n_steps=2)
    coding.grow(n_rounds=2)
    coding.prune()
    return coding


def without_spare(signals: Sequence[np.ndarray], patterns: np.ndarray) -> tuple[Coding, np.ndarray]:
    """Drop the one of `patterns` that is missed least; give the rough code and the others."""
    price = _LEAST_AMPLITUDE**2 * np.sum(patterns**2, axis=1).min()  # of an atom
    choices = (np.delete(patterns, index, axis=0) for index in range(len(patterns)))
    trials = ((rough_code(signals, others), others) for others in choices)
    return min(trials, key=lambda trial: trial[0].loss + price * len(trial[0].atoms))


def better_patterns(coding: Coding, patterns: np.ndarray) -> np.ndarray:
    """Add to each pattern the mean of what its atoms leave; then scale it and centre it.

    That is the least-squares fit if the atoms stand apart, and else a step towards it. A place that
    is explained worse than most gets less weight, since its atoms may be the wrong ones.
    """
    length = patterns.shape[1]
    misfit = uniform_filter1d(coding.residual**2, length)
    better = patterns.copy()
    for index in np.unique(indices(coding.atoms)):
        own = coding.atoms[indices(coding.atoms) == index]
        amplitudes = own[:, AMPLITUDE] / coding.shapes.norms[index]
        starts = own[:, SHIFT] - coding.shapes.middles[index] - (length - 1) / 2
        s = starts[:, None] + np.arange(length)
        usual = np.median(misfit[places(own)]) + coding.white**2
        weights = map_coordinates(coding.known / np.maximum(misfit / usual, 1), [s], order=1)
        left = map_coordinates(coding.residual, [s])
        better[index] += amplitudes @ (weights * left) / (amplitudes**2 @ weights + 1e-30)
        better[index] *= coding.scale * np.median(amplitudes)
    lags = np.trunc(bulk(better).mean(axis=0) - (length - 1) / 2)
    return np.array([shift(row, -lag, order=0) for row, lag in zip(better, lags, strict=True)])


def is_real(coding: Coding, length: int) -> np.ndarray:
    """Tell which patterns recur, and gain more than `length` free numbers would gain on noise.

    None counts if the atoms are crowded and still leave coloured noise: so many can imitate it.
    """
    n_patterns = len(coding.noise)
    crowding = len(coding.atoms) * coding.shapes.width / coding.known.sum()
    if crowding > _CROWDED and coding.noise.min() > 1.5 * coding.white:
        return np.zeros(n_patterns, bool)
    which = indices(coding.atoms)
    # An atom's share of the model's energy, which is small if its neighbours cancel it.
    model = coding.shapes.render(coding.atoms, coding.known)[coding.shapes.under(coding.atoms)]
    energy = np.sum(coding.shapes.values(coding.atoms) * model, axis=1)
    gains = energy - coding.thresholds[which] ** 2
    does_recur = np.bincount(which, minlength=n_patterns) > 1
    return does_recur & (np.bincount(which, gains, n_patterns) > 2 * length * coding.noise**2)


def ranked(coding: Coding, patterns: np.ndarray) -> np.ndarray:
    """Scale each pattern to the norm 1, and sort them by the energy of their atoms, most first."""
    energy = np.bincount(indices(coding.atoms), coding.atoms[:, AMPLITUDE] ** 2, len(patterns))
    in_order = patterns[np.argsort(-energy, kind="stable")]
    return in_order / np.linalg.norm(in_order, axis=1, keepdims=True)
