"""Run work on threads, with a progress bar and a prompt end after Ctrl-C.

Results come in the order of the work, so the number of threads changes nothing.
"""

import operator
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import auto

from .errors import check_integer

__all__ = ["tqdm"]


class _PassingBar(auto.tqdm):
    """A progress bar for Jupyter that leaves nothing in the notebook.

    tqdm's own closes its widget but keeps the output that names it, which a reopened notebook shows
    as an error.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._output: Any = None
        super().__init__(*arguments, display=False, **options)

    def display(self, *arguments: Any, check_delay: bool = True, **options: Any) -> None:
        """Update the bar, and put it on the page once its delay has passed."""
        from IPython.display import display

        super().display(*arguments, check_delay=False, **options)
        if self._output is None and not self.disable and (check_delay or self.delay <= 0):
            self._output = display(self.container, display_id=True)

    def close(self) -> None:
        """Close the bar, and empty the output that showed it."""
        super().close()
        if self._output is not None:
            self.container.close()
            self._output.update({}, raw=True)
            self._output = None


_IN_JUPYTER = any(base.__module__ == "tqdm.notebook" for base in auto.tqdm.__mro__)
tqdm: Any = _PassingBar if _IN_JUPYTER else auto.tqdm


_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_worker = threading.local()


@cache
def _usable_cpus() -> int:
    """Count the CPUs that this process may really use."""
    from joblib import cpu_count  # knows of affinity masks and of a container's quota

    try:  # JupyterHub, and so Binder, states its share here
        return max(1, min(cpu_count(), int(float(os.environ["CPU_LIMIT"]))))
    except (KeyError, ValueError):
        return cpu_count()


def n_threads() -> int:
    """Return NUMBA_NUM_THREADS if it is set, or else the number of usable CPUs."""
    asked = os.environ.get("NUMBA_NUM_THREADS")
    if not asked:
        return _usable_cpus()
    return check_integer("NUMBA_NUM_THREADS", int(asked) if asked.isdecimal() else asked, 1)


class _BlasLimit:
    """A context that keeps BLAS on one thread for as long as any caller is inside.

    If each caller set and restored the limit alone, the second would take the first one's limit for
    the state to go back to. threadpoolctl lets only the thread that set a limit lift it, so a
    thread of its own, the keeper, does both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._keeper = ThreadPoolExecutor(1)
                self._limit = self._keeper.submit(threadpool_limits, 1, "blas").result()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with self._keeper:
                    self._keeper.submit(self._limit.restore_original_limits).result()


_shared_limit = _BlasLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. It may be nested, and used on several threads at once."""
    # The second is for MKL, whose limit is per thread.
    with _shared_limit, threadpool_limits(1, "blas"):
        yield


def blocks(n_frames: int, size: int = 64, first: int = 0) -> list[slice]:
    """Cut the frames into slices, small enough for the processor's cache and a prompt Ctrl-C."""
    return [slice(start, min(start + size, n_frames)) for start in range(first, n_frames, size)]


def checkpoint(done: float = 0.0) -> None:
    """Report the share of a thread's job that is `done`, and stop it after an interrupt."""
    if hasattr(_worker, "job"):
        shares, index, stopped = _worker.job
        shares[index] = max(shares[index], done)
        if stopped.is_set():
            raise CancelledError


def off_main_thread(job: Callable[[], _Result]) -> _Result:
    """Run a `job` on a thread of its own, and return its result.

    A C library that calls back into Python would swallow Ctrl-C on the main thread. The job has
    always ended when this returns or raises, so its files may be closed.
    """
    (result,) = thread_map(operator.call, [job], waits=True)
    return result


def progress_bar(label: str | None, total: int) -> tqdm:
    """Make a bar for Jupyter or a terminal, which shows after a moment and leaves no trace.

    Without a `label` it stays hidden.
    """
    layout, hidden = "{l_bar}{bar}| {elapsed}<{remaining}", None if label else True
    return tqdm(desc=label, total=total, leave=False, delay=0.3, disable=hidden, bar_format=layout)


def thread_map(
    function: Callable[[_Item], _Result],
    items: Sequence[_Item],
    label: str | None = None,
    *,
    waits: bool = False,
) -> Iterator[_Result]:
    """Yield `function` of each item, computed on all cores. A `label` shows a progress bar.

    After an interrupt or an error, the jobs stop at their next `checkpoint`. It `waits` for that
    only if asked to, since a job that is compiling would take long.
    """
    if hasattr(_worker, "job"):  # already on one of the threads
        for item in items:
            checkpoint()
            yield function(item)
        return
    shares, stopped = [0.0] * len(items), threading.Event()

    def job(index: int) -> _Result:
        _worker.job = shares, index, stopped
        result = function(items[index])
        shares[index] = 1.0
        return result

    bar = progress_bar(label, len(items))
    pool = ThreadPoolExecutor(n_threads())
    try:
        pending = [pool.submit(job, index) for index in range(len(items))]
        while pending:
            if wait(pending[:1], timeout=0.2).done:  # Windows cannot interrupt an endless wait
                yield pending.pop(0).result()
            bar.update(sum(shares) - bar.n)
        # Waiting lets the next pool's threads take over these ones' heaps, and reserve no more.
        pool.shutdown()
    finally:
        stopped.set()
        pool.shutdown(wait=waits, cancel_futures=True)
        bar.close()
