"""Why the paper's method fails on real duets: its choices one by one, and a ladder towards ours."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data.recording import Recording
from ..dictionary import Dictionary
from ..paper import Paper
from ..patterns import partials
from ..separation import Separation, separate
from ..spectrograms import Grid, hertz, stft
from ..synthesis import resynthesize
from ..tones import Tones
from ._claims import duets_of
from ._measures import score
from ._runs import estimates, separations
from ._views import sdr_table, signed_rank

if TYPE_CHECKING:
    from ._study import Study

_CHOICES = {
    "q": (0.35, 0.75, 1),
    "stop_factor": (0.7, 0.9, 0.97),
    "n_harmonics": (10, 50),
    "shared_moment": (False,),
    "prune_every": (None,),
    "max_inharmonicity": (0,),
    "lowest_frequency": (55,),
}

# The rungs were chosen on the first 30 s of these duets,
_CHOSEN_ON = [
    *("flute-clarinet", "jupiter", "oboe-cello"),
    *("trumpet-tuba", "viola-clarinet", "violin-saxophone"),
]
# and are reported on the scoreboard's other duets, and on five from trios and a quartet.
_OTHER_DUETS = [
    *("flute-violin", "oboe-bassoon", "saxophone-trombone"),
    *("trumpet-violin-cello/trumpet+violin", "violin-cello"),
]
_FROM_ENSEMBLES = [
    *("spring/violin1+cello", "pirates/violin1+viola", "pirates/violin2+cello"),
    *("mozart-trio/clarinet+viola", "lussier-trio/trumpet+bassoon"),
]
_HIGH_PASS = {"lowest_frequency": 55}
_CONSTANTS: dict[str, dict] = {
    "paper": {},
    "high-pass": _HIGH_PASS,
    "best constants": _HIGH_PASS | {"pitch_range": (55, 2000), "least_decay": 1},
    "two tones": {"tones_per_instrument": 2},
    "high-pass, two tones": _HIGH_PASS | {"tones_per_instrument": 2},
}
# The upper rungs are the method "tracked", without these of its ingredients.
_WITHOUT = {
    "notes through time": ("salience", "refit", "room", "sharing", "phase"),
    "a trained salience": ("refit", "room", "sharing", "phase"),
    "a refitted soft mask": ("phase",),
    "phases": (),
}
_BY_PITCH, _BY_TRUTH = "by pitch", "by the true stems"


def _gains(sdr: pd.DataFrame) -> pd.DataFrame:
    """Test each column of `sdr`, whose rows are duets, against the first."""
    gains = [signed_rank(sdr[name], sdr.iloc[:, 0], "two-sided") for name in sdr]
    means = sdr.mean().rename_axis("condition").reset_index(name="SDR")
    return means.join(pd.DataFrame(gains))


def choices(study: "Study") -> None:
    """Change one of the paper's constants at a time, and test each change over the duets."""
    paper = Paper(n_steps=study.profile.n_steps_short)
    changed = {
        f"{name}={value}": {"method": replace(paper, **{name: value})}  # type: ignore[arg-type]
        for name, values in _CHOICES.items()
        for value in values
    }
    conditions = {"paper": {"method": paper}} | changed
    runs = study.each_seed(duets_of(study.load("own")), conditions, seeds=study.profile.claim_seeds)
    study.add(
        "extra_choices",
        _gains(sdr_table(runs, columns="condition")),
        "The paper's choices, one changed at a time",
        "The SDR in dB, and its gain over the paper's constants. A duet counts once, with its mean "
        "over seeds and instruments. The interval and the two-sided Wilcoxon test are over the "
        "duets, and do not allow for the number of rows.",
        runs,
    )


def _masked(recording: Recording, grid: Grid, players: list[Tones]) -> np.ndarray:
    """Mask the mixture as the paper does, with all the tones of each of the `players`."""

    def models(frames: slice) -> np.ndarray:
        return np.array([own.linear_model(grid, frames).sum(axis=0).T for own in players])

    return resynthesize(recording.mixture, grid, models, len(players))


def _is_lower(tones: Tones) -> np.ndarray:
    """Mark the tones below the mean pitch of all, in which each weighs as its lifted amplitude."""
    return tones.pitch < np.average(tones.pitch, weights=np.sqrt(tones.amplitude))


def _true_player(recording: Recording, grid: Grid, tones: Tones) -> np.ndarray:
    """Find, for each tone, the true stem that is strongest under its harmonics."""
    ratios = partials(tones.inharmonicity, n_harmonics=tones.harmonics.shape[-1])
    bins = np.rint(hertz(tones.pitch)[..., None] * ratios / grid.bin_hz).astype(int)
    frames = np.arange(len(bins))[:, None, None, None]
    under = np.minimum(bins, grid.n_bins - 1), frames
    heard = [
        np.abs(stft(stem, recording.sr)[under]) * tones.harmonics
        for stem in np.asarray(recording.stems)
    ]
    return np.sum(heard, axis=-1).argmax(axis=0)


def _reassigned(recording: Recording, found: Separation) -> dict[str, list]:
    """Score a run as it is, and with its tones given to the players in two other ways."""
    tones = found.frames
    assert tones
    scores = score(recording, found.stems)
    ways = {_BY_PITCH: _is_lower(tones), _BY_TRUTH: _true_player(recording, found.grid, tones)}
    for way, player in ways.items():
        players = [
            replace(tones, amplitude=np.where(player == k, tones.amplitude, 0)) for k in (0, 1)
        ]
        scores[way] = score(recording, _masked(recording, found.grid, players))["SDR"]
    return scores


def _informed(paper: Paper, knows_tones: bool, recording: Recording) -> np.ndarray:
    """Run the method on each true stem alone, and separate with those tones or that dictionary."""
    run = partial(separate, sr=recording.sr, method=paper, n_seeds=1, progress=False)
    solos = [run(stem, n_instruments=1) for stem in np.asarray(recording.stems)]
    if knows_tones:
        return _masked(recording, solos[0].grid, [solo.frames for solo in solos if solo.frames])
    columns = [solo.dictionary.harmonics for solo in solos if solo.dictionary]
    return run(recording.mixture, dictionary=Dictionary(np.hstack(columns))).stems


def ladder(study: "Study") -> None:
    """Add one idea at a time to the paper's method, and bound what its parts could give."""
    duets = duets_of(study.load("own", real_pieces=_CHOSEN_ON + _OTHER_DUETS + _FROM_ENSEMBLES))
    paper = Paper(n_steps=study.profile.n_steps_short, n_seeds=len(study.profile.seeds))
    jobs = []
    for name, changes in _CONSTANTS.items():
        method = replace(paper, **changes)
        jobs += separations(duets, {"method": method}, condition=name, measure=_reassigned)
    for name, without in _WITHOUT.items():
        jobs += separations(duets, {"without": without}, condition=name)
    for name, knows_tones in ("true dictionary", False), ("true tones", True):
        informed = partial(_informed, replace(paper, **_HIGH_PASS), knows_tones)  # type: ignore[arg-type]
        jobs += estimates(duets, informed, name="informed", condition=name)
    runs = study.carry_out(jobs)

    sdr = sdr_table(runs, columns="condition")
    for way in _BY_PITCH, _BY_TRUTH:
        others = sdr_table(runs.assign(SDR=runs[way]), columns="condition")[list(_CONSTANTS)]
        sdr = sdr.join(others.add_suffix(f", {way}"))
    table = _gains(sdr.drop(index=_CHOSEN_ON, errors="ignore"))
    table["SDR, scoreboard"] = sdr.drop(index=_FROM_ENSEMBLES, errors="ignore").mean().to_numpy()
    study.add(
        "extra_ladder",
        table,
        "A ladder from the paper's method to ours",
        "The SDR in dB, and its gain over the first row, on the duets that played no part in "
        f"choosing the rungs; those were chosen on {', '.join(_CHOSEN_ON)}. The last column has "
        "all duets but those taken from ensembles. Our own method, in the rows from 'notes through "
        "time' to 'phases', was tuned or trained on most of these pieces. Rows with 'true' in "
        "their name use the true stems. The others are blind, with the lowest loss of "
        f"{paper.n_seeds} seeds from the first on.",
        runs,
    )
