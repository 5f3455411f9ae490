"""Compiled twins of the paper's algorithms, and the means to compile them with Numba.

The paper's modules hold the readable forms, and pass all constants in. Kernels release the GIL, so
plain threads spread them over the cores.
"""

import inspect
import sys
import zlib
from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

# In a kernel these casts give plain numbers, which NumPy's type hints do not allow for.
f32: Any = np.float32
index: Any = np.intp

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_OF_A_PART: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}


@lru_cache
def _checksum(folder: Path) -> int:
    """Sum up the sources that a kernel in `folder` may be made of: those there, and those here."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep it on disk if there is a place for it.

    Its caller should make its work arrays: Numba compiles ``np.zeros`` anew for each rank and type.
    """
    if INTERPRETED:
        return _interpreted(function)
    # Numba notices a change only in the kernel's own file, not in the files of its parts.
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function)).parent):x}"
    try:
        from .cache import keep_on_disk
    except ImportError:  # a later Numba may lack the names that it builds on
        return numba.njit(function, cache=True, **_OPTIONS)
    compiled = numba.njit(function, **_OPTIONS)
    keep_on_disk(compiled)
    return compiled


def part(function: Callable[..., Any]) -> Any:
    """Compile a piece of a kernel, which must allocate nothing. Python cannot call it.

    It is inlined. Otherwise a kernel would round differently once it is loaded from the cache.
    """
    return numba.njit(function, **_OPTIONS, **_OF_A_PART)


def _interpreted(function: Callable[..., Any]) -> Any:
    """Let `function` overflow in silence as compiled code does, in lanes that it then discards."""

    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    return run


class _Announcer(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if not self.said and module.startswith("musisep_nb."):
            self.said = True
            print(
                "musisep-nb: compiling its kernels, once; this takes under a minute",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        """Say nothing more."""


event.register("numba:compile", _Announcer())
