"""Separating a recording of any length in bounded memory.

What fits goes through a method whole. Otherwise the dictionary, and with it the order of the stems,
is learned from excerpts in which all play, and overlapping parts are separated with it and
cross-faded. Given notes fix the order themselves, so each part is just separated with its own.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._support.errors import MusisepError
from .._support.memory import GIB, TRIFLE, NoRoom, available, check_memory
from .._support.mixture import Mixture, kept_offset, music_level
from .._support.parallel import progress_bar
from .._support.signals import downmix
from ..data.audio.store import SampleStore
from ..spectrograms import Grid
from ..tracking.cleaning import INTERLUDE, Finding, clean, lacks_music, placed
from ._joining import Span, Stretch, join, outline, stretch_of
from ._result import Separation, in_stretches, tracks_of
from ._running import advice, bytes_per_sample, run_method, warn_of
from .plan import Plan

_BUDGET = 1.6 * GIB  # with the interpreter and the kernels, that stays within 2 GiB
_WAY_ON = "free some, or save the recording with fewer channels or at a lower rate"
# In seconds:
_LONGEST_PART, _SHORTEST_PART = 180, 20
_MARGIN = 3  # of context at either end of a part
_FADE = 0.5  # from one part to the next
_EXCERPT, _EXCERPT_FADE = 10, 0.05
_LEARNED_FROM = 240
_MOST_HEARD = 100  # excerpts in which the players are counted
_FEW = 3  # excerpts; fewer may be a bang, or an echo that passes for a player
_GOLDEN_RATIO = 1.618034
# Relative to the loud passages:
_MUSIC = 10 ** (-25 / 20)  # softer excerpts are not learned from
_SILENCE = 10 ** (-50 / 20)  # a softer part has no tones, and is shared out equally

_Result = TypeVar("_Result")


class Outcome(NamedTuple):
    """Stems that come in parts, with the noise as a last track if it is kept apart.

    After the last part, `result` gives all that was found but their samples.
    """

    n_stems: int
    stems: Iterator[np.ndarray]
    result: Callable[[], Separation]


class _Survey(NamedTuple):
    """What one pass over the whole recording finds out, before any of it is separated."""

    levels: np.ndarray  # of each stretch that may be an excerpt; 0 for applause and talk
    loud: float  # the level of the loud passages, but not of a single bang
    cleans: bool  # whether noise is to be told from music
    left_out: np.ndarray  # a recorder's DC offset in each channel


def check_fits(samples: int, channels: int, sr: int, plan: Plan, name: str, room: int) -> None:
    """Refuse what does not fit in `room` bytes, not even in parts."""
    way_on = advice(plan)
    if plan.has_dictionary:
        samples = min(samples, 2 * _SHORTEST_PART * sr)
        way_on = _WAY_ON
    needed = samples * _bytes_per_sample(channels, sr, plan)
    check_memory(needed, f"separating {name}", way_on, lambda: room)


def separate_audio(audio: SampleStore, plan: Plan) -> Outcome:
    """Separate what has passed `check_fits`: whole if it can be, and otherwise in parts."""

    def whole(y: np.ndarray) -> Separation:
        return run_method(Mixture(y, audio.sr, audio.name), plan, progress=True)

    seconds = audio.length / audio.sr
    fitting = _fitting(audio.channels, audio.sr, plan)
    if seconds <= fitting or not plan.has_dictionary:
        try:
            result = whole(audio.read(0, audio.length))
        except (NoRoom, MemoryError):
            if not plan.has_dictionary:
                raise
        else:
            warn_of(result._findings, audio.name, seconds)  # noqa: SLF001
            return Outcome(len(result.stems), in_stretches(result), lambda: result)

    survey = _survey(audio, cleans=plan.noise != "ignore")
    learned = None
    if not plan.notes and not plan.dictionary:
        order = _teaching_order(audio, survey, plan)
        learned, _ = _shrinking(
            lambda length: outline(whole(_excerpts(audio, survey, order, length))),
            min(_LEARNED_FROM, fitting),
            audio.name,
        )
        n_instruments = len(learned.stems)
        plan = replace(
            plan, dictionary=learned.dictionary, n_instruments=n_instruments, counts=False
        )
    stretches: list[Stretch] = []

    def summary() -> Separation:
        if not stretches:
            raise MusisepError(f"{audio.name} is silent wherever there are notes")
        return join(stretches, audio.length, learned, are_given=bool(plan.notes))

    return Outcome(plan.n_instruments, _stems(audio, survey, plan, stretches.append), summary)


def _fitting(channels: int, sr: int, plan: Plan) -> float:
    """Estimate how many seconds fit in the memory that is free now."""
    room = max(min(available(), _BUDGET), TRIFLE)
    return room / _bytes_per_sample(channels, sr, plan) / sr


def _shrinking(
    work: Callable[[float], _Result], seconds: float, name: str
) -> tuple[_Result, float]:
    """Do `work` on so many `seconds`, or on fewer if the memory runs short; return how many too."""
    while True:
        with suppress(NoRoom, MemoryError):
            return work(seconds), seconds
        if seconds <= _SHORTEST_PART:
            raise MusisepError(
                f"the memory ran out, even for {seconds:.0f} s of {name} at a time; {_WAY_ON}"
            )
        seconds = max(seconds / 2, _SHORTEST_PART)


def _bytes_per_sample(channels: int, sr: int, plan: Plan) -> float:
    """Estimate the memory for one sample of all `channels`, with that of the mixture itself."""
    mixtures = 1 if plan.noise == "ignore" else 2  # the recording, and its music
    return 4 * (channels + 1) * mixtures + bytes_per_sample(channels, sr, plan)


def _survey(audio: SampleStore, cleans: bool) -> _Survey:
    """Measure the level of each possible excerpt, and the mean of the whole."""
    size = _EXCERPT * audio.sr
    total = np.zeros(audio.channels)
    levels, of_music = [], []
    for start in range(0, audio.length, size):
        y = audio.read(start, start + size)
        total += y.sum(axis=0, dtype=float)
        levels.append(_level(y, audio.sr))
        of_music.append(0 if cleans and lacks_music(y, audio.sr) else levels[-1])
    if any(of_music):
        levels = of_music
    if not any(levels):
        raise MusisepError(f"{audio.name} is silent, so there is nothing to separate")
    loud = min(sorted(filter(None, levels))[-_FEW:])
    offset = total / audio.length
    return _Survey(np.array(levels), loud, cleans, offset - kept_offset(offset, loud))


def _centred(y: np.ndarray) -> np.ndarray:
    """Take each channel's mean off."""
    return y - y.mean(axis=0, dtype=float).astype(np.float32)


def _level(y: np.ndarray, sr: int) -> float:
    """Measure the level of the music in some samples."""
    return music_level(downmix(_centred(y)), sr)


def _excerpt(audio: SampleStore, number: int) -> np.ndarray:
    """Read the excerpt with this `number`. The last one starts early, so that it is as long."""
    size = _EXCERPT * audio.sr
    start = max(min(number * size, audio.length - size), 0)
    return _centred(audio.read(start, start + size))


def _teaching_order(audio: SampleStore, survey: _Survey, plan: Plan) -> np.ndarray:
    """List the excerpts to learn from: those in which all play, or else all that have music.

    From solos the method may learn one player as two, such as a cello's high and low notes.
    """
    from ..tracking.entry import count_voices

    music = np.flatnonzero(survey.levels >= _MUSIC * survey.loud)
    # In this order, any first few are spread over all of the music.
    music = music[np.argsort(np.arange(1, len(music) + 1) * _GOLDEN_RATIO % 1)][:_MOST_HEARD]
    mixtures = (Mixture(_excerpt(audio, number), audio.sr, audio.name) for number in music.tolist())
    voices = np.array([count_voices(mixture, plan.n_instruments) for mixture in mixtures])
    tutti = music[voices >= (min(sorted(voices)[-_FEW:]) if plan.counts else plan.n_instruments)]
    return tutti if len(tutti) >= _FEW else music


def _excerpts(audio: SampleStore, survey: _Survey, order: np.ndarray, seconds: float) -> np.ndarray:
    """Join the first excerpts of an `order`, as many as fit into so many `seconds`."""
    excerpts = []
    for number in sorted(order[: max(int(seconds / _EXCERPT), 1)]):
        y = _excerpt(audio, number)
        if survey.cleans:  # one by one, since a hum's phase jumps from each to the next
            y = clean(y, audio.sr).music
        from_edge = np.minimum(np.arange(len(y)), np.arange(len(y))[::-1])
        fades = np.minimum(from_edge / (_EXCERPT_FADE * audio.sr), 1).astype(np.float32)
        excerpts.append(y * fades[:, None])
    return np.concatenate(excerpts)


def _stems(
    audio: SampleStore, survey: _Survey, plan: Plan, keep: Callable[[Stretch], None]
) -> Iterator[np.ndarray]:
    """Yield the tracks part by part. What else is found in each part goes to `keep`."""
    sr, grid = audio.sr, Grid.for_rate(audio.sr, plan.hop)
    step, n_frames = grid.step, grid.n_frames(audio.length)  # all parts keep to these frames
    margin, fade = round(_MARGIN * sr / step), round(_FADE * sr)
    rise = np.linspace(0, 1, fade, dtype=np.float32)[:, None]
    # Half of the room is left for what the allocator keeps from one part to the next.
    longest = min(max(_fitting(audio.channels, sr, plan) / 2, _SHORTEST_PART), _LONGEST_PART)
    first, tail = 0, None
    findings: list[Finding] = []

    def next_part(seconds: float) -> tuple[int, np.ndarray]:
        """Separate the first of the equal parts that are left. Return its last frame and tracks."""
        n_parts = int(np.ceil((n_frames - first) * step / sr / (seconds - 2 * _MARGIN)))
        span = Span(max(first - margin, 0), first, first + (n_frames - first) // n_parts)
        y = audio.read(span.origin * step, (span.last + margin) * step)
        offset, start, end = np.array(span) * step / sr
        given = plan.notes and plan.notes.placed(-offset, 0, len(y) / sr)
        if not given and _is_interlude(y, sr, survey, start, end):
            findings.append(Finding(INTERLUDE, start, end))
            tracks = _unseparated(y, survey, plan, is_noise=True)
        elif (given and not len(given.start)) or _level(y, sr) <= _SILENCE * survey.loud:
            tracks = _unseparated(y, survey, plan, is_noise=False)
        else:
            tracks, part = _separated(y, sr, survey, replace(plan, notes=given))
            findings.extend(placed(part._findings, offset, start, end))  # noqa: SLF001
            keep(stretch_of(part, span, plan.notes))
        return span.last, tracks[:, (first - span.origin) * step :]

    with progress_bar("Separating", n_frames) as bar:
        while first < n_frames:
            (last, stems), longest = _shrinking(next_part, longest, audio.name)
            stems, beyond = np.split(stems, [(last - first) * step], axis=1)
            if tail is not None:
                stems[:, :fade] = tail + rise * (stems[:, :fade] - tail)
            tail = beyond[:, :fade].copy()
            yield stems
            del stems, beyond  # before the next part needs the room
            bar.update(last - first)
            first = last
    warn_of(findings, audio.name, audio.length / sr)


def _is_interlude(y: np.ndarray, sr: int, survey: _Survey, start: float, end: float) -> bool:
    """Tell whether a part is all applause or talk, in a recording that has music elsewhere."""
    levels = survey.levels[int(start / _EXCERPT) : int(end / _EXCERPT) + 1]
    if not survey.cleans or levels.any() or _level(y, sr) < _MUSIC * survey.loud:
        return False
    return lacks_music(y, sr, share=1)


def _unseparated(y: np.ndarray, survey: _Survey, plan: Plan, is_noise: bool) -> np.ndarray:
    """Share a part without notes among all stems, unless one track is meant for such sound."""
    n, has_noise = plan.n_instruments, plan.noise == "apart"
    shares = np.zeros((n + 1 if has_noise else n, 1, 1), np.float32)
    if is_noise and has_noise:
        shares[n] = 1
    elif plan.notes and plan.notes.has_others:
        shares[n - 1] = 1
    else:
        shares[:n] = 1 / n
    return shares * (y - survey.left_out.astype(np.float32))


def _separated(
    y: np.ndarray, sr: int, survey: _Survey, plan: Plan
) -> tuple[np.ndarray, Separation]:
    """Separate one part, and return its tracks (tracks, samples, channels) and its result."""
    offset = y.mean(axis=0, dtype=float).astype(np.float32)
    y -= offset
    part = run_method(Mixture(y, sr), plan, progress=False)
    tracks = tracks_of(part)
    # How much of the mean is a recorder's DC offset was decided for the whole recording.
    tracks[: plan.n_instruments] += (offset - survey.left_out) / plan.n_instruments
    return tracks, part
