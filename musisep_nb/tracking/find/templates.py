"""The spectra that the tracks look for: one for each instrument at each pitch.

Costs are *shares* of a frame's energy in √U.
"""

import numpy as np

from ..._kernels.templates import N_HARMONICS, N_PITCHES, Templates
from ...spectrograms import BINS_PER_OCTAVE, SIGMA
from ..timbre import Timbres, resampled

OFFSETS = (BINS_PER_OCTAVE * np.log2(np.arange(1, N_HARMONICS + 1))).astype(np.float32)
"""How many log bins each harmonic lies above the fundamental."""

OVERLAP = np.exp(-((OFFSETS[:, None] - OFFSETS) ** 2) / (8 * SIGMA**2))
"""The inner products of a tone's lifted peaks with each other."""

_TONE_COST = 0.009
_SPARE_TONE_COST = 0.008  # more, on the spare track
_RARITY_COST = 0.017  # for each factor of e by which a pitch is rare for its instrument
_MIN_USUALNESS = 0.003


def _unit(weights: np.ndarray) -> np.ndarray:
    return weights / np.sqrt((OVERLAP @ weights * weights).sum(axis=-2, keepdims=True) + 1e-12)


def build_templates(timbres: Timbres, n_log_bins: int) -> Templates:
    """For a track per instrument, and a spare one that sounds like whoever is likely at each pitch."""
    pitches = np.arange(N_PITCHES)
    usual = resampled(timbres.ranges, pitches) + _MIN_USUALNESS
    heard = pitches + OFFSETS[:, None] < n_log_bins
    weights = _unit(resampled(timbres.roots, pitches) * heard)
    spare = _unit((weights * usual[:, None]).sum(axis=0))
    prior = _TONE_COST - _RARITY_COST * np.log(usual)
    return Templates(
        weights=np.array([*weights, spare], np.float32),
        offsets=OFFSETS,
        prior=np.array([*prior, prior.min(axis=0) + _SPARE_TONE_COST], np.float32),
    )
