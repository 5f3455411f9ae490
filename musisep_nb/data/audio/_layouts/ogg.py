"""Ogg (RFC 3533), where libsndfile stops after the first of several chained streams."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from .pieces import Layout, Piece, find, read_at

_HEADER = struct.Struct("<4sxB8xI8xB")  # marker, flags, stream, number of segments
_FIRST, _LAST = 2, 4  # flags of a stream's first and last page
_CHECKSUM = slice(22, 26)
_OPUS_RATE = 48000
_CHANNELS_AT = {b"OpusHea": 9, b"\1vorbis": 11}  # in a stream's first packet


class _Page(NamedTuple):
    start: int
    body: int
    stop: int
    flags: int
    stream: int


def layout(file: BinaryIO, start: int, stop: int) -> Layout:
    chain: list[list[_Page]] = []
    for page in _pages(file, start, stop):
        if not chain or page.flags & _FIRST:
            chain.append([])
        chain[-1].append(page)
    if not chain:
        return Layout([])
    last = chain[-1][-1]
    cut = last.stop > stop or (last.stop < stop and not last.flags & _LAST)
    if all(_is_plain(file, pages) for pages in chain):
        return Layout([_piece(file, pages) for pages in chain], cut=cut)
    return Layout([Piece(start, stop)], cut=cut, ffmpeg_first=True)


def _pages(file: BinaryIO, position: int, stop: int) -> Iterator[_Page]:
    while position + _HEADER.size <= stop:
        marker, flags, stream, n_segments = _HEADER.unpack(read_at(file, position, _HEADER.size))
        if marker == b"OggS":
            body = position + _HEADER.size + n_segments
            page = _Page(position, body, body + sum(file.read(n_segments)), flags, stream)
            yield page
            position = page.stop
        else:
            position = find(file, b"OggS", position, stop)


def _is_plain(file: BinaryIO, pages: list[_Page]) -> bool:
    """Vorbis or Opus with no other stream beside it. Above stereo, their channels are not in WAV's order."""
    packet = read_at(file, pages[0].body, 12).ljust(12)
    alone = len(pages) > 1 and len({page.stream for page in pages}) == 1
    return alone and packet[:7] in _CHANNELS_AT and packet[_CHANNELS_AT[packet[:7]]] <= 2


def _piece(file: BinaryIO, pages: list[_Page]) -> Piece:
    """Unless an Opus stream's clock starts at 0, libsndfile fails to skip its warm-up, so we do that."""
    first, stop = pages[0], pages[-1].stop
    if read_at(file, first.body, 8) != b"OpusHead":
        return Piece(first.start, stop)
    page = bytearray(read_at(file, first.start, first.stop - first.start))
    field = first.body - first.start + 10
    skip = int.from_bytes(page[field : field + 2], "little")
    page[field : field + 2], page[_CHECKSUM] = bytes(2), bytes(4)
    page[_CHECKSUM] = _checksum(page).to_bytes(4, "little")
    return Piece(first.stop, stop, bytes(page), skip=skip / _OPUS_RATE)


def _checksum(page: bytearray) -> int:
    remainder = 0
    for byte in page:
        remainder ^= byte << 24
        for _ in range(8):
            remainder = remainder << 1 ^ (0x104C11DB7 if remainder >> 31 else 0)
    return remainder
