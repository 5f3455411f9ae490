"""Check and convert every signal, whether it comes from a file or from an array."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import MusisepError

MAX_SECONDS = 3600
MAX_CHANNELS = 8
_BLOCK = 1 << 16
_LEAST_OWN_POWER = 1e-4  # of the loudest channel's, for another to add anything


def check_rate(sr: object, name: str = "sr") -> int:
    """Return the sample rate as an int if it is a whole number of hertz from 8 to 192 kHz."""
    if not isinstance(sr, Real) or not 8000 <= float(sr) <= 192000 or float(sr) % 1:
        shown = sr if isinstance(sr, Real) else repr(sr)
        raise MusisepError(
            f"{name} must be a whole number from 8000 to 192000 Hz, not {shown}; "
            "resample other rates first"
        )
    return int(float(sr))


def check_size(name: str, samples: int, channels: int, sr: int) -> None:
    """Refuse audio that is longer than `MAX_SECONDS` or has more than `MAX_CHANNELS`."""
    if channels > MAX_CHANNELS:
        raise MusisepError(
            f"{name} has {channels} channels and the limit is {MAX_CHANNELS}; "
            "mix it down to stereo first"
        )
    if samples > (MAX_SECONDS + 0.5) * sr:  # an encoder pads an hour a little
        raise MusisepError(
            f"{name} is longer than the limit of {MAX_SECONDS // 60} minutes; cut it into parts, "
            "and use the dictionary learned from one part on the others"
        )


def as_signal(y: ArrayLike, name: str = "y") -> np.ndarray:
    """Convert `y` to finite float32 samples, of shape (samples,) or (samples, channels).

    A float32 array is not copied. An error calls the signal by its `name`.
    """
    try:
        array = np.asarray(y)
    except ValueError:
        raise MusisepError(f"{name} is ragged: its rows differ in length") from None
    if array.dtype.kind == "c":
        raise MusisepError(f"{name} is complex; pass the real samples, not a spectrum")
    if array.dtype.kind not in "iuf":
        hint = "; read a file with load_audio" if array.ndim == 0 else ""
        raise MusisepError(
            f"{name} must be an array of real numbers, not this {type(y).__name__}{hint}"
        )
    if not array.size:
        raise MusisepError(f"{name} is empty")
    if array.ndim not in (1, 2):
        raise MusisepError(
            f"{name} must have the shape (samples,) or (samples, channels), not {array.shape}"
        )
    if array.ndim == 2 and len(array) <= MAX_CHANNELS < array.shape[1]:
        raise MusisepError(
            f"{name} has the shape {array.shape}; transpose it (.T) to (samples, channels)"
        )
    if array.dtype.kind != "f":
        return _from_integers(array)
    # NaN spreads through min and max, which need no second array.
    if not -np.finfo(np.float32).max <= array.min() <= array.max() <= np.finfo(np.float32).max:
        raise MusisepError(f"{name} has samples that are NaN or infinite")
    return array.astype(np.float32, copy=False)


def _from_integers(array: np.ndarray) -> np.ndarray:
    """Convert integer samples to float32, so that their type's full scale is 1."""
    bits = 8 * array.itemsize
    if array.dtype.kind == "i" and bits == 64:
        # Python's ints have no width, so take the first that fits.
        peak = max(int(array.max()) + 1, -int(array.min()))
        bits = next(width for width in (16, 24, 32, 64) if peak <= 2 ** (width - 1))
    signal = array.astype(np.float32)
    signal *= 2.0 ** (1 - bits)
    if array.dtype.kind == "u":
        signal -= 1
    return signal


def _covariance(y: np.ndarray) -> np.ndarray:
    """Sum the products of each pair of channels, without their means, block by block."""
    offset = y.mean(axis=0, dtype=np.float64)
    pieces = (y[start : start + _BLOCK] - offset for start in range(0, len(y), _BLOCK))
    return np.sum([piece.T @ piece for piece in pieces], axis=0)


def distinct_channels(y: np.ndarray) -> list[int]:
    """List a signal's channels, the loudest first, without dead ones and scaled copies of it."""
    if y.ndim == 1 or y.shape[1] == 1:
        return [0]
    covariance = _covariance(y)
    power = covariance.diagonal()
    loudest, *others = np.argsort(-power, kind="stable").tolist()
    own = power - covariance[loudest] ** 2 / (power[loudest] + 1e-300)
    return [loudest, *(k for k in others if own[k] > _LEAST_OWN_POWER * power[loudest])]


def downmix(y: np.ndarray) -> np.ndarray:
    """Average a signal's channels, leaving out dead ones and turning over those in antiphase."""
    if y.ndim == 1 or y.shape[1] == 1:
        return y.reshape(-1)
    covariance = _covariance(y)
    level = np.sqrt(covariance.diagonal())
    loudest = level.argmax()
    # Unrelated channels correlate a little by chance, which is no reason to turn one over.
    signs = np.where(covariance[loudest] < -0.05 * level * level[loudest], -1, 1)
    live = np.flatnonzero(level >= 1e-4 * level[loudest])
    mono = np.zeros(len(y), np.float32)
    for channel in live:
        mono += y[:, channel] * np.float32(signs[channel] * signs[live[0]] / len(live))
    return mono


def fit_length(x: np.ndarray, length: int, name: str) -> np.ndarray:
    """Cut or pad the last axis to `length`, if it is off by at most 1 % or a codec's padding."""
    extra = x.shape[-1] - length
    if abs(extra) > max(length // 100, min(4096, length // 10)):
        raise MusisepError(
            f"{name} has {x.shape[-1]} samples where {length} are expected; "
            "stems must cover the same stretch of time as their mixture"
        )
    return x[..., :length] if extra >= 0 else np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -extra)])


def merged(stretches: Iterable[Any], gap: float) -> list[list]:
    """Sort `stretches`, each a start and an end, and join those that lie less than `gap` apart."""
    joined: list[list] = []
    for start, end in sorted(stretches):
        if joined and start < joined[-1][1] + gap:
            joined[-1][1] = end
        else:
            joined.append([start, end])
    return joined


def clock(seconds: float) -> str:
    """Write a time as minutes and whole seconds."""
    return "{}:{:02}".format(*divmod(int(seconds), 60))
