"""A vector of 24 float32 values for the kernels: one spectral peak, held in SIMD registers.

`+`, `-` and `*` work on vectors and mix with numbers. The functions below say in NumPy what `simd`
compiles to, and they are what runs under ``NUMBA_DISABLE_JIT=1``. Compiled code checks no index:
arrays that are read or written as vectors carry `PAD` spare values at both ends.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import INTERPRETED, f32, part, simd

LANES = 24
HALF = LANES // 2
PAD = 2 * LANES


def _instruction(function: Callable[..., Any]) -> Any:
    """Replace `function` by its namesake in `simd`, unless nothing is compiled."""
    return function if INTERPRETED else getattr(simd, function.__name__)


@_instruction
def ramp() -> np.ndarray:
    return np.arange(LANES, dtype=f32)


@_instruction
def load(array: np.ndarray, start: int) -> np.ndarray:
    return array.ravel()[start : start + LANES].copy()


@_instruction
def store(array: np.ndarray, start: int, values: np.ndarray) -> None:
    array.ravel()[start : start + LANES] = values


@_instruction
def total(values: np.ndarray) -> float:
    return values.sum()


@_instruction
def maximum(left: np.ndarray, right: np.ndarray | float) -> np.ndarray:
    return np.maximum(left, right)


@_instruction
def above(left: np.ndarray, right: np.ndarray | float) -> int:
    """Set a bit for each lane in which `left` is greater than `right`."""
    return sum(1 << lane for lane in np.flatnonzero(left > right).tolist())


@_instruction
def first_lane(bits: int) -> int:
    """Find the lowest bit that is set; ``bits &= bits - 1`` then clears it."""
    return (bits & -bits).bit_length() - 1


@_instruction
def keep_below(values: np.ndarray, keys: np.ndarray, limit: float) -> np.ndarray:
    return np.where(keys < limit, values, f32(0))


@part
def add(array: np.ndarray, start: int, values: Any) -> None:
    """Add `values` to ``array.ravel()[start : start + 24]``."""
    store(array, start, load(array, start) + values)


@part
def gaussian(z: Any) -> Any:
    """Compute exp(-z²/2) within 1e-5, and 0 beyond |z| = 6.

    This is Taylor's polynomial of its 32nd root, squared five times.
    """
    u = z * z
    y = 1.0 + u * (-1 / 64 + u * (1 / 2 / 64**2 + u * (-1 / 6 / 64**3 + u * (1 / 24 / 64**4))))
    for _ in range(5):
        y = y * y
    return keep_below(y, u, 36.0)


def aligned_zeros(shape: int | tuple[int, ...]) -> np.ndarray:
    """Make float32 zeros that begin a cache line, so that no register at 8·k spans two."""
    size = int(np.prod(shape))
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data // 4 % 16 :][:size].reshape(shape)
