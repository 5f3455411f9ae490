"""From a mixture to notes, unless they are given, and from the notes to the recipe of the stems."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support.errors import MusisepError, MusisepWarning
from ..._support.parallel import one_blas_thread, progress_bar
from ...dictionary import Dictionary
from ...notes import Notes
from ...tones import linear_models
from ...tracking import Steps, storage
from ...tracking.find.counting import Count
from ...tracking.find.others import with_others
from ...tracking.find.pipeline import Task, accompanied, has_accompaniment, unaccompanied
from ...tracking.find.transcription import highest_first, transcribe
from ...tracking.model.keys import Keyboard, find_tuning, plain_keyboard
from ...tracking.spectrum import ShortGrid, Spectrum, analyse
from ...tracking.stems import report
from ...tracking.stems.contours import find_contours, find_salience
from ...tracking.stems.pipeline import fit_model, stem_recipe
from ...tracking.stems.struck import find_struck, plays_chords
from ...tracking.stems.unisons import unison_shares
from ...tracking.timbre import Timbres
from ..interface import Fit
from ..mixture import Mixture
from ..settings import Settings

_WARNING_MARGIN = 2.5  # the factor by which a count must miss the given number


class _Notes(NamedTuple):
    """What the stems are made from, and what was learned on the way for the dictionary."""

    table: Notes
    struck: np.ndarray  # a flag for each instrument
    melodies: Timbres | None = None
    keyboard: Keyboard | None = None


def _accompaniment(asked: bool | str, dictionary: Dictionary | None) -> bool | None:
    """Whether there is one, or None if that is to be found out."""
    if not dictionary:
        return None if asked == "auto" else bool(asked)
    known = dictionary.keys is not None
    if asked not in ("auto", known):
        raise MusisepError(f"accompaniment is {asked}, but the dictionary holds {'one' if known else 'none'}")
    return known


def _check_number(count: Count, has_keys: bool, n: int, name: str) -> None:
    """Warn if the `count` is clearly against `n` instruments."""
    fewest, likely, most = (count.melodies(f) + has_keys for f in (_WARNING_MARGIN, 1, 1 / _WARNING_MARGIN))
    if not fewest <= n <= most:
        name = "the recording" if name == "y" else name
        warnings.warn(
            f"{name} sounds like {likely} instrument{'s' * (likely > 1)}, not {n}; "
            'n_instruments="auto" (-n auto) takes the number from the recording',
            MusisepWarning,
            stacklevel=5,
        )


def _find_notes(
    spectrum: Spectrum, settings: Settings, has_keys: bool | None, task: Task, name: str
) -> _Notes:
    """With the melodies highest first, unless a dictionary gives their order, and an accompaniment last."""
    has_keys = has_accompaniment(spectrum) if has_keys is None else has_keys
    n_melodies, given = settings.n_instruments - has_keys, settings.dictionary
    task = task._replace(n_melodies=None if settings.counts else n_melodies)
    if given:
        timbres = storage.timbres_of(given).of(slice(n_melodies)) if n_melodies else None
        task = task._replace(timbres=timbres, keyboard=storage.keyboard_of(given, spectrum))
    found = (accompanied if has_keys else unaccompanied)(spectrum, task)
    if found.count and settings.counts:
        n_melodies = found.count.melodies()
    elif found.count:
        _check_number(found.count, has_keys, settings.n_instruments, name)
    order = (np.arange(n_melodies) if given else highest_first(found.melodies))[:n_melodies]
    struck = np.arange(n_melodies + has_keys) == n_melodies
    return _Notes(
        transcribe(found, order),
        struck,
        found.melodies.timbres.of(order),
        found.keys.keyboard if found.keys else None,
    )


def _complete_notes(spectrum: Spectrum, table: Notes, has_keys: bool | None) -> _Notes:
    """Given notes, with their contours."""
    salience, struck = find_salience(spectrum, table), np.zeros(table.n_instruments, bool)
    if has_keys is not False:
        struck = find_struck(spectrum, table, salience, surely=bool(has_keys))
    table = replace(table, contours=find_contours(spectrum, table, salience, struck))
    if table.has_others:
        return _complete_notes(spectrum, with_others(spectrum, table, struck), has_keys)
    keyboard = plain_keyboard(spectrum, find_tuning(spectrum)) if struck[-1] else None
    return _Notes(replace(table, probabilities=unison_shares(table, struck)), struck, None, keyboard)


def fit(
    mixture: Mixture,
    settings: Settings,
    progress: bool,
    *,
    accompaniment: bool | str,
    without: tuple[str, ...],
) -> Fit:
    grid, given, steps = mixture.grid(settings.hop), settings.dictionary, Steps.without(without)
    has_keys = _accompaniment(accompaniment, given)
    # BLAS rounds differently on two threads, and is slower there with matrices this small.
    with one_blas_thread(), progress_bar("Tracking" if progress else None, 1) as bar:
        spectrum = analyse(mixture.signal, grid, settings.hop)
        if settings.notes:
            notes = _complete_notes(spectrum, settings.notes, has_keys)
        else:
            task = Task(None, steps=steps, advance=lambda done: bar.update(0.8 * done))
            notes = _find_notes(spectrum, settings, has_keys, task, mixture.name)
        first = storage.timbres_of(given) if given else notes.melodies
        model = fit_model(spectrum, notes.table, notes.struck, first, steps)
        tones = report.to_tones(model.notes, notes.struck | plays_chords(notes.table) & bool(settings.notes))
        timbres = report.to_timbres(model.notes).starting_with(notes.melodies)
        short = ShortGrid.of(grid)
        recipe = stem_recipe(model, mixture.signal, short, steps) if steps.soft_mask else None
    return Fit(
        models=recipe.models if recipe else linear_models(tones, grid),
        known=recipe and recipe.known,
        share=recipe and recipe.share,
        grid=short if recipe else grid,
        complete=steps.soft_mask,
        loss=float(tones.loss.mean()),
        seed=settings.seed,
        dictionary=given or storage.to_dictionary(timbres, notes.keyboard, spectrum),
        tones=tones,
        notes=report.as_played(notes.table, model.notes) if settings.notes else notes.table,
        accompaniment=bool(notes.struck[-1]),
    )
