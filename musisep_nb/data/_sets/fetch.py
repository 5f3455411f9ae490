"""Downloading the authors' recordings."""

import os
import shutil
import zipfile
import zlib
from functools import partial
from pathlib import Path, PurePosixPath

import pooch

from ..._support.errors import MusisepError
from ..._support.files import PathLike, atomic, check_writable
from .download import download
from .folders import LAYOUTS

URL = "https://www.math.colostate.edu/~king/software/Musisep-data.zip"
_ARCHIVE = "Musisep-data.zip"
_FILES = [
    f"{place}/{name}.wav"
    for kind in ("mozart", "mozart-cl", "fj")
    for place, mixture, stems in LAYOUTS[kind].values()
    for name in (mixture, *stems.values())
]


def _verify(archive: Path, sha256: str | None, name: object) -> None:
    if sha256 and (found := pooch.file_hash(str(archive))) != sha256.lower():
        raise MusisepError(f"{name} has the SHA-256 {found}, not {sha256}")
    if not zipfile.is_zipfile(archive):
        raise MusisepError(f"{name} is not a ZIP archive, or only a part of one")


def fetch(folder: PathLike, *, url: str | None = None, sha256: str | None = None) -> str:
    """Unpack the recordings of Tables 1 to 5 into ``folder/input``, and say what was done.

    An archive that is in `folder` already is used, and recordings that are there stay as they are.
    """
    folder = Path(os.path.expanduser(folder))
    archive = folder / _ARCHIVE
    missing = [name for name in _FILES if not (folder / "input" / name).exists()]
    if not missing:
        return f"All {len(_FILES)} recordings are in {folder / 'input'} already"
    check_writable([archive], overwrite=True)
    if archive.exists():
        _verify(archive, sha256, archive)
    else:
        advice = (
            f"save that file by hand as {archive} and run this again, "
            f"or put its folders mozart, mozart-cl and fj into {folder / 'input'}"
        )
        download(url or URL, archive, partial(_verify, sha256=sha256, name=url or URL), advice)
    try:
        with zipfile.ZipFile(archive) as content:
            # Only known names are written, so no member can choose its own place. Those under input/ win.
            members = sorted(map(PurePosixPath, content.namelist()), key=lambda path: "input" in path.parts)
            by_name = {"/".join(path.parts[-2:]): str(path) for path in members}
            if absent := [name for name in missing if name not in by_name]:
                raise MusisepError(f"{archive} lacks {', '.join(absent)}")
            for name in missing:
                with atomic(folder / "input" / name) as temporary, temporary.open("wb") as file:
                    shutil.copyfileobj(content.open(by_name[name]), file)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise MusisepError(f"cannot unpack {archive} ({error}); delete it and run this again") from None
    digest = pooch.file_hash(str(archive))
    return f"Unpacked {len(missing)} recordings into {folder / 'input'}; the archive's SHA-256 is {digest}"
