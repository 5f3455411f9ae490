"""What each command does and says. It loads its part of the library when it runs."""

import sys
from pathlib import Path
from typing import Any

from .._support.errors import MusisepError, check_integer
from .._support.files import PIPE, check_writable
from ._flags import EXTRAS


def warn(message: object, *_: object) -> None:
    """Print a warning as one line, in the place of `warnings.showwarning`."""
    print(f"musisep-nb: warning: {message}", file=sys.stderr)


def report(error: Exception, recording: str = "") -> None:
    """Print an error as one line. One that is not ours gets the name of its `recording`."""
    cause = str(error)
    if not isinstance(error, MusisepError):
        cause = (
            "the memory ran out; close other programs"
            if isinstance(error, MemoryError)
            else repr(error)
        )
        cause = f"{recording}: {cause}" if recording else cause
    print(f"musisep-nb: error: {cause}", file=sys.stderr)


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

    extras = {kind: path for kind in EXTRAS if (path := options.pop(f"save_{kind}"))}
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


def run_lab(folder: Path, jupyter_options: list[str]) -> None:
    """Copy the course, and hand over to JupyterLab."""
    from ..exercises.copies import lab

    lab(folder, jupyter_options)


def run_assign(folder: Path, names: list[str] | None) -> None:
    """Write the students' copies, and say what they do not hide."""
    from ..exercises.homework import assign

    count = len(assign(folder, names or ()))
    noun = "notebook" if count == 1 else "notebooks"
    print(f"{folder} has {count} {noun} for students, and the files that they link to or import.")
    print("They show no solutions, but the Python source of the exercises still holds all of them.")


def run_grade(
    paths: list[Path],
    names: list[str] | None,
    csv: Path | None,
    overwrite: bool,
    timeout: int,
    cell_timeout: int,
) -> None:
    """Check the flags, and grade each hand-in."""
    from ..exercises.grading import Limits, grade_all, read_originals

    limits = Limits(
        check_integer("--timeout", timeout, 1), check_integer("--cell-timeout", cell_timeout, 1)
    )
    check_writable([csv] if csv else [], overwrite=overwrite)
    grade_all(paths, read_originals(names or ()), limits, csv, on_error=report)


def run_reproduce(
    output: Path,
    notebooks: list[str] | None,
    pairs: list[list[str]] | None,
    file: Path | None,
    **flags: object,
) -> None:
    """Run the notebooks with the parameters of the file, the pairs and the flags."""
    from ..experiments.batch import gather, reproduce

    reproduce(output, notebooks or (), gather(file, pairs or (), flags))


def run_scoreboard(
    output: Path,
    groups: list[str] | None,
    methods: list[str] | None,
    store: Path | None,
    tables_only: bool,
) -> None:
    """Score the methods, or only write the tables again."""
    from ..experiments.scoreboard import Scoreboard

    board = Scoreboard(output)
    if not tables_only:
        board.run(groups or (), methods or (), store)
    elif board.scores_path.exists():
        board.write_page()
    else:
        raise MusisepError(f"there is no {board.scores_path} yet; leave out --tables-only")
    print(f"The scores are in {board.scores_path}, and the tables in {board.page_path}")


def run_fetch(folder: Path, recordings: bool, url: str | None, sha256: str | None) -> None:
    """Download the real recordings or the authors' archive."""
    from ..data.catalogue import fetch_all
    from ..data.datasets import fetch

    if recordings and (url or sha256):
        raise MusisepError(
            "--url and --sha256 are for the authors' archive; --recordings reads MUSISEP_NB_MIRROR"
        )
    print(fetch_all(folder) if recordings else fetch(folder, url=url, sha256=sha256))
