"""Numbers, times and pitches as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from math import nan

_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]([.,' ’])\d{3}((?!\1)[.,]\d*)?")
_MAY_BE_GROUPED = re.compile(r"[1-3][.,]\d{3}")  # a recording has up to 3600 s
_CLOCK = re.compile(r"(\d{1,3}(?::[0-5]?\d)?):([0-5]?\d(?:[.,]\d*)?)")
_NOTE = re.compile(r"([A-Ga-g]) ?(#{0,2}|b{1,2}|x) ?(\d)")
_SEMITONES = dict(zip("CDEFGAB", (0, 2, 4, 5, 7, 9, 11), strict=True))
_SIGNS = str.maketrans({"−": "-", "♯": "#", "♭": "b", "♮": "", "𝄪": "x", "𝄫": "bb"})


def _bare(text: str) -> str:
    """Without the quotes that make a spreadsheet keep it as text."""
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()
    return re.sub(r"""^'|^="(.*)"$""", r"\1", text)


def number(text: str) -> float:
    """With a decimal point or comma. NaN if it is none."""
    text = _bare(text)
    if _DECIMAL.fullmatch(text):
        return float(text.replace(",", "."))
    grouped = _GROUPED.fullmatch(text)
    return number(text.replace(grouped[1], "")) if grouped else nan


def seconds(text: str) -> float:
    """Also from ``1:23.5``."""
    if not (clock := _CLOCK.fullmatch(_bare(text))):
        return number(text)
    hours, minutes = map(int, f"0:{clock[1]}".split(":")[-2:])
    return 3600 * hours + 60 * minutes + number(clock[2])


def pitch(text: str) -> float:
    """The MIDI number, also from ``C#4``, which is 61."""
    if not (note := _NOTE.fullmatch(_bare(text))):
        return number(text)
    letter, signs, octave = note.groups()
    sharps = signs.count("#") + 2 * signs.count("x") - signs.count("b")
    return 12 * (int(octave) + 1) + _SEMITONES[letter.upper()] + sharps


def ambiguous(times: Iterable[str]) -> set[str]:
    """Those such as ``1.234`` among times that otherwise have a decimal comma, or the other way round."""
    texts = set(times)
    unsure = {text for text in texts if _MAY_BE_GROUPED.fullmatch(_bare(text))}
    marks = {mark for text in texts - unsure for mark in re.findall("[.,]", text)[-1:]}
    return {text for text in unsure if marks and not marks & set(text)}
