"""Beside an accompaniment, a low melody is easily followed at its loudest harmonic. The others show that."""

import numpy as np

from ..._kernels.templates import Tracks
from ...spectrograms import BINS_PER_OCTAVE, hertz
from ..spectrum import TINY, Spectrum
from .segments import cut
from .weights import logit

MISTAKEN_HARMONICS = np.array([2, 3, 4])
_N_SOUGHT = 8  # harmonics of the true fundamental, between those of the segment
_FLANK_BINS = 4  # each is compared with what lies so far beside it
_LOG_OFFSET = 0.02
_LOWEST_LOG_BIN = 150  # 55 Hz


def features(spectrum: Spectrum, mask: np.ndarray, tracks: Tracks) -> dict[str, np.ndarray]:
    """What speaks for each segment being one of the `MISTAKEN_HARMONICS`, each as (those, segments).

    The sign is peaks between its harmonics, which the pre-separation's `mask` has left to the melodies.
    """
    spans, track = cut(tracks)
    at = spans.frame, track[spans.note]
    f0 = hertz(tracks.pitch[at])[:, None] / spectrum.bin_hz
    weight = tracks.amplitude[at] ** 2
    weight /= spans.sum(weight)[spans.note]

    def mean(rows: np.ndarray, bins: np.ndarray) -> np.ndarray:
        nearest = np.minimum(np.rint(bins), rows.shape[1] - 1).astype(int)
        return spans.sum(weight[:, None] * rows[spans.frame[:, None], nearest]) + TINY

    own = mean(spectrum.magnitude, f0 * [1, 2, 3])
    floor = _LOG_OFFSET * own.max(axis=1, keepdims=True)

    def peaks_between(number: int) -> np.ndarray:
        others = np.flatnonzero(np.arange(2 * _N_SOUGHT) % number)[:_N_SOUGHT]
        bins, aside = f0 / number * others, np.minimum(f0 / number / 2, _FLANK_BINS)
        flanks = (mean(spectrum.magnitude, bins - aside) + mean(spectrum.magnitude, bins + aside)) / 2
        contrast = np.log((mean(spectrum.magnitude, bins) + floor) / (flanks + floor))
        return np.mean(np.maximum(contrast, 0) * np.sqrt(mean(mask, bins)), axis=1)

    ones = np.ones((len(MISTAKEN_HARMONICS), len(spans)))
    return {
        **{f"harmonic_{h}": ones * (h == MISTAKEN_HARMONICS[:, None]) for h in MISTAKEN_HARMONICS},
        "peaks_between": np.log(np.array([peaks_between(h) for h in MISTAKEN_HARMONICS]) + _LOG_OFFSET),
        "lone_fundamental": ones * np.log(own[:, 0] / own[:, 1:].sum(axis=1)),
    }


def correct_octaves(spectrum: Spectrum, mask: np.ndarray, tracks: Tracks) -> Tracks:
    """`tracks` with each segment that seems to be a harmonic moved down to its fundamental."""
    spans, track = cut(tracks)
    logits = logit("octave", features(spectrum, mask, tracks))
    harmonic = np.where(logits.max(axis=0) > 0, MISTAKEN_HARMONICS[logits.argmax(axis=0)], 1)
    pitch = tracks.pitch.copy()
    pitch[spans.frame, track[spans.note]] -= BINS_PER_OCTAVE * np.log2(harmonic)[spans.note]
    return tracks._replace(pitch=np.where(pitch >= _LOWEST_LOG_BIN, pitch, tracks.pitch))
