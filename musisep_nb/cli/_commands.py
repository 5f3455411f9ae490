"""The commands for a class and for research. Each loads its part of the library when it runs."""

from pathlib import Path

from .._support.errors import MusisepError, check_integer
from .._support.files import check_writable
from ._messages import report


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
