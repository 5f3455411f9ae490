"""Fit and test the two regressions of the confidence, and write their ``weights.json``.

It separates the pieces of the scoreboard, some clips of them, and some with right and wrong notes
given. The last table that it prints is that of ``docs/trust.md``: each piece is judged with weights
that were fitted without its recording. It downloads the recordings, and takes some minutes.
"""

import argparse
import json
import pickle
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import soxr
from scipy.optimize import least_squares

import musisep_nb as ms
from musisep_nb.experiments._groups import groups
from musisep_nb.tracking import confidence
from musisep_nb.tracking.confidence._signs import Signs, find_signs

SR = 16000
SECONDS = 20
# These groups repeat others:
LEFT_OUT = "duets", "paper-rows", "claims", "hum", "applause", "talk", "clipping"
LEFT_OUT += "passages", "late-channel", "hard-panned", "antiphase"
MOST_PIECES = 8  # of a group, but for the clips
# For more results that are bad, there are short clips, which begin every so many seconds:
SHORT_SECONDS = 4
SHORT_CLIP_STEPS = {"duets": 7, "sung": 9, "piano": 6, "trios": 5, "piano-trios": 5, "quartets": 5}
WITH_NOTES = "fresh", "piano", "trios", "quartets"
LOWEST_DB, HIGHEST_DB = -3, 22  # beyond these, an SDR is no worse or better
RIDGE = 3
WEAKEST_WEIGHT = -0.1


class Case(NamedTuple):
    """A mixture to be separated, blindly or with notes."""

    group: str
    source: str  # the recording that the stems come from
    mixture: np.ndarray
    stems: np.ndarray
    notes: pd.DataFrame | None = None


class Example(NamedTuple):
    """The signs of one separation, and how good it truly was."""

    group: str
    source: str
    signs: Signs
    error: float  # that the notes which seem wrong would make, as a share of the energy
    sdr: float
    unseparated: float
    note_sdr: np.ndarray


def pieces() -> Iterator[Case]:
    """Yield some pieces of each group, cut short and resampled."""
    known = {
        name: group
        for name, group in groups().items()
        if name not in LEFT_OUT and not group.with_score
    }
    known["fresh clips"] = replace(known["fresh"], steps={"clips": {"seconds": 8, "step": 11}})
    for name, step in SHORT_CLIP_STEPS.items():
        group = groups()[name]
        clips = {"seconds": SHORT_SECONDS, "step": step}
        known[f"short {name}"] = replace(group, steps={"clips": clips} | group.steps)
    for name, group in known.items():
        loaded = list(group.load().values())
        for index in np.unique(
            np.linspace(0, len(loaded) - 1, 99 if "clips" in group.steps else MOST_PIECES).round()
        ):
            piece = loaded[int(index)]
            mixture, *stems = (
                soxr.resample(y[: SECONDS * piece.sr], piece.sr, SR)
                for y in (piece.mixture, *piece.stems)
            )
            is_made = group.steps.keys() & {"over", "ensembles"}
            source = name if is_made else re.split("[/,: ]", piece.name)[0]
            yield Case(name, source, mixture, np.array(stems))


def with_notes(piece: Case, rng: np.random.Generator) -> Iterator[Case]:
    """Give a piece the notes of each true stem alone: right, and spoilt in one of three ways."""
    solos = (ms.separate(stem, SR, 1, progress=False).notes for stem in piece.stems)
    right = pd.concat(
        [notes.assign(instrument=k) for k, notes in enumerate(solos)], ignore_index=True
    )
    moved = (right.instrument + (rng.random(len(right)) < 0.3)) % len(piece.stems)
    spoilt = (
        {"pitch": right.pitch + 3},
        {"start": right.start + 1, "end": right.end + 1},
        {"instrument": moved},
    )
    yield piece._replace(group="right notes", notes=right)
    yield piece._replace(
        group="wrong notes", notes=right.assign(**spoilt[rng.integers(len(spoilt))])
    )


def example(case: Case) -> Example | None:
    """Separate a `case` and score it, and record the signs as `separate` meets them."""
    met = []
    n = len(case.stems)

    def recording(stems, sr, notes):
        met.append((notes, find_signs(stems, sr, notes)))
        return met[-1][1]

    with patch.object(confidence, "find_signs", recording):
        stems = ms.separate(
            case.mixture, SR, n, notes=case.notes, noise="apart", progress=False
        ).stems
    if not met:
        return None
    notes, found = met[0]
    mistakes = confidence.find_mistakes(notes)
    true = case.stems.reshape(n, -1)
    scores = ms.bss_eval(true, stems.reshape(n, -1))
    unseparated = ms.bss_eval(true, np.tile(case.mixture.ravel(), (n, 1)))
    truth = case.stems[np.argsort(scores.permutation)]
    note_sdr = []
    for k, start, end in zip(notes.instrument, notes.start, notes.end, strict=True):
        during = k, slice(int(max(start, 0) * SR), int(end * SR) + 1)
        wanted, error = (
            np.sum(y**2) + 1e-12 for y in (truth[during], stems[during] - truth[during])
        )
        note_sdr.append(10 * np.log10(wanted / error))
    return Example(
        case.group,
        case.source,
        found,
        sum(confidence.error_of(wrong, found) for wrong in mistakes.values()),
        scores.sdr.mean(),
        unseparated.sdr.mean(),
        np.array(note_sdr),
    )


def collect() -> list[Example]:
    """Separate all cases."""
    rng = np.random.default_rng(0)
    found = []
    for piece in pieces():
        found += map(
            example, [piece, *(with_notes(piece, rng) if piece.group in WITH_NOTES else ())]
        )
    return [one for one in found if one]


def regress(
    features: pd.DataFrame, sdr: np.ndarray, weights: np.ndarray, error: np.ndarray | float = 0
) -> pd.Series:
    """Fit a ridge regression in which no sign may speak for a result, and an `error` is known."""
    x = features.to_numpy()
    wanted = np.clip(sdr, LOWEST_DB, HIGHEST_DB)
    roots = np.sqrt(weights / weights.mean())
    penalties = np.sqrt(RIDGE * (x.var(axis=0) + 1e-6))

    def residuals(slopes: np.ndarray) -> np.ndarray:
        estimates = confidence.with_error(x @ slopes, error)
        return np.append(roots * (estimates - wanted), penalties * slopes)

    highest = np.where(features.columns.isin(["whole", "constant"]), np.inf, WEAKEST_WEIGHT)
    start = np.minimum(highest, 0) - 0.1
    return pd.Series(least_squares(residuals, start, bounds=(-np.inf, highest)).x, features.columns)


def of_wholes(examples: list[Example]) -> pd.DataFrame:
    """Tabulate the regressors of each result."""
    return pd.DataFrame([confidence.whole_features(one.signs) for one in examples])


def of_notes(examples: list[Example], estimates: pd.Series) -> pd.DataFrame:
    """Tabulate the regressors of each note, given the `estimates` of their results."""
    tables = (
        confidence.note_features(one.signs, db) for one, db in zip(examples, estimates, strict=True)
    )
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True)


def fit(examples: list[Example]) -> dict[str, pd.Series]:
    """Fit both regressions. A recording with many cases counts by the root of their number."""
    sources = pd.Series([one.source for one in examples])
    sdr = np.array([one.sdr for one in examples])
    wholes = of_wholes(examples)
    weights = sources.map(sources.value_counts()).to_numpy() ** -0.5
    whole = regress(wholes, sdr, weights, np.array([one.error for one in examples]))
    note = regress(
        of_notes(examples, wholes @ whole),
        np.concatenate([one.note_sdr for one in examples]),
        np.concatenate(
            [
                w * one.signs.weights / one.signs.weights.sum()
                for w, one in zip(weights, examples, strict=True)
            ]
        ),
    )
    return {"whole": whole, "note": note, "usual": wholes[sdr > 15].median().drop("constant")}


def cross_validate(examples: list[Example]) -> None:
    """Judge each recording by weights that were fitted without it, and print how well."""
    wholes, notes = [], []
    for source in sorted({one.source for one in examples}):
        weights = fit([one for one in examples if one.source != source])
        unseen = [one for one in examples if one.source == source]
        estimates = of_wholes(unseen) @ weights["whole"]
        cases = pd.DataFrame(unseen)
        wholes.append(cases.assign(estimate=confidence.with_error(estimates, cases.error)))
        each = of_notes(unseen, estimates) @ weights["note"]
        notes.append(
            pd.DataFrame(
                {"estimate": each, "sdr": np.concatenate([one.note_sdr for one in unseen])}
            )
        )
    runs, each = pd.concat(wholes), pd.concat(notes)
    for table in runs, each:
        table["doubtful"] = table.estimate < confidence.DOUBTFUL_DB
    given = runs.group.str.endswith(" notes")
    print(runs.groupby("group")[["sdr", "estimate", "doubtful"]].mean().round(2), end="\n\n")
    print(
        "| | Cases | Rank correlation | Median error | Bad and doubtful "
        "| Above 15 dB and doubtful |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for name, rows in {
        "Blind": runs[~given],
        "With notes": runs[given],
        "Single notes": each,
    }.items():
        bad = rows.doubtful[rows.sdr < rows.get("unseparated", 0)]
        good = rows.doubtful[rows.sdr > 15]
        rank = rows.sdr.rank().corr(rows.estimate.rank())
        error = (rows.sdr - rows.estimate).abs().median()
        shares = f"{bad.sum()} of {len(bad)} | {good.sum()} of {len(good)}"
        print(f"| {name} | {len(rows)} | {rank:.2f} | {error:.1f} dB | {shares} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cache", type=Path, help="keeps the separations' signs; delete it when they change"
    )
    cache = parser.parse_args().cache
    warnings.simplefilter("ignore", ms.MusisepWarning)
    examples = pickle.loads(cache.read_bytes()) if cache and cache.exists() else collect()
    if cache:
        cache.write_bytes(pickle.dumps(examples))
    weights = {name: series.round(2).to_dict() for name, series in fit(examples).items()}
    confidence.WEIGHTS_PATH.write_text(json.dumps(weights, indent=2) + "\n", "utf-8")
    cross_validate(examples)
