"""Beside an accompaniment, a resting track follows the chords. Some features give such segments away."""

import numpy as np
from scipy.special import expit

from ..._support.parallel import blocks
from ...notes.spans import Spans
from ...spectrograms import BINS_PER_OCTAVE, hertz
from ..spectrum import TINY, Spectrum
from .segments import Segments
from .weights import logit

_ATTACK_FRAMES, _RELEASE_FRAMES = 3, 2  # these say nothing of whether a segment dies away
_CLEAR_SLOPE_NEPERS = 0.02  # per frame


def _rising(spectrum: Spectrum, spans: Spans, heights: np.ndarray) -> np.ndarray:
    """From -1 if all harmonics of a segment fall between its attack and its release, to 1 if all rise."""
    slope = np.diff(np.log(heights + TINY), axis=0, prepend=0) / spectrum.hop_ratio
    after_attack = spans.age >= spectrum.frames(_ATTACK_FRAMES)
    before_release = spans.age < spans.length[spans.note] - spectrum.frames(_RELEASE_FRAMES)
    weights = heights * (after_attack & before_release)[:, None]
    votes = spans.sum(np.sum(weights * np.tanh(slope / _CLEAR_SLOPE_NEPERS), axis=1))
    one_frame = spans.sum(heights.sum(axis=1)) / (spans.length * spectrum.hop_ratio) + TINY
    return votes / (spans.sum(weights.sum(axis=1)) + one_frame)  # so that short ones say little


_N_COMPARED_HARMONICS = 12
_NEAR_OCTAVES = 0.4


def _distances(segments: Segments, labels: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From its instrument's other segments: how many squared octaves each lies from their mean, and how much
    its timbre differs from that of the nearest in pitch."""
    octaves, timbre = segments.pitch / BINS_PER_OCTAVE, segments.features[:, :_N_COMPARED_HARMONICS]
    in_pitch, in_timbre = np.empty((2, len(octaves)))
    for some in blocks(len(octaves), 256):
        others = weight * (labels[some, None] == labels)
        np.fill_diagonal(others[:, some], 0)
        others += 1e-6 * weight
        apart = octaves[some, None] - octaves
        near = others * (np.exp(-((apart / _NEAR_OCTAVES) ** 2) / 2) + 1e-3)
        expected = near @ timbre / near.sum(axis=1, keepdims=True)
        in_pitch[some] = np.average(apart, axis=1, weights=others) ** 2
        in_timbre[some] = np.mean((timbre[some] - expected) ** 2, axis=1)
    return in_pitch, in_timbre


_N_HARMONICS = 16  # under which the mask is read
_FIRST_BRIGHT_HARMONIC = 3
_CROWDING_POWER = 0.5  # with n melodies, a segment counts as louder by this power of n
_LOG_OFFSET = 0.02


def features(
    spectrum: Spectrum, mask: np.ndarray, segments: Segments, labels: np.ndarray
) -> dict[str, np.ndarray]:
    """What speaks for each segment being a melody's. *Relative* ones are less that of the usual segment."""
    spans, n_bins = segments.spans, mask.shape[1]
    bins = np.rint(hertz(segments.contour)[:, None] * np.arange(1, _N_HARMONICS + 1) / spectrum.bin_hz)
    at = spans.frame[:, None], np.minimum(bins, n_bins - 1).astype(int)
    heights = spectrum.magnitude[at] * (bins < n_bins)
    height = spans.sum(heights.sum(axis=1)) + TINY
    energies = heights.astype(float) ** 2
    mean_mask = spans.sum(np.sum(mask[at] * energies, axis=1)) / spans.sum(energies.sum(axis=1) + 1e-20)
    brightness = spans.sum(heights[:, _FIRST_BRIGHT_HARMONIC - 1 :].sum(axis=1)) / height
    loudness = np.log(height / spans.sum(spectrum.magnitude.sum(axis=1)[spans.frame]))
    weight = segments.total_energy * mean_mask + 1e-12
    pitch_distance, timbre_distance = _distances(segments, labels, weight)

    def relative(values: np.ndarray) -> np.ndarray:
        return values - np.average(values, weights=weight)

    return {
        "bias": np.ones(len(segments)),
        "mask": np.log(mean_mask + _LOG_OFFSET),
        "loudness": loudness + _CROWDING_POWER * np.log(labels.max() + 1),
        "relative_loudness": relative(loudness),
        "rising": _rising(spectrum, spans, heights),
        "relative_level": relative(segments.level),
        "relative_brightness": relative(np.log(brightness + _LOG_OFFSET)),
        "squared_octaves_away": pitch_distance,
        "relative_timbre_distance": relative(np.log(timbre_distance + _LOG_OFFSET)),
    }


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


def melody_probability(
    spectrum: Spectrum, mask: np.ndarray, segments: Segments, labels: np.ndarray
) -> np.ndarray:
    """How likely each segment is a melody's, given the pre-separation's `mask`."""
    if not len(segments):
        return np.zeros(0)
    logits = logit("melody", features(spectrum, mask, segments, labels))
    return expit(logits + _VOTE_WEIGHT * _vote(segments, np.tanh(logits / 2), spectrum.hop_ratio))
