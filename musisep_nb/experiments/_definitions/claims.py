"""The paper's main claims, each as a paired comparison over any duets."""

from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
import soxr

from ..._support.errors import MusisepError
from ...data.examples import load_example
from ...data.examples._standins import resampled, subset, with_stems
from ...data.recording import Recording
from .._running.runner import Recordings, Runner
from .._writing.captions import RULES_NOTE, listing
from .._writing.draft import Draft
from .._writing.tables import RULES, choose, mean, signed_rank


class _Claim(NamedTuple):
    """That the condition `higher` gives a higher SDR than the condition `lower`."""

    name: str
    higher: str
    lower: str


_CLAIMS = [
    _Claim("masking helps", "mask", "no mask"),
    _Claim("sparse beats mel", "mask", "mel"),
    _Claim("dictionaries transfer", "moved dictionary", "untrained dictionary"),
    _Claim("moving a dictionary costs", "own dictionary", "moved dictionary"),
    _Claim("the piano is hard", "other partner", "piano partner"),
]
_TRANSPOSITION = 534 / 463  # between the paper's two tin whistles: 2.47 semitones
_PARTNER_RMS = 0.05


def _transfer(runner: Runner, duets: Recordings) -> list[pd.DataFrame]:
    """Learn on the first half, and separate the second in another key and tuning."""
    first, second = {}, {}
    for name, duet in duets.items():
        early, late = np.array_split(np.asarray(duet.stems), 2, axis=1)
        first[name] = with_stems(duet, early)
        second[name] = with_stems(duet, [soxr.resample(stem, _TRANSPOSITION, 1) for stem in late])
    return [
        runner.each_seed(second, "own dictionary"),
        runner.with_dictionaries(runner.each_seed(first, "first half"), "moved dictionary", on=second),
        runner.each_seed(second, "untrained dictionary", n_steps=1),
    ]


def _piano_parts(recording: Recording) -> list[Recording]:
    names = recording.instruments
    return [subset(recording, index) for index, name in enumerate(names) if "piano" in name.lower()]


def _pianos(recordings: Recordings) -> list[Recording]:
    """Every piano part of `recordings`, or else a rendered one."""
    parts = [part for recording in recordings.values() for part in _piano_parts(recording)]
    return parts or _piano_parts(load_example("clarinet-piano"))


def _loudest(y: np.ndarray, length: int) -> np.ndarray:
    """The stretch with the most energy, at a fixed level."""
    energy = np.r_[0, np.cumsum(np.square(y, dtype=float))]
    start = np.argmax(energy[length:] - energy[:-length])
    stretch = y[start : start + length]
    return _PARTNER_RMS * stretch / stretch.std()


def _partners(runner: Runner, duets: Recordings, pianos: list[Recording]) -> list[pd.DataFrame]:
    """Each duet's first instrument beside one of the `pianos`, and beside the next duet's second."""
    with_piano, with_other = {}, {}
    for name, following, piano in zip(duets, np.roll(list(duets), -1), cycle(pianos), strict=False):
        duet = duets[name]
        solos = subset(duet, 0), piano, subset(duets[following], 1)
        signals = [resampled(solo, duet.sr).mixture for solo in solos]
        lead, keys, other = (_loudest(y, min(map(len, signals))) for y in signals)
        lead_name, other_name = duet.instruments[0], duets[following].instruments[1]
        pair = with_stems(duet, [lead, keys], lead_name, "piano")
        with_piano[name] = replace(pair, rendered=duet.rendered or piano.rendered)
        with_other[name] = with_stems(duet, [lead, other], lead_name, other_name)
    return [runner.each_seed(with_piano, "piano partner"), runner.each_seed(with_other, "other partner")]


def claim_runs(runner: Runner, recordings: Recordings) -> pd.DataFrame:
    """The duets among `recordings` under every condition. The others may lend their piano parts."""
    duets = {name: piece for name, piece in recordings.items() if len(piece.instruments) == 2}
    if not duets:
        raise MusisepError("the experiment claims needs a folder with exactly two stems")
    masked = runner.each_seed(duets, "mask")
    parts = [
        masked,
        runner.with_dictionaries(masked, "no mask", mask=False),
        runner.each_seed(duets, "mel", spectrogram="mel"),
        *_transfer(runner, duets),
    ]
    if without_piano := {name: duet for name, duet in duets.items() if not _piano_parts(duet)}:
        parts += _partners(runner, without_piano, _pianos(recordings))
    return pd.concat(parts, ignore_index=True)


def _by_duet(runs: pd.DataFrame) -> pd.DataFrame:
    """The mean SDR, with a row for each duet and a column for each condition."""
    return mean(runs, ["recording", "condition"]).SDR.unstack()[runs.condition.unique()]


def claims_table(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim that the `claim_runs` can test."""
    average = _by_duet(runs)
    chosen = {rule: _by_duet(choose(runs, rule)) for rule in RULES}
    return pd.DataFrame(
        {
            "claim": name,
            "A": higher,
            "B": lower,
            "SDR of A": average[higher].mean(),
            "SDR of B": average[lower].mean(),
            **signed_rank(average[higher], average[lower]),
            **{f"{rule} gain": (sdr[higher] - sdr[lower]).mean() for rule, sdr in chosen.items()},
        }
        for name, higher, lower in _CLAIMS
        if higher in average
    )


def claims(runner: Runner, draft: Draft) -> None:
    """The tests of the claims, and the scores that they rest on."""
    recordings = runner.load("own")
    runs = claim_runs(runner, recordings)
    pianos = [f"rendered {part.name}" if part.rendered else part.name for part in _pianos(recordings)]
    design = (
        "A moved dictionary is learned on a duet's first half and used on the second, which is resampled "
        "2.47 semitones up; the own and the untrained one (a single step) are scored on that same half. "
        "The partners of a duet's first instrument are the next duet's second instrument and a piano, each "
        f"equally loud and long. The pianos, in turn: {listing(pianos)}."
    )
    caption = (
        "Whether A gives a higher SDR than B, in dB. A duet counts once, with its mean over seeds and "
        f"instruments; p is of a one-sided Wilcoxon test over the duets. {design} {RULES_NOTE}"
    )
    draft.add("extra_claims", claims_table(runs), "The paper's claims", caption, runs)
    by_duet = _by_duet(runs).rename_axis(columns=None).reset_index()
    caption = f"SDR in dB, as the mean over seeds and instruments. {design}"
    draft.add("extra_claims_by_duet", by_duet, "The paper's claims, duet by duet", caption, runs)
