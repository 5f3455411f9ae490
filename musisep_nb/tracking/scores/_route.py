"""The coarse search: in which key and tempo a recording plays a score, and which passages of it.

Each frame of the recording is given a *state*, that is a frame of the score, or none. A pair gains
its correlation less a threshold, so a frame of talk or silence is best left without. Gains and
costs are in correlation · seconds. A *passage* is a stretch that is played without a jump.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support.parallel import blocks, checkpoint
from ._features import PERIOD, expected, pooled, shapes
from ._score import Score

_STEP_COSTS = np.array([0.12, 0, 0.12, 0.3], np.float32)  # a second, of moving on by 0 to 3 states
_MIDWAY_COST = 0.4  # of beginning or ending elsewhere than the score does
_RETURN_COST = 0.7  # of beginning once more, anywhere
_SKIP_COST = 0.1  # of not taking a repeat
_PAUSE_COST = 0.5  # of going on from the same place after any time
# A move is a step of 0 to 3 states, or one of these:
_BEGINS = 4
_RESUMES = 5
# It may have these flags:
_SKIPS = np.uint8(8)  # it went to the start of a repeat, and from there past it
_PAUSES = np.uint8(16)  # a pause in this state would best begin at the latest frame with this flag
_BLOCK_CELLS = 2**21


class _Column(NamedTuple):
    """What a search knows after one frame. Each array is (versions, states)."""

    ways: list[np.ndarray]  # for each move, the gain of the best route that makes it
    flags: np.ndarray  # of the best move
    ending: np.ndarray  # the gain of the best route that ends here


class _Trellis:
    """A `score` as states, from its first note to its last, for frames of so many `seconds`.

    At this `speed`, each frame moves on by one state. The `stiffness` is a factor on the costs of
    other steps. A search tries several *versions* of the recording at once, such as its keys.
    """

    def __init__(self, score: Score, seconds: float, speed: float, stiffness: float) -> None:
        self.seconds = seconds
        self.origin = score.notes.start.min()
        self.period = seconds * speed
        n_states = max(round((score.notes.end.max() - self.origin) / self.period), 1)
        self.shapes = shapes(expected(score.notes, self.origin, self.period, n_states))
        # For each step and state: the state from which it comes, and its cost.
        self.before = np.arange(n_states) - np.arange(len(_STEP_COSTS))[:, None]
        costs = _STEP_COSTS[:, None] * np.float32(stiffness * seconds)
        self.step_costs = np.where(self.before < 0, np.float32(np.inf), costs)
        # For each state, the one from which leaving out a repeat leads there; or else itself.
        self.skipped_from = np.arange(n_states)
        skips = np.rint((score.skips - self.origin) / self.period).clip(0, n_states - 1)
        self.skipped_from[skips[:, 1].astype(int)] = skips[:, 0]

    def _search(self, heard: np.ndarray, threshold: float) -> Iterator[_Column]:
        """Extend the best routes frame by frame. `heard` is (versions, frames, semitones)."""
        begin_costs = np.float32(_MIDWAY_COST) * (np.arange(len(self.shapes)) > 0)
        toll = threshold * np.linalg.norm(self.shapes, axis=1)
        # The best gain of a route that is in each state, that has paused in it, and that has ended.
        best = paused = np.full((len(heard), len(self.shapes)), -np.inf, np.float32)
        done = best[:, :1]
        for frames in blocks(heard.shape[1], max(_BLOCK_CELLS // best.size, 1)):
            checkpoint()
            correlations = np.tensordot(heard[:, frames].swapaxes(0, 1), self.shapes.T, 1)
            for gain in (correlations - toll) * np.float32(self.seconds):
                stepping = best.take(self.before, axis=1, mode="clip") - self.step_costs
                ways = [
                    *stepping.swapaxes(0, 1),
                    np.maximum(done - _RETURN_COST, 0) - begin_costs,
                    paused - _PAUSE_COST,
                ]
                arriving = reduce(np.maximum, ways)
                skipping = arriving.take(self.skipped_from, axis=1) - _SKIP_COST
                best = np.maximum(arriving, skipping) + gain
                paused = np.maximum(paused, best)
                ending = best - begin_costs[::-1]
                done = np.maximum(done, ending.max(axis=1, keepdims=True))
                flags = _SKIPS * (skipping > arriving) | _PAUSES * (best == paused)
                yield _Column(ways, flags, ending)

    def gains(self, heard: np.ndarray, threshold: float) -> np.ndarray:
        """Compute the gain of the best route for each version of what is `heard`."""
        return np.max([one.ending.max(axis=1) for one in self._search(heard, threshold)], axis=0)

    def passages(self, heard: np.ndarray, threshold: float) -> list[np.ndarray]:
        """Find the best route for one version. Each passage is (2, cells): frames, and states."""
        moves = np.empty((len(heard), len(self.shapes)), np.uint8)
        endings = []  # for each frame: the gain of the best route that ends there, and its cell
        for frame, column in enumerate(self._search(heard[None], threshold)):
            moves[frame] = np.argmax(column.ways, axis=0) | column.flags
            endings.append((column.ending.max(), frame, int(column.ending.argmax())))

        passages: list[list[tuple[int, int]]] = [[]]  # they are traced from the last cell back
        _, frame, state = max(endings, key=itemgetter(0))
        while True:
            passages[-1].append((frame, state))
            if has_skipped := moves[frame, state] & _SKIPS:
                state = self.skipped_from[state]
            move = int(moves[frame, state] % _SKIPS)
            if has_skipped or move in (_BEGINS, _RESUMES):
                passages.append([])
            if move == _BEGINS:
                gain, frame, state = max(endings[:frame], key=itemgetter(0), default=(0, 0, 0))
                if gain <= _RETURN_COST:
                    return [np.transpose(cells[::-1]) for cells in passages[-2::-1]]
            elif move == _RESUMES:
                frame = int(np.flatnonzero(moves[:frame, state] & _PAUSES)[-1])
            else:
                frame, state = frame - 1, state - move

    def times(self, passage: np.ndarray) -> np.ndarray:
        """Convert a `passage` to seconds: its start, the middle of each cell, and its end."""
        played, written = (np.r_[steps[0], steps + 0.5, steps[-1] + 1] for steps in passage)
        return np.array([played * self.seconds, written * self.period + self.origin])


_CELLS_PER_SECOND = 40_000  # that one search may have, for each second of the recording
_MIN_CELLS = 4_000_000  # that it may always have


def _coarse(
    levels: np.ndarray, score: Score, least: int, speeds: ArrayLike
) -> tuple[np.ndarray, float]:
    """Pool `least` frames each, or more if a search at all these `speeds` would be too large.

    Returns the shapes of the pooled frames, and the seconds that each lasts.
    """
    written_frames = (score.notes.end.max() - score.notes.start.min()) / PERIOD
    cells = len(levels) * np.sum(written_frames / np.array(speeds))
    budget = max(_CELLS_PER_SECOND * len(levels) * PERIOD, _MIN_CELLS)
    size = max(least, int(np.ceil(np.sqrt(cells / budget))))
    return shapes(pooled(levels, size)), size * PERIOD


_TRANSPOSITIONS = np.arange(-12, 13)
_OTHER_KEY_SHARE = 0.88  # of its gain, with which a transposition counts
_OTHER_OCTAVE_SHARE = 0.82  # likewise, for one of more than a fifth
_FIRST_SPEEDS = 0.4, 1, 2.5  # seconds of the score in one of the recording
_FIRST_THRESHOLD = 0.15
_KEY_FRAMES = 12  # are pooled at least


def _key_and_speed(levels: np.ndarray, score: Score, stiffness: float) -> tuple[int, float]:
    """Find the transposition in semitones, and roughly the speed, by trying all pairs."""
    heard, seconds = _coarse(
        levels, score, _KEY_FRAMES, np.repeat(_FIRST_SPEEDS, len(_TRANSPOSITIONS))
    )
    padded = np.pad(heard, [(0, 0), (12, 12)])
    versions = np.array([padded[:, 12 + up :][:, : heard.shape[1]] for up in _TRANSPOSITIONS])
    gains = [
        _Trellis(score, seconds, speed, stiffness).gains(versions, _FIRST_THRESHOLD)
        for speed in _FIRST_SPEEDS
    ]
    shares = np.where(np.abs(_TRANSPOSITIONS) > 7, _OTHER_OCTAVE_SHARE, _OTHER_KEY_SHARE)
    likely = (np.array(gains) + 2 * _MIDWAY_COST) * np.where(_TRANSPOSITIONS == 0, 1, shares)
    speed, key = np.unravel_index(likely.argmax(), likely.shape)
    return int(_TRANSPOSITIONS[key]), _FIRST_SPEEDS[speed]


_SPEED_FACTORS = 2 ** (np.arange(-3, 4) / 3)  # that are tried on the rough speed
_ROUTE_FRAMES = 5  # are pooled at least


def _speed_and_correlation(
    levels: np.ndarray, score: Score, speeds: np.ndarray, stiffness: float
) -> tuple[float, float]:
    """Find the best of some `speeds`, and the usual correlation along a first route at it."""
    heard, seconds = _coarse(levels, score, 2 * _ROUTE_FRAMES, speeds)
    tried = [_Trellis(score, seconds, speed, stiffness) for speed in speeds]
    best = np.argmax([one.gains(heard[None], _FIRST_THRESHOLD) for one in tried])
    frames, states = np.hstack(tried[best].passages(heard, _FIRST_THRESHOLD))
    written = tried[best].shapes[states]
    along = np.sum(heard[frames] * written, axis=1)[written.any(axis=1)]
    return speeds[best], max(float(np.median(along)) if len(along) else 0, _FIRST_THRESHOLD)


_TUNING_ONSETS = 4  # a passage of tuning has no more
_TUNING_ONSET_SECONDS = 0.5  # and at least so long for each
_TUNING_GAP_SECONDS = 0.5  # and at least so much passes before the next


def _end_of_tuning(passages: list[np.ndarray], score: Score) -> float:
    """Find the second up to which the players only tune, as single chords that stand alone.

    Open strings fit some chord of any score, so the route will have found `passages` there.
    """
    onsets = np.unique(score.notes.start.round(1))
    end = 0.0
    for (played, written), (next_played, _) in pairwise(passages):
        n_onsets = np.ptp(np.searchsorted(onsets, written[[0, -1]]))
        if n_onsets > _TUNING_ONSETS or np.ptp(played) < _TUNING_ONSET_SECONDS * n_onsets:
            break
        if next_played[1] - played[-2] > _TUNING_GAP_SECONDS:
            end = played[-1]
    return end


class Route(NamedTuple):
    """How a recording goes through a score, roughly."""

    transposition: int  # in semitones
    passages: list[np.ndarray]  # each (2, points): seconds in the recording, and in the score
    threshold: float  # the correlation above which a pair of frames gains
    lead: float  # the gain beyond that of the reversed recording, over the usual correlation


_THRESHOLD_SHARE = 0.55  # of the usual correlation along a first route
_TUNING_ROUNDS = 3


def find_route(levels: np.ndarray, score: Score, stiffness: float) -> Route:
    """Find the key, then the speed, and then the passages in which a recording plays a `score`.

    The `stiffness` is a factor on what it costs to leave the tempo.
    """
    transposition, speed = _key_and_speed(levels, score, stiffness)
    score = replace(score, notes=score.notes.transposed(transposition))
    speed, usual = _speed_and_correlation(levels, score, speed * _SPEED_FACTORS, stiffness)
    threshold = _THRESHOLD_SHARE * usual

    heard, seconds = _coarse(levels, score, _ROUTE_FRAMES, speed)
    trellis = _Trellis(score, seconds, speed, stiffness)
    # Played backwards, the recording is another piece with the same chords in the same key.
    gain, by_chance = trellis.gains(np.array([heard, heard[::-1]]), threshold)
    for _ in range(_TUNING_ROUNDS):
        passages = [trellis.times(passage) for passage in trellis.passages(heard, threshold)]
        if not (end := _end_of_tuning(passages, score)):
            break
        heard[: round(end / seconds)] = 0
    return Route(transposition, passages, threshold, float(gain - by_chance) / usual)
