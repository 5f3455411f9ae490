"""The faults of MP4 (M4A) and AVI that ffmpeg passes over without a word."""

from typing import BinaryIO

from .pieces import read_at

_OPEN_ENDED = 0xFFFFFFFF


def is_cut_avi(file: BinaryIO, size: int) -> bool:
    head = read_at(file, 0, 12)
    return head[8:] == b"AVI " and size < int.from_bytes(head[4:8], "little") < _OPEN_ENDED


def is_joined_mp4(file: BinaryIO) -> bool:
    """Whether it has a second index, of which ffmpeg takes no notice."""
    position, indexes = 0, 0
    while (box := read_at(file, position, 16))[4:8].isalpha():
        indexes += box[4:8] == b"moov"
        size = int.from_bytes(box[:4], "big")
        size = int.from_bytes(box[8:], "big") if size == 1 else size
        if not 8 <= size < 2**40:
            break
        position += size
    return indexes > 1
