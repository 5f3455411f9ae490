"""The arguments of `separate`, checked against each other and completed with their defaults."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.errors import DEFAULT_HOP, MusisepError, check_choice, check_integer, warn
from .._support.names import Names, check_names, numbered
from .._support.ranges import ACCOMPANIMENT_WORDS, METHODS, PRESETS, checked
from ..dictionary import Dictionary
from ..paper import Paper

if TYPE_CHECKING:
    from ..tracking.notes import Notes
    from ..tracking.notes.table import Table
    from ..tracking.scores import Alignment, Score

MOST_TRACKED = 4  # instruments that the method "tracked" can follow without notes
_USUAL_STANDARD = 440.0
_DEFAULTS = {"accompaniment": "auto", "without": (), "n_seeds": 3}  # but for those in `Paper`
# A method that lacks one of these arguments still takes the values that describe what it does.
_GO_WITHOUT_SAYING = {
    "accompaniment": ("auto", False),
    "without": ((),),
    "tones_per_instrument": (1,),
    "n_seeds": (1,),
    "spectrogram": ("sparse",),
    "mask": (True,),
    "n_iterations": (1,),
}


@dataclass(frozen=True, repr=False)
class Plan:
    """All that is asked of a separation, but the recording. `make_plan` makes one.

    The `options` are the method's own: for "paper", all constants of `Paper` but the hop. If the
    method `counts` the instruments, `n_instruments` is the most that it may find. A `table` or a
    `score` is a source of notes as they are written. `for_recording` turns it into the `notes`
    that sound, which are numbered from 440 Hz whatever the `pitch_standard`.
    """

    method: str
    options: Mapping[str, Any]
    n_instruments: int
    counts: bool
    seed: int
    hop: int
    noise: str
    dictionary: Dictionary | None = None
    names: Names | None = None
    pitch_standard: float = _USUAL_STANDARD
    table: Table | None = None
    score: Score | None = None
    notes: Notes | None = field(default=None, kw_only=True)
    alignment: Alignment | None = field(default=None, kw_only=True)

    @property
    def paper(self) -> Paper:
        """The constants of the method "paper"."""
        return Paper(hop=self.hop, **self.options)

    @property
    def has_dictionary(self) -> bool:
        """Whether the method learns a dictionary, and so has tones and can work in parts."""
        return "dictionary" in METHODS[self.method]

    def stem_names(self, n_stems: int) -> Names:
        """Give the names that were asked for, or else number `n_stems`."""
        return self.names or numbered(n_stems)

    def for_recording(
        self, read: Callable[[int, int], np.ndarray], length: int, sr: int, label: str
    ) -> Plan:
        """Find the notes of the table or the score that sound in a recording of this `length`.

        `read` gives its samples from a start to a stop.
        """
        if self.table:
            return self.with_notes(self.table.within(length / sr))
        if not self.score:
            return self
        from ..tracking.scores import align

        alignment = align(
            self.score,
            read,
            length,
            sr,
            n_instruments=self.n_instruments,
            pitch_standard=self.pitch_standard,
            name=label,
        )
        return replace(self.with_notes(alignment.notes), alignment=alignment)

    def with_notes(self, written: Notes) -> Plan:
        """Plan to make the stems from these notes."""
        sounding = replace(written, pitch=written.pitch + self._semitones_up)
        return replace(self, notes=sounding, n_instruments=written.n_instruments, counts=False)

    def as_written(self, notes: Notes) -> Notes:
        """Number the pitches of a method's `notes` from the `pitch_standard`."""
        from ..tracking.notes import nearest_pitches
        from ..tracking.notes.table import whole_if_possible

        if not self._semitones_up:
            return notes
        if not self.notes:
            hertz = notes.hertz * _USUAL_STANDARD / self.pitch_standard
            return replace(notes, pitch=nearest_pitches(hertz, notes.end - notes.start))
        pitch = notes.pitch - self._semitones_up
        if self.score:  # beside its notes, others may have been found
            pitch = np.rint(pitch)
        return replace(notes, pitch=whole_if_possible(pitch))

    @property
    def _semitones_up(self) -> float:
        """The pitch standard above 440 Hz. There it is an int, so that whole pitches stay whole."""
        return float(12 * np.log2(self.pitch_standard / _USUAL_STANDARD)) or 0


def make_plan(
    n_instruments: int | str | None = None,
    *,
    method: str | Paper | None = None,
    seed: int = 0,
    hop: int | None = None,
    noise: str | None = None,
    names: str | Iterable[str] | None = None,
    pitch_standard: float | None = None,
    **arguments: Any,
) -> Plan:
    """Check the arguments of `separate`, and fill in those that are None.

    The further `arguments` are those that only some `METHODS` take.
    """
    given = {name: _checked(name, value) for name, value in arguments.items() if value is not None}
    dictionary = given.get("dictionary")
    named = None if names is None else check_names(names)
    is_auto = isinstance(n_instruments, str) and n_instruments == "auto"
    n = None if is_auto or n_instruments is None else checked("n_instruments", n_instruments)

    # What the user knows about the music may tell the number of stems, and their names.
    table = score = None
    if "notes" in given and "score" in given:
        raise MusisepError("notes and score each say what is played; give only one of them")
    if "score" in given:
        score, n, named = _read_score(given["score"], n, named)
    elif n is None and (dictionary or named):
        n = dictionary.n_instruments if dictionary else len(named or ())
    if "notes" in given:
        table = _read_table(given["notes"], n, named)
        n, named = table.notes.n_instruments, table.names
    counts = is_auto and n is None
    n = n or 2
    if dictionary and dictionary.n_instruments != n:
        raise MusisepError(
            f"n_instruments is {n}, but the dictionary holds {dictionary.n_instruments}"
        )
    if named and len(named) != n:
        raise MusisepError(f"there are {n} stems, but {len(named)} names: {', '.join(named)}")

    chosen = _choose_method(method, n, given)
    if counts and chosen != "tracked":
        raise MusisepError(f"method={chosen!r} cannot count the instruments; give their number")
    options = _options(chosen, method if isinstance(method, Paper) else Paper(), hop, given)
    if noise is None:  # the others take everything for music, as they were published
        noise = "share" if chosen == "tracked" else "ignore"
    if pitch_standard is None:
        pitch_standard = _USUAL_STANDARD
    return Plan(
        method=chosen,
        hop=options.pop("hop"),
        options=options,
        n_instruments=MOST_TRACKED if counts else n,
        counts=counts,
        seed=checked("seed", seed),
        noise=checked("noise", noise),
        dictionary=dictionary,
        names=named,
        pitch_standard=checked("pitch_standard", pitch_standard),
        table=table,
        score=score,
    )


def _checked(name: str, value: Any) -> Any:
    """Check an argument that only some methods take. Files are checked as they are read."""
    if not any(name in own for own in METHODS.values()):
        raise TypeError(f"separate() got an unexpected keyword argument {name!r}")
    if name == "dictionary" and not isinstance(value, Dictionary):
        raise MusisepError("dictionary must be a Dictionary; Dictionary.load reads one from a file")
    if name == "without":
        from ..tracking import ACCOMPANIMENT_INGREDIENTS, INGREDIENTS, RETIRED

        steps = value if isinstance(value, list | tuple | set | frozenset) else [value]
        for step in steps:
            check_choice(name, step, INGREDIENTS + ACCOMPANIMENT_INGREDIENTS + RETIRED)
        return tuple(map(str, steps))
    if name == "accompaniment":  # the command's words are good in Python too
        answer = ACCOMPANIMENT_WORDS.get(value, value) if isinstance(value, str) else value
        check_choice(name, answer, ACCOMPANIMENT_WORDS.values())
        return answer if answer == "auto" else bool(answer)
    return value if name in ("dictionary", "notes", "score") else checked(name, value)


def _choose_method(method: str | Paper | None, n: int, given: Mapping[str, Any]) -> str:
    """Name the method that will run on `n` instruments, and refuse arguments that it lacks."""
    has_notes = "notes" in given or "score" in given
    if method is None:
        # A dictionary with nothing but harmonics is one that the paper's method has learned.
        is_plain = "dictionary" in given and given["dictionary"].by_pitch is None
        method = "paper" if "preset" in given or (is_plain and not has_notes) else "tracked"
    chosen = "paper" if isinstance(method, Paper) else checked("method", method)
    has_chords = given.get("tones_per_instrument", 1) > 1
    if has_notes and has_chords:
        raise MusisepError("notes say who plays chords, so tones_per_instrument cannot be set")
    if chosen == "tracked" and not has_notes and (n > MOST_TRACKED or has_chords):
        warn(
            f"method='tracked' follows up to {MOST_TRACKED} instruments and takes no "
            "tones_per_instrument, so method='paper' runs"
        )
        chosen = "paper"
    for name, value in given.items():
        if name not in METHODS[chosen] and value not in _GO_WITHOUT_SAYING.get(name, ()):
            owners = " and ".join(repr(other) for other, own in METHODS.items() if name in own)
            raise MusisepError(f"{name} is an option of method={owners}, not of {chosen!r}")
    return chosen


def _options(
    method: str, paper: Paper, hop: int | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Gather a method's own options and the hop: those given, or a preset's, or the defaults."""
    if method == "paper":
        options = vars(paper) | PRESETS.get(given.get("preset", ""), {})
    else:
        own = {name: _DEFAULTS[name] for name in METHODS[method] if name in _DEFAULTS}
        options = {"hop": DEFAULT_HOP, **own}
    if hop is not None:
        options["hop"] = checked("hop", hop)
    return options | {name: value for name, value in given.items() if name in options}


def _read_table(notes: Any, n: int | None, names: Names | None) -> Table:
    """Read and check a table of notes for `n` instruments, if that number is known."""
    from ..tracking.notes import MAX_INSTRUMENTS
    from ..tracking.notes.table import check_table

    if n is not None:
        check_integer("n_instruments, with notes,", n, 1, MAX_INSTRUMENTS)
    return check_table(notes, n, names)


def _read_score(path: Any, n: int | None, names: Names | None) -> tuple[Score, int, Names]:
    """Read a score, and return it with the number and the names of the stems.

    One instrument or name more than it has parts asks for a stem of all other players.
    """
    from ..tracking.scores import count_stems, read_score
    from ..tracking.scores.alignment import OTHERS

    score = read_score(path)
    every = [*(part.name for part in score.parts), OTHERS]
    if n is None and names and len(names) == len(every):
        n = len(every)
    n = count_stems(score, n)
    return score, n, names or check_names(every[:n])
