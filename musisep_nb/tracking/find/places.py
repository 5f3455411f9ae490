"""Where each segment comes from, in two channels."""

import numpy as np

from ...spectrograms import hertz
from ..spectrum import Spectrum
from .harmonics import Harmonics
from .segments import Segments

_PLACE_BANDS_HZ = 300, 600, 900, 1300, 1800, 2500, 4000  # their upper edges
_PLACE_SCALE = 0.35  # over the deviation of the directions within a segment
_MIN_PLACE_DEVIATION = 0.2
_HALF_TRUST_ROOT = 0.2  # of a tone's amplitude; a band with that much counts half


def places(spectrum: Spectrum, harmonics: Harmonics, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """As features with their trust: the mean direction of each segment's own harmonics, in a few bands."""
    assert spectrum.stereo
    spans, at, n_bands = segments.spans, segments.at, len(_PLACE_BANDS_HZ)
    frequency = hertz(segments.contour)[:, None] * np.arange(1, harmonics.share.shape[2] + 1)
    bins = np.minimum(np.rint(frequency / spectrum.bin_hz).astype(int), spectrum.n_bins - 1)
    directions = spectrum.stereo.at(spans.frame[:, None], bins)
    own = np.maximum(harmonics.roots[at] - harmonics.flanks[at], 0) * harmonics.share[at] ** 2
    group = spans.note[:, None] * (n_bands + 1) + np.searchsorted(_PLACE_BANDS_HZ, frequency)

    def in_bands(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(group.ravel(), values.ravel(), len(spans) * (n_bands + 1))
        return sums.reshape(len(spans), -1)[:, :n_bands]

    weight, sums = in_bands(own) + 1e-12, np.array([in_bands(own * x) for x in directions])
    whole = sums.sum(axis=2) / weight.sum(axis=1)
    variance = np.average(1 - np.sum(whole**2, axis=0), weights=segments.total_energy)
    scale = _PLACE_SCALE / np.sqrt(variance + _MIN_PLACE_DEVIATION**2)
    trust = weight / spans.sum(harmonics.tracks.amplitude[at])[:, None]
    return np.hstack(scale * sums / weight), np.tile(trust / (trust + _HALF_TRUST_ROOT), 3)
