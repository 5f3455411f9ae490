"""Trying a reader's answer, and showing the verdict over the folded hint and solution."""

import inspect
import re
import traceback
from collections.abc import Callable
from html import escape
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import matplotlib as mpl
from IPython.display import display
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from .._support.errors import MusisepError
from ..display._page import as_html, details
from ..display._style import COLORS, STYLE
from ._exercise import Exercise, Mistake, require

_OPEN, _WRONG, _RIGHT = "Your turn.", "Not yet.", "Right."
_COLORS = {_OPEN: "#999999", _WRONG: COLORS[1], _RIGHT: COLORS[2]}
_CODE_STYLE = "margin:0.5em 0;padding:0.5em;white-space:pre-wrap;color:black;background:#F8F8F8"


class _Unanswered(Exception):
    pass


def find(name: str) -> Exercise:
    topic, _, task = str(name).partition("/")
    if topic.isidentifier() and Path(__file__).with_name(f"_{topic}.py").exists():
        found = getattr(import_module(f"._{topic}", __package__), f"_check_{task}", None)
        if isinstance(found, Exercise):
            return found
    raise MusisepError(f"there is no exercise {name!r}; leave its name as the notebook has it")


def _wants_function(task: Exercise) -> bool:
    return bool(inspect.signature(task.solution).parameters)


def _guarded(function: Callable[..., Any], like: Callable[..., Any]) -> Callable[..., Any]:
    """The reader's `function`, given copies of the arrays, so that it cannot spoil what it is tried on."""
    names = list(inspect.signature(like).parameters)
    wanted = f"The answer should be a function of `({', '.join(names)})`."
    try:
        inspect.signature(function).bind(*names)
    except TypeError:
        raise Mistake(wanted) from None
    except ValueError:  # a compiled function may have no signature
        pass

    def call(*arguments: Any) -> Any:
        result = function(*(each.copy() if hasattr(each, "copy") else each for each in arguments))
        if result is ...:
            raise _Unanswered
        require(result is not None, "Your function returns nothing. Does it end with `return`?")
        return result

    return call


def _describe(error: Exception) -> str:
    """The `error`, with the line of the reader's own code that led to it."""
    frames = pairwise(traceback.extract_tb(error.__traceback__))
    line = next((frame.line for caller, frame in frames if caller.name == "call"), None)
    place = f" in the line `{line}`" if line else ""
    return f"Trying your answer raised `{type(error).__name__}: {error}`{place}."


def judge(task: Exercise, answer: Any, *given: Any) -> tuple[str, str, Any]:
    """The verdict, a remark on it, and the result of a right answer."""
    try:
        if answer is ...:
            raise _Unanswered
        tried = _guarded(answer, task.solution) if _wants_function(task) else answer
        return _RIGHT, "", task.trial(tried, *given)
    except _Unanswered:
        return _OPEN, "Replace the `...` above, and run the cell again.", None
    except Mistake as mistake:
        return _WRONG, str(mistake), None
    except Exception as error:
        return _WRONG, _describe(error), None


def own_answer(task: Exercise) -> Any:
    return task.solution if _wants_function(task) else task.solution()


def _prose(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", escape(text))


def _solution_html(task: Exercise, *given: Any) -> str:
    source = re.sub(r'\s*""".*?"""', "", inspect.getsource(task.solution), count=1, flags=re.S)
    look = HtmlFormatter(noclasses=True, nobackground=True, prestyles=_CODE_STYLE)
    explanation = f"<p>{_prose(inspect.getdoc(task.solution) or '')}</p>"
    return (
        explanation + highlight(source, PythonLexer(), look) + as_html(task.trial(own_answer(task), *given))
    )


def exercise(name: str, answer: Any, *given: Any) -> None:
    """Say whether an `answer` is right, and offer a hint and the solution, both folded.

    A wrong answer raises nothing, so the rest of the notebook still runs.

    Parameters
    ----------
    name
        Of the exercise, such as ``"pursuit/lorentzian"``.
    answer
        A value or a function. ``...``, or a function that returns it, counts as not yet tried.
    *given
        What the notebook has computed and the exercise shows its result on.
    """
    task = find(name)
    with mpl.rc_context(STYLE):
        verdict, remark, result = judge(task, answer, *given)
        html = f'<p role="status"><b>{verdict}</b> {_prose(remark)}</p>{as_html(result)}'
        html += details("Hint", f"<p>{_prose(task.hint)}</p>")
        html += details("Solution", _solution_html(task, *given))
    box = f'<div class="musisep-exercise" style="border-left:4px solid {_COLORS[verdict]};padding-left:1em">'
    display({"text/html": f"{box}{html}</div>", "text/plain": f"{verdict} {remark}"}, raw=True)
