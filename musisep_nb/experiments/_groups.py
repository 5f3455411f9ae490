"""Load the groups of real recordings on which methods are compared. ``groups.toml`` lists them."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
import soxr

from ..data.recording import Recording
from ._measures import all_playing
from ._simulators import SR, before_microphones, in_turns, panned, through_phone, with_nuisance
from ._standins import cut, excerpt, resampled, subset, with_stems

GROUPS_FILE = Path(__file__).with_name("groups.toml")


def _clips(pieces: list[Recording], seconds: float, step: float) -> Iterator[Recording]:
    """Cut clips of `seconds` that begin every `step` seconds, and keep those in which all play."""
    for piece in pieces:
        for clip in all_playing(np.asarray(piece.stems), piece.sr, seconds, step):
            yield cut(piece, clip, f"{piece.name}: clip at {clip.start / piece.sr:g} s")


def _random_stretch(y: np.ndarray, sr: int, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Draw so many `seconds` of the solo `y` in which it mostly plays."""
    choices = all_playing(y[None], sr, seconds, step_seconds=1)
    return y[choices[rng.integers(len(choices))]]


def _over_chords(
    solos: list[Recording], chords: list[str], levels: list[float], seconds: float, seed: int
) -> Iterator[Recording]:
    """Lay each solo over each of the examples `chords`, louder by the `levels` (dB) in turn."""
    rng = np.random.default_rng(seed)
    for (solo, partner), level in zip(product(solos, map(excerpt, chords)), cycle(levels)):
        sr = min(solo.sr, partner.sr)  # or the top of the spectrum would give one of them away
        melody, backing = (
            _random_stretch(resampled(one, sr).mixture, sr, seconds, rng) for one in (solo, partner)
        )
        backing = backing * (melody.std() / backing.std() / 10 ** (level / 20))
        made = with_stems(solo, [melody, backing], *solo.instruments, *partner.instruments)
        yield replace(made, sr=sr, name=f"{solo.name} over {partner.name} at {level:+g} dB")


def _ensembles(
    pieces: list[Recording],
    size: int,
    count: int,
    seconds: float,
    seed: int,
    semitones: int = 3,
    decibels: float = 3,
) -> Iterator[Recording]:
    """Mix `count` ensembles of `size` different instruments, each with other music.

    Each part is moved by up to so many `semitones` and `decibels`, in either direction.
    """
    rng = np.random.default_rng(seed)
    solos = [
        subset(piece, index)
        for piece in pieces
        for index in range(len(piece.instruments))
        if len(piece.mixture) > 1.5 * seconds * piece.sr  # room to transpose
    ]
    names = sorted({solo.instruments[0] for solo in solos})
    for number in range(1, count + 1):
        chosen = [names[index] for index in rng.choice(len(names), size, replace=False)]
        parts = []
        for name in chosen:
            takes = [solo for solo in solos if solo.instruments[0] == name]
            solo = takes[rng.integers(len(takes))]
            speed = 2 ** (rng.integers(-semitones, semitones + 1) / 12)
            part = _random_stretch(
                soxr.resample(solo.mixture, solo.sr * speed, SR), SR, seconds, rng
            )
            gain = 10 ** (rng.uniform(-1, 1) * decibels / 20)
            parts.append(part * 0.03 / part.std() * gain)
        yield replace(
            with_stems(solo, parts, *chosen), sr=SR, name=f"{number}: {', '.join(chosen)}"
        )


# By their names in ``groups.toml``, in the order in which they are applied.
_STEPS: dict[str, Callable[..., Iterator[Recording]]] = {
    "clips": _clips,
    "over": _over_chords,
    "ensembles": _ensembles,
    "turns": in_turns,
    "rooms": through_phone,
    "microphones": before_microphones,
    "panned": panned,
    "nuisance": with_nuisance,
}


@dataclass(frozen=True)
class Group:
    """Some pieces, and what is done to them. ``groups.toml`` explains the fields."""

    title: str
    pieces: Sequence[str | dict[str, Any]] = ()
    steps: dict[str, dict[str, Any]] = field(default_factory=dict)  # arguments, as in `_STEPS`
    with_score: bool = False
    skip: Sequence[str] = ()

    def load(self) -> dict[str, Recording]:
        """Make the group's recordings, by name. What the data folder lacks is downloaded."""
        pieces = [
            excerpt(piece) if isinstance(piece, str) else excerpt(**piece) for piece in self.pieces
        ]
        for name, arguments in self.steps.items():
            pieces = list(_STEPS[name](pieces, **arguments))
        return {piece.name: piece for piece in pieces}


def groups() -> dict[str, Group]:
    """Read the groups, by name and in the order of their file."""
    found: dict[str, Group] = {}
    for name, fields in tomllib.loads(GROUPS_FILE.read_text("utf-8")).items():
        if "pieces_of" in fields:
            fields["pieces"] = [*found[fields.pop("pieces_of")].pieces, *fields.get("pieces", ())]
        steps = {step: fields.pop(step) for step in _STEPS if step in fields}
        found[name] = Group(steps=steps, **fields)
    return found
