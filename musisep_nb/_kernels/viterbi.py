"""The cheapest path of two tracks through their candidates."""

from typing import NamedTuple

import numpy as np

from . import index, kernel, part
from .pairs import N_CANDIDATES

_BINS_PER_OCTAVE = 102.4


class Moves(NamedTuple):
    """What a track pays between two frames."""

    free: float  # bins that cost nothing
    jump: float  # for more than that, and as much again for each octave
    start: float  # for starting or stopping


@part
def _move(p: float, q: float, moves: Moves) -> float:
    if abs(p - q) <= moves.free:
        return 0.0
    return moves.start if p == 0 or q == 0 else moves.jump * (1 + abs(p - q) / _BINS_PER_OCTAVE)


def viterbi(pitch: np.ndarray, cost: np.ndarray, moves: Moves) -> np.ndarray:
    """The chosen candidates, (frames, 2). The tracks move one after the other: K³ work, not K⁴."""
    size = N_CANDIDATES
    came_from = np.zeros((len(cost), 2, size, size), np.uint8)
    best, step = np.zeros((2, size, size)), np.zeros(size)
    chosen = np.zeros((len(cost), 2), np.intp)
    _search(pitch, cost, moves, came_from, best, step, chosen)
    return chosen


@kernel
def _search(
    pitch: np.ndarray,
    cost: np.ndarray,
    moves: Moves,
    came_from: np.ndarray,
    best: np.ndarray,
    step: np.ndarray,
    chosen: np.ndarray,
) -> None:
    size = N_CANDIDATES
    for t in range(len(cost)):
        for track in range(2):  # each half step also turns the table, so that the next track is in its rows
            for i in range(size):
                for k in range(size):
                    step[k] = _move(pitch[t, track, i], pitch[t - 1, track, k], moves) if t else 0.0
                for j in range(size):
                    least, before = np.inf, 0
                    for k in range(size):
                        if best[track, k, j] + step[k] < least:
                            least, before = best[track, k, j] + step[k], k
                    came_from[t, track, i, j] = before
                    best[1 - track, j, i] = least + (cost[t, j, i] if track else 0.0)
    first, second = 0, 0
    for k in range(size * size):
        if best[0, k // size, k % size] < best[0, first, second]:
            first, second = k // size, k % size
    for t in range(len(cost) - 1, -1, -1):
        chosen[t, 0], chosen[t, 1] = first, second
        second = index(came_from[t, 1, second, first])
        first = index(came_from[t, 0, first, second])
