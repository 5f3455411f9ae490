"""Steps 3 to 7 in their order: round after round of paths, measures, notes, owners and voices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.templates import Path
from . import paths
from .census import Doubt
from .evidence import Evidence
from .measures import measure
from .notes import Notes, cut, describe
from .owners import Search
from .tuning import DOUBTS, Round
from .voices import Voices, leaning, learn


class Clues(NamedTuple):
    """What the melodies are sought in. Beside an accompaniment, their notes are also mended and doubted."""

    evidence: Evidence
    doubt: Doubt | None = None
    mend: Callable[[Path], Path] | None = None


@dataclass(frozen=True, eq=False)
class Melodies:
    """What the last round found.

    Attributes
    ----------
    odds
        (notes, instruments): how likely each instrument is. What a row lacks to 1 is the accompaniment's.
    cost
        Of each frame's tones.
    """

    voices: Voices
    path: Path
    notes: Notes
    odds: np.ndarray
    cost: np.ndarray


def first_voices(evidence: Evidence, alike: Path, n: int) -> tuple[Voices, Path]:
    """From a path of voices that are all `alike`: its `n` strongest tones in each frame, the highest first,
    and voices that lean towards those."""
    strongest = paths.ordered(alike, -alike.amplitude)
    path = Path(*(np.pad(array[:, :n], [(0, 0), (0, 1)]) for array in strongest))
    path = paths.ordered(path, -path.pitch)
    return leaning(evidence, path, n), path


def _odds(notes: Notes, n: int, plan: Round, last: bool, pace: float, without: frozenset[str]) -> np.ndarray:
    if not plan.notes or n == 1 or not len(notes.spans):
        return np.eye(n)[np.minimum(notes.spans.voice, n - 1)]
    search = Search(notes, n, pace, without)
    if plan.trades and "trades" not in without:
        search.try_registers()
        search.trade_stretches()
        search.trade_edges()
    return search.odds() if last and "odds" not in without else np.eye(n)[search.best.owners]


def follow_melodies(
    clues: Clues,
    voices: Voices,
    path: Path | None,
    plans: Sequence[Round],
    without: frozenset[str],
    *,
    learning: bool,
    advance: Callable[[float], object],
) -> Melodies:
    """Run a round for each of the `plans`, from `voices` and a `path`."""
    evidence, doubt, mend = clues.evidence, clues.doubt, clues.mend
    n, moves = len(voices.ranges), paths.move_costs(evidence.pace, without)
    path = path or paths.silence(len(evidence.frames), n + 1)
    for number, plan in enumerate(plans, 1):
        last = number == len(plans)
        plan = plan._replace(notes=plan.notes and "notes" not in without)
        path, cost = paths.follow_all(evidence, voices.templates, moves, path)
        if plan.notes and plan.spare and "spare" not in without:
            path, _ = paths.follow(evidence, voices.templates, moves, path, (n,))
        if mend and n == 1:  # another melody's harmonics would mislead it
            path = mend(path)
        measures = measure(evidence, voices.templates, path)
        notes = describe(evidence, measures, cut(measures.path))
        counted = notes
        if doubt and n > 1:  # or the notes of the chords would make up one of the instruments
            counted = notes.weighted(doubt(notes, notes.spans.voice) + DOUBTS.least)
        odds = _odds(counted, n, plan, last, evidence.pace, without)
        if doubt:
            belief = doubt(notes, odds.argmax(axis=1))[:, None]
            odds *= belief * (belief > (DOUBTS.kept if last else DOUBTS.learned_from))
        owners = np.full(path.pitch.shape, -1)
        owners[notes.spans.at] = np.where(odds.any(axis=1), odds.argmax(axis=1), -1)[notes.spans.note]
        if learning:
            voices = learn(evidence, measures, owners, without)
        path = paths.by_instrument(measures.path, owners)
        advance(1 / len(plans))
    return Melodies(voices, measures.path, notes, odds, cost)
