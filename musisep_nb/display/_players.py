"""Audio players that carry their sound inside the page."""

import io
from base64 import b64encode
from collections.abc import Mapping
from html import escape

import numpy as np
import soundfile
import soxr
from IPython.core.getipython import get_ipython
from IPython.display import HTML
from numpy.typing import ArrayLike

from .._support.signals import as_signal, check_rate, downmix
from ._saving import save_buttons

_LONGEST_SECONDS = 120  # more would make the page slow to show and to save
_MP3_FROM_SECONDS = 8  # below this, WAV is small enough, and it is quicker to write
_MP3_RATES = 16000, 22050, 24000, 32000, 44100, 48000


def _encode(y: np.ndarray, sr: int) -> str:
    if sr not in _MP3_RATES:
        y, sr = soxr.resample(y, sr, 44100), 44100
    kind = "MP3" if len(y) > _MP3_FROM_SECONDS * sr and "MP3" in soundfile.available_formats() else "WAV"
    with soundfile.SoundFile(file := io.BytesIO(), "w", sr, y.size // len(y), format=kind) as sound:
        for start in range(0, len(y), 2**16):
            sound.write(np.clip(y[start : start + 2**16], -1, 1))
    return f"data:audio/{'mpeg' if kind == 'MP3' else 'wav'};base64,{b64encode(file.getvalue()).decode()}"


def players(sounds: Mapping[str, ArrayLike], sr: int) -> HTML:
    """A labelled player for each sound, (samples,) or (samples, channels), at the rate `sr`.

    All get the same gain, so their levels can be compared. Each holds at most the first two minutes.
    In a notebook, a button beside each saves the whole sound as it was given.
    """
    end = _LONGEST_SECONDS * (sr := check_rate(sr))
    signals = {str(name): as_signal(y, str(name)) for name, y in sounds.items()}
    peak = max((np.abs(y[:end]).max() for y in signals.values()), default=0) or 1
    buttons = save_buttons(signals, sr) if get_ipython() else [""] * len(signals)
    boxes = []
    for (name, y), button in zip(signals.items(), buttons, strict=True):
        label = escape(name) + f" (first {_LONGEST_SECONDS} s)" * (len(y) > end)
        y = y[:end] if y.size <= 2 * len(y) else downmix(y[:end])
        source = _encode(y / peak * 0.8, sr)
        boxes.append(
            f'<div style="display:inline-block;margin:0 12px 6px 0"><div>{label}{button}</div>'
            f'<audio controls aria-label="{label}" style="width:270px;height:36px" '
            f'src="{source}"></audio></div>'
        )
    # These two classes keep MathJax from reading a name with dollar signs as a formula.
    return HTML(f'<div class="tex2jax_ignore mathjax_ignore">{"".join(boxes)}</div>')
