"""A table as CSV, LaTeX, Markdown and HTML. Names stay text in every format."""

import html
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ..._support.files import atomic
from .._running.jobs import BSS
from .._running.perceptual import PEASS

_UNPRINTABLE = r"[\x00-\x1f\x7f\ud800-\udfff]"
_FORMULA = r"^(?!-(?:[\d.]+|inf)$)(?=\s*[=+\-@])"  # where a spreadsheet would begin to run a cell
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)
_RIVALS_SHARE = "recording", "published for", "instrument"  # rows that agree in these are compared


def write(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, "utf-8", "replace", newline="\n")


def _cell(value: Any, column: str) -> str:
    if isinstance(value, str):
        return re.sub(_UNPRINTABLE, " ", value)
    if pd.isna(value):
        return ""
    kind = column.split()[-1]
    if kind == "p":
        return f"{value:.2g}"
    return f"{value:z.0f}" if isinstance(value, int) or kind in ("seed", *PEASS) else f"{value:z.1f}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Rounded as in the paper, with nothing where there is no number."""
    return pd.DataFrame({name: [_cell(value, name) for value in table[name]] for name in table})


def best_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Where the paper would put its mark: on the highest of the methods and conditions, in each column."""
    best = pd.DataFrame(False, cells.index, cells.columns)
    rivals = [cells[name] for name in _RIVALS_SHARE if name in cells]
    if rivals and "method" in cells:
        for name in (name for name in cells if name.split()[-1] in (*BSS, *PEASS)):
            values = pd.to_numeric(cells[name], errors="coerce")
            best[name] = values == values.groupby(rivals).transform("max")
    return best


def _rows(cells: pd.DataFrame, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    """The escaped `cells`, with the best ones in the template `bold`."""
    escaped = cells.map(escape)
    return escaped.mask(best_cells(cells), escaped.map(bold.format)).to_numpy().tolist()


def to_csv(table: pd.DataFrame) -> str:
    """With an apostrophe before text that a spreadsheet would run as a formula."""
    harmless = table.replace(_FORMULA, "'", regex=True)
    return harmless.to_csv(index=False, lineterminator="\n", float_format="%.6g")


def _latex_text(text: str) -> str:
    return re.sub(_UNPRINTABLE, " ", text).translate(_LATEX)


def to_latex(table: pd.DataFrame, caption: str) -> str:
    """A floating table, for a document that loads booktabs and graphicx."""
    header = [r"\shortstack{" + _latex_text(name).replace(" ", r"\\") + "}" for name in table]
    rows = _rows(as_text(table), _latex_text, r"\textbf{{{}}}")
    top, *body = (" & ".join(row) + r" \\" for row in (header, *rows))
    alignment = "".join("r" if dtype.kind in "if" else "l" for dtype in table.dtypes)
    lines = [
        r"\begin{table}[htbp]\centering",
        rf"\caption{{{_latex_text(caption)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        top,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~@#]", r"\\\g<0>", " ".join(text.split()))


def _holds_numbers(column: Iterable[str]) -> bool:
    return all(re.fullmatch(r"[-\d.e% ]*|inf|silent", cell) for cell in column)


def to_markdown(cells: pd.DataFrame) -> str:
    """`cells` are text."""
    header = [markdown_text(name) for name in cells]
    rule = ["--:" if _holds_numbers(cells[name]) else "---" for name in cells]
    rows = _rows(cells, markdown_text, "**{}**")
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def to_html(cells: pd.DataFrame) -> str:
    """`cells` are text."""
    header = "".join(f"<th>{html.escape(name)}</th>" for name in cells)
    rows = _rows(cells, html.escape, "<b>{}</b>")
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    return f'<table class="dataframe"><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>'
