"""Name a run by all that made it, and keep finished runs for the next batch.

Learning amplifies rounding, so a change of the code, a library or the processor can move a score by
decibels.
"""

import ast
import hashlib
import json
import platform
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name

from .._support.errors import MusisepError, warn
from .._support.files import PathLike, as_path, atomic, check_writable
from ..data.recording import Recording

LIBRARIES = "numpy", "scipy", "numba", "llvmlite", "librosa", "soxr"
_PACKAGE = Path(__file__).parents[1]
# The code that runs may import, but that changes no stem and no score.
_BYSTANDERS = (
    "data/",
    "display/",
    "_atoms.py",
    "_sparse_code.py",
    "_learn_patterns.py",
    "_support/pictures.py",
    "_support/style.py",
    "tracking/confidence/",
)
_FORMAT = "musisep-nb run"
_VERSION = 2  # the runs of version 1 do not name their libraries, so no job asks for one


def audio_digest(recording: Recording) -> str:
    """Compute the SHA-256 of the rate and the samples of mixture and stems. Names play no part."""
    digest = hashlib.sha256(f"{recording.sr} {len(recording.mixture)}".encode())
    for signal in recording.mixture, recording.stems:
        digest.update(np.ascontiguousarray(signal, "<f4").data)
    if recording.music_start:  # it changes the scores
        digest.update(str(recording.music_start).encode())
    return digest.hexdigest()


def _digest(content: Any) -> str:
    """Compute a short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def _is_inert(line: ast.stmt) -> bool:
    """Tell whether a statement is a docstring, or is there only for type checkers."""
    if isinstance(line, ast.If):
        return isinstance(line.test, ast.Name) and line.test.id == "TYPE_CHECKING"
    return isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)


@cache
def _syntax(file: Path) -> ast.Module:
    """Parse a `file` into a tree of what it does, without docstrings, comments or layout."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [line for line in node.body if not _is_inert(line)]
    return tree


def _imported_files(file: Path) -> Iterator[Path]:
    """Yield the package's files from which `file` imports, at its top or within a function."""
    for node in ast.walk(_syntax(file)):
        if isinstance(node, ast.ImportFrom) and node.level:
            home = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            # A name is a module of the package `home`, or else `home` defines it.
            for name in (alias.name for alias in node.names):
                choices = f"/{name}.py", f"/{name}/__init__.py", ".py", "/__init__.py"
                yield next(path for end in choices if (path := Path(f"{home}{end}")).is_file())


def sources(*modules: str) -> list[Path]:
    """List the files of `modules`, such as "paper.py", all that they import, and their weights.

    `separate` imports every method, so the imports of ``separation/`` are not followed.
    """
    found: set[Path] = set()
    waiting = [_PACKAGE / module for module in modules]
    while waiting:
        file = waiting.pop()
        name = file.relative_to(_PACKAGE).as_posix()
        if file not in found and not name.startswith(_BYSTANDERS):
            found |= {file, *file.parent.glob("*.npz")}
            if not name.startswith("separation/"):
                waiting += _imported_files(file)
    return sorted(found, key=Path.as_posix)


@cache
def code_digest(*modules: str) -> str:
    """Compute a digest of what the `sources` of `modules` do, whatever their comments say."""
    content = b"".join(
        ast.dump(_syntax(file)).encode() if file.suffix == ".py" else file.read_bytes()
        for file in sources(*modules)
    )
    return hashlib.sha256(content).hexdigest()[:16]


def versions(libraries: Iterable[str] = LIBRARIES) -> dict[str, str]:
    """Look up the versions of Python and of `libraries`, as loaded and not as now installed."""
    loaded = {name: import_module(name).__version__ for name in libraries}
    return {"python": platform.python_version(), **loaded}


def processor() -> str:
    """Name the system, and the kind of processor for which the kernels are compiled."""
    kind = numba.config.CPU_NAME or get_host_cpu_name()  # type: ignore[attr-defined]
    return f"{platform.system()} {platform.machine()} {kind}"


class RunStore:
    """Results by the description of their run: in memory, and as a JSON file each in a `folder`."""

    def __init__(self, folder: PathLike | None = None) -> None:
        self._folder = as_path(folder) if folder else None
        self._memory: dict[str, dict[str, Any]] = {}
        if self._folder:
            check_writable([self._folder / "run.json"], overwrite=True)

    def get(self, run: dict[str, Any]) -> dict[str, Any] | None:
        """Look up the result of `run`. Return None if it has yet to be computed."""
        key = _digest(run)
        path = self._folder and self._folder / f"{key}.json"
        if key in self._memory or not path or not path.exists():
            return self._memory.get(key)
        try:
            record = json.loads(path.read_bytes())
            if record["format"] != _FORMAT or record["version"] <= _VERSION:
                if _digest(record["run"]) != key or _digest(record["result"]) != record["check"]:
                    raise ValueError
                return self._memory.setdefault(key, record["result"])
        except (OSError, ValueError, KeyError, TypeError):
            warn(f"{path} is damaged, so its run is repeated")
            return None
        raise MusisepError(f"{path} has the newer format {record['version']}; upgrade musisep-nb")

    def put(self, run: dict[str, Any], result: dict[str, Any]) -> None:
        """Keep the `result` of `run`. Its file appears whole or not at all."""
        key = _digest(run)
        self._memory[key] = result
        if self._folder:
            record = {
                "format": _FORMAT,
                "version": _VERSION,
                "run": run,
                "result": result,
                "check": _digest(result),
            }
            with atomic(self._folder / f"{key}.json") as temporary:
                temporary.write_text(json.dumps(record) + "\n", "utf-8")
