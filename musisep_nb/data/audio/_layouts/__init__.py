"""Where the audio lies in the common formats, each in a module that says what libsndfile gets wrong there."""

import os
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from . import chunks, flac, mp3, ogg, video
from .pieces import Layout, Piece, read_at
from .tags import after_tags, before_tags

_MOST_PADDING = 1 << 20


def layout_of(path: Path) -> Layout:
    """By the file's content, whatever its extension."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        stop = before_tags(file, size)
        layout = _familiar(file, after_tags(file, 0), stop)
        if layout and layout.pieces:
            rest = after_tags(file, layout.pieces[-1].stop)
            other = _familiar(file, rest, stop) if rest < stop else None
            return replace(layout, hidden=bool(other and other.pieces))
        cut, hidden = video.is_cut_avi(file, size), video.is_joined_mp4(file)
    return Layout([Piece(0, size)], cut=cut, hidden=hidden, chatty=True, ffmpeg_first=True)


def _familiar(file: BinaryIO, start: int, stop: int) -> Layout | None:
    padded = read_at(file, start, _MOST_PADDING)
    head = padded.lstrip(b"\0")
    start += len(padded) - len(head)
    if chunks.WAV.match(head) or chunks.AIFF.match(head):
        return chunks.layout(file, start, stop)
    if head.startswith(b"fLaC"):
        return flac.layout(file, start, stop)
    if head.startswith(b"OggS"):
        return ogg.layout(file, start, stop)
    first = mp3.first_frame(file, start, stop)
    return None if first is None else mp3.layout(file, first, stop)
