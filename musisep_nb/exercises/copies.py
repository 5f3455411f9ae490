"""Give a reader a copy of the course, and open it in JupyterLab."""

import os
import re
import subprocess
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from .._support.course import freeze_widgets, notebooks, shipped
from .._support.files import atomic

_LINK = re.compile(
    r"\[(?P<words>[^][]*)\]\((?:[\w.]+/)*(?P<file>[\w-]+\.(?:ipynb|md))(?:#[^)]*)?\)"
)


def without_links(text: str, keep: Collection[str] = ()) -> str:
    """Turn each link to a notebook or a page into its words, but for the files named in `keep`."""
    return _LINK.sub(lambda link: link[0] if link["file"] in keep else link["words"], text)


def _relinked(text: str, suffix: str) -> str:
    """Adapt links to a reader's copy, whose docs lie below the notebooks for JupyterLab's sake."""
    if suffix == ".ipynb":
        return text.replace("](../docs/", "](docs/")
    text = re.sub(r"\[([^][]*)\]\(\.\./(?!notebooks/)[^)]*\)", r"\1", text)  # the copy lacks these
    return text.replace("](../notebooks/", "](../")


def copy_course(
    folder: Path,
    chosen: Sequence[Path] = (),
    read: Callable[[Path], bytes] = Path.read_bytes,
    beside: Sequence[Path] = (),
) -> list[Path]:
    """Put the notebooks and docs that `folder` lacks into it, and return the notebooks.

    Those that it has may be edited, so they stay. Some notebooks may be `chosen`, with other files
    `beside` them, and `read` gives the content of each. No link leads to a notebook left out.
    """
    lessons = {path: folder / path.name for path in chosen or notebooks().values()}
    pages = {path: folder / "docs" / path.name for path in sorted(shipped("docs").glob("[!.]*.*"))}
    present = {path.name for path in (*lessons, *pages, *folder.glob("*.ipynb"))}
    for original, copy in (lessons | pages | {path: folder / path.name for path in beside}).items():
        content = read(original) if original in lessons else original.read_bytes()
        if original.suffix in (".ipynb", ".md"):
            content = without_links(_relinked(content.decode(), original.suffix), present).encode()
        if not os.path.lexists(copy):
            with atomic(copy, overwrite=False) as temporary:
                temporary.write_bytes(content)
        elif not copy.is_file() or _differs(copy.read_bytes(), content, original.read_bytes()):
            print(f"Keeping your {copy}; delete it to get the original again", flush=True)
    return list(lessons.values())


def _differs(content: bytes, *others: bytes) -> bool:
    """Tell whether a file's `content` differs from all `others` by more than its links."""
    first, *rest = (without_links(each.decode(errors="replace")) for each in (content, *others))
    return first not in rest


def lab(folder: Path, jupyter_options: Sequence[str] = ()) -> None:
    """Copy the course to `folder` and hand over to JupyterLab, with the first notebook open."""
    folder = Path(os.path.expanduser(folder)).resolve()
    first = copy_course(folder)[0]
    place = [f"--ServerApp.root_dir={folder}", f"--LabApp.default_url=/lab/tree/{first.name}"]
    saving = (
        f"--ContentsManager.pre_save_hook={freeze_widgets.__module__}.{freeze_widgets.__name__}"
    )
    command = [sys.executable, "-m", "jupyterlab", *place, saving, *jupyter_options]
    if os.name == "posix":  # Ctrl-C then reaches JupyterLab alone, which asks before it shuts down
        os.execv(sys.executable, command)
    sys.exit(subprocess.call(command))
