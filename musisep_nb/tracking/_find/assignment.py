"""Who played which segment.

The tracks find the pitches well, but not their players: a ringing note keeps a track busy, and a
timbre that was learned from a wrong note goes on confirming it. So each segment is labelled by its
timbre, its pitch, and the segments around it. All costs are negative log-probabilities.
"""

from collections.abc import Collection
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from ...spectrograms import BINS_PER_OCTAVE
from .._kernels.assignment import REACH, Links, assign
from ..notes import Spans
from .segments import Segments

_WEIGHTS = {"timbre": 0.45, "range": 0.7, "rarity": 2}  # of those costs
_SHORT_FRAMES = 2.3  # at full level; a segment this long counts half
_LONG_FRAMES = 60  # and longer ones count for more, in a range
# The standard deviation of a feature from one note to the next, and between two instruments:
_DEVIATIONS = {"note": 0.25, "mean": 0.35, "slope per octave": 0.15, "bump": 0.13}
_BUMP_OCTAVES = 0.35  # the width and the spacing of those bumps
_MIN_RANGE_OCTAVES = 0.27  # of standard deviation
_MAX_RANGE_OCTAVES = 0.52  # by which a segment is judged, or one range would span two players
_QUARTILES_PER_DEVIATION = 1.4  # about that of a Gaussian


class FittedCosts(NamedTuple):
    """What the segments cost, once the instruments are fitted to some labels."""

    each: np.ndarray  # (segments, instruments)
    whole: float  # of those labels themselves
    ranks: np.ndarray  # the instruments, from the highest down


def _centred(features: np.ndarray, precision: np.ndarray, octaves: np.ndarray) -> np.ndarray:
    """Take from each feature its line over pitch, which all instruments share."""
    line = np.c_[np.ones_like(octaves), octaves]
    centred = features.copy()
    for feature, weights in zip(centred.T, precision.T, strict=True):
        weighted = line.T * weights
        feature -= line @ np.linalg.solve(weighted @ line + 1e-3 * np.eye(2), weighted @ feature)
    return centred


def _basis(octaves: np.ndarray) -> np.ndarray:
    """Make the regressors over pitch: a mean, a slope and bumps, each at the scale of its prior."""
    ends = octaves.min() - _BUMP_OCTAVES, octaves.max() + 2 * _BUMP_OCTAVES
    bumps = np.exp(-(((octaves[:, None] - np.arange(*ends, _BUMP_OCTAVES)) / _BUMP_OCTAVES) ** 2))
    return np.c_[
        np.full_like(octaves, _DEVIATIONS["mean"]),
        _DEVIATIONS["slope per octave"] * octaves,
        _DEVIATIONS["bump"] * (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)),
    ]


class InstrumentCosts:
    """What it costs to give each segment to an instrument, by timbre and by range.

    It takes the `total_energy`, `pitch`, `features` and `trust` of `Segments`, or of whole notes.
    `rarity`, as (instruments, segments), is that of each pitch in a dictionary, if one is given.
    Without it, an instrument that rests throughout would be fitted to half of another's solo.

    Attributes
    ----------
    weight, octaves
        How much each segment counts, up to 1, and how far it lies above the mean pitch.
    """

    def __init__(
        self,
        energy: np.ndarray,
        pitch: np.ndarray,
        features: np.ndarray,
        trust: np.ndarray,
        rarity: np.ndarray | None = None,
    ) -> None:
        self._rarity = rarity
        self.weight = energy / (energy + _SHORT_FRAMES)
        self.octaves = (pitch - np.average(pitch, weights=self.weight)) / BINS_PER_OCTAVE
        self._by_pitch = np.argsort(self.octaves, kind="stable")
        self._range_weight = self.weight * np.sqrt(1 + energy / _LONG_FRAMES)
        self._precision = trust * self.weight[:, None] / _DEVIATIONS["note"] ** 2 + 1e-6
        self._features = _centred(features, self._precision, self.octaves)
        self._basis = basis = _basis(self.octaves)
        self._squares = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)

    def main_contrast(self) -> np.ndarray:
        """Project each segment on the first principal component of the features."""
        seen = self._features * self._precision / (self._precision + 1 / _DEVIATIONS["mean"] ** 2)
        return seen @ np.linalg.eigh(seen.T @ seen).eigenvectors[:, -1]

    def fitted(self, labels: np.ndarray, n_instruments: int) -> FittedCosts:
        """Fit each instrument to the segments that `labels` give it, and price all segments."""
        each = np.empty((len(labels), n_instruments))
        whole = 0.0
        middles = np.empty(n_instruments)
        for instrument in range(n_instruments):
            own = labels == instrument
            timbre, together = self._timbre(own)
            pitch = _WEIGHTS["range"] * self._range(own)
            if self._rarity is not None:
                pitch += _WEIGHTS["rarity"] * self._range_weight * self._rarity[instrument]
            each[:, instrument] = _WEIGHTS["timbre"] * timbre + pitch
            whole += _WEIGHTS["timbre"] * together + pitch[own].sum()
            weight = self.weight[own]
            middles[instrument] = self.octaves[own] @ weight / (weight.sum() + 1e-9)
        return FittedCosts(each, whole, np.argsort(-middles, kind="stable"))

    def _timbre(self, own: np.ndarray) -> tuple[np.ndarray, float]:
        """Regress each feature on pitch, with a Gaussian prior, over one instrument's segments.

        Returns each segment's cost as predicted from the others, and the cost of the whole set,
        which is its marginal likelihood: a note that is repeated cannot vouch for itself there.
        """
        size = self._basis.shape[1]
        precision = np.where(own[:, None], self._precision, 0)
        inverse = (precision.T @ self._squares).reshape(-1, size, size) + np.eye(size)
        covariance = np.linalg.inv(inverse)
        sums = (precision * self._features).T @ self._basis
        coefficients = np.einsum("fij,fj->fi", covariance, sums)
        variance = self._squares @ covariance.reshape(-1, size**2).T
        from_others = 1 - precision * variance  # one less the leverage, to leave each segment out
        error = (self._features - self._basis @ coefficients.T) / from_others
        spread = 1 + variance / from_others * self._precision
        each = (error**2 * self._precision / spread + np.log(spread)).sum(axis=1)
        together = np.linalg.slogdet(inverse).logabsdet.sum() - np.sum(coefficients * sums)
        return each / 2, together / 2

    def _range(self, own: np.ndarray) -> np.ndarray:
        """Price each segment by a Gaussian through the quartiles of one instrument's pitches.

        A mean and a variance would stretch to take in the very notes that do not belong.
        """
        reached = np.cumsum((np.where(own, self.weight, 0) + 1e-9)[self._by_pitch])
        low, high = np.interp([0.25, 0.75], reached / reached[-1], self.octaves[self._by_pitch])
        variance = ((high - low) / _QUARTILES_PER_DEVIATION) ** 2 + _MIN_RANGE_OCTAVES**2
        squares = (self.octaves - (low + high) / 2) ** 2 / min(variance, _MAX_RANGE_OCTAVES**2)
        return self._range_weight * (squares + np.log(variance)) / 2


def _overlaps(spans: Spans, before: np.ndarray, early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """Sum the lesser energy of each segment and each one `before` it, while both sound.

    The energy of each tone is taken from `early` for the earlier segment, and from `late` for the
    later one. The result is a table like those of `Links`.
    """
    length = np.minimum(spans.stop[before], spans.stop[:, None]) - spans.start[:, None]
    distance = np.arange(REACH)
    j, d = np.nonzero((length > 0) & (distance > 0) & (distance <= before[:, :1]))
    both = Spans(spans.start[j], spans.start[j] + length[j, d])
    earlier, later = (spans.nearest_tone(which[both.note], both.frame) for which in (j - d, j))
    table = np.zeros(before.shape)
    table[j, d] = both.sum(np.minimum(early[earlier], late[later]))
    return table


_OVERLAP_COST = 2.1  # for one frame at full level in which an instrument would play two notes
_OVERLAP_POWER = 0.6  # further frames cost less
_LEAP_COST = 4.2  # per octave
_USUAL_LEAP_OCTAVES = 0.75  # smaller steps are rewarded
_MAX_LEAP_OCTAVES = 2.5  # greater ones cost no more
_LEAP_MEMORY_FRAMES = 40  # after a rest this long, a leap matters 1/e as much
_CROSSING_COST = 0.24  # times the root of the frames in which the lower instrument plays higher
_UNISON_OCTAVES = 0.08  # within which that is no crossing


def _links(
    segments: Segments, weight: np.ndarray, hop_ratio: float, without: Collection[str]
) -> Links:
    """Price overlaps, leaps and crossings between each segment and those before it."""
    spans = segments.spans
    before = np.maximum(np.arange(len(spans))[:, None] - np.arange(REACH), 0)
    held = segments.energy * segments.sustain  # without what only rings on
    overlap = _OVERLAP_COST * _overlaps(spans, before, held, segments.energy) ** _OVERLAP_POWER

    gap = np.maximum(spans.start[:, None] - spans.stop[before], 0)
    rest = gap * hop_ratio / _LEAP_MEMORY_FRAMES
    octaves = (segments.pitch[:, None] - segments.pitch[before]) / BINS_PER_OCTAVE
    leap = np.minimum(np.abs(octaves), _MAX_LEAP_OCTAVES)
    melody = _LEAP_COST * (leap - _USUAL_LEAP_OCTAVES) * np.exp(-rest)

    together = _overlaps(spans, before, segments.energy, segments.energy)
    crossing = _CROSSING_COST * np.sqrt(together) * np.tanh(octaves / _UNISON_OCTAVES)
    return Links(
        after=overlap + melody * np.minimum(weight[:, None], weight[before]),
        above=np.zeros_like(crossing) if "order" in without else crossing,
        stop=np.ascontiguousarray(spans.stop),
    )


_BEAM_WIDTHS = {1: 2, 2: 6, 3: 14, 4: 24}  # by the number of instruments
_MAX_ALTERNATIONS = 4  # between fitting the instruments and labelling the segments
_TRADED_STRETCHES = (0.5, 1), (0, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 1)  # of the piece
_TRADED_RANGE_SHARES = 0.3, 0.12
_N_DRAWS = 8
_TEMPERATURE = 2  # an assignment that costs so much more is drawn 1/e as often


class _Assignment(NamedTuple):
    """One way to share out the segments."""

    cost: float
    labels: np.ndarray  # the instrument of each segment
    fitted: FittedCosts


class AssignmentSearch:
    """A search for the cheapest assignment, which runs at once and keeps all that it meets.

    It starts with each track as its instrument. Then it tries *trades*: it starts again from
    changes of many segments at a time, which no single segment would begin.
    """

    def __init__(
        self,
        segments: Segments,
        n_instruments: int,
        hop_ratio: float,
        without: Collection[str],
        rarity: np.ndarray | None = None,
    ) -> None:
        self._n = n_instruments
        self._costs = InstrumentCosts(
            segments.total_energy, segments.pitch, segments.features, segments.trust, rarity
        )
        self._links = _links(segments, self._costs.weight, hop_ratio, without)
        self._met: dict[bytes, _Assignment] = {}
        self._descend(segments.track)
        if "trades" not in without:
            self._split_by(-self._costs.octaves)
            self._split_by(self._costs.main_contrast())
            self._trade_stretches()
            self._trade_range_edges()

    @property
    def best(self) -> _Assignment:
        """The cheapest assignment that was met."""
        return min(self._met.values(), key=lambda assignment: assignment.cost)

    @property
    def cost_per_segment(self) -> float:
        """The cost of the `best` assignment, over the summed weight of the segments."""
        return self.best.cost / self._costs.weight.sum()

    def _label(
        self, fitted: FittedCosts, noise: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, float]:
        """Label the segments by a beam search, and return the labels and what their links cost."""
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

    def _split_by(self, keys: np.ndarray) -> None:
        """Start again with the segments sorted by `keys`, and dealt out in equal parts."""
        order = np.argsort(keys, kind="stable")
        reached = np.cumsum(self._costs.weight[order]) / self._costs.weight.sum()
        self._descend(np.minimum(self._n * reached, self._n - 1).astype(int)[np.argsort(order)])

    def _trade_stretches(self) -> None:
        """Start again with two neighbouring instruments exchanged over a part of the piece."""
        time = np.cumsum(self._costs.weight) / self._costs.weight.sum()
        for first, last in _TRADED_STRETCHES:
            for a, b in pairwise(self.best.fitted.ranks):
                labels = self.best.labels
                traded = (time > first) & (time <= last) & ((labels == a) | (labels == b))
                self._descend(np.where(traded, a + b - labels, labels))

    def _trade_range_edges(self) -> None:
        """Start again with the edge of one instrument's range handed to its neighbour."""
        for upper, lower in pairwise(self.best.fitted.ranks):
            for giver, taker, direction in (upper, lower, -1), (lower, upper, 1):
                towards = direction * self._costs.octaves
                for share in _TRADED_RANGE_SHARES:
                    if (gives := self.best.labels == giver).any():
                        edge = gives & (towards >= np.quantile(towards[gives], 1 - share))
                        self._descend(np.where(edge, taker, self.best.labels))

    def probabilities(self) -> np.ndarray:
        """Estimate how likely each instrument is for each segment, by votes under noisy costs.

        Each draw takes its instruments from an assignment that was met, a cheap one most often.
        Its labels are then renamed so that they agree most with the `best` ones.
        """
        met = list(self._met.values())
        likely = np.exp((self.best.cost - np.array([one.cost for one in met])) / _TEMPERATURE)
        places = (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS * likely.sum()
        renamings = np.array([*permutations(range(self._n))])
        weight = self._costs.weight[:, None]
        votes = [np.eye(self._n)[self.best.labels]]
        rng = np.random.default_rng(0)
        for index in np.searchsorted(np.cumsum(likely), places):
            noise = np.sqrt(weight) * rng.normal(size=votes[0].shape)
            draw = np.eye(self._n)[self._label(met[index].fitted, noise)[0]]
            agreement = ((weight * votes[0]).T @ draw)[range(self._n), renamings].sum(axis=1)
            votes.append(draw[:, renamings[agreement.argmax()]])
        return np.mean(votes, axis=0)
