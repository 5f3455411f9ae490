"""One layer of a convolutional network, on arrays (steps, channels, places)."""

import numpy as np

from ..._kernels import f32, kernel
from ..._kernels.lanes import LANES, load, ramp, store

_GROUP = 4  # output channels at a time, whose sums fill the processor's registers


def convolve(
    x: np.ndarray,
    weights: np.ndarray,
    steps: tuple[int, ...],
    places: tuple[int, ...],
    *,
    rectify: bool = False,
    residual: bool = False,
) -> np.ndarray:
    """Convolve `x`, padded with zeros, with taps so many `steps` later and `places` higher.

    The `weights` are (steps · places · channels + 1, output channels), with the bias last. With
    `rectify`, negative inputs count as 0. A `residual` layer adds `x` itself to its output.
    """
    n_steps, n_channels, n_places = x.shape
    n_outputs = weights.shape[1]
    groups = np.pad(weights, [(0, 0), (0, -n_outputs % _GROUP)]).reshape(len(weights), -1, _GROUP)
    width = max(n_places, LANES)
    first_step, first_place = -min(steps), -min(places)
    padded = np.zeros((n_steps + np.ptp(steps), n_channels, width + np.ptp(places)), f32)
    inside = padded[first_step:, :, first_place:][:n_steps, :, :n_places]
    np.maximum(x, 0 if rectify else -np.inf, out=inside)
    step, place, channel = np.ix_(steps, places, range(n_channels))
    taps = np.ravel_multi_index((first_step + step, channel, first_place + place), padded.shape)
    out = np.empty((n_steps, groups.shape[1] * _GROUP, width), f32)
    _convolve(padded, taps.ravel(), groups.swapaxes(0, 1).copy(), out)
    out = out[:, :n_outputs, :n_places]
    return np.add(out, x, out=out) if residual else out


@kernel
def _convolve(x: np.ndarray, taps: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, with `LANES` places of `_GROUP` channels at a time.

    `taps` are the flat indices in `x` that the first place of the first step reads. The `weights`
    are (groups, taps + 1, channels of a group).
    """
    width = out.shape[2]
    zeros = ramp() * 0.0
    for step in range(len(out)):
        for block in range(0, width, LANES):
            place = min(block, width - LANES)  # the last block overlaps the one before
            for group in range(len(weights)):
                w = weights[group]
                a, b, c, d = zeros + w[-1, 0], zeros + w[-1, 1], zeros + w[-1, 2], zeros + w[-1, 3]
                for i in range(len(taps)):
                    read = load(x, taps[i] + step * x[0].size + place)
                    a, b = a + read * w[i, 0], b + read * w[i, 1]
                    c, d = c + read * w[i, 2], d + read * w[i, 3]
                for k, sums in enumerate((a, b, c, d)):
                    store(out, (step * out.shape[1] + group * _GROUP + k) * width + place, sums)
