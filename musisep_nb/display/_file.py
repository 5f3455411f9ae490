"""A control for choosing a file."""

import tempfile
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as w
import traitlets

from .._support.errors import MusisepError

_MESSAGE_BYTES = 10 * 2**20  # a Jupyter server drops a larger message, unless it is configured otherwise
_ADVICE = "Drag the file into JupyterLab's file list on the left, and type its name here."


class _Notice(w.HTML):
    """A line of text that the browser also tells which file was chosen for upload.

    That travels as a small message without the content, so it arrives even if the upload is dropped.
    """

    chosen = traitlets.Any().tag(sync=True)


class FileChooser(w.VBox):
    """A path to type, and a button that uploads a file and fills the path in."""

    def __init__(self, description: str, **look: Any) -> None:
        self._text = w.Text(description=description, placeholder="a path, or upload up to 10 MB", **look)
        self._row, self._notice, self._problem = w.HBox(), _Notice(), ""
        self._folder = tempfile.TemporaryDirectory(prefix="musisep-nb-")
        self._notice.observe(self._expect, "chosen")
        self._text.observe(lambda _: self._complain(""), "value")
        self._renew_button()
        super().__init__([self._row, self._notice], layout={"width": "100%"})

    def _renew_button(self) -> None:
        """One whose message was dropped waits for the answer forever, so each is used only once."""
        upload = w.FileUpload()
        upload.observe(self._store, "value")
        w.jsdlink((upload, "value"), (self._notice, "chosen"))
        self._row.children = self._text, upload

    def _complain(self, problem: str) -> None:
        self._problem, self._notice.value = problem, escape(problem)

    def _expect(self, change: Any) -> None:
        for file in change.new or ():
            self._text.value = ""
            name, size = file["name"], file["size"]
            if size < _MESSAGE_BYTES - 2**12:
                self._complain(f"{name} has not arrived yet.")
            else:
                self._complain(f"{name} has {size / 2**20:.0f} MB, too much for the upload button. {_ADVICE}")
            self._renew_button()

    def _store(self, change: Any) -> None:
        for file in change.new:
            path = Path(self._folder.name, Path(file.name).name)
            path.write_bytes(file.content)
            self._text.value = str(path)

    @property
    def value(self) -> Path:
        if not (text := self._text.value.strip().strip('"')):  # Windows copies a path with its quotes
            raise MusisepError(self._problem or "type the path of a file, or upload one")
        return Path(text)
