"""Step 10, the phases: where two notes share a bin, its course in time can tell them apart.

A harmonic turns h times as fast as its note's fundamental, and the harmonics that a note has to itself show
how fast that is. So each low harmonic is a known sinusoid times a complex factor that changes slowly. A ridge
regression finds those factors for all notes at once. The mask then shares out only what they leave.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from .._support.parallel import blocks, thread_map
from ..spectrograms import Grid, frame_spectra
from ..synthesis import Known
from .ensemble import Ensemble
from .spectrum import STRIDE, TINY, WIDTH, Spectrum
from .tuning import PHASES

_NUMBERS = np.arange(1, PHASES.harmonics + 1, dtype=np.float32)
_REACH = 3.2  # widths, on either side of a peak
_TOLERANCE = 1e-5
_MOST_STEPS = 200


def _rows(weights: np.ndarray, columns: np.ndarray, n_columns: int) -> csr_array:
    """A matrix with a row for each harmonic of each tone, from its entries (tones, harmonics, entries)."""
    starts = np.arange(0, weights.size + 1, weights.shape[2])
    return csr_array((weights.ravel(), columns.ravel(), starts), (len(starts) - 1, n_columns))


def _peaks(row: np.ndarray, pitch: np.ndarray, width: float, shape: tuple[int, int]) -> csr_array:
    """Steady peaks of height 1 on a flattened spectrogram of that `shape`."""
    centre, reach = (pitch[:, None] * _NUMBERS)[..., None], round(_REACH * width)
    bins = np.rint(centre) + np.arange(-reach, reach + 1, dtype=np.float32)
    heights = np.exp(-(((bins - centre) / np.float32(width)) ** 2) / 2) * ((bins >= 0) & (bins < shape[1]))
    columns = row[:, None, None] * shape[1] + np.clip(bins, 0, shape[1] - 1).astype(int)
    return _rows(heights, columns, shape[0] * shape[1])


@dataclass(frozen=True, eq=False)
class _Tones:
    """The tones of some frames, note by note."""

    index: np.ndarray  # among those of `Played`
    row: np.ndarray
    pitch: np.ndarray  # in lines
    heights: np.ndarray  # (tones, harmonics), as the refit has them
    begins: np.ndarray  # whether each is the first of its note


def _tones(ensemble: Ensemble, frames: slice) -> _Tones:
    played = ensemble.played
    tones, combs = played.within(frames)
    own = np.flatnonzero(played.outside[tones] <= PHASES.outside)
    own = own[np.argsort(played.note[tones][own], kind="stable")]
    index = tones.start + own
    widths = np.hypot(combs.width[own, None], combs.blur[own, None] * _NUMBERS)
    heights = played.areas(index)[:, : len(_NUMBERS)] / (np.sqrt(2 * np.pi) * widths)
    begins = np.diff(played.note[index], prepend=-1) != 0
    return _Tones(index, combs.row[own], combs.pitch[own], heights, begins)


def _turns(tones: _Tones, seen: np.ndarray, alone: np.ndarray, per_line: float) -> np.ndarray:
    """Each fundamental's phase: what its pitch predicts, corrected by the harmonics that it has `alone`."""
    step = per_line * (tones.pitch + np.roll(tones.pitch, 1)).astype(float) / 2
    surprise = seen * np.roll(seen, 1, axis=0).conj() * np.exp(-1j * step[:, None] * _NUMBERS)
    trust = np.sqrt(np.abs(surprise)) * (alone * np.roll(alone, 1, axis=0)) ** PHASES.alone * _NUMBERS**2
    step += np.sum(trust * np.angle(surprise) / _NUMBERS, axis=1) / (trust.sum(axis=1) + 1e-30)
    return np.cumsum(step)


def _sinusoids(tones: _Tones, turns: np.ndarray, spacing: float) -> csr_array:
    """The complex height of each harmonic, from its factors at knots with this `spacing` in frames."""
    note, first = np.cumsum(tones.begins) - 1, np.flatnonzero(tones.begins)
    length = np.diff(first, append=len(note))
    place = (np.arange(len(note)) - first[note]) / spacing
    n_knots = ((length - 1) / spacing).astype(int) + 2
    knots = ((np.cumsum(n_knots) - n_knots)[note] + place.astype(int))[:, None] + [0, 1]
    blend = np.cos(np.pi / 2 * (place[:, None] % 1 - [0, 1]))  # their squares sum to 1
    waves = tones.heights * np.exp(1j * turns[:, None] * _NUMBERS)
    columns = knots[:, None] * len(_NUMBERS) + np.arange(len(_NUMBERS))[:, None]
    return _rows(waves[..., None] * blend[:, None], columns, n_knots.sum() * len(_NUMBERS))


def solve(system: csr_array, right: np.ndarray) -> np.ndarray:
    """Conjugate gradients, scaled by the diagonal. SciPy's solvers take longer to import than this to run."""
    scale, found, rest = 1 / system.diagonal().real, np.zeros_like(right), right
    direction = scale * rest
    size = first_size = np.vdot(rest, direction).real
    for _ in range(_MOST_STEPS):
        if size <= _TOLERANCE**2 * first_size:
            break
        image = system @ direction
        step = size / np.vdot(direction, image).real
        found, rest = found + step * direction, rest - step * image
        earlier, size = size, np.vdot(rest, scale * rest).real
        direction = scale * rest + size / earlier * direction
    return found


def _fit(
    spectrum: Spectrum, ensemble: Ensemble, channels: np.ndarray, grid: Grid, frames: slice
) -> tuple[np.ndarray, np.ndarray]:
    """The tones of some `frames`, and their complex heights (tones, harmonics, channels)."""
    tones, n_lines = _tones(ensemble, frames), min(PHASES.lines, len(spectrum.hertz))
    heights = np.zeros((*tones.heights.shape, len(channels)), np.complex64)
    if not len(tones.index):
        return tones.index, heights
    parts = filter(None, [ensemble.played, ensemble.breath, ensemble.keys])
    model = np.sum([part.draw(frames)[:, :n_lines] for part in parts], axis=0)
    unsteady = (PHASES.unsteady * model**2 + TINY) / spectrum.pace
    peaks = _peaks(tones.row, tones.pitch, WIDTH, model.shape)
    weighted = peaks.multiply(1 / unsteady.ravel()).tocsr()
    overlaps = weighted @ peaks.T
    everyone = (peaks @ model.ravel()).reshape(tones.heights.shape) / (np.sqrt(np.pi) * WIDTH)
    alone = np.minimum(tones.heights / (everyone + TINY), 1)

    for number, channel in enumerate(channels):
        mixture = np.concatenate(
            [
                frame_spectra(channel, grid, few)[:, : STRIDE * n_lines : STRIDE].ravel()
                for few in blocks(frames.stop, 32, frames.start)
            ]
        )
        seen = (peaks @ mixture).reshape(alone.shape)
        turns = _turns(tones, seen, alone, 2 * np.pi * spectrum.bin_hz * grid.step / grid.sr)
        sinusoids = _sinusoids(tones, turns, PHASES.knot_frames / spectrum.pace)
        adjoint = sinusoids.conj().T
        system = adjoint @ overlaps @ sinusoids + eye_array(sinusoids.shape[1])
        factors = solve(system.tocsr(), adjoint @ (weighted @ mixture))
        heights[..., number] = (sinusoids @ factors).reshape(alone.shape)
    return tones.index, heights


def steady_parts(
    spectrum: Spectrum, ensemble: Ensemble, order: np.ndarray, y: np.ndarray, grid: Grid
) -> Known:
    """What the instruments in `order` surely have of each channel of `y`."""
    played, channels, n_frames = ensemble.played, y.reshape(len(y), -1).T, len(spectrum.magnitude)
    size = min(spectrum.frames(PHASES.block_frames), 4 * PHASES.block_frames)
    margin = min(spectrum.frames(PHASES.knot_frames), size)

    def fit(frames: slice) -> tuple[np.ndarray, np.ndarray]:
        wider = slice(max(frames.start - margin, 0), min(frames.stop + margin, n_frames))
        index, heights = _fit(spectrum, ensemble, channels, grid, wider)
        by_frame = np.argsort(index)
        kept = by_frame[
            slice(*np.searchsorted(played.combs.row[index[by_frame]], [frames.start, frames.stop]))
        ]
        return index[kept], heights[kept]

    index, heights = map(np.concatenate, zip(*thread_map(fit, blocks(n_frames, size)), strict=True))
    row, odds = played.combs.row[index], ensemble.odds[:, order]
    n_bins = STRIDE * min(PHASES.lines, len(spectrum.hertz))
    centred = np.resize(
        np.array([1, -1], np.float32), n_bins
    )  # the STFT counts phase from the window's start

    def known(channel: int, frames: slice) -> np.ndarray:
        some, shape = (
            slice(*np.searchsorted(row, [frames.start, frames.stop])),
            (frames.stop - frames.start, n_bins),
        )
        peaks = _peaks(
            row[some] - frames.start, STRIDE * played.combs.pitch[index[some]], STRIDE * WIDTH, shape
        )
        owned = heights[some, :, channel, None] * odds[played.note[index[some]], None]
        return (peaks.T @ owned.reshape(-1, len(order))).T.reshape(-1, *shape) * centred

    return known
