"""Step 4, the measures: what the evidence shows of each tone of a path."""

from dataclasses import dataclass

import numpy as np

from .._kernels import measures as kernel
from .._kernels.templates import N_HARMONICS, Path, Templates
from .._support.parallel import blocks, thread_map
from .evidence import Evidence
from .templates import OVERLAP


@dataclass(frozen=True, eq=False)
class Measures:
    """Arrays over (frames, voices), the first three also over the harmonics.

    Attributes
    ----------
    roots, flanks
        The tone's part of each harmonic in √U, and of what lies between the harmonics.
    share
        Its part of the harmonic's power, which is 1 where no other tone has one.
    own
        The energy that no other tone could explain.
    path
        The tones, with amplitudes that add in U where harmonics coincide.
    """

    roots: np.ndarray
    flanks: np.ndarray
    share: np.ndarray
    own: np.ndarray
    path: Path


def measure(evidence: Evidence, templates: Templates, path: Path) -> Measures:
    shape = path.pitch.shape
    seen = kernel.Seen(
        amplitude=np.zeros(shape, np.float32),
        level=np.zeros((*shape, N_HARMONICS), np.float32),
        flank=np.zeros((*shape, N_HARMONICS), np.float32),
        share=np.zeros((*shape, N_HARMONICS), np.float32),
        own=np.zeros(shape, np.float32),
    )

    def fill(part: slice) -> None:
        tones, out = Path(*(a[part] for a in path)), kernel.Seen(*(a[part] for a in seen))
        kernel.measure(evidence.frames[part], templates, tones, out)

    list(thread_map(fill, blocks(len(evidence.frames), 128)))
    roots, flanks = (x * np.sqrt(seen.share) / OVERLAP.sum(axis=0) for x in (seen.level, seen.flank))
    return Measures(roots, flanks, seen.share, seen.own, Path(path.pitch, seen.amplitude))
