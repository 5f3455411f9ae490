"""Stems as files, for the library and for the command."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._support.errors import FORMATS, MusisepError, check_choice
from .._support.files import PathLike, all_or_nothing, as_path
from .._support.names import audio_paths
from .._support.parallel import blocks
from ..data.audio.encoding import STEM_NAME, Shape, check_encodable, mention_others, write_stems

if TYPE_CHECKING:
    from ._result import Separation


def save_stems(
    result: Separation, folder: PathLike, format: str, minus_one: bool, overwrite: bool
) -> list[Path]:
    """Do the work of `Separation.save`."""
    check_choice("format", format, FORMATS)
    n_stems, n_samples, *channels = result.stems.shape
    if minus_one and n_stems == 1:
        raise MusisepError("minus_one needs at least two instruments")
    paths = audio_paths(as_path(folder), result.names, format, minus_one, result.noise is not None)
    shape = Shape(n_samples, math.prod(channels), result.sr)
    check_encodable(shape, paths, "each stem")
    with all_or_nothing(paths, overwrite=overwrite) as temporaries:
        tags = {"title": result.title} if result.title else {}
        write_stems(in_stretches(result), shape, temporaries, tags, n_stems if minus_one else 0)
    mention_others(paths, STEM_NAME)
    return paths


def tracks_of(result: Separation, samples: slice = slice(None)) -> np.ndarray:
    """Give some `samples` of the stems, and of the noise as one more track if it was kept apart."""
    if result.noise is None:
        return result.stems[:, samples]
    return np.concatenate([result.stems[:, samples], result.noise[None, samples]])


def in_stretches(result: Separation) -> Iterator[np.ndarray]:
    """Yield all tracks stretch by stretch, which needs no second copy of the whole."""
    return (tracks_of(result, samples) for samples in blocks(result.stems.shape[1], 2**18))
