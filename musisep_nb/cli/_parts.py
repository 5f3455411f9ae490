"""Separating a recording of any length in bounded memory.

What fits goes through `separate` whole. Otherwise the dictionary, and with it the order of the stems, is
learned from excerpts of all of the recording, and overlapping parts are separated with it and cross-faded.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._methods import METHODS
from .._methods.footprint import advice, bytes_per_sample
from .._methods.mixture import Mixture, kept_offset, music_level
from .._methods.settings import Settings
from .._support.errors import MusisepError
from .._support.memory import GIB, TRIFLE, NoRoom, available, check_memory
from .._support.parallel import progress_bar
from .._support.signals import downmix
from ..data.audio._store import Store
from ..separation import Separation, append_notes, separate
from ..tones import Tones

_BUDGET = 1.6 * GIB  # with the interpreter and the kernels, that stays within 2 GiB
_WAY_ON = "free some, or save the recording with fewer channels or at a lower rate"
# In seconds:
_LONGEST_PART, _SHORTEST_PART = 180, 20
_MARGIN = 3  # of context at either end of a part
_FADE = 0.5  # from one part to the next
_EXCERPT, _EXCERPT_FADE = 10, 0.05
_LEARNED_FROM = 240
# Relative to the loud passages:
_MUSIC = 10 ** (-25 / 20)  # softer excerpts are not learned from
_SILENCE = 10 ** (-50 / 20)  # a softer part has no tones, and is shared out equally

_Result = TypeVar("_Result")


class Outcome(NamedTuple):
    """The `stems` come in parts, and the `result` has all its tones and notes after the last."""

    result: Separation
    stems: Iterator[np.ndarray]


class _Survey(NamedTuple):
    levels: np.ndarray  # of each stretch that may be an excerpt
    loud: float  # the level of the loud passages, but not of a single bang
    left_out: np.ndarray  # a recorder's DC offset in each channel


def check_fits(samples: int, channels: int, sr: int, settings: Settings, name: str, room: int) -> None:
    """Refuse what does not fit in `room` bytes, not even in parts."""
    per_sample, way_on = _bytes_per_sample(channels, sr, settings), advice(settings)
    if METHODS[settings.method].has_tones:
        samples = min(samples, 2 * _SHORTEST_PART * sr)
        way_on = _WAY_ON
    check_memory(samples * per_sample, f"separating {name}", way_on, lambda: room)


def separate_audio(audio: Store, settings: Settings) -> Outcome:
    """Separate what has passed `check_fits`."""

    def whole(y: np.ndarray) -> Separation:
        return separate(Mixture(y, audio.sr, audio.name), audio.sr, **settings.arguments())

    divisible = METHODS[settings.method].has_tones
    if not divisible or audio.length / audio.sr <= _fitting(audio.channels, audio.sr, settings):
        with suppress(*(NoRoom, MemoryError) if divisible else ()):
            result = whole(_samples(audio, 0, audio.length))
            return Outcome(result, iter([result.stems]))

    survey = _survey(audio)
    # With a dictionary at hand, the excerpts only show what the result will look like.
    seconds = _EXCERPT if settings.dictionary else min(_LEARNED_FROM, _fitting(1, audio.sr, settings))
    learned, _ = _shrinking(lambda s: whole(_excerpts(audio, survey, int(s / _EXCERPT))), seconds, audio.name)
    assert learned.dictionary and learned.frames
    frames = _no_tones(learned.frames, learned.grid.n_frames(audio.length))
    result = replace(learned, stems=learned.stems[:, :0].copy(), frames=frames, _notes=[])
    settings = replace(
        settings, dictionary=learned.dictionary, n_instruments=len(learned.stems), counts=False
    )
    return Outcome(result, _joined(audio, survey, settings, result))


def _fitting(channels: int, sr: int, settings: Settings) -> float:
    """The seconds that fit in what is free now."""
    return max(min(available(), _BUDGET), TRIFLE) / _bytes_per_sample(channels, sr, settings) / sr


def _shrinking(work: Callable[[float], _Result], seconds: float, name: str) -> tuple[_Result, float]:
    """`work` on so many `seconds`, or on fewer if the memory runs short. Also returns how many it took."""
    while True:
        with suppress(NoRoom, MemoryError):
            return work(seconds), seconds
        if seconds <= _SHORTEST_PART:
            raise MusisepError(f"the memory ran out, even for {seconds:.0f} s of {name} at a time; {_WAY_ON}")
        seconds = max(seconds / 2, _SHORTEST_PART)


def _bytes_per_sample(channels: int, sr: int, settings: Settings) -> float:
    return 4 * (channels + 1) + bytes_per_sample(channels, sr, settings)  # with the `Mixture`


def _samples(audio: Store, start: int, stop: int) -> np.ndarray:
    y = audio.read(start, stop)
    return y[:, 0] if audio.channels == 1 else y


def _survey(audio: Store) -> _Survey:
    size, levels, total = _EXCERPT * audio.sr, [], np.zeros(audio.channels)
    for start in range(0, audio.length, size):
        y = audio.read(start, start + size)
        total += y.sum(axis=0, dtype=float)
        levels.append(music_level(_centred_mono(y), audio.sr))
    loudest = sorted(filter(None, levels))[-3:]
    loud, offset = min(loudest, default=0.0), total / audio.length
    return _Survey(np.array(levels), loud, offset - kept_offset(offset, loud))


def _centred_mono(y: np.ndarray) -> np.ndarray:
    return downmix(y - y.mean(axis=0, dtype=float).astype(np.float32))


def _excerpts(audio: Store, survey: _Survey, count: int) -> np.ndarray:
    """The loudest stretch and others, up to `count`, spread evenly over the music: mono, end to end."""
    music, size = np.flatnonzero(survey.levels >= _MUSIC * survey.loud), _EXCERPT * audio.sr
    spread = music[np.linspace(0, len(music) - 1, max(count - 1, 0)).round().astype(int)]
    excerpts = []
    for index in np.union1d(spread, survey.levels.argmax()):
        y = _centred_mono(audio.read(index * size, (index + 1) * size))
        from_edge = np.minimum(np.arange(len(y)), np.arange(len(y))[::-1])
        excerpts.append(y * np.minimum(from_edge / (_EXCERPT_FADE * audio.sr), 1).astype(np.float32))
    return np.concatenate(excerpts)


def _joined(audio: Store, survey: _Survey, settings: Settings, result: Separation) -> Iterator[np.ndarray]:
    """The stems, part by part. Their tones and notes go into the `result`."""
    assert result.frames
    step, n_frames = result.grid.step, len(result.frames.loss)  # all parts keep to the frames of the whole
    margin, fade = round(_MARGIN * audio.sr / step), round(_FADE * audio.sr)
    rise = np.linspace(0, 1, fade, dtype=np.float32)[:, None]
    # Half of the room is left for what the allocator keeps from one part to the next.
    longest = float(np.clip(_fitting(audio.channels, audio.sr, settings) / 2, _SHORTEST_PART, _LONGEST_PART))
    first, tail = 0, None

    def next_part(seconds: float) -> tuple[int, np.ndarray, Separation | None]:
        """Of the equal parts that are left, the first one's last frame, stems and result."""
        n_parts = int(np.ceil((n_frames - first) * step / audio.sr / (seconds - 2 * _MARGIN)))
        last = first + (n_frames - first) // n_parts
        return last, *_separate_part(
            audio, max(first - margin, 0) * step, (last + margin) * step, survey, settings
        )

    with progress_bar("Separating", n_frames) as bar:
        while first < n_frames:
            (last, stems, part), longest = _shrinking(next_part, longest, audio.name)
            lead = min(margin, first)
            if part and part.frames:
                _copy_tones(part.frames, slice(lead, lead + last - first), result.frames, slice(first, last))
                append_notes(result, part, *np.array([first - lead, first, last]) * step / audio.sr)
            stems, beyond = np.split(stems[:, lead * step :], [(last - first) * step], axis=1)
            if tail is not None:
                stems[:, :fade] = tail + rise * (stems[:, :fade] - tail)
            tail = beyond[:, :fade].copy()
            yield stems
            del stems, beyond, part  # before the next part needs the room
            bar.update(last - first)
            first = last


def _separate_part(
    audio: Store, start: int, stop: int, survey: _Survey, settings: Settings
) -> tuple[np.ndarray, Separation | None]:
    """Stems (instruments, samples, channels). What is a DC offset was decided for the whole recording."""
    y, n = audio.read(start, stop), settings.n_instruments
    offset = y.mean(axis=0, dtype=float).astype(np.float32)
    y -= offset
    if music_level(downmix(y), audio.sr) <= _SILENCE * survey.loud:
        stems, part = np.repeat(y[None] / n, n, axis=0), None
    else:
        part = separate(y, audio.sr, progress=False, **settings.arguments())
        stems = part.stems
    stems += (offset - survey.left_out) / n
    return stems, part


def _compact(tones: Tones) -> dict[str, np.ndarray]:
    """Its arrays. Of the harmonics, which are most of them, a note's loudness needs only the norm."""
    arrays = {field.name: getattr(tones, field.name) for field in fields(tones)}
    return arrays | {"harmonics": np.linalg.norm(tones.harmonics, axis=-1, keepdims=True)}


def _no_tones(like: Tones, n_frames: int) -> Tones:
    return Tones(**{name: np.zeros((n_frames, *a.shape[1:]), a.dtype) for name, a in _compact(like).items()})


def _copy_tones(source: Tones, frames: slice, target: Tones, to: slice) -> None:
    for name, array in _compact(source).items():
        getattr(target, name)[to] = array[frames]
