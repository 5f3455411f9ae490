"""One layer of a convolutional network, on arrays (steps, channels, places)."""

from typing import NamedTuple

import numpy as np

from ..._kernels import f32, kernel, part
from ..._kernels.lanes import LANES, load, ramp, store

_GROUP = 4  # output channels at a time, whose sums fill the processor's registers


class _Window(NamedTuple):
    """What a layer reads for one step, with zeros around it."""

    rows: np.ndarray  # (steps, channels, places)
    steps: np.ndarray  # counted from the present one
    margin: int  # zeros before the first place
    floor: float  # lower inputs count as this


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
    rows = np.zeros((len(steps), n_channels, width + np.ptp(places)), f32)
    step, place, channel = np.ix_(range(len(steps)), places, range(n_channels))
    taps = np.ravel_multi_index((step, channel, place - min(places)), rows.shape).ravel()
    out = np.empty((n_steps, groups.shape[1] * _GROUP, width), f32)
    window = _Window(rows, np.array(steps), -min(places), f32(0 if rectify else -np.inf))
    _convolve(np.ascontiguousarray(x, f32), window, taps, groups.swapaxes(0, 1).copy(), out)
    out = out[:, :n_outputs, :n_places]
    return np.add(out, x, out=out) if residual else out


@part
def _gather(x: np.ndarray, step: int, window: _Window) -> None:
    """Copy what one `step` reads of `x` into the rows of the `window`, which stay in the cache."""
    for tap, later in enumerate(window.steps):
        read = step + later
        for channel in range(x.shape[1]):
            row = window.rows[tap, channel, window.margin :]
            for place in range(x.shape[2]):
                row[place] = max(x[read, channel, place], window.floor) if 0 <= read < len(x) else 0


@kernel
def _convolve(
    x: np.ndarray, window: _Window, taps: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out`, with `LANES` places of `_GROUP` channels at a time.

    `taps` are the flat indices in the rows of the `window` that the first place reads. The
    `weights` are (groups, taps + 1, channels of a group).
    """
    width = out.shape[2]
    zeros = ramp() * 0.0
    for step in range(len(out)):
        _gather(x, step, window)
        for block in range(0, width, LANES):
            place = min(block, width - LANES)  # the last block overlaps the one before
            for group in range(len(weights)):
                w = weights[group]
                a, b, c, d = zeros + w[-1, 0], zeros + w[-1, 1], zeros + w[-1, 2], zeros + w[-1, 3]
                for i in range(len(taps)):
                    read = load(window.rows, taps[i] + place)
                    a, b = a + read * w[i, 0], b + read * w[i, 1]
                    c, d = c + read * w[i, 2], d + read * w[i, 3]
                for k, sums in enumerate((a, b, c, d)):
                    store(out, (step * out.shape[1] + group * _GROUP + k) * width + place, sums)
