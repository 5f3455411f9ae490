"""Finding the notebooks, and running one through papermill."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from ..._support.course import notebook_folder
from ..._support.errors import MusisepError, check_choice

# papermill overlooks parameters with an annotation like `int | None`. Names that really are unknown are
# refused before it runs.
logging.getLogger("papermill").addFilter(lambda record: "Passed unknown parameter" not in record.getMessage())


class _OwnKernel(AsyncKernelManager):
    """With no folders to search, Jupyter's "python3" is the ipykernel of this interpreter."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
        if zmq.has("curve"):  # recent kernels warn of a connection in plain text
            self.transport_encryption = "auto"


def find_notebooks(names: Sequence[str]) -> dict[str, nbformat.NotebookNode]:
    """The notebooks for names such as 5, 05, separation or 05_separation.ipynb; all for none."""
    paths = {path.stem: path for path in sorted(notebook_folder().glob("[0-9][0-9]_*.ipynb"))}
    aliases = {alias: stem for stem in paths for alias in (stem[:2], str(int(stem[:2])), stem[3:])}
    stems = [aliases.get(stem, stem) for stem in (Path(name).stem for name in names)]
    for stem in stems:
        check_choice("the notebook", stem, paths)
    return {stem: nbformat.read(path, 4) for stem, path in paths.items() if stem in (stems or paths)}


def run_notebook(name: str, notebook: nbformat.NotebookNode, parameters: dict[str, Any], copy: Path) -> None:
    """Run `notebook`, and keep it with its outputs as `copy`."""
    try:
        papermill.execute_notebook(
            notebook,
            str(copy).replace("{", "{{").replace("}", "}}"),  # papermill takes a path for a template
            parameters,
            kernel_name="python3",
            kernel_manager_class=_OwnKernel,
            progress_bar=sys.stderr.isatty() and {"desc": name, "leave": False},
            stderr_file=sys.stderr,
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        cause = " ".join(f"{error.ename}: {error.evalue}".removeprefix("MusisepError: ").split())
        first = error.source.strip().splitlines()[0]
        raise MusisepError(
            f"{name} failed in cell [{error.exec_count}] ({first}): {cause}; see {copy}"
        ) from None
    except DeadKernelError:
        raise MusisepError(f"the kernel of {name} died, perhaps for lack of memory; see {copy}") from None
