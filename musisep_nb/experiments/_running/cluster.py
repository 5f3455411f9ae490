"""Where joblib sends its work: to this machine's cores, or to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

import joblib

from ..._support.errors import MusisepError
from ..._support.parallel import n_threads


@contextmanager
def backend(scheduler: str | None) -> Iterator[None]:
    """Use the Dask `scheduler`, or else threads, since the kernels release the GIL."""
    if not scheduler:
        with joblib.parallel_config("threading", n_jobs=n_threads()):
            yield
        return
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise MusisepError(
            'a scheduler needs Dask: in the project\'s folder, pip install ".[dask]"'
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MusisepError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "2 GB"}):
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise MusisepError(f"the Dask scheduler {scheduler} got no worker in two minutes") from None
        with joblib.parallel_config("dask", client=client, n_jobs=-1):
            yield
