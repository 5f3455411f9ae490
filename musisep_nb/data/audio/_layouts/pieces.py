"""A file as pieces that libsndfile reads rightly. The file itself is never changed or copied."""

import io
from dataclasses import dataclass
from typing import Any, BinaryIO


@dataclass(frozen=True)
class Piece:
    """One well-formed stream: a `header` of ours, `gap` zeros, and the file's bytes from `start` to `stop`.

    Attributes
    ----------
    skip
        Seconds at the beginning that only warm up the decoder.
    length
        The samples that the stream states, or 0 if it states none. By default, what libsndfile reports.
    """

    start: int
    stop: int
    header: bytes = b""
    gap: int = 0
    skip: float = 0.0
    length: int | None = None


@dataclass(frozen=True)
class Layout:
    """The `pieces` of a file in their order, and what else its structure tells.

    Attributes
    ----------
    cut, understated
        Whether it holds less than its structure promises, or more than its header states.
    hidden
        Whether another file is joined to it that no decoder reaches.
    chatty
        Whether libsndfile may hand it to libmpg123, which writes to the standard error.
    ffmpeg_first
        Whether libsndfile, which may misread it, is only the last resort.
    """

    pieces: list[Piece]
    cut: bool = False
    understated: bool = False
    hidden: bool = False
    chatty: bool = False
    ffmpeg_first: bool = False


class View(io.RawIOBase):
    """A `Piece` of an open file, as a file."""

    def __init__(self, file: BinaryIO, piece: Piece) -> None:
        self._file, self._piece, self._position = file, piece, 0
        self._front = len(piece.header) + piece.gap
        self._size = self._front + piece.stop - piece.start

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._size)[whence] + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        start = self._position
        count = max(min(len(buffer), self._size - start), 0)
        data = self._piece.header[start : start + count].ljust(min(self._front - start, count), b"\0")
        data += read_at(self._file, self._piece.start + max(start - self._front, 0), count - len(data))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def read_at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def find(file: BinaryIO, marker: bytes, start: int, stop: int) -> int:
    """Where `marker` next begins, or `stop`."""
    step = 1 << 14
    for position in range(start, stop, step):
        if (found := read_at(file, position, step + len(marker) - 1).find(marker)) >= 0:
            return min(position + found, stop)
    return stop
