"""The whitened log-spectrogram, in which pitches are sought: √U less its floor, evened out."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._support.parallel import blocks, thread_map
from ...learning import sounding
from ...spectrograms import BINS_PER_OCTAVE, SIGMA, hertz, log_bin
from .._kernels.templates import LOWEST, N_HARMONICS
from .._spectrum import PEAK_BINS, Spectrum, draw_combs, make_combs, maxima
from .._timbre import NODES, TIMBRE_LOG_BINS, Timbres

OFFSETS = (BINS_PER_OCTAVE * np.log2(np.arange(1, N_HARMONICS + 1))).astype(np.float32)
"""How many log bins each harmonic lies above the fundamental."""

_RELATIVE_WIDTHS = 0.8, 2.5  # a peak counts by its width, within these of a steady one's


def log_spectrogram(spectrum: Spectrum) -> np.ndarray:
    """Compute U (frames, log bins) as in Algorithm 7, but with peaks read off and not fitted."""
    u = np.empty((spectrum.n_frames, spectrum.n_log_bins), np.float32)

    def fill(frames: slice) -> None:
        peaks = maxima(spectrum.magnitude[frames])
        width = np.clip(peaks.width / PEAK_BINS, *_RELATIVE_WIDTHS)
        area = peaks.height * width * SIGMA * np.sqrt(2 * np.pi)
        combs = make_combs(peaks.frame, log_bin(peaks.centre * spectrum.bin_hz), width=SIGMA)
        u[frames] = draw_combs(combs, area[:, None], u[frames].shape)

    list(thread_map(fill, spectrum.blocks))
    return u


@dataclass(frozen=True, eq=False)
class Whitened:
    """A whitened log-spectrogram, and how it was made.

    Attributes
    ----------
    frames
        (frames, log bins): √U less its floor, with its gains, correlated with a peak of norm 1.
    power, gains
        For each log bin: the mean of U², and the factor by which U was multiplied.
    scales
        For each frame, the factor that turns an energy into a share of it. It is 0 in a rest.
    weights
        The same for learning, where soft frames count for less.
    hop_ratio
        The hop over the default one.
    """

    frames: np.ndarray
    power: np.ndarray
    gains: np.ndarray
    scales: np.ndarray
    weights: np.ndarray
    hop_ratio: float

    def whiten(self, timbres: Timbres) -> Timbres:
        """Apply the gains to `timbres`, so that they match the frames."""
        return replace(timbres, roots=timbres.roots * self._root_gains())

    def unwhiten(self, timbres: Timbres) -> Timbres:
        """Take the gains out of `timbres` that were learned from the frames."""
        return replace(timbres, roots=timbres.roots / self._root_gains())

    def _root_gains(self) -> np.ndarray:
        """Smooth the gains like a timbre, and read their roots at (harmonics, nodes)."""
        weighted, power = gaussian_filter1d([self.gains * self.power, self.power], TIMBRE_LOG_BINS)
        return np.sqrt(np.interp(NODES + OFFSETS[:, None], np.arange(len(power)), weighted / power))


_FLOOR_PERCENTILE = 10  # of each log bin over time
_FLOOR_FRAMES = 1000  # about so many are looked at
_FLOOR_SMOOTH_LOG_BINS = 12


def _noise_floor(u: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Find what each log bin of √U holds in nearly all `active` frames, and so is no note."""
    some = np.flatnonzero(active)[:: 1 + active.sum() // _FLOOR_FRAMES]
    always = np.percentile(u[some], _FLOOR_PERCENTILE, axis=0)
    return np.sqrt(gaussian_filter1d(always, _FLOOR_SMOOTH_LOG_BINS)).astype(np.float32)


_WHITENING_POWER = 0.6  # of a log bin's usual level, by which it is divided
_WHITENING_SMOOTH_LOG_BINS = 5
_FAINTEST_LEVEL = 0.03  # of the highest; it is added to each
_BRIGHTENING_POWER = 0.2  # of the frequency
_BRIGHTENING_FROM_HZ = 400


def _gains(power: np.ndarray, has_keys: bool) -> np.ndarray:
    """Even out a formant or a room's resonance, whose one loud harmonic would pass for a tone.

    That would raise the soft partials of an accompaniment. So beside one, only lift the treble.
    """
    if has_keys:
        return (1 + hertz(np.arange(len(power))) / _BRIGHTENING_FROM_HZ) ** _BRIGHTENING_POWER
    usual = np.sqrt(gaussian_filter1d(power, _WHITENING_SMOOTH_LOG_BINS))
    return (usual / usual.max() + _FAINTEST_LEVEL) ** -_WHITENING_POWER


_LIFTED_WIDTH = np.sqrt(2) * SIGMA  # of a peak in √U
_QUIET_ENERGY = 0.02  # of the typical energy; softer frames count for less in a track
_SOFT_ENERGY = 0.4  # the same in learning


def whiten(
    u: np.ndarray,
    hop_ratio: float,
    without: Collection[str] = (),
    *,
    has_keys: bool = False,
    is_noise: np.ndarray | np.bool_ = np.False_,
) -> Whitened:
    """Whiten `u` (frames, log bins), and find its rests. A frame that `is_noise` is one."""
    active = sounding(u) & ~is_noise
    if not active.any():
        active[:] = True
    power = np.einsum("tb,tb->b", u, u, dtype=float) / len(u) + 1e-30
    gains = np.ones_like(power) if "whitening" in without else _gains(power, has_keys)
    gains = (gains / np.average(gains, weights=power)).astype(np.float32)
    floor = np.zeros_like(gains) if "floor" in without else _noise_floor(u, active)
    floor[: LOWEST - round(3 * SIGMA)] = np.inf  # rumble
    frames = np.empty(u.shape, np.float32)

    def fill(part: slice) -> np.ndarray:
        """Whiten some frames, and return the energy of each."""
        lifted = np.maximum(np.sqrt(u[part]) - floor, 0) * np.sqrt(gains)
        smoothed = gaussian_filter1d(lifted, _LIFTED_WIDTH, mode="constant")
        frames[part] = smoothed * np.sqrt(2 * np.sqrt(np.pi) * _LIFTED_WIDTH)
        return np.square(lifted).sum(axis=1)

    energy = np.concatenate(list(thread_map(fill, blocks(len(u), 128))), dtype=float)
    typical = np.sum(energy[active] ** 2) / (energy[active].sum() + 1e-12) + 1e-12
    scales, weights = (
        np.where(active, 1 / (energy + least * typical), 0).astype(np.float32)
        for least in (_QUIET_ENERGY, _SOFT_ENERGY)
    )
    return Whitened(frames, power, gains, scales, weights, hop_ratio)
