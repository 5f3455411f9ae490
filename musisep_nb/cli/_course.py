"""The commands for the course: ``lab``, ``assign`` and ``grade``."""

import argparse
from pathlib import Path

from .._support.errors import MusisepError, check_integer
from .._support.files import as_path, check_writable
from ._messages import report


def add_lab(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of ``lab``."""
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


def add_assign(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of ``assign``."""
    add = parser.add_argument
    add(
        "folder",
        type=as_path,
        metavar="DIR",
        help="for the students' copies; no file in it is replaced",
    )
    add(
        "--notebook",
        dest="names",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="only these, as in 05, or the file of a notebook of your own",
    )


def run_assign(folder: Path, names: list[str] | None) -> None:
    """Write the students' copies, and say what they do not hide."""
    from ..exercises.homework import assign

    count = len(assign(folder, names or ()))
    noun = "notebook" if count == 1 else "notebooks"
    print(f"{folder} has {count} {noun} for students, and the files that they link to or import.")
    print("They show no solutions, but the Python source of the exercises still holds all of them.")


def add_grade(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of ``grade``."""
    parser.description = (
        "This runs the students' code with your rights. Use an account with nothing to lose."
    )
    add = parser.add_argument
    add("paths", type=as_path, nargs="+", metavar="PATH", help="notebooks, folders or zip files")
    add(
        "--notebook",
        dest="names",
        action="append",
        metavar="FILE",
        help="a notebook of your own that you have assigned; may be repeated",
    )
    add("--csv", type=as_path, metavar="FILE", help="write a row per student and exercise")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add("--timeout", type=int, default=600, metavar="SECONDS", help="for a notebook (default: 600)")
    add(
        "--cell-timeout", type=int, default=120, metavar="SECONDS", help="for a cell (default: 120)"
    )


def run_grade(
    paths: list[Path],
    names: list[str] | None,
    csv: Path | None,
    overwrite: bool,
    timeout: int,
    cell_timeout: int,
) -> None:
    """Grade each hand-in, print its points, and fail at the end if any could not be read."""
    from ..exercises.grading import Limits, Mark, grade, read_originals, write_marks
    from ..exercises.homework import collect

    limits = Limits(
        check_integer("--timeout", timeout, 1), check_integer("--cell-timeout", cell_timeout, 1)
    )
    check_writable([csv] if csv else [], overwrite=overwrite)
    course = read_originals(names or ())
    marks: dict[Path, list[Mark]] = {}
    n_unread = 0
    for hand_in in collect(paths):
        try:
            own = grade(hand_in, course, limits)
        except MusisepError as error:
            report(error)
            marks[hand_in.path] = [Mark("", "", "Unreadable.", str(error))]
            n_unread += 1
            continue
        marks[hand_in.path] = own
        print(f"{hand_in.path}: {sum(mark.points for mark in own)} of {len(own)}", flush=True)
        for mark in own:
            if mark.is_trouble:
                print(f"  {mark.exercise}: {mark.verdict} {mark.remark}".rstrip(), flush=True)
    if csv:
        write_marks(csv, marks)
    if n_unread:
        raise MusisepError(f"{n_unread} of {len(marks)} files could not be graded")
