"""Data sets in a folder: find and check the recordings there, and download the authors' own.

``docs/recordings.md`` lists the layouts that are understood.
"""

import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

import pooch

from .._support.errors import MusisepError, warn
from .._support.files import PathLike, as_path, atomic
from ._download import download
from ._folders import LAYOUTS, MIXTURE_NAMES, Files, read_folder
from ._review import review

Sets = dict[str, dict[str, Files]]  # by data set and piece

# The pieces of the catalogue that the paper has too, each with its data set, key and name there.
IN_THE_PAPER = {
    "oboe-cello": ("urmp", "11", "URMP 11 Maria"),
    "piccolo-organ": ("duan", "dyrcj_wqyn", "duan/dyrcj_wqyn"),
}
# Rare formats too: a stem that cannot be read must give a warning, and not make a duet of a trio.
_SUFFIXES = {
    *(".wav", ".wave", ".w64", ".rf64", ".bwf", ".aif", ".aiff", ".aifc", ".caf", ".au"),
    *(".flac", ".wv", ".ape", ".ogg", ".oga", ".opus", ".mp3", ".m4a", ".aac", ".wma", ".amr"),
}
URL = "https://www.math.colostate.edu/~king/software/Musisep-data.zip"  # the authors' archive
_AUTHORS_FILES = [
    f"{place}/{name}.wav"
    for data_set in ("mozart", "mozart-cl", "fj")
    for place, mixture, stems in LAYOUTS[data_set].values()
    for name in (mixture, *stems.values())
]


def usable_recordings(folder: PathLike) -> Sets:
    """Find the recordings under `folder` and read each once, so that faults show before any work.

    All that is returned can be loaded and separated. A fault in one of the paper's sets is an
    error. Any other folder with audio is only presumed to hold stems, so it is left out with a
    warning.
    """
    sets = find_recordings(folder)
    candidates = sets.pop("own", {})
    for pieces in sets.values():
        for files in pieces.values():
            review(files)
    own = {}
    for name, files in candidates.items():
        try:
            own[name] = review(files)
        except MusisepError as error:
            warn(f"leaving out {name}: {error}")
    if any(len(files.stems) > 1 for files in own.values()):
        return sets | {"own": own}
    for name in own:
        warn(f"leaving out {name}: a solo is of use only beside folders of two or more stems")
    if not sets:
        raise MusisepError(f"{folder} holds no usable folder of stems")
    return sets


def find_recordings(folder: PathLike) -> Sets:
    """Find the recordings under `folder` by their names. Folders of stems form the set "own"."""
    root = Path(os.path.abspath(as_path(folder)))
    if not root.is_dir():
        raise MusisepError(
            f"the data folder {folder} {'is a file' if root.exists() else 'does not exist'}"
        )
    sets: Sets = {}
    for place, paths in _audio_folders(root):
        name = place.name if place == root else place.relative_to(root).as_posix()
        for files in read_folder(name, place, paths):
            pieces = sets.setdefault(files.data_set, {})
            if other := pieces.get(files.key):
                raise MusisepError(
                    f"{files.name} is there twice: in {other.stems[0].parent} and {place}"
                )
            if not files.key and files.name in pieces:
                where = place.relative_to(root.parent).as_posix()
                files = replace(files, name=f"{files.name} in {where}")
            pieces[files.key or files.name] = files
    for files in list(sets.get("own", {}).values()):
        if files.piece and files.piece.name in IN_THE_PAPER:  # the set's own files come first
            data_set, key, name = IN_THE_PAPER[files.piece.name]
            sets.setdefault(data_set, {}).setdefault(key, replace(files, name=name))
    if len(sets.get("fj", {})) == 1:
        raise MusisepError(f"the folder fj under {folder} must hold both bb.wav and c.wav")
    if not any(len(files.stems) > 1 for pieces in sets.values() for files in pieces.values()):
        raise MusisepError(
            f"{folder} holds none of the paper's data sets and no folder with two or more stems"
        )
    return {data_set: dict(sorted(pieces.items())) for data_set, pieces in sets.items()}


def _audio_folders(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder with audio, and its files. Links are followed, and hidden ones left out."""
    seen = set()
    for folder, subfolders, names in os.walk(
        root,
        onerror=lambda error: warn(f"leaving out {error.filename}: {error.strerror}"),
        followlinks=True,
    ):
        if (real := os.path.realpath(folder)) in seen:  # links may form a loop
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(x for x in subfolders if not x.startswith((".", "__MACOSX")))
        paths = [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
        if audio := [path for path in paths if path.suffix.lower() in _SUFFIXES]:
            yield Path(folder), audio
        for path in paths:
            if path not in audio and not os.path.exists(path):
                warn(f"leaving out {path}: the link leads nowhere")


def stem_files(folder: Path) -> list[Path]:
    """List the audio files in `folder`, without a mixture and hidden files."""
    audio = (path for path in folder.glob("[!.]*") if path.suffix.lower() in _SUFFIXES)
    return sorted(path for path in audio if path.stem.lower() not in MIXTURE_NAMES)


def fetch(folder: PathLike, *, url: str | None = None, sha256: str | None = None) -> str:
    """Unpack the recordings of Tables 1 to 5 into ``folder/input``, and return a line about it.

    The authors' archive is downloaded unless it is in `folder`. Recordings that are there stay.
    """
    archive = as_path(folder) / "Musisep-data.zip"
    target = as_path(folder) / "input"
    missing = [name for name in _AUTHORS_FILES if not (target / name).exists()]
    if not missing:
        return f"All {len(_AUTHORS_FILES)} recordings are in {target} already"
    if archive.exists():
        _verify(archive, sha256, archive)
    else:
        advice = (
            f"save that file by hand as {archive} and run this again, "
            f"or put its folders mozart, mozart-cl and fj into {target}"
        )
        download(url or URL, archive, partial(_verify, sha256=sha256, name=url or URL), advice)
    try:
        with zipfile.ZipFile(archive) as content:
            # Only known names are written, so no member can choose its own place.
            members = map(PurePosixPath, content.namelist())
            input_last = sorted(members, key=lambda path: "input" in path.parts)  # so that it wins
            by_name = {"/".join(path.parts[-2:]): str(path) for path in input_last}
            if absent := [name for name in missing if name not in by_name]:
                raise MusisepError(f"{archive} lacks {', '.join(absent)}")
            for name in missing:
                with atomic(target / name) as temporary, temporary.open("wb") as file:
                    shutil.copyfileobj(content.open(by_name[name]), file)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise MusisepError(
            f"cannot unpack {archive} ({error}); delete it and run this again"
        ) from None
    return (
        f"Unpacked {len(missing)} recordings into {target}; "
        f"the archive's SHA-256 is {pooch.file_hash(str(archive))}"
    )


def _verify(archive: Path, sha256: str | None, name: object) -> None:
    """Refuse a file that is no whole ZIP archive, or lacks the checksum that was asked for."""
    if sha256 and (found := pooch.file_hash(str(archive))) != sha256.lower():
        raise MusisepError(f"{name} has the SHA-256 {found}, not {sha256}")
    if not zipfile.is_zipfile(archive):
        raise MusisepError(f"{name} is not a ZIP archive, or only a part of one")
