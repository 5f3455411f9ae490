"""The Viterbi algorithm, for the small searches of hum, interludes, timing and the beat."""

from collections.abc import Iterable

import numpy as np

from .._support.parallel import checkpoint


def best_path(gains: np.ndarray, costs: Iterable[np.ndarray]) -> np.ndarray:
    """Choose a state for each frame, so that their `gains`, (frames, states), are the greatest.

    Each step from one frame to the next takes off its `costs`, (to state, from state).
    """
    states = np.arange(gains.shape[1])
    origins = np.zeros(gains.shape, np.min_scalar_type(len(states)))
    best = gains[0]
    for frame, cost in zip(range(1, len(gains)), costs, strict=False):
        checkpoint()
        ways = best - best.max() - cost  # near 0, or an hour's sum would lose small differences
        origins[frame] = ways.argmax(axis=1)
        best = ways[states, origins[frame]] + gains[frame]
    path = [best.argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1], int)
