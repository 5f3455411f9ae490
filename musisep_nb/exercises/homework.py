"""Copies of the notebooks for a class, and collecting what comes back."""

import ast
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import nbformat
from IPython.core.inputtransformer2 import TransformerManager
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from .._support.course import notebooks
from .._support.errors import MusisepError, warn
from .._support.files import as_path
from ._exercise import exercises_in
from .copies import copy_course, without_links

_QUESTION = re.compile(r"^\*\*Explain\.\*\*.*?(?=\n\n|\Z)", re.M | re.S)
_WORKED_SOLUTION = re.compile(
    r"\s*<details>\s*<summary>\s*<b>Solution\b.*?</details>"
    r"|\s*Try (?:each|it) with a pencil before you unfold (?:its|the) solution\.",
    re.S,
)
_PROMPT = "**Your answer:**"
_ANSWERS = "musisep_explains"  # under this key, an answer cell's metadata names its exercise
_HIDING = """# This is a copy for a class: its exercises offer hints, but no solutions.
from musisep_nb.exercises import hide_solutions

hide_solutions()"""
_IMPORT = re.compile(r"^\s*(?:from\s+(\w+)|import\s+([\w, ]+))", re.M)

# Limits on what a zip file unpacks to. Its notebooks are read one at a time, and never written.
_MOST_NOTEBOOKS = 5000
_MOST_BYTES = 5 * 10**9
_LARGEST_NOTEBOOK = 200 * 10**6  # in bytes, with room for the sounds that a run embeds

# What browsers, Jupyter, Colab and Moodle add to a name. It says nothing about the student.
_FILE_MARK = re.compile(r"\(\d+\)|^copy of\b|\bcopy ?\d*$", re.I)
_FOLDER_MARK = re.compile(r"_assignsubmission_\w*$|\.zip$", re.I)


class HandIn(NamedTuple):
    """A student's notebook at `path`. In a zip file, it is that `member` of that `archive`.

    A folder or zip file that yields no notebook is one hand-in, with the `problem` in words.
    """

    path: Path
    archive: Path | None = None
    member: str = ""
    problem: str = ""


def _content(hand_in: HandIn) -> bytes:
    """Read the bytes of a hand-in, up to the size of the largest notebook."""
    try:
        if hand_in.archive:
            with zipfile.ZipFile(hand_in.archive) as archive, archive.open(hand_in.member) as file:
                content = file.read(_LARGEST_NOTEBOOK + 1)
        else:
            with hand_in.path.open("rb") as file:
                content = file.read(_LARGEST_NOTEBOOK + 1)
    except OSError as error:
        raise MusisepError(f"cannot read {hand_in.path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise MusisepError(f"cannot unpack {hand_in.path}: it is damaged or encrypted") from None
    if len(content) > _LARGEST_NOTEBOOK:
        raise MusisepError(f"{hand_in.path} has over {_LARGEST_NOTEBOOK / 1e6:g} MB")
    return content


def read_notebook(source: Path | HandIn) -> NotebookNode:
    """Read a notebook of any version. It need not be valid, if only its cells can be told apart."""
    hand_in = source if isinstance(source, HandIn) else HandIn(source)
    if hand_in.problem:
        raise MusisepError(hand_in.problem)
    content = _content(hand_in)
    try:
        notebook = nbformat.convert(nbformat.reader.reads(content.decode("utf-8-sig")), 4)
        if all(isinstance(cell.source, str) and cell.cell_type for cell in notebook.cells):
            return notebook
    except Exception:  # nbformat raises whatever the damage leads to
        pass
    raise MusisepError(f"{hand_in.path} is not a Jupyter notebook, or is damaged")


def code_cells(notebook: NotebookNode) -> list[str]:
    """List the sources of a notebook's code cells."""
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


# Handing out


def _answer_cell(questions: list[str], exercise: str, after: NotebookNode) -> NotebookNode:
    """Make the cell in which a student answers the `questions` of an `exercise`."""
    text = "\n\n".join([*questions, f"{_PROMPT} "])
    return new_markdown_cell(text, id=f"{after.id}-answer", metadata={_ANSWERS: exercise})


def _for_students(original: NotebookNode) -> NotebookNode:
    """Copy a notebook without its outputs and solutions, and with a cell for each written answer.

    A question belongs to the exercise that follows it at once, or else to the last one before it.
    """
    notebook = nbformat.from_dict(original)
    notebook.nbformat_minor = max(notebook.nbformat_minor, 5)  # from which on cells have ids
    cells: list[NotebookNode] = []
    questions: list[str] = []
    exercise = ""
    for number, (cell, following) in enumerate(pairwise([*notebook.cells, new_code_cell()])):
        cell.setdefault("id", f"cell-{number}")
        cells.append(cell)
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
            if names := exercises_in(cell.source):
                exercise = names[0]
                if questions:
                    cells.append(_answer_cell(questions, exercise, cell))
            questions = []
            continue
        text = _WORKED_SOLUTION.sub("", cell.source)
        text = text.replace("hint and the solution unfold", "hint unfolds")
        questions = _QUESTION.findall(text)
        before, *after = _QUESTION.split(text)
        if questions and not exercises_in(following.source):
            cell.source = before.rstrip()
            cells.append(_answer_cell(questions, exercise, cell))
            cells.append(new_markdown_cell("".join(after).strip(), id=f"{cell.id}-rest"))
        else:
            cell.source = "".join([before, *after]).rstrip()
    after_setup = next((i + 1 for i, cell in enumerate(cells) if "ui.setup()" in cell.source), 0)
    cells.insert(after_setup, new_code_cell(_HIDING, id="hide-solutions"))
    notebook.cells = [cell for cell in cells if cell.source]
    notebook.metadata.pop("widgets", None)  # whose stored state may show results
    return notebook


def originals(names: Sequence[str] = ()) -> dict[str, Path]:
    """Find the notebooks with these `names`, such as 05 or a teacher's own file, or all of ours."""
    found: dict[str, Path] = {} if names else notebooks()
    for name in names:
        path = as_path(name)
        if path.suffix == ".ipynb" and path.is_file():
            found[path.stem] = path
        else:
            found |= notebooks([name])
    return found


def _imported_files(path: Path) -> list[Path]:
    """Find the Python files beside a notebook that it imports, directly or through each other."""
    sources = code_cells(read_notebook(path))
    files: list[Path] = []
    while sources:
        statements = " ".join(map(" ".join, _IMPORT.findall(sources.pop())))
        for module in re.findall(r"\w+", statements):
            file = path.with_name(f"{module}.py")
            if file.is_file() and file not in files:
                files.append(file)
                sources.append(file.read_text("utf-8", errors="replace"))
    return files


def assign(folder: Path, names: Sequence[str] = ()) -> list[Path]:
    """Write the students' copies of the `originals` with these `names`, and list them."""
    wanted = list(originals(names).values())
    for path in wanted:
        copy = folder / path.name
        if copy.exists() and _HIDING not in code_cells(read_notebook(copy)):
            raise MusisepError(
                f"{copy} is no student's copy, and may show solutions; choose another folder"
            )
        for source in code_cells(read_notebook(path)):
            if exercises_in(source) and "..." not in source:
                warn(f"in {path}, {exercises_in(source)[0]} has no `...`; is its answer filled in?")

    def student_copy(path: Path) -> bytes:
        return (nbformat.writes(_for_students(read_notebook(path))) + "\n").encode()

    files = [file for path in wanted for file in _imported_files(path)]
    return copy_course(folder, wanted, student_copy, files)


# Collecting


def _is_hidden(name: Path) -> bool:
    """Tell whether a path within a folder is hidden, as checkpoints and macOS's own files are."""
    return any(part.startswith(".") or part == "__MACOSX" for part in name.parts)


def _in_zip(path: Path) -> list[HandIn]:
    """List the visible files of a zip file, unless its notebooks would unpack to too much."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if not each.is_dir()]
    except OSError as error:
        raise MusisepError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise MusisepError(f"{path} is not a zip file, or is damaged") from None
    packed = [each for each in members if each.filename.lower().endswith(".ipynb")]
    if len(packed) > _MOST_NOTEBOOKS or sum(each.file_size for each in packed) > _MOST_BYTES:
        limit = f"{_MOST_NOTEBOOKS} notebooks or {_MOST_BYTES / 1e9:g} GB"
        raise MusisepError(f"{path} unpacks to more than {limit}")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in packed):
        raise MusisepError(f"{path} is packed in an unusual way; unpack it, and name the folder")
    files = {}
    for member in sorted(each.filename for each in members):
        parts = [part for part in re.split(r"[/\\]", member) if part.strip(".")]
        name = Path(*("".join(filter(str.isprintable, part)) for part in parts))
        if name in files:
            raise MusisepError(f"{path} holds {name} twice; unpack it, and rename one")
        if not _is_hidden(name):
            files[name] = HandIn(path / name, path, member)
    return list(files.values())


def _hand_ins(path: Path) -> Iterator[HandIn]:
    """Yield the notebooks in a folder or a zip file, and warn of other files. A file is itself."""
    if path.is_dir():
        visible = (file for file in path.rglob("*") if not _is_hidden(file.relative_to(path)))
        files = [HandIn(file) for file in sorted(visible) if file.is_file()]
    elif path.suffix.lower() == ".zip":
        try:
            files = _in_zip(path)
        except MusisepError as error:
            yield HandIn(path, problem=str(error))
            return
    else:
        yield HandIn(path)
        return
    others = []
    for file in files:
        suffix = file.path.suffix.lower()
        if suffix == ".ipynb":
            yield file
        elif suffix == ".zip" and not file.archive:
            yield from _hand_ins(file.path)
        else:
            others.append(file.path)
    if len(others) == len(files):
        yield HandIn(path, problem=f"{path} holds no notebook")
    elif others:
        kinds = Counter(file.suffix or file.name for file in others)
        counts = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
        warn(f"only the notebooks in {path} are graded, and not its other files: {counts}")


def collect(paths: Sequence[Path]) -> list[HandIn]:
    """List the notebooks that these files, folders and zip files hold, each once."""
    found = {os.path.abspath(each.path): each for path in paths for each in _hand_ins(path)}
    return list(found.values())


def _telling_parts(parts: Mapping[Path, list[str]]) -> dict[Path, str]:
    """Join the `parts` of each path that not all paths have. If there are none, take its last."""
    n_shared = len(os.path.commonprefix(list(parts.values())))  # noqa: RUF071 (lists of parts)
    in_all = set.intersection(*(set(each[n_shared:]) for each in parts.values()))
    return {
        path: "/".join(part for part in each[n_shared:] if part not in in_all) or each[-1]
        for path, each in parts.items()
    }


def student_names(titles: Mapping[Path, str]) -> dict[Path, str]:
    """Name the student of each path by what tells it from the others.

    `titles` has the notebook that each file is a copy of, or "" if that is unknown. Two files that
    would give one student the same notebook twice are named in full, with a warning.
    """
    known = sorted({*notebooks(), *titles.values()} - {""}, key=len, reverse=True)
    title_mark = re.compile("|".join(map(re.escape, known)), re.I)
    in_full = {path: list(Path(os.path.abspath(path)).parts) for path in titles}
    cleaned = {}
    for path, (*folders, _) in in_full.items():
        rest = _FILE_MARK.sub("", title_mark.sub("", path.stem)).strip("_-. ")
        parts = [*(_FOLDER_MARK.sub("", folder) for folder in folders), rest]
        cleaned[path] = [part for part in parts if part]
    names = _telling_parts(cleaned)
    for name in set(names.values()):
        namesakes = [path for path in titles if names[path] == name]
        theirs = [titles[path] for path in namesakes]
        if len(namesakes) > 1 and (len(set(theirs)) < len(theirs) or "" in theirs):
            warn(f"{' and '.join(map(str, namesakes))} may be one student's, and are kept apart")
            names |= {path: str(path) for path in namesakes}
    return names


def _is_prose(source: str) -> bool:
    """Tell whether a code cell holds words rather than code: comments, strings, or no Python."""
    try:
        statements = ast.parse(TransformerManager().transform_cell(source)).body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return True
    expressions = (each.value if isinstance(each, ast.Expr) else each for each in statements)
    return all(isinstance(each, ast.Constant) for each in expressions)


def _paragraphs(text: str) -> list[str]:
    """Split a `text` at its empty lines, and reduce its links to their words."""
    paragraphs = (each.strip() for each in re.split(r"\n\s*\n", without_links(text)))
    return list(filter(None, paragraphs))


def explanations(notebook: NotebookNode, original: NotebookNode) -> dict[str, str]:
    """Collect what a student has written in words, for each exercise of the `original`.

    That is what the student has added to a cell with a question, and any new cell of words. It
    belongs to the exercise that the cell's metadata names, or else to the last one above it.
    """
    ours = [*original.cells, *_for_students(original).cells]
    our_paragraphs = {each for cell in ours for each in _paragraphs(cell.source)}
    our_ids = [cell.get("id") for cell in ours if "id" in cell and _PROMPT not in cell.source]
    texts: dict[str, list[str]] = {
        name: [] for source in code_cells(original) for name in exercises_in(source)
    }
    exercise = next(iter(texts), "")
    for cell in notebook.cells:
        metadata = cell.get("metadata")
        named = [str(metadata.get(_ANSWERS))] if isinstance(metadata, dict) else []
        called = exercises_in(cell.source) if cell.cell_type == "code" else []
        exercise = next((name for name in [*named, *called] if name in texts), exercise)
        if _PROMPT in cell.source:
            before, after = cell.source.split(_PROMPT, 1)
            written = [_QUESTION.sub("", before).strip(), after.replace(_PROMPT, "").strip()]
        elif called or (cell.get("id") in our_ids and not _QUESTION.search(cell.source)):
            continue  # a cell of the course, whose words may be those of another release
        elif cell.cell_type != "code" or _is_prose(cell.source):
            written = [each for each in _paragraphs(cell.source) if each not in our_paragraphs]
        else:
            continue
        texts.get(exercise, []).extend(filter(None, written))
    return {name: "\n\n".join(written) for name, written in texts.items()}
