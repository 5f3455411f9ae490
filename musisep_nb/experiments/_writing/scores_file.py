"""``scores.csv``: a row for each instrument in each run of the scoreboard, with what made it."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..._methods import METHODS
from ..._support.errors import MusisepError
from ..._support.limits import DEFAULT_HOP
from .._running.jobs import BSS
from .._running.provenance import LIBRARIES
from .formats import write

_VERSION = 1
_NUMBERS = {"version": "int64", "seed": "Int64", "loss": float, **dict.fromkeys(BSS, float)}
_COLUMNS = [
    *("version", "group", "method", "recording", "condition", "seed", "loss", "instrument"),
    *BSS,
    *("settings", "audio", "code", "python", "libraries", "processor"),
]
_TYPES = {name: _NUMBERS.get(name, str) for name in _COLUMNS}
_AUDIO_DIGITS = 12


def _own_settings(job: Any) -> str:
    """Those that differ from the method's defaults, which the digest of the code stands for."""
    usual = {"hop": DEFAULT_HOP, **METHODS[job.settings.method].defaults}
    given = job.settings.arguments()
    return " ".join(f"{name}={given[name]}" for name, value in usual.items() if given[name] != value)


def as_scores(group: str, runs: pd.DataFrame) -> pd.DataFrame:
    """The `runs` of a `Runner` or of the bounds, as rows of the file."""
    rows = runs.assign(version=_VERSION, group=group).round(dict.fromkeys(BSS, 3))
    rows["audio"] = rows.audio.str[:_AUDIO_DIGITS]
    if "job" in rows:
        rows["settings"] = rows.job.map(_own_settings)
    for name in "code", "python", "processor":
        rows[name] = [made_by[name] for made_by in rows.made_by]
    rows["libraries"] = [" ".join(f"{name}={each[name]}" for name in LIBRARIES) for each in rows.made_by]
    return rows.reindex(columns=_COLUMNS).fillna({"condition": "", "settings": ""}).astype(_TYPES)


def read_scores(path: Path) -> pd.DataFrame:
    """No rows if there is no file. A stranger's file is refused, since it would be replaced."""
    if not path.exists():
        return pd.DataFrame(columns=_COLUMNS).astype(_TYPES)
    try:
        newest = pd.read_csv(path, usecols=["version"], dtype=int).version.max()
        if newest > _VERSION:
            raise MusisepError(f"{path} has the newer format {newest}; upgrade musisep-nb")
        empty = {name: [""] for name in _NUMBERS}
        return pd.read_csv(path, usecols=_COLUMNS, dtype=_TYPES, keep_default_na=False, na_values=empty)
    except MusisepError:
        raise
    except (OSError, ValueError):
        raise MusisepError(f"{path} is damaged or not ours; move it away, or choose another folder") from None


def write_scores(path: Path, scores: pd.DataFrame) -> None:
    write(path, scores.to_csv(index=False, lineterminator="\n", float_format="%.8g"))
