"""tqdm, with a bar for Jupyter that leaves nothing in the notebook.

tqdm's own closes its widget but keeps the output that names it, which a reopened notebook shows as an error.
"""

from typing import Any

from tqdm import auto

__all__ = ["tqdm"]


class _PassingBar(auto.tqdm):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._output: Any = None
        super().__init__(*arguments, display=False, **options)

    def display(self, *arguments: Any, check_delay: bool = True, **options: Any) -> None:
        from IPython.display import display

        super().display(*arguments, check_delay=False, **options)
        if self._output is None and not self.disable and (check_delay or self.delay <= 0):
            self._output = display(self.container, display_id=True)

    def close(self) -> None:
        super().close()
        if self._output is not None:
            self.container.close()
            self._output.update({}, raw=True)
            self._output = None


_IN_JUPYTER = any(base.__module__ == "tqdm.notebook" for base in auto.tqdm.__mro__)
tqdm: Any = _PassingBar if _IN_JUPYTER else auto.tqdm
