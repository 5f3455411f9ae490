"""Write stems, whole or in parts, to files in which nothing clips, with the recording's tags."""

import io
import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from ..._support.errors import MusisepError, warn
from ..._support.files import check_space, scratch_file
from ..._support.parallel import blocks, checkpoint, off_main_thread
from ._containers import ID3_SHIFTS, riff_chunk, wav_header
from .store import BLOCK, resampled

STEM_NAME = re.compile(r"(without_)?instrument_\d+\.(wav|flac|mp3)")
_FLOAT = 3  # WAV's code for samples in floating point
_MP3_RATES = 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000
# The highest sample that a format takes. A decoded MP3 overshoots, so it has 1 dB to spare.
_CEILINGS = {".flac": 1 - 2**-23, ".mp3": 10 ** (-1 / 20)}
# For soundfile: the best quality of each.
_OPTIONS: dict[str, dict[str, Any]] = {
    ".flac": {"format": "FLAC", "subtype": "PCM_24"},
    ".mp3": {"format": "MP3", "bitrate_mode": "VARIABLE", "compression_level": 0},
}


class Shape(NamedTuple):
    """The number of `samples` and `channels` of each stem, and its rate `sr` in hertz."""

    samples: int
    channels: int
    sr: int


def check_encodable(shape: Shape, paths: Sequence[Path], name: str) -> None:
    """Refuse, before the work, stems of the recording `name` that format or disk cannot hold."""
    if paths[0].suffix == ".mp3" and shape.channels > 2:
        raise MusisepError(
            f"{name} has {shape.channels} channels, and MP3 holds two; choose wav or flac"
        )
    if paths[0].suffix == ".flac" and shape.sr > 65535 and shape.sr % 10:
        raise MusisepError(
            f"{name} has {shape.sr} Hz, and FLAC has only steps of 10 Hz there; choose wav"
        )
    check_space(paths[0], 4 * shape.samples * shape.channels * len(paths))


def write_stems(
    parts: Iterable[np.ndarray],
    shape: Shape,
    paths: Sequence[Path],
    tags: dict[str, str],
    n_minus_one: int = 0,
) -> None:
    """Write `parts` (tracks, samples[, channels]) end to end, in the format that `paths` end in.

    Each file gets the `tags`, which may be "title", "artist" and "album". The last `n_minus_one`
    files each get the sum of as many first tracks, but for one.
    """
    write = _write_wav if paths[0].suffix == ".wav" else _write_scaled
    write(_side_by_side(parts, n_minus_one), shape, paths, tags)


def _side_by_side(parts: Iterable[np.ndarray], n_minus_one: int) -> Iterator[np.ndarray]:
    """Cut `parts` into blocks (samples, files × channels), with each file's channels together.

    The blocks are copies, so none keeps its part in memory.
    """
    for part in parts:
        for samples in blocks(part.shape[1], 4 * BLOCK):
            others = [
                np.delete(part[:n_minus_one, samples], k, 0).sum(0) for k in range(n_minus_one)
            ]
            yield np.column_stack([*part[:, samples], *others]).astype("<f4", order="C", copy=False)
        del part  # before the next one is made


def _write_wav(
    stems: Iterator[np.ndarray], shape: Shape, paths: Sequence[Path], tags: dict[str, str]
) -> None:
    """Write WAV as floats, which cannot clip. libsndfile would stamp each file with the time."""
    width = 4 * shape.channels  # the bytes of one sample of all channels
    fmt = struct.pack("<HHIIHHH", _FLOAT, shape.channels, shape.sr, shape.sr * width, width, 32, 0)
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for file in files:
            file.write(wav_header(fmt, shape.samples * width, _wav_tags(tags)))
        for block in stems:
            for file, stem in zip(files, np.hsplit(block, len(files)), strict=True):
                file.write(stem.tobytes())


def _write_scaled(
    stems: Iterator[np.ndarray], shape: Shape, paths: Sequence[Path], tags: dict[str, str]
) -> None:
    """Write FLAC or MP3, with all stems scaled by one factor if any would clip.

    That factor is known only at the end, so the stems wait in a scratch file.
    """
    sr = shape.sr
    if paths[0].suffix == ".mp3" and sr not in _MP3_RATES:
        sr = next((rate for rate in _MP3_RATES if rate > sr), _MP3_RATES[-1])
        warn(f"MP3 has no rate of {shape.sr} Hz, so the stems have {sr} Hz")
    columns = len(paths) * shape.channels
    peak = ceiling = _CEILINGS[paths[0].suffix]
    with scratch_file(paths[0]) as scratch:
        for block in resampled(stems, columns, shape.sr, sr):
            scratch.write(block.tobytes())
            peak = max(peak, float(np.abs(block).max(initial=0)))
        factor = ceiling / peak
        scratch.seek(0)
        stored = iter(lambda: scratch.read(4 * BLOCK * columns), b"")
        scaled = (np.frombuffer(data, "<f4").reshape(-1, columns) * factor for data in stored)
        off_main_thread(lambda: _encode(scaled, shape._replace(sr=sr), paths, tags))
    if factor < 1:
        warn(
            f"all stems in {paths[0].parent} were scaled by {factor:.4g} "
            f"({20 * np.log10(factor):.1f} dB), so that none clips; the format wav keeps the level"
        )


def _encode(
    stems: Iterator[np.ndarray], shape: Shape, paths: Sequence[Path], tags: dict[str, str]
) -> None:
    """Encode blocks of stems as FLAC or MP3 with libsndfile."""
    suffix = paths[0].suffix
    try:
        with ExitStack() as stack:
            files = [stack.enter_context(_WatchedFile(path, "w")) for path in paths]
            sounds = [
                stack.enter_context(
                    soundfile.SoundFile(file, "w", shape.sr, shape.channels, **_OPTIONS[suffix])
                )
                for file in files
            ]
            if suffix == ".flac":
                for sound, (name, value) in product(sounds, tags.items()):
                    setattr(sound, name, value)
            for block in stems:
                checkpoint()
                for sound, stem in zip(sounds, np.hsplit(block, len(sounds)), strict=True):
                    sound.write(stem)
    except soundfile.LibsndfileError as error:
        raise MusisepError(
            f"cannot write {suffix[1:]} to {paths[0].parent}: {error.error_string}"
        ) from None
    if suffix == ".mp3" and tags:
        for path in paths:
            path.write_bytes(_id3_tag(tags) + path.read_bytes())


def _wav_tags(tags: dict[str, str]) -> bytes:
    """Lay tags out as a WAV file's chunk of information, in UTF-8."""
    codes = {"title": b"INAM", "artist": b"IART", "album": b"IPRD"}
    chunks = (riff_chunk(codes[name], text.encode() + b"\0") for name, text in tags.items())
    return riff_chunk(b"LIST", b"INFO" + b"".join(chunks)) if tags else b""


def _id3_tag(tags: dict[str, str]) -> bytes:
    """Lay tags out as ID3 version 2.3, in UTF-16. libsndfile's own knows only Latin letters."""
    codes = {"title": b"TIT2", "artist": b"TPE1", "album": b"TALB"}
    frames = {codes[name]: b"\1" + text.encode("utf-16") for name, text in tags.items()}
    body = b"".join(struct.pack(">4sIH", code, len(x), 0) + x for code, x in frames.items())
    size = bytes(len(body) >> shift & 127 for shift in ID3_SHIFTS)
    return b"ID3\3\0\0" + size + body


class _WatchedFile(io.FileIO):
    """A file that remembers a failed write, and raises the error when its ``with`` block ends.

    libsndfile would drop the errors of its last writes.
    """

    _error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error
        return len(data)

    def __exit__(self, kind: object, *_: object) -> None:
        self.close()
        if self._error and not kind:
            raise self._error


def mention_others(paths: Sequence[Path], names: re.Pattern[str]) -> None:
    """Warn of further files with such `names` beside `paths`.

    A name does not prove that a file is ours, or that it is no longer wanted, so none is removed.
    """
    others = {path.name for path in paths[0].parent.glob("*")} - {path.name for path in paths}
    if stale := ", ".join(sorted(filter(names.fullmatch, others))):
        warn(
            f"{paths[0].parent} also holds {stale}, not from this separation; "
            "left as it was, so do not mix them up"
        )
