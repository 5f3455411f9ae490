"""Whether a recording plays the score that was aligned with it, or another piece."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._support.parallel import blocks, checkpoint
from ..notes import Notes
from .features import PERIOD, during, expected, pooled, shapes, templates
from .route import Route

_POOLED_FRAMES = 2
_PERIOD = _POOLED_FRAMES * PERIOD
_PITCHES = slice(28, 101)  # that can be told from the levels
_N_STEPS = 25
_TINY = 1e-9


def _activations(levels: np.ndarray) -> np.ndarray:
    """How much of a plain tone at each MIDI number explains the `levels`, by non-negative least squares."""
    tones, found = templates()[_PITCHES], np.zeros((len(levels), 128), np.float32)
    overlaps = tones @ tones.T
    for frames in blocks(len(levels), 4096):
        checkpoint()
        seen = levels[frames] @ tones.T + np.float32(1e-6)
        amounts = seen.copy()
        for _ in range(_N_STEPS):
            amounts = amounts * seen / (amounts @ overlaps) + np.float32(_TINY)
        found[frames, _PITCHES] = amounts
    return found


def _presence(levels: np.ndarray, notes: Notes) -> np.ndarray:
    """How strong each note's pitch is while it lasts, beside the strongest."""
    amounts = during(_activations(levels), notes.start / _PERIOD, notes.end / _PERIOD)
    return amounts[np.arange(len(amounts)), np.clip(notes.pitch, 0, 127)] / (amounts.max(axis=1) + _TINY)


_HEARD = 0.15  # a note with at least this presence
_STEADY_SECONDS = 1.2  # what lasts longer than this is no change
_MOST_ONSETS, _MOST_SECONDS = 64, 40  # more of them add no certainty
_WEIGHTS = np.array([8.7, 4.1, 1.3, 6.9])  # of a logistic regression, on right and wrong scores
_BIAS = -14.9
_NEARLY_ALL = 0.9


def _changes(levels: np.ndarray) -> np.ndarray:
    rows = shapes(levels)
    return rows - uniform_filter1d(rows, round(_STEADY_SECONDS / _PERIOD), axis=0)


def evidence(levels: np.ndarray, notes: Notes, route: Route, n_written: int) -> float:
    """The log odds that the recording plays this score. Some route can be found through any."""
    levels = pooled(levels, _POOLED_FRAMES)
    heard = np.mean(_presence(levels, notes) > _HEARD)
    if heard >= _NEARLY_ALL and len(notes.start) >= _NEARLY_ALL * n_written:
        return np.inf  # however short the piece is
    seconds = sum(np.ptp(played) for played, _ in route.passages)
    lead = np.clip(route.lead / seconds * np.sqrt(min(seconds, _MOST_SECONDS)), -0.3, 1.2)
    onsets = min(len(np.unique(np.rint(notes.start / PERIOD))), _MOST_ONSETS)
    written = expected(notes, -PERIOD / 2, _PERIOD, len(levels))
    ours, theirs = (_changes(rows)[written.any(axis=1)] for rows in (levels, written))
    alike = np.vdot(ours, theirs) / (np.linalg.norm(ours) * np.linalg.norm(theirs) + _TINY)
    return float(_WEIGHTS @ [heard, lead, np.log(onsets), alike] + _BIAS)
