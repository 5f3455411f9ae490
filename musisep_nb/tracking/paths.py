"""Step 3, the paths: the pitch of each voice in each frame, two voices at a time."""

from itertools import combinations

import numpy as np

from .._kernels.pairs import N_CANDIDATES, Pairs, weigh_pairs
from .._kernels.templates import Path, Templates
from .._kernels.viterbi import Moves, viterbi
from .._support.parallel import blocks, thread_map
from .evidence import Evidence
from .tuning import PATHS

_BARRED = 1e3  # the cost of a place that holds no candidate


def silence(n_frames: int, n_voices: int) -> Path:
    return Path(*np.zeros((2, n_frames, n_voices), np.float32))


def move_costs(pace: float, without: frozenset[str]) -> Moves:
    jump = 0.0 if "continuity" in without else PATHS.jump / pace
    return Moves(free=PATHS.same_note, jump=jump, start=PATHS.start * jump)


def weigh(evidence: Evidence, templates: Templates, path: Path, voices: tuple[int, ...]) -> Pairs:
    """Candidates for one or two `voices` in what the others of `path` leave, and what each pair costs."""
    n_frames = len(evidence.frames)
    table = n_frames, N_CANDIDATES, N_CANDIDATES
    pairs = Pairs(
        pitch=np.zeros((n_frames, 2, N_CANDIDATES), np.float32),
        amplitude=np.zeros((*table, 2), np.float32),
        cost=np.full(table, _BARRED, np.float32),
    )

    def fill(part: slice) -> None:
        present, out = Path(*(a[part] for a in path)), Pairs(*(a[part] for a in pairs))
        weigh_pairs(evidence.frames[part], evidence.scales[part], templates, np.array(voices), present, out)

    list(thread_map(fill, blocks(n_frames, 128)))
    return pairs


def follow(
    evidence: Evidence, templates: Templates, moves: Moves, path: Path, voices: tuple[int, ...]
) -> tuple[Path, np.ndarray]:
    """`path` with the cheapest course for one or two `voices`, and the cost of each frame."""
    pairs = weigh(evidence, templates, path, voices)
    frame, chosen = np.arange(len(pairs.cost)), viterbi(pairs.pitch, pairs.cost, moves).T
    pitch, amplitude = path.pitch.copy(), path.amplitude.copy()
    for place, voice in enumerate(voices):
        pitch[:, voice] = pairs.pitch[frame, place, chosen[place]]
        amplitude[:, voice] = pairs.amplitude[frame, *chosen, place]
    return Path(pitch, amplitude), pairs.cost[frame, *chosen]


def follow_all(evidence: Evidence, templates: Templates, moves: Moves, path: Path) -> tuple[Path, np.ndarray]:
    """Every pair of instruments in turn. The spare voice, which is the last, is left as it is."""
    n_instruments = path.pitch.shape[1] - 1
    for pair in combinations(range(n_instruments), min(n_instruments, 2)):
        path, cost = follow(evidence, templates, moves, path, pair)
    return path, cost


def by_instrument(path: Path, owners: np.ndarray) -> Path:
    """Each voice with the strongest tone that its instrument owns. The spare one is left silent."""
    owns = owners[:, None] == np.arange(path.pitch.shape[1])[:, None]
    amplitude = path.amplitude[:, None] * owns
    pitch = np.take_along_axis(path.pitch, amplitude.argmax(axis=2), axis=1)
    return Path(pitch * owns.any(axis=2), amplitude.max(axis=2))


def ordered(path: Path, keys: np.ndarray) -> Path:
    """With the tones of each frame sorted by their `keys`."""
    order = np.argsort(keys, axis=1, kind="stable")
    return Path(*(np.take_along_axis(array, order, axis=1) for array in path))
