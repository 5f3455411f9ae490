"""Reading MusicXML: what each part sounds like, and nothing of how it is printed.

Positions and lengths are counted in *quarters*, that is quarter notes. A *measure* is the XML
element that holds one bar of one part.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, product, zip_longest
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

import numpy as np

from ..._support.errors import MusisepError, warn
from ..._support.files import as_text
from ..notes import SEMITONES_OF_LETTERS
from ._repeats import playing_order
from ._score import (
    MAX_BARS,
    MAX_NOTES,
    MAX_PARTS,
    USUAL_METER,
    Bars,
    Score,
    WrittenPart,
    assemble,
    check_limit,
    plain,
)

_MAX_ELEMENTS = 1_000_000
_MAX_IN_BAR = 2000  # notes, rests and other entries of one part
_NEEDLESS = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufeff]|&#(x0*1?[\da-fA-F]|0*[12]?\d);"  # control characters
    r"""|\s(xmlns|\w+:\w+)=("[^"<]*"|'[^'<]*')"""  # namespaces, which may not be declared
)
_BARE_AMPERSAND = re.compile(r"&(?!(amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")


def parse_xml(data: bytes, name: str) -> Element:
    """Parse the XML of the file `name`, passing over what XML forbids in titles and lyrics.

    No entity is expanded, and nothing is fetched.
    """
    text = _BARE_AMPERSAND.sub("&amp;", _NEEDLESS.sub(" ", _decode(data))).strip()
    check_limit(name, text.count("<") - text.count("</"), _MAX_ELEMENTS, "XML elements")
    if "<!ENTITY" in text:
        raise MusisepError(f"{name} declares XML entities of its own, which no score needs")
    try:
        return fromstring(text)
    except ParseError as error:
        raise MusisepError(f"{name} is damaged XML ({error})") from None


def _decode(data: bytes) -> str:
    """Decode XML. An editor that saves it in another encoding leaves the declared one as it was."""
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    declared = re.findall(rb"""(?i)encoding=["']((?!utf)[\w-]+)""", data[:200])
    return as_text(data, *(encoding.decode() for encoding in declared))


def _number(element: Element, path: str, default: float = math.nan) -> float:
    """Read the number at a `path` in an `element`, or give the `default` if there is none."""
    with suppress(ValueError):
        if math.isfinite(number := float(element.findtext(path, ""))):
            return number
    return default


# The notes of one part

_QUARTERS_OF_VALUES = {
    "long": 16,
    "breve": 8,
    "whole": 4,
    "half": 2,
    "quarter": 1,
    "eighth": 1 / 2,
    "16th": 1 / 4,
    "32nd": 1 / 8,
    "64th": 1 / 16,
    "128th": 1 / 32,
}


def _printed_length(element: Element, value: str, dot: str) -> float:
    """Read a length in quarters from the tags of its note `value` and each `dot`, or give NaN."""
    undotted = _QUARTERS_OF_VALUES.get(element.findtext(value, "").strip(), math.nan)
    return undotted * (2 - 0.5 ** len(element.findall(dot)))


# By how many semitones a string sounds higher when it is touched so many above where it is stopped.
_HARMONICS: dict[float, int] = {12: 12, 7: 19, 5: 24, 4: 28, 9: 28, 3: 31}


def _pitches(chord: list[Element]) -> dict[Element, float]:
    """Map the notes of a `chord` that sound to their pitches, before any transposition.

    A pitch that cannot be read is NaN.
    """
    pitches = {
        note: SEMITONES_OF_LETTERS.get(note.findtext("pitch/step", "").strip().upper(), math.nan)
        + _number(note, "pitch/alter", 0)
        + 12 * (_number(note, "pitch/octave") + 1)
        for note in chord
        if note.find("pitch") is not None
        and note.find("cue") is None
        and note.findtext("notehead") != "slash"  # which gives only a rhythm
    }
    if sounding := [note for note in pitches if note.find(".//sounding-pitch") is not None]:
        return {note: pitches[note] for note in sounding}
    touched = [
        note
        for note in pitches
        if note.find(".//touching-pitch") is not None or note.findtext("notehead") == "diamond"
    ]
    for touch, base in product(touched, [note for note in pitches if note not in touched]):
        if pitches.get(touch, math.nan) - pitches[base] in _HARMONICS:
            pitches[base] += _HARMONICS[pitches.pop(touch) - pitches[base]]
    return pitches


def _entries(measure: Element) -> list[list[Element]]:
    """List what counts in a `measure`: the notes of a chord together, and each other alone."""
    entries: list[list[Element]] = []
    for child in measure:
        if child.find("chord") is not None and entries and entries[-1][0].tag == "note":
            entries[-1].append(child)
        elif child.tag in ("note", "backup", "forward", "attributes"):
            entries.append([child])
    return entries


class _Note(NamedTuple):
    """A note as it sounds, with its times in quarters from the start of its bar."""

    start: float
    end: float
    pitch: float
    is_tied: bool  # to the next one
    is_alternative: bool  # on a tablature or an ossia, which says again what another staff says


_GRACE_QUARTERS = 1 / 8
_LONGEST_QUARTERS = 1024  # a longer duration is a mistake
_TIE_QUARTERS = 0.02  # by which a tied note may miss the one before, since tuplets are rounded
_MIN_DOUBLED_SHARE = 0.9  # of the notes of a tablature, which the part that it doubles has too


class _PartReader:
    """Reads the measures of one part, and keeps what holds from one to the next.

    `lengths` has each bar's quarters, and `notes` each bar's notes. `unreadable` has the printed
    number of the bar of each note that is lost. A part `is_ordinary` unless all its notes stand on
    a tablature or an ossia; if it is, those are left out.
    """

    def __init__(self, measures: Element) -> None:
        self.lengths: list[float] = []
        self.notes: list[list[_Note]] = []
        self.unreadable: list[str] = []
        self._divisions = math.nan  # of a quarter, in which durations are counted
        # These are by the number of the staff, with None for all others.
        self._transpositions: dict[str | None, list[float]] = {None: [0]}
        self._clefs: dict[str, str | None] = {}
        self._staff_types: dict[str, str | None] = {}
        for measure in measures:
            self._read_measure(measure)
        ordinary = [[note for note in bar if not note.is_alternative] for bar in self.notes]
        self.is_ordinary = any(ordinary)
        if self.is_ordinary:
            self.notes = ordinary

    def _read_attributes(self, attributes: Element) -> None:
        """Take note of new divisions, transpositions, clefs and kinds of staff."""
        if (divisions := _number(attributes, "divisions")) > 0:
            self._divisions = divisions
        for transpose in attributes.iterfind("transpose"):
            if (staff := transpose.get("number")) is None:
                self._transpositions = {None: [0]}
            up = _number(transpose, "chromatic", 0) + 12 * _number(transpose, "octave-change", 0)
            doubled = [12 if one.get("above") == "yes" else -12 for one in transpose.iter("double")]
            self._transpositions[staff] = [up + octave for octave in (0, *doubled[:1])]
        for clef in attributes.iterfind("clef"):
            self._clefs[clef.get("number", "1")] = clef.findtext("sign")
        for details in attributes.iterfind("staff-details[staff-type]"):
            self._staff_types[details.get("number", "1")] = details.findtext("staff-type")

    def _length(self, element: Element) -> float:
        """Find the quarters that a note, a backup or a forward lasts; 0 for anything else.

        Where the duration makes no sense, the printed value stands in.
        """
        duration = _number(element, "duration")
        normal, actual = (_number(element, f"*/{kind}-notes", 1) for kind in ("normal", "actual"))
        printed = _printed_length(element, "type", "dot") * normal / (actual or 1)  # in a tuplet
        if math.isnan(self._divisions) and duration > 0:  # the file does not state them
            self._divisions = duration / (printed if printed > 0 else 1)
        lengths = duration / self._divisions, printed
        return next((length for length in lengths if 0 <= length <= _LONGEST_QUARTERS), 0)

    def _sounding(self, chord: list[Element], start: float) -> Iterator[_Note]:
        """Give the notes of a `chord` as they sound from its `start`."""
        # The two chords of a tremolo are written one after the other, and sound together.
        tremolo = {mark.get("type") for note in chord for mark in note.iter("tremolo")}
        for note, pitch in _pitches(chord).items():
            staff = note.findtext("staff", chord[0].findtext("staff", "1")).strip()
            is_grace = chord[0].find("grace") is not None
            length = _GRACE_QUARTERS if is_grace else self._length(note) or self._length(chord[0])
            ties = note.findall("tie") or note.findall("notations/tied")  # some files only draw it
            for up in self._transpositions.get(staff, self._transpositions[None]):
                yield _Note(
                    start=start - length if "stop" in tremolo else start,
                    end=start + 2 * length if "start" in tremolo else start + length,
                    pitch=pitch + up,
                    is_tied=any(tie.get("type") in ("start", "continue") for tie in ties),
                    is_alternative=self._clefs.get(staff) == "TAB"
                    or self._staff_types.get(staff) in ("ossia", "alternate", "cue"),
                )

    def _read_measure(self, measure: Element) -> None:
        """Append the length and the notes of one bar."""
        notes: list[_Note] = []
        graces: list[list[Element]] = []  # they come just before the next beat
        now = length = 0.0
        for entry in [*_entries(measure), [Element("end")]]:  # for graces that close the bar
            first = entry[0]
            if first.find("grace") is not None:
                graces.append(entry)
            elif first.tag == "attributes":
                self._read_attributes(first)
            else:
                for k, grace in enumerate(graces, -len(graces)):
                    notes += self._sounding(grace, now + k * _GRACE_QUARTERS)
                graces.clear()
                notes += self._sounding(entry, now)
                step = -self._length(first) if first.tag == "backup" else self._length(first)
                now = max(round(now + step, 9), 0)
                length = max(length, now)
        readable = [note for note in notes if 0 <= note.pitch <= 127 and note.end > note.start]
        self.unreadable += [plain(measure.get("number", "?"))] * (len(notes) - len(readable))
        self.lengths.append(length)
        self.notes.append(readable)

    def onsets(self) -> set[tuple[int, float, float]]:
        """Collect the bar, the start and the pitch class of each note."""
        return {
            (bar, round(note.start, 2), note.pitch % 12)
            for bar, notes in enumerate(self.notes)
            for note in notes
        }

    def doubles(self, other: "_PartReader") -> bool:
        """Tell whether this part is only an ossia, or the tablature of an `other`."""
        if self.is_ordinary or not other.is_ordinary or not (onsets := self.onsets()):
            return False
        share = len(onsets & other.onsets()) / len(onsets)
        return share >= _MIN_DOUBLED_SHARE or "ossia" in self._staff_types.values()

    def played(self, order: list[int], lines: np.ndarray) -> list[tuple[float, float, float]]:
        """List the notes, tied ones as one, with the bars in this `order` and at these `lines`."""
        notes: list[tuple[float, float, float]] = []
        tied: dict[float, int] = {}  # by its pitch, the index of a note that goes on
        for place, line in zip(order, lines.tolist(), strict=False):
            for note in sorted(self.notes[place]) if place < len(self.notes) else []:
                index = tied.get(note.pitch)
                if index is not None and abs(notes[index][1] - line - note.start) < _TIE_QUARTERS:
                    notes[index] = notes[tied.pop(note.pitch)][0], line + note.end, note.pitch
                else:
                    index = len(notes)
                    notes.append((line + note.start, line + note.end, note.pitch))
                if note.is_tied:
                    tied[note.pitch] = index
        return notes


# The whole score


def _measures(root: Element) -> dict[str, Element]:
    """Collect the measures of each part in an element that has nothing else, by the part's id."""
    parts: dict[str, Element] = defaultdict(lambda: Element("part"))
    for index, part in enumerate(root.iterfind("part")):
        parts[part.get("id", f"P{index + 1}")].extend(part.findall("measure"))
    for measure in root.iterfind("measure"):  # a timewise score has the parts inside the measures
        for part in measure.iterfind("part"):
            SubElement(parts[part.get("id", "")], "measure", measure.attrib).extend(part)
    return parts


def _name_and_program(entry: Element) -> tuple[str, int | None]:
    """Read a part's name, and its General MIDI program from 0, in its `entry` of the part list."""
    name = plain(entry.findtext("part-name", ""))
    if name in ("", "MusicXML Part"):  # as Finale calls a part without a name
        name = plain(entry.findtext("score-instrument/instrument-name", ""))
    program = _number(entry, "midi-instrument/midi-program")
    return name, int(program) - 1 if program in range(1, 129) else None


def _is_percussion(entry: Element, part: Element) -> bool:
    """Tell whether a `part` is unpitched, even if its strokes are written as pitches."""
    if part.find("measure/note/pitch") is None:
        return part.find("measure/note/unpitched") is not None
    clefs = {sign.text for sign in part.iterfind("measure/attributes/clef/sign")}
    on_drum_channel = _number(entry, "midi-instrument/midi-channel") == 10
    return clefs == {"percussion"} or (on_drum_channel and "percussion" in clefs)


def _tempo(measures: Iterable[Element]) -> float | None:
    """Find the last tempo that the `measures` of one bar set, in quarters a minute."""
    bar = Element("bar")
    bar.extend(measures)
    stated = [(sound.get("tempo", ""), 1.0) for sound in bar.iterfind(".//sound[@tempo]")] or [
        (mark.findtext("per-minute", ""), _printed_length(mark, "beat-unit", "beat-unit-dot"))
        for mark in bar.iter("metronome")
    ]
    numbers = ((re.search(r"\d+(\.\d+)?", text), quarters) for text, quarters in reversed(stated))
    tempos = (float(number[0]) * quarters for number, quarters in numbers if number)
    return next((tempo for tempo in tempos if 1 <= tempo <= 2000), None)


def _meter(measure: Element) -> tuple[int, int] | None:
    """Read the time signature that a `measure` sets. 3+2 beats are 5."""
    beats = sum(map(int, re.findall(r"\d{1,3}", measure.findtext("attributes/time/beats", ""))))
    unit = _number(measure, "attributes/time/beat-type")
    return (beats, int(unit)) if 0 < beats < 256 and unit in (1, 2, 4, 8, 16, 32, 64) else None


def _in_force(settings: Iterable[Any], usual: Any) -> list:
    """List what holds in each bar, from the `settings` that some bars make."""
    return list(accumulate(settings, lambda old, new: new or old, initial=usual))[1:]


def read_musicxml(root: Element, name: str) -> Score:
    """Read the score that the XML element `root` of the file `name` holds."""
    measures = _measures(root)
    longest = max(measures.values(), key=len, default=Element(""))
    fullest = max((len(one) for part in measures.values() for one in part), default=0)
    check_limit(name, len(measures), MAX_PARTS, "parts")
    check_limit(name, len(longest), MAX_BARS, "bars")
    check_limit(name, fullest, _MAX_IN_BAR, "entries in a bar")

    listed = {entry.get("id", ""): entry for entry in root.iterfind("part-list/score-part")}
    entries = {key: listed.get(key, Element("")) for key in [*listed, *measures] if key in measures}
    drums = [key for key, entry in entries.items() if _is_percussion(entry, measures[key])]
    read = {key: _PartReader(measures[key]) for key in entries if key not in drums}
    parts = {key: one for key, one in read.items() if not any(map(one.doubles, read.values()))}
    if unreadable := list(dict.fromkeys(bar for one in parts.values() for bar in one.unreadable)):
        warn(f"{name}: notes that cannot be read are left out of bar {', '.join(unreadable[:8])}")

    numbers = [plain(one.get("number", "")) or str(k) for k, one in enumerate(longest, 1)]
    order = playing_order(map(list, measures.values()), numbers, name)
    counts = (len(one.notes[k]) for one in parts.values() for k in order if k < len(one.notes))
    check_limit(name, sum(counts), MAX_NOTES, "notes, with the repeats written out")

    # A bar is as long as its longest part, or if all are empty, as its time signature says.
    meters = _in_force(map(_meter, longest), USUAL_METER)
    lengths = [
        max([0, *(length for one in parts.values() for length in one.lengths[place : place + 1])])
        or 4 * beats / unit
        for place, (beats, unit) in enumerate(meters)
    ]
    lines = np.cumsum([0.0, *(lengths[place] for place in order)]).round(9)
    # The tempo goes by the print, so that a repeat returns to its own.
    tempos = _in_force(map(_tempo, zip_longest(*measures.values(), fillvalue=Element(""))), 0)
    return assemble(
        name,
        [
            WrittenPart(*_name_and_program(entries[key]), part.played(order, lines))
            for key, part in parts.items()
        ],
        Bars(lines, np.array(order), [numbers[k] for k in order], [meters[k] for k in order]),
        {line: tempos[k] for line, k in zip(lines, order, strict=False) if tempos[k]},
        [_name_and_program(entries[key])[0] or "a part without a name" for key in drums],
    )
