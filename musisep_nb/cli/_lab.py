"""``musisep-nb lab``."""

import argparse
from pathlib import Path

from .._support.course import lab


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folder",
        type=Path,
        nargs="?",
        default="course",
        metavar="DIR",
        help="for your copy (default: course)",
    )
    passed_on: dict = {"dest": "jupyter_options", "default": [], "help": "passed on to JupyterLab"}
    add("--port", action="append", type="--port={}".format, metavar="N", **passed_on)
    for flag in "--no-browser", "--allow-root":
        add(flag, action="append_const", const=flag, **passed_on)
    parser.set_defaults(run=lab)
