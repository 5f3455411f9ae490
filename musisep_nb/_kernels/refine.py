"""The twin of the pursuit's refinement: the loss of a few tones, minimised by Levenberg-Marquardt.

A tone is a row (√a, μ, σ, b, η). At q = ½ the lifted model of one tone is then linear in the first.
`d` is the dictionary, with a row per pattern. Spectra carry `PAD` values at both ends, which count
for nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import f32, part
from .lanes import HALF, LANES, PAD, add, aligned_zeros, gaussian, load, ramp, store, total

_TOLERANCE = 1e-3  # the share of the loss that a step must promise
_MAX_STEPS = 20
_TURNS = 5  # harmonics in a row would overlap, and each would wait for the last to be stored
_SERIES_LIMIT = 1.3  # up to which `_log1p` is within 1e-6; the paper's b·h² reaches 1.25
_ROOT_HALF_BITS = int(np.sqrt(f32(0.5)).view(np.int32))
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127  # of a float32


class Frame(NamedTuple):
    """The constants of the loss, one frame's data, and the room to work on it."""

    q: np.float32
    delta: np.float32
    low: np.ndarray  # the least √a, μ, σ and b
    high: np.ndarray  # and the greatest
    per_octave: np.float32
    offsets: np.ndarray  # per_octave·log₂(h)
    target: np.ndarray  # (Y + δ)^q
    model: np.ndarray
    error: np.ndarray  # target - (model + δ)^q
    slope: np.ndarray  # the derivative of (model + δ)^q by the model
    centres: np.ndarray  # (tones, harmonics)
    shapes: np.ndarray  # (tones, harmonics, 24): the Gaussian at each of those
    jacobian: np.ndarray  # (4·tones, bins), filled only where a tone has harmonics
    normal: np.ndarray  # JᵀJ, then Jᵀ·error in a last column
    system: np.ndarray
    trial: np.ndarray


def new_frame(
    n_bins: int,
    n_harmonics: int,
    n_tones: int,
    *,
    q: float,
    delta: float,
    per_octave: float,
    bounds: Sequence[tuple[float, float]],
) -> Frame:
    """Make room for up to `n_tones` tones, whose μ, σ and b each have a pair of `bounds`."""
    size = n_bins + 2 * PAD
    square = 4 * n_tones, (4 * n_tones // LANES + 1) * LANES
    low, high = np.array([(0, 1e9), *bounds], f32).T.copy()
    low[1], high[1] = max(low[1], -PAD), min(high[1], 1e4)  # μ has to become an index
    return Frame(
        q=f32(q),
        delta=f32(delta),
        low=low,
        high=high,
        per_octave=f32(per_octave),
        offsets=(per_octave * np.log2(np.arange(1, n_harmonics + 1))).astype(f32),
        target=aligned_zeros(size),
        model=aligned_zeros(size),
        error=aligned_zeros(size + LANES),  # the wide lifted peak of a low q reads further
        slope=aligned_zeros(size),
        centres=aligned_zeros((n_tones, n_harmonics)),
        shapes=aligned_zeros((n_tones, n_harmonics, LANES)),
        jacobian=aligned_zeros((4 * n_tones, size + LANES)),
        normal=aligned_zeros(square),
        system=aligned_zeros(square),
        trial=aligned_zeros((n_tones, 5)),
    )


@part
def _log1p(x: float) -> float:
    """Compute log(1 + x), for x from -0.5 to `_SERIES_LIMIT`, by a series that vectorises."""
    s = x / (f32(2) + x)
    q = s * s
    tail = f32(2 / 7) + q * (f32(2 / 9) + q * (f32(2 / 11) + q * f32(2 / 13)))
    return s * (f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * tail)))


@part
def power(x: float, q: float) -> float:
    """Compute x^q within 2e-6, for x > 0 and q ≤ 1. Unlike `**`, a loop over this vectorises."""
    # x = mantissa · 2^exponent, with the mantissa between √½ and √2
    bits = f32(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    octaves = q * (f32(np.int32(exponent)) + _log1p(mantissa - f32(1)) * f32(1 / np.log(2)))
    # 2^octaves = 2^whole · e^rest, with Taylor's polynomial for the second
    whole = np.floor(octaves + f32(0.5))
    rest = (octaves - whole) * f32(np.log(2))
    tail = f32(1 / 6) + rest * (f32(1 / 24) + rest * (f32(1 / 120) + rest * f32(1 / 720)))
    scale = np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float32)
    return scale * (f32(1) + rest * (f32(1) + rest * (f32(0.5) + rest * tail)))


@part
def _start(centre: float, size: int) -> int:
    """Find the first of the 24 bins under a peak. They are padding if the peak is outside."""
    return min(max(int(centre + f32(PAD - HALF + 1)), 0), size - LANES)


@part
def peak(w: Frame, j: int, h: int, width: float) -> tuple:
    """Return the first index under harmonic h of tone j, the distances in σ, and its shape."""
    centre = w.centres[j, h]
    start = _start(centre, len(w.model))
    z = (ramp() + (f32(start - PAD) - centre)) * (f32(1) / width)
    return start, z, load(w.shapes, (j * len(w.offsets) + h) * LANES)


@part
def _compare(w: Frame) -> float:
    """Lift the model, fill in its error and slope, and return the loss."""
    model, target, error, slope = w.model, w.target, w.error, w.slope
    loss = f32(0)
    for i in range(len(model) - 2 * PAD):
        raised = model[PAD + i] + w.delta
        lifted = np.sqrt(raised) if w.q == 0.5 else power(raised, w.q)  # a root is quicker
        difference = target[PAD + i] - lifted
        error[PAD + i] = difference
        slope[PAD + i] = f32(0.5) / lifted if w.q == 0.5 else w.q * lifted / raised
        loss += difference * difference
    return loss


@part
def evaluate(w: Frame, d: np.ndarray, tones: np.ndarray, n: int) -> float:
    """Compute the loss of the first `n` tones, and leave their model, error and slope in `w`."""
    model, centres, offsets = w.model, w.centres, w.offsets
    stretch = w.per_octave * f32(0.5 / np.log(2))
    model[:] = 0
    for j in range(n):
        amplitude, pitch, width, b = tones[j, 0] ** 2, tones[j, 1], tones[j, 2], tones[j, 3]
        for h in range(len(offsets)):
            centres[j, h] = pitch + offsets[h] + stretch * _log1p(b * f32((h + 1) * (h + 1)))
        h = len(offsets)
        while b * f32(h * h) > _SERIES_LIMIT:
            centres[j, h - 1] = pitch + offsets[h - 1] + stretch * np.log1p(b * f32(h * h))
            h -= 1
        for h in range(len(offsets)):
            start, z, _ = peak(w, j, h, width)
            g = gaussian(z)
            store(w.shapes, (j * len(offsets) + h) * LANES, g)
            add(model, start, g * (amplitude * d[int(tones[j, 4]), h]))
    return _compare(w)


@part
def _span(w: Frame, j: int) -> tuple[int, int]:
    """Return the first and last index that the harmonics of tone j cover, in whole vectors."""
    size = len(w.model)
    first, last = _start(w.centres[j, 0], size), _start(w.centres[j, len(w.offsets) - 1], size)
    return first // LANES * LANES, last + LANES


@part
def _dots(w: Frame, j: int, other: np.ndarray, at: int, first: int, last: int, column: int) -> None:
    """Multiply tone j's four derivatives with `other` from `at` on, into a `column` of `normal`."""
    jacobian, size = w.jacobian, w.jacobian.shape[1]
    by_root = by_pitch = by_width = by_b = ramp() * 0.0
    for i in range(first, min(last, len(w.model) - PAD), LANES):
        x, row = load(other, at + i), 4 * j * size + i
        by_root = by_root + x * load(jacobian, row)
        by_pitch = by_pitch + x * load(jacobian, row + size)
        by_width = by_width + x * load(jacobian, row + 2 * size)
        by_b = by_b + x * load(jacobian, row + 3 * size)
    w.normal[4 * j, column], w.normal[4 * j + 1, column] = total(by_root), total(by_pitch)
    w.normal[4 * j + 2, column], w.normal[4 * j + 3, column] = total(by_width), total(by_b)


@part
def _linearise(w: Frame, d: np.ndarray, tones: np.ndarray, n: int) -> None:
    """Fill the upper half of `w.normal` at the tones that were evaluated last."""
    jacobian, size, stretch = w.jacobian, w.jacobian.shape[1], w.per_octave * f32(0.5 / np.log(2))
    for j in range(n):
        root, width, b, pattern = tones[j, 0], tones[j, 2], tones[j, 3], int(tones[j, 4])
        first, last = _span(w, j)
        for i in range(first, last, LANES):
            for p in range(4):
                store(jacobian, (4 * j + p) * size + i, ramp() * 0.0)
        for turn in range(_TURNS):
            for h in range(turn, d.shape[1], _TURNS):
                start, z, shape = peak(w, j, h, width)
                g = shape * load(w.slope, start) * (root * d[pattern, h])
                by_pitch, h2 = g * z * (root / width), f32((h + 1) * (h + 1))
                at = 4 * j * size + start
                add(jacobian, at, g + g)
                add(jacobian, at + size, by_pitch)
                add(jacobian, at + 2 * size, by_pitch * z)
                add(jacobian, at + 3 * size, by_pitch * (stretch * h2 / (f32(1) + b * h2)))
        _dots(w, j, w.error, 0, first, last, 4 * n)
        for k in range(j + 1):
            other_first, other_last = _span(w, k)
            for p in range(4 * j, 4 * j + 4):
                _dots(w, k, jacobian, p * size, max(first, other_first), min(last, other_last), p)


@part
def _propose(w: Frame, tones: np.ndarray, n: int, damping: float) -> float:
    """Put a damped Gauss-Newton step within the bounds into `w.trial`; return its promised gain."""
    normal, system, trial = w.normal, w.system, w.trial
    m, size = 4 * n, system.shape[1]
    for p in range(m):
        for k in range(0, m + 1, LANES):
            store(system, p * size + k, load(normal, p * size + k))
    for p in range(m):
        value, pull = tones[p // 4, p % 4], normal[p, m]
        held = (value <= w.low[p % 4] and pull <= 0) or (value >= w.high[p % 4] and pull >= 0)
        system[p, p] = f32(1e30) if held else normal[p, p] * (f32(1) + damping) + f32(1e-20)
    for p in range(m):  # Gaussian elimination; only the upper half of the symmetric matrix counts
        if system[p, p] < f32(1e30):  # a held row would add only denormal numbers, which are slow
            for k in range(p // LANES * LANES, m + 1, LANES):
                row = load(system, p * size + k) * (f32(-1) / system[p, p])
                for q in range(p + 1, m):
                    add(system, q * size + k, row * system[p, q])
    gain = f32(0)
    for p in range(m - 1, -1, -1):
        step = system[p, m]
        for q in range(p + 1, m):
            step -= system[p, q] * system[q, m]
        system[p, m] = step = step / system[p, p]
        gain += step * normal[p, m]
        trial[p // 4, p % 4] = min(max(tones[p // 4, p % 4] + step, w.low[p % 4]), w.high[p % 4])
        trial[p // 4, 4] = tones[p // 4, 4]
    return gain


@part
def copy(source: np.ndarray, to: np.ndarray, n: int) -> None:
    """Copy the first `n` tones."""
    for j in range(n):
        for p in range(5):
            to[j, p] = source[j, p]


@part
def refine(w: Frame, d: np.ndarray, tones: np.ndarray, n: int) -> float:
    """Minimise the loss over the first `n` tones, in place. `w` then holds their model."""
    loss, damping, moved = f32(np.inf), f32(0), False
    copy(tones, w.trial, n)
    for _ in range(1 + _MAX_STEPS):
        new = evaluate(w, d, w.trial, n)
        moved = new < loss
        if moved:
            copy(w.trial, tones, n)
            loss, damping = new, max(damping * f32(0.2), f32(1e-3))
            _linearise(w, d, tones, n)
        else:
            damping = max(damping * f32(10), f32(0.5))
        if not _propose(w, tones, n, damping) > _TOLERANCE * loss:
            break
    return loss if moved else evaluate(w, d, tones, n)
