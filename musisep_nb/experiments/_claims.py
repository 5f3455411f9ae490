"""The experiments over many pieces: the paper's claims as paired tests, and all methods."""

from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._support.errors import MusisepError
from .._support.ranges import METHODS
from ..data.examples import load_example
from ..data.recording import Recording
from ._paper import RIVAL, TOLERANCE
from ._report import VerdictRow
from ._runs import Recordings, can_follow, describe_steps
from ._standins import resampled, subset, transposed, with_stems
from ._views import (
    HIGH,
    LOW,
    RULES,
    choose,
    interval,
    listing,
    mean,
    sdr_table,
    seed_spread,
    signed_rank,
)

if TYPE_CHECKING:
    from ._study import Study

_PARTNER_RMS = 0.05
_SHORT = "short training"
_FULL = "full training"
_PAIRS = {  # the rows of the table of claims, each with its conditions A and B
    "masking helps": ("mask", "no mask"),
    "sparse beats mel": ("mask", "mel"),
    "dictionaries transfer": ("moved dictionary", "untrained dictionary"),
    "moving a dictionary costs": ("own dictionary", "moved dictionary"),
    "the piano is hard": ("other partner", "piano partner"),
}


class _Claim(NamedTuple):
    """A claim of the paper: that `higher` exceeds `lower`, or falls short by `margin` at most."""

    section: str
    text: str
    higher: tuple[str, str]  # a statistic of the seeds' SDR, and a condition
    lower: tuple[str, str]
    margin: float = 0  # in dB


_CLAIMS = [
    _Claim("7.2", "The mask helps", ("mean", "mask"), ("mean", "no mask")),
    _Claim(
        "7.2",
        "The loss points to a better seed than the average",
        ("blind", _FULL),
        ("mean", _FULL),
    ),
    _Claim(
        "7.3", "A piano is a harder partner", ("mean", "other partner"), ("mean", "piano partner")
    ),
    _Claim(
        "7.4",
        "A dictionary carries over to another key: it beats an untrained one",
        ("mean", "moved dictionary"),
        ("mean", "untrained dictionary"),
    ),
    _Claim(
        "7.4",
        f"A moved dictionary is at most {TOLERANCE['SDR']} dB worse than a recording's own",
        ("mean", "moved dictionary"),
        ("mean", "own dictionary"),
        TOLERANCE["SDR"],
    ),
    _Claim(
        "8",
        "On acoustic instruments, the best seed beats Duan et al.",
        ("best", _FULL),
        ("mean", RIVAL),
    ),
    _Claim("9.2", "The sparse spectrogram beats mel", ("mean", "mask"), ("mean", "mel")),
]
_CLAIMS_ON_STEPS = [
    _Claim(
        "7.2",
        f"The best seed is at most {TOLERANCE['SDR']} dB worse after a tenth of the steps",
        ("best", _SHORT),
        ("best", _FULL),
        TOLERANCE["SDR"],
    ),
    _Claim(
        "7.2",
        "Full training lowers the seeds' standard deviation",
        ("spread", _SHORT),
        ("spread", _FULL),
    ),
]


def duets_of(recordings: Recordings) -> Recordings:
    """Select the recordings with two instruments."""
    if duets := {name: piece for name, piece in recordings.items() if len(piece.instruments) == 2}:
        return duets
    raise MusisepError("this experiment needs a folder with exactly two stems")


def _half(duet: Recording, index: int) -> Recording:
    """Cut out the first or the second half of `duet`."""
    return with_stems(duet, np.array_split(np.asarray(duet.stems), 2, axis=1)[index])


def _piano_parts(*recordings: Recording) -> list[Recording]:
    """Take each stem with "piano" in its name out of the `recordings`."""
    return [
        subset(recording, index)
        for recording in recordings
        for index, name in enumerate(recording.instruments)
        if "piano" in name.lower()
    ]


def _pianos(recordings: Recordings) -> list[Recording]:
    """List every piano part of `recordings`, or else a rendered one."""
    return _piano_parts(*recordings.values()) or _piano_parts(load_example("clarinet-piano"))


def _loudest_stretch(y: np.ndarray, length: int) -> np.ndarray:
    """Cut out the `length` samples with the most energy, and bring them to a fixed level."""
    energy = np.r_[0, np.cumsum(np.square(y, dtype=float))]
    start = np.argmax(energy[length:] - energy[:-length])
    stretch = y[start : start + length]
    return _PARTNER_RMS * stretch / stretch.std()


def _partners(duets: Recordings, pianos: list[Recording]) -> dict[str, Recordings]:
    """Pair each duet's first instrument with a piano, and with the next duet's second one."""
    pairs: dict[str, Recordings] = {"piano partner": {}, "other partner": {}}
    for name, next_name, piano in zip(duets, np.roll(list(duets), -1), cycle(pianos)):
        duet = duets[name]
        solos = subset(duet, 0), piano, subset(duets[next_name], 1)
        signals = [resampled(solo, duet.sr).mixture for solo in solos]
        lead, keys, other = (_loudest_stretch(y, min(map(len, signals))) for y in signals)
        pairs["piano partner"][name] = replace(
            with_stems(duet, [lead, keys], duet.instruments[0], "piano"),
            rendered=duet.rendered or piano.rendered,
        )
        pairs["other partner"][name] = with_stems(
            duet, [lead, other], duet.instruments[0], duets[next_name].instruments[1]
        )
    return pairs


def claim_runs(study: "Study", recordings: Recordings) -> pd.DataFrame:
    """Run the duets among `recordings` under each condition of `_PAIRS`. Others lend pianos."""
    each_seed = partial(
        study.each_seed, seeds=study.profile.claim_seeds, n_steps=study.profile.n_steps_short
    )
    duets = duets_of(recordings)
    first = {name: _half(duet, 0) for name, duet in duets.items()}
    second = {name: transposed(_half(duet, 1)) for name, duet in duets.items()}
    masked = each_seed(duets, "mask")
    parts = [
        masked,
        study.again(masked, "no mask", mask=False),
        each_seed(duets, "mel", spectrogram="mel"),
        each_seed(second, "own dictionary"),
        study.again(each_seed(first, "first half"), "moved dictionary", on=second),
        each_seed(second, "untrained dictionary", n_steps=1),
    ]
    if without_piano := {name: duet for name, duet in duets.items() if not _piano_parts(duet)}:
        partners = _partners(without_piano, _pianos(recordings))
        parts += [each_seed(pairs, condition) for condition, pairs in partners.items()]
    return pd.concat(parts, ignore_index=True)


def _statistics(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Tabulate the seeds' mean SDR, its spread, the best and the blind: duets by conditions."""
    return {
        "mean": sdr_table(runs, columns="condition"),
        "spread": seed_spread(runs, "condition"),
        **{rule: sdr_table(choose(runs, rule), columns="condition") for rule in RULES},
    }


def claims_table(runs: pd.DataFrame) -> pd.DataFrame:
    """Test each of the `_PAIRS` whose conditions are among the `runs`."""
    sdr = _statistics(runs)
    return pd.DataFrame(
        {
            "claim": name,
            "A": a,
            "B": b,
            "SDR of A": sdr["mean"][a].mean(),
            "SDR of B": sdr["mean"][b].mean(),
            **signed_rank(sdr["mean"][a], sdr["mean"][b]),
            **{f"{rule} gain": (sdr[rule][a] - sdr[rule][b]).mean() for rule in RULES},
        }
        for name, (a, b) in _PAIRS.items()
        if a in sdr["mean"]
    )


def _verdict(claim: _Claim, sdr: dict[str, pd.DataFrame], steps: str, audio: str) -> VerdictRow:
    """Judge a `claim`. It holds if the whole interval of its gain over the duets is on its side."""
    sides = [sdr[statistic][condition] for statistic, condition in (claim.higher, claim.lower)]
    test = signed_rank(*sides)
    reach = f" ({test[LOW]:z.1f} to {test[HIGH]:z.1f})" if test["pairs"] > 1 else ""
    gain = f"gain of {test['mean gain']:z.1f} dB{reach}"
    least = -claim.margin
    return VerdictRow(
        f"Section {claim.section}",
        subject=claim.text,
        published="claimed",
        ours=f"{gain}; ahead on {test['wins']} of {test['pairs']}; {steps}",
        audio=audio,
        holds="yes" if test[LOW] > least else "no" if test[HIGH] < least else "not shown",
    )


def claims(study: "Study") -> None:
    """Test the paper's claims over duets, and tabulate the scores that the tests rest on."""
    recordings = study.load("own")
    paired = claim_runs(study, recordings)
    unpaired = study.each_seed(
        duets_of(recordings),
        {_SHORT: {"n_steps": study.profile.n_steps_short}, _FULL: {}, RIVAL: {"method": RIVAL}},
    )
    runs = pd.concat([paired, unpaired], ignore_index=True)
    sdr = _statistics(runs)
    is_a_tenth = study.profile.n_steps == 10 * study.profile.n_steps_short
    verdicts = [
        _verdict(
            claim,
            sdr,
            describe_steps(runs[runs.condition.isin([claim.higher[1], claim.lower[1]])]),
            study.describe_audio(unpaired),
        )
        for claim in (_CLAIMS + _CLAIMS_ON_STEPS if is_a_tenth else _CLAIMS)
        if claim.higher[1] in sdr["mean"]
    ]
    pianos = [f"rendered {one.name}" if one.rendered else one.name for one in _pianos(recordings)]
    caption = (
        "Whether A gives a higher SDR than B, in dB. A duet counts once, with its mean over seeds "
        "and instruments; the interval and the one-sided Wilcoxon test are over the duets. A moved "
        "dictionary is learned on a duet's first half and used on the second, which is resampled "
        "2.47 semitones up; the own and the untrained one (a single step) are scored on that same "
        "half. The partners of a duet's first instrument are the next duet's second instrument and "
        f"a piano, each equally loud and long. The pianos, in turn: {listing(pianos)}."
    )
    study.add("extra_claims", claims_table(paired), "The paper's claims", caption, paired, verdicts)
    study.add(
        "extra_claims_by_duet",
        sdr["mean"].rename_axis(index="recording", columns=None).reset_index(),
        "The paper's claims, duet by duet",
        f"Mean SDR in dB. {_FULL.capitalize()} has all steps, and it and {_SHORT} have all seeds.",
        runs,
    )


def methods(study: "Study") -> None:
    """Tabulate the mean SDR of every method on every recording, and by the ensemble's size."""
    recordings = {name: one for name, one in study.load("own").items() if len(one.instruments) > 1}
    done = {
        method: study.each_seed(pieces, method=method)
        for method in METHODS
        if (pieces := {name: one for name, one in recordings.items() if can_follow(method, one)})
    }
    columns = {
        f"{method} {rule}": mean(choose(runs, rule), ["piece"]).SDR
        for method, runs in done.items()
        for rule in (("blind", "best") if "n_seeds" in runs.job[0].settings else ("blind",))
    }
    table = pd.DataFrame(columns, index=list(recordings))
    sizes = {name: len(piece.instruments) for name, piece in recordings.items()}
    for size, rows in list(table.groupby(sizes)):
        table.loc[f"mean of {len(rows)} with {size} instruments"] = rows.mean(skipna=False)
        for bound in (LOW, HIGH) if len(rows) > 1 else ():
            table.loc[f"{bound} with {size} instruments"] = [interval(rows[x])[bound] for x in rows]
    study.add(
        "extra_methods",
        table.rename_axis("recording").reset_index(),
        "All methods",
        "Mean SDR of the instruments in dB. Methods with one column draw no random numbers. A cell "
        "is empty where a stem came out silent or the method does not apply.",
        pd.concat(done.values()),
    )
