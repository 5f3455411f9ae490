"""Fit the two logistic regressions of the default method, and write ``tracking/find/weights.json``.

It runs the method on the recordings with piano, on transposed copies, and on solos over unrelated chords
in other draws than the scoreboard's. The features of each segment are recorded as the method meets them, and
labelled by the true stems. Since the weights steer what it meets, a second run moves them a little.
It downloads the recordings, and takes a few minutes.
"""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import soxr
from scipy.optimize import minimize
from scipy.special import logsumexp

import musisep_nb as ms
from musisep_nb.data.examples._groups import groups
from musisep_nb.notes.spans import Spans
from musisep_nb.spectrograms import Grid, hertz
from musisep_nb.tracking.find import melody_probability, octave_errors, weights
from musisep_nb.tracking.find.segments import cut
from musisep_nb.tracking.spectrum import analyse

SR = 16000
TRANSPOSITIONS = -2.5, 0, 2.5  # semitones
HARMONICS = np.arange(1, 9)  # at which the true stems are read
SAME_PITCH_CENTS = 60
HALF_WEIGHT_FRAMES = 10  # a segment this long counts half
RIDGE = 0.1


class Examples(NamedTuple):
    """For a choice between class 0, whose logit is 0, and some others."""

    features: dict[str, np.ndarray]  # each (other classes, segments)
    truth: np.ndarray  # the class of each segment
    weight: np.ndarray


def training_pieces() -> Iterator[np.ndarray]:
    """Stems at `SR`, with the accompaniment last."""
    known = groups()
    for piece in (*known["piano"].load().values(), *known["piano-trios"].load().values()):
        for semitones in TRANSPOSITIONS:
            yield soxr.resample(piece.stems.T, piece.sr * 2 ** (semitones / 12), SR).T
    for piece in replace(known["made"], over=known["made"].over | {"seed": 1}).load().values():
        yield soxr.resample(piece.stems.T, piece.sr, SR).T


class Truth:
    """What the true stems say of some segments. The pitches are those found in each stem alone."""

    def __init__(self, stems: np.ndarray) -> None:
        self._spectra = [analyse(stem, Grid.for_rate(SR), 1024) for stem in stems]
        solos = (ms.separate(stem, SR, 1, accompaniment=False, progress=False) for stem in stems[:-1])
        self._f0 = np.column_stack([solo.frames.hertz[:, 0, 0] for solo in solos])

    def _weight(self, spans: Spans) -> np.ndarray:
        return spans.length / (spans.length + HALF_WEIGHT_FRAMES)

    def is_melody(self, spans: Spans, f0: np.ndarray) -> np.ndarray:
        """Whether the melodies have most of the magnitude at a segment's harmonics."""
        first = self._spectra[0]
        bins = np.minimum(np.rint(f0[:, None] * HARMONICS / first.bin_hz).astype(int), first.n_bins - 1)
        *melodies, chords = (
            spans.sum(x.magnitude[spans.frame[:, None], bins].sum(axis=1)) for x in self._spectra
        )
        return np.max(melodies, axis=0) > chords

    def melody_examples(self, features: dict, segments) -> Examples:
        truth = self.is_melody(segments.spans, hertz(segments.contour)).astype(int)
        return Examples({name: x[None] for name, x in features.items()}, truth, self._weight(segments.spans))

    def octave_examples(self, features: dict, tracks) -> Examples:
        spans, track = cut(tracks)
        f0 = hertz(tracks.pitch[spans.frame, track[spans.note]])
        cents = 1200 * np.log2(f0[:, None] / (self._f0[spans.frame, :1] * octave_errors.MISTAKEN_HARMONICS))
        mostly = spans.sum(np.abs(cents) < SAME_PITCH_CENTS) > spans.length[:, None] / 2
        truth = (mostly.argmax(axis=1) + 1) * mostly.any(axis=1) * self.is_melody(spans, f0)
        return Examples(features, truth, self._weight(spans))


def collect(stems: np.ndarray, found: dict[str, list[Examples]]) -> None:
    truth, of_melody, of_octave = Truth(stems), melody_probability.features, octave_errors.features

    def melody(spectrum, mask, segments, labels):
        features = of_melody(spectrum, mask, segments, labels)
        found["melody"].append(truth.melody_examples(features, segments))
        return features

    def octave(spectrum, mask, tracks):
        features = of_octave(spectrum, mask, tracks)
        found["octave"].append(truth.octave_examples(features, tracks))
        return features

    with (
        patch.object(melody_probability, "features", melody),
        patch.object(octave_errors, "features", octave),
    ):
        ms.separate(stems.sum(axis=0), SR, len(stems), accompaniment=True, progress=False)


def regress(examples: list[Examples]) -> dict[str, float]:
    """Multinomial logistic regression, with a slight ridge."""
    names = list(examples[0].features)
    x = np.array([np.hstack([one.features[name] for one in examples]) for name in names])
    x = np.pad(x, [(0, 0), (1, 0), (0, 0)])  # (features, classes, segments)
    truth, weight = (np.concatenate([getattr(one, name) for one in examples]) for name in ("truth", "weight"))
    observed = x[:, truth, np.arange(len(truth))] @ weight

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        logits = np.tensordot(w, x, 1)
        total = logsumexp(logits, axis=0)
        expected = np.einsum("fcs,cs->f", x, np.exp(logits - total) * weight)
        return total @ weight - w @ observed + RIDGE * w @ w / 2, expected - observed + RIDGE * w

    best = minimize(loss, np.zeros(len(names)), jac=True, method="L-BFGS-B")
    return dict(zip(names, best.x.round(2).tolist(), strict=True))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* sounds like", ms.MusisepWarning)
    found: dict[str, list[Examples]] = {"melody": [], "octave": []}
    for stems in training_pieces():
        collect(stems, found)
    text = json.dumps({name: regress(examples) for name, examples in found.items()}, indent=2)
    weights.PATH.write_text(text + "\n", "utf-8")
    print(text)
