"""Writing notes as a MIDI file that plays along with the recording, and can be laid out as a score.

Positions in the music are counted in *quarters*, that is quarter notes.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np

from . import Notes, midi_number, tuning
from .beat import Beat, Conductor, find_beat

# General MIDI programs, from 0, with whole words in English, German, French, Italian and Spanish.
# The first that fits wins, so a bass clarinet is a clarinet before it is a bass.
_PROGRAMS = {
    6: "harpsichord|cembalo|clavicembalo|clavecin|clavecimbalo",
    19: "organ|orgel|orgue|organo",
    0: "piano|pianoforte|fortepiano|\\w*[ck]lavier|clavichord|flugel|keyboard|keys|pno|pf",
    8: "celesta",
    9: "glockenspiel",
    11: "vibraphone?|vibes",
    12: "marimba",
    13: "xylophone?",
    21: "accordion|akkordeon|accordeon|acordeon|fisarmonica|bandoneon",
    22: "harmonica|mundharmonika",
    33: "bass guitar|electric bass|e bass",
    27: "electric guitar|e gitarre",
    24: "guitar|\\w*gitarre|guitare|chitarra|guitarra|lute|laute|theorbo|ukulele|mandoline?",
    105: "banjo",
    46: "harp|harfe|harpe|arpa",
    72: "piccolo|ottavino|flautin",
    74: "recorder|(alt|sopran|tenor|bass)?blockflote|flute a bec|flauto dolce|flauta dulce",
    73: "flute|(quer)?flote|flauto|flauta|traverso|fl",
    69: "english horn|cor anglais|englischhorn|corno ingles?e?",
    68: "oboe|hautbois|ob",
    71: "clarinet(te|to|e)?|(bass)?klarinette|cl",
    70: "(contra)?bassoon|fagott?o?|basson|bsn",
    64: "sopran(o )?sax\\w*|sax\\w* soprano",
    66: "tenor ?sax\\w*|sax\\w* tenore?",
    67: "bari(ton|tone)? ?sax\\w*|sax\\w* bar[iy]tono?",
    65: "(alto?)?sax|(alt)?saxo(phone?|fon)?|sassofono",
    56: "trumpet|trompet(e|te|a)|tromba|cornet|flugelhorn|tpt",
    57: "trombone?|posaune|tbn",
    58: "tuba|euphonium",
    60: "(wald)?horn|cor|corno|trompa|hn",
    42: "cello|violon?(cello|celle|chelo)|gamba|gambe|viol|vlc|vc",
    41: "viola|bratsche|vla",
    40: "violin[eo]?|violon|geige|fiddle|vln|vl",
    43: "(double|string|upright) bass|[ck]ontra(bass|basso|bajo)|contrebasse|violone|cb",
    48: "strings|streicher",
    52: "voice|vocals?|singer|choir|chor|stimme|gesang|voix|voce|voz|soprano?|mezzo"
    "|(contr)?alto?|tenore?|bar[iy]ton[eo]?|bass[eo]?|bajo",
}


def program_of(name: str) -> int | None:
    """Find the General MIDI program that a `name` stands for, or None if it names no instrument."""
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    words = " ".join(re.findall("[a-z]+", letters))
    return next(
        (program for program, names in _PROGRAMS.items() if re.search(rf"\b({names})s?\b", words)),
        None,
    )


_TICKS = 480  # of a quarter
_CHANNELS = [channel for channel in range(16) if channel != 9]  # that one plays drums
_TOP_VELOCITY = 112

_Event = tuple[float, mido.Message | mido.MetaMessage]  # at a position in quarters


class TrackInfo(NamedTuple):
    """What is known of one instrument. Without a General MIDI `program`, it gets a plain one."""

    name: str
    plays_chords: bool
    program: int | None = None


def write_midi(
    notes: Notes, tracks: Sequence[TrackInfo], path: Path, beat: Beat | None = None
) -> None:
    """Write a conductor track, and one for each instrument. Without a `beat`, one is sought."""
    notes = notes.of(np.flatnonzero((notes.pitch >= 0) & (notes.pitch <= 127)))
    conductor = Conductor.of(beat or find_beat(notes.start, notes.end), notes.end.max(initial=0))
    loudest = notes.loudness.max(initial=-np.inf)
    file = mido.MidiFile(type=1, ticks_per_beat=_TICKS, charset="utf-8")
    file.add_track("Conductor").extend(_in_order(_conducting(conductor, notes)))
    for instrument, track in enumerate(tracks):
        own = notes.of(np.flatnonzero(notes.instrument == instrument))
        channel = _CHANNELS[instrument % len(_CHANNELS)]
        events = [
            *_set_up(_program(track, own), _detuning(notes)),
            *_played(own, track, conductor, loudest),
        ]
        file.add_track(track.name).extend(
            message.copy(channel=channel) for message in _in_order(events)
        )
    file.save(path)


def _in_order(events: Iterable[_Event]) -> Iterator[mido.Message]:
    """Sort events, and give each the ticks since the last. At one tick, keys are released first."""
    timed = [(round(quarter * _TICKS), message) for quarter, message in events]
    now = 0
    for tick, message in sorted(timed, key=lambda event: (event[0], event[1].type != "note_off")):
        yield message.copy(time=tick - now)
        now = tick


# The major keys, those with fewer signs first.
_TONICS = {
    "C": 0,
    "G": 7,
    "F": 5,
    "D": 2,
    "Bb": 10,
    "A": 9,
    "Eb": 3,
    "E": 4,
    "Ab": 8,
    "B": 11,
    "Db": 1,
    "F#": 6,
}
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])


def _conducting(conductor: Conductor, notes: Notes) -> Iterator[_Event]:
    """Give the meters, the tempi, and the key signature that leaves the fewest accidentals."""
    counts = np.bincount(np.rint(notes.pitch).astype(int) % 12, minlength=12)
    key = max(_TONICS, key=lambda name: counts[(_TONICS[name] + _SCALE) % 12].sum())
    yield 0, mido.MetaMessage("key_signature", key=key)
    for quarter, numerator, denominator in conductor.beat.meters:
        yield (
            quarter,
            mido.MetaMessage("time_signature", numerator=numerator, denominator=denominator),
        )
    periods = np.diff(conductor.seconds) / np.diff(conductor.quarters)
    for quarter, period in zip(conductor.quarters[:-1], periods, strict=True):
        yield quarter, mido.MetaMessage("set_tempo", tempo=round(1e6 * period))


_MIDDLE_C = 60


def _program(track: TrackInfo, notes: Notes) -> int | None:
    """Take the `track`'s program, or else a piano, cello or violin, none of which transposes."""
    if track.program is not None:
        return track.program
    is_low = len(notes.pitch) and np.median(notes.pitch) < _MIDDLE_C
    melody = "cello" if is_low else "violin"
    return program_of("piano" if track.plays_chords else melody)


def _detuning(notes: Notes) -> float:
    """Measure by how many semitones the `notes` sound above their MIDI numbers."""
    if notes.hertz is None or not len(notes.hertz):
        return 0
    fraction = tuning(notes.hertz, notes.end - notes.start)
    return fraction + round(np.median(midi_number(notes.hertz) - np.rint(notes.pitch)) - fraction)


def _set_up(program: int | None, detuning: float) -> Iterator[_Event]:
    """Choose a track's `program`, and bend it by `detuning` semitones.

    General MIDI bends by up to two semitones, unless its registered parameter 0 asks for more.
    """
    yield 0, mido.Message("program_change", program=program)
    if (reach := max(2, int(abs(detuning)) + 1)) > 2:
        for control, value in (101, 0), (100, 0), (6, reach), (38, 0):
            yield 0, mido.Message("control_change", control=control, value=value)
    yield 0, mido.Message("pitchwheel", pitch=round(mido.MAX_PITCHWHEEL * detuning / reach))


def _played(
    notes: Notes, track: TrackInfo, conductor: Conductor, loudest: float
) -> Iterator[_Event]:
    """Press and release the keys of one instrument's `notes`, with velocities by their loudness.

    A key is released before it is pressed again, and in a melody before any other is.
    """
    keys = np.rint(notes.pitch).astype(int)
    starts = _starts(notes, conductor)
    ends = _ends(notes, starts, conductor)
    voices = keys if track.plays_chords else np.zeros_like(keys)
    for voice in voices == np.unique(voices)[:, None]:
        onsets = np.append(np.unique(starts[voice]), np.inf)
        ends[voice] = np.minimum(
            ends[voice], onsets[np.searchsorted(onsets, starts[voice], "right")]
        )
    # General MIDI's loudness goes with the square of the velocity.
    velocities = (
        np.ceil(_TOP_VELOCITY * 10 ** ((notes.loudness - loudest) / 40)).clip(1).astype(int)
    )
    for row in np.unique(np.c_[starts, keys], axis=0, return_index=True)[1]:
        yield starts[row], mido.Message("note_on", note=keys[row], velocity=velocities[row])
        yield ends[row], mido.Message("note_off", note=keys[row], velocity=0)


_MAX_MOVE_SECONDS = 0.05  # of a start, to the grid
_SIXTEENTH = 1 / 4
_LEGATO_SHARE = 0.4  # of a note's length: a rest or an overlap shorter than this is not written
_LEGATO_QUARTERS = 0.45  # at most, so that the rest of an eighth stays


def _nearest(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Move each of the `values` to the nearest `among` some sorted ones, if there are any."""
    return among[np.searchsorted((among[1:] + among[:-1]) / 2, values)] if len(among) else values


def _rounded(values: np.ndarray, unit: np.ndarray | float) -> np.ndarray:
    """Round `values` to multiples of a `unit`."""
    return np.rint(values / unit) * unit


def _starts(notes: Notes, conductor: Conductor) -> np.ndarray:
    """Place the starts in quarters, each a little nearer its place in the beat or a sixteenth."""
    beat = conductor.beat
    onset = _nearest(notes.start, beat.seconds)
    places = np.where(
        np.abs(onset - notes.start) <= _MAX_MOVE_SECONDS,
        np.interp(onset, beat.seconds, beat.quarters),
        _rounded(conductor.quarter_at(notes.start), _SIXTEENTH),
    )
    seconds = np.interp(places, conductor.quarters, conductor.seconds)
    move = np.clip(seconds - notes.start, -_MAX_MOVE_SECONDS, _MAX_MOVE_SECONDS)
    return _rounded(conductor.quarter_at(notes.start + move), 1 / _TICKS)


def _ends(notes: Notes, starts: np.ndarray, conductor: Conductor) -> np.ndarray:
    """Place the ends in quarters: at a later start if that is near, or else on an eighth.

    A short note may end on a sixteenth.
    """
    played = conductor.quarter_at(notes.end)
    unit = np.where(played - starts > 2 * _SIXTEENTH, 2 * _SIXTEENTH, _SIXTEENTH)
    on_grid = np.maximum(_rounded(played, unit), _rounded(starts, _SIXTEENTH) + _SIXTEENTH)
    onset = _nearest(played, np.unique(starts))
    leeway = np.minimum(_LEGATO_SHARE * (played - starts), _LEGATO_QUARTERS)
    is_legato = (onset > starts) & (np.abs(onset - played) <= leeway)
    return np.where(is_legato, onset, on_grid)
