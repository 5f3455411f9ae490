"""Source counting: how many melodies play at the same time."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels.templates import Tracks
from ...spectrograms import BINS_PER_OCTAVE
from ..timbre import NODES, Timbres
from . import f0
from .harmonics import read_harmonics
from .rounds import MelodyFinder
from .segments import Segments, find_segments
from .templates import build_templates
from .voice_leading import Overlaps

_MAX_MELODIES = 4
_N_HARMONICS = 8  # that count for a tone's presence
_HALF_WEIGHT_FRAMES = 10  # a segment this long counts half, since echoes come and go
_MIN_RELATIVE_PRESENCE = np.array([0, 0.042, 0.025, 0.005])  # of each melody, over that of the first
_MIN_PRESENCE_BESIDE_KEYS = np.array([3e-3, 8e-4, 3e-4, inf])
_ON_HARMONIC_LOG_BINS = 0.5
_HIGHEST_MISTAKEN_HARMONIC = 6


class Count(NamedTuple):
    """What four tracks find that are all alike."""

    tracks: Tracks
    presence: np.ndarray  # of the strongest tone of each frame, of the second, and so on
    needed: np.ndarray  # for each to be a melody

    def melodies(self, margin: float = 1.0) -> int:
        """How many there are, if each needs `margin` times the usual presence."""
        return int(np.cumprod(self.presence >= margin * self.needed).sum())


def _time_on_harmonics(segments: Segments) -> np.ndarray:
    """For how much of its time each segment might be no more than a harmonic of a lower one."""
    overlaps = Overlaps(segments.spans)
    interval = np.abs(segments.contour[overlaps.later] - segments.contour[overlaps.earlier])
    harmonic = np.clip(np.rint(np.exp2(interval / BINS_PER_OCTAVE)), 2, _HIGHEST_MISTAKEN_HARMONIC)
    beside = (interval - BINS_PER_OCTAVE * np.log2(harmonic)) / _ON_HARMONIC_LOG_BINS
    before = overlaps.before
    upper = np.where(segments.pitch[before] > segments.pitch[:, None], before, before[:, :1])
    frames = np.bincount(upper.ravel(), overlaps.table(np.exp(-(beside**2) / 2)).ravel(), len(segments))
    return np.minimum(frames / segments.spans.length, 1)


def count_melodies(finder: MelodyFinder) -> Count:
    """A tone counts by its own harmonics, unless it only rings on or may be another's harmonic."""
    whitened = finder.whitened
    alike = build_templates(Timbres.plain(np.ones((_MAX_MELODIES, len(NODES)))), whitened.frames.shape[1])
    tracks = f0.silence(len(whitened.frames), _MAX_MELODIES)
    for pair in (0, 1), (2, 3):
        tracks = f0.Tracker(whitened, alike, finder.steps).follow(tracks, pair)
    harmonics = read_harmonics(whitened, alike, tracks)
    segments = find_segments(whitened, harmonics)
    spans, at = segments.spans, segments.at
    real = 1 - _time_on_harmonics(segments)
    if finder.melody_probability:
        real *= finder.melody_probability(segments, np.zeros(len(segments), int))
    else:
        real *= spans.length / (spans.length + _HALF_WEIGHT_FRAMES / whitened.hop_ratio)
    clean = np.maximum(harmonics.roots[at] - harmonics.flanks[at], 0) * harmonics.share[at]
    energy = np.zeros(tracks.pitch.shape)
    energy[at] = np.sum(clean[:, :_N_HARMONICS] ** 2, axis=1) * whitened.weights[spans.frame]
    energy[at] *= segments.sustain * real[spans.note]
    presence = np.mean(np.sort(energy)[:, ::-1] ** 2, axis=0)
    if finder.melody_probability:
        return Count(tracks, presence, _MIN_PRESENCE_BESIDE_KEYS)
    return Count(tracks, presence, _MIN_RELATIVE_PRESENCE * (presence[0] + 1e-30))
