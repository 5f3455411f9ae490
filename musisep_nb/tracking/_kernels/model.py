"""The loops of the spectral model: drawing combs of Gaussians, and reading under them."""

from typing import NamedTuple

import numpy as np

from ..._kernels import f32, kernel, part
from ..._kernels.lanes import LANES, add, gaussian, load, ramp, total

_REACH = 4.5  # widths, on either side of a tooth


class Combs(NamedTuple):
    """Tones as combs with a Gaussian tooth for each harmonic. Each field is an array over tones.

    Tooth h lies at h·pitch·√(1 + inharmonicity·h²) and is √(width² + (h·blur)²) wide, in bins.
    """

    row: np.ndarray  # of the spectrogram
    pitch: np.ndarray
    inharmonicity: np.ndarray
    width: np.ndarray
    blur: np.ndarray


@part
def _tooth(combs: Combs, tone: int, number: int, n_bins: int) -> tuple[float, float, int, int]:
    """Return a harmonic's centre, its reciprocal width, its first bin, and the bin after it."""
    h = f32(number)
    centre = combs.pitch[tone] * h * np.sqrt(f32(1) + combs.inharmonicity[tone] * h * h)
    width = np.sqrt(combs.width[tone] ** 2 + (combs.blur[tone] * h) ** 2)
    reach = _REACH * width
    return centre, f32(1) / width, max(int(centre - reach), 0), min(int(centre + reach) + 1, n_bins)


@kernel
def spread(combs: Combs, areas: np.ndarray, rows: np.ndarray) -> None:
    """Add teeth of these `areas` (tones, harmonics) to `rows`, which end in `LANES` spare bins."""
    size = rows.shape[1]
    for tone in range(len(areas)):
        for h in range(areas.shape[1]):
            centre, narrow, first, stop = _tooth(combs, tone, h + 1, size - LANES)
            height = areas[tone, h] * narrow * f32(1 / np.sqrt(2 * np.pi))
            for start in range(first, stop, LANES):
                tooth = gaussian((ramp() + (f32(start) - centre)) * narrow)
                add(rows, combs.row[tone] * size + start, tooth * height)


@kernel
def collect(combs: Combs, rows: np.ndarray, means: np.ndarray) -> None:
    """Fill `means` with the mean of `rows` under each tooth. This is the transpose of `spread`."""
    size = rows.shape[1]
    for tone in range(len(means)):
        for h in range(means.shape[1]):
            centre, narrow, first, stop = _tooth(combs, tone, h + 1, size - LANES)
            mean = f32(0)
            for start in range(first, stop, LANES):
                tooth = gaussian((ramp() + (f32(start) - centre)) * narrow)
                mean += total(tooth * load(rows, combs.row[tone] * size + start))
            means[tone, h] = mean * narrow * f32(1 / np.sqrt(2 * np.pi))
