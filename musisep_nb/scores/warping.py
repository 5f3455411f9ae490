"""The fine alignment: dynamic time warping in a band around notes that lie nearly right."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from .._support.parallel import blocks, checkpoint
from ..notes import Notes
from .features import PERIOD, expected, rises, shapes

REACH_SECONDS = 1.5  # by which a note can move
_REACH = round(REACH_SECONDS / PERIOD)
_STEP_COSTS = np.array([0.1, 0, 0.1, 0.3], np.float32)  # of moving on by 0 to 3 frames, in correlation
_RISE_THRESHOLD = 0.3  # of its own size, which a written rise must find to gain
_ATTACK_SECONDS = 0.1
_BLOCK_FRAMES = 256
_SMOOTH_FRAMES = 1


def _gains(levels: np.ndarray, notes: Notes, threshold: float, rise_weight: float) -> np.ndarray:
    """Of pairing each frame of the recording with those of the `notes` around it, (frames, 2 · reach + 1)."""
    frames = -(_REACH + 0.5) * PERIOD, PERIOD, len(levels) + 2 * _REACH
    attacks = Notes(1, notes.start, notes.start + _ATTACK_SECONDS, notes.instrument, notes.pitch)
    written, written_rises = shapes(expected(notes, *frames)), rises(expected(attacks, *frames))
    heard, heard_rises = shapes(levels), rise_weight * rises(levels)
    toll = threshold * np.linalg.norm(written, axis=1)
    toll += rise_weight * _RISE_THRESHOLD * np.sum(written_rises**2, axis=1)
    gains = np.empty((len(levels), 2 * _REACH + 1), np.float32)
    for some in blocks(len(levels), _BLOCK_FRAMES):
        near = slice(some.start, some.stop + 2 * _REACH)
        pairs = heard[some] @ written[near].T + heard_rises[some] @ written_rises[near].T - toll[near]
        gains[some] = sliding_window_view(pairs, gains.shape[1], axis=1).diagonal().T
    return gains


def best_offsets(gains: np.ndarray) -> np.ndarray:
    """The best path through a band of `gains`, as a column for each row. It may begin and end anywhere."""
    width = gains.shape[1]
    padded, moves = np.full(width + 3, -np.inf, np.float32), np.empty(gains.shape, np.uint8)
    best, before = padded[2:-1], sliding_window_view(padded, width)[::-1]  # by the step that leads from them
    best[:] = 0
    for frame, gain in enumerate(gains):
        ways = before - _STEP_COSTS[:, None]
        moves[frame] = ways.argmax(axis=0)
        np.add(ways.max(axis=0), gain, out=best)
        if not frame % _BLOCK_FRAMES:
            checkpoint()
            best -= best.max()  # or an hour's sum would lose the small differences
    path, column = np.empty(len(gains), int), int(best.argmax())
    for frame in reversed(range(len(gains))):
        path[frame] = column
        column += 1 - int(moves[frame, column])
    return path


def fine_warp(levels: np.ndarray, notes: Notes, threshold: float, stiffness: float) -> np.ndarray:
    """For each frame of the recording, the time in the `notes` that it plays. These times rise.

    With more `stiffness`, the rhythm counts for more than the pitches.
    """
    offsets = best_offsets(_gains(levels, notes, threshold, stiffness) / stiffness) - _REACH
    smooth = gaussian_filter1d(offsets.astype(float), _SMOOTH_FRAMES, mode="nearest")
    return (np.arange(len(levels)) * (1 + 1e-9) + smooth) * PERIOD
