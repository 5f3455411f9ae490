"""FLAC, where libsndfile stops at the length that the first stream states, and takes a tag for damage."""

from typing import BinaryIO

from .pieces import Layout, Piece, find, read_at
from .tags import before_tags

_STREAM_INFO = b"\0\0\0\x22", b"\x80\0\0\x22"  # the first block's header; the second if no block follows
_LENGTH_ENDS, _LENGTH_BITS = 26, 36


def layout(file: BinaryIO, start: int, stop: int) -> Layout:
    pieces, end = [], start
    while end < stop:
        end = find(file, b"fLaC", end + 1, stop)
        if end == stop or read_at(file, end + 4, 4) in _STREAM_INFO:
            pieces.append(_piece(file, start, before_tags(file, end)))
            start = end
    return Layout(pieces)


def _piece(file: BinaryIO, start: int, stop: int) -> Piece:
    """With the length kept from libsndfile, in case it is too small."""
    header = int.from_bytes(read_at(file, start, _LENGTH_ENDS), "big")
    length = header % 2**_LENGTH_BITS
    return Piece(start + _LENGTH_ENDS, stop, (header - length).to_bytes(_LENGTH_ENDS, "big"), length=length)
