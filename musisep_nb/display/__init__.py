"""Figures, players and widgets for the notebooks, which import this as ``ui``. See ``docs/course.md``."""

from ._flow import data_flow
from ._notebook import check, setup
from ._page import folded, numbers
from ._players import players
from ._plots import bars, hertz_axis, legend, literal, piano_roll, spectrograms
from ._style import COLORS, show_figure
from ._widgets import explore

__all__ = [
    "COLORS",
    "bars",
    "check",
    "data_flow",
    "explore",
    "folded",
    "hertz_axis",
    "legend",
    "literal",
    "numbers",
    "piano_roll",
    "players",
    "setup",
    "show_figure",
    "spectrograms",
]
