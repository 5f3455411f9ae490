"""Multi-pitch tracking: the fundamental of each track in each frame, by Viterbi over two tracks at a time."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._kernels.pairs import N_CANDIDATES, Pairs, weigh_pairs
from ..._kernels.templates import Templates, Tracks
from ..._kernels.viterbi import Moves, viterbi
from ..._support.parallel import blocks, thread_map
from .. import Steps
from .salience import Expectation
from .whitening import Whitened

FREE_MOVE_LOG_BINS = 4.5  # between two frames
_JUMP_COST = 0.135  # in shares of a frame's energy, for any greater move, and as much again for each octave
_START_COST_JUMPS = 4 / 3  # for starting or stopping
_BARRED_COST = 1e3  # of a place that holds no candidate


def silence(n_frames: int, n_tracks: int) -> Tracks:
    return Tracks(*np.zeros((2, n_frames, n_tracks), np.float32))


@dataclass(frozen=True, eq=False)
class Tracker:
    """Looks for the `templates` in `whitened`."""

    whitened: Whitened
    templates: Templates
    steps: Steps
    expectation: Expectation

    def candidates(self, tracks: Tracks, chosen: tuple[int, ...]) -> Pairs:
        """For one or two `chosen` tracks, in what the other `tracks` leave; and what each pair costs."""
        frames, scales = self.whitened.frames, self.whitened.scales
        table = len(frames), N_CANDIDATES, N_CANDIDATES
        pairs = Pairs(
            pitch=np.zeros((len(frames), 2, N_CANDIDATES), np.float32),
            amplitude=np.zeros((*table, 2), np.float32),
            cost=np.full(table, _BARRED_COST, np.float32),
        )

        def fill(part: slice) -> None:
            present, out = Tracks(*(a[part] for a in tracks)), Pairs(*(a[part] for a in pairs))
            surprises = self.expectation.surprises(part)
            weigh_pairs(frames[part], scales[part], surprises, self.templates, np.array(chosen), present, out)

        list(thread_map(fill, blocks(len(frames), 128)))
        return pairs

    def follow(self, tracks: Tracks, chosen: tuple[int, ...]) -> Tracks:
        """`tracks` with the cheapest f0 contours for one or two `chosen` ones."""
        jump = _JUMP_COST / self.whitened.hop_ratio if self.steps.jump_costs else 0.0
        moves = Moves(free=FREE_MOVE_LOG_BINS, jump=jump, start=_START_COST_JUMPS * jump)
        pairs = self.candidates(tracks, chosen)
        frame, best = np.arange(len(pairs.cost)), viterbi(pairs.pitch, pairs.cost, moves).T
        pitch, amplitude = tracks.pitch.copy(), tracks.amplitude.copy()
        for place, track in enumerate(chosen):
            pitch[:, track] = pairs.pitch[frame, place, best[place]]
            amplitude[:, track] = pairs.amplitude[frame, *best, place]
        return Tracks(pitch, amplitude)

    def follow_all(self, tracks: Tracks) -> Tracks:
        """Every pair of instruments in turn. The spare track, which is the last, is left as it is."""
        n_instruments = tracks.pitch.shape[1] - 1
        for pair in combinations(range(n_instruments), min(n_instruments, 2)):
            tracks = self.follow(tracks, pair)
        return tracks


def by_instrument(tracks: Tracks, labels: np.ndarray) -> Tracks:
    """Each track with the strongest tone that `labels` give to its instrument. The spare one is silent."""
    owns = labels[:, None] == np.arange(tracks.pitch.shape[1])[:, None]
    amplitude = tracks.amplitude[:, None] * owns
    pitch = np.take_along_axis(tracks.pitch, amplitude.argmax(axis=2), axis=1)
    return Tracks(pitch * owns.any(axis=2), amplitude.max(axis=2))
