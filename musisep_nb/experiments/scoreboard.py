"""Score the methods on real recordings, into ``scores.csv`` and ``results.md``.

This is the command ``musisep-nb scoreboard``.
"""

import re
import textwrap
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._support.course import shipped
from .._support.errors import MusisepError, check_choice
from .._support.files import as_path, check_writable
from .._support.ranges import METHODS
from ._claims import claim_runs, claims_table
from ._compare import pair_tests
from ._groups import Group, groups
from ._measures import BOUNDS, BSS
from ._paper import DUAN_RATE, RIVAL
from ._report import as_text, read_csv, to_markdown, write, write_csv
from ._runs import (
    Job,
    Recordings,
    can_follow,
    estimates,
    made_by,
    modules_of,
    run_jobs,
    separations,
    settings_of,
)
from ._standins import resampled
from ._store import LIBRARIES, RunStore
from ._study import PROFILES, Study
from ._views import RULES, choose, listing, published, sdr_table
from ._with_scores import nmf_with_score, tracked_with_score

_VERSION = 1
_NUMBERS = {"version": "int64", "seed": "Int64", "loss": float, **dict.fromkeys(BSS, float)}
_COLUMNS = [
    *("version", "group", "method", "recording", "condition", "seed", "loss", "instrument"),
    *BSS,
    *("settings", "audio", "code", "python", "libraries", "processor"),
]
_TYPES = {name: _NUMBERS.get(name, str) for name in _COLUMNS}
_METHOD_ORDER = ["unseparated", *METHODS, "informed-nmf", "ideal mask"]
# The pieces of the group "paper-rows": the paper's table, and its name for the piece; and the rate
# and the steps with which it is run here. The paper had oboe and cello at 48 kHz.
_PAPER_ROWS = {
    "piccolo-organ": ("Table 9", "dyrcj_wqyn", DUAN_RATE, PROFILES["paper"].n_steps_short),
    "oboe-cello": ("Table 6", "11", 16000, PROFILES["paper"].n_steps),
}
_BEGIN = "<!-- scoreboard: {} -->"
_END = "<!-- end of the scoreboard's table -->"
_BLOCK = re.compile(rf"^{_BEGIN.format('([a-z-]+)')}\n((?:(?!<!--).)*){_END}$", re.M | re.S)
_NEW_PAGE = "# Results\n\nMean gain-only SDR (BSS Eval 2.1) in dB, from `musisep-nb scoreboard`.\n"


def jobs_with_score(recordings: Recordings) -> list[Job]:
    """Plan the runs of the tracked method and of score-informed NMF, each given the same score."""
    plan = partial(estimates, recordings, condition="with a score")
    own = "experiments/_with_scores.py"
    return [
        *plan(tracked_with_score, name="tracked", modules=(own, *modules_of(settings_of({})))),
        *plan(nmf_with_score, name="informed-nmf", modules=(own,)),
    ]


def _runs(
    group: str, recordings: Recordings, method: str, with_score: bool, store: Path | None
) -> pd.DataFrame:
    """Run `method` and the bounds on a group's `recordings`. With a score, its rival runs too."""
    if group == "claims":
        return claim_runs(Study("quick", store=store), recordings)
    jobs = []
    if group == "paper-rows":
        paper = PROFILES["paper"]
        for name, (_, _, sr, n_steps) in _PAPER_ROWS.items():
            recordings[name] = resampled(recordings[name], sr)
            settings = {"hop": paper.hop, "n_steps": n_steps} if method == "paper" else {}
            jobs += separations(
                {name: recordings[name]}, {"method": method, **settings}, seeds=paper.seeds
            )
    elif with_score:
        jobs += jobs_with_score(recordings)
    else:
        able = {name: piece for name, piece in recordings.items() if can_follow(method, piece)}
        jobs += separations(able, {"method": method})
    for name, bound in BOUNDS.items():
        jobs += estimates(recordings, bound, name=name)
    return run_jobs(jobs, RunStore(store))


def _origin(run: Any) -> dict[str, str]:
    """Say what made a `run`. The digest of the code stands for settings that have their default."""
    maker = made_by(run)
    usual = settings_of({"method": run.method}) if run.job.settings else {}
    return maker | {
        "settings": " ".join(
            f"{name}={value}"
            for name, value in run.job.settings.items()
            if name != "seed" and value != usual[name]
        ),
        "audio": run.job.audio.digest[:12],
        "libraries": " ".join(f"{name}={maker[name]}" for name in LIBRARIES),
    }


def read_scores(path: Path) -> pd.DataFrame:
    """Read a ``scores.csv``, if there is one. A foreign file is refused, lest it be replaced."""
    if not path.exists():
        return pd.DataFrame(columns=_COLUMNS).astype(_TYPES)
    try:
        newest = max(pd.read_csv(path, usecols=["version"], dtype=int).version, default=_VERSION)
        if newest <= _VERSION:
            empty = {name: [""] for name in _NUMBERS}
            return read_csv(
                path, usecols=_COLUMNS, dtype=_TYPES, keep_default_na=False, na_values=empty
            )
    except (OSError, ValueError):
        raise MusisepError(
            f"{path} is damaged or not ours; move it away, or choose another folder"
        ) from None
    raise MusisepError(f"{path} has the newer format {newest}; upgrade musisep-nb")


def stored_scores() -> pd.DataFrame:
    """Read the shipped scoreboard, ``docs/scores.csv``: every method on real recordings.

    Returns
    -------
    DataFrame
        A row for each instrument of each run: its group, method, recording, condition, seed and
        loss; its SDR, SIR and SAR in dB; and the settings, audio and software that made it.
    """
    return read_scores(shipped("docs") / "scores.csv")


def by_group(scores: pd.DataFrame, known: dict[str, Group]) -> dict[str, pd.DataFrame]:
    """Tabulate the mean SDR of each piece under each method, by the title of its group.

    A silent stem makes it -inf, and a missing run NaN.
    """
    scores = scores.fillna({"SDR": -np.inf})
    has_informed = (scores.method == "informed-nmf").any()
    columns = [name for name in _METHOD_ORDER if name != "informed-nmf" or has_informed]
    return {
        group.title: sdr_table(rows).reindex(columns=columns)
        for name, group in known.items()
        if name not in ("paper-rows", "claims") and len(rows := scores[scores.group == name])
    }


def _cells(sdr: pd.DataFrame, index: str) -> pd.DataFrame:
    """Round a table of SDR for the page, with `index` as the name of its first column."""
    return as_text(sdr.rename_axis(index).reset_index()).replace("-inf", "silent")


def summary(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Average each group's table. A method that lacks one of its pieces gets no mean."""
    means = pd.DataFrame([sdr.mean(skipna=False) for sdr in tables.values()], list(tables))
    means.insert(0, "pieces", [len(sdr) for sdr in tables.values()])
    return _cells(means, "recordings")


def harmed(tables: dict[str, pd.DataFrame]) -> str:
    """Say how many pieces come out worse than unseparated, and where the tracked method's are."""
    if not tables:
        return ""
    sdr = pd.concat(tables)
    is_worse = sdr.lt(sdr["unseparated"], axis=0)
    counts = [
        f"{is_worse[method].sum()} of {n_pieces} pieces under `{method}`"
        for method, n_pieces in sdr.drop(columns=list(BOUNDS)).count().items()
        if n_pieces
    ]
    text = f"The stems are worse than unseparated for {listing(counts or ['no piece'])}."
    by_title = is_worse["tracked"].groupby(level=0, sort=False).sum()
    if places := [f"“{title}” ({n})" for title, n in by_title.items() if n]:
        text += f" Under `tracked`, these pieces belong to {listing(places)}."
    return textwrap.fill(text, 130, break_on_hyphens=False)


def _paper_rows(runs: pd.DataFrame) -> pd.DataFrame:
    """Tabulate our SDR beside the published one, for each instrument of the paper's own pieces."""

    def sdr(rows: pd.DataFrame, method: str) -> pd.Series:
        return rows[rows.method == method].set_index("instrument").SDR

    parts = []
    for name, (source, piece, sr, _) in _PAPER_ROWS.items():
        ours = runs[runs.piece == name]
        theirs = published(source).query(f"piece == {piece!r}")
        columns = {
            "paper, published": sdr(theirs, "paper"),
            **{f"paper, ours, {rule}": sdr(choose(ours, rule), "paper") for rule in RULES},
            f"{RIVAL}, published": sdr(theirs, RIVAL),
            f"{RIVAL}, ours": sdr(ours, RIVAL),
            **{method: sdr(ours, method) for method in ("tracked", *BOUNDS)},
        }
        table = pd.DataFrame(columns, index=ours.instrument.unique())
        parts.append(table.rename(index=f"{source}, {{}}, at {sr / 1000:g} kHz".format))
    return pd.concat(parts).rename_axis("row").reset_index()


def _installations(scores: pd.DataFrame) -> pd.DataFrame:
    """List each installation that made `scores`, with the code that each method had there."""
    named = scores.assign(code=scores.method + " " + scores.code.str[:8])
    installations = named.groupby(["python", "libraries", "processor"], sort=False)
    return installations.code.agg(lambda names: ", ".join(names.unique())).reset_index()


def _page_tables(scores: pd.DataFrame, known: dict[str, Group]) -> dict[str, str]:
    """Write the page's tables and sentences in Markdown, by the names of their marks."""
    runs = scores.assign(piece=scores.recording, seed=scores.seed.fillna(0))
    sdr = by_group(scores, known)
    tables = {
        "summary": [summary(sdr)],
        "tests": [pair_tests(sdr_table(runs[(runs.group == "duets") & runs.method.isin(METHODS)]))],
        "pieces": [_cells(one, title) for title, one in sdr.items()],
        "made-by": [_installations(scores)],
    }
    for name, tabulate in ("paper-rows", _paper_rows), ("claims", claims_table):
        tables[name] = [tabulate(rows)] if len(rows := runs[runs.group == name]) else []
    return {
        name: "\n\n".join(to_markdown(table) for table in each if len(table))
        for name, each in tables.items()
    } | {"harmed": harmed(sdr)}


class Scoreboard:
    """The ``scores.csv`` of a `folder`, and the ``results.md`` that shows it between marks."""

    def __init__(self, folder: Path) -> None:
        self.scores_path = as_path(folder) / "scores.csv"
        self.page_path = as_path(folder) / "results.md"
        self.groups = groups()

    def page(self) -> str:
        """Render the page, with fresh tables between its marks. A new page gets all tables."""
        tables = _page_tables(read_scores(self.scores_path), self.groups)
        blocks = {
            name: f"{_BEGIN.format(name)}\n\n{text or 'Not run yet.'}\n\n{_END}"
            for name, text in tables.items()
        }
        if not self.page_path.exists():
            return "\n".join([_NEW_PAGE, *(f"{block}\n" for block in blocks.values())])
        try:
            page = self.page_path.read_text("utf-8")
        except (OSError, ValueError):
            raise MusisepError(
                f"{self.page_path} is not readable UTF-8; move it, or choose another folder"
            ) from None
        if not _BLOCK.search(page):
            raise MusisepError(
                f"{self.page_path} has no place for a table: it lacks the lines "
                f"{_BEGIN.format('summary')} and {_END}; add them, or choose another folder"
            )
        return _BLOCK.sub(lambda old: blocks.get(old[1], old[0]), page)

    def write_page(self) -> None:
        """Bring the page up to date with the scores."""
        write(self.page_path, self.page())

    def run(self, names: Sequence[str], methods: Sequence[str], store: Path | None = None) -> None:
        """Score `methods` on the groups `names`, and replace just those rows. Empty means all."""
        plan = self._plan(names, methods)
        # Meet a foreign file, a locked folder or a failing download before the first run.
        self.page()
        check_writable([self.scores_path, self.page_path], overwrite=True)
        for name in plan:
            self.groups[name].load()
        for name, chosen in plan.items():
            recordings = self.groups[name].load()
            for method in chosen:
                print(f"Scoring {method} on {name}", flush=True)
                self._replace(
                    name, _runs(name, recordings, method, self.groups[name].with_score, store)
                )
        scores = read_scores(self.scores_path)
        if tables := by_group(scores[scores.group.isin(plan)], self.groups):
            print(summary(tables).to_string(index=False))

    def _plan(self, names: Sequence[str], methods: Sequence[str]) -> dict[str, list[str]]:
        """Choose the methods to run, by group."""
        plan = {}
        for name in names or self.groups:
            check_choice("each group", name, self.groups)
            if chosen := [one for one in methods or METHODS if one not in self.groups[name].skip]:
                plan[name] = chosen
        if not plan:
            raise MusisepError(
                f"the scoreboard does not run {' or '.join(methods)} on {' or '.join(names)}"
            )
        return plan

    def _replace(self, group: str, runs: pd.DataFrame) -> None:
        """Save `runs` in place of their methods' rows in a `group`. Pieces that it lost go too."""
        new = runs.join(pd.DataFrame(map(_origin, runs.itertuples())))
        new = new.assign(version=_VERSION, group=group)[_COLUMNS].round(dict.fromkeys(BSS, 3))
        old = read_scores(self.scores_path)
        is_outdated = old.method.isin(new.method) | ~old.recording.isin(new.recording)
        scores = pd.concat([old[~(is_outdated & (old.group == group))], new.astype(_TYPES)])
        order = {key: place for place, key in enumerate([*self.groups, *_METHOD_ORDER])}
        scores = scores.sort_values(["group", "method"], key=lambda keys: keys.map(order))
        write_csv(self.scores_path, scores, digits=8)
        self.write_page()
