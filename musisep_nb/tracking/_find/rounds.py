"""Finding the melodies in rounds of tracks, segments, their players, and those players' timbres."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...spectrograms import BINS_PER_OCTAVE
from .._kernels.templates import Harmonics, Tracks
from .._spectrum import Spectrum
from .._timbre import NODES, Timbres
from . import f0
from .assignment import AssignmentSearch
from .salience import Salience, Trust
from .segments import Segments, find_segments
from .whitening import Whitened

_FIRST_RANGE_FALL = 1.5  # nepers per squared octave from an instrument's home
_MIN_TEACHING_PROBABILITY = 0.7  # of being a melody's, for a segment to teach its instrument
_MIN_KEPT_PROBABILITY = 0.05  # and to be kept by the last round
_MIN_WEIGHT = 0.02  # of a segment in the assignment, however unlikely it is


class Melodies(NamedTuple):
    """What the last round found."""

    timbres: Timbres
    harmonics: Harmonics
    segments: Segments
    probabilities: np.ndarray  # (segments, instruments); what a row lacks to 1 is the chords'


def _labels(harmonics: Harmonics, segments: Segments, probabilities: np.ndarray) -> np.ndarray:
    """Give each tone its likeliest instrument, as (frames, tracks), or -1 if it has none."""
    likeliest = np.where(probabilities.any(axis=1), probabilities.argmax(axis=1), -1)
    labels = np.full(harmonics.pitch.shape, -1)
    labels[segments.at] = likeliest[segments.spans.note]
    return labels


@dataclass(frozen=True, eq=False)
class MelodyFinder:
    """What all rounds on one recording have in common.

    Attributes
    ----------
    spectrum, whitened
        The recording.
    salience, trust
        The pitches that may be a melody's, and how far the tracks believe that.
    without
        The ingredients that no round uses.
    melody_probability
        Beside an accompaniment, says how likely each of some segments is a melody's.
    """

    spectrum: Spectrum
    whitened: Whitened
    salience: Salience
    trust: Trust
    without: Collection[str]
    melody_probability: Callable[[Segments], np.ndarray] | None = None

    def first_guess(self, n: int) -> Timbres:
        """Make `n` plain instruments that lean to different quantiles of the salient pitches."""
        pitch, likely = (array[self.salience.step].ravel() for array in self.salience.peaks(n))
        weight = likely.astype(float) ** 2 + 1e-20
        order = np.argsort(pitch, kind="stable")
        quantiles = 1 - (np.arange(n) + 0.5) / n
        homes = np.interp(quantiles, np.cumsum(weight[order]) / weight.sum(), pitch[order])
        octaves = np.abs(NODES - homes[:, None]) / BINS_PER_OCTAVE
        timbres = Timbres.plain(np.exp(-_FIRST_RANGE_FALL * octaves**2 / (1 + octaves / 2)))
        return self.whitened.unwhiten(timbres)

    def run(
        self,
        timbres: Timbres,
        rounds: Sequence[Collection[str]],
        *,
        learn: bool = True,
        on_progress: Callable[[float], object] | None = None,
    ) -> Melodies:
        """Follow the instruments that have these `timbres`, and maybe `learn` them better.

        Each of the `rounds` names the ingredients that it leaves out. `on_progress` is told the
        share of the work that each round has done.
        """
        timbres = self.whitened.whiten(timbres)
        n = len(timbres.ranges)
        tracks = Tracks(*np.zeros((2, self.spectrum.n_frames, n), np.float32))  # all rest at first
        for number, left_out in enumerate(rounds, 1):
            without = {*self.without, *left_out}
            harmonics = self._follow(timbres, tracks)
            segments = find_segments(self.whitened, harmonics)
            if "salience" not in without:
                segments = segments.as_heard(self.salience, self.whitened.hop_ratio)
            if self.spectrum.stereo and len(segments):
                segments = segments.with_directions(self.spectrum, harmonics)
            rarity = None if learn else f0.rarity(timbres, segments.pitch)
            probabilities = self._assign(segments, n, without, number == len(rounds), rarity)
            labels = _labels(harmonics, segments, probabilities)
            if learn:
                timbres = f0.learn_timbres(self.whitened, harmonics, labels, n, without)
            tracks = f0.by_instrument(harmonics, labels)
            if on_progress:
                on_progress(1 / len(rounds))
        return Melodies(self.whitened.unwhiten(timbres), harmonics, segments, probabilities)

    @cached_property
    def single_line(self) -> Melodies:
        """The one pitch that sounds at a time, whoever plays it."""
        return self.run(Timbres.plain(np.ones((1, len(NODES)))), [(), ()])

    def in_turns(self, n: int) -> Melodies:
        """Share out the `single_line` among `n` players, and learn their timbres."""
        _, harmonics, segments, _ = self.single_line
        audible = segments.without_faint_ones() if len(segments) else segments
        probabilities = self._assign(audible, n, self.without, is_last=True)
        labels = _labels(harmonics, segments, probabilities)
        timbres = f0.learn_timbres(self.whitened, harmonics, labels, n, self.without)
        return Melodies(self.whitened.unwhiten(timbres), harmonics, segments, probabilities)

    def _follow(self, timbres: Timbres, tracks: Tracks) -> Harmonics:
        """Improve the `tracks` of each pair of instruments, and read their harmonics."""
        templates = f0.build_templates(timbres, self.spectrum.n_log_bins)
        surprises = partial(self.salience.surprises, trust=self.trust)
        tracker = f0.Tracker(self.whitened, templates, surprises, self.without)
        n = len(timbres.ranges)
        for pair in combinations(range(n), min(n, 2)):
            tracker.follow(tracks, pair)
        return tracker.read_harmonics(tracks)

    def _assign(
        self,
        segments: Segments,
        n: int,
        without: Collection[str],
        is_last: bool,
        rarity: np.ndarray | None = None,
    ) -> np.ndarray:
        """Estimate how likely each of `n` instruments is to have played each segment."""
        melody = np.ones(len(segments))
        if self.melody_probability:  # or the chords would make up one of the instruments
            melody = self.melody_probability(segments)
            segments = segments.weighted(melody + _MIN_WEIGHT)
        probabilities = np.eye(n)[segments.track]
        if "notes" not in without and n > 1 and len(segments):
            search = AssignmentSearch(segments, n, self.whitened.hop_ratio, without, rarity)
            is_soft = is_last and "odds" not in without
            probabilities = search.probabilities() if is_soft else np.eye(n)[search.best.labels]
        least = _MIN_KEPT_PROBABILITY if is_last else _MIN_TEACHING_PROBABILITY
        return probabilities * np.where(melody > least, melody, 0)[:, None]
