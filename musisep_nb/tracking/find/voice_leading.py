"""What it costs that two segments have the same player, or different ones, as negative log-probabilities.

At [j, d] of each table stands segment j with segment j - d.
"""

import numpy as np

from ..._kernels.assignment import REACH, Links
from ...notes.spans import Spans
from ...spectrograms import BINS_PER_OCTAVE
from .. import Steps
from .segments import Segments

_OVERLAP_COST = 2.1  # for one frame at full level in which an instrument would play two notes
_OVERLAP_POWER = 0.6  # further frames cost less
_LEAP_COST = 4.2  # per octave
_USUAL_LEAP_OCTAVES = 0.75  # smaller steps are rewarded
_MAX_LEAP_OCTAVES = 2.5  # greater ones cost no more
_LEAP_MEMORY_FRAMES = 40  # after a rest this long, a leap matters 1/e as much
_CROSSING_COST = 0.24  # times the root of the frames in which the lower instrument plays higher
_UNISON_OCTAVES = 0.08  # within which that is no crossing


class Overlaps:
    """The frames in which two segments sound together, with the tone of the `earlier` and `later` one."""

    def __init__(self, spans: Spans) -> None:
        distances = np.arange(REACH)
        self.before = np.maximum(np.arange(len(spans))[:, None] - distances, 0)  # j - d
        common = np.minimum(spans.stop[self.before], spans.stop[:, None]) - spans.start[:, None]
        self._at = j, d = np.nonzero((common > 0) & (distances > 0) & (distances <= self.before[:, :1]))
        self._common = Spans(spans.start[j], spans.start[j] + common[j, d])
        self.earlier = spans.nearest_tone((j - d)[self._common.note], self._common.frame)
        self.later = spans.nearest_tone(j[self._common.note], self._common.frame)

    def table(self, values: np.ndarray) -> np.ndarray:
        """The sum of `values` over each overlap."""
        table = np.zeros(self.before.shape)
        table[self._at] = self._common.sum(values)
        return table


_RINGING_COST = 1
_RINGING_DISTANCE_COST = 3.6  # per octave from its instrument's last note; a long rest counts as one more
_RINGING_HELD_COST = 0.6  # for one frame in which it is held at full level
_RINGING_LEVEL_POWER = 0.35  # softer frames cost less
_RINGING_LENGTH_POWER = 0.7  # further ones too


def _ringing_costs(
    segments: Segments, weight: np.ndarray, octaves: np.ndarray, hop_ratio: float
) -> np.ndarray:
    """An open string or an echo sounds beside its instrument's line. It is few `octaves` away, and fades."""
    octaves[:, 0] = _MAX_LEAP_OCTAVES  # from an instrument that has long been silent
    held_frames = hop_ratio * segments.spans.sum((segments.held_energy / hop_ratio) ** _RINGING_LEVEL_POWER)
    lasting = _RINGING_HELD_COST * held_frames**_RINGING_LENGTH_POWER
    return weight[:, None] * (_RINGING_COST + _RINGING_DISTANCE_COST * octaves) + lasting[:, None]


def link(segments: Segments, weight: np.ndarray, hop_ratio: float, steps: Steps) -> Links:
    """Each segment counts by its `weight`."""
    spans, overlaps = segments.spans, Overlaps(segments.spans)
    before, later_energy = overlaps.before, segments.energy[overlaps.later]
    together = overlaps.table(np.minimum(segments.energy[overlaps.earlier], later_energy))
    held_together = overlaps.table(np.minimum(segments.held_energy[overlaps.earlier], later_energy))

    rest = np.maximum(spans.start[:, None] - spans.stop[before], 0) * hop_ratio / _LEAP_MEMORY_FRAMES
    octaves = (segments.pitch[:, None] - segments.pitch[before]) / BINS_PER_OCTAVE
    leap = np.minimum(np.abs(octaves), _MAX_LEAP_OCTAVES)
    melody = _LEAP_COST * (leap - _USUAL_LEAP_OCTAVES) * np.exp(-rest)
    melody *= np.minimum(weight[:, None], weight[before])
    crossing = _CROSSING_COST * np.sqrt(together) * np.tanh(octaves / _UNISON_OCTAVES)
    ringing = _ringing_costs(segments, weight, leap + np.minimum(rest, 1), hop_ratio)
    return Links(
        after=_OVERLAP_COST * held_together**_OVERLAP_POWER + melody,
        above=crossing if steps.crossing_costs else np.zeros_like(crossing),
        beside=ringing if steps.ringing_notes else np.full_like(ringing, 1e9),
        stop=np.ascontiguousarray(spans.stop),
    )
