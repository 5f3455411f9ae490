"""The twins of the pursuit for tones (section 4) and of the learning loop around it (section 5).

In all of them `w` is the `Frame` that is worked on, `s` the `Selection`, and `d` the dictionary
with a row per pattern. The residual that selects a tone includes δ, which equation (3) leaves out.
"""

from typing import NamedTuple

import numpy as np

from . import f32, index, kernel, part
from .lanes import (
    HALF,
    LANES,
    PAD,
    above,
    aligned_zeros,
    first_lane,
    load,
    ramp,
    store,
    total,
)
from .refine import Frame, copy, evaluate, peak, power, refine

_REACH = 8  # bins to either side at which a lifted peak is cut, for q = ½
# Shifts whose rough correlation reaches this share of the best get an exact one.
_SHORTLIST_FOR_ONE, _SHORTLIST_FOR_SEVERAL = 0.95, 0.5


class Selection(NamedTuple):
    """The constants of the pursuit, and room for its correlation and its tones."""

    sparsity: int  # N_spr
    n_preselect: int  # N_pre
    n_iterations: int  # N_itr
    stop_factor: np.float32  # λ
    width: np.float32  # σ₀
    first_shift: int
    last_shift: int
    shortlist: np.float32
    lifted_peak: np.ndarray  # its right half
    peak_energy: np.float32  # the integral of its square
    overlap: np.ndarray  # (harmonics, harmonics): one lifted peak at the centre of another
    energies: np.ndarray  # the squares of one pattern's lifted harmonics
    heights: np.ndarray  # and those harmonics themselves
    weights: np.ndarray  # (patterns, harmonics)
    norms: np.ndarray  # of the lifted patterns
    smooth: np.ndarray  # the correlation of the residual with one lifted peak
    halves: np.ndarray  # its even bins, and its odd ones
    rough: np.ndarray  # (patterns, even shifts)
    tones: np.ndarray  # of the iteration under way
    kept: np.ndarray  # of the last iteration that counted


def new_selection(
    w: Frame,
    n_patterns: int,
    *,
    sparsity: int,
    n_preselect: int,
    n_iterations: int,
    stop_factor: float,
    width: float,
) -> Selection:
    """Make the room that one thread needs beside its frame `w`."""
    q, size, n_harmonics = float(w.q), len(w.model), len(w.offsets)
    n_bins = size - 2 * PAD

    def lifted_peak(distance: np.ndarray) -> np.ndarray:
        return np.exp(-q / 2 * (distance / width) ** 2).astype(f32)

    overlap = lifted_peak(w.offsets[:, None] - w.offsets)
    overlap[overlap < 1e-4] = 0
    return Selection(
        sparsity,
        n_preselect,
        n_iterations,
        f32(stop_factor),
        f32(width),
        first_shift=max(int(np.ceil(w.low[1])), 0),
        last_shift=int(w.high[1]),
        shortlist=f32(_SHORTLIST_FOR_ONE if n_preselect == 1 else _SHORTLIST_FOR_SEVERAL),
        lifted_peak=lifted_peak(np.arange(round(_REACH / np.sqrt(2 * q)) + 1)),
        peak_energy=f32(width * np.sqrt(np.pi / q)),
        overlap=overlap,
        energies=aligned_zeros(n_harmonics),
        heights=aligned_zeros(n_harmonics),
        weights=aligned_zeros((n_patterns, n_harmonics)),
        norms=aligned_zeros(n_patterns),
        smooth=aligned_zeros(size + int(w.offsets[-1])),
        halves=aligned_zeros((2, size)),
        rough=aligned_zeros((n_patterns, (n_bins // (4 * LANES) + 1) * 2 * LANES)),
        tones=aligned_zeros(w.trial.shape),
        kept=aligned_zeros(w.trial.shape),
    )


@part
def _lift_patterns(w: Frame, s: Selection, d: np.ndarray) -> None:
    """Write each lifted pattern as a weighted sum of lifted peaks, with a norm of 1.

    That is exact but for the overlap of high harmonics.
    """
    overlap, energies, heights = s.overlap, s.energies, s.heights
    for pattern in range(len(d)):
        for h in range(d.shape[1]):
            energies[h] = d[pattern, h] if w.q == 0.5 else d[pattern, h] ** (f32(2) * w.q)
        energy = f32(1e-20)
        for h in range(d.shape[1]):
            heights[h] = np.sqrt(energies[h])
            energy += energies[h]
        s.norms[pattern] = np.sqrt(energy * s.peak_energy)
        for h in range(d.shape[1]):
            exact, summed = f32(0), f32(1e-20)
            for k in range(d.shape[1]):
                exact += energies[k] * overlap[h, k] * overlap[h, k]
                summed += heights[k] * overlap[h, k]
            s.weights[pattern, h] = heights[h] * np.sqrt(exact) / (summed * s.norms[pattern])


@part
def _smooth(w: Frame, s: Selection) -> None:
    """Correlate the residual with one lifted peak, which serves all harmonics of all patterns."""
    residual, smooth, halves = w.error, s.smooth, s.halves
    n_bins = len(w.model) - 2 * PAD
    for i in range(0, n_bins + HALF, LANES):
        sums = load(residual, PAD + i)
        for k in range(1, len(s.lifted_peak)):
            both_sides = load(residual, PAD + i - k) + load(residual, PAD + i + k)
            sums = sums + both_sides * s.lifted_peak[k]
        store(smooth, i, sums)
    for i in range(n_bins // 2 + 5):
        halves[0, i], halves[1, i] = smooth[2 * i], smooth[2 * i + 1]


@part
def _rough_correlation(w: Frame, s: Selection, pattern: int) -> None:
    """Correlate a `pattern` and the next at even shifts, with their harmonics at whole bins."""
    halves, offsets = s.halves, w.offsets
    n_bins = len(w.model) - 2 * PAD
    other = min(pattern + 1, len(s.weights) - 1)  # two at a time share their loads
    for i in range(0, n_bins // 2 + 1, 2 * LANES):
        first = second = others_first = others_second = ramp() * 0.0
        for h in range(len(offsets)):
            offset = int(offsets[h] + f32(0.5))
            if 2 * i + offset > n_bins + _REACH:
                break
            at = (offset & 1) * halves.shape[1] + i + (offset >> 1)
            low, high = load(halves, at), load(halves, at + LANES)
            weight, others_weight = s.weights[pattern, h], s.weights[other, h]
            first, second = first + low * weight, second + high * weight
            others_first = others_first + low * others_weight
            others_second = others_second + high * others_weight
        here, there = pattern * s.rough.shape[1] + i, other * s.rough.shape[1] + i
        store(s.rough, here, first)
        store(s.rough, here + LANES, second)
        store(s.rough, there, others_first)
        store(s.rough, there + LANES, others_second)


@part
def _correlation(w: Frame, s: Selection, pattern: int, shift: int) -> float:
    """Compute ρ of equation (4) for one pattern and shift."""
    rho, smooth, offsets = f32(0), s.smooth, w.offsets
    for h in range(len(offsets)):
        at, rest = shift + int(offsets[h]), offsets[h] - f32(int(offsets[h]))
        rho += s.weights[pattern, h] * (smooth[at] + rest * (smooth[at + 1] - smooth[at]))
    return rho


@part
def _best_below(w: Frame, s: Selection, least: float, ceiling: float, new: np.ndarray) -> float:
    """Make the best correlation below `ceiling` the tone `new`, and return that correlation.

    Only shifts beside a rough correlation above `least` are tried.
    """
    n_bins, best = len(w.model) - 2 * PAD, f32(0)
    end = min(s.last_shift + 1, n_bins)
    for pattern in range(len(s.weights)):
        for first in range(0, (n_bins + 1) // 2, LANES):
            found = above(load(s.rough, pattern * s.rough.shape[1] + first), least)
            while found:
                even = 2 * (first + first_lane(found))
                found &= found - 1
                for shift in range(max(even - 1, s.first_shift), min(even + 2, end)):
                    rho = _correlation(w, s, pattern, shift)
                    if best < rho < ceiling:
                        best = rho
                        new[0], new[1] = rho / s.norms[pattern], shift
                        new[2], new[3], new[4] = s.width, 0, pattern
    if w.q != 0.5:
        new[0] **= f32(0.5) / w.q  # from a^q to √a
    return best


@part
def _select(w: Frame, s: Selection, n: int) -> int:
    """Append the best correlations to the `n` tones (Algorithm 2), and count all tones."""
    _smooth(w, s)
    for pattern in range(0, len(s.weights), 2):
        _rough_correlation(w, s, pattern)
    # Pitches out of range must not set the shortlist's bar.
    s.rough[:, : (s.first_shift + 1) // 2] = 0
    s.rough[:, max(s.last_shift // 2 + 1, 0) :] = 0
    top = f32(0)
    for i in range(0, s.rough.size, LANES):
        if above(load(s.rough, i), top):  # seldom, and much quicker than looking at each value
            for lane in range(LANES):
                top = max(top, s.rough.flat[i + lane])
    least, last = s.shortlist * top, f32(np.inf)
    for j in range(n, n + s.n_preselect):
        last = _best_below(w, s, least, last, s.tones[j])
        if not last > 0:
            return j
    return n + s.n_preselect


@part
def _surplus(tones: np.ndarray, n: int, sparsity: int) -> int:
    """Find the softest tone of a pattern that has too many, or return -1 if none has."""
    for i in range(n - 1, -1, -1):
        softest, count = i, 0
        for j in range(n):
            if tones[j, 4] == tones[i, 4]:
                count += 1
                softest = j if tones[j, 0] < tones[softest, 0] else softest
        if count > sparsity:
            return softest
    return -1


@part
def _refine_and_prune(
    w: Frame, s: Selection, d: np.ndarray, n: int, goal: float
) -> tuple[int, float]:
    """Refine, prune and refine `n` tones. Return how many are left and their loss.

    None is left if the loss misses the `goal`.
    """
    while True:  # twice at most; a second call of `refine` would be compiled a second time
        loss = refine(w, d, s.tones, n)
        surplus = _surplus(s.tones, n, s.sparsity)
        # Pruning cannot lower the loss, and without the one new tone it leads back a step.
        if not loss < goal or (surplus == n - 1 and s.n_preselect == 1):
            return 0, loss
        if surplus < 0:
            return n, loss
        while surplus >= 0:
            n -= 1
            copy(s.tones[n:], s.tones[surplus:], index(1))
            surplus = _surplus(s.tones, n, s.sparsity)


@part
def _pursue(w: Frame, s: Selection, d: np.ndarray, y: np.ndarray) -> tuple[int, float]:
    """Run Algorithm 1 on `y`. Return the number of tones in `s.kept` and their loss.

    `w` then holds their model.
    """
    tones, target, n = s.tones, w.target, index(0)
    for i in range(len(y)):
        raised = y[i] + w.delta
        target[PAD + i] = np.sqrt(raised) if w.q == 0.5 else power(raised, w.q)
    loss = evaluate(w, d, tones, n)
    for _ in range(s.n_iterations):
        n_selected = _select(w, s, n)
        if n_selected == n:
            break
        n_left, new_loss = _refine_and_prune(w, s, d, n_selected, s.stop_factor * loss)
        if not n_left:
            break
        n, loss = n_left, new_loss
        copy(tones, s.kept, n)
    return n, evaluate(w, d, s.kept, n)


@kernel
def identify(
    w: Frame, s: Selection, d: np.ndarray, u: np.ndarray, out: np.ndarray, losses: np.ndarray
) -> None:
    """Pursue each row of `u`. The zeros `out` (frames, patterns, N_spr, 4) get (√a, μ, σ, b)."""
    _lift_patterns(w, s, d)
    for t in range(len(u)):
        n, losses[t] = _pursue(w, s, d, u[t])
        for j in range(n):
            pattern, slot = int(s.kept[j, 4]), 0
            while out[t, pattern, slot, 0] > 0:
                slot += 1
            for p in range(4):
                out[t, pattern, slot, p] = s.kept[j, p]


class Tallies(NamedTuple):
    """What learning keeps beside the dictionary, with a row per pattern."""

    usage: np.ndarray  # A
    gradient: np.ndarray  # of the last frame
    age: np.ndarray  # τ
    first: np.ndarray  # v₁
    second: np.ndarray  # v₂, kept per harmonic: the mean of these is the paper's


class Rates(NamedTuple):
    """The fields of `learning.Adam`."""

    step_size: float
    shared_moment: bool
    beta_1: float
    beta_2: float
    epsilon: float
    epsilon_inside: bool


@part
def _gradient(w: Frame, tones: np.ndarray, n: int, gradient: np.ndarray) -> None:
    """Fill in ∇_D L at the tones that were evaluated last."""
    gradient[:] = 0
    for j in range(n):
        for h in range(gradient.shape[1]):
            start, _, shape = peak(w, j, h, tones[j, 2])
            pull = total(shape * load(w.error, start) * load(w.slope, start))
            gradient[int(tones[j, 4]), h] -= 2 * tones[j, 0] ** 2 * pull


@part
def _update(adam: Rates, tallies: Tallies, d: np.ndarray) -> None:
    """Move the dictionary by one step of Algorithm 4."""
    first, second = tallies.first, tallies.second
    for pattern in range(len(d)):
        tallies.age[pattern] += 1
        mean = 0.0
        for h in range(d.shape[1]):
            slope = tallies.gradient[pattern, h]
            first[pattern, h] = adam.beta_1 * first[pattern, h] + (1 - adam.beta_1) * slope
            second[pattern, h] = adam.beta_2 * second[pattern, h] + (1 - adam.beta_2) * slope**2
            mean += second[pattern, h] / d.shape[1]
        bias_1 = 1 - adam.beta_1 ** tallies.age[pattern]
        bias_2 = 1 - adam.beta_2 ** tallies.age[pattern]
        inside, outside = (adam.epsilon, 0.0) if adam.epsilon_inside else (0.0, adam.epsilon)
        for h in range(d.shape[1]):
            moment = (mean if adam.shared_moment else second[pattern, h]) / bias_2
            spread = np.sqrt(moment + inside) + outside
            moved = d[pattern, h] - adam.step_size * first[pattern, h] / bias_1 / spread
            d[pattern, h] = min(max(moved, 0), 1)


@kernel
def learn(
    w: Frame,
    s: Selection,
    d: np.ndarray,
    u: np.ndarray,
    frames: np.ndarray,
    tallies: Tallies,
    adam: Rates,
    updates: bool,
) -> float:
    """Take a step of Algorithm 8 for each of the `frames`, in place, and sum their losses.

    Without `updates` it stops short of Adam, and leaves the gradient to its caller.
    """
    summed = 0.0
    for t in frames:
        _lift_patterns(w, s, d)
        n, loss = _pursue(w, s, d, u[t])
        summed += loss
        for j in range(n):
            tallies.usage[int(s.kept[j, 4])] += s.kept[j, 0] ** 2
        _gradient(w, s.kept, n, tallies.gradient)
        if updates:
            _update(adam, tallies, d)
    return summed
