"""The table of notes as users hold it: a DataFrame."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import MusisepError, MusisepWarning
from . import MAX_INSTRUMENTS, Notes

_NEEDED = "start", "end", "instrument", "pitch"


def to_table(notes: Notes) -> pd.DataFrame:
    """In the order of their starts."""
    table = pd.DataFrame({name: getattr(notes, name) for name in (*_NEEDED, "loudness", "hertz")})
    return table.sort_values(["start", "instrument", "pitch"], ignore_index=True)


def _as_frame(table: Any) -> pd.DataFrame:
    wanted = f"notes must be a table with the columns {', '.join(_NEEDED)}"
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        cause = "read a file with pandas.read_csv" if isinstance(table, str) else error
        raise MusisepError(f"{wanted}, not this {type(table).__name__} ({cause})") from None
    if not len(frame):
        raise MusisepError("notes has no rows")
    for name in _NEEDED:
        if (count := list(frame.columns).count(name)) != 1:
            raise MusisepError(f"{wanted}, but it has {count or 'no'} column{'s' * (count > 1)} {name!r}")
    return frame


def _numbers(column: pd.Series) -> np.ndarray:
    """NaN for what is no real number. Text that spells one will do, and so will a time difference."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy()
    if column.dtype.kind in "bcM":
        return np.full(len(column), np.nan)
    return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)


def from_table(table: Any, seconds: float, n_instruments: int | None) -> Notes:
    """Check a `table` for a recording of so many `seconds`. Only its four needed columns are read."""
    frame = _as_frame(table)
    start, end, instrument, pitch = (_numbers(frame[name]) for name in _NEEDED)

    def row(chosen: np.ndarray) -> str:
        """The first of them, by its label, or by its position if labels repeat."""
        first = int(np.argmax(chosen))
        return f"row {frame.index[first]}" if frame.index.is_unique else f"the row at position {first}"

    def require(holds: np.ndarray, column: str, what: str) -> None:
        if not holds.all():
            value = frame[column].tolist()[np.argmin(holds)]
            raise MusisepError(f"notes, {row(~holds)}: {column} must be {what}, not {value!r}")

    limit = min(n_instruments or MAX_INSTRUMENTS, MAX_INSTRUMENTS)
    require(np.isfinite(start), "start", "a time in seconds")
    require(np.isfinite(end) & (end > start), "end", "a time in seconds after its start")
    require(np.isin(instrument, np.arange(limit)), "instrument", f"a whole number from 0 to {limit - 1}")
    require((pitch >= 0) & (pitch <= 127), "pitch", "a MIDI number from 0 to 127")

    heard = (start < seconds) & (end > 0)
    outside = f"outside the recording's {seconds:.1f} s"
    if not heard.any():
        raise MusisepError(
            f"notes, {row(~heard)}: this and all other notes lie {outside}; times are in seconds"
        )
    if not heard.all():
        message = f"notes, {row(~heard)}: this note lies {outside}, and is left out ({np.sum(~heard)} in all)"
        warnings.warn(message, MusisepWarning, stacklevel=4)
    whole = np.all(pitch == np.rint(pitch))
    notes = Notes(
        n_instruments=n_instruments or int(instrument.max()) + 1,
        start=np.maximum(start, 0),
        end=np.minimum(end, seconds),
        instrument=instrument.astype(int),
        pitch=pitch.astype(int) if whole else pitch,
    )
    order = np.lexsort((end, pitch, instrument, start))  # so that the order of the rows changes nothing
    return notes.of(order[heard[order]])
