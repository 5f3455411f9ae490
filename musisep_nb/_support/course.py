"""Find the course's notebooks, and adapt how Jupyter runs and saves them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from .errors import MusisepError, check_choice

_WIDGET = "application/vnd.jupyter.widget-view+json"
_FROZEN = {
    "text/html": "<small>▶ Run the notebook to get the controls.</small>",
    "text/plain": "Run the notebook to get the controls.",
}


def notebook_folder() -> Path:
    """Find the notebooks: inside the package if it came from a wheel, or else beside it."""
    package = Path(__file__).resolve().parents[1]
    for folder in package / "notebooks", package.parent / "notebooks":
        if any(folder.glob("[0-9][0-9]_*.ipynb")):
            return folder
    raise MusisepError(f"the notebooks are missing from {package}; install musisep-nb again")


def notebooks(names: Sequence[str] = (), pattern: str = "*") -> dict[str, Path]:
    """Map the name of each notebook that matches the `pattern` to its path.

    `names` such as 5, 05, separation or primer choose some of them.
    """
    paths = {path.stem: path for path in sorted(notebook_folder().glob(f"{pattern}.ipynb"))}
    numbered = (stem for stem in paths if stem[:2].isdecimal())
    aliases = {
        alias: stem for stem in numbered for alias in (stem[:2], str(int(stem[:2])), stem[3:])
    }
    chosen = [aliases.get(stem, stem) for stem in (Path(name).stem for name in names)]
    for stem in chosen:
        check_choice("the notebook", stem, paths)
    return {stem: path for stem, path in paths.items() if stem in (chosen or paths)}


def shipped(name: str) -> Path:
    """Return the folder ``docs`` or ``figures``, which lies beside the notebooks."""
    return notebook_folder().parent / name


def freeze_widgets(model: dict[str, Any], **_: object) -> None:
    """Keep the picture of each `display.explore` and drop its controls, as Jupyter saves.

    The controls end with their kernel, and would show as an error when the notebook is opened
    again.
    """
    if model.get("type") != "notebook" or not model.get("content"):
        return
    for cell in model["content"].get("cells", ()):
        for output in list(cell.get("outputs", ())):
            if output.get("metadata", {}).pop("musisep_explore", False):
                output["data"].pop(_WIDGET, None)
                note = {"output_type": "display_data", "metadata": {}, "data": dict(_FROZEN)}
                cell["outputs"].insert(cell["outputs"].index(output), note)


class OwnKernel(AsyncKernelManager):
    """Start the ipykernel of this interpreter, whichever "python3" the user has registered."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
        if zmq.has("curve"):  # recent kernels warn of a connection in plain text
            self.transport_encryption = "auto"

    async def _async_interrupt_kernel(self) -> None:
        """Skip the interrupt before a shutdown, which an idle kernel may log as an error."""
