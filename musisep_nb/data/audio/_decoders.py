"""What the two decoders, `_libsndfile` and `_ffmpeg`, have in common."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

BLOCK = 1 << 14  # samples


class Header(NamedTuple):
    sr: int
    channels: int
    stated: int  # samples, or 0 if the file does not say
    tracks: int = 1


class Damaged(Exception):
    """The decoder could not read all of the file, or none of it."""


Stream = Generator[Header | np.ndarray, None, None]
"""A `Header`, and then float32 blocks (samples, channels). It may end with `Damaged` at any point."""
