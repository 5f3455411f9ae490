"""The command ``separate``."""

import argparse
import re
from pathlib import Path
from typing import Any

from .._support.errors import FORMATS, MusisepError
from .._support.files import PIPE, as_path
from .._support.ranges import ACCOMPANIMENT_WORDS, CHOICES
from ._messages import report

_TIME = re.compile(r"(\d{1,9}(:[0-5]?\d){0,2})(\.\d*)?|\.\d+")
_EXTRAS = {
    "dictionary": "keep what was learned",
    "tones": "write the tones as CSV",
    "notes": "write the notes as CSV, to correct them for --notes",
    "midi": "write the notes as MIDI, a track per instrument",
}


def _recording(text: str) -> Path:
    """Parse the name of a file. ``-`` is the pipe, but ``./-`` stays a file."""
    return PIPE.absolute() if text != "-" and Path(text) == PIPE else as_path(text)


def _seconds(text: str) -> float:
    """Parse a time in seconds, or with minutes and hours before colons."""
    if not _TIME.fullmatch(text):
        raise argparse.ArgumentTypeError(f"must be a time such as 83.5 or 1:23.5, not {text!r}")
    return sum(float(field) * 60**place for place, field in enumerate(reversed(text.split(":"))))


def _number(text: str) -> int | str:
    """Parse a number of instruments, or ``auto``."""
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or auto, not {text!r}") from None


def add_separate(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. Most have the name of the argument of `separate` that they set."""
    add = parser.add_argument
    add(
        "files",
        type=_recording,
        nargs="+",
        metavar="FILE",
        help="WAV, FLAC, AIFF, Ogg, Opus, MP3, M4A, WebM, a video, or - for a pipe; "
        "several get DIR/NAME/",
    )
    add(
        "-n",
        "--instruments",
        dest="n_instruments",
        type=_number,
        metavar="N",
        help="how many play, or auto (default: 2)",
    )
    add(
        "-o",
        "--output",
        type=as_path,
        default="stems",
        metavar="DIR",
        help="for the stems (default: stems)",
    )
    add("--format", choices=FORMATS, default="wav", help="of the stems (default: wav)")
    add("--start", type=_seconds, default=0.0, metavar="TIME", help="of a passage: 83.5 or 1:23.5")
    add("--end", type=_seconds, metavar="TIME", help="of a passage")
    add("--minus-one", action="store_true", help="also write everything but each player")
    add(
        "--names",
        metavar="A,B",
        help="of the stems, in their order: the highest first, a piano last",
    )
    add(
        "--pitch-standard",
        type=float,
        metavar="HZ",
        help="the A, for numbering the notes (default: 440)",
    )
    add("--score", type=as_path, metavar="FILE", help="MIDI or MusicXML, for a stem per part")
    add("--notes", type=as_path, metavar="FILE", help="separate with these notes, from a CSV file")
    add(
        "--noise",
        choices=CHOICES["noise"],
        help="hum, applause and talk: shared among the stems (default), apart in a file, "
        "or taken for music",
    )
    add("--method", choices=CHOICES["method"], help="default: tracked")
    add("--tones-per-instrument", type=int, default=1, metavar="N", help="at one time (default: 1)")
    add("--dictionary", type=Path, metavar="FILE", help="use a saved dictionary, without training")
    for kind, purpose in _EXTRAS.items():
        add(f"--save-{kind}", type=as_path, metavar="FILE", help=purpose)
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--seed", type=int, default=0, help="the first seed (default: 0)")
    add("--hop", type=int, help="between frames, in samples at 48 kHz (default: 1024)")

    add = parser.add_argument_group("options of single methods").add_argument
    add(
        "--accompaniment",
        choices=tuple(ACCOMPANIMENT_WORDS),
        help="tracked: whether one instrument is a piano, guitar or harp; its stem comes last "
        "(default: auto)",
    )
    add("--preset", choices=CHOICES["preset"], help="the paper's own hop of 256 and 100,000 steps")
    add(
        "--seeds",
        dest="n_seeds",
        type=int,
        metavar="N",
        help="how many to try; the lowest loss wins (default: 10 for paper, 3 for shifted-nmf)",
    )
    add(
        "--steps",
        dest="n_steps",
        type=int,
        metavar="N",
        help="paper: the steps of training (default: 10000)",
    )
    add("--spectrogram", choices=CHOICES["spectrogram"], help="paper: which one (default: sparse)")
    add(
        "--no-mask",
        dest="mask",
        action="store_false",
        default=None,
        help="paper: synthesise the models as they are",
    )


def run_separate(
    files: list[Path],
    output: Path,
    format: str,
    start: float,
    end: float | None,
    minus_one: bool,
    dictionary: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Check the flags against each other, and separate each file. One that fails stops no other."""
    from .._support.memory import mind_address_limit
    from ..data.audio.store import Excerpt
    from ..dictionary import Dictionary
    from ..separation.files import Order, decisions, name_of, separate_file
    from ..separation.outputs import Outputs, place_outputs
    from ..separation.plan import make_plan

    extras = {kind: path for kind in _EXTRAS if (path := options.pop(f"save_{kind}"))}
    if options["notes"] and len(files) > 1:
        raise MusisepError("--notes holds the times of one recording, so it takes only one")
    plan = make_plan(dictionary=Dictionary.load(dictionary) if dictionary else None, **options)
    if extras and not plan.has_dictionary:
        raise MusisepError(
            f"--method {plan.method} gives no dictionary, no tones and no notes to save"
        )
    if minus_one and plan.n_instruments == 1:
        raise MusisepError("--minus-one needs at least two instruments")
    if end is not None and end <= start:
        raise MusisepError(f"--end ({end:g} s) must come after --start ({start:g} s)")
    if files.count(PIPE) > 1:
        raise MusisepError("- stands for the standard input, which can be read only once")
    placed = place_outputs(
        files,
        Outputs(output, format, minus_one, extras, noise=plan.noise == "apart"),
        plan.stem_names(plan.n_instruments),
        also_read=[path for path in (options["notes"], options["score"]) if path],
    )
    mind_address_limit("separating")
    order = Order(plan, Excerpt(start, end) if end else Excerpt(start), overwrite, len(files) > 1)

    failed: list[str] = []
    for index, (file, outputs) in enumerate(zip(files, placed, strict=True)):
        try:
            result = separate_file(file, outputs, order, is_first=len(failed) == index)
        except Exception as error:
            if not order.is_batch:
                raise
            report(error, name_of(file))
            failed.append(str(file))
            continue
        done = f"Separated {name_of(file)}" if order.is_batch else "Separated"
        paths = (f"  {path}" for path in outputs.all(result.names))
        lines = f"{done} with method {result.method}:", *paths, *decisions(result, plan, outputs)
        print(*lines, sep="\n", flush=True)
        del result  # before the next recording needs the room
    if failed:
        raise MusisepError(
            f"{len(failed)} of {len(files)} files not separated: {', '.join(failed)}"
        )
