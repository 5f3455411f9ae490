"""Figures and a `Separation` as HTML, which is how Jupyter shows them."""

import textwrap
from html import escape
from typing import Any

import matplotlib as mpl
import numpy as np
import scipy.fft
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._support.names import Names, numbered
from .._support.signals import downmix
from .._support.style import COLORS, STYLE, image_html, literal, picture
from ..spectrograms import Grid, hertz, log_bin
from ._players import players
from ._plots import decibels, hertz_axis

_COLUMNS, _ROWS = 800, 260  # of the picture of a separation
_RANGE_DB = 50
_LEGEND_LETTERS = 20  # in a line


def as_html(item: Any) -> str:
    """Convert a figure, a text, anything with a view in HTML, or a tuple of these."""
    if isinstance(item, tuple):
        return "".join(map(as_html, item))
    if isinstance(item, Figure):
        return image_html(picture(item))
    if hasattr(item, "_repr_html_"):
        return item._repr_html_()
    return "" if item is None else f"<p>{escape(str(item))}</p>"


def details(title: str, html: str) -> str:
    """Fold `html` away, so that it shows only after a click on the `title`."""
    return (
        f'<details><summary style="cursor:pointer;display:list-item">{escape(title)}</summary>'
        f"{html}</details>"
    )


def labels(names: Names) -> Names:
    """Write the default names of stems for a reader, as "Instrument 1". Given names stay."""
    are_default = names == numbered(len(names))
    return tuple(name.replace("_", " ").capitalize() for name in names) if are_default else names


def overview(
    y: np.ndarray, grid: Grid, positions: np.ndarray, n_columns: int = _COLUMNS
) -> np.ndarray:
    """Compute a coarse spectrogram (positions, n_columns), at a cost that no length raises.

    The frames are spread evenly over `y`. Each row is the highest magnitude between one of the
    rising log-frequency `positions` α and the next.
    """
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(y, grid.n_window // 2), grid.n_window)
    bins = np.round(hertz(positions) / grid.bin_hz).astype(int)
    columns = [
        np.abs(scipy.fft.rfft(frames[start] * grid.window))[: bins[-1] + 1]
        for start in np.linspace(0, len(y), n_columns, dtype=int)
    ]
    return np.maximum.reduceat(columns, bins, axis=1).T


@mpl.rc_context(STYLE)
def separation_html(
    stems: np.ndarray,
    grid: Grid,
    method: str,
    names: Names,
    noise: np.ndarray | None,
    verdict: str | None,
    title: str,
) -> str:
    """Show the verdict, a player for each stem, and a spectrogram in the stems' colours."""
    sounds = dict(zip(labels(names), stems, strict=True))
    if noise is not None:
        sounds["Noise, which is in no stem"] = noise
    return (
        as_html(verdict).replace("\n", "<br>")
        + players(sounds, grid.sr, title=title).data
        + as_html(_loudest_stem(stems, grid, labels(names), method))
    )


def _loudest_stem(stems: np.ndarray, grid: Grid, names: Names, method: str) -> Figure:
    """Draw one spectrogram in which each point has the colour of the stem that is loudest there."""
    positions = np.linspace(log_bin(50), log_bin(min(10000, 0.49 * grid.sr)), _ROWS)
    levels = np.array([overview(downmix(stem), grid, positions) for stem in stems])
    opacity = np.clip(1.4 * (1 + decibels(levels.max(axis=0), levels.max()) / _RANGE_DB), 0, 1)
    colors = np.array([to_rgb(COLORS[k % len(COLORS)]) for k in range(len(names))])
    fig = Figure(figsize=(9, 3.6))
    ax = fig.add_subplot(xlabel="Time (s)", title=f"Which stem is loudest where (method: {method})")
    ax.imshow(
        1 - opacity[..., None] * (1 - colors[levels.argmax(axis=0)]),
        origin="lower",
        aspect="auto",
        extent=(0, stems.shape[1] / grid.sr, positions[0], positions[-1]),
    )
    hertz_axis(ax.yaxis)
    fig.legend(
        [Patch(color=color) for color in colors],
        [literal(textwrap.fill(x, _LEGEND_LETTERS, max_lines=2, placeholder="…")) for x in names],
        loc="outside right upper",
    )
    return fig
