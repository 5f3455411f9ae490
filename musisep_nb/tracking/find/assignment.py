"""Who played which segment.

The tracks find the pitches well, but not their players: a ringing note keeps a track busy, and a timbre that
was learned from a wrong note goes on confirming it. So each segment is labelled by its timbre, its pitch, and
the segments around it.
"""

from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from ..._kernels.assignment import assign
from .. import Steps
from .instrument_costs import Fitted, InstrumentCosts
from .segments import Segments
from .voice_leading import link

_BEAM_WIDTHS = {1: 2, 2: 6, 3: 14, 4: 24}  # by the number of instruments
_MAX_ALTERNATIONS = 4  # between fitting the instruments and labelling the segments
_SWAPPED_STRETCHES = (0.5, 1), (0, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 1)  # of the piece
_MOVED_RANGE_SHARES = 0.3, 0.12
_N_DRAWS = 8
_TEMPERATURE = 2  # an assignment that costs so much more is drawn 1/e as often
_COST_DEVIATION = 1  # of the noise on a segment's costs in a draw


class _Assignment(NamedTuple):
    cost: float
    labels: np.ndarray  # the instrument of each segment
    fitted: Fitted


class Search:
    """Keeps the assignments that it has met, beginning with the one that gives each track its instrument."""

    def __init__(self, segments: Segments, n_instruments: int, hop_ratio: float, steps: Steps) -> None:
        self._n, self._costs = n_instruments, InstrumentCosts(segments)
        self._links = link(segments, self._costs.weight, hop_ratio, steps)
        self._met: dict[bytes, _Assignment] = {}
        self._descend(segments.track)

    @property
    def best(self) -> _Assignment:
        return min(self._met.values(), key=lambda assignment: assignment.cost)

    @property
    def cost_per_segment(self) -> float:
        """Of the `best` assignment. Short segments count for less."""
        return self.best.cost / self._costs.weight.sum()

    def _label(self, fitted: Fitted, noise: np.ndarray | float = 0.0) -> tuple[np.ndarray, float]:
        """By a beam search. Returns the labels, and what their links cost."""
        each = np.ascontiguousarray((fitted.each + noise)[:, fitted.ranks])
        by_rank, linked = assign(each, self._links, _BEAM_WIDTHS[self._n])
        return fitted.ranks[by_rank], linked

    def _descend(self, labels: np.ndarray) -> None:
        """Fit the instruments and label the segments in turn, starting from `labels`."""
        fitted = self._costs.fitted(labels, self._n)
        for _ in range(_MAX_ALTERNATIONS):
            labels, linked = self._label(fitted)
            if labels.tobytes() in self._met:
                return
            fitted = self._costs.fitted(labels, self._n)
            self._met[labels.tobytes()] = _Assignment(fitted.whole + linked, labels, fitted)

    def try_swap_moves(self) -> None:
        """Start again from changes that no single segment would begin."""
        self._split_by(-self._costs.octaves)
        self._split_by(self._costs.main_contrast())
        self._swap_stretches()
        self._move_range_edges()

    def _split_by(self, keys: np.ndarray) -> None:
        order = np.argsort(keys, kind="stable")
        reached = np.cumsum(self._costs.weight[order]) / self._costs.weight.sum()
        self._descend(np.minimum(self._n * reached, self._n - 1).astype(int)[np.argsort(order)])

    def _swap_stretches(self) -> None:
        """Exchange two neighbours over a part of the piece."""
        time = np.cumsum(self._costs.weight) / self._costs.weight.sum()
        for first, last in _SWAPPED_STRETCHES:
            for a, b in pairwise(self.best.fitted.ranks):
                labels = self.best.labels
                swapped = (time > first) & (time <= last) & ((labels == a) | (labels == b))
                self._descend(np.where(swapped, a + b - labels, labels))

    def _move_range_edges(self) -> None:
        """Hand the edge of one instrument's range to its neighbour."""
        for upper, lower in pairwise(self.best.fitted.ranks):
            for giver, taker, direction in (upper, lower, -1), (lower, upper, 1):
                for share in _MOVED_RANGE_SHARES:
                    gives, towards = self.best.labels == giver, direction * self._costs.octaves
                    if gives.any():
                        edge = gives & (towards >= np.quantile(towards[gives], 1 - share))
                        self._descend(np.where(edge, taker, self.best.labels))

    def probabilities(self) -> np.ndarray:
        """How likely each instrument is for each segment: its part of some draws with noisy costs.

        Each draw takes its instruments from an assignment that was met, the cheap ones most often.
        """
        met, rng = list(self._met.values()), np.random.default_rng(0)
        likely = np.exp((self.best.cost - np.array([one.cost for one in met])) / _TEMPERATURE)
        places = (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS * likely.sum()
        one_hot, weight = np.eye(self._n), self._costs.weight[:, None]
        best = one_hot[self.best.labels]
        votes, orders = best.copy(), np.array([*permutations(range(self._n))])
        for index in np.searchsorted(np.cumsum(likely), places):
            noise = _COST_DEVIATION * np.sqrt(weight) * rng.normal(size=best.shape)
            draw = one_hot[self._label(met[index].fitted, noise)[0]]
            agreement = (weight * best).T @ draw
            votes += draw[:, orders[agreement[range(self._n), orders].sum(axis=1).argmax()]]
        return votes / (_N_DRAWS + 1)
