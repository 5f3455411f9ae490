"""From notes with contours to the fitted model, and from that to the recipe of the stems."""

from typing import NamedTuple

import numpy as np

from ...notes import Notes
from ...synthesis import Recipe
from .. import Steps
from ..model import nmf
from ..model.harmonic import HarmonicNotes
from ..model.noise import Noise
from ..model.room import DRY_NEPERS, find_decay
from ..spectrum import ShortGrid, Spectrum
from ..timbre import NODES, Timbres
from .fine_pitch import FinePitch
from .mask import soft_mask
from .phases import sinusoidal_parts
from .spatial import wiener_filter

_SETTLING_STEPS = 2
_RETUNING_SHARE = 0.5  # of the steps, after those
_STEPS_PER_INSTRUMENT = 4  # in all, since notes that overlap more settle more slowly
_MAX_STEPS = 16  # which struck notes take too
_FIRST_RMS_SHARE = 0.7  # of a note's highest, where the table has that


class Model(NamedTuple):
    """The spectrum as the sum of two parts."""

    notes: HarmonicNotes
    noise: Noise


def fit_model(
    spectrum: Spectrum, table: Notes, struck: np.ndarray, timbres: Timbres | None, steps: Steps
) -> Model:
    """To a `table` with contours. `struck` has a flag for each note.

    All timbres are learned. Those of the first few instruments may start from `timbres`.
    """
    assert table.contours
    n = table.n_instruments
    probabilities = np.eye(n)[table.instrument] if table.probabilities is None else table.probabilities
    dies = struck & steps.key_decay
    decay = find_decay(spectrum, table.contours) if steps.room else DRY_NEPERS
    timbres = Timbres.plain(np.ones((n, len(NODES)))).starting_with(timbres)
    notes = HarmonicNotes(spectrum, table.contours, probabilities, timbres, dies, decay)
    if table.loudness is not None:
        notes.start_at(_FIRST_RMS_SHARE * 10 ** (table.loudness / 20))
    model = Model(notes, Noise(spectrum, notes))
    if steps.model_fit:
        n_steps = _MAX_STEPS if struck.any() else min(_STEPS_PER_INSTRUMENT * n, _MAX_STEPS)
        retuning = round(_RETUNING_SHARE * n_steps)
        nmf.fit(spectrum, model, _SETTLING_STEPS)
        nmf.fit(spectrum, [*model, FinePitch(notes)], retuning)
        nmf.fit(spectrum, model, n_steps - _SETTLING_STEPS - retuning)
    return model


def stem_recipe(model: Model, y: np.ndarray, grid: ShortGrid, steps: Steps) -> Recipe:
    spectrum, has_several = model.notes.spectrum, model.notes.probabilities.shape[1] > 1
    recipe = Recipe(soft_mask(*model, grid))
    if has_several and steps.phases:
        recipe = recipe._replace(known=sinusoidal_parts(*model, y, grid))
    if has_several and spectrum.stereo:
        recipe = recipe._replace(share=wiener_filter(spectrum, recipe.models, grid.n_bins))
    return recipe
