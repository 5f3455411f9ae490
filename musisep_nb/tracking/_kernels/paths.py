"""Two tracks at a time: their candidates in each frame, and the cheapest path through those.

Pitches are in log bins, and 0 is a rest. Costs are shares of a frame's energy.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import f32, index, kernel, part
from ..._kernels.lanes import LANES, PAD, load, ramp, store
from ...spectrograms import BINS_PER_OCTAVE
from .templates import (
    FRAME_SIZE,
    LOWEST,
    N_HARMONICS,
    N_PITCHES,
    Templates,
    Tracks,
    add_tone,
    clip,
    fill,
    inner,
)

N_CANDIDATES = 12  # of a track in a frame; the first is the rest
MOST_ALIKE = 0.98  # the greatest cosine of two templates, so that a unison has a solution
UNISON = 6  # log bins within which two tones are rewarded only once for being salient
_DISTINCT = 2  # log bins between two candidates of one track


class Pairs(NamedTuple):
    """The candidates of two tracks. At [t, i, j] is the first one's i with the second one's j."""

    pitch: np.ndarray  # (frames, 2, candidates)
    amplitude: np.ndarray  # (frames, candidates, candidates, 2)
    cost: np.ndarray  # (frames, candidates, candidates)


class _Work(NamedTuple):
    """The work arrays for one frame."""

    frame: np.ndarray  # what the other tracks leave
    surprise: np.ndarray  # what each pitch costs in this frame
    scratch: np.ndarray
    correlation: np.ndarray  # with one track's template at each pitch
    merit: np.ndarray  # of its candidates
    found: np.ndarray  # how many candidates each of the two tracks has
    fit: np.ndarray  # their inner products with the frame


@part
def _is_new(pitch: float, pitches: np.ndarray) -> bool:
    """Tell whether a `pitch` is distinct from all the `pitches`."""
    new = True
    for other in pitches:
        new &= abs(other - pitch) > _DISTINCT
    return new


@part
def _correlate(frame: np.ndarray, templates: Templates, track: int, out: np.ndarray) -> None:
    """Fill `out` with the inner product of a `frame` and a track's template at each pitch."""
    for block in range(N_PITCHES // LANES):
        sums = ramp() * 0.0
        for h in range(N_HARMONICS):
            weights = load(templates.weights, (track * N_HARMONICS + h) * N_PITCHES + block * LANES)
            offset = int(templates.offsets[h] + f32(0.5))
            sums = sums + weights * load(frame, PAD + block * LANES + offset)
        store(out, block * LANES, sums)


@part
def _nominate(work: _Work, prior: np.ndarray, scale: float, pitches: np.ndarray, n: int) -> int:
    """Fill `pitches` from index `n` with the correlation's best maxima, and return their count."""
    first = n
    merits = work.merit
    for i in range(LOWEST, N_PITCHES - 1):
        left, top, right = work.correlation[i - 1], work.correlation[i], work.correlation[i + 1]
        if (top > left) & (top >= right):
            merit = top * top * scale - prior[i] - work.surprise[i]
            pitch = f32(i) + f32(0.5) * (right - left) / ((top - left) + (top - right))
            if (n < len(pitches) or merit > merits[n - 1]) and _is_new(pitch, pitches[:first]):
                n = min(n + 1, len(pitches))
                k = n - 1  # insert it in the order of merit
                while k > first and merits[k - 1] < merit:
                    merits[k], pitches[k] = merits[k - 1], pitches[k - 1]
                    k -= 1
                merits[k], pitches[k] = merit, pitch
    return n


@part
def _candidates(
    work: _Work, templates: Templates, chosen: np.ndarray, scale: float, out: np.ndarray
) -> None:
    """Fill `out` (2, candidates) for the `chosen` tracks, and count them in ``work.found``.

    A track gets the rest, its best pitches, and its best beside the other track's favourite.
    """
    count = work.found
    for place, track in enumerate(chosen):
        _correlate(work.frame, templates, track, work.correlation)
        half = out[place, : N_CANDIDATES // 2 + 1]
        count[place] = _nominate(work, templates.prior[track], scale, half, index(1))
    for place, track in enumerate(chosen):
        if count[1 - place] > 1:
            favourite = out[1 - place, 1]
            amplitude = inner(work.frame, templates, chosen[1 - place], favourite)
            fill(work.scratch, work.frame)
            add_tone(work.scratch, templates, chosen[1 - place], favourite, -amplitude)
            clip(work.scratch)
            _correlate(work.scratch, templates, track, work.correlation)
            count[place] = _nominate(
                work, templates.prior[track], scale, out[place, :-1], count[place]
            )


@part
def _two_amplitudes(x: float, y: float, alike: float) -> tuple[float, float]:
    """Solve non-negative least squares for two unit vectors whose cosine is `alike`.

    `x` and `y` are their inner products with the data.
    """
    a = (x - alike * y) / (f32(1) - alike * alike)
    b = (y - alike * x) / (f32(1) - alike * alike)
    return (f32(0), y) if a < 0 else (x, f32(0)) if b < 0 else (a, b)


@part
def _weigh(
    work: _Work, templates: Templates, chosen: np.ndarray, scale: float, out: Pairs, t: int
) -> None:
    """Fill frame `t` of `out` with the amplitudes and the cost of each pair of candidates."""
    first, second = chosen[0], chosen[-1]
    for i in range(work.found[0]):
        p = out.pitch[t, 0, i]
        if i and work.found[1] > 1:
            work.scratch[:] = 0
            add_tone(work.scratch, templates, first, p, f32(1))
        for j in range(work.found[1]):
            q = out.pitch[t, 1, j]
            x, y = work.fit[0, i], work.fit[1, j]
            alike = inner(work.scratch, templates, second, q) if i and j else f32(0)
            a, b = _two_amplitudes(x, y, min(alike, f32(MOST_ALIKE)))
            prior = templates.prior[first, int(p)] + work.surprise[int(p)] if i else f32(0)
            if j:
                surprise = work.surprise[int(q)]
                prior += templates.prior[second, int(q)]
                prior += max(surprise, f32(0)) if abs(p - q) < UNISON else surprise
            out.amplitude[t, i, j, 0], out.amplitude[t, i, j, 1] = a, b
            out.cost[t, i, j] = prior - (a * x + b * y) * scale


def weigh_pairs(
    frames: np.ndarray,
    scales: np.ndarray,
    surprises: np.ndarray,
    templates: Templates,
    chosen: np.ndarray,
    tracks: Tracks,
    out: Pairs,
) -> None:
    """Fill `out` for one or two `chosen` tracks, from what the other `tracks` leave of each frame.

    `surprises` (frames, pitches) are added to the cost of each tone.
    """
    work = _Work(
        frame=np.zeros(FRAME_SIZE, f32),
        surprise=np.zeros(N_PITCHES, f32),
        scratch=np.zeros(FRAME_SIZE, f32),
        correlation=np.zeros(N_PITCHES, f32),
        merit=np.zeros(N_CANDIDATES, f32),
        found=np.ones(2, np.intp),
        fit=np.zeros((2, N_CANDIDATES), f32),
    )
    _weigh_pairs(frames, scales, surprises, templates, chosen, tracks, out, work)


@kernel
def _weigh_pairs(
    frames: np.ndarray,
    scales: np.ndarray,
    surprises: np.ndarray,
    templates: Templates,
    chosen: np.ndarray,
    tracks: Tracks,
    out: Pairs,
    work: _Work,
) -> None:
    """Do the work of `weigh_pairs`. A frame whose scale is 0 has only rests."""
    for t in range(len(frames)):
        work.found[0] = work.found[1] = 1
        if scales[t] > 0:
            fill(work.frame[PAD:], frames[t])
            fill(work.surprise, surprises[t])
            for track in range(tracks.pitch.shape[1]):
                if track != chosen[0] and track != chosen[-1] and tracks.amplitude[t, track] > 0:
                    pitch = tracks.pitch[t, track]
                    add_tone(work.frame, templates, track, pitch, -tracks.amplitude[t, track])
                    for i in range(
                        max(int(pitch) - UNISON, 0), min(int(pitch) + UNISON + 1, N_PITCHES)
                    ):
                        work.surprise[i] = max(work.surprise[i], f32(0))
            clip(work.frame)
            _candidates(work, templates, chosen, scales[t], out.pitch[t])
            for place, track in enumerate(chosen):
                pitches = out.pitch[t, place]
                if _is_new(tracks.pitch[t, track], pitches):  # the present tone may always stay
                    pitches[work.found[place]] = tracks.pitch[t, track]
                    work.found[place] += 1
                for i in range(1, work.found[place]):
                    work.fit[place, i] = inner(work.frame, templates, track, pitches[i])
        _weigh(work, templates, chosen, scales[t], out, t)


class Moves(NamedTuple):
    """What a track pays between two frames."""

    free: float  # log bins that cost nothing
    jump: float  # for more than that, and as much again for each octave
    start: float  # for starting or stopping


@part
def _move(p: float, q: float, moves: Moves) -> float:
    """Return the cost of moving between the pitches `p` and `q`."""
    if abs(p - q) <= moves.free:
        return 0.0
    return moves.start if p == 0 or q == 0 else moves.jump * (1 + abs(p - q) / BINS_PER_OCTAVE)


def viterbi(pitch: np.ndarray, cost: np.ndarray, moves: Moves) -> np.ndarray:
    """Find the cheapest sequence of pairs, and return its candidates' indices as (frames, 2).

    The two tracks move one after the other, which takes K³ steps a frame for K candidates, not K⁴.
    """
    best = np.zeros((2, N_CANDIDATES, N_CANDIDATES))
    came_from = np.zeros((len(cost), *best.shape), np.uint8)
    chosen = np.zeros((len(cost), 2), np.intp)
    _search(pitch, cost, moves, came_from, best, np.zeros(N_CANDIDATES), chosen)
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
    """Fill `chosen`. ``best[track]`` holds each pair's least cost before that track moves.

    Each move transposes that table, so that the track that moves next is in its rows.
    """
    size = N_CANDIDATES
    for t in range(len(cost)):
        for track in range(2):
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
    first, second = divmod(best[0].argmin(), size)
    for t in range(len(cost) - 1, -1, -1):
        chosen[t, 0], chosen[t, 1] = first, second
        second = index(came_from[t, 1, second, first])
        first = index(came_from[t, 0, first, second])
