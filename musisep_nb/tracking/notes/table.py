"""The table of notes as users hold it: a DataFrame, or a CSV file out of a spreadsheet."""

import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import combinations
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._support.errors import MusisepError, warn
from ..._support.files import PathLike, as_cell, as_text, read_at_most
from ..._support.names import Names, check_names, folded
from . import MAX_INSTRUMENTS, SEMITONES_OF_LETTERS, Notes
from .midi import program_of

_NEEDED = "start", "end", "instrument", "pitch"
_OPTIONAL = "hertz", "stem"  # they mark a note that was measured, and the place of a name
_VERSION = 1


def to_table(notes: Notes) -> pd.DataFrame:
    """Make the DataFrame of some `notes`, in the order of their starts."""
    table = pd.DataFrame({name: getattr(notes, name) for name in (*_NEEDED, "loudness", "hertz")})
    if notes.confidence is not None:
        table["confidence"] = notes.confidence
    return table.sort_values(["start", "instrument", "pitch"], ignore_index=True)


def save_table(table: pd.DataFrame, names: Names, path: Path) -> None:
    """Write a `table` as CSV, with instruments by their `names` unless one reads as an index.

    A column `stem` then keeps their order. Numbers have three decimals: a spreadsheet that takes
    the point for the mark of thousands writes just those back unchanged.
    """
    if all(map(_is_name, names)):
        table = table.assign(
            stem=table.instrument, instrument=[as_cell(names[index]) for index in table.instrument]
        )
    is_ascii = all(str(name).isascii() for name in table.instrument.unique())
    table.assign(version=_VERSION).to_csv(
        path,
        index=False,
        float_format="%.3f",
        lineterminator="\n",
        encoding="utf-8" if is_ascii else "utf-8-sig",  # Excel needs the mark
    )


# Numbers, times and pitches as people and spreadsheets spell them

_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
# The mark of thousands in 1 234, 1,234.5 or 1.234,5. That of 1,234 is taken for a decimal mark.
_THOUSANDS = re.compile(r"(?<=^[1-9])([' ’](?=\d{3}\b)|,(?=\d{3}\.)|\.(?=\d{3},))")
_MAY_BE_GROUPED = re.compile(r"[1-3][.,]\d{3}")  # a recording has up to 3600 s
_CLOCK = re.compile(r"\d{1,3}(:[0-5]?\d){1,2}([.,]\d*)?")
_NOTE = re.compile(r"([A-Ga-g]) ?(#{0,2}|b{1,2}|x) ?(\d)")
_SIGNS = str.maketrans({"−": "-", "♯": "#", "♭": "b", "♮": "", "𝄪": "x", "𝄫": "bb"})


def _bare(text: str) -> str:
    """Spell a cell with plain signs, and without the quotes that keep it text in a spreadsheet."""
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()
    return re.sub(r"""^'|^="(.*)"$""", r"\1", text)


def _number(text: str) -> float:
    """Read a number with a decimal point or comma, or give NaN."""
    text = _THOUSANDS.sub("", _bare(text))
    return float(text.replace(",", ".")) if _DECIMAL.fullmatch(text) else nan


def _seconds(text: str) -> float:
    """Read a time such as ``83.5`` or ``1:23.5`` as seconds, or give NaN."""
    fields = _bare(text).split(":") if _CLOCK.fullmatch(_bare(text)) else [text]
    return sum(_number(field) * 60**power for power, field in enumerate(reversed(fields)))


def _pitch(text: str) -> float:
    """Read a pitch such as ``61`` or ``C#4`` as a MIDI number, or give NaN."""
    if not (note := _NOTE.fullmatch(_bare(text))):
        return _number(text)
    letter, signs, octave = note.groups()
    sharps = signs.count("#") + 2 * signs.count("x") - signs.count("b")
    return 12 * (int(octave) + 1) + SEMITONES_OF_LETTERS[letter.upper()] + sharps


def _ambiguous(times: Iterable[str]) -> set[str]:
    """Find times such as ``1.234`` whose mark is not the decimal mark of all the others."""
    texts = set(times)
    unsure = {text for text in texts if _MAY_BE_GROUPED.fullmatch(_bare(text))}
    marks = {mark for text in texts - unsure for mark in re.findall("[.,]", text)[-1:]}
    return {text for text in unsure if marks and not marks & set(text)}


# The CSV file

_MAX_BYTES = 2**24  # some 300,000 notes
_DELIMITERS = ",;\t|"
_UNIT = re.compile(r"\s*[(\[](s|sec|seconds|midi|midi number)[)\]]$")
_OTHER_FORMATS = {
    b"PK\3\4": "a workbook or an archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the table as CSV",
    b"MThd": "a MIDI file; give it as the score",
}


def _column_name(title: object) -> str:
    """Reduce a title such as ``Start (s)`` to the name of its column, ``start``."""
    return _UNIT.sub("", str(title).strip(" \t\xa0\ufeff").casefold())


def _is_header(row: list[str]) -> bool:
    """Tell whether a `row` names columns. Two will do, so that an error can name the others."""
    return len({_column_name(cell) for cell in row} & {*_NEEDED}) >= 2


def _from_header(path: PathLike) -> list[tuple[int, list[str]]]:
    """Read a file's numbered rows from its header on, with the first delimiter that shows one."""
    data = read_at_most(path, _MAX_BYTES + 1, f"the notes {path}")
    if kind := _OTHER_FORMATS.get(data[:4]):
        raise MusisepError(f"{path} is {kind}")
    if len(data) > _MAX_BYTES:
        raise MusisepError(
            f"{path} is larger than {_MAX_BYTES // 2**20} MiB, the limit for a table of notes"
        )
    for delimiter in _DELIMITERS:
        lines = io.StringIO(as_text(data).rstrip("\x1a"), newline=None)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = ((number, [cell.strip() for cell in row]) for number, row in enumerate(reader, 1))
        with suppress(csv.Error):
            if header := next((row for row in rows if _is_header(row[1])), None):
                return [header, *rows]
    raise MusisepError(f"{path} is no CSV file with a header that names {', '.join(_NEEDED)}")


def _read_csv(path: PathLike) -> pd.DataFrame:
    """Read the cells below the header as text, with the rows numbered as in a spreadsheet."""
    (_, header), *rows = _from_header(path)
    columns = list(map(_column_name, header))
    width = max(index for index, title in enumerate(header) if title) + 1
    cells = {}
    for number, row in rows:
        if any(row[width:]):
            raise MusisepError(
                f"{path}, row {number}: it has more cells than the header; "
                "decimal commas need semicolons between the cells"
            )
        if _is_header(row):
            if list(map(_column_name, row)) != columns:
                raise MusisepError(f"{path}, row {number}: this header differs from the first")
        elif any(row) and not row[0].startswith("# "):  # a comment, and not a spreadsheet's #VALUE!
            cells[number] = (row + [""] * width)[:width]
    table = pd.DataFrame(list(cells.values()), list(cells), columns[:width])
    for number, *versions in table.loc[:, table.columns == "version"].itertuples():
        if unknown := [version for version in versions if version and _number(version) != _VERSION]:
            raise MusisepError(
                f"{path}, row {number}: version must be {_VERSION}, not {unknown[0]!r:.20}; "
                "for a newer format, upgrade musisep-nb"
            )
    return table


# Checking a table that is given


class _Rows(NamedTuple):
    """The needed `cells` of a table, and the `source` by which errors call it."""

    cells: pd.DataFrame
    source: str

    def first(self, chosen: np.ndarray) -> str:
        """Name the first of the `chosen` rows by its label, or by its position if labels repeat."""
        if self.cells.index.is_unique:
            return f"{self.source}, row {self.cells.index[np.argmax(chosen)]}"
        return f"{self.source}, the row at position {np.argmax(chosen)}"

    def require(self, holds: np.ndarray, column: str, what: str) -> None:
        """Refuse the first row for which a condition fails, and say `what` its cell must be."""
        if not holds.all():
            value = self.cells[column].tolist()[np.argmin(holds)]
            raise MusisepError(f"{self.first(~holds)}: {column} must be {what}, not {value!r:.60}")

    def numbers(self, column: str, read: Callable[[str], float]) -> np.ndarray:
        """Convert a `column` to floats, its text with `read`. What is no number becomes NaN."""

        def number(cell: Any) -> float:
            """Convert one cell."""
            if isinstance(cell, pd.Timedelta):
                return cell.total_seconds()
            return cell if type(cell) in (int, float) else read(str(cell))  # True is no number

        return np.array([number(cell) for cell in self.cells[column].tolist()], float)


class Table(NamedTuple):
    """Given `notes`, checked; the `names` of their instruments, if known; and their `rows`."""

    notes: Notes
    names: Names | None
    rows: _Rows

    def within(self, seconds: float) -> Notes:
        """Sort the notes and cut them to a recording of that length. Warn of any outside it."""
        heard = (self.notes.start < seconds) & (self.notes.end > 0)
        row = self.rows.first(~heard)
        outside = f"outside the recording's {seconds:.1f} s"
        if not heard.any():
            raise MusisepError(
                f"{row}: this and all other notes lie {outside}; times are in seconds"
            )
        if not heard.all():
            warn(f"{row}: this note lies {outside}, and is left out ({np.sum(~heard)} in all)")
        return self.notes.in_order().placed(0, 0, seconds)


def check_table(table: Any, n_instruments: int | None, names: Names | None) -> Table:
    """Check a DataFrame, what makes one, or the path of a CSV file, and read its needed columns."""
    if isinstance(table, str | os.PathLike):
        rows = _needed_columns(_read_csv(table), str(table))
    else:
        rows = _needed_columns(table, "notes")
    start, end = _times(rows)
    pitch = rows.numbers("pitch", _pitch)
    rows.require((pitch >= 0) & (pitch <= 127), "pitch", "a MIDI number from 0 to 127")
    if not names and (names := _names_in(rows, pitch)) and n_instruments not in (None, len(names)):
        raise MusisepError(
            f"n_instruments is {n_instruments}, but the notes are for {len(names)}: "
            f"{', '.join(names)}; leave the number out"
        )
    n_stated = n_instruments or len(names or ())
    instrument = _instruments(rows, names or (), min(n_stated or MAX_INSTRUMENTS, MAX_INSTRUMENTS))
    if instrument.min() == 1:
        warn(f"{rows.source} has no notes for the first stem; instruments count from 0")
    n_stems = n_stated or int(instrument.max()) + 1
    settled = np.isfinite(rows.numbers("hertz", _number))
    notes = Notes(n_stems, start, end, instrument, whole_if_possible(pitch), settled=settled)
    return Table(notes, names, rows)


def whole_if_possible(pitch: np.ndarray) -> np.ndarray:
    """Convert pitches to integers, unless one has a fraction."""
    return np.rint(pitch).astype(int) if np.allclose(pitch, np.rint(pitch), rtol=0) else pitch


def _needed_columns(table: Any, source: str) -> _Rows:
    """Take the needed columns from a `table`, which must have rows, and each column once."""
    wanted = f"{source} must be a table with the columns {', '.join(_NEEDED)}"
    try:
        frame = pd.DataFrame(table).rename(columns=_column_name)
    except (TypeError, ValueError) as error:
        raise MusisepError(f"{wanted}, not this {type(table).__name__} ({error})") from None
    if not len(frame):
        raise MusisepError(f"{source} has no rows")
    for name in _NEEDED:
        if (count := list(frame.columns).count(name)) != 1:
            found = f"{count} columns" if count else "no column"
            raise MusisepError(f"{wanted}, but it has {found} {name!r}")
    once = frame.loc[:, ~frame.columns.duplicated()]
    return _Rows(once.reindex(columns=[*_NEEDED, *_OPTIONAL]), source)


def _times(rows: _Rows) -> tuple[np.ndarray, np.ndarray]:
    """Read the starts and the ends, in seconds."""
    cells = rows.cells[["start", "end"]]
    unsure = _ambiguous(cell for cell in cells.to_numpy().ravel() if isinstance(cell, str))
    for column in cells:
        rows.require(
            ~cells[column].isin(unsure).to_numpy(),
            column,
            "written with the decimal mark of the other times, and no other mark",
        )
    start, end = (rows.numbers(column, _seconds) for column in cells)
    rows.require(np.isfinite(start), "start", "a time in seconds")
    rows.require(np.isfinite(end) & (end > start), "end", "a time in seconds after its start")
    return start, end


def _key(name: str) -> str:
    """Reduce a `name` to what tells it from others: no case, spacing or leading apostrophe."""
    return folded(re.sub(r"[\x00-\x1f]", " ", name)).lstrip("'")


def _index(text: str) -> float:
    """Read an instrument's index from ``0`` or from ``instrument_1``, or give NaN."""
    numbered = re.fullmatch(r"instrument[ _]?(\d)", _key(text))
    return int(numbered[1]) - 1 if numbered else _number(text)


def _is_name(cell: object) -> bool:
    """Tell whether a `cell` gives an instrument by a name of its own, and not by its index."""
    return isinstance(cell, str) and bool(_key(cell)) and np.isnan(_index(cell))


def _names_in(rows: _Rows, pitch: np.ndarray) -> Names | None:
    """Collect the instruments' names, if most rows have one. Then all must.

    They come in the order of the column `stem`, or else the highest first.
    """
    cells = rows.cells.instrument.tolist()
    named = np.array([_is_name(cell) for cell in cells])
    if named.mean() <= 0.5:
        return None
    rows.require(
        named, "instrument", "a name, as in the other rows, unless names gives their order"
    )
    keys = [_key(cell) for cell in cells]
    each = (
        pd.DataFrame({"name": cells, "pitch": pitch, "stem": rows.numbers("stem", _number)})
        .groupby(keys)
        .agg({"name": "min", "pitch": "median", "stem": "median"})
        .sort_values(["stem", "pitch"], ascending=[True, False])
    )
    if len(each) > MAX_INSTRUMENTS:
        raise MusisepError(
            f"{rows.source} names {len(each)} instruments, and the limit is {MAX_INSTRUMENTS}"
        )
    for (usual, n_usual), (rare, n_rare) in combinations(Counter(keys).most_common(), 2):
        if n_rare <= max(_MAX_TYPO_SHARE * n_usual, 1) and _may_be_typo(rare, usual):
            warn(
                f"{rows.first(np.array(keys) == rare)}: {each.name[rare]!r} gets a stem of its "
                f"own; if you meant {each.name[usual]!r}, correct it"
            )
    return check_names(name.strip().removeprefix("'") for name in each.name)


_MAX_TYPO_SHARE = 1 / 3  # of the rows that have the right name
_MIN_TYPO_LIKENESS = 0.65  # the share of letters that agree: two of three, or more


def _may_be_typo(one: str, other: str) -> bool:
    """Tell whether two names are spelled alike, and are not plainly those of two players.

    Those are "violin" and "viola", which are both known, or "horn 1" and "horn 2".
    """
    programs = {program_of(name) for name in (one, other)}
    numbers = {tuple(re.findall(r"\d+|\b(?:[ivx]+|\w)\b", name)) for name in (one, other)}
    are_two = len(programs - {None}) == 2 or len(numbers - {()}) == 2
    return not are_two and SequenceMatcher(None, one, other).ratio() >= _MIN_TYPO_LIKENESS


def _instruments(rows: _Rows, names: Names, limit: int) -> np.ndarray:
    """Read each row's instrument, an index below the `limit` or one of the `names`, as an index."""
    indices = {_key(name): index for index, name in enumerate(names) if _is_name(name)}
    index = rows.numbers("instrument", lambda text: indices.get(_key(text), _index(text)))
    others = f" or one of {', '.join(names[:limit])}" if names else ""
    rows.require(
        np.isin(index, range(limit)), "instrument", f"a whole number from 0 to {limit - 1}{others}"
    )
    return index.astype(int)
