"""Plain NumPy twins of tracking's kernels: slow, and meant to be read."""

import numpy as np

from musisep_nb.spectrograms import BINS_PER_OCTAVE, SIGMA
from musisep_nb.tracking._kernels.assignment import REACH, Links
from musisep_nb.tracking._kernels.model import Combs
from musisep_nb.tracking._kernels.paths import MOST_ALIKE, UNISON, Moves
from musisep_nb.tracking._kernels.templates import Templates


def _harmonics(templates: Templates, track: int, pitch: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and the weights of a tone's harmonics."""
    return pitch + templates.offsets, templates.weights[track, :, int(pitch)]


def inner(frame: np.ndarray, templates: Templates, track: int, pitch: float) -> float:
    """Multiply a tone's template with a whitened frame. A pitch of 0 is a rest."""
    positions, weights = _harmonics(templates, track, pitch)
    return weights @ np.interp(positions, np.arange(len(frame)), frame, right=0) if pitch else 0.0


def drawn(n_bins: int, templates: Templates, track: int, pitch: float) -> np.ndarray:
    """Draw the whitened frame that a tone of norm 1 would give."""
    positions, weights = _harmonics(templates, track, pitch)
    peaks = np.exp(-((np.arange(n_bins) - positions[:, None]) ** 2) / (8 * SIGMA**2))
    return weights @ peaks if pitch else np.zeros(n_bins)


def two_amplitudes(x: float, y: float, alike: float) -> tuple[float, float]:
    """Solve non-negative least squares for two unit vectors, from their inner products."""
    a = (x - alike * y) / (1 - alike**2)
    b = (y - alike * x) / (1 - alike**2)
    return (0.0, y) if a < 0 else (x, 0.0) if b < 0 else (a, b)


def pair_costs(
    frame: np.ndarray,
    scale: float,
    templates: Templates,
    chosen: tuple[int, int],
    candidates: np.ndarray,
    surprise,
) -> np.ndarray:
    """Price each pair of `candidates` (2, K): its priors, less the share that it explains."""
    first, second = chosen
    costs = np.empty((candidates.shape[1],) * 2)
    for i, p in enumerate(candidates[0]):
        tone = drawn(2 * len(frame), templates, first, p)
        for j, q in enumerate(candidates[1]):
            x, y = inner(frame, templates, first, p), inner(frame, templates, second, q)
            a, b = two_amplitudes(x, y, min(inner(tone, templates, second, q), MOST_ALIKE))
            costs[i, j] = -scale * (a * x + b * y)
            if p:
                costs[i, j] += templates.prior[first, int(p)] + surprise[int(p)]
            if q:
                again = max(surprise[int(q)], 0) if abs(p - q) < UNISON else surprise[int(q)]
                costs[i, j] += templates.prior[second, int(q)] + again
    return costs


def move_costs(before: np.ndarray, now: np.ndarray, moves: Moves) -> np.ndarray:
    """Price one track's move from each pitch `before` to each pitch `now`."""
    step = np.abs(before[:, None] - now)
    resting = before[:, None] * now == 0
    jump = moves.jump * (1 + step / BINS_PER_OCTAVE)
    return np.select([step <= moves.free, resting], [0, moves.start], jump)


def viterbi(pitch: np.ndarray, cost: np.ndarray, moves: Moves) -> np.ndarray:
    """Find the cheapest sequence (frames, 2) of the pairs in `pitch` (frames, 2, K) and `cost`."""
    size = pitch.shape[2]
    best, came_from = cost[0].ravel(), []
    for t in range(1, len(cost)):
        first, second = (
            move_costs(pitch[t - 1, track], pitch[t, track], moves) for track in (0, 1)
        )
        both = (first[:, None, :, None] + second[None, :, None, :]).reshape(size**2, size**2)
        arriving = best[:, None] + both
        came_from.append(arriving.argmin(axis=0))
        best = arriving.min(axis=0) + cost[t].ravel()
    states = [best.argmin()]
    for origins in reversed(came_from):
        states.append(origins[states[-1]])
    return np.column_stack(np.unravel_index(states[::-1], (size, size)))


def linked(links: Links, last_notes: tuple[int, ...], note: int, label: int) -> float:
    """Price a `note` on instrument `label`, given each one's last note. 0 is the highest."""
    cost = 0.0
    for instrument, last in enumerate(last_notes):
        if note - last < REACH:
            crossing = max(np.sign(label - instrument) * links.above[note, note - last], 0)
            cost += links.after[note, note - last] if instrument == label else crossing
    return cost


def assign(alone: np.ndarray, links: Links, width: int) -> np.ndarray:
    """Choose each note's instrument, by a beam search whose state is each one's last note.

    Note j costs ``alone[j, k]`` on instrument k, and what `linked` says.
    """
    n_notes, n_instruments = alone.shape
    beam: dict[tuple, tuple[float, list[int]]] = {(-REACH,) * n_instruments: (0.0, [])}
    for note in range(n_notes):
        options = []
        for state, (cost, labels) in beam.items():
            for k, last in enumerate(state):
                total = cost + alone[note, k] + linked(links, state, note, k)
                outlasted = note - last < REACH - 1 and links.stop[last] > links.stop[note]
                options.append(
                    (total, state if outlasted else (*state[:k], note, *state[k + 1 :]), labels, k)
                )
        beam = {}
        for total, state, labels, k in sorted(options, key=lambda option: option[0]):
            if len(beam) < width:
                beam.setdefault(state, (total, [*labels, k]))
    return np.array(min(beam.values())[1])


def teeth(combs: Combs, n_harmonics: int, n_bins: int) -> np.ndarray:
    """Draw Gaussians of area 1, (tones, harmonics, bins), which `spread` and `collect` use."""
    pitch, b, width, blur = (array[:, None, None] for array in combs[1:])
    h = np.arange(1, n_harmonics + 1)[:, None]
    centre, width = h * pitch * np.sqrt(1 + b * h**2), np.hypot(width, h * blur)
    return np.exp(-(((np.arange(n_bins) - centre) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)


def die_away(wanted: np.ndarray, struck: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Find the levels that are nearest to the `wanted` ones, by the Kullback-Leibler divergence.

    They fall at least as fast as the `envelope`, from each frame that is `struck`.
    """
    levels = []
    for note in np.split(wanted, 1 + np.flatnonzero(struck[1:])):
        pools: list[slice] = []  # runs of frames that follow the envelope exactly

        def height(pool: slice, note: np.ndarray = note) -> float:
            return note[pool].sum() / envelope[pool].sum()

        for age in range(len(note)):
            pools.append(slice(age, age + 1))
            while len(pools) > 1 and height(pools[-1]) > height(pools[-2]):
                pools[-2:] = [slice(pools[-2].start, pools[-1].stop)]
        levels += [height(pool) * envelope[pool] for pool in pools]
    return np.concatenate(levels)
