"""``musisep-nb separate``."""

import argparse
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._methods import METHODS, OPTIONS, PRESETS, defaults_of
from .._methods.settings import Settings
from .._support.errors import MusisepError
from .._support.files import as_path, atomic, check_writable, scratch_file
from ._messages import report
from ._outputs import FORMATS, Outputs, plan

if TYPE_CHECKING:
    from ..separation import Separation

_EXTRAS = {
    "dictionary": "keep what was learned",
    "tones": "write the tones as CSV",
    "midi": "write the notes as MIDI, a track per instrument",
}


def _number(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or auto, not {text!r}") from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    recordings = "WAV, FLAC, AIFF, Ogg, Opus, MP3, M4A, WebM or a video; each of several gets DIR/NAME/"
    add("files", type=as_path, nargs="+", metavar="FILE", help=recordings)
    add(
        "-n",
        "--instruments",
        dest="n_instruments",
        type=_number,
        metavar="N",
        help="how many play, or auto (default: 2)",
    )
    add("-o", "--output", type=as_path, default="stems", metavar="DIR", help="for the stems (default: stems)")
    add("--format", choices=FORMATS, default="wav", help="of the stems (default: wav)")
    add("--method", choices=METHODS, help="default: tracked")
    add("--tones-per-instrument", type=int, default=1, metavar="N", help="at one time (default: 1)")
    add("--dictionary", type=Path, metavar="FILE", help="use a saved dictionary, without training")
    for kind, purpose in _EXTRAS.items():
        add(f"--save-{kind}", type=as_path, metavar="FILE", help=purpose)
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--seed", type=int, default=0, help="the first seed (default: 0)")
    add("--hop", type=int, help="between frames, in samples at 48 kHz (default: 1024)")
    _add_options(parser)
    parser.set_defaults(run=run)


def _add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("options of single methods")
    group.add_argument("--preset", choices=PRESETS, help="the paper's own hop of 256 and 100,000 steps")
    for name, option in OPTIONS.items():
        if option.flag:
            described = {"help": f"{option.help} (default: {defaults_of(name)})", **option.parser}
            group.add_argument(option.flag, dest=name, default=None, **described)


def run(
    files: list[Path], output: Path, format: str, dictionary: Path | None, overwrite: bool, **options: Any
) -> None:
    from ..dictionary import Dictionary

    extras = {kind: path for kind in _EXTRAS if (path := options.pop(f"save_{kind}"))}
    settings = Settings.resolve(dictionary=Dictionary.load(dictionary) if dictionary else None, **options)
    if extras and not METHODS[settings.method].has_tones:
        raise MusisepError(f"--method {settings.method} gives no dictionary, no tones and no notes to save")
    most_stems = settings.n_instruments
    planned = plan(files, output, format, extras)
    _check_distinct(files, [path for outputs in planned for path in outputs.all(most_stems)])

    failed = []
    for file, outputs in zip(files, planned, strict=True):
        try:
            _separate_file(file, outputs, settings, most_stems, overwrite)
        except (MusisepError, MemoryError) as error:
            if len(files) == 1:
                raise
            report(error)
            failed.append(str(file))
    if failed:
        raise MusisepError(f"{len(failed)} of {len(files)} files not separated: {', '.join(failed)}")


def _check_distinct(files: list[Path], targets: list[Path]) -> None:
    taken = {os.path.realpath(file) for file in files}
    for target in targets:
        if os.path.realpath(target) in taken:
            raise MusisepError(
                f"{target} is used twice; the files to read and write must have different names"
            )
        taken.add(os.path.realpath(target))


def _separate_file(
    file: Path, outputs: Outputs, settings: Settings, most_stems: int, overwrite: bool
) -> None:
    from .._support.memory import available
    from ..data.audio._decoding import decode, open_recording
    from ..data.audio._encoding import Shape, check_encodable, write_stems
    from ..data.audio._store import Passage, Store
    from ._parts import check_fits, separate_audio

    name, room = str(file), available()
    with scratch_file(outputs.folder) as store:
        audio = Store(store, name, partial(check_fits, settings=settings, name=name, room=room), Passage())
        with open_recording(file) as source:
            decode(source, audio)
        shape = Shape(audio.length, audio.channels, audio.sr)
        check_encodable(shape, outputs.stems(most_stems), name)
        check_writable(outputs.all(most_stems), overwrite=overwrite)
        result, parts = separate_audio(audio, settings, name, room)
        n = len(result.stems)
        write_stems(parts, shape, outputs.stems(n), overwrite=overwrite)
    for kind, path in outputs.extras.items():
        with atomic(path, overwrite=overwrite) as temporary:
            _save(result, kind, temporary)
    print(f"Separated with method {result.method}:", *outputs.all(n), sep="\n  ")
    print(*_decisions(result, settings, outputs.stems(n)[-1]), sep="", end="", flush=True)


def _decisions(result: "Separation", settings: Settings, last: Path) -> Iterator[str]:
    """Lines that say what was taken from the recording."""
    if settings.counts:
        yield f"Instruments found: {len(result.stems)}\n"
    if "accompaniment" in settings.options:
        yield f"Accompaniment: {f'yes, in {last.name}' if result.accompaniment else 'no'}\n"


def _save(result: "Separation", kind: str, path: Path) -> None:
    if kind == "dictionary" and result.dictionary:
        result.dictionary.save(path)
    elif kind == "tones":
        tones = result.tones
        tones["time"] = tones.time.map("{:.10g}".format)  # six digits would blur the frames of a long file
        tones.to_csv(path, index=False, float_format="%.6g")
    elif kind == "midi":
        from ._midi import write_midi

        write_midi(result.notes, len(result.stems), path)
