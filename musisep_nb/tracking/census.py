"""Who plays: whether there is an accompaniment, and how many melodies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._kernels.templates import Path
from .._support.parallel import thread_map
from . import paths
from .evidence import Evidence, gather
from .links import ghostliness
from .measures import measure
from .notes import Notes, cut, describe
from .spectrum import Spectrum, maxima, on_log_axis
from .strokes import thumps
from .tuning import CENSUS, STRUCK
from .voices import NODES, plain

MOST = 4  # voices
Doubt = Callable[[Notes, np.ndarray], np.ndarray]
"""From notes and their owners to how likely each is a note of a melody."""

_LEAST = np.array([0, 1, 1, 1]) * 1e-30  # without any tone, there is one instrument
_CENTS_PER_NEPER = 1200 / np.log(2)


def _count_struck(spectrum: Spectrum, after_thump: np.ndarray, frames: slice) -> int:
    """The peaks that have just leapt up, and go on to die away slowly, evenly and at one frequency."""
    course = np.arange(-spectrum.frames(STRUCK.rise_frames), spectrum.frames(STRUCK.fall_frames) + 1)
    first = max(frames.start + course[0], 0)
    rows = spectrum.magnitude[first : frames.stop + course[-1], : STRUCK.lines[1]]
    peaks = maxima(rows)
    centres = np.zeros_like(rows)
    centres[peaks.frame, peaks.bin] = peaks.centre
    chosen = (
        (peaks.frame >= -course[0]) & (peaks.frame < len(rows) - course[-1]) & (peaks.bin > STRUCK.lines[0])
    )
    chosen &= after_thump[first + peaks.frame]
    chosen &= (
        peaks.height > STRUCK.prominence * uniform_filter1d(rows, STRUCK.around_lines)[peaks.frame, peaks.bin]
    )
    at = peaks.frame[chosen] + course[:, None, None], peaks.bin[chosen] + np.array([[-1], [0], [1]])
    level, centre = np.log(rows[at].max(axis=1)), centres[at].max(axis=1)[course > 0]
    before, after = level[course <= 0], level[course >= 0]
    leapt = (before[-1] - before[0] > STRUCK.rise) & (before.argmax(axis=0) == len(before) - 1)
    dying = np.all(np.diff(after, axis=0) < -STRUCK.least_fall * spectrum.pace, axis=0) & (
        after[0] - after[-1] < STRUCK.fall
    )
    drift = np.abs(centre[len(centre) // 4] - centre[3 * len(centre) // 4]) / peaks.centre[chosen]
    return int(np.sum(leapt & dying & (drift * _CENTS_PER_NEPER < STRUCK.drift_cents)))


def struck_partials(spectrum: Spectrum) -> float:
    """How many partials are struck or plucked, per frame of music at the usual hop."""
    spectrum = spectrum.thinned(1)
    thumped = maximum_filter1d(thumps(spectrum), 2 * spectrum.frames(2) + 1) > STRUCK.thump
    after_thump = np.roll(thumped, spectrum.frames(2))
    count = sum(thread_map(lambda frames: _count_struck(spectrum, after_thump, frames), spectrum.blocks))
    loud = spectrum.magnitude.sum(axis=1, dtype=float)
    return count / (np.minimum(loud / np.average(loud, weights=loud), 1).sum() * spectrum.pace)


class Census(NamedTuple):
    """What `MOST` voices find that are all alike."""

    path: Path
    presence: np.ndarray  # of the strongest tone of each frame, of the second, and so on
    needed: np.ndarray  # for each to be a melody

    def count(self, margin: float = 1.0) -> int:
        """How many melodies there are, if each needs `margin` times the usual presence."""
        return int(np.cumprod(self.presence >= margin * self.needed).sum())


def take_census(evidence: Evidence, without: frozenset[str], doubt: Doubt | None = None) -> Census:
    """A tone counts by its own harmonics, unless it only rings on or may be another's harmonic."""
    alike = plain(np.ones((MOST, len(NODES))), evidence.frames.shape[1]).templates
    moves, path = paths.move_costs(evidence.pace, without), paths.silence(len(evidence.frames), MOST)
    for pair in (0, 1), (2, 3):
        path, _ = paths.follow(evidence, alike, moves, path, pair)
    measures = measure(evidence, alike, path)
    notes = describe(evidence, measures, cut(measures.path))
    real = 1 - ghostliness(notes, evidence.pace)
    if doubt:
        real *= doubt(notes, np.zeros(len(notes.spans), int))
    else:
        real *= notes.spans.length / (notes.spans.length + CENSUS.short / evidence.pace)
    at, low = notes.spans.at, slice(CENSUS.harmonics)
    clean = np.maximum(measures.roots[at] - measures.flanks[at], 0) * measures.share[at]
    energy = np.zeros(path.pitch.shape)
    energy[at] = np.sum(clean[:, low] ** 2, axis=1) * evidence.weights[at[0]]
    energy[at] *= notes.sustain * real[notes.spans.note]
    presence = np.mean(np.sort(energy)[:, ::-1] ** 2, axis=0)
    needed = np.array(CENSUS.beside_keys) if doubt else np.array(CENSUS.needed) * presence[0] + _LEAST
    return Census(path, presence, needed)


def third_tone(spectrum: Spectrum) -> float:
    """The presence of the third tone of a frame, over that of the second."""
    few = spectrum.thinned(1)
    _, second, third, _ = take_census(gather(on_log_axis(few), few.pace, frozenset()), frozenset()).presence
    return third / (second + 1e-30)


def has_accompaniment(spectrum: Spectrum) -> bool:
    """Strings are struck, and there are chords. A piano that plays a single line does better as a melody."""
    struck = struck_partials(spectrum)
    return bool(struck > STRUCK.sure or (struck > STRUCK.enough and third_tone(spectrum) > STRUCK.chords))
