"""A control for choosing a file."""

import tempfile
from html import escape
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as w

from .._support.errors import MusisepError
from .._support.files import check_space

_PIECE_BYTES = 2**21  # a Jupyter server drops the connection at a message of 10 MB


class _UploadButton(anywidget.AnyWidget):
    """Announces the chosen file, and then sends each piece of it that the kernel asks for."""

    _esm = """
    function render({ model, el }) {
        const input = Object.assign(document.createElement("input"), { type: "file", hidden: true });
        const button = Object.assign(document.createElement("button"), {
            className: "jupyter-widgets jupyter-button widget-button",
            textContent: "Upload",
            onclick: () => input.click(),
        });
        let file, upload;
        input.onchange = () => {
            if (!input.files.length) return;
            [file, upload] = [input.files[0], Math.random().toString(36)];
            input.value = "";  // so that the same file can be chosen again
            model.send({ upload, name: file.name, size: file.size });
        };
        model.on("msg:custom", async (wanted) => {
            if (wanted.upload !== upload) return;
            const piece = file.slice(wanted.start, wanted.end).arrayBuffer();
            await piece.then(
                (bytes) => model.send({ upload: wanted.upload }, undefined, [bytes]),
                (error) => model.send({ upload: wanted.upload, error: error.message }),
            );
        });
        el.append(button, input);
    }
    export default { render };
    """


class FileChooser(w.VBox):
    """A path to type, and a button that uploads a file of any size and fills the path in."""

    def __init__(self, description: str, **look: Any) -> None:
        self.text = w.Text(description=description, placeholder="type a path, or upload", **look)
        self._button, self._notice, self._problem = _UploadButton(), w.HTML(), ""
        self._folder = tempfile.TemporaryDirectory(prefix="musisep-nb-")
        self._upload: dict[str, Any] = {}  # the announcement of the file that is on its way
        self._button.on_msg(self._receive)
        self.text.observe(self._forget_upload, "value")
        super().__init__([w.HBox([self.text, self._button]), self._notice], layout={"width": "100%"})

    def _say(self, problem: str) -> None:
        self._problem, self._notice.value = problem, escape(problem)

    def _forget_upload(self, _: object) -> None:
        """A path that is typed wins over an upload that is still on its way."""
        self._upload = {}
        self._say("")

    def _receive(self, _: object, message: dict[str, Any], buffers: list[memoryview]) -> None:
        if "name" in message:
            self.text.value = ""  # the last file must not be taken for this one
            self._upload = message
        if message["upload"] != self._upload.get("upload"):
            return
        try:
            self._store(message, buffers)
        except (MusisepError, OSError) as error:
            self._say(f"{self._upload['name']} could not be uploaded: {error}")
            self._upload = {}

    def _store(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        name, size = self._upload["name"], self._upload["size"]
        path = Path(self._folder.name, Path(name).name)
        if "error" in message:
            raise MusisepError(message["error"])
        if "name" in message:
            for earlier in path.parent.iterdir():
                earlier.unlink()
            check_space(path, size)
        with path.open("ab") as file:
            file.writelines(buffers)
            done = file.tell()
        if done < size:
            self._say(f"{name} is still being uploaded: {done / size:.0%} of {size / 1e6:.1f} MB.")
            self._button.send({"upload": message["upload"], "start": done, "end": done + _PIECE_BYTES})
        else:
            self.text.value = str(path)

    @property
    def value(self) -> Path:
        if not (text := self.text.value.strip().strip('"')):  # Windows copies a path with its quotes
            raise MusisepError(self._problem or "type the path of a file, or upload one")
        return Path(text)
