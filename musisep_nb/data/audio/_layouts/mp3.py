"""MP3, which has no header: libsndfile stops where the first frame says, or where it guesses the end."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from .pieces import Layout, Piece, find, read_at
from .tags import LARGEST_ID3, after_tags, id3_header

_MPEG_1 = 3
_RATES = {_MPEG_1: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_KILOBITS_1 = 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320
_KILOBITS_2 = 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160
_LARGEST_FRAME = 1441
_CONFIRMATIONS = 3  # frames in a row, since other bytes look like one by chance
_MANY = 1000  # and more in a row than another container holds between its own headers


class _Frame(NamedTuple):
    start: int
    stop: int
    kind: tuple[int, bool]  # the rate, and whether it is mono
    states: int | None  # in a stream's silent first frame: how many follow


@dataclass
class _Stream:
    first: _Frame
    last: _Frame
    followers: int = 0

    def takes(self, frame: _Frame) -> bool:
        return frame.states is None and frame.kind == self.first.kind and self.followers != self.first.states


def first_frame(file: BinaryIO, start: int, stop: int) -> int | None:
    """Where the frames begin, if it is an MP3. A recorded broadcast begins in the middle of one."""
    if _starts_at(file, start, stop, _CONFIRMATIONS):
        return start
    later = range(start + 1, min(start + _LARGEST_FRAME, stop - _CONFIRMATIONS * _LARGEST_FRAME))
    return next((position for position in later if _starts_at(file, position, stop, _MANY)), None)


def _starts_at(file: BinaryIO, position: int, stop: int, count: int) -> bool:
    """Whether so many frames follow one another from this position."""
    for _ in range(count):
        if not (frame := _frame(file, position)):
            return False
        if (position := frame.stop) >= stop:
            break
    return True


def layout(file: BinaryIO, start: int, stop: int) -> Layout:
    streams: list[_Stream] = []
    for frame in _frames(file, start, stop):
        if streams and streams[-1].takes(frame):
            streams[-1].last = frame
            streams[-1].followers += 1
        else:
            streams.append(_Stream(frame, frame))
    # Some encoders count the first frame too.
    cut = any(stream.followers + 1 < (stream.first.states or 0) for stream in streams)
    return Layout([_piece(stream) for stream in streams if stream.followers], cut=cut, chatty=True)


def _piece(stream: _Stream) -> Piece:
    start, stop = stream.first.start, stream.last.stop
    if stream.first.states:
        return Piece(start, stop)
    # The guess is the file's size over that of the first frame. An empty tag makes it long enough.
    gap = min((stream.followers + 1) * _LARGEST_FRAME, LARGEST_ID3)
    return Piece(start, stop, id3_header(gap), gap, length=0)


def _frames(file: BinaryIO, position: int, stop: int) -> Iterator[_Frame]:
    """All whole frames, past any tags and padding between them."""
    while position < stop:
        if frame := _frame(file, position):
            if frame.stop <= stop:
                yield frame
            position = frame.stop
            continue
        while position < stop and not _starts_at(file, position, stop, _CONFIRMATIONS):
            position = max(after_tags(file, position), _next_candidate(file, position + 1, stop))


def _next_candidate(file: BinaryIO, position: int, stop: int) -> int:
    """The next byte that may begin a frame or a tag."""
    sync = find(file, b"\xff", position, stop)
    return find(file, b"ID3", position, sync)


def _frame(file: BinaryIO, position: int) -> _Frame | None:
    """The frame of Layer III that begins here, if any."""
    data = read_at(file, position, 64).ljust(64, b"\0")
    version, speed, rate = data[1] >> 3 & 3, data[2] >> 4, data[2] >> 2 & 3
    if data[0] != 0xFF or data[1] & 0xE6 != 0xE2 or version not in _RATES or speed in (0, 15) or rate == 3:
        return None
    sr, mono, padding = _RATES[version][rate], data[3] >> 6 == 3, data[2] >> 1 & 1
    if version == _MPEG_1:
        size, side = 144000 * _KILOBITS_1[speed - 1] // sr, 17 if mono else 32
    else:
        size, side = 72000 * _KILOBITS_2[speed - 1] // sr, 9 if mono else 17
    info = data[4 + side :]
    counted = info[:4] in (b"Xing", b"Info") and info[7] & 1
    states = int.from_bytes(info[8:12], "big") if counted else None
    return _Frame(position, position + size + padding, (sr, mono), states or None)
