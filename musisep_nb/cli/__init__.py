"""The command ``musisep-nb``. Each command has a module, which loads NumPy only when it runs."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from .._support.errors import MusisepError, MusisepWarning
from . import _fetch, _lab, _reproduce, _scoreboard, _separate
from ._messages import never_fail_to_print, report, warn

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_COMMANDS = {
    "separate": (_separate, "split recordings into a file per instrument"),
    "lab": (_lab, "open your own copy of the notebooks in JupyterLab"),
    "reproduce": (_reproduce, "regenerate the paper's figures and tables"),
    "scoreboard": (_scoreboard, "score the methods on real recordings, which it downloads"),
    "fetch": (_fetch, "download recordings, for reproduce --data"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="musisep-nb", description="Blind separation of musical instruments.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (module, summary) in _COMMANDS.items():
        module.configure(commands.add_parser(name, help=summary))
    return parser


def _collect_less_garbage() -> None:
    """Importing and compiling make many objects that all stay. Python would search them again and again."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    never_fail_to_print()
    if argv is None:  # the process is the command's own
        _collect_less_garbage()
    arguments = vars(_parser().parse_args(argv))
    with warnings.catch_warnings():
        warnings.simplefilter("always", MusisepWarning)
        warnings.showwarning = warn  # type: ignore[assignment]
        try:
            arguments.pop("run")(**arguments)
        except (MusisepError, MemoryError) as error:
            report(error)
            return 1
        except KeyboardInterrupt:
            print("musisep-nb: interrupted", file=sys.stderr, flush=True)
            os._exit(130)  # a thread that is compiling would hold up an ordinary exit
    return 0
