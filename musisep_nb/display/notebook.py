"""What a notebook calls to set itself up, to back its claims, and to fold output away."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from itertools import pairwise
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import matplotlib.pyplot as plt
import pandas as pd
import yaml
from IPython.core.getipython import get_ipython
from IPython.display import display
from IPython.utils.capture import capture_output

from .._support.errors import MusisepError
from .._support.style import STYLE, image_html
from .html import as_html, details

_INJECTED = "# Parameters\n"  # how papermill begins the cell that it adds
# papermill passes both 1e5 and 20.000 as floats. In much of the world the second is twenty
# thousand, so a float is taken for a whole number only from here on, where that doubt ends.
_LEAST_WHOLE_FLOAT = 1000


def setup() -> None:
    """Begin a notebook: set the style of its figures, and check what papermill has passed in.

    Call it after the ``parameters`` cell. A passed value gets the type of its default, so that the
    texts ``"[1,2]"`` and ``"false"`` become a list and False. One name serves as a list of one,
    and ``1e5`` as a whole number. A default of None or ``[]`` stands for text, unless it has an
    annotation such as ``int``. Leave ``| None`` out of that, since papermill cannot read it.

    Raises
    ------
    MusisepError
        For a parameter that the notebook does not have, or a value that does not fit.
    """
    if shell := get_ipython():
        plt.close(plt.figure())  # the inline backend sets a style of its own when it loads
        for declared, injected in reversed(list(pairwise(shell.user_ns["In"]))):
            if injected.startswith(_INJECTED):
                read_parameters(declared, injected, shell.user_ns)
                break
    plt.rcParams.update(STYLE)


def read_parameters(declared: str, injected: str, namespace: dict[str, Any]) -> None:
    """Convert the values that papermill has passed, in place in the notebook's `namespace`.

    `declared` is the code of the ``parameters`` cell, and `injected` that of papermill's own.
    """
    defaults: dict[str, Any] = {}
    exec(declared, dict(namespace), defaults)
    annotations = {
        ast.unparse(node.target): eval(ast.unparse(node.annotation), namespace)
        for node in ast.parse(declared).body
        if isinstance(node, ast.AnnAssign)
    }
    kinds = {
        name: _type_of(default, annotations.get(name))
        for name, default in defaults.items()
        if not name.startswith("_")
    }
    assignments = [node for node in ast.parse(injected).body if isinstance(node, ast.Assign)]
    for name in (ast.unparse(node.targets[0]) for node in assignments):
        if name not in kinds:
            hint = "".join(f" (did you mean {near}?)" for near in get_close_matches(name, kinds, 1))
            raise MusisepError(
                f"this notebook has no parameter {name}{hint}; it has {', '.join(kinds)}"
            )
        try:
            namespace[name] = _convert(namespace[name], kinds[name])
        except TypeError:
            wanted = kinds[name].__name__ if isinstance(kinds[name], type) else kinds[name]
            hint = "; papermill's -r passes text as it is" if wanted in ("str", str | None) else ""
            raise MusisepError(
                f"the parameter {name} must be {wanted}, not {namespace[name]!r}{hint}"
            ) from None


def _type_of(default: Any, annotation: Any = None) -> Any:
    """Infer a parameter's type. Without an `annotation`, None and the empty list stand for text."""
    if default is None:
        return (annotation or str) | None
    if isinstance(default, list) and not annotation:
        return list[_type_of(default[0]) if default else str]  # type: ignore[misc]
    return annotation or type(default)


def _convert(value: Any, kind: Any) -> Any:
    """Convert `value` to the type `kind`, or raise TypeError. Text is parsed, if none is wanted."""
    options = get_args(kind) if isinstance(kind, UnionType) else (kind,)
    text = value if isinstance(value, str) else ""
    if text and str not in options:
        for parse in ast.literal_eval, yaml.safe_load:  # YAML alone would take 1e-3 for text
            with suppress(ValueError, SyntaxError, yaml.YAMLError):
                value = parse(value)
                break
    for option in options:
        if get_origin(option) is list and isinstance(value, list | tuple):
            return [_convert(item, get_args(option)[0]) for item in value]
        if type(value) is option or (option is float and type(value) is int):
            return None if option is NoneType else option(value)
    is_whole = isinstance(value, float) and value.is_integer()
    if int in options and is_whole and ("e" in text.lower() or value >= _LEAST_WHOLE_FLOAT):
        return int(value)
    if list[str] in options and text and "[" not in text:
        return [text]
    raise TypeError


def check(claim: str, holds: object) -> None:
    """Print a claim of the notebook's text with a tick, or say that it fails in this run.

    Parameters
    ----------
    claim : str
        The claim in words.
    holds : bool
        Whether it is true of the reader's data and settings. A false claim raises no error.
    """
    print(f"✓ {claim}" if holds else f"✗ Not so in this run: {claim}")


def numbers(
    values: Mapping[str, float] | pd.Series | pd.DataFrame, *, within: float, digits: int = 1
) -> None:
    """Show key numbers, and record them in the notebook for later runs to be compared with.

    Parameters
    ----------
    values : mapping from str to float, pandas.Series or pandas.DataFrame
        A DataFrame is shown as a table, and the others as a line for each label.
    within : float
        ``pytest --nbval`` fails if a number lies further than this from the stored one.
    digits : int
        The number of decimals.
    """
    as_text = f"{{:z.{digits}f}}".format  # the record is text too, since JSON has no NaN
    if isinstance(values, pd.DataFrame):
        cells = values.map(lambda value: "" if pd.isna(value) else as_text(value))
        page = {
            "text/html": f'<div style="overflow-x:auto">{cells.to_html()}</div>',
            "text/plain": str(cells),
        }
        record = {
            f"{row}, {column}": as_text(value)
            for column in values
            for row, value in values[column].dropna().items()
        }
    else:
        page = {"text/plain": "\n".join(f"{key}: {as_text(x)}" for key, x in values.items())}
        record = {str(key): as_text(x) for key, x in values.items()}
    display(page, metadata={"musisep_numbers": {"within": within, "values": record}}, raw=True)


@contextmanager
def folded(title: str) -> Iterator[None]:
    """Hide the tables and figures that a ``with`` block displays behind a title to click on.

    Parameters
    ----------
    title : str
        The line that stays visible.

    Yields
    ------
    None
        What the block prints is not hidden.
    """
    with capture_output(stdout=False, stderr=False) as captured:
        yield
    if html := "".join(
        image_html(data) or data.get("text/html") or as_html(data.get("text/plain"))
        for data in (output.data for output in captured.outputs)
    ):
        display({"text/html": details(title, html), "text/plain": title}, raw=True)
