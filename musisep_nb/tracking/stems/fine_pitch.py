"""Moving the model's notes to where the spectrum has them, by a step of expectation-maximisation."""

import numpy as np

from ..model.harmonic import HarmonicNotes
from ..spectrum import TINY, read_combs

_N_HARMONICS = 20
_PROBE_BINS = np.float32(0.01)  # by which a fundamental is moved to see the slope
_OVERSHOOT = 2  # of a step, which is cautious by itself
_MAX_MOVE = 0.02  # of its frequency, in a step


class FinePitch:
    """An `nmf.Part` that draws nothing. It retunes a held note frame by frame, and a struck one whole."""

    def __init__(self, notes: HarmonicNotes) -> None:
        self._notes = notes
        self._slope, self._curvature = np.zeros((2, len(notes.level)), np.float32)

    def draw(self, frames: slice) -> np.ndarray:
        return np.zeros(1, np.float32)

    def read(self, frames: slice, ratio: np.ndarray) -> float:
        tones, combs = self._notes.within(frames)
        areas, number = (
            self._notes.areas(tones)[:, :_N_HARMONICS],
            np.arange(1, _N_HARMONICS + 1, dtype=np.float32),
        )
        taken = areas * read_combs(combs, ratio, _N_HARMONICS)
        higher = areas * read_combs(combs._replace(pitch=combs.pitch + _PROBE_BINS), ratio, _N_HARMONICS)
        variance = combs.width[:, None] ** 2 + (combs.blur[:, None] * number) ** 2
        self._slope[tones] = np.sum(higher - taken, axis=1) / _PROBE_BINS
        self._curvature[tones] = np.sum(taken * number**2 / variance, axis=1)
        return 0.0

    def update(self, sums: np.ndarray | float) -> None:
        layout = self._notes.layout
        by_tone = self._slope / (self._curvature + TINY) * (layout.outside == 0)
        by_note = np.bincount(layout.note, self._slope) / (np.bincount(layout.note, self._curvature) + TINY)
        move = np.where(self._notes.struck[layout.note], by_note[layout.note], by_tone)
        layout.combs.pitch[:] += np.clip(
            _OVERSHOOT * move, -_MAX_MOVE * layout.combs.pitch, _MAX_MOVE * layout.combs.pitch
        )
