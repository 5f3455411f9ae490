"""Decoding with libsndfile, which comes with the package's dependencies."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import soundfile
import soxr

from ._decoders import BLOCK, Damaged, Header, Stream
from ._layouts.pieces import Layout, Piece, View

_UNKNOWN_FRAMES = 2**63 - 1


class _Sound(soundfile.SoundFile):
    """A file read from front to back. soundfile would seek after each block, which garbles MP3."""

    def seekable(self) -> bool:
        return False


def stream(path: Path, layout: Layout) -> Stream:
    """The pieces of a file one after another, at the highest rate and with the most channels among them."""
    return (_in_child if layout.chatty else _on_thread)(path, layout.pieces)


def _on_thread(path: Path, pieces: list[Piece]) -> Stream:
    """libsndfile calls back into Python. On the main thread, Ctrl-C there would pass for the file's end."""
    with closing(_decode(path, pieces)) as items, ThreadPoolExecutor(1) as thread:
        while (item := thread.submit(next, items, None).result()) is not None:
            yield item


def _in_child(path: Path, pieces: list[Piece]) -> Stream:
    """libmpg123 cannot be told to be quiet, and silencing this process would silence its other threads."""
    with subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    ) as child:
        assert child.stdin and child.stdout
        try:
            with child.stdin:
                pickle.dump((path, pieces), child.stdin)
            while (item := pickle.load(child.stdout)) is not None:
                yield item
        except (EOFError, pickle.UnpicklingError, BrokenPipeError):
            raise Damaged from None
        finally:
            child.kill()


def serve() -> None:
    """The child's side of `_in_child`. Only a whole file ends with None."""
    with os.fdopen(os.dup(1), "wb") as parent:
        os.dup2(2, 1)  # some of libsndfile's codecs print
        for item in _decode(*pickle.load(sys.stdin.buffer)):
            pickle.dump(item, parent)
        pickle.dump(None, parent)


def _decode(path: Path, pieces: list[Piece]) -> Stream:
    with path.open("rb") as file, ExitStack() as stack:
        sounds = []
        for piece in pieces:
            with suppress(soundfile.SoundFileError):
                sounds.append((stack.enter_context(_Sound(View(file, piece))), piece))
        if not sounds:
            raise Damaged
        sr = max(sound.samplerate for sound, _ in sounds)
        channels = max(sound.channels for sound, _ in sounds)
        stated = sum(_stated(sound, piece) * sr // sound.samplerate for sound, piece in sounds)
        yield Header(sr, channels, stated)
        whole = len(sounds) == len(pieces)
        for sound, piece in sounds:
            try:
                for block in _resampled(_blocks(sound, piece), sound, sr):
                    yield block.take(np.arange(channels), axis=1, mode="wrap")
            except Damaged:
                whole = False
        if not whole:
            raise Damaged


def _stated(sound: _Sound, piece: Piece) -> int:
    if piece.length is not None:
        return piece.length
    return 0 if sound.frames == _UNKNOWN_FRAMES else sound.frames


def _blocks(sound: _Sound, piece: Piece) -> Iterator[np.ndarray]:
    """A block ends at the stated length, so that none is lost if the decoder stumbles over what follows."""
    count, stated, skip = 0, _stated(sound, piece), round(piece.skip * sound.samplerate)
    try:
        while True:
            size = min(BLOCK, stated - count) if count < stated else BLOCK
            if not len(block := sound.read(size, "float32", always_2d=True)):
                break
            yield block[max(skip - count, 0) :]
            count += len(block)
    except soundfile.SoundFileError:
        if not stated:
            raise Damaged from None
    if count < stated:
        raise Damaged


def _resampled(blocks: Iterator[np.ndarray], sound: _Sound, sr: int) -> Iterator[np.ndarray]:
    if sound.samplerate == sr:
        yield from blocks
        return
    resampler = soxr.ResampleStream(sound.samplerate, sr, sound.channels)
    yield from map(resampler.resample_chunk, blocks)
    yield resampler.resample_chunk(np.empty((0, sound.channels), np.float32), last=True)
