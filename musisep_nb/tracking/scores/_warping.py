"""The fine alignment: dynamic time warping in a band around the coarse route.

It gives a `TimeMap` for each passage, which carries the score's notes, bars and beat over to the
recording.
"""

from dataclasses import replace
from itertools import groupby, repeat
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from .._viterbi import best_path
from ..notes import Notes
from ..notes.beat import Beat, Meter
from ._features import PERIOD, expected, rises, shapes
from ._route import Route
from ._score import Score

_MIN_SECONDS = 0.06  # of a note or a bar at the edge of a passage, for it to count as played


class TimeMap(NamedTuple):
    """A passage, as rising seconds at which it is `played`, and those at which it is `written`."""

    played: np.ndarray
    written: np.ndarray

    def at(self, written: np.ndarray) -> np.ndarray:
        """Convert times in the score to times in the recording."""
        return np.interp(written, self.written, self.played)

    def covered(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Find the indices of the stretches of the score that it plays, wholly or long enough."""
        whole = (start >= self.written[0] - 1e-6) & (end <= self.written[-1] + 1e-6)
        return np.flatnonzero(whole | (self.at(end) - self.at(start) > _MIN_SECONDS))


def played_notes(notes: Notes, maps: list[TimeMap]) -> Notes:
    """List the `notes` of each passage, at the times at which it plays them."""
    rows = [one.covered(notes.start, notes.end) for one in maps]
    start, end = (
        np.concatenate([one.at(times[some]) for one, some in zip(maps, rows, strict=True)])
        for times in (notes.start, notes.end)
    )
    return replace(notes.of(np.concatenate(rows)), start=start, end=np.maximum(end, start + PERIOD))


_REACH_SECONDS = 1.5  # by which the fine alignment can move a note
_REACH = round(_REACH_SECONDS / PERIOD)
_SMOOTH_POINTS = 3  # the deviation over which the steps of a coarse passage are evened out
_SNAP_SECONDS = 0.25  # by which an end of one moves to the edge of a note


def _coarse_map(passage: np.ndarray, edges: np.ndarray, seconds: float) -> TimeMap:
    """Smooth a `passage` of the route, and let it begin and end on some of the notes' `edges`.

    Where the recording of so many `seconds` cuts it off, it goes on beyond that instead.
    """
    played, written = passage
    line = np.interp(played, played[[0, -1]], written[[0, -1]])
    written = line + gaussian_filter1d(written - line, _SMOOTH_POINTS, mode="constant")

    speed = np.ptp(line) / np.ptp(played)
    ends = line[[0, -1]]
    nearest = edges[np.abs(edges[:, None] - ends).argmin(axis=0)]
    if nearest[0] < nearest[1]:
        ends = np.where(np.abs(nearest - ends) < _SNAP_SECONDS * speed, nearest, ends)
    written = np.r_[ends[0], np.clip(written[1:-1], *ends), ends[1]]
    rising = np.maximum.accumulate(written) + 1e-9 * np.arange(len(line))

    points = np.column_stack([played, rising])
    beyond = _REACH_SECONDS * np.array([1, speed])
    before = [points[0] - beyond] if played[0] <= 0 else []
    after = [points[-1] + beyond] if played[-1] >= seconds else []
    return TimeMap(*np.vstack([*before, points, *after]).T)


_RISE_THRESHOLD = 0.3  # of its own size, which a written rise must find to gain
_ATTACK_SECONDS = 0.1


def _gains(levels: np.ndarray, notes: Notes, threshold: float, rise_weight: float) -> np.ndarray:
    """Rate each frame of the recording with those of the `notes` around it, (frames, offsets).

    A pair gains by how their shapes and their rises correlate, less a toll on what is written.
    """
    frames = -(_REACH + 0.5) * PERIOD, PERIOD, len(levels) + 2 * _REACH
    written = shapes(expected(notes, *frames))
    written_rises = rises(expected(replace(notes, end=notes.start + _ATTACK_SECONDS), *frames))
    toll = threshold * np.linalg.norm(written, axis=1)
    toll += rise_weight * _RISE_THRESHOLD * np.sum(written_rises**2, axis=1)
    heard = np.hstack([shapes(levels), rise_weight * rises(levels)])
    around = sliding_window_view(np.hstack([written, written_rises]), 2 * _REACH + 1, axis=0)
    return np.matmul(heard[:, None], around)[:, 0] - sliding_window_view(toll, 2 * _REACH + 1)


_STEP_COSTS = np.array([0.1, 0, 0.1, 0.3], np.float32)  # of moving on by 0 to 3 frames


def best_offsets(gains: np.ndarray) -> np.ndarray:
    """Find the best path through a band of `gains`, as a column for each row, with free ends."""
    columns = np.arange(gains.shape[1])
    steps = 1 + columns[:, None] - columns  # the band itself moves on by one frame
    costs = np.interp(steps, np.arange(len(_STEP_COSTS)), _STEP_COSTS, np.inf, np.inf)
    return best_path(gains, repeat(costs.astype(np.float32)))


_SMOOTH_FRAMES = 1


def time_maps(
    levels: np.ndarray, notes: Notes, route: Route, seconds: float, stiffness: float
) -> list[TimeMap]:
    """Refine each passage of a `route` through a score's `notes`, in a recording of `seconds`.

    With more `stiffness`, the rhythm counts for more than the pitches.
    """
    edges = np.union1d(notes.start, notes.end)
    coarse = [_coarse_map(passage, edges, seconds) for passage in route.passages]
    gains = _gains(levels, played_notes(notes, coarse), route.threshold, stiffness)
    offsets = best_offsets(gains / stiffness) - _REACH
    frames = np.arange(len(levels))
    smooth = gaussian_filter1d(offsets.astype(float), _SMOOTH_FRAMES, mode="nearest")
    # For each frame, the time at which the coarse maps have what it plays. These times must rise.
    warp = (frames * (1 + 1e-9) + smooth) * PERIOD
    maps = []
    for played, written in coarse:
        first, last = np.clip(played[[0, -1]], warp[0], warp[-1])
        points = np.r_[first, warp[(warp > first) & (warp < last)], last]
        maps.append(
            TimeMap(np.interp(points, warp, frames * PERIOD), np.interp(points, played, written))
        )
    return maps


def _played_bars(score: Score, maps: list[TimeMap]) -> list[tuple[TimeMap, int]]:
    """List the index of each bar that is played, with the map of its passage."""
    lines = score.seconds(score.bars.lines)
    return [(one, bar) for one in maps for bar in one.covered(lines[:-1], lines[1:])]


def bar_ranges(score: Score, maps: list[TimeMap]) -> tuple[tuple[str, str], ...]:
    """List the printed numbers of the first and last bar of each run that is played in order."""
    played = [bar for _, bar in _played_bars(score, maps)]
    jumps = np.flatnonzero(~np.isin(np.diff(score.bars.place[played]), (0, 1))) + 1
    return tuple(
        (score.bars.number[run[0]], score.bars.number[run[-1]])
        for run in np.split(played, jumps)
        if len(run)
    )


def _fitting_signature(quarters: float, unit: int) -> tuple[int, int]:
    """Find the time signature of a bar so long, in this `unit` or a finer one: 1/4 for a pickup."""
    while abs(quarters * unit / 4 - round(quarters * unit / 4)) > 1e-3 and unit < 32:
        unit *= 2
    return int(np.clip(round(quarters * unit / 4), 1, 255)), unit


def played_beat(score: Score, maps: list[TimeMap]) -> Beat:
    """Time each quarter note that is played, counted from the start of the first bar that is."""
    quarters: list[float] = []
    seconds: list[float] = []
    meters = []
    line = 0.0
    for one, bar in _played_bars(score, maps):
        first, last = score.bars.lines[bar : bar + 2]
        signature = score.bars.meter[bar]
        if bar < len(score.bars.place) - 1:  # a MIDI file ends the last bar with its last note
            signature = _fitting_signature(last - first, signature[1])
        meters.append(meter := Meter(line, *signature))
        within = np.arange(0, min(last - first, meter.bar) - 1e-6)
        written = score.seconds(first + within)
        is_heard = (written > one.written[0] - _MIN_SECONDS) & (written < one.written[-1])
        quarters.extend(line + within[is_heard])
        seconds.extend(one.at(written[is_heard]))
        line += meter.bar
    is_later = np.diff(np.maximum.accumulate(seconds), prepend=-np.inf) > PERIOD
    changes = [next(same) for _, same in groupby(meters, key=lambda meter: meter[1:])]
    return Beat(np.array(quarters)[is_later], np.array(seconds)[is_later], changes)
