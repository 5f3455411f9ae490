"""The Save button of a player. The page holds only a small copy of a sound, so the kernel sends the whole."""

import io
import re
import uuid
from functools import cache
from html import escape
from typing import Any, NamedTuple

import anywidget
import numpy as np
import soundfile
import traitlets

_KEPT_BYTES = 150 * 2**20  # beyond this, the sounds of earlier players are let go


class _Sound(NamedTuple):
    name: str
    y: np.ndarray
    sr: int


class _Sender(anywidget.AnyWidget):
    """Never shown. Its twin in the browser hears the clicks on all Save buttons of this kernel."""

    _esm = """
    function initialize({ model }) {
        const asked = new Map();
        function ask(event) {
            const key = event.target.dataset?.musisepSound;
            if (!key?.startsWith(model.get("prefix"))) return;
            event.stopPropagation();
            event.target.textContent = "Saving…";
            asked.set(key, event.target);
            model.send({ key });
        }
        model.on("msg:custom", ({ key, name }, buffers) => {
            if (!asked.has(key)) return;
            asked.get(key).textContent = name ? "Save" : "Run the cell again first";
            asked.delete(key);
            if (!name) return;
            const href = URL.createObjectURL(new Blob(buffers, { type: "audio/wav" }));
            Object.assign(document.createElement("a"), { href, download: name }).click();
            setTimeout(() => URL.revokeObjectURL(href), 60000);
        });
        document.addEventListener("click", ask, true);
        return () => document.removeEventListener("click", ask, true);
    }
    export default { initialize };
    """
    prefix = traitlets.Unicode().tag(sync=True)

    def __init__(self) -> None:
        super().__init__(prefix=uuid.uuid4().hex)
        self.sounds: dict[str, _Sound] = {}
        self.on_msg(self._answer)

    def _answer(self, _: object, message: dict[str, Any], __: object) -> None:
        if (sound := self.sounds.get(message["key"])) is None:
            self.send(message)
            return
        soundfile.write(file := io.BytesIO(), sound.y, sound.sr, "FLOAT", format="WAV")
        name = re.sub(r"[^\w+-]+", " ", sound.name).strip() or "sound"
        self.send(message | {"name": f"{name}.wav"}, [file.getvalue()])


sender = cache(_Sender)


def save_buttons(signals: dict[str, np.ndarray], sr: int) -> list[str]:
    """A button in HTML for each signal, which saves all of it at its own level, as 32-bit WAV."""
    sounds = sender().sounds
    room = max(_KEPT_BYTES - sum(y.nbytes for y in signals.values()), 0)
    while sum(sound.y.nbytes for sound in sounds.values()) > room:
        del sounds[next(iter(sounds))]
    buttons = []
    for name, y in signals.items():
        sounds[key := sender().prefix + uuid.uuid4().hex] = _Sound(name, y, sr)
        buttons.append(
            f'<button data-musisep-sound="{key}" aria-label="Save {escape(name)}" '
            'title="At full length and quality, as WAV" style="margin-left:8px;font-size:80%;cursor:pointer" '
            "onclick=\"this.textContent='Run the cell again first'\">Save</button>"
        )
    return buttons
