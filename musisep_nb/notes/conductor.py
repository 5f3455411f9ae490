"""From a beat to the tempi and bars of a MIDI file that begins with the recording."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .beat import Beat, Meter

_SLACK_SECONDS = 0.04  # by which the beat may stray from a tempo before that changes
_PERIODS = 0.01, (2**24 - 1) / 1e6  # the seconds of a quarter; MIDI holds no more
_OPENING_QUARTERS = 4  # which give the tempo of the silence before them
_LEAD_IN_STRETCH = 1.25  # by which that may differ, to make the first bar a plain one


@dataclass(frozen=True)
class Conductor:
    """The tempo is steady between these `quarters` and `seconds`. All count from the recording's start."""

    quarters: np.ndarray
    seconds: np.ndarray
    beat: Beat

    @classmethod
    def of(cls, beat: Beat, end: float) -> "Conductor":
        """Up to the second `end` at least."""
        beat = beat._replace(meters=_without_pickup(beat.meters))
        origin = _origin(beat)
        first, last = beat.quarters[[0, -1]]
        quarters = (
            np.unique([origin, *np.arange(np.ceil(first), last), last]) - origin
        )  # where tempi may begin
        beat = Beat(beat.quarters - origin, beat.seconds, _meters(beat.meters, origin))
        seconds = np.interp(quarters, beat.quarters, beat.seconds) * (quarters > 0)
        corners = _corners(quarters, seconds)
        quarters, seconds = quarters[corners], seconds[corners]
        for k, length in enumerate(np.diff(quarters)):  # after an overlong pause, the next tempo catches up
            seconds[k + 1] = np.clip(seconds[k + 1], *(seconds[k] + length * np.array(_PERIODS)))
        period = (seconds[-1] - seconds[-2]) / (quarters[-1] - quarters[-2])
        beyond = max(end - seconds[-1], 0) / period + 1  # the last tempo holds
        quarters[-1] += beyond
        seconds[-1] += beyond * period
        return cls(quarters, seconds, beat)

    def quarter_at(self, seconds: np.ndarray) -> np.ndarray:
        return np.interp(seconds, self.seconds, self.quarters)

    def second_at(self, quarters: np.ndarray) -> np.ndarray:
        return np.interp(quarters, self.quarters, self.seconds)


def _corners(quarters: np.ndarray, seconds: np.ndarray) -> list[int]:
    """Few points between which straight lines stay near all others, after Douglas and Peucker."""
    corners, stretches = {0, len(quarters) - 1}, [(0, len(quarters) - 1)]
    while stretches:
        ends = first, last = stretches.pop()
        line = np.interp(quarters[first:last], quarters[[*ends]], seconds[[*ends]])
        if (away := np.abs(seconds[first:last] - line)).max() > _SLACK_SECONDS:
            corners.add(corner := first + int(away.argmax()))
            stretches += [(first, corner), (corner, last)]
    return sorted(corners)


def _bar(meter: Meter) -> float:
    return 4 * meter.numerator / meter.denominator


def _origin(beat: Beat) -> float:
    """The position of the recording's start: on a bar line, a quarter, an eighth or a sixteenth."""
    first, silence, meter = beat.quarters[0], beat.seconds[0], beat.meters[0]
    later = min(np.searchsorted(beat.quarters, first + _OPENING_QUARTERS), len(beat.quarters) - 1)
    lead_in = silence * (beat.quarters[later] - first) / (beat.seconds[later] - silence)
    for unit in _bar(meter), 1, 1 / 2, 1 / 4:
        origin = meter.quarter + unit * round((first - lead_in - meter.quarter) / unit)
        if lead_in / _LEAD_IN_STRETCH <= first - origin <= lead_in * _LEAD_IN_STRETCH:
            return origin
    is_soon_enough = origin < first or (origin == first and silence <= _SLACK_SECONDS)
    return origin if is_soon_enough else origin - unit


def _meters(meters: list[Meter], origin: float) -> list[Meter]:
    """Counted from the `origin`. What is left before the first bar line becomes short bars."""
    counted = [meter._replace(quarter=meter.quarter - origin) for meter in meters]
    first, *later = counted[max(sum(meter.quarter <= 0 for meter in counted) - 1, 0) :]
    pickup, bars, line = Fraction(round(16 * (first.quarter % _bar(first))), 16), [], Fraction(0)
    for length in filter(None, (pickup % 1, Fraction(pickup // 1))):  # in one bar, all would be off the beat
        bars.append(Meter(float(line), length.numerator, 4 * length.denominator))
        line += length
    is_needed = not later or later[0].quarter > line
    return [*bars, *[first._replace(quarter=float(line))] * is_needed, *later]


def _without_pickup(meters: list[Meter]) -> list[Meter]:
    """A score's short first bar is the end of a whole one, which may begin with silence."""
    first, *later = meters
    is_pickup = later and later[0].quarter - first.quarter == _bar(first) < _bar(later[0])
    return later if is_pickup else meters
