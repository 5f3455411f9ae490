"""Average harmonic structure (AHS) modelling, our re-implementation after Duan, Zhang, Zhang and Shi (2008).

1. Find the peaks of each frame, and pick fundamentals for them greedily by maximum likelihood.
2. A fundamental's *harmonic structure* is the level of its harmonics in decibels, relative to their sum.
3. Cluster the structures where they lie densely; the mean of a cluster is an instrument's AHS.
4. Search the fundamentals again, now with the AHS, and smooth these tracks with a median.
5. Fit each tone's level, and draw the AHS along the tracks.

Handing out the fundamentals of step 1 would not do for steps 4 and 5. Step 1 knows no timbre: where one
instrument rests it takes a harmonic of the other for a tone, and it cannot see a unison. Drawn at full level,
such a false tone takes half of a real partial, even if the AHS are exact.

The original clusters with its own NK algorithm and leaves one source as the residual. Ours uses Ward's
method, which needs no tuning for each recording, and models every instrument. The original assumes that an
instrument keeps to a narrow range of pitch. Ours makes that a cost in step 4, because a real instrument's
structure varies too much to tell by it alone who plays.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import linear_sum_assignment

from ..._support.parallel import blocks, thread_map
from ...spectrograms import SIGMA, Peaks, frame_spectra
from ..interface import Fit
from ..mixture import Mixture
from ..settings import Settings
from ._structures import HARMONICS, SPREAD, average_structures, find_peaks, find_tones, structures_of
from ._tracks import Instrument, fit_levels, search_tracks

_CLUSTERED, _IN_RANGE = 0.03, 0.1  # how strong a tone must be to count there, relative to the strongest
_SMOOTHING_SECONDS = 0.1  # to either side
_WIDTH = 2 * SIGMA  # of a drawn partial, in bins
_WEAKEST_HARMONIC = 0.01  # is added to the AHS when it is drawn
_FLOOR = np.float32(2e-5)  # under every model, so what no tone explains is shared equally


def _learn(fundamentals: np.ndarray, harmonics: np.ndarray) -> tuple[list[Instrument], np.ndarray, float]:
    """The instruments, first tracks that give each the tone nearest to its AHS, and the loss."""
    structures, strength = structures_of(harmonics), np.linalg.norm(harmonics, axis=2)
    averages = average_structures(structures[strength > _CLUSTERED * strength.max()], fundamentals.shape[1])
    distances = np.stack([np.mean((structures - average) ** 2, axis=2) for average in averages], axis=1)
    distances *= fundamentals[:, None] > 0  # a rest suits every instrument
    chosen = np.array([linear_sum_assignment(frame)[1] for frame in distances])
    loss = np.take_along_axis(distances, chosen[..., None], 2).sum() / max(np.count_nonzero(fundamentals), 1)
    tracks = np.take_along_axis(fundamentals, chosen, 1)
    strong = np.take_along_axis(strength, chosen, 1) > _IN_RANGE * strength.max()
    instruments = [Instrument.of(average, tracks[strong[:, k], k]) for k, average in enumerate(averages)]
    return instruments, tracks, float(loss)


def fit(mixture: Mixture, settings: Settings, progress: bool) -> Fit:
    """The loss is the mean squared distance of a tone's structure from its instrument's AHS, in dB²."""
    y, grid = mixture.mono, mixture.grid(settings.hop)
    parts = blocks(grid.n_frames(len(y)))

    def analyse(frames: slice) -> tuple[np.ndarray, ...]:
        peaks = find_peaks(np.abs(frame_spectra(y, grid, frames)), grid.bin_hz)
        return *peaks, *find_tones(*peaks, settings.n_instruments)

    pieces = thread_map(analyse, parts, "Fitting" if progress else None)
    hertz, heights, fundamentals, harmonics = map(np.concatenate, zip(*pieces, strict=True))
    instruments, tracks, loss = _learn(fundamentals, harmonics)

    def along(step: Callable[..., np.ndarray], tracks: np.ndarray) -> np.ndarray:
        found = thread_map(lambda part: step(instruments, tracks[part], hertz[part], heights[part]), parts)
        return np.concatenate(list(found))

    size = 2 * round(_SMOOTHING_SECONDS * grid.sr / grid.step) + 1
    tracks = median_filter(along(search_tracks, tracks), (size, 1))
    levels = along(fit_levels, tracks)
    order = np.argsort([-instrument.centre for instrument in instruments])
    shapes = np.array([instruments[k].harmonics for k in order])[:, None] + _WEAKEST_HARMONIC

    def models(frames: slice) -> np.ndarray:
        centres = tracks.T[order, frames, None] * HARMONICS / grid.bin_hz
        tones = Peaks(levels.T[order, frames, None] * shapes, centres, np.hypot(_WIDTH, SPREAD * centres))
        return ((tones.spectrum(grid.n_bins) + _FLOOR) / _FLOOR) ** 2  # powers make Wiener's mask

    return Fit(models, loss, settings.seed)
