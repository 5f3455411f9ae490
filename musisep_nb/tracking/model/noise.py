"""What sounds between the harmonics: breath and bow, hammers, and the room's steady noise."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..spectrum import TINY, Spectrum
from .harmonic import HarmonicNotes

_SMOOTH_FRAMES = 5  # of an instrument's noise
_SMOOTH_BINS = 4
_FIRST_SHARE = 0.3  # of the spectrum, with which it starts
_FIRST_SMOOTH_BINS = 20
_FIRST_ROOM_SHARE = 0.5  # of a soft level of each bin, with which the room's noise starts
_SOFT_PERCENTILE = 20
_ROOM_FRAMES = 200  # about so many are looked at for that


class Noise:
    """An `nmf.Part`: a smooth spectrum per instrument, which follows its notes, and last the room's."""

    def __init__(self, spectrum: Spectrum, notes: HarmonicNotes) -> None:
        self._notes, self._reach = notes, spectrum.frames(_SMOOTH_FRAMES)
        self.levels = self._levels()
        smooth = gaussian_filter1d(spectrum.magnitude.mean(axis=0), _FIRST_SMOOTH_BINS)
        self.spectra = _FIRST_SHARE / self.levels.shape[1] * smooth / self.levels.mean(axis=0)[:, None]
        some = spectrum.magnitude[:: 1 + spectrum.n_frames // _ROOM_FRAMES]
        self.spectra[-1] = _FIRST_ROOM_SHARE * np.percentile(some, _SOFT_PERCENTILE, axis=0)

    def _levels(self) -> np.ndarray:
        own = uniform_filter1d(self._notes.by_instrument(), self._reach, axis=0)
        return np.column_stack([np.maximum(own, TINY), np.ones(len(own), np.float32)])

    def draw(self, frames: slice) -> np.ndarray:
        return self.levels[frames] @ self.spectra

    def read(self, frames: slice, ratio: np.ndarray) -> np.ndarray:
        return self.levels[frames].T @ ratio

    def update(self, sums: np.ndarray | float) -> None:
        self.spectra *= sums / self.levels.sum(axis=0)[:, None]
        self.spectra[:-1] = gaussian_filter1d(self.spectra[:-1], _SMOOTH_BINS)
        self.spectra += TINY
        self.levels = self._levels()
