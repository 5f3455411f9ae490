"""The results that come with the project, for reading without the wait."""

import pandas as pd

from .._support.course import shipped
from .._support.errors import check_choice
from ._writing.manifest import read_manifest
from ._writing.report import Report
from ._writing.scores_file import read_scores

_STEP = "06_evaluation/"


def _read(name: str) -> pd.DataFrame:
    table = pd.read_csv(shipped("figures") / f"{name}.csv", dtype={"condition": object})
    return table.fillna({"condition": ""})


def stored_report(experiment: str) -> Report:
    """An experiment as ``make figures`` last ran it, on rendered stand-ins: its runs and its tables."""
    steps = read_manifest(shipped("figures"))
    known = [name.removeprefix(_STEP) for name in steps if name.startswith(_STEP) and name.count("/") == 1]
    check_choice("experiment", experiment, known)
    step = steps[_STEP + experiment]
    tables = {name: _read(name) for name in step["outputs"] if not name.startswith("figure_")}
    provenance = {name: step[name] for name in ("data", "settings", "versions")}
    runs = _read(f"runs_{experiment}")
    return Report(experiment, runs, dict(tables), step["outputs"], provenance, step.get("titles", {}))


def stored_scores() -> pd.DataFrame:
    """``docs/scores.csv``: the scoreboard on real recordings, with a row for each instrument and run."""
    return read_scores(shipped("docs") / "scores.csv")
