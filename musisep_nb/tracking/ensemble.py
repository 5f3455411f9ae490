"""The whole method: melodies alone, or melodies and an accompaniment, each found in turn with the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from . import mixing
from .breath import Breath
from .census import Census, Doubt, take_census
from .doubts import belief
from .evidence import brightening, gather
from .keys import Keyboard, Keys, find_tuning, plain_keyboard
from .notes import Notes
from .octaves import lowered
from .refit import Played
from .rounds import Clues, Melodies, first_voices, follow_melodies
from .sieve import sift
from .spectrum import Spectrum, on_log_axis
from .strokes import strokes
from .tuning import CHORDS, PLANS, REFIT, SIEVE, Round
from .voices import Voices, as_shown


class Task(NamedTuple):
    n_melodies: int | None  # None to count them. For 0, one is followed and all its notes are refused.
    voices: Voices | None = None  # these and the keyboard are learned unless they are given
    keyboard: Keyboard | None = None
    without: frozenset[str] = frozenset()
    advance: Callable[[float], object] = bool  # is told each part of the work that is done


@dataclass(frozen=True, eq=False)
class Ensemble:
    """All that was found. There is no `census` if the voices were given."""

    census: Census | None
    melodies: Melodies
    played: Played
    breath: Breath
    keys: Keys | None = None

    @cached_property
    def odds(self) -> np.ndarray:
        """Those of the `played` notes, with a last column for the accompaniment if there is one."""
        odds = self.played.odds
        return np.column_stack([odds, np.maximum(1 - odds.sum(axis=1), 0)]) if self.keys else odds


def _melodies(
    clues: Clues, task: Task, start: Voices | None, rounds: Sequence[Round]
) -> tuple[Census | None, Melodies]:
    """Without voices to `start` from, a census is taken first."""
    evidence = clues.evidence
    if start:
        census, voices, path = None, as_shown(start, evidence), None
    else:
        census = take_census(evidence, task.without, clues.doubt)
        n = census.count() if task.n_melodies is None else task.n_melodies
        voices, path = first_voices(evidence, census.path, max(n, 1))
    melodies = follow_melodies(
        clues,
        voices,
        path,
        rounds,
        task.without,
        learning=not task.voices,
        advance=task.advance,
    )
    return census, replace(melodies, voices=as_shown(melodies.voices, evidence, -1))


def unaccompanied(spectrum: Spectrum, task: Task) -> Ensemble:
    evidence = gather(on_log_axis(spectrum), spectrum.pace, task.without)
    census, melodies = _melodies(
        Clues(evidence), task, task.voices, PLANS.knowing if task.voices else PLANS.learning
    )
    played = Played(spectrum, melodies)
    breath = Breath(spectrum, played)
    mixing.fit(spectrum, [played, breath], REFIT.steps * ("refit" not in task.without))
    return Ensemble(census, melodies, played, breath)


def _believe(value: float, notes: Notes, _owners: np.ndarray) -> np.ndarray:
    """The same belief in all notes."""
    return np.full(len(notes.spans), value)


def _sifted(low: Spectrum, share: np.ndarray, task: Task) -> Clues:
    """What the melodies are sought in and judged by, given the `share` that the sieve left to them."""
    weights = None if "sieve" in task.without else share**SIEVE.power
    doubt: Doubt = partial(belief, low, share)
    if task.n_melodies == 0:
        doubt = partial(_believe, 0.0)
    elif "doubts" in task.without:
        doubt = partial(_believe, 1.0)
    mend = None if "octaves" in task.without else partial(lowered, low, share)
    return Clues(gather(on_log_axis(low, weights), low.pace, task.without, brightening), doubt, mend)


def accompanied(spectrum: Spectrum, task: Task) -> Ensemble:
    """Each pass sifts, follows the melodies, and refits. The next one sifts with what it has learned."""
    plain = plain_keyboard(spectrum, task.keyboard.tuning if task.keyboard else find_tuning(spectrum))
    keyboard, voices, census = task.keyboard or plain, task.voices, None
    struck = strokes(spectrum, plain) | ("decay" in task.without)
    low = replace(spectrum, magnitude=spectrum.magnitude[:, : SIEVE.lines])
    advance = task.advance
    task = task._replace(advance=lambda done: advance(done / len(CHORDS.passes)))
    for plan in CHORDS.passes:
        expected = None if "timbres" in task.without else voices
        share = sift(low, Keys(low, keyboard, struck, SIEVE.first), expected, plan.sieve_steps)
        rounds = [CHORDS.round] * plan.rounds
        counted, melodies = _melodies(_sifted(low, share, task), task, voices, rounds)
        if counted and task.n_melodies is None:
            task = task._replace(n_melodies=counted.count())
        played = Played(spectrum, melodies)
        breath = Breath(spectrum, played)
        keys = Keys(spectrum, keyboard, struck, CHORDS.first, CHORDS.cost)
        parts = played, breath, keys, mixing.bands(spectrum, CHORDS.bands, CHORDS.first_noise)
        mixing.fit(spectrum, parts, CHORDS.settling)
        keys.plain = None if task.keyboard or "keys" in task.without else plain
        mixing.fit(spectrum, parts, plan.refit_steps - CHORDS.settling)
        keyboard, voices, census = keys.keyboard, melodies.voices, counted or census
    return Ensemble(census, melodies, played, breath, keys)
