"""What the spectrogram shows of each tone's harmonics, and the timbres that are learned from that."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from ..._kernels import harmonics as kernel
from ..._kernels.templates import N_HARMONICS, Templates, Tracks
from ..._support.parallel import blocks, thread_map
from .. import Steps
from ..timbre import NODE_LOG_BINS, NODES, PLAIN_ROOTS, RANGE_LOG_BINS, TIMBRE_LOG_BINS, Timbres, nearest_node
from .templates import OVERLAP
from .whitening import Whitened

_OVERALL_WEIGHT = 0.11  # of an instrument's spectrum over all pitches, beside its best-known pitch's


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Arrays over (frames, tracks), the first three also over the harmonics.

    Attributes
    ----------
    roots, flanks
        The tone's part of each harmonic in √U, and of what lies between the harmonics.
    share
        Its part of the harmonic's power, which is 1 where no other tone has one.
    own_energy
        What no other tone could explain.
    tracks
        The tones, with amplitudes that add in U where harmonics coincide.
    """

    roots: np.ndarray
    flanks: np.ndarray
    share: np.ndarray
    own_energy: np.ndarray
    tracks: Tracks


def read_harmonics(whitened: Whitened, templates: Templates, tracks: Tracks) -> Harmonics:
    shape = tracks.pitch.shape
    seen = kernel.Seen(
        amplitude=np.zeros(shape, np.float32),
        level=np.zeros((*shape, N_HARMONICS), np.float32),
        flank=np.zeros((*shape, N_HARMONICS), np.float32),
        share=np.zeros((*shape, N_HARMONICS), np.float32),
        own=np.zeros(shape, np.float32),
    )

    def fill(part: slice) -> None:
        tones, out = Tracks(*(a[part] for a in tracks)), kernel.Seen(*(a[part] for a in seen))
        kernel.measure(whitened.frames[part], templates, tones, out)

    list(thread_map(fill, blocks(len(whitened.frames), 128)))
    roots, flanks = (x * np.sqrt(seen.share) / OVERLAP.sum(axis=0) for x in (seen.level, seen.flank))
    return Harmonics(roots, flanks, seen.share, seen.own, Tracks(tracks.pitch, seen.amplitude))


def _learn_one(whitened: Whitened, harmonics: Harmonics, owned: np.ndarray, steps: Steps) -> tuple:
    """The roots and the range of one instrument, by least squares in which shared harmonics count little."""
    at = frame, _ = np.nonzero(owned & (harmonics.tracks.amplitude > 0))
    amplitude, node = harmonics.tracks.amplitude[at], nearest_node(harmonics.tracks.pitch[at])
    entries = whitened.weights[frame] * amplitude, (node, np.arange(len(node)))
    by_node = csr_array(entries, (len(NODES), len(node)), float)

    def near_each_node(values: np.ndarray, log_bins: float) -> np.ndarray:
        return gaussian_filter1d(by_node @ values, log_bins / NODE_LOG_BINS, axis=0)

    trust = harmonics.share[at] ** 2
    sums = near_each_node(trust * harmonics.roots[at], TIMBRE_LOG_BINS)
    norms = near_each_node(trust * amplitude[:, None], TIMBRE_LOG_BINS)
    overall = (sums.sum(axis=0) + 1e-3 * PLAIN_ROOTS) / (norms.sum(axis=0) + 1e-3)
    pull = _OVERALL_WEIGHT * norms.max() + 1e-9
    roots = (sums + pull * overall) / (norms + pull) if steps.timbre_by_pitch else overall + 0 * sums
    usual = near_each_node(amplitude, RANGE_LOG_BINS) + 1e-12 if steps.ranges else np.ones(len(NODES))
    return roots.T, usual / usual.max()


def learn_timbres(whitened: Whitened, harmonics: Harmonics, labels: np.ndarray, steps: Steps) -> Timbres:
    """Estimate each instrument again from the tones that `labels` (frames, tracks) give to it."""
    each = [_learn_one(whitened, harmonics, labels == k, steps) for k in range(labels.shape[1] - 1)]
    return Timbres(*map(np.array, zip(*each, strict=True)))
