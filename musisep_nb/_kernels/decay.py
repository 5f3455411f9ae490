"""The rule of an accompaniment's keys: between two strokes they can only die away."""

import numpy as np

from . import kernel


def die_away(wanted: np.ndarray, struck: np.ndarray, envelope: np.ndarray, out: np.ndarray) -> None:
    """The levels nearest to `wanted` (keys, frames) that fall like `envelope` or faster, by pooling."""
    n_frames = wanted.shape[1]
    sums, weights, starts = np.empty(n_frames), np.empty(n_frames), np.empty(n_frames + 1, np.intp)
    _pool(wanted, struck, envelope, out, sums, weights, starts)


@kernel
def _pool(
    wanted: np.ndarray,
    struck: np.ndarray,
    envelope: np.ndarray,
    out: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
) -> None:
    n_frames = wanted.shape[1]
    for key in range(len(wanted)):
        n_pools = since_stroke = age = 0
        for t in range(n_frames):
            if struck[key, t]:
                since_stroke = age = 0
            out[key, t] = envelope[age]
            total, weight, start = float(wanted[key, t]), float(envelope[age]), t
            while since_stroke and total * weights[n_pools - 1] > sums[n_pools - 1] * weight:
                n_pools -= 1
                since_stroke -= 1
                total += sums[n_pools]
                weight += weights[n_pools]
                start = starts[n_pools]
            sums[n_pools], weights[n_pools], starts[n_pools] = total, weight, start
            n_pools += 1
            since_stroke += 1
            age += 1
        starts[n_pools] = n_frames
        for pool in range(n_pools):
            level = sums[pool] / weights[pool] + 1e-12  # denormal numbers are slow
            for t in range(starts[pool], starts[pool + 1]):
                out[key, t] *= level
