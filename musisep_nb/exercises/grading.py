"""Running a student's notebook, and collecting the verdicts of its exercises."""

import csv
import logging
import math
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook

from .._support.course import OwnKernel
from .._support.errors import MusisepError, warn
from .._support.files import as_cell, atomic
from ._checking import OPEN, RECORD, RIGHT, WRONG
from ._exercise import exercises_in
from .homework import (
    HandIn,
    code_cells,
    collect,
    explanations,
    originals,
    read_notebook,
    student_names,
)

_CSV_VERSION = 1
_QUIET = logging.Logger(__name__, logging.CRITICAL)  # what goes wrong is told in the marks
_LONGEST_ERROR = 300  # in characters, as the next two
_LONGEST_REMARK = 1000
_LONGEST_EXPLANATION = 30_000  # a cell of Excel holds 32,767
_MERITS = {RIGHT: 2, WRONG: 1, OPEN: -1}  # a cell that failed has 0

# The kernel's first cell. `exit()` would end the kernel only later, during some other cell.
_PRELUDE = """get_ipython().ask_exit = lambda: None
__import__("sys").path.append({folder!r})"""


class Limits(NamedTuple):
    """The seconds that a whole `notebook` may take, and one `cell` of it."""

    notebook: int
    cell: int


class Mark(NamedTuple):
    """The `verdict` on one `exercise` of a `notebook`, why, and the student's own `explanation`."""

    notebook: str
    exercise: str
    verdict: str
    remark: str = ""
    explanation: str = ""

    @property
    def points(self) -> int:
        """1 for a right answer, and 0 for any other."""
        return int(self.verdict == RIGHT)

    @property
    def is_trouble(self) -> bool:
        """Whether the exercise's check never got to judge."""
        return self.verdict not in _MERITS


class Original(NamedTuple):
    """A `notebook` as it was before it was handed out, and the `folder` that it imports from."""

    notebook: NotebookNode
    folder: Path


def _cut(text: str, length: int) -> str:
    """Shorten a `text` to that `length`, and mark the cut."""
    return text if len(text) <= length else f"{text[: length - 2]} …"


def _one_line(text: object, length: int) -> str:
    """Make a message fit for a terminal and a table: one printable line of at most `length`."""
    printable = (letter if letter.isprintable() else " " for letter in _cut(str(text), length))
    return " ".join("".join(printable).split())


def _exercise_cells(notebook: NotebookNode) -> dict[str, str]:
    """Map each exercise of a notebook to the source of its cell."""
    return {name: source for source in code_cells(notebook) for name in exercises_in(source)}


class _Client(NotebookClient):
    """A kernel that keeps verdicts but no other output, with which a loop could fill the memory."""

    def __init__(self) -> None:
        super().__init__(
            new_notebook(cells=[new_code_cell()]),
            kernel_name="python3",
            kernel_manager_class=OwnKernel,
            shutdown_kernel="immediate",
            log=_QUIET,
        )
        self.records: list[dict[str, str]] = []

    def output(self, outs: list, msg: dict, display_id: str | None, cell_index: int) -> None:
        """Keep the verdict that an output carries, if any."""
        if record := msg["content"].get("metadata", {}).get(RECORD):
            self.records.append(record)

    def handle_comm_msg(self, outs: list, msg: dict, cell_index: int) -> None:
        """Ignore the messages of widgets."""

    def run(self, source: str, seconds: float) -> None:
        """Run one cell for at most so many `seconds`. Its verdicts are then in `records`."""
        self.timeout = math.ceil(seconds)
        self.records = []
        self.execute_cell(new_code_cell(source), 0)


class _HandInRun:
    """One run through the cells of a hand-in, on as many kernels as it takes.

    A cell that fails gives way to its original, so that later exercises still get what they need.
    `verdicts` has the best verdict on each exercise, with its remark.
    """

    def __init__(self, sources: list[str], original: Original, limits: Limits) -> None:
        self.sources = sources
        self.original = original
        self.limits = limits
        self.deadline = time.monotonic() + limits.notebook
        self.verdicts: dict[str, tuple[str, str]] = {}
        self.failures: dict[int, str] = {}  # what went wrong in a cell, by its index

    @property
    def seconds_left(self) -> float:
        """The time until the notebook's limit."""
        return self.deadline - time.monotonic()

    def _note(self, index: int, name: str, verdict: str, remark: str) -> None:
        """Keep a verdict from the cell at `index`, unless its exercise has one that is as good."""
        if name in self.verdicts:
            earlier, _ = self.verdicts[name]
            if _MERITS.get(earlier, 0) >= _MERITS.get(verdict, 0):
                return
        causes = [cause for at, cause in self.failures.items() if at < index]
        if causes and "NameError" in remark:
            remark += f" (An earlier cell had failed: {causes[0]})"
        self.verdicts[name] = verdict, _one_line(remark, _LONGEST_REMARK)

    def _original_of(self, source: str) -> str:
        """Find the cell that a student made this `source` of, or "" if it is new or unchanged."""
        blanks = _exercise_cells(self.original.notebook)
        cells = [blanks[name] for name in exercises_in(source) if name in blanks]
        if not cells:
            lessons = set(code_cells(self.original.notebook)) - set(blanks.values())
            cells = get_close_matches(source[:10_000], lessons, n=1)
        return "\n".join(cell for cell in dict.fromkeys(cells) if cell != source)

    def _fail(self, index: int, verdict: str, remark: str) -> None:
        """Mark the exercises of a failed cell, and put its original in its place, but only once."""
        if index in self.failures:
            self.sources[index] = ""
            return
        for name in exercises_in(self.sources[index]):
            self._note(index, name, verdict, remark)
        self.failures[index] = remark
        self.sources[index] = self._original_of(self.sources[index])

    def _run_cell(self, client: _Client, index: int) -> None:
        """Run a cell, and after an error its original. Only the student's own earns verdicts."""
        while self.sources[index]:
            is_own = index not in self.failures
            try:
                client.run(self.sources[index], max(min(self.limits.cell, self.seconds_left), 1))
                return
            except CellExecutionError as error:
                message = _one_line(f"{error.ename}: {error.evalue}", _LONGEST_ERROR)
                self._fail(index, "Error.", message)
            finally:
                if is_own:
                    for record in client.records:
                        self._note(index, record["name"], record["verdict"], record["remark"])

    def _attempt(self, client: _Client) -> bool:
        """Run from the top, and tell whether the kernel has lasted."""
        client.run(_PRELUDE.format(folder=str(self.original.folder)), self.limits.cell + 60)
        for index in range(len(self.sources)):
            if self.seconds_left <= 0:
                break
            try:
                self._run_cell(client, index)
            except CellTimeoutError:
                self._fail(index, "Too slow.", "Its cell ran into the time limit.")
                return False
            except DeadKernelError:
                self._fail(index, "Crashed.", "Its cell ended the kernel.")
                return False
        return True

    def finish(self) -> None:
        """Start kernels in empty folders, until one gets through or the time is up."""
        is_done = False
        while not is_done and self.seconds_left > 0:
            client = _Client()
            with (
                tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
                client.setup_kernel(
                    cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                ),
            ):
                is_done = self._attempt(client)


def read_originals(names: Sequence[str] = ()) -> dict[str, Original]:
    """Read the notebooks that hand-ins may be copies of: a teacher's `names` first, then ours."""
    paths = originals(names)
    paths |= {title: path for title, path in originals().items() if title not in paths}
    return {
        title: Original(read_notebook(path), path.absolute().parent)
        for title, path in paths.items()
    }


def grade(hand_in: HandIn, course: Mapping[str, Original], limits: Limits) -> list[Mark]:
    """Mark each exercise of the `course`'s notebook that a hand-in is a copy of, by its content."""
    path = hand_in.path
    notebook = read_notebook(hand_in)
    present = _exercise_cells(notebook).keys()
    tasks = {title: _exercise_cells(original.notebook) for title, original in course.items()}
    title = max(tasks, key=lambda title: (len(present & tasks[title]), title in path.stem))
    advice = "if you set it, name your notebook with --notebook"
    if not present & tasks[title] and (title not in path.stem or not tasks[title]):
        raise MusisepError(f"{path} has no exercise of this course; {advice}")
    for name in sorted(present - tasks[title].keys()):
        warn(f"{name} is no exercise of {title}, so it is not marked; {advice}")
    run = _HandInRun(code_cells(notebook), course[title], limits)
    run.finish()
    texts = explanations(notebook, course[title].notebook)
    marks = []
    for name in tasks[title]:
        if name in run.verdicts:
            verdict, remark = run.verdicts[name]
        elif name in present and run.seconds_left <= 0:
            verdict, remark = "Too slow.", "The notebook ran into its time limit."
        else:
            verdict, remark = "Missing.", ""
        marks.append(Mark(title, name, verdict, remark, _cut(texts[name], _LONGEST_EXPLANATION)))
    return marks


def grade_all(
    paths: Sequence[Path],
    course: Mapping[str, Original],
    limits: Limits,
    table: Path | None,
    on_error: Callable[[MusisepError], None],
) -> None:
    """Grade the hand-ins at these `paths`, print their points, and write any `table` of marks.

    One that cannot be read goes to `on_error` and stops no other, but raises an error at the end.
    """
    marks: dict[Path, list[Mark]] = {}
    n_unread = 0
    for hand_in in collect(paths):
        try:
            own = grade(hand_in, course, limits)
        except MusisepError as error:
            on_error(error)
            marks[hand_in.path] = [Mark("", "", "Unreadable.", str(error))]
            n_unread += 1
            continue
        marks[hand_in.path] = own
        print(f"{hand_in.path}: {sum(mark.points for mark in own)} of {len(own)}", flush=True)
        for mark in own:
            if mark.is_trouble:
                print(f"  {mark.exercise}: {mark.verdict} {mark.remark}".rstrip(), flush=True)
    if table:
        write_marks(table, marks)
    if n_unread:
        raise MusisepError(f"{n_unread} of {len(marks)} files could not be graded")


def write_marks(file: Path, marks: Mapping[Path, list[Mark]]) -> None:
    """Write the `marks` of each hand-in as CSV, with a row for each student and exercise."""
    students = student_names({path: own[0].notebook for path, own in marks.items()})
    with (
        atomic(file) as temporary,
        temporary.open("w", encoding="utf-8-sig", errors="replace", newline="") as stream,
    ):
        table = csv.writer(stream)
        table.writerow(["version", "student", "points", *Mark._fields, "file"])
        for path, own in marks.items():
            for mark in own:
                row = [_CSV_VERSION, students[path], mark.points, *mark, str(path)]
                table.writerow(map(as_cell, row))
