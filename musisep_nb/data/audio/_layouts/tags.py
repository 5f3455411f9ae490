"""Tags that taggers put before and after audio of any format."""

import re
from typing import BinaryIO

from .pieces import read_at

_SHIFTS = 21, 14, 7, 0  # an ID3v2 tag's size has seven bits to the byte
_ID3V1_BYTES, _APE_FOOTER_BYTES = 128, 32
LARGEST_ID3 = 2**28 - 1


def id3_header(size: int) -> bytes:
    """Of a tag that is empty but for `size` bytes of padding."""
    return b"ID3\3\0\0" + bytes(size >> shift & 127 for shift in _SHIFTS)


def after_tags(file: BinaryIO, start: int) -> int:
    """The first position from `start` on that is not in an ID3 tag."""
    while match := re.match(rb"TAG|ID3[\2-\4]\0(.)([\0-\x7f]{4})", read_at(file, start, 10), re.DOTALL):
        if match[0] == b"TAG":
            start += _ID3V1_BYTES
        else:
            footer = 10 if match[1][0] & 16 else 0
            start += 10 + footer + sum(byte << shift for byte, shift in zip(match[2], _SHIFTS, strict=True))
    return start


def before_tags(file: BinaryIO, stop: int) -> int:
    """Where the ID3v1 and APE tags begin that end at `stop`."""
    if stop >= _ID3V1_BYTES and read_at(file, stop - _ID3V1_BYTES, 3) == b"TAG":
        stop -= _ID3V1_BYTES
    footer = read_at(file, max(stop - _APE_FOOTER_BYTES, 0), _APE_FOOTER_BYTES)
    if footer.startswith(b"APETAGEX") and len(footer) == _APE_FOOTER_BYTES:
        has_header = footer[23] >> 7
        stop -= int.from_bytes(footer[12:16], "little") + has_header * _APE_FOOTER_BYTES
    return max(stop, 0)
