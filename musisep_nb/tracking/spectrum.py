"""Step 1, the spectrum: the paper's STFT on every second bin, and its peaks on the logarithmic axis."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.combs import Combs, collect, spread
from .._kernels.lanes import LANES
from .._support.limits import DEFAULT_HOP
from .._support.parallel import blocks, thread_map
from ..spectrograms import N_LOG_BINS, SIGMA, Grid, frame_spectra, log_bin
from .tuning import SPECTRUM

STRIDE = 2  # a peak of the STFT is nearly two bins wide, so every second bin says all
WIDTH = SIGMA / STRIDE
TINY = np.float32(1e-10)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`magnitude` is (frames, bins), with `bin_hz` between bins. `pace` is the hop over the usual one."""

    magnitude: np.ndarray
    bin_hz: float
    pace: float

    @property
    def hertz(self) -> np.ndarray:
        return np.arange(self.magnitude.shape[1]) * self.bin_hz

    @property
    def n_log_bins(self) -> int:
        return min(int(log_bin(self.hertz[-1])), N_LOG_BINS)

    @property
    def blocks(self) -> list[slice]:
        return blocks(len(self.magnitude), 128)

    def frames(self, usual: float) -> int:
        """How many frames last as long as so many at the usual hop; at least one."""
        return max(round(usual / self.pace), 1)

    def thinned(self, usual: float) -> "Spectrum":
        """With frames that lie about so many usual hops apart, unless they lie further apart already."""
        stride = self.frames(usual)
        return replace(self, magnitude=self.magnitude[::stride], pace=self.pace * stride)


def analyse(mono: np.ndarray, grid: Grid, hop: int) -> Spectrum:
    n_bins = min(grid.n_bins // STRIDE, SPECTRUM.lines)
    magnitude = np.empty((grid.n_frames(len(mono)), n_bins), np.float32)

    def fill(frames: slice) -> None:
        magnitude[frames] = np.abs(frame_spectra(mono, grid, frames)[:, : STRIDE * n_bins : STRIDE]) + TINY

    list(thread_map(fill, blocks(len(magnitude), 32)))
    return Spectrum(magnitude, grid.bin_hz * STRIDE, hop / DEFAULT_HOP)


def drawn(combs: Combs, areas: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """`combs` with teeth of these `areas`, on an empty spectrogram."""
    rows = np.zeros((shape[0], shape[1] + LANES), np.float32)
    spread(combs, np.ascontiguousarray(areas, np.float32), rows)
    return rows[:, :-LANES]


def under(combs: Combs, rows: np.ndarray, n_harmonics: int) -> np.ndarray:
    """The mean of a spectrogram under each tooth of `combs`."""
    padded = np.zeros((len(rows), rows.shape[1] + LANES), np.float32)
    padded[:, :-LANES] = rows
    means = np.empty((len(combs.row), n_harmonics), np.float32)
    collect(combs, padded, means)
    return means


def make_combs(row: np.ndarray, *shape: np.ndarray | float) -> Combs:
    """From the fields of `Combs`, of which all but the first may be single numbers."""
    return Combs(row.astype(np.intp), *(np.full(len(row), value, np.float32) for value in shape))


@dataclass(frozen=True, eq=False)
class Maxima:
    """The local maxima of some frames, each with the Gaussian through its three bins."""

    frame: np.ndarray
    bin: np.ndarray
    centre: np.ndarray  # in bins
    height: np.ndarray
    width: np.ndarray


def maxima(magnitude: np.ndarray) -> Maxima:
    inner = magnitude[:, 1:-1]
    frame, before = np.nonzero((inner > magnitude[:, :-2]) & (inner >= magnitude[:, 2:]))
    left, top, right = (np.log(magnitude[frame, before + step]) for step in range(3))
    curvature = np.maximum(2 * top - left - right, 1e-3)
    shift = (right - left) / (2 * curvature)
    height = np.exp(top + curvature * shift**2 / 2)
    return Maxima(frame, before + 1, before + 1 + shift, height, curvature**-0.5)


def on_log_axis(spectrum: Spectrum, weights: np.ndarray | None = None) -> np.ndarray:
    """A quick U, (frames, log bins): as in Algorithm 7, but the peaks are read off and not fitted.

    Each is scaled by the `weights` at its place.
    """
    u = np.empty((len(spectrum.magnitude), spectrum.n_log_bins), np.float32)

    def fill(frames: slice) -> None:
        peaks = maxima(spectrum.magnitude[frames])
        width = np.clip(peaks.width / WIDTH, *SPECTRUM.widths)
        area = peaks.height * width * SIGMA * np.sqrt(2 * np.pi)
        if weights is not None:
            area *= weights[frames][peaks.frame, peaks.bin]
        combs = make_combs(peaks.frame, log_bin(peaks.centre * spectrum.bin_hz), 0, SIGMA, 0)
        u[frames] = drawn(combs, area[:, None], u[frames].shape)

    list(thread_map(fill, spectrum.blocks))
    return u
