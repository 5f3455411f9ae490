"""Decode all the samples of a file, with a warning of whatever may be missing, and read its tags.

libsndfile decodes WAV, AIFF and FLAC. PyAV, which loads FFmpeg's libraries, is imported
only for other files.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from ..._support.errors import MusisepError, warn
from ..._support.files import as_text
from ..._support.parallel import off_main_thread
from ._containers import FLAC, OGG, WAV_OR_AIFF, Subfile, View, read_at, split
from .store import BLOCK, Complete, SampleStore, Widened

# A file that begins like this is meant to be audio, even if no decoder can open it.
_MEANT_AS_AUDIO = re.compile(rb"RIFF|RF64|FORM|fLaC|OggS|ID3|caff|\x1a\x45\xdf\xa3|.{4}ftyp", re.S)
_UNKNOWN_LENGTH = 2**63 - 1  # as libsndfile reports it
# How title, artist or album are marked in WAV, AIFF, ID3 and Vorbis comments.
_TAG_MARK = re.compile(
    rb"(INAM|IART|IPRD)..\0\0|(NAME|AUTH)\0\0|ID3[\2-\4]\0|\0(?i:title|artist|album)=", re.DOTALL
)
_TAG_BYTES = 2**22  # are searched for a mark at either end of a file, with room for a picture


@contextmanager
def open_recording(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for reading. Whatever goes wrong with it becomes an error that names it."""
    try:
        if not path.is_file():
            raise MusisepError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise MusisepError(f"cannot read {path}: {error.strerror or error}") from None


def decode(file: IO[bytes], store: SampleStore) -> None:
    """Fill the `store` from a `file`, whose content tells its format."""
    if not (head := read_at(file, 0, 8)):
        raise MusisepError(f"{store.name} is empty")
    with suppress(Complete):
        off_main_thread(lambda: _decode_subfiles(file, store))
    if not store.sr:
        damage = "has a cut or damaged header, or no audio track in a known encoding"
        raise MusisepError(
            f"{store.name} {damage if _MEANT_AS_AUDIO.match(head) else 'is not an audio file'}"
        )
    if not store.decoded:
        raise MusisepError(f"{store.name} has a header but no audio that can be read")
    seconds = f"{store.decoded / store.sr:.2f} s"
    if not store.length:
        raise MusisepError(f"{store.name} ends after {seconds}, so the passage asked for is empty")
    if store.damaged:
        warn(f"{store.name} is truncated or damaged; using the {seconds} that can be read")
    for remark in dict.fromkeys(store.remarks):
        warn(f"{store.name} {remark.format(seconds=seconds)}")


def _decode_subfiles(file: IO[bytes], store: SampleStore) -> None:
    """Decode subfile after subfile, and begin again if one has a higher rate or more channels."""
    try:
        for subfile in split(file):
            _decode_subfile(file, subfile, store)
    except Widened:
        store.rewind(0)
        _decode_subfiles(file, store)


def _decode_subfile(file: IO[bytes], subfile: Subfile, store: SampleStore) -> None:
    """Try a subfile's decoders until one reads all of it, and note any damage in the `store`."""
    start = store.decoded
    for decoder in subfile.decoders:
        store.rewind(start)
        if decoder == "pyav":
            from ._pyav import decode as decode_with
        else:
            decode_with = _decode_with_libsndfile
        is_whole = decode_with(View(file, subfile.parts), subfile.stated, store)
        store.damaged |= not is_whole and store.decoded > start
        # PyAV reads on past damage, so another decoder can do better only if it read nothing.
        if is_whole or (decoder == "pyav" and store.decoded > start):
            break
    store.damaged |= subfile.cut or not is_whole
    if subfile.understated:
        store.remarks.append(
            "holds more audio than its header states, as after a recorder's crash; "
            "using all {seconds}"
        )


class _SequentialFile(soundfile.SoundFile):
    """A sound file that is read from front to back.

    soundfile would otherwise seek after each block, which needs a known length.
    """

    def seekable(self) -> bool:
        return False


def _decode_with_libsndfile(view: View, stated: int, store: SampleStore) -> bool:
    """Add what is readable to the `store`, and say whether that was all."""
    count = 0
    reached_end = False

    def blocks() -> Iterator[np.ndarray]:
        """Yield blocks up to the end or to an error.

        One ends at the `stated` length, so that nothing is lost to an error in what follows that.
        """
        nonlocal count, reached_end
        read = partial(sound.read, dtype="float32", always_2d=True)
        with suppress(soundfile.SoundFileError):
            while len(block := read(min(BLOCK, stated - count) if count < stated else BLOCK)):
                count += len(block)
                yield block
            reached_end = True

    with suppress(soundfile.SoundFileError), _SequentialFile(view, "r") as sound:
        stated = stated if sound.frames == _UNKNOWN_LENGTH else sound.frames
        store.extend(blocks(), sound.samplerate, sound.channels, stated / sound.samplerate)
    return count >= stated if stated else reached_end


def read_tags(file: IO[bytes]) -> dict[str, str]:
    """Read a recording's "title", "artist" and "album". If that fails, warn and return none.

    PyAV reads them, unless a WAV, AIFF, FLAC or Ogg file shows no sign of any.
    """
    size = file.seek(0, io.SEEK_END)
    head = read_at(file, 0, _TAG_BYTES)
    tail = read_at(file, max(size - _TAG_BYTES, _TAG_BYTES), _TAG_BYTES)
    if any(x.match(head) for x in (WAV_OR_AIFF, FLAC, OGG)) and not _TAG_MARK.search(head + tail):
        return {}
    try:
        from ._pyav import metadata

        found = off_main_thread(lambda: metadata(View(file, [range(size)])))
    except Exception as error:  # whatever it is, it must not cost the stems
        warn(f"the recording's tags cannot be read ({error!r}), so the stems have none")
        return {}
    found.setdefault("artist", found.get("author", ""))  # as AIFF calls it
    # WAV and AIFF do not state their encoding, so it is guessed from the bytes.
    return {
        name: as_text(found[name].encode(errors="surrogateescape"))
        for name in ("title", "artist", "album")
        if found.get(name)
    }
