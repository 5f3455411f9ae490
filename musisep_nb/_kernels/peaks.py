"""The twin of the pursuit for Gaussian peaks (section 3), and the drawing of Gaussians on any axis.

Peaks overlap only their neighbours. So in place of one optimisation over 3000 parameters, the
kernel sweeps over the peaks and gives each one Gauss-Newton step on the residual that they all
share. A peak that has settled sits out the rest of the iteration.
"""

from typing import NamedTuple

import numpy as np

from . import f32, kernel, part
from .lanes import (
    HALF,
    LANES,
    PAD,
    above,
    add,
    first_lane,
    gaussian,
    keep_below,
    load,
    maximum,
    ramp,
    store,
    total,
)

_SWEEPS = 3  # over all peaks, in each iteration
# A peak has settled if its step would change both of these by less, as a share of their maximum.
_SETTLED = 5e-4  # Z
_SETTLED_LIFTED = 4e-3  # √Z
_TURNS = 8  # of a sweep: the peaks of one turn lie far apart, so the processor overlaps their work


class PeakSearch(NamedTuple):
    """The constants of section 3. Widths are float32, in bins."""

    n_peaks: int  # N_spr and N_pre
    dominance: int  # N_dom
    n_iterations: int  # N_itr
    width: np.float32  # σ₀
    least_width: np.float32
    greatest_width: np.float32


class _Gaussians(NamedTuple):
    """The peaks of one frame while they are fitted, an entry each."""

    search: PeakSearch
    height: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    start: np.ndarray  # in the residual, of the 24 bins under it
    shapes: np.ndarray  # its Gaussian on those, as last subtracted


@part
def _aim(residual: np.ndarray, peaks: _Gaussians, j: int, drawn: bool) -> bool:
    """Move and widen peak j by one Gauss-Newton step, and return False if it has settled instead.

    A peak is `drawn` if it has been subtracted from the residual. Only such a one can settle.
    """
    height, centre, width = peaks.height[j], peaks.centre[j], peaks.width[j]
    z = (ramp() + (f32(peaks.start[j] - PAD) - centre)) * (f32(1) / width)
    r = load(residual, peaks.start[j])
    g = load(peaks.shapes, j * LANES) if drawn else gaussian(z)
    rg = (r if drawn else r - g * height) * g
    # g, g·z and g·(z² - ½) are orthogonal and have known norms, so there is no system to solve.
    scale = f32(2 / np.sqrt(np.pi)) / height
    shift = min(max(scale * total(rg * z), f32(-1)), f32(1))
    new_centre = min(max(centre + shift, f32(0)), f32(len(residual) - 2 * PAD - 1))
    new_width = width + scale * total(rg * (z * z - 0.5))
    new_width = min(max(new_width, peaks.search.least_width), peaks.search.greatest_width)
    change = (
        (new_centre - centre) ** 2 + (new_width - width) ** 2 + (scale * total(rg)) ** 2 * f32(0.5)
    )
    moves = (height * height * change > f32(_SETTLED**2)) | (
        height * change > f32(_SETTLED_LIFTED**2)
    )
    moves |= not drawn
    peaks.centre[j], peaks.width[j] = (new_centre, new_width) if moves else (centre, width)
    return moves


@part
def _put_back(residual: np.ndarray, peaks: _Gaussians, j: int) -> None:
    """Add peak j to the residual again."""
    add(residual, peaks.start[j], load(peaks.shapes, j * LANES) * peaks.height[j])


@part
def _take_out(residual: np.ndarray, peaks: _Gaussians, j: int) -> None:
    """Give peak j its best height, and subtract it."""
    centre, sharpness = peaks.centre[j], f32(1) / peaks.width[j]
    start = int(centre) + PAD - HALF + 1
    g, r = gaussian((ramp() + (f32(start - PAD) - centre)) * sharpness), load(residual, start)
    height = max(total(r * g) * (sharpness * f32(1 / np.sqrt(np.pi))), f32(1e-20))
    store(residual, start, r - g * height)
    store(peaks.shapes, j * LANES, g)
    peaks.height[j], peaks.start[j] = height, start


@part
def _sweep(residual: np.ndarray, peaks: _Gaussians, queue: np.ndarray, n: int, n_drawn: int) -> int:
    """Step the first `n` peaks of the `queue`, keep there those that moved, and count them."""
    n_moved, turn = 0, n // _TURNS + 1
    for first in range(0, n, turn):
        before = n_moved
        for place in range(first, min(first + turn, n)):
            queue[n_moved] = j = queue[place]
            n_moved += _aim(residual, peaks, j, j < n_drawn)
        for place in range(before, n_moved):
            if queue[place] < n_drawn:
                _put_back(residual, peaks, queue[place])
            _take_out(residual, peaks, queue[place])
    return n_moved


@part
def _select(residual: np.ndarray, peaks: _Gaussians, n: int, least: float) -> int:
    """Append the residual's local maxima above `least` (Algorithm 3), and count all peaks."""
    end = len(residual) - PAD
    for first in range(PAD, end, LANES):
        r, rivals = load(residual, first), load(residual, first + 1)
        for k in range(2, peaks.search.dominance + 1):
            rivals = maximum(rivals, maximum(load(residual, first - k), load(residual, first + k)))
        found = above(r, maximum(load(residual, first - 1), least)) & ~above(rivals, r)
        while found:
            i = first + first_lane(found)
            peaks.height[n], peaks.width[n] = residual[i], peaks.search.width
            peaks.centre[n], peaks.start[n] = i - PAD, i - HALF + 1
            n += i < end
            found &= found - 1
    return n


@part
def _cut(heights: np.ndarray, n: int, n_kept: int) -> float:
    """Find the height that at most `n_kept` of `n` exceed, by bisection on a logarithmic scale."""
    low, high = f32(1e-15), f32(1e3)
    if n <= n_kept:
        return low
    for _ in range(16):
        middle, count = np.sqrt(low * high), 0
        for j in range(n):
            count += heights[j] > middle
        low, high = (middle, high) if count > n_kept else (low, middle)
    return high


@part
def _prune(
    residual: np.ndarray, peaks: _Gaussians, n: int, n_drawn: int, least: float
) -> tuple[int, int]:
    """Keep the peaks above `least`, and return how many are left and how many of them are drawn."""
    kept = kept_drawn = 0
    for j in range(n):
        stays = peaks.height[j] > least
        if j < n_drawn:
            if not stays:
                _put_back(residual, peaks, j)
            store(peaks.shapes, kept * LANES, load(peaks.shapes, j * LANES))
            kept_drawn += stays
        peaks.height[kept], peaks.centre[kept] = peaks.height[j], peaks.centre[j]
        peaks.width[kept], peaks.start[kept] = peaks.width[j], peaks.start[j]
        kept += stays
    return kept, kept_drawn


@kernel
def fit(magnitude: np.ndarray, search: PeakSearch, out: np.ndarray) -> None:
    """Fit each row of `magnitude`, at most 1 high; `out` (frames, 3, peaks) gets a, μ and σ."""
    n_bins = magnitude.shape[1]
    room = search.n_peaks + n_bins + LANES
    residual = np.zeros(n_bins + 2 * PAD, f32)
    peaks = _Gaussians(
        search=search,
        height=np.zeros(room, f32),
        centre=np.zeros(room, f32),
        width=np.zeros(room, f32),
        start=np.zeros(room, np.int32),
        shapes=np.zeros(search.n_peaks * LANES, f32),
    )
    queue = np.zeros(search.n_peaks, np.intp)
    for t in range(len(magnitude)):
        residual[:] = 0
        for i in range(n_bins):
            residual[PAD + i] = magnitude[t, i]
        n, least = 0, f32(1e-15)
        for _ in range(search.n_iterations):
            n_found = _select(residual, peaks, n, least)
            least = _cut(peaks.height, n_found, search.n_peaks)
            n, n_drawn = _prune(residual, peaks, n_found, n, least)
            n_moving = 0
            for turn in range(_TURNS):
                for j in range(turn, n, _TURNS):
                    queue[n_moving] = j
                    n_moving += 1
            for sweep in range(_SWEEPS):
                n_moving = _sweep(residual, peaks, queue, n_moving, n if sweep else n_drawn)
        for j in range(n):
            out[t, 0, j] = peaks.height[j]
            out[t, 1, j] = peaks.centre[j]
            out[t, 2, j] = peaks.width[j]


@kernel
def draw(heights: np.ndarray, centres: np.ndarray, widths: np.ndarray, n_bins: int) -> np.ndarray:
    """Sum the Gaussians of float32 arrays (rows, peaks) into rows of `n_bins`, end to end."""
    out = np.zeros(len(heights) * n_bins + LANES, f32)
    for row in range(len(heights)):
        for j in range(heights.shape[1]):
            height, centre, width = heights[row, j], centres[row, j], widths[row, j]
            if height > 0 and -6 * width < centre < n_bins + 6 * width:
                first = max(int(centre - 6 * width) + 1, 0)
                last = min(int(centre + 6 * width), n_bins - 1)
                for start in range(first, last + 1, LANES):
                    g = gaussian((ramp() + (f32(start) - centre)) * (f32(1) / width))
                    add(out, row * n_bins + start, keep_below(g * height, ramp(), n_bins - start))
    return out
