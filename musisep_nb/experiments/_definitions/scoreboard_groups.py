"""The groups of the scoreboard: those of ``scoreboard.toml``, the paper's own rows, and its claims."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._methods import METHODS
from ...data.examples import load_example
from ...data.examples._standins import resampled, subset, with_stems
from ...data.recording import Recording
from .._running.excerpts import all_playing
from .._running.profiles import PROFILES
from .._running.runner import Recordings, Runner
from .all_methods import within_reach
from .claims import claim_runs
from .paper_tables import DUAN_RATE
from .scoreboard_mixtures import ensembles, in_rooms, over

GROUPS_FILE = Path(__file__).with_name("scoreboard.toml")
_PIANOS = "mozart-trio/piano", "lussier-trio/piano", "goldberg", "ragtime"


def _cut(recording: Recording, samples: slice, name: str) -> Recording:
    return replace(with_stems(recording, np.asarray(recording.stems)[:, samples]), name=name)


def _excerpt(name: str, start: float = 0, end: float | None = None) -> Recording:
    whole = load_example(name)
    if start or end:
        name += f", {start:g} to {end:g} s" if end else f", from {start:g} s"
    return _cut(whole, slice(round(start * whole.sr), round(end * whole.sr) if end else None), name)


def _clips(pieces: list[Recording], seconds: float, step: float) -> Iterator[Recording]:
    for piece in pieces:
        for clip in all_playing(np.asarray(piece.stems), piece.sr, seconds, step):
            yield _cut(piece, clip, f"{piece.name}: clip at {clip.start / piece.sr:g} s")


@dataclass(frozen=True)
class Group:
    """Recordings that each method separates with its defaults. ``scoreboard.toml`` explains the fields."""

    title: str
    pieces: Sequence[str | dict[str, Any]] = ()
    clips: dict[str, Any] | None = None
    over: dict[str, Any] | None = None
    ensembles: dict[str, Any] | None = None
    rooms: dict[str, Any] | None = None
    skip: Sequence[str] = ()
    listed: bool = True

    def load(self) -> Recordings:
        pieces = [_excerpt(piece) if isinstance(piece, str) else _excerpt(**piece) for piece in self.pieces]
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

    def run(self, runner: Runner, recordings: Recordings, method: str) -> pd.DataFrame:
        return runner.with_defaults(within_reach(method, recordings), method)


class PublishedRow(NamedTuple):
    """Where the paper has a piece of the catalogue, and how it was run there."""

    table: str
    piece: str
    sr: int
    n_steps: int


PUBLISHED_ROWS = {
    "piccolo-organ": PublishedRow("Table 9", "dyrcj_wqyn", DUAN_RATE, PROFILES["paper"].n_steps_short),
    "oboe-cello": PublishedRow("Table 6", "11", 16000, PROFILES["paper"].n_steps),  # the paper had 48 kHz
}


class PaperRows(Group):
    """The pieces that are in the paper's tables. Its method runs with its hop, steps and seeds."""

    def load(self) -> Recordings:
        return {name: resampled(load_example(name), row.sr) for name, row in PUBLISHED_ROWS.items()}

    def run(self, runner: Runner, recordings: Recordings, method: str) -> pd.DataFrame:
        if method != "paper":
            return super().run(runner, recordings, method)
        hop = PROFILES["paper"].hop
        return pd.concat(
            runner.each_seed({name: piece}, hop=hop, n_steps=PUBLISHED_ROWS[name].n_steps)
            for name, piece in recordings.items()
        )


class Claims(Group):
    """The conditions of the experiment "claims", with real pianos."""

    def run(self, runner: Runner, recordings: Recordings, method: str) -> pd.DataFrame:
        return claim_runs(runner, recordings)


def groups() -> dict[str, Group]:
    """By name, in the order of the page."""
    plain: dict[str, Group] = {}
    for name, fields in tomllib.loads(GROUPS_FILE.read_text("utf-8")).items():
        if "pieces_of" in fields:
            fields["pieces"] = plain[fields.pop("pieces_of")].pieces
        plain[name] = Group(**fields)
    others = [method for method in METHODS if method != "paper"]
    return {
        "paper-rows": PaperRows("The paper's own rows", skip=["shifted-nmf"]),
        **plain,
        "claims": Claims("The paper's claims", [*plain["excerpts"].pieces, *_PIANOS], skip=others),
    }
