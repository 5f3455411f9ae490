"""The structure of audio files: where each recording in a file ends, and whether it is cut off.

Decoders see neither of the two. They stop at the end of the first of several joined files, and take
a header's length at its word. So `split` cuts a file into subfiles that a decoder reads correctly,
and a `View` presents each as a file. The file itself is never changed or copied.

Positions are in bytes. Functions that take `start` and `stop` look only between the two.
"""

import io
import re
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import IO, Literal, NamedTuple

# How the files of each format begin.
WAV_OR_AIFF = re.compile(rb"(?:RIFF|RF64|BW64)....WAVE|FORM....AIF[FC]", re.DOTALL)
FLAC = re.compile(rb"fLaC[\0\x80]\0\0\x22")
OGG = re.compile(rb"OggS\0\x02")
_MP4 = re.compile(rb"\0\0\0.ftyp", re.DOTALL)
_MPEG = re.compile(rb"\xff[\xe2-\xfd]")  # any frame of MP3, MP2 or AAC
# The silent first frame that states an MP3's length.
_XING = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]....\0{7,30}(?:Xing|Info)", re.DOTALL)
_FILE_START = re.compile(
    b"|".join(each.pattern for each in (WAV_OR_AIFF, FLAC, OGG, _MP4, _XING)), re.DOTALL
)
_ID3V2 = re.compile(rb"ID3[\2-\4]\0(?P<flags>[\0\x10\x20\x40\x80\xc0])(?P<size>[\0-\x7f]{4})")
_TAG_OR_FILE = re.compile(_ID3V2.pattern + b"|" + _FILE_START.pattern, re.DOTALL)
_MOST_ZEROS = 2**20  # between two joined files


@dataclass(frozen=True)
class Subfile:
    """A stretch of a file that a decoder can read by itself.

    Attributes
    ----------
    parts : list of range or bytes
        Its content: positions in the file, perhaps after the bytes of a corrected header.
    end : int
        Where the next subfile may begin.
    decoders : tuple of str
        The decoders to try, in this order.
    stated : int
        The stated number of samples, with any padding, if the decoder does not get that number or
        does not pass it on.
    cut : bool
        Whether it holds less than its structure promises.
    understated : bool
        Whether it holds more than its header states.
    """

    parts: list[range | bytes]
    end: int
    decoders: tuple[Literal["libsndfile", "pyav"], ...] = ("pyav",)
    stated: int = 0
    cut: bool = False
    understated: bool = False


class View:
    """A read-only file that strings `parts` together: bytes, and positions in another `file`."""

    name = ""  # FFmpeg takes its extension as a hint at the format

    def __init__(self, file: IO[bytes], parts: list[range | bytes]) -> None:
        self._file = file
        self._parts = parts
        self._ends = list(accumulate(map(len, parts)))  # of each part, in the view
        self._position = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._ends[-1]}
        self._position = max(origins[whence] + offset, 0)
        return self._position

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count and self._position < self._ends[-1]:
            index = bisect_right(self._ends, self._position)
            part = self._parts[index][self._position - self._ends[index] :][: count - len(data)]
            data += part if isinstance(part, bytes) else read_at(self._file, part.start, len(part))
            self._position += len(part)
        return data


def split(file: IO[bytes]) -> Iterator[Subfile]:
    """Yield the subfiles of a file. There are several if it was joined from several files."""
    size = file.seek(0, io.SEEK_END)
    stop = _before_tags(file, size)
    if not (subfile := _subfile_at(file, 0, stop)):
        yield Subfile([range(size)], size, ("pyav", "libsndfile"), cut=size < _stated_size(file))
    while subfile:
        yield subfile
        subfile = _subfile_at(file, subfile.end, stop)


def _subfile_at(file: IO[bytes], start: int, stop: int) -> Subfile | None:
    """Skip tags and zeros, and return what follows if files of its format can be joined."""
    start = _after_tags(file, start)
    padded = read_at(file, start, min(max(stop - start, 0), _MOST_ZEROS))
    head = padded if _MP4.match(padded) else padded.lstrip(b"\0")
    parsers = {WAV_OR_AIFF: _wav_or_aiff, FLAC: _flac, OGG: _ogg, _MP4: _mp4, _MPEG: _mpeg}
    for signature, parse in parsers.items():
        if signature.match(head):
            return parse(file, start + len(padded) - len(head), stop)
    return None


def read_at(file: IO[bytes], position: int, count: int) -> bytes:
    """Read up to `count` bytes from a `position` on."""
    file.seek(position)
    return file.read(count)


def _search(file: IO[bytes], pattern: re.Pattern[bytes], start: int, stop: int) -> int:
    """Find where a `pattern` of at most 64 bytes next begins, or return `stop`."""
    for position in range(start, stop, 2**16):
        if found := pattern.search(read_at(file, position, 2**16 + 64)):
            return min(position + found.start(), stop)
    return stop


# Tags, which may precede or follow audio of any format

ID3_SHIFTS = 21, 14, 7, 0  # the size of an ID3v2 tag has seven bits to the byte
_ID3V1_BYTES = 128
_APE_FOOTER_BYTES = 32


def _after_tags(file: IO[bytes], start: int) -> int:
    """Find the first position from `start` on that is not in an ID3 tag."""
    while True:
        head = read_at(file, start, 10)
        if head.startswith(b"TAG"):
            start += _ID3V1_BYTES
        elif tag := _ID3V2.match(head):
            size = sum(byte << shift for byte, shift in zip(tag["size"], ID3_SHIFTS, strict=True))
            start += size + (20 if tag["flags"][0] & 16 else 10)  # a header, and perhaps a footer
        else:
            return start


def _before_tags(file: IO[bytes], stop: int) -> int:
    """Find where the ID3v1 and APE tags begin that end at `stop`."""
    if stop >= _ID3V1_BYTES and read_at(file, stop - _ID3V1_BYTES, 3) == b"TAG":
        stop -= _ID3V1_BYTES
    footer = read_at(file, max(stop - _APE_FOOTER_BYTES, 0), _APE_FOOTER_BYTES)
    if footer.startswith(b"APETAGEX") and len(footer) == _APE_FOOTER_BYTES:
        header_bytes = _APE_FOOTER_BYTES if footer[23] & 0x80 else 0
        stop -= int.from_bytes(footer[12:16], "little") + header_bytes
    return max(stop, 0)


# WAV and AIFF, which are made of named chunks

_LARGEST = 0xFFFFFFFF  # size that a chunk can state
# What recorders write for the size before they know it. SoX rounds its two down to whole samples.
_OPEN_ENDED = {
    *(0, 0x7FFFFFFF, 0x80000000, _LARGEST, 2**63 - 1, 2**64 - 1),
    *range(0x7FFFEFC0, 0x7FFFF001),
    *range(0x7EFFFFC0, 0x7F000009),
}
_METADATA = b"LIST", b"id3 ", b"ID3 ", b"iXML", b"bext", b"cue ", b"_PMX", b"JUNK"
_MPEG_CODECS = b"P\0", b"U\0"  # in a WAV; libsndfile would hand them to libmpg123, which prints
_SECTOR = 4096
# What some writers add to fill the last sector: zeros, text, or a few bytes of anything.
_FILLER = re.compile(rb"[\0\t\r\n -~]*|.{0,64}", re.DOTALL)


class _Chunk(NamedTuple):
    """A chunk's four-letter `name`, where its `body` begins, its stated `size`, and its `end`."""

    name: bytes
    body: int
    size: int
    end: int


def wav_header(fmt: bytes, size: int, metadata: bytes = b"") -> bytes:
    """Make all that precedes `size` bytes of samples in a WAV file, or in RF64 if it is too large.

    `fmt` is the body of the format chunk, and `metadata` holds whole further chunks.
    """
    frames = size // max(int.from_bytes(fmt[12:14], "little"), 1)
    is_large = size + len(fmt) + len(metadata) + 64 > _LARGEST
    chunks = (
        riff_chunk(b"fmt ", fmt)
        + metadata
        + riff_chunk(b"fact", struct.pack("<I", min(frames, _LARGEST)))
        + struct.pack("<4sI", b"data", _LARGEST if is_large else size)
    )
    if not is_large:
        return struct.pack("<4sI4s", b"RIFF", 4 + len(chunks) + size, b"WAVE") + chunks
    sizes = riff_chunk(b"ds64", struct.pack("<QQQI", 40 + len(chunks) + size, size, frames, 0))
    return struct.pack("<4sI4s", b"RF64", _LARGEST, b"WAVE") + sizes + chunks


def riff_chunk(name: bytes, body: bytes) -> bytes:
    """Make a chunk of a WAV file, padded to an even size."""
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def _wav_or_aiff(file: IO[bytes], start: int, stop: int) -> Subfile:
    """Delimit a WAV or AIFF file, and give it a header that states what is really there."""
    wav = read_at(file, start, 4) != b"FORM"
    before: dict[bytes, bytes] = {}  # how each chunk before the samples begins, by its name
    data = _chunk_at(file, start + 12, stop, wav=wav)
    while data and not (data.name in (b"data", b"SSND") and wav == (b"fmt " in before)):
        before[data.name] = read_at(file, data.body, min(data.size, 1024))
        data = _chunk_at(file, data.end, stop, wav=wav)
    if not data:  # the header is cut or damaged
        return Subfile([range(start, stop)], stop)
    # RF64 states the size in a chunk of its own.
    stated = int.from_bytes(before[b"ds64"][8:16], "little") if b"ds64" in before else data.size
    end = _end_of_metadata(file, data.body + stated, stop, wav=wav)
    size = stated if end else stop - data.body
    parts: list[range | bytes]
    if wav:
        parts = [wav_header(before[b"fmt "], size), range(data.body, data.body + size)]
    else:  # an AIFF keeps its chunks, and only the field with the size changes
        field = struct.pack(">I", min(size, _LARGEST))
        parts = [range(start, data.body - 4), field, range(data.body, end or stop)]
    return Subfile(
        parts,
        end or stop,
        ("pyav",) if wav and before[b"fmt "].startswith(_MPEG_CODECS) else ("libsndfile", "pyav"),
        cut=size < stated and stated not in _OPEN_ENDED,
        understated=size > stated and stated not in _OPEN_ENDED,
    )


def _chunk_at(file: IO[bytes], position: int, stop: int, *, wav: bool) -> _Chunk | None:
    """Read the header of a chunk, or return None if the bytes there cannot be one."""
    if position + 8 <= stop and re.match(rb"[ -~]{4}", header := read_at(file, position, 8)):
        size = int.from_bytes(header[4:], "little" if wav else "big")
        return _Chunk(header[:4], position + 8, size, _padded(file, position + 8 + size, size))
    return None


def _padded(file: IO[bytes], end: int, size: int) -> int:
    """Skip the zero at the `end` of a chunk of odd `size`, unless its writer forgot it."""
    return end + 1 if size % 2 and read_at(file, end, 1) == b"\0" else end


def _end_of_metadata(file: IO[bytes], position: int, stop: int, *, wav: bool) -> int | None:
    """Walk from the stated end of the samples to the end of the file, or to a joined one.

    Return None if the samples do not end at `position`: the file stops before it, or what follows
    is neither chunks nor filler.
    """
    if position > stop:
        return None
    position = _padded(file, position, position)
    saw_metadata = False
    while (position := _after_tags(file, position)) + 8 <= stop:
        head = read_at(file, position, _SECTOR)
        if _FILE_START.match(head):
            return position
        if stop - position <= _SECTOR and _FILLER.fullmatch(head[: stop - position]):
            break
        chunk = _chunk_at(file, position, stop, wav=wav)
        saw_metadata |= head.startswith(_METADATA)
        if not chunk or chunk.body + chunk.size > stop:
            return stop if saw_metadata else None
        position = chunk.end
    return stop


# FLAC, MPEG, Ogg and MP4

# A FLAC file's number of samples is the last 36 bits of its first 26 bytes.
_FLAC_HEAD_BYTES, _FLAC_LENGTH_BITS = 26, 36
# An MP3 of "free" bit rate, which FFmpeg cannot read.
_FREE_BIT_RATE = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb][\0-\x0b]")
_OGG_PAGE = struct.Struct("<4sxBq12xB")  # marker, flags, samples so far, segments (RFC 3533)
_FIRST_PAGE, _LAST_PAGE = 2, 4  # among those flags
# Mono or stereo Vorbis with no other stream beside it. FFmpeg loses the end of one whose audio has
# a single page, and libsndfile that of one which was cut without decoding.
_PLAIN_VORBIS = re.compile(rb".{28}\x01vorbis....[\1\2].{18}OggS\0\0", re.DOTALL)


def _flac(file: IO[bytes], start: int, stop: int) -> Subfile:
    """Delimit a FLAC file, and hide its stated length from the decoders: it may be too small."""
    position = start + 4
    while position + 4 <= stop:  # past the blocks of metadata, which may quote a WAV's header
        block = read_at(file, position, 4)
        position += 4 + int.from_bytes(block[1:], "big")
        if block[0] & 0x80:  # marks the last one
            break
    end = _search(file, _TAG_OR_FILE, position, stop)
    head = int.from_bytes(read_at(file, start, _FLAC_HEAD_BYTES), "big")
    stated = head % 2**_FLAC_LENGTH_BITS
    header = (head - stated).to_bytes(_FLAC_HEAD_BYTES, "big")
    rest = range(start + _FLAC_HEAD_BYTES, _before_tags(file, end))
    return Subfile([header, rest], end, ("libsndfile", "pyav"), stated)


def _mpeg(file: IO[bytes], start: int, stop: int) -> Subfile:
    """Delimit MP3, MP2 or AAC, leaving out the tags that a broadcast has between its frames."""
    head = read_at(file, start, 256)
    spans: list[range | bytes] = []
    while start < stop and not (spans and _FILE_START.match(read_at(file, start, 64))):
        end = _search(file, _TAG_OR_FILE, start + 1, stop)
        spans.append(range(start, _before_tags(file, end)))
        start = _after_tags(file, end)
    return Subfile(
        spans,
        start,
        ("pyav", "libsndfile") if _FREE_BIT_RATE.match(head) else ("pyav",),
        stated=_mp3_samples(head),
    )


def _mp3_samples(head: bytes) -> int:
    """Read the number of samples that an MP3's first frame states, or return 0."""
    if not (xing := _XING.match(head)) or len(head) < xing.end() + 8:
        return 0
    flags, n_frames = struct.unpack_from(">II", head, xing.end())
    if n_frames and not re.search(b"LAME|Lav[cf]", head):
        n_frames -= 1  # other encoders may count the first frame too
    samples_per_frame = 1152 if head[1] & 8 else 576  # the bit marks MPEG-1
    return n_frames * samples_per_frame if flags & 1 else 0


def _ogg(file: IO[bytes], start: int, stop: int) -> Subfile:
    """Delimit one link of an Ogg chain: a first page for each of its streams, then all others."""
    position = start
    previous = _FIRST_PAGE  # the flags of the page before
    has_gap = False
    n_audio_pages = 0
    while position < stop:
        header = read_at(file, position, _OGG_PAGE.size).ljust(_OGG_PAGE.size)
        marker, flags, n_samples, n_segments = _OGG_PAGE.unpack(header)
        if marker == b"OggS" and (previous & _FIRST_PAGE or not flags & _FIRST_PAGE):
            n_audio_pages += n_samples not in (0, -1)
            position += _OGG_PAGE.size + n_segments + sum(file.read(n_segments))
            previous = flags
        elif marker == b"OggS" or previous & _LAST_PAGE:  # the next link, or other data
            break
        else:
            position = _search(file, re.compile(b"OggS"), position, stop)
            has_gap = True
    end = min(position, stop)
    is_short_vorbis = n_audio_pages == 1 and _PLAIN_VORBIS.match(read_at(file, start, 64))
    return Subfile(
        [range(start, end)],
        end,
        ("libsndfile", "pyav") if is_short_vorbis else ("pyav",),
        cut=has_gap or position > stop,
    )


def _mp4(file: IO[bytes], start: int, stop: int) -> Subfile:
    """Delimit an MP4 or M4A file, by walking its boxes up to the first one of another file."""
    position = start
    while position < stop:
        size, name, long_size = struct.unpack(">I4sQ", read_at(file, position, 16).ljust(16, b"\0"))
        if position > start and name == b"ftyp":
            return Subfile([range(start, position)], position)
        if (size := long_size if size == 1 else size) < 8:  # open-ended, or no box
            break
        position += size
    return Subfile([range(start, stop)], stop, cut=name == b"mdat" and position > stop)


# Other containers, of which only the stated size is read

# For each: what precedes the size's fields, their layout, and a function that computes the file's
# size from the position after the fields and from their values.
_STATED_SIZES: list[tuple[bytes, str, Callable[..., int]]] = [
    (rb"RIFF", "<I", lambda end, size: end + size),  # AVI
    (rb"RIFX|FORM", ">I", lambda end, size: end + size),
    (rb"riff.{12}", "<Q", lambda end, size: size),  # W64
    (rb"caff.*?data(?=\0)", ">Q", lambda end, size: end + size),
    (rb"\.snd", ">II", lambda end, offset, size: offset + size),  # AU
    (rb"dns\.", "<II", lambda end, offset, size: offset + size),
    (rb"\.SoX", "<IQ", lambda end, offset, samples: offset + 4 * samples),
    (rb"DSD .{8}", "<Q", lambda end, size: size),  # DSF
    (rb"\x30\x26\xb2\x75.*?\xa1\xdc\xab\x8c.{36}", "<Q", lambda end, size: size),  # WMA
]


def _stated_size(file: IO[bytes]) -> int:
    """Read the size that a file's header states for the whole file, or return 0."""
    head = read_at(file, 0, 2**16)
    for before, layout, file_size in _STATED_SIZES:
        if (found := re.match(before, head, re.DOTALL)) and len(head) >= found.end() + 12:
            values = struct.unpack_from(layout, head, found.end())
            end = found.end() + struct.calcsize(layout)
            return 0 if values[-1] in _OPEN_ENDED else file_size(end, *values)
    return 0
