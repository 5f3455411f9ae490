"""From a mixture to notes, unless they are given, and from the notes to the stems."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._support.errors import DEFAULT_HOP, MusisepError, warn
from .._support.mixture import Mixture
from .._support.parallel import one_blas_thread, progress_bar
from ..dictionary import Dictionary
from ..spectrograms import Grid
from ..synthesis import Recipe, make_stems
from ..tones import Tones, linear_models
from ._find import Count, evidence_of_others, find_notes, has_accompaniment, with_others
from ._find.salience import Hearing, listen
from ._spectrum import ShortGrid, Spectrum, analyse
from ._stems import as_played, stem_recipe, to_timbres, to_tones
from ._stems.given import find_contours, find_struck, harmonic_sums, unison_shares
from ._stems.model import fit_model
from ._timbre import Timbres
from .notes import Contours, Notes, Spans, plays_chords

_WARNING_MARGIN = 1.7  # the factor by which a count must miss the given number
_SAMPLE_SECONDS = 8  # beside given notes, the network listens so long for a piano or for others
_CHORD_MARGIN = 1.7  # on the evidence that given chords are struck; held ones have onsets too
_FINDING_SHARE = 0.8  # of the progress bar
_SURE_PRESENCE = 0.25  # of a voice; what only rings on in a solo has about half of that
_ADVICE = {  # by what told the number of instruments
    "number": 'n_instruments="auto" (-n auto) takes the number from the recording',
    "names": "each of the names (--names) gets a stem, so give one for each player",
}


class _Transcript(NamedTuple):
    """What the stems are made from, and what was learned on the way for the dictionary."""

    table: Notes  # with contours
    struck: np.ndarray  # a flag for each note
    accompaniment: bool  # whether the last instrument is one
    melodies: Timbres | None = None
    others: float = 0  # the evidence for more players than a single stem, from 1 on


def _accompaniment(asked: bool | str, dictionary: Dictionary | None) -> bool | None:
    """Tell whether there is an accompaniment, or return None if the recording must show that."""
    if not dictionary:
        return None if asked == "auto" else bool(asked)
    known = dictionary.keys is not None
    if asked not in ("auto", known):
        raise MusisepError(
            f"accompaniment is {asked}, but the dictionary holds {'one' if known else 'none'}"
        )
    return known


def _check_number(count: Count, n_keys: int, n: int, name: str, named: bool) -> None:
    """Warn if the `count` of melodies, with 0 or 1 accompaniments, is clearly against `n`."""
    fewest, likely, most = (
        count.melodies(margin) + n_keys for margin in (_WARNING_MARGIN, 1, 1 / _WARNING_MARGIN)
    )
    if not fewest <= n <= most:
        warn(
            f"{name} sounds like {likely} instrument{'s' if likely > 1 else ''}, not {n}; "
            + _ADVICE["names" if named else "number"]
        )


def count_voices(mixture: Mixture, most: int) -> int:
    """Count the melodies, up to `most`, that surely sound together, and an accompaniment as one."""
    hearing = listen(analyse(mixture.signal, Grid.for_rate(mixture.sr, DEFAULT_HOP), DEFAULT_HOP))
    return int(np.sum(hearing.held.presence(most) > _SURE_PRESENCE)) + has_accompaniment(hearing)


def _find_blindly(
    spectrum: Spectrum,
    n_instruments: int | None,
    known: Timbres | None,
    has_keys: bool | None,
    without: tuple[str, ...],
    name: str,
    named: bool,
    on_progress: Callable[[float], object],
) -> _Transcript:
    """Find the notes of all players, and warn if there seem to be more or fewer than were said."""
    hearing = listen(spectrum)
    has_keys = has_accompaniment(hearing) if has_keys is None else has_keys
    n_melodies = n_instruments - int(has_keys) if n_instruments else None
    table, timbres, count = find_notes(hearing, n_melodies, has_keys, known, without, on_progress)
    if count and n_instruments:
        _check_number(count, int(has_keys), n_instruments, name, named)
    others = 0.0
    if count and table.n_instruments == 1:
        others = max([count.together[len(timbres.ranges)], *count.in_turns[:1]]) / _WARNING_MARGIN
    return _Transcript(table, table.instrument == len(timbres.ranges), has_keys, timbres, others)


def _listen_from(spectrum: Spectrum, frame: int) -> tuple[Hearing, int]:
    """Listen to a few seconds from about this `frame` on, and return their true first frame too."""
    length = int(_SAMPLE_SECONDS / spectrum.period)
    first = max(min(frame, spectrum.n_frames - length), 0)
    return listen(replace(spectrum, magnitude=spectrum.magnitude[first : first + length])), first


def _hears_chords(spectrum: Spectrum, table: Notes) -> bool:
    """Tell whether chords are struck, in the stretch in which the most given notes begin."""
    begins = np.sort(table.start)
    n_notes = np.searchsorted(begins, begins + _SAMPLE_SECONDS) - np.arange(len(begins))
    hearing, _ = _listen_from(spectrum, int(begins[n_notes.argmax()] / spectrum.period))
    return has_accompaniment(hearing, _CHORD_MARGIN)


def _hears_others(spectrum: Spectrum, given: _Transcript, tones: Tones) -> float:
    """Weigh the evidence for further players, where the `given` notes explain the least."""
    length = int(_SAMPLE_SECONDS / spectrum.period)
    left = uniform_filter1d(
        (1 + tones.loss) * spectrum.magnitude.sum(axis=1), length, mode="constant"
    )
    hearing, first = _listen_from(spectrum, int(left.argmax()) - length // 2)
    spans, hertz = given.table.contours
    contours = Contours(Spans(spans.start - first, spans.stop - first), hertz)
    return evidence_of_others(hearing, contours, bool(given.struck.any()))


def _complete(spectrum: Spectrum, table: Notes, has_keys: bool | None) -> _Transcript:
    """Give the notes of a `table` their contours, and add the other players' if it says so."""
    sums = harmonic_sums(spectrum, table)
    players = np.zeros(table.n_instruments, bool)
    if has_keys is not False:
        heard = bool(not has_keys and plays_chords(table).any() and _hears_chords(spectrum, table))
        players = find_struck(spectrum, table, sums, surely=bool(has_keys), heard=heard)
    struck = players[table.instrument]
    accompaniment = bool(players[-1])
    if table.has_others:
        hearing = listen(spectrum)
        has_chords = has_accompaniment(hearing) if has_keys is None else has_keys
        given = replace(table, contours=find_contours(spectrum, table, sums, struck))
        table, struck = with_others(hearing, given, struck, has_chords)
        sums = harmonic_sums(spectrum, table)
        accompaniment = bool(struck[len(given.start) :].any())
    contours = find_contours(spectrum, table, sums, struck)
    table = replace(table, contours=contours, probabilities=unison_shares(table, struck))
    return _Transcript(table, struck, accompaniment)


class Tracked(NamedTuple):
    """What the method found. Amplitudes are at the mixture's level."""

    stems: np.ndarray
    dictionary: Dictionary
    tones: Tones
    notes: Notes
    accompaniment: bool
    others: float  # the evidence for players without a stem of their own; it suffices from 1 on


def track(
    mixture: Mixture,
    n_instruments: int | None,
    *,
    hop: int,
    dictionary: Dictionary | None,
    notes: Notes | None,
    accompaniment: bool | str,
    without: tuple[str, ...],
    named: bool,
    progress: bool,
) -> Tracked:
    """Run the method. Without a number, it counts the players.

    If they are `named`, a warning about their number speaks of the names.
    """
    grid = Grid.for_rate(mixture.sr, hop)
    has_keys = _accompaniment(accompaniment, dictionary)
    known = Timbres.from_dictionary(dictionary) if dictionary else None
    # BLAS rounds differently on two threads, and is slower there with matrices this small.
    with one_blas_thread(), progress_bar("Tracking" if progress else None, 1) as bar:
        spectrum = analyse(mixture.signal, grid, hop)
        if notes:
            heard = _complete(spectrum, notes, has_keys)
        else:
            heard = _find_blindly(
                spectrum,
                n_instruments,
                known,
                has_keys,
                without,
                mixture.label,
                named,
                on_progress=lambda done: bar.update(_FINDING_SHARE * done),
            )
        model = fit_model(spectrum, heard.table, heard.struck, known or heard.melodies, without)
        chords = plays_chords(heard.table) & bool(notes)
        chords[heard.table.instrument[heard.struck]] = True
        chords[-1] |= heard.accompaniment
        tones = to_tones(model.notes, chords)
        if notes and not notes.has_others:
            heard = heard._replace(others=_hears_others(spectrum, heard, tones))
        timbres = to_timbres(model.notes).starting_with(heard.melodies)
        if "sharing" in without:
            recipe = Recipe(linear_models(tones, grid))
        else:
            grid = ShortGrid.of(grid)
            recipe = stem_recipe(model, mixture.signal, grid, without)
    table = as_played(heard.table, model.notes) if notes else heard.table
    stems = make_stems(mixture.signal, grid, recipe, table.n_instruments, progress)
    if "sharing" not in without:
        mixture.complete(stems)
    return Tracked(
        stems,
        dictionary=dictionary or timbres.to_dictionary(spectrum, heard.accompaniment),
        tones=tones,
        notes=replace(table, harmonics=model.notes.measured, swell=model.notes.swell),
        accompaniment=heard.accompaniment,
        others=heard.others,
    )
