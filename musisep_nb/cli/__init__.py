"""The command ``musisep-nb``. It parses arguments and prints messages; the library does the work.

NumPy is loaded only when a command runs, so ``--help`` is instant.
"""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from .. import __version__
from .._support.errors import MusisepError, MusisepWarning
from ._commands import (
    report,
    run_assign,
    run_fetch,
    run_grade,
    run_lab,
    run_reproduce,
    run_scoreboard,
    run_separate,
    warn,
)
from ._flags import FLAGS, OF_SINGLE_METHODS, WHAT_TO_SCORE

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# For each command: what is called with the values of its flags, and a summary.
_COMMANDS = {
    "separate": (run_separate, "split recordings into a file per instrument"),
    "lab": (run_lab, "open your own copy of the notebooks in JupyterLab"),
    "assign": (
        run_assign,
        "write copies of the notebooks for a class, without solutions",
    ),
    "grade": (run_grade, "run students' notebooks, and count their right answers"),
    "reproduce": (run_reproduce, "regenerate the paper's figures and tables"),
    "scoreboard": (
        run_scoreboard,
        "score the methods on real recordings, which it downloads",
    ),
    "fetch": (run_fetch, "download recordings, for reproduce --data"),
}
# The earlier flags of each command that got more of them after a release.
_RELEASED_FLAGS = {
    "separate": """--accompaniment --dictionary --format --help --hop --instruments --method
        --no-mask --output --overwrite --preset --save-dictionary --save-midi --save-tones --seed
        --seeds --spectrogram --steps --tones-per-instrument""",
}


class _Parser(argparse.ArgumentParser):
    """A parser in which the abbreviations of `released` flags survive the arrival of new ones."""

    def __init__(self, released: str = "", **options: Any) -> None:
        super().__init__(**options)
        self._released = released.split()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else list(args)
        end = words.index("--") if "--" in words else len(words)
        return super().parse_known_args([*map(self._in_full, words[:end]), *words[end:]], namespace)

    def _in_full(self, word: str) -> str:
        """Spell out a `word` that abbreviates exactly one of the released flags."""
        prefix, equals, value = word.partition("=")
        flags = [flag for flag in self._released if flag.startswith(prefix)]
        return flags[0] + equals + value if len(flags) == 1 else word

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _parser() -> _Parser:
    """Make the parser for all commands."""
    parser = _Parser(prog="musisep-nb", description="Blind separation of musical instruments.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (run, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, released=_RELEASED_FLAGS.get(name, ""))
        command.set_defaults(run=run)
    each = commands.choices
    each[
        "grade"
    ].description = (
        "This runs the students' code with your rights. Use an account with nothing to lose."
    )
    places: list[tuple[Any, dict]] = [
        *((each[name], flags) for name, flags in FLAGS.items()),
        (each["separate"].add_argument_group("options of single methods"), OF_SINGLE_METHODS),
        (each["scoreboard"].add_mutually_exclusive_group(), WHAT_TO_SCORE),
    ]
    for place, flags in places:
        for spellings, options in flags.items():
            place.add_argument(*spellings.split(), **options)
    return parser


def _stop_cleanly_on_signals() -> None:
    """Treat ``kill`` and a closed terminal like Ctrl-C, unless ``nohup`` has them ignored."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

    def stop(number: int, _: object) -> NoReturn:
        for other in numbers:  # a second one would cut the cleaning short
            signal.signal(other, signal.SIG_IGN)
        raise KeyboardInterrupt(number)

    for number in numbers:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, stop)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # show the codes of letters that the console lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None:  # the process is the command's own
        # Python need not search, again and again, the many objects that compiling leaves.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        _stop_cleanly_on_signals()
    arguments = vars(_parser().parse_args(argv))
    with warnings.catch_warnings(action="always", category=MusisepWarning):
        warnings.showwarning = warn  # type: ignore[assignment]
        try:
            arguments.pop("run")(**arguments)
        except (MusisepError, MemoryError) as error:
            report(error)
            return 1
        except KeyboardInterrupt as interrupt:
            with suppress(OSError):  # the terminal may be gone
                print("musisep-nb: interrupted", file=sys.stderr, flush=True)
            number = interrupt.args[0] if interrupt.args else signal.SIGINT  # Ctrl-C gives none
            os._exit(128 + number)  # a thread that is compiling would hold up an ordinary exit
    return 0
