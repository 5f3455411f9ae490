"""The ``README.md`` of a folder of figures, which shows them all."""

from pathlib import Path

import pandas as pd

from ..._support.errors import MusisepError
from ..._support.files import check_writable
from .formats import markdown_text, to_markdown, write
from .manifest import Steps
from .report import heading

_MARK = "<!-- Written by musisep-nb reproduce, which replaces this file. -->"
_INTRODUCTION = """# Figures and tables

Our versions of those in S. Schulze and E. J. King, *Sparse Pursuit and Dictionary Learning for Blind Source
Separation in Polyphonic Music Recordings* (2021), doi:10.1186/s13636-020-00190-4, under the paper's numbers.
The method `paper` is that of Schulze and King, and `harmonic-structure` that of Duan et al. (2008). Columns
called *published* hold what the paper printed for its own data and programs. Every other number comes from
our implementations; [manifest.json](manifest.json) says what made it. The files `runs_*.csv` hold the scores
of every seed."""


def check_gallery(folder: Path) -> None:
    """Refuse now a `folder` in which the gallery could not be written, or would replace a stranger's file."""
    gallery = folder / "README.md"
    check_writable([gallery, folder / "manifest.json"], overwrite=True)
    if gallery.exists() and not gallery.read_bytes().startswith(_MARK.encode()):
        raise MusisepError(f"{gallery} is not a gallery of ours and would be replaced; choose another folder")


def read_cells(path: Path) -> pd.DataFrame:
    """A table that `Report.show` wrote, as text."""
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def _body(folder: Path, name: str) -> str | None:
    if (folder / f"{name}.png").exists():
        return f"![{heading(name)}]({name}.png)"
    if (folder / f"{name}.csv").exists():
        cells = read_cells(folder / f"{name}.csv").drop(columns="data", errors="ignore")  # in the caption
        return f"{to_markdown(cells)}\n\n[{name}.csv]({name}.csv)"
    return None


def write_gallery(folder: Path, steps: Steps) -> None:
    """Figures, tables, and then our extra tables."""
    step_of = {name: step for step in steps.values() for name in step["outputs"]}
    parts = [f"{_MARK}\n{_INTRODUCTION}"]
    for name in sorted(step_of, key=lambda name: (name.startswith("extra"), name)):
        step = step_of[name]
        if body := _body(folder, name):
            title = markdown_text(heading(name, step.get("titles", {}).get(name)))
            caption = f"{markdown_text(step['outputs'][name])} From `{step['notebook']}`."
            parts += [f"## {title}", caption.lstrip(), body]
    write(folder / "README.md", "\n\n".join(parts) + "\n")
