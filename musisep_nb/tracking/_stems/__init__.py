"""The second half: audio and notes in, stems out.

Notes that are `given` first get their contours. Then the `model` is fitted, and this module reads
the results off it: the recipe of the stems, the paper's tones, the timbres, the notes as played.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...spectrograms import SIGMA, log_bin
from ...synthesis import Recipe
from ...tones import Tones
from .._kernels.templates import N_HARMONICS
from .._spectrum import PEAK_AREA, TINY, ShortGrid, Spectrum
from .._timbre import NODE_LOG_BINS, NODES, PLAIN_ROOTS, RANGE_LOG_BINS, Timbres, nearest_node
from ..notes import Notes, Spans, midi_hertz, midi_number
from ..notes.cutting import centre, edges
from .mask import soft_mask, wiener_filter
from .model import LEAD_FRAMES, POOL_PITCHES, HarmonicNotes, SpectrumModel
from .phases import sinusoidal_parts


def stem_recipe(
    model: SpectrumModel, y: np.ndarray, grid: ShortGrid, without: Collection[str]
) -> Recipe:
    """Say how to make the stems of `y`: a mask, with known sinusoids and a filter in stereo."""
    recipe = Recipe(soft_mask(model, grid))
    if model.notes.probabilities.shape[1] == 1:
        return recipe
    if "phase" not in without:
        recipe = recipe._replace(known=sinusoidal_parts(model, y, grid))
    if model.notes.spectrum.stereo:
        share = wiener_filter(model.notes.spectrum, recipe.models, grid.n_bins)
        recipe = recipe._replace(share=share)
    return recipe


_MAX_CHORD_TONES = 8


def to_tones(notes: HarmonicNotes, chords: np.ndarray) -> Tones:
    """Pick each instrument's strongest tone in each frame, or a few if it plays `chords`.

    The loss of a frame is minus the share of its spectrum that the notes explain.
    """
    spectrum = notes.spectrum
    combs = notes.layout.combs
    instrument = notes.probabilities.argmax(axis=1)[notes.layout.note]
    group = combs.row * len(chords) + instrument
    tone = np.flatnonzero(notes.layout.outside == 0)
    tone = tone[np.lexsort((-notes.level[tone], group[tone]))]
    rank = np.arange(len(tone)) - np.searchsorted(group[tone], group[tone])  # within its group
    n_places = np.where(chords, _MAX_CHORD_TONES, 1)
    has_room = rank < n_places[instrument[tone]]
    tone = tone[has_room]

    def placed(values: np.ndarray, empty: float = 0) -> np.ndarray:
        shape = spectrum.n_frames, len(chords), n_places.max(), *values.shape[1:]
        array = np.full(shape, empty, np.float32)
        array[combs.row[tone], instrument[tone], rank[has_room]] = values
        return array

    areas = notes.areas(tone)[:, :N_HARMONICS]
    top = areas.max(axis=1) + TINY
    explained = notes.by_instrument().sum(axis=1) / spectrum.magnitude.sum(axis=1)
    return Tones(
        amplitude=placed(top / PEAK_AREA),
        pitch=placed(log_bin(combs.pitch[tone] * spectrum.bin_hz)),
        width=placed(np.full(len(tone), SIGMA), SIGMA),
        inharmonicity=placed(combs.inharmonicity[tone]),
        harmonics=placed(areas / top[:, None]),
        loss=-np.minimum(explained, 1).astype(float),
    )


def to_timbres(notes: HarmonicNotes) -> Timbres:
    """Average the fitted notes into each instrument's timbre and range, by their levels."""
    note = notes.layout.note
    totals = np.bincount(note, notes.level, len(notes.harmonics))
    usual = notes.usual(totals[:, None] * notes.harmonics)
    pool = np.abs(POOL_PITCHES - NODES[:, None]).argmin(axis=1)  # of each node
    roots = np.sqrt(usual[:, pool, :N_HARMONICS]).swapaxes(1, 2) + 1e-9 * PLAIN_ROOTS[:, None]
    use = np.zeros((len(NODES), len(roots)))
    node = nearest_node(log_bin(notes.layout.combs.pitch * notes.spectrum.bin_hz))
    np.add.at(use, node, notes.level[:, None] * notes.probabilities[note])
    ranges = gaussian_filter1d(use.T, RANGE_LOG_BINS / NODE_LOG_BINS) + 1e-12
    return Timbres(roots, ranges / ranges.max(axis=1, keepdims=True))


_MAX_OWN_SEMITONES = 0.85  # further from its middle, a note follows its neighbour: it has ended
_ASTRAY_DB = 30  # and counts as so much softer
_ROUNDING_SECONDS = 0.0006  # of a time in a file of notes


def _are_measured(seconds: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """Tell which times lie half way between two frames, or at an end of the recording."""
    frames = seconds / spectrum.period
    is_between = np.abs(frames % 1 - 0.5) * spectrum.period < _ROUNDING_SECONDS
    return is_between | (frames == 0) | (frames > spectrum.n_frames - 2)


def as_played(table: Notes, notes: HarmonicNotes) -> Notes:
    """Give each note of a `table` the edges, loudness and fundamental that the model found.

    A note keeps its edges if it is `settled`, or if both lie between two frames as measured ones
    do. They would grow a little with each measurement.
    """
    layout = notes.layout

    def note_by_note(chosen: np.ndarray) -> tuple[np.ndarray, Spans]:
        tones = np.flatnonzero(chosen)[np.argsort(layout.note[chosen], kind="stable")]
        return tones, Spans.of(layout.note[tones], layout.combs.row[tones])

    pitch = midi_number(layout.combs.pitch.astype(float) * notes.spectrum.bin_hz)
    tones, spans = note_by_note(layout.outside == 0)
    middle = centre(spans, pitch[tones])
    tones, spans = note_by_note((layout.outside == 0) | (layout.from_edge <= LEAD_FRAMES))
    level = 20 * np.log10(notes.level[tones] * notes.rms_per_level[spans.note], dtype=float)
    is_astray = np.abs(pitch[tones] - middle[spans.note]) > _MAX_OWN_SEMITONES
    start, end = edges(spans, np.where(is_astray, level - _ASTRAY_DB, level), notes.spectrum.period)
    given = np.array([table.start, table.end])
    stays = np.all(_are_measured(given, notes.spectrum), axis=0)
    if table.settled is not None:
        stays |= table.settled
    start, end = np.where(stays, given, [start, end])
    return replace(
        table,
        settled=None,
        start=start,
        end=end,
        loudness=spans.max(level),
        hertz=midi_hertz(middle),
    )
