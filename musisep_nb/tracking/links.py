"""What two notes have to do with each other, for step 6. All costs are negative log-probabilities."""

from typing import NamedTuple

import numpy as np

from .._kernels.owners import REACH, Links
from ..spectrograms import BINS_PER_OCTAVE
from .notes import Notes, Spans
from .tuning import LINKS, STRAYS


class _Meetings(NamedTuple):
    """Sums over the frames in which two notes sound together. At [j, d] stands note j with note j - d."""

    loud: np.ndarray  # the energy of the softer one
    held: np.ndarray  # the same, not counting the dying tail of the earlier one
    locked: np.ndarray  # frames in which one lies just on a harmonic of the other


def _before(n_notes: int) -> np.ndarray:
    return np.maximum(np.arange(n_notes)[:, None] - np.arange(REACH), 0)


def _meet(notes: Notes, pace: float) -> _Meetings:
    spans = notes.spans
    before = _before(len(spans))
    common = np.minimum(spans.stop[before], spans.stop[:, None]) - spans.start[:, None]
    distances = np.arange(REACH)
    late, distance = np.nonzero((common > 0) & (distances > 0) & (distances <= before[:, :1]))
    early = late - distance
    shared = Spans(  # one for each meeting
        spans.start[late], spans.start[late] + common[late, distance], late
    )
    of_late, of_early = (
        shared.at[0] + (spans.first - spans.start)[one][shared.note] for one in (late, early)
    )

    def summed(values: np.ndarray) -> np.ndarray:
        table = np.zeros(before.shape)
        table[late, distance] = shared.sum(values)
        return table

    interval = np.abs(notes.course[of_late] - notes.course[of_early])
    harmonic = np.clip(np.rint(np.exp2(interval / BINS_PER_OCTAVE)), 2, LINKS.highest_ghost)
    beside = (interval - BINS_PER_OCTAVE * np.log2(harmonic)) / LINKS.lock_bins
    return _Meetings(
        loud=summed(np.minimum(notes.loud[of_early], notes.loud[of_late])),
        held=summed(np.minimum(notes.held[of_early], notes.loud[of_late])),
        locked=summed(pace * np.exp(-(beside**2) / 2)),
    )


def ghostliness(notes: Notes, pace: float) -> np.ndarray:
    """For how much of its time each note might be no more than a harmonic of a lower one."""
    before = _before(len(notes.spans))
    upper = np.where(notes.pitch[before] > notes.pitch[:, None], before, before[:, :1])
    locked = np.bincount(upper.ravel(), _meet(notes, pace).locked.ravel(), len(before))
    return np.minimum(locked / (notes.spans.length * pace), 1)


def _stray_costs(notes: Notes, weight: np.ndarray, distance: np.ndarray, pace: float) -> np.ndarray:
    """A stray is a string or an echo that sounds beside its instrument's line. It is near that, and fades."""
    distance[:, 0] = LINKS.greatest_leap  # from an instrument that has long been silent
    held_frames = pace * notes.spans.sum((notes.held / pace) ** STRAYS.level_power)
    lasting = STRAYS.held * held_frames**STRAYS.length_power
    return weight[:, None] * (STRAYS.each + STRAYS.distance * distance) + lasting[:, None]


def link(notes: Notes, weight: np.ndarray, pace: float) -> Links:
    """Each note counts by its `weight`."""
    spans, before, meetings = notes.spans, _before(len(notes.spans)), _meet(notes, pace)
    rest = np.maximum(spans.start[:, None] - spans.stop[before], 0) * pace / LINKS.leap_frames
    octaves = (notes.pitch[:, None] - notes.pitch[before]) / BINS_PER_OCTAVE
    leap = np.minimum(np.abs(octaves), LINKS.greatest_leap)
    melody = LINKS.leap * (leap - LINKS.usual_leap) * np.exp(-rest)
    melody *= np.minimum(weight[:, None], weight[before])
    overlap = LINKS.overlap * meetings.held**LINKS.overlap_power
    above = LINKS.crossing * np.sqrt(meetings.loud) * np.tanh(octaves / LINKS.unison)
    beside = _stray_costs(notes, weight, leap + np.minimum(rest, 1), pace)
    return Links(overlap + melody, above, beside, np.ascontiguousarray(spans.stop))
