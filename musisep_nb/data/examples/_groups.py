"""The groups of real recordings on which methods are compared. ``groups.toml`` defines them."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..recording import Recording
from ._mixtures import ensembles, in_rooms, over
from ._standins import all_playing, cut, excerpt, subset

GROUPS_FILE = Path(__file__).with_name("groups.toml")


def _clips(pieces: list[Recording], seconds: float, step: float) -> Iterator[Recording]:
    for piece in pieces:
        for clip in all_playing(np.asarray(piece.stems), piece.sr, seconds, step):
            yield cut(piece, clip, f"{piece.name}: clip at {clip.start / piece.sr:g} s")


@dataclass(frozen=True)
class Group:
    """``groups.toml`` explains the fields."""

    title: str
    pieces: Sequence[str | dict[str, Any]] = ()
    clips: dict[str, Any] | None = None
    over: dict[str, Any] | None = None
    ensembles: dict[str, Any] | None = None
    rooms: dict[str, Any] | None = None
    skip: Sequence[str] = ()

    def load(self) -> dict[str, Recording]:
        """By name. What the data folder lacks is downloaded."""
        pieces = [excerpt(piece) if isinstance(piece, str) else excerpt(**piece) for piece in self.pieces]
        if self.clips:
            pieces = list(_clips(pieces, **self.clips))
        if self.over:
            pieces = list(over(pieces, **self.over))
        if self.ensembles:
            solos = [subset(piece, index) for piece in pieces for index in range(len(piece.instruments))]
            pieces = list(ensembles(solos, **self.ensembles))
        if self.rooms:
            pieces = list(in_rooms(pieces, **self.rooms))
        return {piece.name: piece for piece in pieces}


def groups() -> dict[str, Group]:
    """By name, in the order of the file."""
    found: dict[str, Group] = {}
    for name, fields in tomllib.loads(GROUPS_FILE.read_text("utf-8")).items():
        if "pieces_of" in fields:
            fields["pieces"] = [*found[fields.pop("pieces_of")].pieces, *fields.get("pieces", ())]
        found[name] = Group(**fields)
    return found
