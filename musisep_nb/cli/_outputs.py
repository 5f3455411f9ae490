"""Which files ``musisep-nb separate`` writes for each recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

from .._support.errors import MusisepError

FORMATS = "wav", "flac", "mp3"
_AUDIO_SUFFIXES = *FORMATS, "aac", "aif", "aiff", "m4a", "ogg", "opus"


@dataclass(frozen=True)
class Outputs:
    """The stems' `folder` and `format`, and the further files by what they hold: dictionary, tones, midi."""

    folder: Path
    format: str
    extras: dict[str, Path]

    def stems(self, n: int) -> list[Path]:
        from ..data.audio import stem_paths

        return [path.with_suffix(f".{self.format}") for path in stem_paths(self.folder, n)]

    def all(self, n: int) -> list[Path]:
        return [*self.stems(n), *self.extras.values()]


def plan(files: Sequence[Path], folder: Path, format: str, extras: dict[str, Path]) -> list[Outputs]:
    """One file's stems go into `folder`. Each of several gets a folder in it, for its extras too."""
    if (suffix := folder.suffix[1:].lower()) in _AUDIO_SUFFIXES and not folder.is_dir():
        hint = f" --format {suffix}" if suffix in FORMATS else ""
        raise MusisepError(
            f"-o takes a folder for the stems, and {folder} is named like a file; "
            f"try -o {folder.with_suffix('')}{hint}"
        )
    if len(files) == 1:
        return [Outputs(folder, format, extras)]
    for kind, path in extras.items():
        if len(path.parts) != 1:
            raise MusisepError(
                f"with several recordings, --save-{kind} takes a name such as {path.name}, without a folder: "
                "each recording's file goes beside its stems"
            )
    folders = [folder / name for name in _distinct_names(files)]
    return [Outputs(own, format, {kind: own / path for kind, path in extras.items()}) for own in folders]


def _distinct_names(files: Sequence[Path]) -> list[str]:
    """``take``, ``take-2`` and so on. They differ in more than case, which many file systems ignore."""
    wanted = [file.stem.rstrip(". ") or "recording" for file in files]
    reserved, names = {name.casefold() for name in wanted}, dict[str, str]()
    for name in wanted:
        numbered = (f"{name}-{k}" for k in count(2) if f"{name}-{k}".casefold() not in reserved)
        free = next(choice for choice in chain([name], numbered) if choice.casefold() not in names)
        names[free.casefold()] = free
    return list(names.values())
