"""Compare any methods on any pieces, or sweep one of the paper's constants."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._support.errors import MusisepError, MusisepWarning, check_choice, warn
from .._support.files import PathLike, as_path
from .._support.ranges import METHODS
from .._support.signals import as_signal, downmix, fit_length
from ..data.audio import load_stems
from ..data.datasets import stem_files, usable_recordings
from ..data.recording import Recording
from ..paper import Paper
from ._groups import groups
from ._measures import BOUNDS, BSS
from ._report import Report, as_text, to_latex
from ._runs import (
    Job,
    Recordings,
    check_seeds,
    estimates,
    provenance,
    run_jobs,
    separations,
    settings_of,
)
from ._store import RunStore
from ._views import has_seeds, interval, mean, method_scores, sdr_table, seed_spread, signed_rank

_COLUMNS = ["method", "recording", "instrument", *BSS, "seed", "loss", "rendered", "error"]
_CAPTIONS = {
    "comparison_summary": "BSS Eval 2.1 (gain only) in dB: means over a piece's instruments and "
    "seeds, and then over the pieces on which the method did not fail. The interval is that of the "
    "SDR, over those pieces.",
    "comparison_tests": "The gain in SDR of A over B in dB, on the pieces that both separated. "
    "p is of a two-sided Wilcoxon signed-rank test, and Holm p allows for the number of pairs.",
    "comparison_failures": "The runs that gave no scores.",
    "comparison_plot": "The SDR as the mean over the instruments.",
}
_ON_SEEDS = (
    " Seed SD is the standard deviation of the SDR over the seeds of a piece, averaged over the "
    "pieces. Blind SDR takes each piece's seed of lowest loss."
)


def pair_tests(sdr: pd.DataFrame) -> pd.DataFrame:
    """Test each pair of columns of `sdr`, whose rows are pieces, with Holm's correction."""
    rows = [
        {"A": a, "B": b} | signed_rank(sdr[a], sdr[b], "two-sided") for a, b in combinations(sdr, 2)
    ]
    tests = pd.DataFrame(rows or {name: [] for name in ("A", "B", "p")})
    rising = tests.p.dropna().sort_values()
    tests["Holm p"] = (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1)
    return tests.rename(columns={"pairs": "pieces"})


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` or `sweep` found. In Jupyter it shows its tables and its plot.

    Attributes
    ----------
    runs : DataFrame
        A row for each method, recording, seed and instrument: SDR, SIR and SAR in dB and the
        method's loss, or else an ``error``. A sweep adds a column with the constant's value.
    provenance : dict
        The data, settings and versions behind the runs.
    constant : str
        The constant that was swept, if any.
    """

    runs: pd.DataFrame
    provenance: dict[str, Any]
    constant: str = ""

    @property
    def summary(self) -> pd.DataFrame:
        """Tabulate each method's means over the pieces, in dB.

        Returns
        -------
        DataFrame
            A row for each method: the ``pieces`` that it did and ``failed``, its SDR, SIR and SAR,
            and the SDR's 95 % interval. With several seeds, ``seed SD`` is the SDR's standard
            deviation over a piece's seeds, and ``blind SDR`` that of the seed with the lowest loss.
            After failures, ``common SDR`` is the mean over the pieces on which no method failed.
        """
        sdr = sdr_table(self.runs)
        pieces = mean(self.runs, ["method", "recording"]).dropna(subset="SDR")
        table = pd.DataFrame({"pieces": sdr.count(), "failed": sdr.isna().sum()})
        table = table.join(pieces.groupby("method").mean())
        table = table.join(pd.DataFrame({name: interval(sdr[name].dropna()) for name in sdr}).T)
        if has_seeds(self.runs):
            lowest = self.runs.groupby(["method", "recording"]).loss.transform("min")
            blind = self.runs.assign(SDR=self.runs.SDR.mask(self.runs.loss != lowest))
            blind_sdr = blind.groupby(["recording", "method"]).SDR.mean().unstack()
            table["seed SD"] = seed_spread(self.runs).where(sdr.notna()).mean()
            table["blind SDR"] = blind_sdr.where(sdr.notna()).mean()
        if (some := sdr.dropna(axis=1, how="all")).isna().any(axis=None):
            table["common SDR"] = some.dropna().mean()
        return table.rename_axis("method").reset_index()

    @property
    def tests(self) -> pd.DataFrame:
        """Test each pair of methods over the pieces. A piece counts once, with its mean over seeds.

        Returns
        -------
        DataFrame
            A row for each pair A and B: A's ``wins``, its ``mean gain`` in SDR (dB) with a 95 %
            interval, the two-sided Wilcoxon ``p``, and ``Holm p``, which allows for the number of
            pairs.
        """
        return pair_tests(sdr_table(self.runs))

    @property
    def failures(self) -> pd.DataFrame:
        """List the runs that gave no scores.

        Returns
        -------
        DataFrame
            Their method, recording and ``error``, and their seed if there are several.
        """
        labels = (
            ["method", "recording", "seed"] if has_seeds(self.runs) else ["method", "recording"]
        )
        return self.runs.loc[self.runs.error != "", [*labels, "error"]].drop_duplicates(
            ignore_index=True
        )

    def plot(self) -> Figure:
        """Draw the SDR of each method, or against the swept constant, with 95 % intervals.

        Returns
        -------
        Figure
            As wide as a journal's column. It has a line for each piece and a mark for each seed.
        """
        values = list(self.runs.drop_duplicates("method")[self.constant]) if self.constant else []
        return method_scores(self.runs, values, self.constant)

    def to_latex(self) -> str:
        """Write the summary, the tests and any failures as tables that fit a journal's column.

        Returns
        -------
        str
            For a document that loads booktabs. The labels are ``tab:comparison_summary`` and so on.
        """
        return "\n".join(
            to_latex(table, self._captions()[name], name) for name, table in self._tables().items()
        )

    def show(self, folder: PathLike | None = None) -> None:
        """Show the tables and the plot, and write them if there is a folder.

        A script prints the names of the files, or the tables if it writes none.

        Parameters
        ----------
        folder : str or Path, optional
            Gets the plot as PNG and PDF, each table as CSV and LaTeX, and the runs.
        """
        outputs: dict[str, Any] = {**self._tables(), "comparison_plot": self.plot()}
        Report("comparison", self.runs, outputs, self._captions(), self.provenance).show(folder)

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Gather the tables that have rows, by the names of their files."""
        tables = {"summary": self.summary, "tests": self.tests, "failures": self.failures}
        return {f"comparison_{name}": table for name, table in tables.items() if len(table)}

    def _captions(self) -> dict[str, str]:
        """Gather the captions, by the names of their files."""
        summary = _CAPTIONS["comparison_summary"] + (_ON_SEEDS if has_seeds(self.runs) else "")
        return _CAPTIONS | {"comparison_summary": summary}

    def _ipython_display_(self) -> None:
        """Show the comparison as the result of a cell."""
        self.show()

    def __repr__(self) -> str:
        return "\n\n".join(
            as_text(table).to_string(index=False) for table in self._tables().values()
        )


def _call(function: Callable[..., Any], recording: Recording, **seed: int) -> np.ndarray:
    """Call a user's `function` on a copy of the mixture, and check the stems that it returns."""
    n = len(recording.instruments)
    length = len(recording.mixture)
    result = function(recording.mixture.copy(), recording.sr, n, **seed)
    stems = getattr(result, "stems", result)
    if not hasattr(stems, "__len__") or isinstance(stems, str | Mapping) or len(stems) != n:
        given = f"a {type(stems).__name__}"
        if hasattr(stems, "shape"):
            given = f"the shape {tuple(stems.shape)}"
        elif isinstance(stems, list | tuple):
            given += f" of {len(stems)}"
        raise MusisepError(f"it must return {n} stems, shaped ({n}, {length}), and gave {given}")
    named = {f"stem {number}": stem for number, stem in enumerate(stems, 1)}
    return np.array(
        [fit_length(downmix(as_signal(y, name)), length, name) for name, y in named.items()]
    )


def _read(folder: Path, recording: Recording) -> np.ndarray:
    """Read the stems that another program wrote into the subfolder with the recording's name."""
    paths = stem_files(folder / recording.name)
    if len(paths) != (n := len(recording.instruments)):
        raise MusisepError(
            f"{folder / recording.name} must hold {n} audio files, and has {len(paths)}"
        )
    return load_stems(paths, recording.sr, len(recording.mixture))


def _takes_seed(function: Callable[..., Any]) -> bool:
    """Tell whether `function` has an argument called seed."""
    try:
        return "seed" in inspect.signature(function).parameters
    except ValueError:  # compiled code may not show its arguments
        return False


def _planner(name: str, method: Any, seeds: list[int] | None) -> Callable[[Recordings], list[Job]]:
    """Check one entry of `compare`'s methods, and return the function that plans its jobs."""
    if isinstance(method, Paper) or (isinstance(method, str) and method in METHODS):
        method = {"method": method}
    if isinstance(method, Mapping):
        settings = settings_of(method)
        usual = settings_of({"method": settings["method"]})
        if seeds and (settings["seed"] or settings.get("n_seeds") not in (1, usual.get("n_seeds"))):
            warn(
                f"{name} is trained once with each of the seeds, whatever its seed and n_seeds say"
            )
        return partial(separations, arguments=method, name=name, seeds=seeds)
    if isinstance(method, str) and method in BOUNDS:
        return partial(estimates, estimator=BOUNDS[method], name=name)
    if callable(method) and method is not Paper:
        seeds = seeds if _takes_seed(method) else None
        return partial(estimates, estimator=partial(_call, method), name=name, seeds=seeds)
    if isinstance(method, str | os.PathLike) and as_path(method).is_dir():
        return partial(estimates, estimator=partial(_read, as_path(method).absolute()), name=name)
    raise MusisepError(
        f"the method {name!r} must be one of {', '.join(map(repr, [*METHODS, *BOUNDS]))}, a "
        "Paper(...), a dict of arguments of separate, a function, or a folder of estimates that "
        f"exists, not {method!r}"
    )


def load_pieces(data: Any) -> Recordings:
    """Load the pieces with several stems from a group, a folder or a list of recordings."""
    if isinstance(data, str) and not as_path(data).is_dir():
        if data not in (known := groups()):
            raise MusisepError(
                f"data={data!r} is no folder, and none of the groups {', '.join(known)}"
            )
        found = list(known[data].load().values())
    elif isinstance(data, str | os.PathLike):
        # A piece of the paper's is in two of the data sets. The user's, which is last, names it.
        data_sets = usable_recordings(data).values()
        unique = {files.stems: files for pieces in data_sets for files in pieces.values()}
        found = [files.load() for files in unique.values()]
    elif isinstance(data, Sequence) and all(
        isinstance(one, Recording) and one.instruments for one in data
    ):
        found = list(data)
    else:
        raise MusisepError(
            "data must be a folder, a group's name, or a list of recordings with their stems"
        )
    pieces = [recording for recording in found if len(recording.instruments) > 1]
    if not pieces or len({piece.name for piece in pieces}) < len(pieces):
        raise MusisepError(
            "data must hold pieces of two or more stems, each with a name of its own"
        )
    return {piece.name: piece for piece in pieces}


def compare(
    methods: Mapping[str, Any] | Sequence[str],
    data: PathLike | Sequence[Recording],
    *,
    seeds: Sequence[int] | None = None,
    store: PathLike | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Score methods on every piece of some data, and test each pair of them.

    A method that fails on a piece, or gives a silent stem, loses only that piece, with a warning.

    Parameters
    ----------
    methods : dict or list of str
        By the name that each shall have in the tables, one of:

        - the name of a method of `separate`, or "unseparated" or "ideal mask";
        - a `Paper`, such as ``Paper(q=1)``;
        - a dict of any arguments of `separate`, such as ``{"without": ["phase"]}``;
        - a function ``(y, sr, n_instruments) -> stems``, shaped (instruments, samples);
        - a folder of estimates, with a subfolder for each piece and a file for each stem. The
          subfolder has the name in ``runs.recording``. A file "mix" or "mixture" is ignored.

        A list of names will do too.
    data : str, Path or list of Recording
        A folder with a subfolder of true stems for each piece; a group of the scoreboard, such as
        "duets", which is downloaded; or recordings such as `load_example` gives. A folder that
        exists wins over a group of its name.
    seeds : sequence of int, optional
        Repeat each method with each of these. A repetition is one training, so this takes the place
        of ``seed`` and ``n_seeds``. A function gets the seed if it has an argument ``seed``. What
        draws no random numbers runs once. Runs share a piece's spectrogram where they can.
    store : str or Path, optional
        A folder that keeps the runs of our methods for the next time. Yours always run again.
    scheduler : str, optional
        The address of a Dask scheduler. Without one, a function gets one piece at a time.

    Returns
    -------
    Comparison
        The runs, their means, and the tests. The seeds of a piece are averaged before any test.

    See Also
    --------
    sweep : Compare the values of one constant. Notebook ``06_evaluation`` teaches the tests.

    Examples
    --------
    >>> import musisep_nb as ms
    >>> from musisep_nb.experiments import compare
    >>> found = compare(["ideal mask", "unseparated"], [ms.load_example("recorder-violin")])
    >>> found.tests[["A", "B", "wins"]]
                A            B  wins
    0  ideal mask  unseparated     1
    """
    if isinstance(methods, list | tuple) and all(isinstance(name, str) for name in methods):
        methods = {name: name for name in methods}
    if (
        not isinstance(methods, Mapping)
        or not methods
        or not all(isinstance(name, str) and name for name in methods)
    ):
        raise MusisepError(
            'methods must be a dict by name, such as {"paper": "paper", "mine": function}'
        )
    seeds = None if seeds is None else check_seeds(seeds)
    planners = [_planner(name, method, seeds) for name, method in methods.items()]
    pieces = load_pieces(data)
    jobs = [job for plan in planners for job in plan(pieces)]
    with warnings.catch_warnings():
        # The warning below sums these up.
        warnings.filterwarnings("ignore", r".*: silent, so the scores", MusisepWarning)
        runs = run_jobs(jobs, RunStore(store), scheduler, forgiving=True)
    table = runs.reindex(columns=_COLUMNS)
    is_silent = table.SDR.isna().groupby(runs.job.map(id)).transform("any")
    table["error"] = table.error.astype(object).fillna(
        is_silent.map({True: "a stem is silent", False: ""})
    )
    comparison = Comparison(table, provenance(runs))
    for name, failed in comparison.failures.groupby("method", sort=False):
        warn(
            f"{name} failed on {failed.recording.nunique()} of {len(pieces)} pieces, as on "
            f"{failed.recording.iloc[0]}: {failed.error.iloc[0]}; .failures lists them"
        )
    return comparison


def sweep(
    constant: str,
    values: Iterable[Any],
    data: PathLike | Sequence[Recording],
    *,
    base: Paper | None = None,
    seeds: Sequence[int] | None = None,
    store: PathLike | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Run the paper's method with each value of one of its constants, and compare the results.

    Parameters
    ----------
    constant : str
        A field of `Paper`, such as "q".
    values : iterable
        Its values, such as ``[0.5, 0.75, 1]``.
    data : str, Path or list of Recording
        The pieces with their true stems, as for `compare`.
    base : Paper, optional
        The other constants; by default those of ``Paper()``.
    seeds : sequence of int, optional
        Train once with each of these. Without them, each run keeps the seed of lowest loss among
        its ``n_seeds``.
    store : str or Path, optional
        A folder that keeps the runs for the next time.
    scheduler : str, optional
        The address of a Dask scheduler.

    Returns
    -------
    Comparison
        Its methods are named "q=0.5" and so on, and it plots the SDR against the constant.

    See Also
    --------
    compare : Compare any methods.

    Examples
    --------
    >>> found = sweep("q", [0.5, 0.75, 1], "excerpts", seeds=range(3))  # doctest: +SKIP
    >>> found.plot().savefig("q.pdf")  # doctest: +SKIP
    """
    check_choice("constant", constant, [field.name for field in fields(Paper)])
    if not isinstance(base, Paper | None):
        raise MusisepError(f"base must be a Paper, such as Paper(n_steps=1000), not {base!r}")
    if constant == "n_seeds" and seeds is not None:
        raise MusisepError("seeds takes the place of n_seeds, so leave it out of this sweep")
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    papers = {
        f"{constant}={value:{'g' if isinstance(value, float) else ''}}": replace(
            base or Paper(), **{constant: value}
        )
        for value in listed
    }
    if not papers or len(papers) < len(listed):
        raise MusisepError(
            f"values must be a list of different values of {constant}, not {values!r}"
        )
    found = compare(papers, data, seeds=seeds, store=store, scheduler=scheduler)
    found.runs[constant] = pd.Series(
        [getattr(papers[name], constant) for name in found.runs.method], dtype=object
    )
    return replace(found, constant=constant)
