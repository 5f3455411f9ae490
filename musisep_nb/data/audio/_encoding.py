"""From stems, whole or in parts, to files in which nothing clips."""

import re
import struct
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import soundfile
import soxr

from ..._support.errors import MusisepError, MusisepWarning
from ..._support.files import atomic, check_space, scratch_file
from ..._support.parallel import blocks
from ._chunks import wav_header
from ._store import BLOCK

_FLOAT = 3  # WAV's code for it
_MP3_RATES = 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000
_STEM_NAME = re.compile(r"instrument_\d+\.(wav|flac|mp3)")


class _Encoding(NamedTuple):
    ceiling: float  # the highest sample that it takes
    options: dict


_ENCODINGS = {
    "flac": _Encoding(1 - 2**-23, {"subtype": "PCM_24"}),
    # At the best quality, and 1 dB below full scale because a decoded MP3 overshoots.
    "mp3": _Encoding(10 ** (-1 / 20), {"bitrate_mode": "VARIABLE", "compression_level": 0}),
}


class Shape(NamedTuple):
    """Of each stem."""

    samples: int
    channels: int
    sr: int


def check_encodable(shape: Shape, paths: Sequence[Path], name: str) -> None:
    """Refuse before the work what could not be written after it."""
    if paths[0].suffix == ".mp3" and shape.channels > 2:
        raise MusisepError(f"{name} has {shape.channels} channels, and MP3 holds two; choose wav or flac")
    check_space(paths[0], 4 * shape.samples * shape.channels * len(paths))


def write_stems(parts: Iterable[np.ndarray], shape: Shape, paths: Sequence[Path], *, overwrite: bool) -> None:
    """Write `parts` (instruments, samples[, channels]) end to end, in the format that `paths` end in.

    No file appears until all are complete.
    """
    format = paths[0].suffix[1:]
    with ExitStack() as stack:
        temporaries = [stack.enter_context(atomic(path, overwrite=overwrite)) for path in paths]
        if format == "wav":
            _write_wav(_blocks(parts, shape), shape, temporaries)
        else:
            _write_scaled(_blocks(parts, shape), shape, temporaries, format)
    _mention_others(paths)


def _blocks(parts: Iterable[np.ndarray], shape: Shape) -> Iterator[np.ndarray]:
    """(samples, instruments, channels), as copies, so that none keeps its part in memory."""
    for part in parts:
        for samples in blocks(part.shape[1], 16 * BLOCK):
            yield (
                part[:, samples]
                .reshape(len(part), -1, shape.channels)
                .swapaxes(0, 1)
                .astype("<f4", order="C")
            )
        del part  # before the next one is made


def _write_wav(stems: Iterator[np.ndarray], shape: Shape, paths: list[Path]) -> None:
    """As float, which cannot clip. libsndfile would stamp each file with the time."""
    width = 4 * shape.channels
    fmt = struct.pack("<HHIIHHH", _FLOAT, shape.channels, shape.sr, shape.sr * width, width, 32, 0)
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for file in files:
            file.write(wav_header(fmt, shape.samples * width))
        for block in stems:
            for instrument, file in enumerate(files):
                file.write(block[:, instrument].tobytes())


def _write_scaled(stems: Iterator[np.ndarray], shape: Shape, paths: list[Path], format: str) -> None:
    """In two passes, since the one factor for all stems is known only at the end."""
    sr, encoding = shape.sr, _ENCODINGS[format]
    if format == "mp3" and sr not in _MP3_RATES:
        sr = next((rate for rate in _MP3_RATES if rate > sr), _MP3_RATES[-1])
        warnings.warn(f"MP3 has no rate of {shape.sr} Hz, so the stems have {sr} Hz", MusisepWarning, 2)
        stems = _resampled(stems, shape, len(paths), sr)
    with scratch_file(paths[0]) as store, ExitStack() as stack:
        peak = max(_keep(block, store) for block in stems)
        factor = encoding.ceiling / max(peak, encoding.ceiling)
        store.seek(0)
        try:
            files = [
                stack.enter_context(soundfile.SoundFile(path, "w", sr, shape.channels, **encoding.options))
                for path in paths
            ]
            while data := store.read(4 * BLOCK * len(paths) * shape.channels):
                block = np.frombuffer(data, "<f4").reshape(-1, len(paths), shape.channels) * factor
                for instrument, file in enumerate(files):
                    file.write(block[:, instrument])
        except soundfile.LibsndfileError as error:
            raise MusisepError(f"cannot write {format} to {paths[0].parent}: {error.error_string}") from None
    if factor < 1:
        message = (
            f"all stems in {paths[0].parent} were scaled by {factor:.4g} ({20 * np.log10(factor):.1f} dB)"
        )
        warnings.warn(f"{message}, so that none clips; the format wav keeps the level", MusisepWarning, 2)


def _keep(block: np.ndarray, store: IO[bytes]) -> float:
    """Returns its peak."""
    store.write(block.tobytes())
    return float(np.abs(block).max(initial=0))


def _resampled(stems: Iterator[np.ndarray], shape: Shape, n: int, sr: int) -> Iterator[np.ndarray]:
    resampler = soxr.ResampleStream(shape.sr, sr, n * shape.channels)
    for block in stems:
        yield resampler.resample_chunk(block.reshape(len(block), -1))
    yield resampler.resample_chunk(np.empty((0, n * shape.channels), np.float32), last=True)


def _mention_others(paths: Sequence[Path]) -> None:
    """A name does not prove that a file is ours, or that it is no longer wanted, so none is removed."""
    folder = paths[0].parent
    others = {path.name for path in folder.glob("instrument_*")} - {path.name for path in paths}
    if stale := ", ".join(sorted(filter(_STEM_NAME.fullmatch, others))):
        message = (
            f"{folder} also holds {stale}, not from this separation; left as it was, so do not mix them up"
        )
        warnings.warn(message, MusisepWarning, stacklevel=4)
