"""Turn a table of runs into numbers and plots: the seed that counts, means, intervals and tests."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import stats

from .._support.style import STYLE
from ..display import COLORS, literal
from ._measures import BSS

CASE = ["method", "condition", "piece"]  # the runs of a case differ in their seed alone
RULES = "best", "blind"  # by which one of them is chosen
LOW = "95 % low"
HIGH = "95 % high"
NOT_AT_HAND = "not at hand"


def listing(words: Sequence[str]) -> str:
    """Join `words` as in "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def choose(runs: pd.DataFrame, rule: str) -> pd.DataFrame:
    """Keep one run of each case: the "best" by its mean SDR, or the "blind" choice by its loss."""
    mean_sdr = runs.groupby([*CASE, "seed"]).SDR.transform(lambda sdr: sdr.mean(skipna=False))
    merit = (mean_sdr if rule == "best" else -runs.loss).fillna(-np.inf)
    winners = merit.groupby([runs[name] for name in CASE]).idxmax()
    return runs.merge(runs.loc[winners, [*CASE, "seed"]])


def mean(runs: pd.DataFrame, by: list[str], measures: list[str] = BSS) -> pd.DataFrame:
    """Average `measures` over the rows that agree in the columns `by`, which keep their order.

    The NaN of a silent stem is not skipped, since that would flatter its method.
    """
    groups = runs.groupby(by, sort=False, dropna=False)
    return groups[measures].agg(lambda values: values.mean(skipna=False))


def sdr_table(runs: pd.DataFrame, rows: str = "recording", columns: str = "method") -> pd.DataFrame:
    """Tabulate the mean SDR by two columns of `runs`, in the order of their first appearance."""
    sdr = mean(runs, [rows, columns], ["SDR"]).SDR.unstack()
    return sdr.reindex(index=runs[rows].unique(), columns=runs[columns].unique())


def has_seeds(runs: pd.DataFrame) -> bool:
    """Tell whether any method ran with several seeds on one recording."""
    return runs.groupby(["method", "recording"]).seed.nunique().max() > 1


def seed_spread(runs: pd.DataFrame, columns: str = "method") -> pd.DataFrame:
    """Tabulate the standard deviation of the seeds' mean SDR, with a row for each recording."""
    seeds = mean(runs, ["recording", columns, "seed"], ["SDR"]).SDR
    return seeds.groupby(["recording", columns]).std().unstack()


def interval(values: pd.Series) -> dict[str, float]:
    """Compute Student's 95 % interval for the mean of `values`."""
    if len(values) < 2 or not np.isfinite(values).all():
        return {LOW: np.nan, HIGH: np.nan}
    reach = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return {LOW: values.mean() - reach, HIGH: values.mean() + reach}


def signed_rank(
    higher: pd.Series, lower: pd.Series, alternative: str = "greater"
) -> dict[str, float]:
    """Test by Wilcoxon's signed ranks that `higher` exceeds `lower`, paired by their index."""
    gain = (higher - lower).dropna()
    undecided = 1.0 if len(gain) else np.nan
    return {
        "pairs": len(gain),
        "wins": int((gain > 0).sum()),
        "mean gain": gain.mean(),
        **interval(gain),
        "p": stats.wilcoxon(gain, alternative=alternative).pvalue if gain.any() else undecided,
    }


# The paper's own numbers


def published(source: str) -> pd.DataFrame:
    """Look up the numbers that the paper prints in one place.

    Parameters
    ----------
    source : str
        "Table 1" to "Table 11", or a section with numbers in its text, such as "Section 7.2".

    Returns
    -------
    DataFrame
        A row for each method, condition, piece and instrument. SDR, SIR and SAR are in dB, the
        scores of PEASS run from 0 to 100, and ``p`` is that of a test. The rest is NaN.
    """
    labels = [*CASE, "instrument"]
    path = Path(__file__).parents[1] / "data" / "published.csv"
    table = pd.read_csv(path, comment="#", dtype=dict.fromkeys(labels, str))
    rows = table[table.pop("source") == source]
    return rows.fillna(dict.fromkeys(labels, "")).reset_index(drop=True)


def published_pieces(source: str) -> dict[str, str]:
    """Say in words what plays in each piece of a published `source`."""
    players = published(source).groupby("piece", sort=False).instrument.unique()
    return {
        piece: listing(list(names)) + (f" (URMP {piece})" if piece.isdecimal() else "")
        for piece, names in players.items()
    }


def beside_published(
    chosen: dict[str, pd.DataFrame], source: str, measures: list[str], originals: Collection[str]
) -> pd.DataFrame:
    """Tabulate the runs that each rule has `chosen`, and the published rows of `source`.

    The two share a row only for the `originals`, the pieces for which we have the paper's audio.
    """
    theirs = published(source)[[*CASE, "instrument", *measures]]
    table = theirs.rename(columns={measure: f"published {measure}" for measure in measures})
    table["published for"] = theirs.piece.map(published_pieces(source))
    if chosen:
        keys = [*CASE, "recording", "instrument"]
        by_rule = [
            runs.set_index(keys)[["seed", *measures]].add_prefix(f"{rule} ")
            for rule, runs in chosen.items()
        ]
        ours = pd.concat(by_rule, axis=1).reset_index().sort_values("piece", kind="stable")
        shared = table.piece.isin(originals)
        ours = ours.merge(table[shared], "left", [*CASE, "instrument"])
        apart = table[~shared].assign(recording=NOT_AT_HAND)
        table = pd.concat([ours, apart], ignore_index=True).fillna({"published for": ""})
    labels = [name for name in (*CASE, "recording", "published for", "instrument") if name in table]
    return table.set_index(labels).reset_index()


# Plots, each as wide as a journal's column

_COLUMN_INCHES = 3.4
_COLUMN_STYLE: dict[Any, Any] = STYLE | {
    "axes.axisbelow": True,
    "axes.titlesize": 8,
    "figure.dpi": 170,
    "font.size": 7.5,
    "legend.fontsize": 7.5,
    "lines.markersize": 4,
}
_RING: dict[str, Any] = {"marker": "o", "c": "black", "ls": "", "mfc": "none", "ms": 6, "mew": 0.8}


class ColumnFigure(Figure):
    """A figure whose PDF has the TrueType fonts that journals ask for, wherever it is saved."""

    @mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42})
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure as `Figure.savefig` does."""
        super().savefig(*arguments, **options)


def _draw_box(ax: Axes, row: int, values: np.ndarray, is_blind: np.ndarray, color: str) -> None:
    """Draw the quartiles and the range of `values`, a dot for each, and a ring on the blind one."""
    low, first, median, third, high = np.nanpercentile(values, [0, 25, 50, 75, 100])
    heights = row + np.linspace(-0.13, 0.13, len(values))
    ax.hlines(row, low, high, color="0.6", lw=0.6, zorder=0)
    ax.barh(row, third - first, 0.4, first, color="white", ec="0.4", lw=0.6)
    ax.vlines(median, row - 0.2, row + 0.2, color="0.2", lw=1)
    ax.plot(values, heights, ".", color=color, alpha=0.8, mew=0)
    ax.plot(values[is_blind], heights[is_blind], **_RING)


@mpl.rc_context(_COLUMN_STYLE)
def box_plots(runs: pd.DataFrame) -> Figure:
    """Draw a box over the seeds for each instrument and condition: Figures 4, 6, 8 and 10."""
    colors = dict(zip(runs.condition.unique(), COLORS, strict=False))
    boxes = [
        seeds
        for _, instrument in runs.groupby(["piece", "stem"])
        for _, seeds in instrument.groupby("condition", sort=False)
    ]
    fig = ColumnFigure(figsize=(_COLUMN_INCHES, 1.2 + 0.42 * len(boxes)))
    axes = fig.subplots(1, len(BSS), sharey=True)
    for row, seeds in enumerate(boxes):
        blind = choose(seeds, "blind").iloc[0]
        is_blind = seeds.seed.to_numpy() == blind.seed
        for ax, measure in zip(axes, BSS, strict=True):
            _draw_box(ax, row, seeds[measure].to_numpy(), is_blind, colors[blind.condition])
        label = f"{blind.instrument}, {blind.condition}".rstrip(", ")
        if runs.piece.nunique() > 1:
            label += f" ({blind.recording})"
        above_box = axes[0].get_yaxis_transform()
        fig.text(0, row - 0.3, literal(label), transform=above_box, size=7, in_layout=False)
    for ax, measure in zip(axes, BSS, strict=True):
        ax.use_sticky_edges = False
        ax.spines.left.set_visible(False)
        ax.locator_params("x", nbins=4, steps=[1, 2, 5, 10])
        ax.grid(axis="x", color="0.92", lw=0.5)
        ax.set(xlabel=f"{measure} (dB)", xmargin=0.1, ylim=(len(boxes) - 0.6, -0.6), yticks=[])
    fig.legend(
        [Line2D([], [], ls="", marker=".", c="0.4"), Line2D([], [], **_RING)],
        [f"a seed (of {runs.seed.nunique()}); boxes show quartiles", "the seed of lowest loss"],
        loc="outside lower center",
    )
    return fig


def _draw_mean(ax: Axes, place: float, values: pd.Series, **style: Any) -> None:
    """Draw the mean of `values` with its 95 % interval."""
    ax.plot(place, values.mean(), **style)
    low, high = interval(values.dropna()).values()
    ax.vlines(place, low, high, color=style["color"], lw=1.2)


@mpl.rc_context(_COLUMN_STYLE)
def duet_scores(best: pd.DataFrame) -> Figure:
    """Draw the `best` run of the paper's method on each duet, and each method's means: Figure 9."""
    duets = mean(best, ["method", "piece"])
    methods = best.method.unique()[::-1]
    paper = duets.loc["paper"]
    fig = ColumnFigure(figsize=(_COLUMN_INCHES, 4.4))
    top, bottom = fig.subplots(2, height_ratios=[3, 2])
    for measure, marker, color, offset in zip(BSS, "ox+", COLORS, [-0.2, 0, 0.2], strict=False):
        style = {"marker": marker, "color": color, "ls": "", "mfc": "none"}
        top.plot(paper.index.astype(int), paper[measure], label=measure, **style)
        for place, method in enumerate(methods):
            _draw_mean(bottom, place + offset, duets.loc[method][measure], **style)
    top.set(xlabel="Duet, by the paper's method", ylabel="Mean of both stems (dB)", xmargin=0.03)
    top.locator_params("x", integer=True)
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    bottom.set_xticks(range(len(methods)), methods)
    bottom.set(xlabel="Mean and 95 % interval", ylabel="dB", xlim=(-0.5, len(methods) - 0.5))
    return fig


@mpl.rc_context(_COLUMN_STYLE)
def method_scores(runs: pd.DataFrame, values: Sequence[Any] = (), xlabel: str = "") -> Figure:
    """Draw each method's mean SDR with its interval, over a line for each piece.

    With a single piece, the seeds take the place of the pieces. The methods of a sweep are labelled
    by their `values`, and numbers are also placed by them.
    """
    over_seeds = has_seeds(runs) and runs.recording.nunique() == 1
    sdr = sdr_table(runs, "seed" if over_seeds else "recording")
    sdr = sdr.where(np.isfinite(sdr))
    is_scale = bool(values) and all(type(value) in (int, float) for value in values)
    places = np.array(values if is_scale else range(sdr.shape[1]))
    rising = np.argsort(places)

    fig = ColumnFigure(figsize=(_COLUMN_INCHES, 2.7))
    ax = fig.subplots()
    ax.plot(places[rising], sdr.T.iloc[rising].to_numpy(), ".-", color="0.75", lw=0.6, ms=3)
    for place, method in zip(places, sdr, strict=True):
        _draw_mean(ax, place, sdr[method], marker="o", color=COLORS[1])
    title = f"Mean and 95 % interval; grey: each {'seed' if over_seeds else 'piece'}"
    if has_seeds(runs) and not over_seeds:
        ax.plot(places, sdr_table(runs, "seed").T.to_numpy(), "_", color=COLORS[0], ms=9, mew=0.8)
        title += ";\nblue: each seed's mean over the pieces"
    if is_scale and 0 < 20 * places.min() <= places.max():
        ax.set(xscale="log")
        ax.minorticks_off()
    labels = [literal(f"{label:g}" if is_scale else label) for label in values or sdr]
    is_crowded = len(labels) * max(map(len, labels)) > 40
    ax.set_xticks(
        places, labels, rotation=30 if is_crowded else 0, ha="right" if is_crowded else "center"
    )
    ax.set(title=title, xlabel=xlabel, ylabel="SDR (dB)", xmargin=0.1)
    return fig
