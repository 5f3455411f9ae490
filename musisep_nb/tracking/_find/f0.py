"""Multi-pitch tracking: templates from the timbres, tracks from those, and timbres from the tracks.

There is a track for each instrument. Costs are shares of a frame's energy.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from ..._support.parallel import blocks, thread_map
from ...spectrograms import SIGMA
from .._kernels.paths import N_CANDIDATES, Moves, Pairs, viterbi, weigh_pairs
from .._kernels.templates import N_HARMONICS, N_PITCHES, Harmonics, Templates, Tracks, measure
from .._timbre import (
    NODE_LOG_BINS,
    NODES,
    PLAIN_ROOTS,
    RANGE_LOG_BINS,
    TIMBRE_LOG_BINS,
    Timbres,
    nearest_node,
    resampled,
)
from .whitening import OFFSETS, Whitened

_OVERLAP = np.exp(-((OFFSETS[:, None] - OFFSETS) ** 2) / (8 * SIGMA**2))  # of a tone's peaks in √U
_TONE_COST = 0.009
_RARITY_COST = 0.017  # for each factor of e by which a pitch is rare for its instrument
_MIN_USUALNESS = 0.003


def _unit(weights: np.ndarray) -> np.ndarray:
    """Scale weights (..., harmonics, pitches) so that each template has norm 1."""
    return weights / np.sqrt((_OVERLAP @ weights * weights).sum(axis=-2, keepdims=True) + 1e-12)


def rarity(timbres: Timbres, pitch: np.ndarray) -> np.ndarray:
    """Measure in nats how rare each `pitch` is for each instrument, as (instruments, pitches)."""
    return -np.log(timbres.ranges[:, nearest_node(pitch)] + _MIN_USUALNESS)


def build_templates(timbres: Timbres, n_log_bins: int) -> Templates:
    """Make each track's template at each pitch, and price its tones by how rare they are."""
    pitches = np.arange(N_PITCHES)
    usual = resampled(timbres.ranges, pitches) + _MIN_USUALNESS
    in_band = pitches + OFFSETS[:, None] < n_log_bins
    weights = _unit(np.where(in_band, resampled(timbres.roots, pitches), 0))
    prior = _TONE_COST - _RARITY_COST * np.log(usual)
    return Templates(np.ascontiguousarray(weights, np.float32), OFFSETS, prior.astype(np.float32))


FREE_MOVE_LOG_BINS = 4.5  # between two frames
_JUMP_COST = 0.135  # for any greater move, and as much again for each octave
_START_COST_JUMPS = 4 / 3  # for starting or stopping
_BARRED_COST = 1e3  # of a place that holds no candidate


@dataclass(frozen=True, eq=False)
class Tracker:
    """A search for some templates in a whitened log-spectrogram."""

    whitened: Whitened
    templates: Templates
    surprises: Callable[[slice], np.ndarray]  # what the network adds to a tone's cost, by frames
    without: Collection[str] = ()

    def candidates(self, tracks: Tracks, chosen: tuple[int, ...]) -> Pairs:
        """Find and price the candidates of one or two `chosen` tracks, beside the other tracks."""
        table = len(tracks.pitch), N_CANDIDATES, N_CANDIDATES
        pairs = Pairs(
            pitch=np.zeros((len(tracks.pitch), 2, N_CANDIDATES), np.float32),
            amplitude=np.zeros((*table, 2), np.float32),
            cost=np.full(table, _BARRED_COST, np.float32),
        )

        def fill(part: slice) -> None:
            weigh_pairs(
                self.whitened.frames[part],
                self.whitened.scales[part],
                self.surprises(part),
                self.templates,
                np.array(chosen),
                Tracks(*(array[part] for array in tracks)),
                out=Pairs(*(array[part] for array in pairs)),
            )

        list(thread_map(fill, blocks(len(tracks.pitch), 128)))
        return pairs

    def follow(self, tracks: Tracks, chosen: tuple[int, ...]) -> None:
        """Give one or two `chosen` ones of the `tracks` their cheapest f0 contours, in place."""
        jump = 0.0 if "continuity" in self.without else _JUMP_COST / self.whitened.hop_ratio
        moves = Moves(free=FREE_MOVE_LOG_BINS, jump=jump, start=_START_COST_JUMPS * jump)
        pairs = self.candidates(tracks, chosen)
        best = viterbi(pairs.pitch, pairs.cost, moves).T
        frame = np.arange(len(pairs.cost))
        for place, track in enumerate(chosen):
            tracks.pitch[:, track] = pairs.pitch[frame, place, best[place]]
            tracks.amplitude[:, track] = pairs.amplitude[frame, *best, place]

    def read_harmonics(self, tracks: Tracks) -> Harmonics:
        """Measure each tone's own part of its harmonics, and of what lies between them."""
        roots, flanks, share = np.zeros((3, *tracks.pitch.shape, N_HARMONICS), np.float32)
        own_energy = np.zeros_like(tracks.pitch)
        whole = Harmonics(tracks.pitch, tracks.amplitude.copy(), own_energy, roots, flanks, share)

        def fill(part: slice) -> None:
            out = Harmonics(*(array[part] for array in whole))
            measure(self.whitened.frames[part], self.templates, out)

        list(thread_map(fill, blocks(len(share), 128)))
        return whole._replace(
            roots=roots * np.sqrt(share) / _OVERLAP.sum(axis=0),
            flanks=flanks * np.sqrt(share) / _OVERLAP.sum(axis=0),
        )


def by_instrument(tones: Harmonics, labels: np.ndarray) -> Tracks:
    """Give each track the strongest tone that `labels` (frames, tracks) give to its instrument."""
    owns = labels[:, None] == np.arange(labels.shape[1])[:, None]
    amplitude = np.where(owns, tones.amplitude[:, None], 0)
    pitch = np.take_along_axis(tones.pitch, amplitude.argmax(axis=2), axis=1)
    return Tracks(np.where(owns.any(axis=2), pitch, 0), amplitude.max(axis=2))


_OVERALL_WEIGHT = 0.11  # of an instrument's timbre over all pitches, beside its best-known pitch's


def learn_timbres(
    whitened: Whitened, harmonics: Harmonics, labels: np.ndarray, n: int, without: Collection[str]
) -> Timbres:
    """Estimate each of `n` instruments from the tones that `labels` (frames, tracks) give to it.

    The roots are fitted by least squares, in which a harmonic counts less the more it is shared.
    """
    timbres = Timbres.plain(np.ones((n, len(NODES))))
    for instrument, (roots, usual) in enumerate(zip(timbres.roots, timbres.ranges, strict=True)):
        at = np.nonzero((labels == instrument) & (harmonics.amplitude > 0))
        amplitude = harmonics.amplitude[at]
        places = nearest_node(harmonics.pitch[at]), np.arange(len(amplitude))
        shape = len(NODES), len(amplitude)
        by_node = csr_array((whitened.weights[at[0]] * amplitude, places), shape, float)
        trust = harmonics.share[at] ** 2
        sums, norms = (
            gaussian_filter1d(by_node @ (trust * x), TIMBRE_LOG_BINS / NODE_LOG_BINS, axis=0)
            for x in (harmonics.roots[at], amplitude[:, None])
        )
        overall = (sums.sum(axis=0) + 1e-3 * PLAIN_ROOTS) / (norms.sum(axis=0) + 1e-3)
        pull = _OVERALL_WEIGHT * norms.max() + 1e-9
        roots.T[:] = overall if "spectra" in without else (sums + pull * overall) / (norms + pull)
        if "ranges" not in without:
            use = gaussian_filter1d(by_node @ amplitude, RANGE_LOG_BINS / NODE_LOG_BINS) + 1e-12
            usual[:] = use / use.max()
    return timbres
