"""Writing files so that nothing is lost: atomically, and over existing ones only when asked."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .errors import MusisepError

PathLike = str | os.PathLike[str]
_SPOOLED_BYTES = 2**25


def as_path(path: PathLike) -> Path:
    """A user's path, with ``~`` as the home folder: in Python or on Windows, no shell has seen to that."""
    return Path(os.path.expanduser(path))


def check_writable(paths: Iterable[PathLike], *, overwrite: bool) -> None:
    """Make the folders of `paths`, and refuse now what could not be written after the work."""
    for path in map(as_path, paths):
        try:
            if path.is_dir():
                raise MusisepError(f"{path} is a folder, not a file")
            if path.exists() and not overwrite:
                raise MusisepError(f"{path} exists; choose another place, or ask to overwrite it")
            path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise MusisepError(f"cannot write to the folder {path.parent}: {cause}") from None


def _existing_folder(path: Path) -> Path:
    """`path`, or the nearest folder above it."""
    return next(filter(os.path.isdir, (path, *path.absolute().parents)), Path())


def check_space(path: Path, size: int) -> None:
    """Refuse now if the disk of `path` has no room for `size` bytes."""
    disk = shutil.disk_usage(folder := _existing_folder(path))
    if disk.total and size > disk.free:  # some network drives report nothing
        raise MusisepError(
            f"cannot write {size / 1e6:,.0f} MB to {folder}, which has {disk.free / 1e6:,.0f} MB free"
        )


def scratch_file(near: Path) -> IO[bytes]:
    """A nameless file. Once it is large it moves to the disk of `near`, since /tmp may be memory."""
    return tempfile.SpooledTemporaryFile(_SPOOLED_BYTES, dir=str(_existing_folder(near)))


@contextmanager
def atomic(path: PathLike, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it becomes `path` if the block ends well."""
    path = as_path(path)
    check_writable([path], overwrite=overwrite)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part{path.suffix}")
    try:
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise MusisepError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        temporary.unlink(missing_ok=True)
