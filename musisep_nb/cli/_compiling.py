"""Compiling on two cores, the first time that the command runs.

Numba compiles a kernel when it is first called, one at a time. So a second process goes through the kernels
that the method will call, from the last to the first, and leaves them in the cache. It takes their types from
``kernels.json``, which ``scripts/record_kernels.py`` writes. If that is out of date, only time is lost.
"""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np
from numba.core import event, types

from .._support.parallel import n_threads

RECORD = Path(__file__).with_name("kernels.json")


def _calls(method: str) -> list[dict[str, Any]]:
    return json.loads(RECORD.read_bytes()).get(method, [])


def _numba_type(description: str | dict[str, list]) -> Any:
    """From "int64", from an array's "float32 2 C", or from a named tuple's ``{class: fields}``."""
    if isinstance(description, dict):
        ((name, fields),) = description.items()
        return types.BaseTuple.from_types([*map(_numba_type, fields)], resolve_name(name))
    item, *array = description.split()
    scalar = numba.from_dtype(np.dtype(item))
    if not array:
        return scalar
    n_axes, layout, *readonly = array
    return types.Array(scalar, int(n_axes), layout, readonly=bool(readonly))  # type: ignore[call-overload]


def compile_backwards(method: str) -> None:
    """All kernels of `method` but the first, which the command is compiling already."""
    for call in _calls(method)[:0:-1]:
        resolve_name(call["kernel"]).compile(tuple(map(_numba_type, call["types"])))


class _Starter(event.Listener):
    """Starts the second process when Numba begins to compile."""

    def __init__(self, method: str) -> None:
        self.method = method
        self.process: subprocess.Popen | None = None

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("musisep_nb._kernels")
        if ours and not self.process and n_threads() > 1 and _calls(self.method):
            same = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}  # type: ignore[attr-defined]
            command, quiet = [sys.executable, "-P", "-m", __name__, self.method], subprocess.DEVNULL
            with suppress(OSError):
                self.process = subprocess.Popen(
                    command, env=os.environ | same, stdin=quiet, stdout=quiet, stderr=quiet
                )

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def compiling_ahead(method: str) -> Iterator[None]:
    """If a kernel has to be compiled within this block, a second core takes on others of `method`."""
    starter = _Starter(method)
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.process:
            starter.process.kill()
            starter.process.wait()


if __name__ == "__main__":
    gc.disable()
    compile_backwards(sys.argv[1])
