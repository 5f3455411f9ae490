"""The spectrum that both halves read, and what they do with it: find its peaks, and draw combs.

Two channels also give each bin a *direction*: a point on the unit sphere, as in the Stokes
parameters of light. Its first coordinate is the balance between the channels, and the angle of the
other two is their difference of phase. A mean of directions lies inside the sphere, and the further
in, the more diffuse the sound is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .._kernels.lanes import LANES
from .._support.errors import DEFAULT_HOP
from .._support.parallel import blocks, thread_map
from .._support.signals import distinct_channels, downmix
from ..spectrograms import N_LOG_BINS, SIGMA, Grid, frame_spectra, log_bin
from ._kernels.model import Combs, collect, spread
from .notes import Contours, Later, tuning

_STRIDE = 2  # a peak of the STFT is nearly two bins wide, so every second bin says all
_MAX_BINS = 1024  # up to 8 kHz
PEAK_BINS = SIGMA / _STRIDE  # the standard deviation of a steady sinusoid's peak
PEAK_AREA = PEAK_BINS * np.sqrt(2 * np.pi)  # of such a peak of height 1
TINY = np.float32(1e-10)


class Stereo(NamedTuple):
    """Where the sound in each bin comes from."""

    channels: list[int]  # the two that are compared
    directions: np.ndarray  # (3, frames, bins)
    delay: float  # that most directions show, in radians per bin


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The magnitude of the paper's STFT, on every second bin."""

    magnitude: np.ndarray  # (frames, bins)
    bin_hz: float
    period: float  # seconds between frames
    hop_ratio: float  # the hop over the default one
    stereo: Stereo | Later = None  # if two channels differ

    @property
    def n_frames(self) -> int:
        """The number of frames."""
        return len(self.magnitude)

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return self.magnitude.shape[1]

    @property
    def n_log_bins(self) -> int:
        """The number of log bins up to the highest bin."""
        return min(int(log_bin((self.n_bins - 1) * self.bin_hz)), N_LOG_BINS)

    @property
    def blocks(self) -> list[slice]:
        """All frames, in runs that fit the processor's cache."""
        return blocks(self.n_frames, 128)

    def frames(self, default_frames: float) -> int:
        """Count the frames that last as long as so many at the default hop; at least one."""
        return max(round(default_frames / self.hop_ratio), 1)

    def nearest_bin(self, hertz: np.ndarray) -> np.ndarray:
        """Find the bin that is nearest to each frequency."""
        return np.minimum(np.rint(hertz / self.bin_hz).astype(int), self.n_bins - 1)


def analyse(y: np.ndarray, grid: Grid, hop: int) -> Spectrum:
    """Compute the spectrum of a signal. Channels add in power, as their sum may cancel a player."""
    distinct = distinct_channels(y)
    is_stereo = len(distinct) > 1
    channels = [y[:, k] for k in distinct] if is_stereo else [downmix(y)]
    n_bins = min(grid.n_bins // _STRIDE, _MAX_BINS)
    magnitude = np.empty((grid.n_frames(len(y)), n_bins), np.float32)
    directions = np.empty((3 if is_stereo else 0, *magnitude.shape), np.float16)

    def fill(frames: slice) -> None:
        spectra = [frame_spectra(x, grid, frames)[:, ::_STRIDE][:, :n_bins] for x in channels]
        rms = np.hypot.reduce(np.abs(spectra)) / np.sqrt(np.float32(len(spectra)))
        magnitude[frames] = rms + TINY
        if is_stereo:
            directions[:, frames] = direction(*spectra[:2])

    list(thread_map(fill, blocks(len(magnitude), 32)))
    stereo = None
    if is_stereo:
        sums = np.einsum("dtb,tb->db", directions, magnitude)
        stereo = Stereo(distinct[:2], directions, delay(sums / np.sqrt(magnitude.sum(axis=0))))
    return Spectrum(
        magnitude, grid.bin_hz * _STRIDE, grid.step / grid.sr, hop / DEFAULT_HOP, stereo
    )


def direction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Compute the direction (3, ...) of each bin from the complex spectra of two channels."""
    one, other = np.abs(first) ** 2, np.abs(second) ** 2
    cross = 2 * first * second.conj()
    return np.array([one - other, cross.real, cross.imag]) / (one + other + np.float32(1e-24))


def turned(directions: np.ndarray, radians: np.ndarray) -> np.ndarray:
    """Add so many `radians` to the difference of phase of each of the `directions` (3, ...)."""
    turn = np.exp(1j * radians).astype(np.complex64)
    cross = (directions[1] + np.complex64(1j) * directions[2]) * turn
    return np.array([directions[0], cross.real, cross.imag])


_MAX_DELAY_TURNS = 0.12  # from one bin to the next, which is 15 ms
_DELAY_STEPS = 2**16  # of a whole turn


def delay(directions: np.ndarray) -> float:
    """Estimate how much later one channel is, as the radians per bin by which directions turn."""
    correlation = np.abs(np.fft.fft(directions[1] + 1j * directions[2], _DELAY_STEPS))
    turns = np.fft.fftfreq(_DELAY_STEPS)
    best = np.argmax(np.where(np.abs(turns) < _MAX_DELAY_TURNS, correlation, 0))
    return float(2 * np.pi * turns[best])


class Maxima(NamedTuple):
    """The local maxima of some frames, each with the Gaussian through its three bins."""

    frame: np.ndarray
    bin: np.ndarray
    centre: np.ndarray  # in bins
    height: np.ndarray
    width: np.ndarray  # the standard deviation, in bins


def maxima(magnitude: np.ndarray) -> Maxima:
    """Find the peaks of (frames, bins), by a parabola through the logarithms around each."""
    inner = magnitude[:, 1:-1]
    frame, before = np.nonzero((inner > magnitude[:, :-2]) & (inner >= magnitude[:, 2:]))
    left, top, right = (np.log(magnitude[frame, before + step]) for step in range(3))
    curvature = np.maximum(2 * top - left - right, 1e-3)
    shift = (right - left) / (2 * curvature)
    height = np.exp(top + curvature * shift**2 / 2)
    return Maxima(frame, before + 1, before + 1 + shift, height, curvature**-0.5)


_TUNING_FRAMES = 400  # about so many are looked at for the pitch standard
_TUNING_HZ = 150, 2000  # between which a peak counts


def find_tuning(magnitude: np.ndarray, bin_hz: float) -> float:
    """Estimate by how many semitones, from -0.5 to 0.5, the peaks lie above A = 440 Hz."""
    peaks = maxima(magnitude[:: 1 + len(magnitude) // _TUNING_FRAMES])
    hertz = peaks.centre * bin_hz
    counts = (hertz > _TUNING_HZ[0]) & (hertz < _TUNING_HZ[1])
    return tuning(hertz, np.where(counts, peaks.height, 0))


def make_combs(
    frame: np.ndarray,
    pitch: np.ndarray,
    *,
    width: np.ndarray | float = PEAK_BINS,
    blur: np.ndarray | float = 0.0,
    inharmonicity: np.ndarray | float = 0.0,
) -> Combs:
    """Make `Combs` of the types that the kernels take. An option may be one number for all."""
    fields = (np.full(len(frame), x, np.float32) for x in (pitch, inharmonicity, width, blur))
    return Combs(frame.astype(np.intp), *fields)


def draw_combs(combs: Combs, areas: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Draw `combs`, with teeth of these `areas` (tones, harmonics), on an empty spectrogram."""
    rows = np.zeros((shape[0], shape[1] + LANES), np.float32)
    spread(combs, np.ascontiguousarray(areas, np.float32), rows)
    return rows[:, :-LANES]


def read_combs(combs: Combs, rows: np.ndarray, n_harmonics: int) -> np.ndarray:
    """Average a spectrogram under each tooth of `combs`, and return (tones, harmonics)."""
    first, last = combs.row.min(initial=len(rows)), combs.row.max(initial=0)
    padded = np.pad(rows[first : last + 1].astype(np.float32, copy=False), [(0, 0), (0, LANES)])
    means = np.empty((len(combs.row), n_harmonics), np.float32)
    collect(combs._replace(row=combs.row - first), padded, means)
    return means


_HELD_BLUR = 0.003  # of its frequency, by which a harmonic of a steady held note is wider


def held_blur(spectrum: Spectrum, contours: Contours) -> np.ndarray:
    """Estimate for each tone by what part of its frequency a harmonic widens, as by a glide."""
    before, after = contours.spans.around(np.log(contours.hertz), np.array([-1, 1])).T
    return np.hypot(_HELD_BLUR, (after - before) / (2 * spectrum.hop_ratio))


def normalised(spectra: np.ndarray) -> np.ndarray:
    """Scale each row to a sum of 1, and lift it above the denormal numbers, which are slow."""
    return (spectra / (spectra.sum(axis=-1, keepdims=True) + 1e-30) + TINY).astype(np.float32)


class ShortGrid(Grid):
    """A grid with the bins of a `Spectrum`: the paper's window, cut where it has fallen to 1 %."""

    @classmethod
    def of(cls, grid: Grid) -> "ShortGrid":
        """Halve the window of the paper's `grid`, and keep its frames."""
        return cls(grid.sr, grid.n_window // _STRIDE, grid.step)

    @property
    def n_bins(self) -> int:
        """The number of bins up to half the sample rate."""
        return self.n_window // 2 + 1

    @cached_property
    def window(self) -> np.ndarray:
        """The Gaussian window within three standard deviations, with a sum of 1."""
        window = np.exp(-0.5 * np.linspace(-3, 3, self.n_window, endpoint=False) ** 2)
        return (window / window.sum()).astype(np.float32)


def hann(size: int) -> np.ndarray:
    """Make a periodic Hann window of `size` samples."""
    return np.hanning(size + 1)[:-1].astype(np.float32)


def hann_stft(samples: np.ndarray, size: int, hop: int, n_fft: int | None = None) -> np.ndarray:
    """Transform (..., samples) to complex (..., frames, bins), with a Hann window and no padding.

    Frame t begins at sample t · `hop`. Give a long signal in blocks, to save memory.
    """
    frames = sliding_window_view(samples, size, axis=-1)[..., ::hop, :]
    return scipy.fft.rfft(frames * hann(size), n_fft)
