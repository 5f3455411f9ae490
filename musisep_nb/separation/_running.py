"""From a plan to the stems: take the noise out, run the method, and put the noise back."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._support.errors import warn
from .._support.memory import IN_PARTS, check_memory
from .._support.mixture import Mixture
from ..paper import figure_1
from ..spectrograms import Grid
from ..synthesis import resynthesize
from ..tracking.cleaning import Finding, clean, describe, inspect
from ._result import Separation
from .plan import Plan

# The bytes that the analysis of one frame takes.
_FRAME_BYTES = 10_000  # the spectrogram and what a method makes of it: 9 kB for a tracked duet
_TONE_BYTES = 1000
_ACCOMPANIMENT_BYTES = 4000
_DIRECTION_BYTES = 6000  # with several channels


def run_method(recorded: Mixture, plan: Plan, progress: bool) -> Separation:
    """Separate a whole recording, or one part of a long one."""
    needed = bytes_per_sample(math.prod(recorded.signal.shape[1:]), recorded.sr, plan)
    check_memory(needed * len(recorded.signal), f"separating {recorded.name or 'y'}", advice(plan))
    music, findings = _music_of(recorded, plan)
    run = {"tracked": _tracked, "paper": _paper}.get(plan.method, _baseline)
    result = run(music, plan, progress)
    tones = result.frames
    if tones:  # at the input's level, like the stems
        tones = replace(tones, amplitude=tones.amplitude * np.float32(music.gain))
    noise = _place_noise(recorded, music, result.stems, apart=plan.noise == "apart")
    title = str(recorded.name or "").encode(errors="replace").decode()  # a path may not be Unicode
    return replace(
        result, frames=tones, noise=noise, title=title, _findings=findings, _request=plan
    )


def _paper(mixture: Mixture, plan: Plan, progress: bool) -> Separation:
    """Run the paper's method, and keep all that it made."""
    run = figure_1(
        mixture,
        plan.n_instruments,
        plan.paper,
        seed=plan.seed,
        dictionary=plan.dictionary,
        progress=progress,
    )
    mixture.restore(run.stems)
    loss = run.losses[run.seed]
    return Separation(
        run.stems, plan.method, run.dictionary, run.seed, loss, run.grid, run.tones, _run=run
    )


def _tracked(mixture: Mixture, plan: Plan, progress: bool) -> Separation:
    """Run our own method, and judge how far its result can be trusted."""
    from ..tracking.confidence import judge, misfit
    from ..tracking.entry import track

    found = track(
        mixture,
        None if plan.counts else plan.n_instruments,
        hop=plan.hop,
        dictionary=plan.dictionary,
        notes=plan.notes,
        named=bool(plan.names),
        progress=progress,
        **plan.options,
    )
    mixture.restore(found.stems)
    confidence, of_each_note = judge(
        found.stems, mixture.sr, found.notes, given=bool(plan.notes), others=found.others
    )
    if plan.dictionary:
        confidence = replace(confidence, misfit=misfit(plan.dictionary, found.tones))
    return Separation(
        stems=found.stems,
        method=plan.method,
        dictionary=found.dictionary,
        seed=plan.seed,
        loss=float(found.tones.loss.mean()),
        grid=Grid.for_rate(mixture.sr, plan.hop),
        frames=found.tones,
        accompaniment=found.accompaniment,
        _notes=replace(found.notes, confidence=of_each_note).louder(mixture.gain),
        _confidence=confidence,
    )


def _baseline(mixture: Mixture, plan: Plan, progress: bool) -> Separation:
    """Run one of the two methods that the paper compares itself with."""
    grid, n, seed = Grid.for_rate(mixture.sr, plan.hop), plan.n_instruments, plan.seed
    if plan.method == "shifted-nmf":
        from ..experiments import shifted_nmf

        seeds = range(seed, seed + plan.options["n_seeds"])
        models, loss, seed = shifted_nmf.fit(mixture.mono, grid, n, seeds, progress)
    else:
        from ..experiments import harmonic_structure

        models, loss = harmonic_structure.fit(mixture.mono, grid, n, progress)
    stems = resynthesize(mixture.signal, grid, models, n, progress=progress)
    mixture.complete(stems)
    mixture.restore(stems)
    return Separation(stems, plan.method, None, seed, loss, grid, None)


def bytes_per_sample(channels: int, sr: int, plan: Plan) -> float:
    """Estimate the memory for the stems and the analysis, for one sample of all `channels`."""
    n_tones = plan.n_instruments * plan.options.get("tones_per_instrument", 1)
    frame = _FRAME_BYTES + _TONE_BYTES * n_tones
    if plan.options.get("accompaniment"):  # "auto" may find one
        frame += _ACCOMPANIMENT_BYTES
    if channels > 1:
        frame += _DIRECTION_BYTES
    return 4 * plan.n_instruments * channels + frame / Grid.for_rate(sr, plan.hop).step


def advice(plan: Plan) -> str:
    """Say how to go on with a recording that does not fit in the memory."""
    if plan.has_dictionary:
        return IN_PARTS
    return (
        f"method={plan.method!r} needs all of it at once, so cut it shorter or use the default "
        "method"
    )


def _music_of(recorded: Mixture, plan: Plan) -> tuple[Mixture, tuple[Finding, ...]]:
    """Take out what is not music, if the plan says so. Return the music and what was found.

    The music is the very mixture that was `recorded` if nothing is taken out.
    """
    if plan.noise == "ignore":
        return recorded, inspect(recorded.signal, recorded.sr).findings
    played = list(zip(plan.notes.start, plan.notes.end, strict=True)) if plan.notes else []
    music, findings = clean(recorded.signal, recorded.sr, played)
    if not findings:
        return recorded, ()
    music *= recorded.gain  # so that the new mixture's gain leads back to the input's level
    return Mixture(music, recorded.sr, recorded.name), findings


def _place_noise(
    recorded: Mixture, music: Mixture, stems: np.ndarray, apart: bool
) -> np.ndarray | None:
    """Return what the `music` lacks of the recording, or else share it out among the `stems`."""
    if music is recorded:
        return np.zeros_like(stems[0]) if apart else None
    noise, separated = recorded.signal[None].copy(), music.signal[None].copy()
    recorded.restore(noise)
    music.restore(separated)
    noise -= separated
    if apart:
        return noise[0]
    noise /= len(stems)
    stems += noise
    return None


def warn_of(findings: Iterable[Finding], label: str, seconds: float) -> None:
    """Tell the user of the hum, applause, talk and clipping in a recording."""
    for sentence in describe(findings, label, seconds):
        warn(sentence)
