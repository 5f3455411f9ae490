"""Beside an accompaniment, a low melody is easily followed at its loudest harmonic. The others show that."""

import numpy as np

from .._kernels.templates import Path
from ..spectrograms import BINS_PER_OCTAVE, hertz
from .notes import cut
from .spectrum import TINY, Spectrum
from .tuning import OCTAVES


def lowered(spectrum: Spectrum, share: np.ndarray, path: Path) -> Path:
    """`path` with each note that seems to be a harmonic moved down to its fundamental.

    The sign is peaks between the note's harmonics, of which the sieve left a `share` to the melodies.
    """
    spans = cut(path)
    frame, pitch = spans.at[0][:, None], hertz(path.pitch[spans.at])[:, None] / spectrum.bin_hz
    weight = path.amplitude[spans.at] ** 2
    weight /= spans.sum(weight)[spans.note]

    def mean(rows: np.ndarray, lines: np.ndarray) -> np.ndarray:
        nearest = np.minimum(np.rint(lines), rows.shape[1] - 1).astype(int)
        return spans.sum(weight[:, None] * rows[frame, nearest]) + TINY

    own = mean(spectrum.magnitude, pitch * [1, 2, 3])
    lonely, least = np.log(own[:, 0] / own[:, 1:].sum(axis=1)), OCTAVES.least * own.max(axis=1, keepdims=True)
    logits = [np.zeros(len(spans))]  # of its being the first harmonic, the second, and so on
    for number, prior in enumerate(OCTAVES.priors, 2):
        others = np.flatnonzero(np.arange(2 * OCTAVES.harmonics) % number)[: OCTAVES.harmonics]
        lines, aside = pitch / number * others, np.minimum(pitch / number / 2, OCTAVES.flank_lines)
        flanks = (mean(spectrum.magnitude, lines - aside) + mean(spectrum.magnitude, lines + aside)) / 2
        contrast = np.log((mean(spectrum.magnitude, lines) + least) / (flanks + least))
        peaks = np.mean(np.maximum(contrast, 0) * np.sqrt(mean(share, lines)), axis=1)
        logits.append(prior + OCTAVES.peaks * np.log(peaks + OCTAVES.least) + OCTAVES.lonely * lonely)
    mended = path.pitch.copy()
    mended[spans.at] -= BINS_PER_OCTAVE * np.log2(1 + np.argmax(logits, axis=0))[spans.note]
    return path._replace(pitch=np.where(mended >= OCTAVES.lowest_bin, mended, path.pitch))
