"""From a score and a recording to the score's notes at the times and pitches that were played.

`_route` and `_warping` find the times. This module then listens to the pitches: whether it is the
right piece at all, and which parts and notes were played otherwise than written.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._support.errors import MusisepError, check_integer, warn
from ..._support.parallel import checkpoint, one_blas_thread
from ..notes import Notes, midi_number
from ..notes.beat import Beat
from ._features import (
    PERIOD,
    SEMITONES,
    Reader,
    dried,
    during,
    expected,
    listen,
    piano_roll,
    pooled,
    shapes,
    templates,
)
from ._route import Route, find_route
from ._score import Score
from ._warping import bar_ranges, played_beat, played_notes, time_maps

OTHERS = "others"  # the name of the stem with all that the score does not have
_TINY = np.float32(1e-9)


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """Where a score was found in a recording. Printing it gives a summary in one line.

    Attributes
    ----------
    notes : Notes
        The score's notes, at the times and pitches at which they were played.
    names : tuple of str
        For each stem, the name of its part.
    programs : tuple of int or None
        For each stem, its General MIDI program from 0, if the score names one.
    transposition : int
        The semitones by which the playing lies above the score. A = 415 Hz is -1, unless that is
        the `pitch_standard`.
    bars : tuple of (str, str)
        The printed numbers of the first and the last bar of each passage, in the order of playing.
    start, end : float
        When the music begins and ends, in seconds.
    beats : Beat
        The `quarters` that were played, counted from the start of the first bar that was, their
        `seconds`, and the `meters`: each a quarter note, and the time signature from there on.
    matches : bool
        False if the score seems to be that of another piece.
    octaves : tuple of int
        For each part, the octaves by which it is played above its notes, beyond the
        `transposition`. That is -1 for a tenor who is written in the treble clef.
    """

    notes: Notes
    names: tuple[str, ...]
    programs: tuple[int | None, ...]
    transposition: int
    bars: tuple[tuple[str, str], ...]
    start: float
    end: float
    beats: Beat
    matches: bool
    octaves: tuple[int, ...] = ()

    def __str__(self) -> str:
        passages = [first if first == last else f"{first} to {last}" for first, last in self.bars]
        if len(passages) > 12:
            passages[10:-1] = ["..."]
        listed = ", ".join(passages)
        bars = "bar" if self.bars == ((listed, listed),) else "bars"
        interval = _interval(self.transposition, "semitone")
        key = f"transposed {interval}" if self.transposition else "at the written pitch"
        for name, octaves in zip(self.names, self.octaves, strict=False):
            key += f", {name} {_interval(octaves, 'octave')}" if octaves else ""
        doubt = "" if self.matches else "; but it seems to be another piece"
        return (
            f"{bars} {listed} of the score, from {self.start:.1f} to {self.end:.1f} s, {key}{doubt}"
        )

    def __repr__(self) -> str:
        return f"<Alignment: {self}>"


def _counted(count: int, noun: str) -> str:
    """Write a `count` with its `noun`, in the plural if need be."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _interval(steps: int, unit: str) -> str:
    """Write an interval, such as "2 semitones lower" for -2."""
    return f"{_counted(abs(steps), unit)} {'higher' if steps > 0 else 'lower'}"


def count_stems(score: Score, n_instruments: int | str | None) -> int:
    """Count the stems that a score gives, and check that against what was asked for.

    Parameters
    ----------
    score : Score
        As `read_score` gives it.
    n_instruments : int, "auto" or None
        The number of parts, or one more for a last stem with everything else.

    Returns
    -------
    int
        `n_instruments`, or the number of parts if that is "auto" or None.
    """
    n = len(score.parts)
    if n_instruments is None or (isinstance(n_instruments, str) and n_instruments == "auto"):
        return n
    if check_integer("n_instruments", n_instruments, 1) not in (n, n + 1):
        raise MusisepError(
            f"n_instruments is {n_instruments}, but {score.name} has {_counted(n, 'part')}; "
            f"leave it out, or give {n + 1} for one more stem with everything else"
        )
    return int(n_instruments)


_PARTIAL_STIFFNESS = 2.5  # a single line would stray to the notes of the other players


def align(
    score: Score,
    read: Reader,
    n_samples: int,
    sr: int,
    *,
    n_instruments: int | str | None = None,
    pitch_standard: float | None = None,
    name: str = "the recording",
) -> Alignment:
    """Find a score in a recording, which is read block by block.

    Parameters
    ----------
    score : Score
        As `read_score` gives it.
    read : callable
        ``read(start, stop)`` gives those samples, as (samples,) or (samples, channels).
    n_samples : int
        The length of the recording.
    sr : int
        Its rate in hertz.
    n_instruments : int, "auto" or None
        One more than the number of parts says that others play too.
    pitch_standard : float, optional
        The A in hertz from which the pitches are numbered; 440 by default.
    name : str
        What messages call the recording.

    Returns
    -------
    Alignment
        The notes as they were played, and the key, bars and beat. If the score seems to be that of
        another piece, there is a `MusisepWarning`.

    See Also
    --------
    musisep_nb.separate : Its ``score=`` aligns, and makes the stems. Notebook 9 teaches the idea.
    """
    n_stems = count_stems(score, n_instruments)
    has_others = n_stems > len(score.parts)
    stiffness = _PARTIAL_STIFFNESS if has_others else 1
    seconds = n_samples / sr
    with one_blas_thread():
        levels, detuning = listen(read, n_samples, sr)
        dry = dried(levels)
        route = find_route(levels, score, stiffness)
        sounding = score.notes.transposed(route.transposition)
        maps = time_maps(dry, sounding, route, seconds, stiffness)
        notes = played_notes(sounding, maps).placed(0, 0, seconds)
        if not len(notes.start):
            raise MusisepError(
                f"nothing of {score.name} is heard in {name}; is it the score of another piece?"
            )
        if (octaves := _octaves(levels, notes)).any():
            sounding = sounding.transposed(12 * octaves[sounding.instrument])
            maps = time_maps(dry, sounding, route, seconds, stiffness)
            notes = played_notes(sounding, maps).placed(0, 0, seconds)
        matches = _log_odds(dry, notes, route, len(sounding.start)) > 0
        if not matches:
            warn(
                f"{score.name} does not match {name}: it seems to be the score of another piece, "
                "or too little of it is heard, so the stems are likely to be wrong"
            )
        elif not has_others:  # who might be playing the other pitch
            notes = notes.transposed(_slips(levels, notes))

    # The pitch standard that was found and the one that was given may name a pitch differently.
    renamed = round(detuning - (float(midi_number(np.array(pitch_standard or 440))) - 69))
    # The part that is played nearest to its written pitch gives the transposition.
    offsets = route.transposition + renamed + 12 * octaves
    transposition = int(min(offsets, key=abs))
    pitch = np.clip(notes.pitch + renamed, 0, 127)
    names, programs = zip(*score.parts, (OTHERS, None), strict=True)
    return Alignment(
        notes=replace(notes, n_instruments=n_stems, has_others=has_others, pitch=pitch).in_order(),
        names=names[:n_stems],
        programs=programs[:n_stems],
        transposition=transposition,
        bars=bar_ranges(score, maps),
        start=float(notes.start.min()),
        end=float(notes.end.max()),
        beats=played_beat(score, maps),
        matches=matches,
        octaves=tuple(((offsets - transposition) // 12).tolist()),
    )


_BACKGROUND = 0.02  # of the mean level, which needs no note
_NMF_STEPS = 30


def _pitch_shares(levels: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Share out each row of `levels` among the MIDI numbers, by NMF. A 0 at `first` stays 0."""
    tones = templates() / (templates().sum(axis=1, keepdims=True) + _TINY) + 1e-4
    levels = levels / (levels.sum(axis=1, keepdims=True) + _TINY)
    amounts = first / 10
    for _ in range(_NMF_STEPS):
        checkpoint()
        amounts = amounts * ((levels / (amounts @ tones + _BACKGROUND / levels.shape[1])) @ tones.T)
    return amounts / (amounts.sum(axis=1, keepdims=True) + _TINY)


# Is it the right piece?

_PITCHES = np.isin(np.arange(128), range(28, 101)).astype(np.float32)  # 1 if the levels can tell it
_MIN_PRESENCE = 0.15  # of a note that is heard, beside the strongest pitch at its time


def _share_heard(levels: np.ndarray, notes: Notes) -> float:
    """Find the share of the `notes` whose pitch is heard, if any pitch may explain the `levels`."""
    shares = _pitch_shares(during(levels, notes.start / PERIOD, notes.end / PERIOD), _PITCHES)
    own = shares[np.arange(len(shares)), np.clip(notes.pitch, 0, 127)]
    return float(np.mean(own > _MIN_PRESENCE * shares.max(axis=1)))


_POOLED_FRAMES = 2
_POOLED_PERIOD = _POOLED_FRAMES * PERIOD
_STEADY_SECONDS = 1.2  # what lasts longer than this is no change


def _changes(levels: np.ndarray) -> np.ndarray:
    """Take off the shapes of pooled `levels` what stays the same for a while, such as the key."""
    rows = shapes(levels)
    return rows - uniform_filter1d(rows, round(_STEADY_SECONDS / _POOLED_PERIOD), axis=0)


_NEARLY_ALL = 0.9
_MOST_ONSETS = 64  # more add no certainty
_MOST_SECONDS = 40  # likewise
_WEIGHTS = np.array([8.7, 4.1, 1.3, 6.9])  # of a logistic regression, on right and wrong scores
_BIAS = -14.9


def _log_odds(levels: np.ndarray, notes: Notes, route: Route, n_written: int) -> float:
    """Weigh whether the recording plays this score. Some route can be found through any."""
    heard = _share_heard(levels, notes)
    if heard >= _NEARLY_ALL and len(notes.start) >= _NEARLY_ALL * n_written:
        return np.inf  # however short the piece is
    seconds = sum(np.ptp(played) for played, _ in route.passages)
    lead = np.clip(route.lead / seconds * np.sqrt(min(seconds, _MOST_SECONDS)), -0.3, 1.2)
    n_onsets = min(len(np.unique(np.rint(notes.start / PERIOD))), _MOST_ONSETS)
    levels = pooled(levels, _POOLED_FRAMES)
    written = expected(notes, -PERIOD / 2, _POOLED_PERIOD, len(levels))
    ours, theirs = (_changes(rows)[written.any(axis=1)] for rows in (levels, written))
    alike = np.vdot(ours, theirs) / (np.linalg.norm(ours) * np.linalg.norm(theirs) + _TINY)
    return float(_WEIGHTS @ [heard, lead, np.log(n_onsets), alike] + _BIAS)


# Which parts and notes were played otherwise than written?

_CORE = 0.2, 0.85  # the shares of a note's length between which it is listened to
_RING_SECONDS = 0.08  # by which a note outlasts its end


def _during_notes(levels: np.ndarray, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Average, over the core of each note, the `levels` and the piano roll of all the `notes`."""
    start, end = ((notes.start + share * (notes.end - notes.start)) / PERIOD for share in _CORE)
    roll = piano_roll(
        notes.start / PERIOD, (notes.end + _RING_SECONDS) / PERIOD, notes.pitch, len(levels)
    )
    return during(levels, start, end), during(roll, start, end)


_ODD = np.array([0, 19, 28])  # the first odd harmonics, in semitones above the fundamental
_EVEN = np.array([12, 24, 31])
_MAX_COVERED = 0.45  # the level that other notes may give a semitone, for it to tell of this note
_MIN_NOTES = 8  # that must tell of a harmonic
_MIN_LEVEL = 0.05  # of the usual strongest semitone; a part that is fainter is not judged
_ODD_PRESENT = 0.42  # of the level of the even harmonics
_ODD_ABSENT = 0.3


def _usual_level(heard: np.ndarray, pitch: np.ndarray, harmonics: np.ndarray) -> float:
    """Average the median levels of some `harmonics` of notes at a `pitch`, or give NaN.

    `heard` has the levels during each note, and may be masked. Two harmonics must be known.
    """
    columns = pitch[:, None] + harmonics - SEMITONES[0]
    inside = np.clip(columns, 0, len(SEMITONES) - 1)
    levels = np.ma.masked_where(columns != inside, np.take_along_axis(heard, inside, axis=1))
    medians = np.ma.median(levels, axis=0)[levels.count(axis=0) >= _MIN_NOTES]
    return float(medians.mean()) if len(medians) > 1 else np.nan


def _octaves(levels: np.ndarray, notes: Notes) -> np.ndarray:
    """Find for each part whether it is played an octave lower (-1) or higher (1) than its `notes`.

    A tone's harmonics are the even ones of the tone an octave below. So a part lies in the lowest
    octave whose odd harmonics are heard where no other note explains them. A weak fundamental, as
    a bassoon's, does not mislead that.
    """
    heard, written = _during_notes(levels, notes)
    others = np.maximum(written - np.eye(128, dtype=np.float32)[notes.pitch.clip(0, 127)], 0)
    free = np.ma.masked_where(others @ templates() > _MAX_COVERED, heard)
    faint = _MIN_LEVEL * np.median(heard.max(axis=1))
    octaves = np.zeros(notes.n_instruments, int)
    for part in np.unique(notes.instrument):
        own = notes.instrument == part
        odd, even = (_usual_level(free[own], notes.pitch[own], one) for one in (_ODD, _EVEN))
        odd_below = _usual_level(free[own], notes.pitch[own] - 12, _ODD)
        even_below = _usual_level(heard[own], notes.pitch[own] - 12, _EVEN)
        if even > faint and odd < _ODD_ABSENT * even:
            octaves[part] = 1
        elif odd_below > faint and odd_below > _ODD_PRESENT * even_below:
            octaves[part] = -1
    return octaves


_SLIPS = np.array([0, -4, -3, -2, -1, 1, 2, 3, 4])  # the semitones that are tried
_FIRST_SHARE = 0.2  # of a written pitch's amount, with which each of those starts
_MAX_WRITTEN = 0.4  # of the note's time, in which some part may have the other pitch
_MIN_AMOUNT = 0.35  # of the other pitch, over that of the mean note
_MIN_FACTOR = 6  # and over that of the written pitch
_SHORTEST_SECONDS = 0.12  # of a note that can be judged
_LOWEST = 43  # and its MIDI number; below, the levels blur neighbouring semitones


def _slips(levels: np.ndarray, notes: Notes) -> np.ndarray:
    """Find by how many semitones each note was played, or another edition has it, off the score.

    A note moves to a pitch nearby that no part has, if that explains the `levels` far better.
    """
    heard, written = _during_notes(levels, notes)
    tried = np.arange(len(heard))[:, None], np.clip(notes.pitch[:, None] + _SLIPS, 0, 127)
    first = np.minimum(3 * written, 1)
    first[tried] = np.maximum(first[tried], _FIRST_SHARE)
    amounts = _pitch_shares(heard, first)[tried] * np.maximum(written.sum(axis=1, keepdims=True), 1)
    instead = np.where(written[tried] < _MAX_WRITTEN, amounts, 0)
    is_wrong = (
        (instead.max(axis=1) > np.maximum(_MIN_AMOUNT, _MIN_FACTOR * amounts[:, 0]))
        & (notes.end - notes.start >= _SHORTEST_SECONDS)
        & (notes.pitch >= _LOWEST)
    )
    return np.where(is_wrong, _SLIPS[instead.argmax(axis=1)], 0)
