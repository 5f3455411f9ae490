"""The first half: audio in, notes out. This module decides who plays, and orders the steps."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from ...spectrograms import log_bin
from .._spectrum import find_tuning
from .._timbre import Timbres
from ..notes import Contours, Notes, midi_number
from ..notes.cutting import cut_notes
from .assignment import AssignmentSearch
from .rounds import MelodyFinder
from .salience import PITCHES, Hearing, Salience, Trust
from .segments import Segments, melody_probability
from .transcription import heard_keys, highest_first, transcribe
from .whitening import whiten

_MIN_SECOND_STRUCK = 0.09  # the presence of a second struck pitch, for chords


def has_accompaniment(hearing: Hearing, margin: float = 1.0) -> bool:
    """Tell whether chords are struck, with `margin` times the usual evidence.

    A piano that plays a single line does better as a melody.
    """
    return bool(hearing.struck.presence(2)[1] > margin * _MIN_SECOND_STRUCK)


_MAX_MELODIES = 4
_MIN_PRESENCE = np.array([1e-12, 0.1, 0.22, 0.1])  # of the first melody, the second and so on
_MIN_PRESENCE_BESIDE_CHORDS = np.array([0.1, 0.11, 0.1, np.inf])
_MIN_TURN_NATS = 1.0  # for each full segment, by which a further player cheapens the assignment
_MIN_TURN_SHARE = 0.3  # of an equal share of the playing, which that player must have


class Count(NamedTuple):
    """The evidence for each melody. It suffices from 1 on."""

    together: np.ndarray  # for a first, for a second that sounds beside it, and so on
    in_turns: tuple[float, ...] = ()  # for a second player of a single line, a third and a fourth

    def at_once(self, margin: float = 1.0) -> int:
        """Count the melodies that sound together, if each needs `margin` times the evidence."""
        return int(np.cumprod(self.together >= margin).sum())

    def melodies(self, margin: float = 1.0) -> int:
        """Count all melodies, whether they sound together or in turns."""
        further = int(np.cumprod(np.array(self.in_turns) >= margin).sum())
        return max(self.at_once(margin), 1 + further if further else 0)


def _count_beside_chords(held: Salience) -> Count:
    """Weigh the evidence for melodies beside an accompaniment, which may also play alone."""
    return Count(held.presence(_MAX_MELODIES) / _MIN_PRESENCE_BESIDE_CHORDS)


def _count_melodies(finder: MelodyFinder) -> Count:
    """Weigh the evidence for melodies without an accompaniment. There is always a first one."""
    count = Count((finder.salience.presence(_MAX_MELODIES) + 1e-9) / _MIN_PRESENCE)
    return count._replace(in_turns=_evidence_of_turns(finder)) if count.at_once() == 1 else count


def _evidence_of_turns(finder: MelodyFinder) -> tuple[float, ...]:
    """Follow a single line, and measure how much better each further player explains it."""
    segments = finder.single_line.segments
    if len(segments) < _MAX_MELODIES:
        return ()
    segments = segments.without_faint_ones()
    without = set(finder.without) - {"trades"}  # the thresholds were set with them
    search = partial(AssignmentSearch, segments, hop_ratio=finder.whitened.hop_ratio)
    fewer = search(1, without=without)
    evidence: list[float] = []
    for n in range(2, _MAX_MELODIES + 1):
        more = search(n, without=without)
        playing = np.bincount(more.best.labels, segments.total_energy, n)
        all_play = playing.min() > _MIN_TURN_SHARE * playing.mean()
        gain = fewer.cost_per_segment - more.cost_per_segment
        evidence.append(gain / _MIN_TURN_NATS if all_play else 0)
        if evidence[-1] < 1:
            break
        fewer = more
    return tuple(evidence)


# No tone is dearer for being unheard: only the timbres show one that doubles another at the octave.
_TRUST = Trust(weight=0.09, neutral=-1.5, most_below=0, most_above=2, unheard=-1.5)
_MIN_STRUCK_MELODY = 0.35  # the presence of a struck pitch, if a melody is struck or plucked


def _finder_alone(hearing: Hearing, without: Collection[str]) -> MelodyFinder:
    """Prepare to follow melodies that have no accompaniment. They may be held or struck."""
    if hearing.struck.presence(1) > _MIN_STRUCK_MELODY:
        salience = hearing.held.or_struck(hearing.struck, discount=0)
    else:
        salience = hearing.held.or_struck(hearing.struck)
    trust = _TRUST._replace(weight=0) if "salience" in without else _TRUST
    whitened = whiten(hearing.u, hearing.spectrum.hop_ratio, without, is_noise=hearing.is_noise())
    return MelodyFinder(hearing.spectrum, whitened, salience, trust, without)


_TRUST_BESIDE_CHORDS = Trust(weight=0.2, neutral=-3.3, most_below=6, most_above=4, unheard=-6)
_FAINT_STRUCK_LOGIT = -2
_STRUCK_PENALTY = 0.3  # of a held pitch, for each logit above that by which it is struck too


def _finder_beside_chords(
    hearing: Hearing, without: Collection[str], has_melodies: bool
) -> MelodyFinder:
    """Prepare to follow held melodies. Unless it `has_melodies`, every segment is refused."""
    struck = np.maximum(hearing.struck.logits - _FAINT_STRUCK_LOGIT, 0)
    trust = _TRUST_BESIDE_CHORDS._replace(weight=0) if "sieve" in without else _TRUST_BESIDE_CHORDS

    def probability(segments: Segments) -> np.ndarray:
        if has_melodies and "doubts" not in without and len(segments):
            return melody_probability(hearing, segments)
        return np.full(len(segments), 1.0 if has_melodies else 0.0)

    return MelodyFinder(
        hearing.spectrum,
        whiten(
            hearing.u,
            hearing.spectrum.hop_ratio,
            without,
            has_keys=True,
            is_noise=hearing.is_noise(),
        ),
        hearing.held.less(_STRUCK_PENALTY * struck),
        trust,
        without,
        probability,
    )


# What each round leaves out. While nothing is learned, each track stands for its instrument.
_LEARNING_ROUNDS: tuple = ("notes",), (), ()
_KNOWING_ROUNDS: tuple = ("trades",), ("trades",)
_ROUNDS_BESIDE_CHORDS = (), ()
_TURN_MARGIN = 0.6  # of the evidence for a second melody, below which the players take turns


class FoundNotes(NamedTuple):
    """The notes of a recording, and what was learned on the way."""

    table: Notes
    timbres: Timbres  # of the melodies, in the order of the table
    n_melodies: Count | None  # if the timbres were not given


def find_notes(
    hearing: Hearing,
    n_melodies: int | None,
    has_keys: bool,
    timbres: Timbres | None,
    without: Collection[str],
    on_progress: Callable[[float], object],
) -> FoundNotes:
    """Find the notes of `n_melodies`, or of as many as are heard, and last those of any keys.

    The melodies keep the order of their given `timbres`. Without those, the highest comes first.
    """
    if has_keys:
        finder = _finder_beside_chords(hearing, without, has_melodies=n_melodies != 0)
    else:
        finder = _finder_alone(hearing, without)
    if timbres and n_melodies:
        count = None
        plan = _ROUNDS_BESIDE_CHORDS if has_keys else _KNOWING_ROUNDS
        known = timbres.of(slice(n_melodies))
        melodies = finder.run(known, plan, learn=False, on_progress=on_progress)
        order = np.arange(n_melodies)
    else:
        count = _count_beside_chords(hearing.held) if has_keys else _count_melodies(finder)
        n_melodies = count.melodies() if n_melodies is None else n_melodies
        if not has_keys and count.at_once(_TURN_MARGIN) == 1 and "notes" not in without:
            melodies = finder.in_turns(n_melodies)
            on_progress(1)
        else:
            plan = _ROUNDS_BESIDE_CHORDS if has_keys else _LEARNING_ROUNDS
            first = finder.first_guess(n_melodies or 1)
            melodies = finder.run(first, plan, on_progress=on_progress)
        order = highest_first(melodies)[:n_melodies]
    table = transcribe(hearing, melodies, order, has_keys)
    return FoundNotes(table, melodies.timbres.of(order), count)


_UNISON_LOG_BINS = 6
_EARLY_STEPS = 4  # of the network, in which a given note may be heard before it begins
_LATE_STEPS = 9  # and after it ends
_SILENT_LOGITS = 20
_FLANK_LOGITS = 1.5  # by which a held pitch counts less beside a likelier one


def _other_melodies(hearing: Hearing, held: Contours, has_chords: bool) -> Salience:
    """Find the salience of the melodies that are not in unison with a given note that is `held`."""
    salience = hearing.held.less(np.where(hearing.held.is_peak(), 0.0, _FLANK_LOGITS))
    if not has_chords:
        salience = salience.or_struck(hearing.struck)
    tone, place = np.nonzero(np.abs(log_bin(held.hertz)[:, None] - PITCHES) < _UNISON_LOG_BINS)
    step = salience.step.take(held.spans.frame[tone], mode="clip")
    given = np.zeros(salience.logits.shape, np.float32)
    for lag in range(-_EARLY_STEPS, _LATE_STEPS + 1):
        given[np.clip(step + lag, 0, len(given) - 1), place] = _SILENT_LOGITS
    return salience.less(given)


_MIN_OTHERS_PRESENCE = 0.2  # complete notes leave under 0.1, and a missing player over 0.3


def evidence_of_others(hearing: Hearing, given: Contours, any_struck: bool) -> float:
    """Weigh the evidence for a player beside the `given` notes. It suffices from 1 on.

    If any of those are struck, only held pitches count, since they may ring on for long.
    """
    return float(_other_melodies(hearing, given, any_struck).presence(1)[0] / _MIN_OTHERS_PRESENCE)


def with_others(
    hearing: Hearing, given: Notes, struck: np.ndarray, has_chords: bool
) -> tuple[Notes, np.ndarray]:
    """Append all else that the network hears to the `given` notes, as the last instrument's.

    The given notes need contours, and a flag for each whether it is `struck`. Returns the longer
    table and its flags. If the recording `has_chords` and no given note is struck, they are added.
    """
    melodies = _other_melodies(hearing, given.contours.of(np.flatnonzero(~struck)), has_chords)
    sources = [(hearing.struck, True)] if has_chords and not struck.any() else []
    if not sources or _count_beside_chords(melodies).at_once():  # or it is only the chords' echo
        sources.append((melodies, False))

    tuning = find_tuning(hearing.spectrum.magnitude, hearing.spectrum.bin_hz)
    sharp = np.median(midi_number(given.contours.spans.median(given.contours.hertz)) - given.pitch)
    columns = [(given.start, given.end, given.instrument, given.pitch, struck)]
    for salience, is_struck in sources:
        found = cut_notes(heard_keys(hearing.spectrum, salience, tuning, given.n_instruments))
        steps = np.rint(midi_number(found.hertz) - sharp - given.pitch[0])
        pitch = given.pitch[0] + steps.astype(given.pitch.dtype)  # named like the given ones
        flags = np.full(len(pitch), is_struck)
        columns.append((found.start, found.end, found.instrument, pitch, flags))
    start, end, instrument, pitch, struck = map(np.concatenate, zip(*columns, strict=True))
    return Notes(given.n_instruments, start, end, instrument, pitch, struck=given.struck), struck
