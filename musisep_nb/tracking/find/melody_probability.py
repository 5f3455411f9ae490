"""Beside an accompaniment, a resting track follows the chords. Their salience gives such segments away."""

import numpy as np
from scipy.special import expit

from ..._support.parallel import blocks
from .salience import Hearing
from .segments import Segments

_VOTE_WEIGHT = 1.5  # of the neighbours' mean verdict, in logits
_NEIGHBOUR_FRAMES, _NEIGHBOUR_LOG_BINS = 50, 20
_SHORT_FRAMES = 3  # at full level; shorter neighbours count for less
_N_ABSTAINING = 0.5


def _vote(segments: Segments, verdicts: np.ndarray, hop_ratio: float) -> np.ndarray:
    """For each segment, the mean of the `verdicts` on those near it in time and pitch."""
    spans, votes = segments.spans, np.empty(len(verdicts))
    weight = segments.total_energy / (segments.total_energy + _SHORT_FRAMES)
    for some in blocks(len(spans), 256):
        gap = np.maximum(spans.start[some, None] - spans.stop, spans.start - spans.stop[some, None])
        apart = (segments.pitch[some, None] - segments.pitch) / _NEIGHBOUR_LOG_BINS
        near = weight * np.exp(-np.maximum(gap, 0) * hop_ratio / _NEIGHBOUR_FRAMES - apart**2 / 2)
        np.fill_diagonal(near[:, some], 0)
        votes[some] = near @ verdicts / (near.sum(axis=1) + _N_ABSTAINING)
    return votes


# In logits:
_BIAS = 2.2
_PER_HELD_LOGIT, _PER_STRUCK_LOGIT = 1.5, -0.45
_UNHEARD_LOGIT = -4  # outside the network's range


def melody_probability(hearing: Hearing, segments: Segments) -> np.ndarray:
    """How likely each segment is a melody's: by its two saliences, and by its neighbours."""
    if not len(segments):
        return np.zeros(0)
    spans = segments.spans
    held, struck = (
        spans.sum(np.nan_to_num(one.at(spans.frame, segments.contour), nan=_UNHEARD_LOGIT)) / spans.length
        for one in (hearing.held, hearing.struck)
    )
    logits = _BIAS + _PER_HELD_LOGIT * held + _PER_STRUCK_LOGIT * struck
    return expit(logits + _VOTE_WEIGHT * _vote(segments, np.tanh(logits / 2), hearing.spectrum.hop_ratio))
