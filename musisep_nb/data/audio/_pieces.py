"""A stretch of a file that a decoder can read by itself. The file is never changed or copied."""

import io
import re
from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate
from typing import IO, Any, Literal

CHUNKED = re.compile(rb"(?:RIFF|RF64|BW64)....WAVE|FORM....AIF[FC]", re.DOTALL)
FLAC = re.compile(rb"fLaC[\0\x80]\0\0\x22")
OGG = re.compile(rb"OggS\0\x02")
MP4 = re.compile(rb"\0\0\0.ftyp", re.DOTALL)
# The silent frame that states an MP3's length.
XING = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]....\0{7,30}(?:Xing|Info)", re.DOTALL)
FILE_START = re.compile(b"|".join(each.pattern for each in (CHUNKED, FLAC, OGG, MP4, XING)), re.DOTALL)
ID3V2 = re.compile(rb"ID3[\2-\4]\0([\0\x10\x20\x40\x80\xc0])([\0-\x7f]{4})")
ID3_SHIFTS = 21, 14, 7, 0  # a tag's size has seven bits to the byte
_ID3V1_BYTES, _APE_FOOTER_BYTES = 128, 32

Decoder = Literal["libsndfile", "pyav"]


@dataclass(frozen=True)
class Piece:
    """A `header` of ours, and then `spans` of the file's bytes. The next piece may begin at `end`.

    Attributes
    ----------
    decoders
        In the order in which to try them.
    stated
        Its samples, with any padding, if the decoder does not get that number or does not pass it on.
    cut, understated
        Whether it holds less than its structure promises, or more than its header states.
    """

    spans: list[range]
    end: int
    decoders: tuple[Decoder, ...]
    header: bytes = b""
    stated: int = 0
    cut: bool = False
    understated: bool = False


class View(io.RawIOBase):
    """A `Piece` of an open file, as a file."""

    name = ""  # a hint at the format

    def __init__(self, file: IO[bytes], piece: Piece) -> None:
        self._file, self._piece, self._position = file, piece, 0
        self._starts = list(accumulate(map(len, piece.spans), initial=len(piece.header)))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._starts[-1])[whence] + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        start = self._position
        data = self._piece.header[start : start + len(buffer)]
        while len(data) < len(buffer) and (position := start + len(data)) < self._starts[-1]:
            index = bisect_right(self._starts, position) - 1
            rest = self._piece.spans[index][position - self._starts[index] :]
            if not (more := read_at(self._file, rest.start, min(len(rest), len(buffer) - len(data)))):
                break  # the file has shrunk
            data += more
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def read_at(file: IO[bytes], position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def after_tags(file: IO[bytes], start: int) -> int:
    """The first position from `start` on that is not in an ID3 tag."""
    while True:
        head = read_at(file, start, 10)
        if head.startswith(b"TAG"):
            start += _ID3V1_BYTES
        elif tag := ID3V2.match(head):
            footer = 10 if tag[1][0] & 16 else 0
            start += 10 + footer + sum(byte << shift for byte, shift in zip(tag[2], ID3_SHIFTS, strict=True))
        else:
            return start


def before_tags(file: IO[bytes], stop: int) -> int:
    """Where the ID3v1 and APE tags begin that end at `stop`."""
    if stop >= _ID3V1_BYTES and read_at(file, stop - _ID3V1_BYTES, 3) == b"TAG":
        stop -= _ID3V1_BYTES
    footer = read_at(file, max(stop - _APE_FOOTER_BYTES, 0), _APE_FOOTER_BYTES)
    if footer.startswith(b"APETAGEX") and len(footer) == _APE_FOOTER_BYTES:
        has_header = footer[23] >> 7
        stop -= int.from_bytes(footer[12:16], "little") + has_header * _APE_FOOTER_BYTES
    return max(stop, 0)
