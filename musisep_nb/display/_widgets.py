"""`explore`, which gives the arguments of a function controls, and the control for a file."""

import inspect
import tempfile
import time
import traceback
import warnings
from base64 import b64decode
from collections.abc import Callable
from functools import update_wrapper
from html import escape, unescape
from pathlib import Path
from types import FunctionType
from typing import Any

import anywidget
import ipywidgets as w
import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure

from .._support.errors import MusisepError, MusisepWarning
from .._support.files import check_space
from .._support.style import picture
from .html import as_html

_LOOK = {"style": {"description_width": "135px"}, "layout": {"width": "430px"}}
_ALERT = '<pre role="alert" style="color:#D55E00;white-space:pre-wrap">'
_QUEUED_SECONDS = 0.5  # a click that arrives so soon after the work was made before or during it
_CHUNK_BYTES = 2**21  # of an upload; a Jupyter server drops the connection at a message of 10 MB


def explore(
    function: Callable[..., Any], *, button: str | None = None, wait: bool = False, **controls: Any
) -> None:
    """Show what a function returns, and call it again whenever a control is released.

    The first picture is also stored as a plain image, which is what shows where no kernel runs.
    The function keeps seeing the notebook's names as they are at this call, whatever other cells
    do to them later.

    Parameters
    ----------
    function : callable
        Returns a figure, a text, something with a view in HTML such as `players`, or a tuple of
        these. Its defaults are where the controls start.
    button : str, optional
        For slow work: the label of a button that must be pressed for each further call.
    wait : bool
        With a `button`: the first call waits for it too, as it should if it downloads something.
    **controls
        For each argument: ``(low, high)`` or ``(low, high, step)`` for a slider, a list or dict of
        choices, ``bool`` for a check box, or ``Path`` for a file to name or upload. With a file,
        the first call waits.
    """
    function = _pinned(function)
    parameters = inspect.signature(function).parameters
    widgets = {
        name: _control(name.replace("_", " "), spec, parameters[name].default)
        for name, spec in controls.items()
    }
    start = w.Button(description=button or "", button_style="primary", layout={"width": "auto"})
    log = w.Output()
    image = w.Image(layout={"display": "none", "max_width": "100%", "align_self": "flex-start"})
    page = w.HTML().add_class("jp-RenderedHTMLCommon")  # the class styles tables
    deaf_until = 0.0  # clicks before this time have waited in the queue, and are ignored

    def draw() -> dict[str, str]:
        """Call the function and show its result. Return its figure as a notebook stores one."""
        shown = function(**{name: widget.value for name, widget in widgets.items()})
        items = shown if isinstance(shown, tuple) else (shown,)
        still = {}
        for fig in (item for item in items if isinstance(item, Figure)):
            still = picture(fig)
            kind = next(iter(still))
            image.value = b64decode(still[kind])
            image.format = kind.removeprefix("image/")
            image.layout.display = None
        page.value = "".join(as_html(item) for item in items if not isinstance(item, Figure))
        return still

    def reset(_event: object) -> None:
        """Take an error off the page, and accept the next click at once."""
        nonlocal deaf_until
        deaf_until = 0.0
        if page.value.startswith(_ALERT):
            page.value = ""

    def redraw(event: object) -> None:
        """Draw again, with progress, warnings and errors on the page. Jupyter would hide them."""
        open_figures = set(plt.get_fignums())
        start.disabled = True
        reset(event)
        log.clear_output()
        with log, warnings.catch_warnings(action="always", category=MusisepWarning):
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")
            try:
                draw()
            except Exception as error:
                text = str(error) if isinstance(error, MusisepError) else traceback.format_exc()
                page.value = f"{_ALERT}{escape(text)}</pre>"
                image.layout.display = "none"
        for number in set(plt.get_fignums()) - open_figures:
            plt.close(number)
        start.disabled = False

    @start.on_click
    def click(event: object) -> None:
        """Draw again, but only once for a double click."""
        nonlocal deaf_until
        if time.monotonic() >= deaf_until:
            redraw(event)
            deaf_until = time.monotonic() + _QUEUED_SECONDS

    for widget in widgets.values():
        changing = widget.text if isinstance(widget, FileChooser) else widget
        changing.observe(reset if button else redraw, "value")
    still = {} if (button and wait) or Path in controls.values() else draw()
    panel = w.HBox(
        [*widgets.values(), *([start] if button else [])], layout={"flex_flow": "row wrap"}
    )
    box = w.VBox([panel, log, image, page]).add_class("musisep-explore")
    # By hand, since ipywidgets 7 has no method that gives this.
    view = {"version_major": 2, "version_minor": 0, "model_id": box.model_id}
    display(
        {"application/vnd.jupyter.widget-view+json": view, "text/plain": ""} | still,
        metadata={"musisep_explore": True},  # for `_support.course.freeze_widgets`
        raw=True,
    )


def _pinned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Copy a function with a snapshot of its global names, which its neighbours there share."""
    if not isinstance(function, FunctionType):
        return function
    names = dict(function.__globals__)

    def pin(old: FunctionType) -> FunctionType:
        """Copy one function so that it looks its globals up in the snapshot."""
        new = FunctionType(old.__code__, names, old.__name__, old.__defaults__, old.__closure__)
        new.__kwdefaults__ = old.__kwdefaults__
        return update_wrapper(new, old)  # type: ignore[return-value]

    names |= {
        name: pin(value)
        for name, value in names.items()
        if isinstance(value, FunctionType) and value.__globals__ is function.__globals__
    }
    return pin(function)


def _control(label: str, spec: Any, value: Any) -> Any:
    """Make the widget that one of the `controls` of `explore` asks for, set to `value`."""
    if spec is Path:
        return FileChooser(label)
    options = {"description": label, "value": value, **_LOOK}
    if spec is bool:
        return w.Checkbox(**options)
    if isinstance(spec, tuple):
        slider = w.IntSlider if all(isinstance(number, int) for number in spec) else w.FloatSlider
        limits = dict(zip(("min", "max", "step"), spec, strict=False))
        return slider(continuous_update=False, **limits, **options)
    if all(isinstance(choice, int | float) for choice in spec):
        return w.SelectionSlider(options=spec, continuous_update=False, **options)
    return w.Dropdown(options=spec, **options)


class _UploadButton(anywidget.AnyWidget):
    """A button that announces a chosen file, and then sends each chunk that the kernel asks for."""

    _esm = """
    function render({ model, el }) {
        const input = Object.assign(document.createElement("input"), {
            type: "file",
            hidden: true,
        });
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
    """A `text` field for a path, and a button that uploads a file of any size and fills it in."""

    def __init__(self, description: str) -> None:
        self.text = w.Text(description=description, placeholder="type a path, or upload", **_LOOK)
        self._button = _UploadButton()
        self._notice = w.HTML()  # why there is no file yet
        self._folder = tempfile.TemporaryDirectory(prefix="musisep-nb-")
        self._upload: dict[str, Any] = {}  # the announcement of the file that is on its way
        self._button.on_msg(self._receive)
        self.text.observe(self._forget_upload, "value")
        super().__init__(
            [w.HBox([self.text, self._button]), self._notice], layout={"width": "100%"}
        )

    @property
    def value(self) -> Path:
        """The chosen file. If there is none, an error says why."""
        if text := self.text.value.strip().strip('"'):  # Windows copies a path with its quotes
            return Path(text)
        raise MusisepError(unescape(self._notice.value) or "type the path of a file, or upload one")

    def _forget_upload(self, _change: object) -> None:
        """Give up an upload that is still on its way, since a typed path wins over it."""
        self._upload = {}
        self._notice.value = ""

    def _receive(self, _widget: object, message: dict[str, Any], buffers: list[memoryview]) -> None:
        """Take an announcement or a chunk from the browser, but none of an abandoned upload."""
        if "name" in message:
            self.text.value = ""  # the last file must not be taken for this one
            self._upload = message
        if message["upload"] == self._upload.get("upload"):
            try:
                self._store(message, buffers)
            except (MusisepError, OSError) as error:
                self._notice.value = escape(
                    f"{self._upload['name']} could not be uploaded: {error}"
                )
                self._upload = {}

    def _store(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        """Append a chunk to the file. Then ask for the next one, or fill in the path."""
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
        if (done := path.stat().st_size) < size:
            self._notice.value = escape(
                f"{name} is still being uploaded: {done / size:.0%} of {size / 1e6:.1f} MB."
            )
            self._button.send(
                {"upload": message["upload"], "start": done, "end": done + _CHUNK_BYTES}
            )
        else:
            self.text.value = str(path)
