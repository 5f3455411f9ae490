"""The memory that `separate` takes."""

import math

from .._support.memory import IN_PARTS, check_memory
from ..spectrograms import Grid
from . import METHODS
from .settings import Settings

_FRAME_BYTES = 10_000  # the spectrogram and what a method makes of it: 9 kB for a tracked duet
_TONE_BYTES = 1000
_KEYS_BYTES = 4000  # more with an accompaniment: 14 kB for a duet
_DIRECTION_BYTES = 6000  # and with several channels


def bytes_per_sample(channels: int, sr: int, settings: Settings) -> float:
    """For the stems and the analysis, on top of the `Mixture`. A sample is one of each channel."""
    n = settings.n_instruments
    frame = _FRAME_BYTES + _TONE_BYTES * n * settings.tones_per_instrument
    frame += _KEYS_BYTES * bool(settings.options.get("accompaniment"))  # "auto" may find one
    frame += _DIRECTION_BYTES * (channels > 1)
    return 4 * n * channels + frame / Grid.for_rate(sr, settings.hop).step


def advice(settings: Settings) -> str:
    """The way to go on with what does not fit."""
    if METHODS[settings.method].has_tones:
        return IN_PARTS
    return f"method={settings.method!r} needs all of it at once, so cut it shorter or use the default method"


def check_separation(shape: tuple[int, ...], sr: int, settings: Settings, name: str) -> None:
    """Refuse a mixture of this `shape` if the memory would run out."""
    needed = shape[0] * bytes_per_sample(math.prod(shape[1:]), sr, settings)
    check_memory(needed, f"separating {name}", advice(settings))
