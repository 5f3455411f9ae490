"""Audio players that carry their sound inside the page, and their Save buttons.

The page holds only a small copy of each sound. To save one, the browser asks the kernel for it.
"""

import io
import re
import uuid
from base64 import b64encode
from collections.abc import Mapping
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import anywidget
import numpy as np
import soundfile
import soxr
import traitlets
from IPython.core.getipython import get_ipython
from IPython.display import HTML
from numpy.typing import ArrayLike

from .._support.names import audio_paths
from .._support.signals import as_signal, check_rate, downmix

_LONGEST_SECONDS = 120  # more would make the page slow to show and to save
_MP3_FROM_SECONDS = 8  # below this, WAV is small enough, and it is quicker to write
_MP3_RATES = 16000, 22050, 24000, 32000, 44100, 48000
_KEPT_BYTES = 150 * 2**20  # beyond this, the sounds of earlier players can no longer be saved


def players(sounds: Mapping[str, ArrayLike], sr: int, *, title: str = "") -> HTML:
    """Make a labelled audio player for each sound.

    All get the same gain, so their levels can be compared. Each holds at most the first two
    minutes. In a notebook, a button beside each saves the whole sound as it was given.

    Parameters
    ----------
    sounds : mapping from str to array of shape (samples,) or (samples, channels)
        The sounds by their labels. More than two channels are mixed down.
    sr : int
        Their rate in hertz.
    title : str
        The recording that they come from. It stands above the players, and begins the name of each
        file that is saved: ``title - label.wav``.

    Returns
    -------
    IPython.display.HTML
        The players, side by side.
    """
    sr = check_rate(sr)
    end = _LONGEST_SECONDS * sr
    signals = {str(name): as_signal(y, str(name)) for name, y in sounds.items()}
    peak = max((np.abs(y[:end]).max() for y in signals.values()), default=0) or 1
    buttons = sender().buttons(signals, sr, title) if get_ipython() else {}
    boxes = [f"<div><b>{escape(title)}</b></div>"] if title else []
    for name, y in signals.items():
        label = escape(f"{name} (first {_LONGEST_SECONDS} s)" if len(y) > end else name)
        heard = downmix(y[:end]) if y.ndim == 2 and y.shape[1] > 2 else y[:end]
        boxes.append(
            '<div style="display:inline-block;margin:0 12px 6px 0">'
            f"<div>{label}{buttons.get(name, '')}</div>"
            f'<audio controls aria-label="{label}" style="width:270px;height:36px" '
            f'src="{_data_url(heard / peak * 0.8, sr)}"></audio></div>'
        )
    # These two classes keep MathJax from reading a name with dollar signs as a formula.
    return HTML(f'<div class="tex2jax_ignore mathjax_ignore">{"".join(boxes)}</div>')


def _data_url(y: np.ndarray, sr: int) -> str:
    """Encode a sound for the page: a short one as WAV, and a long one as MP3."""
    if sr not in _MP3_RATES:
        return _data_url(soxr.resample(y, sr, 44100), 44100)
    as_mp3 = len(y) > _MP3_FROM_SECONDS * sr and "MP3" in soundfile.available_formats()
    file = encode(y.clip(-1, 1), sr, "MP3" if as_mp3 else "WAV")
    return f"data:audio/{'mpeg' if as_mp3 else 'wav'};base64,{b64encode(file).decode()}"


def encode(y: np.ndarray, sr: int, format: str, subtype: str | None = None) -> bytes:
    """Return the content of an audio file. `format` and `subtype` are those of soundfile."""
    file = io.BytesIO()
    soundfile.write(file, y, sr, subtype, format=format)
    return file.getvalue()


def download_name(title: str, label: str, suffix: str) -> str:
    """Name a file for the browser to save, after the recording's `title`, if any, and a `label`."""
    # A title may be a file's name, with its suffix. And it must leave the label room in the name.
    short = re.sub(r"\.[a-zA-Z]\w{1,3}$", "", title).encode()[:60].decode(errors="ignore")
    return audio_paths(Path(), (f"{short} - {label}" if title else label,), suffix)[0].name


class _Sender(anywidget.AnyWidget):
    """A hidden widget that answers the clicks on all Save buttons of this kernel.

    `sounds` holds the file name, samples and rate of each button, by its key and oldest first.
    All keys begin with `prefix`, by which the browser tells them from those of other kernels.
    """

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
        self.sounds: dict[str, tuple[str, np.ndarray, int]] = {}
        self.on_msg(self._answer)

    def buttons(self, signals: dict[str, np.ndarray], sr: int, title: str) -> dict[str, str]:
        """Keep the `signals`, letting older ones go, and return a button in HTML for each."""
        room = max(_KEPT_BYTES - sum(y.nbytes for y in signals.values()), 0)
        while sum(y.nbytes for _, y, _ in self.sounds.values()) > room:
            del self.sounds[next(iter(self.sounds))]
        keys = {name: self.prefix + uuid.uuid4().hex for name in signals}
        self.sounds |= {
            key: (download_name(title, name, "wav"), signals[name], sr)
            for name, key in keys.items()
        }
        # The onclick runs only if no sender has caught the click, as when its kernel is gone.
        return {
            name: f'<button data-musisep-sound="{key}" aria-label="Save {escape(name)}" '
            'title="At full length and quality, as WAV" '
            'style="margin-left:8px;font-size:80%;cursor:pointer" '
            "onclick=\"this.textContent='Run the cell again first'\">Save</button>"
            for name, key in keys.items()
        }

    def _answer(self, _widget: object, message: dict[str, Any], _buffers: object) -> None:
        """Send the sound that a button asks for as 32-bit WAV, or no file if it was let go."""
        if message["key"] in self.sounds:
            name, y, sr = self.sounds[message["key"]]
            self.send(message | {"name": name}, [encode(y, sr, "WAV", "FLOAT")])
        else:
            self.send(message)


sender = cache(_Sender)  # one for the kernel, made on first use
