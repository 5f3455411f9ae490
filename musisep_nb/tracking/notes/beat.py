"""The beat of some notes, and from it the tempi and bars of a MIDI file.

`find_beat` is a Viterbi search through tempi and places in the beat, from onset to onset. librosa's
tracker places the onsets about as well, but takes longer to load than a separation takes to run.
Positions in the music are counted in *quarters*, that is quarter notes.
"""

from bisect import insort
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._viterbi import best_path


class Meter(NamedTuple):
    """A time signature that holds from the bar line at the position `quarter`."""

    quarter: float
    numerator: int
    denominator: int

    @property
    def bar(self) -> float:
        """The length of a bar in quarters."""
        return 4 * self.numerator / self.denominator


class Beat(NamedTuple):
    """Rising positions in `quarters`, the `seconds` at which they were played, and the `meters`."""

    quarters: np.ndarray
    seconds: np.ndarray
    meters: list[Meter]


def find_beat(start: np.ndarray, end: np.ndarray) -> Beat:
    """Find the beat of notes with these times in seconds, with a position for each onset."""
    seconds, accents = _onsets(start, end)
    quarters = _positions(seconds, accents) if len(seconds) > 1 else np.zeros(1)
    if quarters[-1] == quarters[0]:  # one onset tells no tempo
        return Beat(np.array([0.0, 1.0]), np.array([0.0, 0.5]), [Meter(0, 4, 4)])
    is_new = np.diff(quarters, prepend=-1) > 0
    return Beat(quarters[is_new], seconds[is_new], [_meter(quarters, accents)])


_TOGETHER_SECONDS = 0.06  # notes that begin within this time are one onset
_LONGEST_ACCENT_SECONDS = 2.0


def _onsets(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group notes into onsets, and give their times and accents.

    An accent is about 1, and more where many or long notes begin.
    """
    firsts: list[float] = []
    for time in np.sort(start):
        if not firsts or time - firsts[-1] > _TOGETHER_SECONDS:
            firsts.append(time)
    onset = np.searchsorted(firsts, start, side="right") - 1
    length = np.minimum(end - start, _LONGEST_ACCENT_SECONDS)
    accents = np.sqrt(np.bincount(onset, length) * len(firsts) / length.sum())
    return np.bincount(onset, start) / np.bincount(onset), accents


_PERIODS = 60 / np.geomspace(40, 200, 56)  # of a beat, in seconds
_USUAL_PERIOD = 0.6
_TWELFTHS = np.array([0, 3, 4, 6, 8, 9])  # the places in a beat: sixteenths and triplets
# These are (to place, from place):
_WITHIN = (_TWELFTHS[:, None] - _TWELFTHS) % 12 / 12  # the beats from one on to the other
_MIXES = ~np.isin(np.rint(12 * _WITHIN), _TWELFTHS)  # a sixteenth and a triplet
_ENDS_TRIPLET = np.outer(_TWELFTHS == 8, _TWELFTHS == 4)  # that is to be expected, and is free
# Costs are negative logarithms of probabilities.
_PLACE_COSTS = np.array([0, 3.2, 5.0, 1.2, 5.0, 3.0])  # of an onset with the usual accent
_ODD_STEP_COST = 3.0  # of a step that mixes sixteenths and triplets, is 0, or is long and not whole
_TEMPO_COST = 0.7  # for each onset and squared octave from the usual period
_CHANGE_COST = 40.0  # for each factor of e by which the tempo changes in a second
_JITTER_SECONDS = 0.04  # the deviation of the time between two onsets
_JITTER_SHARE = 0.07  # and a further one, as a share of that time
_TAILS = 4  # the degrees of freedom of Student's distribution, which forgives a fermata


def _steps(interval: float) -> np.ndarray:
    """Count the beats that fit an `interval` in seconds best, (periods, to place, from place)."""
    return _WITHIN + np.maximum(np.rint(interval / _PERIODS[:, None, None] - _WITHIN), 0)


def _costs(interval: float, accent: float) -> np.ndarray:
    """Price the step over an `interval` to an onset with this `accent`.

    The axes are (to period, to place, from period, from place).
    """
    step = _steps(interval)
    jitter = np.hypot(_JITTER_SECONDS, _JITTER_SHARE * interval)
    error = (interval - step * _PERIODS[:, None, None]) / jitter
    is_odd = _MIXES | (step == 0) | ((step > 2) & (_WITHIN > 0))
    of_place = (
        (_TAILS + 1) / 2 * np.log1p(error**2 / _TAILS)
        + np.where(is_odd, _ODD_STEP_COST, 0)
        + np.where(_ENDS_TRIPLET, 0, accent * _PLACE_COSTS[:, None])
    )
    of_period = _CHANGE_COST * np.abs(np.log(_PERIODS / _PERIODS[:, None])) / np.sqrt(interval)
    return of_place[:, :, None, :] + of_period[:, None, :, None]


def _positions(seconds: np.ndarray, accents: np.ndarray) -> np.ndarray:
    """Find each onset's position in quarters. A state is a period and a place in the beat."""
    period, place = np.indices((len(_PERIODS), len(_TWELFTHS))).reshape(2, -1)
    tempo_costs = _TEMPO_COST * np.log2(_PERIODS[period] / _USUAL_PERIOD) ** 2
    gains = np.tile(-tempo_costs, (len(seconds), 1))
    gains[0] -= accents[0] * _PLACE_COSTS[place]
    intervals = np.diff(seconds)
    path = best_path(
        gains, (costs.reshape(len(place), -1) for costs in map(_costs, intervals, accents[1:]))
    )
    steps = [
        _steps(interval)[period[after], place[after], place[before]]
        for interval, (before, after) in zip(intervals, pairwise(path), strict=True)
    ]
    return np.rint(12 * np.cumsum([_TWELFTHS[place[path[0]]] / 12, *steps])) / 12


_MARGIN_FOR_THREE = 0.1  # of the correlation


def _meter(quarters: np.ndarray, accents: np.ndarray) -> Meter:
    """Choose 3/4 if the rhythm clearly repeats so, or else 4/4. Bars begin with the accents."""
    rhythm = np.bincount(np.rint(12 * quarters).astype(int), accents, 12 * (int(quarters[-1]) + 4))
    beats = rhythm.reshape(-1, 12)
    unusual = beats - beats.mean(axis=0)

    def likeness(bar: int) -> float:
        """Correlate the rhythm with itself, one and two bars of so many beats later."""
        products = [np.sum(unusual[lag:] * unusual[:-lag]) for lag in (bar, 2 * bar)]
        return np.mean(products) / np.sum(unusual**2)

    bar = 3 if likeness(3) > likeness(4) + _MARGIN_FOR_THREE else 4
    return Meter(int(np.argmax([beats[first::bar, 0].sum() for first in range(bar)])), bar, 4)


_QUARTER_SECONDS = np.array([0.01, (2**24 - 1) / 1e6])  # the least and the most; MIDI holds no more


class Conductor(NamedTuple):
    """The tempi of a MIDI file that begins with the recording.

    The tempo is steady between these `quarters`, which are played at these `seconds`. They count
    from the recording's start, and so does the `beat` that they follow.
    """

    quarters: np.ndarray
    seconds: np.ndarray
    beat: Beat

    @classmethod
    def of(cls, beat: Beat, end: float) -> "Conductor":
        """Follow a `beat` with few changes of tempo, at least up to the second `end`."""
        beat = beat._replace(meters=_without_pickup(beat.meters))
        origin = _origin(beat)
        first, last = beat.quarters[[0, -1]]
        # A tempo may begin on any whole beat.
        quarters = np.unique([origin, *np.arange(np.ceil(first), last), last]) - origin
        beat = Beat(beat.quarters - origin, beat.seconds, _meters_from(origin, beat.meters))
        seconds = np.where(quarters > 0, np.interp(quarters, beat.quarters, beat.seconds), 0)
        corners = _corners(quarters, seconds)
        quarters, seconds = quarters[corners], seconds[corners]

        # After a pause that is too long for MIDI, the next tempo catches up.
        for k, length in enumerate(np.diff(quarters)):
            seconds[k + 1] = np.clip(seconds[k + 1], *(seconds[k] + length * _QUARTER_SECONDS))

        # The last tempo holds to the end.
        period = (seconds[-1] - seconds[-2]) / (quarters[-1] - quarters[-2])
        beyond = max(end - seconds[-1], 0) / period + 1
        quarters[-1] += beyond
        seconds[-1] += beyond * period
        return cls(quarters, seconds, beat)

    def quarter_at(self, seconds: np.ndarray) -> np.ndarray:
        """Convert times to positions in quarters."""
        return np.interp(seconds, self.seconds, self.quarters)


_SLACK_SECONDS = 0.04  # by which the beat may stray from a tempo before that changes


def _corners(quarters: np.ndarray, seconds: np.ndarray) -> list[int]:
    """Pick few points between which straight lines stay near all others (Douglas and Peucker)."""
    corners = [0, len(quarters) - 1]
    while True:
        away = np.abs(seconds - np.interp(quarters, quarters[corners], seconds[corners]))
        if away.max() <= _SLACK_SECONDS:
            return corners
        insort(corners, int(away.argmax()))


_OPENING_QUARTERS = 4  # which give the tempo of the silence before them
_LEAD_IN_STRETCH = 1.25  # by which that tempo may differ, to make the first bar a plain one


def _origin(beat: Beat) -> float:
    """Find the position at which the recording starts, before the first onset.

    It is a bar line if the silence allows that, or else a quarter, an eighth or a sixteenth.
    """
    first = beat.quarters[0]
    silence = beat.seconds[0]
    meter = beat.meters[0]
    later = min(np.searchsorted(beat.quarters, first + _OPENING_QUARTERS), len(beat.quarters) - 1)
    lead_in = silence * (beat.quarters[later] - first) / (beat.seconds[later] - silence)
    for unit in meter.bar, 1, 1 / 2, 1 / 4:
        origin = meter.quarter + unit * round((first - lead_in - meter.quarter) / unit)
        if lead_in / _LEAD_IN_STRETCH <= first - origin <= lead_in * _LEAD_IN_STRETCH:
            return origin
    is_soon_enough = origin < first or (origin == first and silence <= _SLACK_SECONDS)
    return origin if is_soon_enough else origin - unit


def _meters_from(origin: float, meters: list[Meter]) -> list[Meter]:
    """Count the `meters` from the `origin`. What precedes the first bar line gets short bars."""
    counted = [meter._replace(quarter=meter.quarter - origin) for meter in meters]
    n_begun = sum(meter.quarter <= 0 for meter in counted)
    first, *later = counted[max(n_begun - 1, 0) :]
    pickup = Fraction(round(16 * (first.quarter % first.bar)), 16)
    # The fraction of a beat has a bar of its own, or all the rest would be off the beat.
    bars = [
        Meter(float(line), length.numerator, 4 * length.denominator)
        for line, length in ((Fraction(0), pickup % 1), (pickup % 1, Fraction(pickup // 1)))
        if length
    ]
    if not later or later[0].quarter > pickup:
        bars.append(first._replace(quarter=float(pickup)))
    return bars + later


def _without_pickup(meters: list[Meter]) -> list[Meter]:
    """Drop the meter of a short first bar: it is the end of a whole one, after some silence."""
    first, *later = meters
    is_pickup = later and later[0].quarter - first.quarter == first.bar < later[0].bar
    return later if is_pickup else meters
