"""Beside an accompaniment, a resting voice follows the chords. Some signs give such notes away."""

import numpy as np
from scipy.special import expit

from .._support.parallel import blocks
from ..spectrograms import BINS_PER_OCTAVE, hertz
from .notes import Notes, Spans
from .spectrum import TINY, Spectrum
from .tuning import DOUBTS, SIGNS, Signs


def _rising(spectrum: Spectrum, spans: Spans, heights: np.ndarray) -> np.ndarray:
    """From -1 if all harmonics of a note fall between its attack and its release, to 1 if all rise."""
    slope = np.diff(np.log(heights + TINY), axis=0, prepend=0) / spectrum.pace
    after_attack = spans.age >= spectrum.frames(DOUBTS.attack_frames)
    before_release = spans.age < spans.length[spans.note] - spectrum.frames(DOUBTS.release_frames)
    weights = heights * (after_attack & before_release)[:, None]
    one_frame = (
        spans.sum(heights.sum(axis=1)) / (spans.length * spectrum.pace) + TINY
    )  # short notes say little
    votes = spans.sum(np.sum(weights * np.tanh(slope / DOUBTS.clear_slope), axis=1))
    return votes / (spans.sum(weights.sum(axis=1)) + one_frame)


def _in_company(notes: Notes, owners: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Against its instrument's other notes: how many squared octaves each lies from their mean, and how much
    its timbre differs from that of the nearest in pitch."""
    octaves, timbre = notes.pitch / BINS_PER_OCTAVE, notes.features[:, : DOUBTS.timbre]
    away, strange = np.empty((2, len(octaves)))
    for some in blocks(len(octaves), 256):
        others = weight * (owners[some, None] == owners)
        np.fill_diagonal(others[:, some], 0)
        others += 1e-6 * weight
        apart = octaves[some, None] - octaves
        near = others * (np.exp(-((apart / DOUBTS.near_octaves) ** 2) / 2) + 1e-3)
        expected = near @ timbre / near.sum(axis=1, keepdims=True)
        away[some] = np.average(apart, axis=1, weights=others) ** 2
        strange[some] = np.mean((timbre[some] - expected) ** 2, axis=1)
    return away, strange


def signs(spectrum: Spectrum, share: np.ndarray, notes: Notes, owners: np.ndarray) -> Signs:
    spans, n_bins = notes.spans, share.shape[1]
    bins = np.rint(hertz(notes.course)[:, None] * np.arange(1, DOUBTS.harmonics + 1) / spectrum.bin_hz)
    at = spans.at[0][:, None], np.minimum(bins, n_bins - 1).astype(int)
    heights = spectrum.magnitude[at] * (bins < n_bins)
    height = spans.sum(heights.sum(axis=1)) + TINY
    energies = heights.astype(float) ** 2
    won = spans.sum(np.sum(share[at] * energies, axis=1)) / spans.sum(energies.sum(axis=1) + 1e-20)
    upper = spans.sum(heights[:, DOUBTS.upper - 1 :].sum(axis=1)) / height
    loud = np.log(height / spans.sum(spectrum.magnitude.sum(axis=1)[spans.at[0]]))
    weight = notes.mass * won + 1e-12
    away, strange = _in_company(notes, owners, weight)

    def beyond_usual(values: np.ndarray) -> np.ndarray:
        return values - np.average(values, weights=weight)

    return Signs(
        always=np.ones_like(won),
        won=np.log(won + DOUBTS.least),
        loud=loud + DOUBTS.crowd * np.log(owners.max() + 1),
        louder=beyond_usual(loud),
        rising=_rising(spectrum, spans, heights),
        level=beyond_usual(notes.level),
        bright=beyond_usual(np.log(upper + DOUBTS.least)),
        away=away,
        strange=beyond_usual(np.log(strange + DOUBTS.least)),
    )


def _vote(notes: Notes, verdicts: np.ndarray, pace: float) -> np.ndarray:
    """For each note, the mean of the `verdicts` on those near it in time and pitch."""
    spans, votes = notes.spans, np.empty(len(verdicts))
    weight = notes.mass / (notes.mass + DOUBTS.short)
    for some in blocks(len(spans), 256):
        gap = np.maximum(spans.start[some, None] - spans.stop, spans.start - spans.stop[some, None])
        apart = (notes.pitch[some, None] - notes.pitch) / DOUBTS.neighbour_bins
        near = weight * np.exp(-np.maximum(gap, 0) * pace / DOUBTS.neighbour_frames - apart**2 / 2)
        np.fill_diagonal(near[:, some], 0)
        votes[some] = near @ verdicts / (near.sum(axis=1) + DOUBTS.abstaining)
    return votes


def belief(spectrum: Spectrum, share: np.ndarray, notes: Notes, owners: np.ndarray) -> np.ndarray:
    """How likely each note is a melody's. `share` is what the sieve left to the melodies."""
    if not len(notes.spans):
        return np.zeros(0)
    logit = np.dot(SIGNS, signs(spectrum, share, notes, owners))
    return expit(logit + DOUBTS.neighbours * _vote(notes, np.tanh(logit / 2), spectrum.pace))
