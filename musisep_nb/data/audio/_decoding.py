"""From a file to all of its samples: libsndfile where it reads them in full, and otherwise ffmpeg."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..._support.errors import MusisepError, MusisepWarning
from ..._support.signals import as_signal, check_rate, check_size
from . import _ffmpeg, _libsndfile
from ._decoders import Damaged, Header, Stream
from ._layouts import layout_of
from ._layouts.pieces import Layout

_OWN = re.compile(rb"RIFF|RF64|FORM|fLaC|OggS|ID3")  # first bytes of what needs no ffmpeg
_FFMPEGS = re.compile(rb"....ftyp|\x1a\x45\xdf\xa3", re.DOTALL)  # and of M4A and WebM

Check = Callable[[int, int, int], None]
"""Takes samples, channels and rate, as stated and then as read so far, and refuses what is too much."""


@dataclass(frozen=True)
class Decoded:
    """`length` samples of float32 in a `store`, a file on disk or in memory, so that any part can be read."""

    store: IO[bytes]
    sr: int
    channels: int
    length: int

    def read(self, start: int, stop: int) -> np.ndarray:
        """(samples, channels)"""
        y = np.empty((min(stop, self.length) - start, self.channels), np.float32)
        self.store.seek(4 * self.channels * start)
        self.store.readinto(y)  # type: ignore[attr-defined]
        return y


@dataclass(frozen=True)
class _Attempt:
    decoder: Callable[[], Stream]
    header: Header | None
    length: int
    whole: bool


def decode(path: Path, store: IO[bytes], check: Check) -> Decoded:
    """Read a file by its content into `store`, and warn of whatever may be missing."""
    try:
        if not path.is_file():
            raise MusisepError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
        if not path.stat().st_size:
            raise MusisepError(f"{path} is empty")
        layout = layout_of(path)
        best = _best(_decoders(path, layout), partial(_pour, path, store, check))
        if not best.header:
            raise MusisepError(f"{path} {_why_unreadable(path)}")
    except OSError as error:
        raise MusisepError(f"cannot read {path}: {error.strerror or error}") from None
    if not best.length:
        raise MusisepError(f"{path} has a header but no audio that can be read")
    for remark in _remarks(layout, best.header, best.length, best.whole):
        warnings.warn(f"{path} {remark}", MusisepWarning, stacklevel=3)
    return Decoded(store, best.header.sr, best.header.channels, best.length)


def _decoders(path: Path, layout: Layout) -> list[Callable[[], Stream]]:
    decoders: list[Callable[[], Stream]] = [partial(_libsndfile.stream, path, layout)]
    if _ffmpeg.installed():
        decoders.insert(0 if layout.ffmpeg_first else 1, partial(_ffmpeg.stream, path))
    return decoders


def _best(decoders: list[Callable[[], Stream]], pour: Callable[..., _Attempt]) -> _Attempt:
    """The first decoder's samples if they are all, or else the most. They are the last that were poured."""
    first = pour(decoders[0])
    if first.whole or len(decoders) == 1:
        return first
    second = pour(decoders[1])
    if not first.header:
        return second
    if second.length <= first.length:
        return pour(first.decoder)
    # ffmpeg often passes over a cut without a word.
    return replace(second, whole=second.whole and second.length >= first.header.stated)


def _pour(path: Path, store: IO[bytes], check: Check, decoder: Callable[[], Stream]) -> _Attempt:
    store.seek(0)
    store.truncate()
    header, length = None, 0
    try:
        with closing(decoder()) as stream:
            for item in stream:
                if isinstance(item, Header):
                    header, expected = item, item.stated
                    check_rate(header.sr, f"the sample rate of {path}")
                elif len(item):
                    _keep(as_signal(item.ravel(), str(path)), store, path)
                    expected = length = length + len(item)
                assert header
                check_size(str(path), expected, header.channels, header.sr)
                check(expected, header.channels, header.sr)
    except Damaged:
        return _Attempt(decoder, header, length, whole=False)
    return _Attempt(decoder, header, length, whole=True)


def _keep(samples: np.ndarray, store: IO[bytes], path: Path) -> None:
    try:
        store.write(samples.data)
    except OSError as error:
        raise MusisepError(f"cannot write a working copy of {path}: {error.strerror or error}") from None


def _why_unreadable(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(12)
    damaged = "has a cut or damaged header, or no audio track in a known encoding"
    if _ffmpeg.installed():
        return damaged if _OWN.match(head) or _FFMPEGS.match(head) else "is not an audio file"
    if _FFMPEGS.match(head):
        return f"is M4A or a similar format, which needs ffmpeg; {_ffmpeg.HOW_TO_GET}"
    cause = damaged if _OWN.match(head) else "is not an audio file"
    return f"{cause}, or is in a format that needs ffmpeg; {_ffmpeg.HOW_TO_GET}"


def _remarks(layout: Layout, header: Header, length: int, whole: bool) -> Iterator[str]:
    seconds = f"{length / header.sr:.2f} s"
    if layout.cut or not whole:
        hope = "" if layout.cut or _ffmpeg.installed() else f"; ffmpeg may read more, so {_ffmpeg.HOW_TO_GET}"
        yield f"is truncated or damaged; using the {seconds} that can be read{hope}"
    if layout.understated:
        yield f"holds more audio than its header states, as after a recorder's crash; using all {seconds}"
    if layout.hidden:
        yield f"is several files joined in a way that cannot be read; using the first, of {seconds}"
    if header.tracks > 1:
        yield f"has {header.tracks} audio tracks; using the first"
