"""Segments: the tracks cut where their pitch jumps, and the features that tell who played each.

A segment has one player. It may be a note, a piece of one, or a few repeated notes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..._support.parallel import blocks
from ...spectrograms import hertz
from .._kernels.templates import N_HARMONICS, Harmonics
from .._spectrum import Spectrum, turned
from ..notes import Spans
from .f0 import FREE_MOVE_LOG_BINS
from .salience import Hearing, Salience
from .whitening import Whitened

_MEASURED_SHARE = 0.6  # of a tone's energy, which counts beside that of its salience
_HEARD_ENERGY = 0.16  # of a tone that is surely played
_HEARD_LOGITS = 1.5  # are added to the salience for that

_FAINT_NEPERS = 0.8  # of the roots, below the usual level, at which a segment counts half
_FAINT_EDGE_NEPERS = 0.15  # the width of that step

_DIRECTION_BANDS_HZ = 300, 600, 900, 1300, 1800, 2500, 4000  # their upper edges
_DIRECTION_SCALE = 0.35  # over the standard deviation of the directions within a segment
_MIN_DIRECTION_DEVIATION = 0.2
_HALF_TRUST_ROOT = 0.2  # of a tone's amplitude; a band with that much counts half


@dataclass(frozen=True, eq=False)
class Segments:
    """The segments of a recording, in order of onset.

    Attributes
    ----------
    spans, track
        The frames and the track of each.
    pitch, level
        Its mean pitch in log bins, and the logarithm of its mean amplitude.
    features, trust
        (segments, features): the log-amplitudes of its harmonics, then the manner of playing; and
        how sure each of those is, from 0 to 1.
    contour, energy, sustain
        For each tone: its pitch; the energy that is its alone, which is 1 at full level; and 1
        while the player holds the note, but less where it only rings on.
    """

    spans: Spans
    track: np.ndarray
    pitch: np.ndarray
    level: np.ndarray
    features: np.ndarray
    trust: np.ndarray
    contour: np.ndarray
    energy: np.ndarray
    sustain: np.ndarray

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def at(self) -> tuple[np.ndarray, np.ndarray]:
        """Each tone's index into an array over (frames, tracks)."""
        return self.spans.frame, self.track[self.spans.note]

    @cached_property
    def total_energy(self) -> np.ndarray:
        """The energy of each segment, in frames at full level."""
        return self.spans.sum(self.energy) + 1e-6

    def weighted(self, factors: np.ndarray) -> "Segments":
        """Make each segment count as if its energy were so many times as great."""
        return replace(self, energy=self.energy * factors[self.spans.note])

    def without_faint_ones(self) -> "Segments":
        """Make faint segments count little, or the noise in the rests would pass for a player."""
        usual = np.average(self.level, weights=self.total_energy)
        return self.weighted(expit((self.level - usual + _FAINT_NEPERS) / _FAINT_EDGE_NEPERS))

    def as_heard(self, salience: Salience, hop_ratio: float) -> "Segments":
        """Make each tone count by its `salience` too, so that a soft note outweighs a loud echo."""
        likely = expit(salience.at(self.spans.frame, self.contour) + _HEARD_LOGITS)
        heard = _HEARD_ENERGY * hop_ratio * likely**2
        return replace(self, energy=_MEASURED_SHARE * self.energy + heard)

    def with_directions(self, spectrum: Spectrum, harmonics: Harmonics) -> "Segments":
        """Add the mean direction of each segment's own harmonics, in a few bands, as features."""
        frequency = hertz(self.contour)[:, None] * np.arange(1, N_HARMONICS + 1)
        bins = spectrum.nearest_bin(frequency)
        directions = spectrum.stereo.directions[:, self.spans.frame[:, None], bins]
        directions = turned(directions, -spectrum.stereo.delay * bins)
        clean = np.maximum(harmonics.roots[self.at] - harmonics.flanks[self.at], 0)
        own = clean * harmonics.share[self.at] ** 2
        n_bands = len(_DIRECTION_BANDS_HZ) + 1  # the last lies above them all, and is dropped
        group = self.spans.note[:, None] * n_bands + np.searchsorted(_DIRECTION_BANDS_HZ, frequency)

        def in_bands(values: np.ndarray) -> np.ndarray:
            sums = np.bincount(group.ravel(), values.ravel(), len(self) * n_bands)
            return sums.reshape(len(self), n_bands)[:, :-1]

        weight = in_bands(own) + 1e-12
        sums = np.array([in_bands(own * coordinate) for coordinate in directions])
        whole = sums.sum(axis=2) / weight.sum(axis=1)
        variance = np.average(1 - np.sum(whole**2, axis=0), weights=self.total_energy)
        scale = _DIRECTION_SCALE / np.sqrt(variance + _MIN_DIRECTION_DEVIATION**2)
        root = weight / self.spans.sum(harmonics.amplitude[self.at])[:, None]
        return replace(
            self,
            features=np.hstack([self.features, *(scale * sums / weight)]),
            trust=np.hstack([self.trust, np.tile(root / (root + _HALF_TRUST_ROOT), 3)]),
        )


def cut(pitch: np.ndarray) -> tuple[Spans, np.ndarray]:
    """Cut `pitch` (frames, tracks) at its jumps and zeros. Return the spans and their tracks."""
    padded = np.pad(pitch.T, [(0, 0), (1, 1)])
    edges = np.abs(np.diff(padded)) > FREE_MOVE_LOG_BINS
    track, start = np.nonzero(edges & (padded[:, 1:] > 0))
    _, stop = np.nonzero(edges & (padded[:, :-1] > 0))
    order = np.lexsort((track, stop, start))
    return Spans(start[order], stop[order]), track[order]


_N_TIMBRE_HARMONICS = 20
_FLANK_SHARE = 0.5  # of what lies between the harmonics, which is taken off them
_SOFTEST_ROOT = 0.05  # of the whole tone; softer harmonics look alike


def _log_harmonics(harmonics: Harmonics, spans: Spans, at: tuple) -> np.ndarray:
    """Estimate each segment's log-amplitudes, mostly from the frames where they are not shared."""
    amplitude = harmonics.amplitude[at].astype(float)[:, None]
    trust = (harmonics.share[at] ** 2 + 1e-9) * amplitude
    clean = harmonics.roots[at] - _FLANK_SHARE * harmonics.flanks[at]
    return timbre_features(np.maximum(spans.sum(trust * clean) / spans.sum(trust * amplitude), 0))


def timbre_features(roots: np.ndarray) -> np.ndarray:
    """Turn the roots of some notes' harmonics into log-amplitudes that ignore their level."""
    roots = roots / (np.linalg.norm(roots, axis=1, keepdims=True) + 1e-9)
    return np.log(roots + _SOFTEST_ROOT)[:, :_N_TIMBRE_HARMONICS]


# The scale of each feature of the manner of playing, beside a harmonic's log-amplitude:
_SCALES = {"vibrato": 0.7, "shimmer": 0.5, "swell": 3, "level": 1.1, "length": 0.4}
_MIN_VIBRATO_LOG_BINS = 0.05  # values below these three look alike
_MIN_SHIMMER_NEPERS = 0.005
_MIN_LENGTH_FRAMES = 2
_MIN_MANNER_FRAMES = 5  # shorter segments say nothing of vibrato, shimmer and swell
_HALF_TRUST_FRAMES = 6  # and one this long counts half in that
_LOOKAHEAD_FRAMES = 6  # a segment only rings on where its level over so many is below its highest
_SUSTAIN_POWER = 2.7  # of the ratio of those two levels


def find_segments(whitened: Whitened, harmonics: Harmonics) -> Segments:
    """Cut the tracks into segments, and describe how each one sounds."""
    spans, track = cut(np.where(harmonics.amplitude > 0, harmonics.pitch, 0))
    at = spans.frame, track[spans.note]
    contour = harmonics.pitch[at].astype(float)
    amplitude = harmonics.amplitude[at].astype(float)
    weight = amplitude**2 / spans.sum(amplitude**2)[spans.note]
    length = spans.length * whitened.hop_ratio
    is_long = np.minimum(length, spans.length) > _MIN_MANNER_FRAMES
    by_length = np.where(is_long, length / (length + _HALF_TRUST_FRAMES), 0)

    def log_change(values: np.ndarray, least: float) -> np.ndarray:
        change = spans.median(np.abs(np.diff(values, prepend=0))) / whitened.hop_ratio
        return np.log(np.where(is_long, change, 0) + least)

    manner = {
        "vibrato": log_change(contour, _MIN_VIBRATO_LOG_BINS),
        "shimmer": log_change(np.log(amplitude), _MIN_SHIMMER_NEPERS),
        # Where its energy lies, from -1 at its start to 1 at its end:
        "swell": spans.sum(weight * ((2 * spans.age + 1) / spans.length[spans.note] - 1)),
        "level": np.log(spans.sum(weight * amplitude)),
        "length": np.log(length + _MIN_LENGTH_FRAMES),
    }
    scaled = [_SCALES[name] * values for name, values in manner.items()]
    trusts = [np.ones(len(spans)) if name in ("level", "length") else by_length for name in manner]
    unshared = spans.sum(weight[:, None] * harmonics.share[at])[:, :_N_TIMBRE_HARMONICS] ** 3
    ahead = np.arange(max(round(_LOOKAHEAD_FRAMES / whitened.hop_ratio), 1))
    soon = spans.around(amplitude, ahead).max(axis=1)
    return Segments(
        spans=spans,
        track=track,
        pitch=spans.sum(weight * contour),
        level=manner["level"],
        features=np.column_stack([_log_harmonics(harmonics, spans, at), *scaled]),
        trust=np.column_stack([unshared, *trusts]),
        contour=contour,
        energy=harmonics.own_energy[at] * whitened.weights[spans.frame] * whitened.hop_ratio,
        sustain=(soon / spans.max(amplitude)[spans.note]) ** _SUSTAIN_POWER,
    )


_NEIGHBOUR_FRAMES = 50  # a vote counts 1/e as much from so far away
_NEIGHBOUR_LOG_BINS = 20  # the standard deviation of its weight over pitch
_HALF_VOTE_FRAMES = 3  # at full level; a neighbour this long counts half
_N_ABSTAINING = 0.5


def _vote(segments: Segments, verdicts: np.ndarray, hop_ratio: float) -> np.ndarray:
    """Average, for each segment, the `verdicts` on the others near it in time and pitch."""
    spans = segments.spans
    weight = segments.total_energy / (segments.total_energy + _HALF_VOTE_FRAMES)
    votes = np.empty(len(verdicts))
    for some in blocks(len(spans), 256):
        gap = np.maximum(spans.start[some, None] - spans.stop, spans.start - spans.stop[some, None])
        apart = (segments.pitch[some, None] - segments.pitch) / _NEIGHBOUR_LOG_BINS
        near = weight * np.exp(-np.maximum(gap, 0) * hop_ratio / _NEIGHBOUR_FRAMES - apart**2 / 2)
        np.fill_diagonal(near[:, some], 0)
        votes[some] = near @ verdicts / (near.sum(axis=1) + _N_ABSTAINING)
    return votes


_MELODY_LOGITS = {"bias": 2.2, "held": 1.5, "struck": -0.45, "vote": 1.5}  # a logistic model's
_UNHEARD_LOGIT = -4  # of a pitch outside the network's range


def melody_probability(hearing: Hearing, segments: Segments) -> np.ndarray:
    """Estimate how likely each segment is a melody's, by its two saliences and its neighbours.

    Beside an accompaniment, the track of a resting player follows the chords.
    """
    spans = segments.spans
    held, struck = (
        spans.sum(salience.at(spans.frame, segments.contour, _UNHEARD_LOGIT)) / spans.length
        for salience in (hearing.held, hearing.struck)
    )
    own = _MELODY_LOGITS["bias"] + _MELODY_LOGITS["held"] * held + _MELODY_LOGITS["struck"] * struck
    vote = _vote(segments, np.tanh(own / 2), hearing.spectrum.hop_ratio)
    return expit(own + _MELODY_LOGITS["vote"] * vote)
