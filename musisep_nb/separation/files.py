"""From a recording in a file or a pipe to its stems in files, without holding either whole."""

import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO

from .._support.errors import MusisepError
from .._support.files import PIPE, all_or_nothing, check_writable, scratch_file
from .._support.memory import available, mind_address_limit
from ..data.audio.decoding import decode, open_recording, read_tags
from ..data.audio.encoding import STEM_NAME, Shape, check_encodable, mention_others, write_stems
from ..data.audio.store import Excerpt, SampleStore
from . import parts
from ._result import Separation, verdict_of, warn_of_misfit
from .outputs import Outputs
from .plan import Plan

_ANY_VISIBLE_NAME = re.compile(r"[^.].*")


@dataclass(frozen=True)
class Order:
    """What the command asks for every one of its recordings."""

    plan: Plan
    excerpt: Excerpt
    overwrite: bool
    is_batch: bool
    # In bytes, before the first recording has loaded the code that all of them need.
    room: int = field(default_factory=available)


def name_of(path: Path) -> str:
    """Name a file or the pipe, for a message."""
    return "the standard input" if path == PIPE else str(path)


def separate_file(file: Path, outputs: Outputs, order: Order, is_first: bool) -> Separation:
    """Separate a `file` and write all its `outputs`, or none. The result lacks the samples."""
    name, plan = name_of(file), order.plan
    check_fits = partial(parts.check_fits, plan=plan, name=name, room=order.room)
    with scratch_file(outputs.folder) as samples:
        audio = SampleStore(samples, name, check_fits, order.excerpt)
        with _opened(file, outputs.folder) as source:
            decode(source, audio)
            tags = read_tags(source)

        if order.excerpt != Excerpt():  # what is said from here on is true of that alone
            start = order.excerpt.start
            end = start + audio.length / audio.sr
            audio.name = name = f"the passage from {start:g} to {end:g} s of {name}"

        # Refuse before the long work what could not be written after it.
        shape = Shape(audio.length, audio.channels, audio.sr)
        names = plan.stem_names(plan.n_instruments)  # the most that there may be
        check_encodable(shape, outputs.audio(names), name)
        check_writable(outputs.all(names), overwrite=order.overwrite)
        if is_first:  # PyAV may have taken many addresses
            mind_address_limit(f"separating {name}")

        plan = plan.for_recording(audio.read, audio.length, audio.sr, name)
        outcome = parts.separate_audio(audio, plan)
        names = names[: outcome.n_stems]
        n_minus_one = len(names) if outputs.minus_one else 0
        n_tracks = len(outputs.audio(names))
        with all_or_nothing(outputs.all(names), overwrite=order.overwrite) as temporaries:
            write_stems(outcome.stems, shape, temporaries[:n_tracks], tags, n_minus_one)
            result = replace(outcome.result(), _request=plan)
            for kind, temporary in zip(outputs.extras, temporaries[n_tracks:], strict=True):
                _save_extra(result, kind, temporary)
    warn_of_misfit(result, name)
    # In a batch the folder is this recording's own, so whatever else it holds may be another's.
    mention_others(outputs.all(names), _ANY_VISIBLE_NAME if order.is_batch else STEM_NAME)
    return result


def decisions(result: Separation, plan: Plan, outputs: Outputs) -> Iterator[str]:
    """Yield lines on what was taken from the recording, and how far the result can be trusted."""
    if result.alignment:
        yield f"Found: {result.alignment}"
    if plan.counts:
        yield f"Instruments found: {len(result.stems)}"
    if "accompaniment" in plan.options:
        last = outputs.audio(result.names)[len(result.stems) - 1]
        yield f"Accompaniment: yes, in {last.name}" if result.accompaniment else "Accompaniment: no"
    yield from verdict_of(result, command=True)


@contextmanager
def _opened(path: Path, folder: Path) -> Iterator[IO[bytes]]:
    """Open a recording. A pipe is first copied to `folder`'s disk, as its index may come last."""
    if path != PIPE and not path.is_fifo():
        with open_recording(path) as file:
            yield file
        return
    if path == PIPE and (not sys.stdin or sys.stdin.isatty()):
        raise MusisepError("- reads the recording from a pipe, and there is none")
    with scratch_file(folder) as copy:
        try:
            with sys.stdin.buffer if path == PIPE else path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
        except OSError as error:
            raise MusisepError(f"cannot keep a copy of {name_of(path)}: {error.strerror}") from None
        yield copy


def _save_extra(result: Separation, kind: str, path: Path) -> None:
    """Write the dictionary, the tones, the notes or the MIDI file of a `result`."""
    if kind == "dictionary" and result.dictionary:
        result.dictionary.save(path)
    elif kind == "tones":
        tones = result.tones
        tones["time"] = tones.time.map("{:.10g}".format)  # six digits would blur a long file's
        tones.to_csv(path, index=False, float_format="%.6g")
    elif kind == "notes":
        from ..tracking.notes.table import save_table

        save_table(result.notes, result.names, path)
    elif kind == "midi":
        result.save_midi(path)
