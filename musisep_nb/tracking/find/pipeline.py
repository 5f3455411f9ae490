"""The steps in their order: melodies alone, or melodies and an accompaniment, each found in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...notes import Contours
from ...spectrograms import hertz
from .. import Steps
from ..model import nmf
from ..model.harmonic import HarmonicNotes
from ..model.keys import Keyboard, Keys, find_tuning, plain_keyboard
from ..model.noise import Noise, noise_bands
from ..model.onsets import key_onsets
from ..model.struck_partials import MANY_PER_FRAME, SOME_PER_FRAME, struck_partials
from ..spectrum import Spectrum
from ..timbre import Timbres
from .counting import Count, count_melodies
from .melody_probability import melody_probability
from .octave_errors import correct_octaves
from .preseparation import melody_mask
from .rounds import Melodies, MelodyFinder, MelodyProbability, Round
from .segments import Segments
from .whitening import brightening_gains, log_spectrogram, whiten


class Task(NamedTuple):
    n_melodies: int | None  # None to count them. For 0, one is followed and all its segments are refused.
    timbres: Timbres | None = None  # these and the keyboard are learned unless they are given
    keyboard: Keyboard | None = None
    steps: Steps = Steps()
    advance: Callable[[float], object] = bool  # is told each part of the work that is done


@dataclass(frozen=True, eq=False)
class Found:
    """There is no `count` if the timbres were given. `melody_spectrum` is what the `keys` leave."""

    count: Count | None
    melodies: Melodies
    melody_spectrum: Spectrum
    keys: Keys | None = None


def _melodies(
    finder: MelodyFinder, task: Task, timbres: Timbres | None, rounds: Sequence[Round]
) -> tuple[Count | None, Melodies]:
    """Without `timbres` to start from, they are counted first."""
    count = tracks = None
    if not timbres:
        count = count_melodies(finder)
        n = count.melodies() if task.n_melodies is None else task.n_melodies
        timbres, tracks = finder.first_guess(count.tracks, max(n, 1))
    return count, finder.run(timbres, tracks, rounds, learn=not task.timbres, advance=task.advance)


def _plain_finder(spectrum: Spectrum, steps: Steps) -> MelodyFinder:
    return MelodyFinder(spectrum, whiten(log_spectrogram(spectrum), spectrum.hop_ratio, steps), steps)


_LEARNING_ROUNDS = Round(assignment=False), Round(swap_moves=True), Round(), Round(swap_moves=True)
_KNOWING_ROUNDS = Round(), Round()


def unaccompanied(spectrum: Spectrum, task: Task) -> Found:
    rounds = _KNOWING_ROUNDS if task.timbres else _LEARNING_ROUNDS
    return Found(*_melodies(_plain_finder(spectrum, task.steps), task, task.timbres, rounds), spectrum)


_MIN_THIRD_PRESENCE = 0.085  # of the second tone's, for chords


def has_accompaniment(spectrum: Spectrum) -> bool:
    """Strings are struck, and there are chords. A piano that plays a single line does better as a melody."""
    struck = struck_partials(spectrum)
    if not SOME_PER_FRAME < struck <= MANY_PER_FRAME:
        return bool(struck > MANY_PER_FRAME)
    _, second, third, _ = count_melodies(_plain_finder(spectrum.thinned(), Steps())).presence
    return bool(third > _MIN_THIRD_PRESENCE * second)


class _Pass(NamedTuple):
    preseparation_steps: int
    rounds: int
    model_steps: int


_PASSES = _Pass(14, 2, 5), _Pass(9, 1, 5), _Pass(9, 1, 5), _Pass(9, 1, 5), _Pass(9, 2, 14)
_ROUND_BESIDE_KEYS = Round(swap_moves=True, spare_track=False)  # a spare one would only follow the chords
_PRESEPARATED_BINS = 512  # up to 4 kHz
_MASK_POWER = 0.33  # with which the pre-separation scales the peaks
_FIRST_KEYS_SHARE, _FIRST_NOISE_SHARE = 0.4, 0.05
_KEYS_COST = 0.95  # where a melody's tone costs 1


def _all_alike(probability: float, segments: Segments, _labels: np.ndarray) -> np.ndarray:
    return np.full(len(segments), probability)


def _finder_beside_keys(low: Spectrum, mask: np.ndarray, task: Task) -> MelodyFinder:
    steps = task.steps
    u = log_spectrogram(low, mask**_MASK_POWER if steps.preseparation else None)
    probability: MelodyProbability = partial(melody_probability, low, mask)
    if task.n_melodies == 0:
        probability = partial(_all_alike, 0.0)
    elif not steps.melody_probability:
        probability = partial(_all_alike, 1.0)
    correct = partial(correct_octaves, low, mask) if steps.octave_correction else None
    return MelodyFinder(low, whiten(u, low.hop_ratio, steps, brightening_gains), steps, probability, correct)


def _fit_beside(spectrum: Spectrum, melodies: Melodies, keys: Keys, n_steps: int) -> HarmonicNotes:
    kept = np.flatnonzero(melodies.probabilities.any(axis=1))
    contours = Contours(melodies.segments.spans, hertz(melodies.segments.contour)).of(kept)
    notes = HarmonicNotes(
        spectrum, contours, melodies.probabilities[kept], melodies.timbres, np.zeros(len(kept), bool)
    )
    bands = noise_bands(spectrum, share=_FIRST_NOISE_SHARE)
    nmf.fit(spectrum, [notes, Noise(spectrum, notes), keys, bands], n_steps)
    return notes


def accompanied(spectrum: Spectrum, task: Task) -> Found:
    """Each pass pre-separates, follows the melodies, and fits the keys to what those leave."""
    steps, advance = task.steps, task.advance
    plain = plain_keyboard(spectrum, task.keyboard.tuning if task.keyboard else find_tuning(spectrum))
    prior = plain if steps.key_learning and not task.keyboard else None
    keyboard, timbres, count = task.keyboard or plain, task.timbres, None
    onsets = key_onsets(spectrum, plain) | (not steps.key_decay)
    low = spectrum.below(_PRESEPARATED_BINS)
    task = task._replace(advance=lambda done: advance(done / len(_PASSES)))
    for plan in _PASSES:
        expected = timbres if steps.timbre_feedback else None
        mask = melody_mask(low, keyboard, onsets, expected, plan.preseparation_steps)
        finder = _finder_beside_keys(low, mask, task)
        counted, melodies = _melodies(finder, task, timbres, [_ROUND_BESIDE_KEYS] * plan.rounds)
        if counted and task.n_melodies is None:
            task = task._replace(n_melodies=counted.melodies())
        keys = Keys(spectrum, keyboard, onsets, share=_FIRST_KEYS_SHARE, cost=_KEYS_COST, prior=prior)
        notes = _fit_beside(spectrum, melodies, keys, plan.model_steps)
        keyboard, timbres, count = keys.keyboard, melodies.timbres, counted or count
    left = np.empty_like(spectrum.magnitude)
    for frames in spectrum.blocks:
        left[frames] = np.minimum(notes.draw(frames), spectrum.magnitude[frames])
    return Found(count, melodies, replace(spectrum, magnitude=left), keys)
