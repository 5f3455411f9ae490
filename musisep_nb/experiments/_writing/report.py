"""What an experiment gives, and how that is shown and written."""

import html
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from ..._support.files import PathLike
from ...display import show_figure
from .formats import as_text, to_csv, to_html, to_latex, write


def heading(name: str, title: str | None = None) -> str:
    """The output table_01_masking has the heading "Table 1: " and its `title`, or else "Table 1: masking"."""
    kind, *words = name.split("_")
    number = f" {int(words.pop(0))}" if words and words[0].isdecimal() else ""
    return f"{kind.capitalize()}{number}: {title or ' '.join(words)}"


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `Study.run` gives. In Jupyter it shows its tables and figures with their captions.

    Attributes
    ----------
    runs
        A row for each instrument in each run: method, condition, recording, seed, loss, SDR, SIR and SAR.
    outputs, captions, titles
        The tables (DataFrames) and figures by the names of their files, and the caption and title of each.
    experiment, provenance
        The experiment's name, and the data, settings, seeds and versions of its runs.
    """

    experiment: str
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)
    outputs: dict[str, pd.DataFrame | Figure] = field(default_factory=dict)
    captions: dict[str, str] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)

    def show(self, folder: PathLike | None = None) -> None:
        """Show every output. With a `folder`, also write it: PNG and PDF, or CSV and LaTeX."""
        place = Path(os.path.expanduser(folder)) if folder else None
        if not self.outputs:
            print(f"The experiment {self.experiment!r} was left out.")
            return
        for name, output in self.outputs.items():
            if isinstance(output, Figure):
                show_figure(output, name, place)
                self._display(name)
            else:
                self._show_table(name, output, place)
        if place:
            notes = self.provenance | {"titles": self.titles, "captions": self.captions}
            write(place / f"runs_{self.experiment}.csv", to_csv(self.runs))
            write(place / f"runs_{self.experiment}.json", json.dumps(notes, indent=1) + "\n")

    def _show_table(self, name: str, table: pd.DataFrame, place: Path | None) -> None:
        shown = table.drop(columns="data")  # the caption says it
        self._display(name, as_text(shown))
        if place:
            title = f"{self.titles[name]}. " if name in self.titles else ""
            write(place / f"{name}.csv", to_csv(as_text(table)))
            write(place / f"{name}.tex", to_latex(shown, title + self.captions[name]))

    def _display(self, name: str, cells: pd.DataFrame | None = None) -> None:
        text = heading(name, self.titles.get(name))
        title = html.escape(text)
        page = f"<p><small><b>{title}.</b> {html.escape(self.captions[name])}</small></p>"
        if cells is not None:
            text += "\n" + cells.to_string(index=False)
            page = to_html(cells) + page
        if name.endswith("_peass"):
            page = f"<details><summary>{title}</summary>{page}</details>"
        page = page.replace("$", "<span>$</span>")  # or Jupyter would typeset what lies between two of them
        display({"text/html": f'<div style="overflow-x:auto">{page}</div>', "text/plain": text}, raw=True)

    def _ipython_display_(self) -> None:
        self.show()
