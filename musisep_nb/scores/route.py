"""The coarse search: in which key and tempo a recording plays a score, and which passages of it.

Each frame of the recording is given one frame of the score, or none. A pair gains its correlation less a
threshold, so a frame of talk or silence is best left without. Gains and costs are in correlation · seconds.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._support.parallel import blocks, checkpoint
from .features import PERIOD, expected, pooled, shapes
from .score import Score

_STEP_COSTS = np.array([0.12, 0, 0.12, 0.3], np.float32)  # a second, of moving on by 0 to 3 frames
_MIDWAY_COST = 0.4  # of beginning or ending elsewhere than the score does
_RETURN_COST = 1.0  # of beginning once more, anywhere
_SKIP_COST = 0.1  # of not taking a repeat
_BEGINS, _SKIPS = 4, 8  # in the table of moves, beside the steps
_BLOCK_CELLS = 2**21


class Trellis(NamedTuple):
    """A score in frames of `period` of its own seconds, from its time `origin` on."""

    origin: float
    period: float
    shapes: np.ndarray
    skips: np.ndarray  # (repeats, 2): the frames from which and to which one leads

    @classmethod
    def of(cls, score: Score, period: float, transposition: int = 0) -> "Trellis":
        notes, origin = replace(score.notes, pitch=score.notes.pitch + transposition), score.notes.start.min()
        n_frames = max(round((notes.end.max() - origin) / period), 1)
        skips = np.clip(np.rint((score.skips - origin) / period).astype(int), 0, n_frames - 1)
        skips = skips[np.unique(skips[:, 1], return_index=True)[1]]
        return cls(origin, period, shapes(expected(notes, origin, period, n_frames)), skips)

    def backwards(self) -> "Trellis":
        """The same chords in the same key, as another piece."""
        return self._replace(
            shapes=self.shapes[::-1].copy(), skips=len(self.shapes) - 1 - self.skips[:, ::-1]
        )


class _Table(NamedTuple):
    """How each cell of the search was reached, and for each frame where the best passage so far had ended."""

    moves: np.ndarray  # (frames, frames of the score)
    ended: np.ndarray  # (frames + 1, 2): a frame of the recording and one of the score, or -1
    returns: np.ndarray  # whether a passage that begins in a frame follows that one


def search(
    heard: np.ndarray, seconds: float, trellis: Trellis, threshold: float, table: _Table | None = None
) -> np.ndarray:
    """The best gain of each version of what is `heard`, (versions, frames of so many `seconds`, semitones).

    The `table` is filled for the first version.
    """
    n_versions, n_frames, _ = heard.shape
    n_states, reach = len(trellis.shapes), len(_STEP_COSTS) - 1
    begin, end = np.full((2, n_states), _MIDWAY_COST, np.float32)
    begin[0] = end[-1] = 0
    source, target = trellis.skips.T
    steps, toll = _STEP_COSTS * np.float32(seconds), threshold * np.linalg.norm(trellis.shapes, axis=1)
    padded = np.full((n_versions, reach + n_states), -np.inf, np.float32)
    best, done = padded[:, reach:], np.full(n_versions, -np.inf, np.float32)
    for frames in blocks(n_frames, max(_BLOCK_CELLS // best.size, 1)):
        checkpoint()
        gains = heard[:, frames].swapaxes(0, 1).reshape(-1, heard.shape[2]) @ trellis.shapes.T
        gains = ((gains - toll) * np.float32(seconds)).reshape(-1, *best.shape)
        for frame, gain in enumerate(gains, frames.start):
            ways = [padded[:, reach - k : reach - k + n_states] - cost for k, cost in enumerate(steps)]
            ways.append(np.maximum(done - _RETURN_COST, 0)[:, None] - begin)
            best[:] = ways[0]
            for move, way in enumerate(ways[1:], 1):
                if table:
                    np.putmask(table.moves[frame], way[0] > best[0], move)
                np.maximum(best, way, out=best)
            if len(source):
                skipping = best[:, source] - _SKIP_COST
                if table:
                    table.moves[frame, target[skipping[0] > best[0, target]]] += _SKIPS
                best[:, target] = np.maximum(best[:, target], skipping)
            best += gain
            ending = best - end
            if table:
                state = ending[0].argmax()
                table.returns[frame] = done[0] > _RETURN_COST
                table.ended[frame + 1] = (frame, state) if ending[0, state] > done[0] else table.ended[frame]
            done = np.maximum(done, ending.max(axis=1))
    return done


class Passage(NamedTuple):
    """A stretch that is played without a jump: its `frames` in the recording, and those of the score."""

    frames: np.ndarray
    states: np.ndarray


def passages(heard: np.ndarray, seconds: float, trellis: Trellis, threshold: float) -> list[Passage]:
    """Those of the best route, in the order of the recording."""
    moves = np.zeros((len(heard), len(trellis.shapes)), np.uint8)
    table = _Table(moves, np.full((len(heard) + 1, 2), -1), np.zeros(len(heard), bool))
    search(heard[None], seconds, trellis, threshold, table)
    source = {target: source for source, target in trellis.skips}
    found, cells, (frame, state) = [], [], table.ended[-1]
    while frame >= 0:
        cells.append((frame, state))
        has_skipped = moves[frame, state] >= _SKIPS
        state = source[state] if has_skipped else state
        move = int(moves[frame, state]) % _SKIPS
        if has_skipped or move == _BEGINS:
            found.append(Passage(*np.array(cells[::-1]).T))
            cells = []
        if move != _BEGINS:
            frame, state = frame - 1, state - move
        else:
            frame, state = table.ended[frame] if table.returns[frame] else (-1, -1)
    return found[::-1]


_TRANSPOSITIONS = np.arange(-12, 13)
_OTHER_KEY_SHARE, _OTHER_OCTAVE_SHARE = 0.97, 0.9  # of its gain, with which a transposition counts
_FIRST_SPEEDS = 0.4, 1, 2.5  # seconds of the score in one of the recording
_SPEEDS = 2 ** (np.arange(-3, 4) / 3)  # and then around the best of those
_FIRST_THRESHOLD = 0.15
_THRESHOLD_SHARE = 0.6  # of the usual correlation along a first route
_KEY_FRAMES, _ROUTE_FRAMES = 12, 5  # are pooled at least
_CELLS_PER_SECOND, _MIN_CELLS = 40_000, 4_000_000  # of one search, which pools more frames to keep to that


class Route(NamedTuple):
    """Each of the `passages` is (2, points): times in the recording, and those in the score.

    `fit` is the gain for each second of them, and `chance` that of the score played backwards.
    """

    transposition: int
    passages: list[np.ndarray]
    threshold: float
    fit: float
    chance: float


def _shifted(rows: np.ndarray, semitones: int) -> np.ndarray:
    """As if played so much lower."""
    return np.pad(rows, [(0, 0), (12, 12)])[:, 12 + semitones :][:, : rows.shape[1]]


def find_route(levels: np.ndarray, score: Score) -> Route:
    length = score.notes.end.max() - score.notes.start.min()
    budget = max(_CELLS_PER_SECOND * len(levels) * PERIOD, _MIN_CELLS)

    def coarse(least: int, speeds: np.ndarray) -> tuple[np.ndarray, float]:
        """The recording's shapes and their period, for searches at all these `speeds`."""
        cells = len(levels) * np.sum(length / PERIOD / speeds)
        size = max(least, int(np.ceil(np.sqrt(cells / budget))))
        return shapes(pooled(levels, size)), size * PERIOD

    heard, seconds = coarse(_KEY_FRAMES, np.repeat(_FIRST_SPEEDS, len(_TRANSPOSITIONS)) * 4)
    versions = np.array([_shifted(heard, semitones) for semitones in _TRANSPOSITIONS.tolist()])
    gains = [
        search(versions, seconds, Trellis.of(score, seconds * x), _FIRST_THRESHOLD) for x in _FIRST_SPEEDS
    ]
    shares = np.where(np.abs(_TRANSPOSITIONS) > 7, _OTHER_OCTAVE_SHARE, _OTHER_KEY_SHARE)
    likely = (np.array(gains) + 2 * _MIDWAY_COST) * np.where(_TRANSPOSITIONS == 0, 1, shares)
    which, key = np.unravel_index(likely.argmax(), likely.shape)
    transposition, speeds = int(_TRANSPOSITIONS[key]), _FIRST_SPEEDS[which] * _SPEEDS

    heard, seconds = coarse(2 * _ROUTE_FRAMES, speeds)
    tried = [Trellis.of(score, seconds * speed, transposition) for speed in speeds]
    which = np.argmax([search(heard[None], seconds, trellis, _FIRST_THRESHOLD) for trellis in tried])
    first = passages(heard, seconds, tried[which], _FIRST_THRESHOLD)
    frames, states = np.hstack(first)
    sounding = tried[which].shapes[states].any(axis=1)
    usual = np.median(np.sum(heard[frames] * tried[which].shapes[states], axis=1)[sounding])
    threshold = _THRESHOLD_SHARE * float(usual)

    heard, seconds = coarse(_ROUTE_FRAMES, speeds[which, None])
    trellis = Trellis.of(score, seconds * speeds[which], transposition)
    found = passages(heard, seconds, trellis, threshold)
    fit, chance = (search(heard[None], seconds, one, threshold)[0] for one in (trellis, trellis.backwards()))
    times = [
        np.array(
            [
                np.r_[frames[0], frames + 0.5, frames[-1] + 1] * seconds,
                np.r_[states[0], states + 0.5, states[-1] + 1] * trellis.period + trellis.origin,
            ]
        )
        for frames, states in found
    ]
    return Route(transposition, times, threshold, float(fit), float(chance))
