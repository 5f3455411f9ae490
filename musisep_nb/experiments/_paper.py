"""The experiments of section 7 and the appendix, a function each, and their verdicts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data.course import music_start
from ..display import spectrograms
from ..metrics import bss_eval
from ..spectrograms import N_LOG_BINS
from . import _measures
from ._measures import BSS, EXCERPT_SECONDS, N_EXCERPTS, PEASS
from ._report import RENDERED, VerdictRow
from ._runs import Job, Recordings
from ._standins import resampled, subset
from ._views import (
    CASE,
    NOT_AT_HAND,
    RULES,
    beside_published,
    box_plots,
    choose,
    duet_scores,
    interval,
    mean,
    published,
    published_pieces,
    sdr_table,
    signed_rank,
)

if TYPE_CHECKING:
    from ._study import Study

DUAN_RATE = 44100  # to which the paper upsamples Duan et al.'s audio
RIVAL = "harmonic-structure"
TOLERANCE = {"SDR": 1, "OPS": 10}  # within which a published mean counts as reproduced
_DIGITS = {"SDR": 1, "OPS": 0}
_SIGNIFICANCE = 0.05
_CLOSE_UP_SECONDS = 8.192  # the span of Figure 5
_TESTS_CAPTION = "One-sided Wilcoxon tests on the SDR in dB, paired by seed."


def _holds(ours: pd.Series, theirs: pd.Series, measure: str, same_audio: bool) -> str:
    """Judge our means against the published ones, both by their method or condition.

    On the paper's audio, its method has to reach its numbers. On other audio, only the rankings can
    be compared.
    """
    if same_audio:
        excess = (ours - theirs).drop(RIVAL, errors="ignore")
        if not excess.min() >= -TOLERANCE[measure]:  # also if a silent stem has left no number
            return "no, lower"
        return "yes, exceeded" if excess.max() > TOLERANCE[measure] else "yes"
    both = pd.concat([ours, theirs], axis=1).dropna().round(_DIGITS[measure])
    if len(both) < 2:
        return "cannot tell"
    return f"cannot tell; {'same' if both.rank().nunique(axis=1).max() == 1 else 'other'} ranking"


def _audio_of_piece(study: "Study", runs: pd.DataFrame) -> str:
    """Say whose audio is behind the `runs` of one piece, and name a real stand-in."""
    audio = study.describe_audio(runs)
    is_named = audio == RENDERED or runs.piece.iloc[0] in study.originals
    return audio if is_named else f"other: {runs.recording.iloc[0]}"


def _verdicts(
    study: "Study", source: str, best: pd.DataFrame, measure: str = "SDR"
) -> Iterator[VerdictRow]:
    """Judge each piece of the published `source` by the means of our `best` runs."""

    def means(rows: pd.DataFrame) -> pd.Series:
        labelled = rows.assign(label=rows.condition.where(rows.condition != "", rows.method))
        return mean(labelled, ["label"], [measure])[measure].dropna()

    def in_words(values: pd.Series) -> str:
        return "; ".join(f"{name} {value:z.{_DIGITS[measure]}f}" for name, value in values.items())

    for piece, players in published_pieces(source).items():
        # Table 8 names no piece: it has means over all duets.
        if len(rows := best[best.piece == piece] if piece else best):
            ours = means(rows)
            theirs = means(published(source).query("piece == @piece"))
            in_their_order = sorted(ours.index, key=[*theirs.index, *ours.index].index)
            yield VerdictRow(
                source,
                subject=f"{measure}, {players or 'synthetic duets'}",
                published=in_words(theirs),
                ours=in_words(ours[in_their_order]),
                audio=_audio_of_piece(study, rows),
                holds=_holds(ours, theirs, measure, rows.piece.iloc[0] in study.originals),
            )


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the piece, for which the recording stands, and a condition that tells no rows apart."""
    return table.drop(
        columns=["piece"] if table.condition.nunique() > 1 else ["piece", "condition"]
    )


def _add_bss_table(
    study: "Study", number: int, subject: str, runs: pd.DataFrame, note: str = ""
) -> None:
    """Add the paper's table `number`: the best and the blind seed, and the mean of all seeds."""
    source = f"Table {number}"
    chosen = {rule: choose(runs, rule) for rule in RULES}
    keys = [*CASE, "recording", "instrument"]
    over_seeds = pd.DataFrame(
        dict(zip(keys, key, strict=True)) | {"mean SDR": sdr.mean(skipna=False)} | interval(sdr)
        for key, sdr in runs.groupby(keys, sort=False).SDR
    )
    table = beside_published(chosen, source, BSS, study.originals).merge(over_seeds, "left", keys)
    published_last = sorted(table, key=lambda name: name.startswith("published S"))
    study.add(
        f"table_{number:02}_{study.experiment}",
        _tidy(table[published_last]),
        subject,
        f"SDR, SIR and SAR in dB. {note}".strip(),
        runs,
        _verdicts(study, source, chosen["best"]),
    )


def _add_peass_table(study: "Study", number: int, subject: str, runs: pd.DataFrame) -> None:
    """Add the paper's table `number` of PEASS scores, with ours if the profile asks for them."""
    name = f"table_{number:02}_{study.experiment}_peass"
    source = f"Table {number}"
    if not study.profile.peass:
        caption = (
            'Scores from 0 to 100. For ours, pip install ".[peass]" in the project\'s folder, and '
            "run the quick or paper profile."
        )
        study.add(name, _tidy(beside_published({}, source, [*PEASS], ())), subject, caption, None)
        return
    chosen = {rule: study.again(choose(runs, rule), peass=True) for rule in RULES}
    study.add(
        name,
        _tidy(beside_published(chosen, source, [*PEASS], study.originals)),
        subject,
        f"Scores from 0 to 100, by python-peass {_measures.peass_version()} on up to "
        f"{N_EXCERPTS} excerpts of {EXCERPT_SECONDS} s.",
        runs,
        _verdicts(study, source, chosen["best"], "OPS"),
    )


def _add_tables(
    study: "Study",
    number: int,
    subject: str,
    pieces: Recordings,
    runs: pd.DataFrame,
    note: str = "",
) -> None:
    """Run Duan et al.'s method beside `runs`, and add the table `number` and its twin by PEASS."""
    both = pd.concat([runs, study.each_seed(pieces, method=RIVAL)], ignore_index=True)
    _add_bss_table(study, number, subject, both, note)
    _add_peass_table(study, number + 1, f"{subject}, by PEASS", both)


def _add_boxes(study: "Study", number: int, subject: str, runs: pd.DataFrame) -> None:
    """Add the paper's figure `number`, of box plots."""
    study.add(
        f"figure_{number:02}_{study.experiment}",
        box_plots(runs),
        subject,
        "The spread of the scores over the seeds.",
        runs,
    )


def _seed_tests(runs: pd.DataFrame, claims: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """Test for each instrument that its SDR is higher under a claim's first condition, by seed."""
    stems = runs.groupby(["recording", "instrument"], sort=False)
    by_seed = {stem: sdr_table(rows, "seed", "condition") for stem, rows in stems}
    return pd.DataFrame(
        {"claim": claim, "recording": recording, "instrument": instrument}
        | signed_rank(sdr[higher], sdr[lower])
        for claim, (higher, lower) in claims.items()
        for (recording, instrument), sdr in by_seed.items()
    )


def _add_tests(
    study: "Study", subject: str, runs: pd.DataFrame, tests: pd.DataFrame, source: str
) -> None:
    """Add `tests` over the seeds of one recording, beside those of the published `source`."""
    by_claim = published(source).set_index("condition").p
    tests["published p"] = by_claim.loc[tests.claim.unique()].to_numpy()
    passed = tests.p < _SIGNIFICANCE
    verdict = VerdictRow(
        source,
        subject=f"{subject}, over the seeds of one duet",
        published="p = " + ", ".join(f"{p:.2g}" for p in tests["published p"]),
        ours="p = " + ", ".join(f"{p:.2g}" for p in tests.p),
        audio=_audio_of_piece(study, runs),
        holds="yes" if passed.all() else "in part" if passed.any() else "not shown",
    )
    study.add(
        f"extra_{study.experiment}_tests",
        tests,
        f"Test: {subject.lower()}",
        _TESTS_CAPTION,
        runs,
        [verdict],
    )


def _without_and_with_mask(
    study: "Study", suffix: str = "", spectrogram: str = "sparse"
) -> pd.DataFrame:
    """Separate recorder and violin both ways with each seed. The conditions end in `suffix`."""
    masked = study.each_seed(study.load("mozart"), f"mask{suffix}", spectrogram=spectrogram)
    return pd.concat(
        [study.again(masked, f"no mask{suffix}", mask=False), masked], ignore_index=True
    )


def masking(study: "Study") -> None:
    """Separate without and with the mask. Section 7.2: Tables 1 and 2, Figure 4."""
    subject = "Without and with the mask"
    runs = _without_and_with_mask(study)
    _add_tables(study, 1, subject, study.load("mozart"), runs)
    _add_boxes(study, 4, subject, runs)
    tests = _seed_tests(runs, {"mask > no mask": ("mask", "no mask")})
    _add_tests(study, "The mask helps", runs, tests, "Section 7.2")


def clarinet_piano(study: "Study") -> None:
    """Separate a clarinet from a piano. Section 7.3: Tables 3 and 4, Figure 6."""
    subject = "Clarinet and piano"
    duet = study.load("mozart-cl")
    runs = study.each_seed(duet)
    _add_tables(study, 3, subject, duet, runs)
    _add_boxes(study, 6, subject, runs)


def piano(study: "Study") -> None:
    """Measure how much of the piano the model can represent when it plays alone. Section 7.3."""
    solo = subset(study.load("mozart-cl")["mozart-cl"], 1)
    runs = study.each_seed({"mozart-cl": solo}, mask=False)
    row = {
        "recording": solo.name,
        "lowest SDR": runs.SDR.min(),
        **{
            f"{rule} {name}": choose(runs, rule)[name].iloc[0]
            for rule in RULES
            for name in ("seed", "SDR")
        },
        "published SDR": published("Section 7.3").SDR[0],
    }
    study.add(
        "extra_piano_alone",
        pd.DataFrame([row]),
        "The piano alone, without the mask",
        "SDR in dB, with one tone at a time. The published value is for the paper's piano.",
        runs,
        _verdicts(study, "Section 7.3", choose(runs, "best")),
    )


def transfer(study: "Study") -> None:
    """Use each of two recordings' dictionaries on the other. Section 7.4: Table 5, Figure 8."""
    subject = "Own and moved dictionaries"
    canons = study.load("fj")
    own = study.each_seed(canons, "own dictionary", seeds=study.profile.transfer_seeds)
    swapped = own.assign(piece=own.piece.map({"bb": "c", "c": "bb"}))
    moved = study.again(swapped, "moved dictionary", on=canons).sort_values("piece", kind="stable")
    runs = pd.concat([own, moved], ignore_index=True)
    _add_bss_table(
        study,
        5,
        subject,
        runs[runs.seed.isin(study.profile.seeds)],  # the figure has more
        "A moved dictionary was learned on the other recording, which has another key and tuning.",
    )
    _add_boxes(study, 8, subject, runs)
    tests = _seed_tests(
        runs,
        {
            "own > moved": ("own dictionary", "moved dictionary"),
            "moved > own": ("moved dictionary", "own dictionary"),
        },
    )
    study.add("extra_transfer_tests", tests, "Test: moving a dictionary", _TESTS_CAPTION, runs)


def urmp(study: "Study") -> None:
    """Separate four duets of the URMP data set. Section 7.5.1: Tables 6 and 7."""
    duets = study.load("urmp")
    _add_tables(
        study,
        6,
        "Duets of wind and string instruments",
        duets,
        study.each_seed(duets),
        "The paper has its duets at 48 kHz.",
    )


def jaiswal(study: "Study") -> None:
    """Compare with shifted NMF on synthetic duets. Section 7.5.2: Table 8, Figure 9."""
    subject = "Synthetic duets"
    duets = study.load("jaiswal")
    seeds = study.profile.jaiswal_seeds
    paper = study.each_seed(duets, seeds=seeds, n_steps=study.profile.n_steps_short)
    nmf = study.each_seed(duets, method="shifted-nmf", seeds=seeds)
    runs = pd.concat([nmf, paper], ignore_index=True)
    best = choose(runs, "best")

    # Our means share a row with the published ones only if the recordings have the same name.
    name = "Jaiswal et al.'s duets" if study.originals else "generated duets"
    keys = ["method", "recording"]
    ours = [
        mean(choose(runs, rule).assign(recording=name), keys).add_prefix(f"{rule} ")
        for rule in RULES
    ]
    theirs = published("Table 8").assign(recording=name if study.originals else NOT_AT_HAND)
    study.add(
        "table_08_jaiswal",
        pd.concat(
            [*ours, theirs.set_index(keys)[BSS].add_prefix("published ")], axis=1
        ).reset_index(),
        subject,
        "Means over all instruments, in dB. The published variants of shifted NMF were told the "
        "notes.",
        runs,
        _verdicts(study, "Table 8", best),
    )
    study.add("figure_09_jaiswal", duet_scores(best), subject, "The best seed on each duet.", paper)


def duan(study: "Study") -> None:
    """Separate Duan et al.'s two duets and their trio. Section 7.5.3: Tables 9 and 10."""
    pieces = {name: resampled(piece, DUAN_RATE) for name, piece in study.load("duan").items()}
    runs = study.each_seed(pieces, n_steps=study.profile.n_steps_short)
    _add_tables(
        study,
        9,
        "Two and three instruments",
        pieces,
        runs,
        "As in the paper, all audio is brought to 44.1 kHz.",
    )


def _mel_models(job: Job) -> Figure:
    """Draw a stretch of the mel spectrogram that `job` separates, and each instrument's model."""
    recording = job.audio.recording
    found = job.separate()
    assert found.frames is not None and found.spectrogram is not None
    frame_rate = recording.sr / found.grid.step
    start = music_start(recording)
    first = round(start * frame_rate)
    stop = min(first + round(_CLOSE_UP_SECONDS * frame_rate), len(found.frames.loss))
    mel = found.spectrogram[:, first:stop]
    order = bss_eval(np.asarray(recording.stems), found.stems).permutation
    models = found.frames.log_model(slice(first, stop))[order]
    panels = {
        f"(a) The mixture, from {start:g} s": np.pad(mel, [(0, N_LOG_BINS - len(mel)), (0, 0)])
    }
    for letter, name, model in zip("bc", recording.instruments, models, strict=True):
        panels[f"({letter}) Model of the {name}"] = model
    return spectrograms(panels, (stop - first) / frame_rate, height=2.4)


def mel(study: "Study") -> None:
    """Repeat `masking` on the mel spectrogram. Section 9.2: Table 11, Figures 10 and 11."""
    subject = "On the mel spectrogram"
    runs = _without_and_with_mask(study, spectrogram="mel")
    sparse = _without_and_with_mask(study, ", sparse")
    _add_bss_table(study, 11, subject, runs)
    both = pd.concat([runs.assign(condition=runs.condition + ", mel"), sparse], ignore_index=True)
    both = both.sort_values(
        "condition", key=lambda name: name.str.startswith("mask"), kind="stable"
    )
    _add_boxes(study, 10, "On the mel and on the sparse spectrogram", both)

    best = choose(runs[runs.condition == "mask"], "best").iloc[0]
    study.add(
        "figure_11_mel_models",
        _mel_models(best.job),
        subject,
        f"That spectrogram and the models of the best seed, {best.seed}, over "
        f"{_CLOSE_UP_SECONDS:.1f} s.",
        runs,
    )

    claims = {
        f"sparse > mel ({mask})": (f"{mask}, sparse", f"{mask}, mel")
        for mask in ("no mask", "mask")
    }
    _add_tests(study, "Sparse beats mel", runs, _seed_tests(both, claims), "Section 9.2")
