"""Which files ``musisep-nb separate`` writes for each recording."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path

from .._support.errors import MusisepError, MusisepWarning
from ._inputs import PIPE

FORMATS = "wav", "flac", "mp3"
_AUDIO_SUFFIXES = *FORMATS, "aac", "aif", "aiff", "m4a", "ogg", "opus"
_NOTATION_SUFFIXES = "mid", "midi", "musicxml", "mxl", "xml", "mscz", "mscx", "sib", "mei", "ly", "abc", "pdf"
_TABLE_SUFFIXES = "csv", "json", "xls", "xlsx", "ods", "parquet", "npy", "npz"
# Of the files that other programs open, and know by their suffix.
_OWN_SUFFIXES = {"midi": ("mid", "midi"), "tones": ("csv",)}


@dataclass(frozen=True)
class Outputs:
    """The stems' `folder` and `format`, and the further files by what they hold: dictionary, tones, midi."""

    folder: Path
    format: str
    minus_one: bool
    extras: dict[str, Path]

    def stems(self, n: int) -> list[Path]:
        from ..data.audio import stem_paths

        return [path.with_suffix(f".{self.format}") for path in stem_paths(self.folder, n)]

    def audio(self, n: int) -> list[Path]:
        """The stems, and then their minus-one tracks."""
        stems = self.stems(n)
        return stems + [path.with_name(f"without_{path.name}") for path in stems if self.minus_one]

    def all(self, n: int) -> list[Path]:
        return [*self.audio(n), *self.extras.values()]


def plan(files: Sequence[Path], asked: Outputs, most_stems: int) -> list[Outputs]:
    """One file's stems go into the folder. Each of several gets a folder in it, for its extras too."""
    planned = [asked] if len(files) == 1 else [_within(asked, name) for name in _folder_names(files)]
    _check_distinct(files, [path for outputs in planned for path in outputs.all(most_stems)])
    for kind, path in asked.extras.items():
        _check_suffix(kind, path)
    if (suffix := asked.folder.suffix[1:].lower()) in _AUDIO_SUFFIXES and not os.path.exists(asked.folder):
        hint = f"; for {suffix} files, add --format {suffix}" if suffix in {*FORMATS} - {asked.format} else ""
        warnings.warn(f"{asked.folder} will be a folder with the stems, not a file{hint}", MusisepWarning, 2)
    return planned


def _within(asked: Outputs, name: str) -> Outputs:
    for kind, path in asked.extras.items():
        if len(path.parts) != 1:
            raise MusisepError(
                f"with several recordings, --save-{kind} takes a name such as {path.name}, without a folder: "
                "each recording's file goes beside its stems"
            )
    own = asked.folder / name
    return replace(asked, folder=own, extras={kind: own / path for kind, path in asked.extras.items()})


def _check_distinct(files: Sequence[Path], targets: list[Path]) -> None:
    taken = {os.path.realpath(file) for file in files}
    for target in targets:
        if os.path.realpath(target) in taken:
            raise MusisepError(
                f"{target} is used twice; the files to read and write must have different names"
            )
        taken.add(os.path.realpath(target))


def _check_suffix(kind: str, path: Path) -> None:
    """Any name will do, but for one that promises another format."""
    suffix, own = path.suffix[1:].lower(), _OWN_SUFFIXES.get(kind)
    if own and suffix not in own and suffix in _AUDIO_SUFFIXES + _NOTATION_SUFFIXES + _TABLE_SUFFIXES:
        better = path.with_suffix(f".{own[0]}")
        raise MusisepError(f"--save-{kind} cannot write .{suffix}; save {better}, and convert that")


def _folder_names(files: Sequence[Path]) -> list[str]:
    """The same in any order of the files. They differ in more than case, which many systems ignore."""
    paths = [Path(os.path.abspath("stdin" if file == PIPE else file)) for file in files]
    wanted = [_telling_name(path, paths) for path in paths]
    reserved, taken, names = {name.casefold() for name in wanted}, set[str](), list(wanted)
    for index in sorted(range(len(paths)), key=paths.__getitem__):
        name = wanted[index]
        numbered = (f"{name}-{k}" for k in count(2) if f"{name}-{k}".casefold() not in reserved)
        names[index] = next(choice for choice in chain([name], numbered) if choice.casefold() not in taken)
        taken.add(names[index].casefold())
    return names


def _telling_name(path: Path, paths: list[Path]) -> str:
    """``take``, or among namesakes with what tells them apart: ``mon-take``, ``take-flac``."""
    namesakes = [other for other in paths if _stem(other).casefold() == _stem(path).casefold()]
    shared = [folder for folder in path.parents if all(folder in other.parents for other in namesakes)]
    words = [*path.parent.parts[max(len(shared), 1) :], _stem(path)]
    if any(other.parent == path.parent and other.suffix != path.suffix for other in namesakes):
        words.append(path.suffix[1:])
    return "-".join(filter(None, words))


def _stem(path: Path) -> str:
    return path.stem.rstrip(". ") or "recording"
