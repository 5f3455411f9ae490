"""The experiments of section 7 and the appendix, a function each."""

import pandas as pd

from ...data.examples._standins import resampled, subset
from .._running import perceptual
from .._running.jobs import BSS
from .._running.perceptual import EXCERPT_SECONDS, N_EXCERPTS, PEASS
from .._running.runner import Recordings, Runner
from .._writing.captions import MARKS_NOTE, RULES_NOTE, figure_title
from .._writing.draft import Draft
from .._writing.figures import CLOSE_UP_SECONDS, box_plots, duet_scores, mel_models
from .._writing.tables import RULES, beside_published, choose, mean, published, published_only, seed_tests

DUAN_RATE = 44100  # to which the paper upsamples Duan et al.'s audio
_TESTS = "One-sided Wilcoxon signed-rank tests on the SDR in dB, paired by seed."
_NO_PEASS = (
    'To add ours, install the optional extra (pip install ".[peass]" in the project\'s folder) and run again '
    "with the quick or paper profile."
)


def _bss_table(draft: Draft, number: int, subject: str, runs: pd.DataFrame, *notes: str) -> None:
    table = beside_published({rule: choose(runs, rule) for rule in RULES}, f"Table {number}", BSS)
    caption = " ".join(["SDR, SIR and SAR in dB (BSS Eval 2.1).", *notes, RULES_NOTE, MARKS_NOTE])
    draft.add(f"table_{number:02}_{draft.experiment}", table, subject, caption, runs)


def _peass_table(runner: Runner, draft: Draft, number: int, subject: str, runs: pd.DataFrame) -> None:
    name, source = f"table_{number:02}_{draft.experiment}_peass", f"Table {number}"
    subject, caption = f"{subject}, by PEASS", f"Scores from 0 to 100. {MARKS_NOTE}"
    if not runner.profile.peass:
        draft.add_published(name, published_only(source, [*PEASS]), subject, f"{caption} {_NO_PEASS}")
        return
    chosen = {rule: runner.with_peass(choose(runs, rule)) for rule in RULES}
    caption += (
        f" {RULES_NOTE} Ours are means over up to {N_EXCERPTS} evenly spaced excerpts of {EXCERPT_SECONDS} s "
        f"in which all play, from python-peass {perceptual.peass_version()}, a port whose scores we have not "
        "checked against the MATLAB toolkit that the paper used. They predict ratings; nobody listened."
    )
    draft.add(name, beside_published(chosen, source, [*PEASS]), subject, caption, runs)


def _boxes(draft: Draft, number: int, subject: str, runs: pd.DataFrame) -> None:
    figure = box_plots(runs, figure_title(subject, runs))
    caption = "The spread of the scores over the seeds."
    draft.add(f"figure_{number:02}_{draft.experiment}", figure, subject, caption, runs)


def _without_and_with_mask(runner: Runner, suffix: str = "", spectrogram: str = "sparse") -> pd.DataFrame:
    masked = runner.each_seed(runner.load("mozart"), f"mask{suffix}", spectrogram=spectrogram)
    plain = runner.with_dictionaries(masked, f"no mask{suffix}", mask=False)
    return pd.concat([plain, masked], ignore_index=True)


def _and_rival(runner: Runner, recordings: Recordings, runs: pd.DataFrame) -> pd.DataFrame:
    """`runs`, and those of Duan et al.'s method."""
    return pd.concat([runs, runner.each_seed(recordings, method="harmonic-structure")], ignore_index=True)


def _under(runs: pd.DataFrame, condition: str) -> pd.DataFrame:
    return runs[runs.condition == condition]


def masking(runner: Runner, draft: Draft) -> None:
    """Section 7.2: Tables 1 and 2, Figure 4."""
    subject = "Recorder and violin, without and with the mask"
    runs = _without_and_with_mask(runner)
    compared = _and_rival(runner, runner.load("mozart"), runs)
    _bss_table(draft, 1, subject, compared)
    _peass_table(runner, draft, 2, subject, compared)
    _boxes(draft, 4, subject, runs)
    tests = seed_tests(_under(runs, "mask"), _under(runs, "no mask"), "mask > no mask", "Section 7.2")
    draft.add("extra_masking_tests", tests, "Whether the mask helps", _TESTS, runs)


def clarinet_piano(runner: Runner, draft: Draft) -> None:
    """Section 7.3: Tables 3 and 4, Figure 6."""
    subject = "Clarinet and piano, with the mask"
    duet = runner.load("mozart-cl")
    runs = runner.each_seed(duet)
    compared = _and_rival(runner, duet, runs)
    _bss_table(draft, 3, subject, compared)
    _peass_table(runner, draft, 4, subject, compared)
    _boxes(draft, 6, subject, runs)


def piano(runner: Runner, draft: Draft) -> None:
    """Section 7.3: how much of the piano the model can represent when it plays alone."""
    solo = subset(runner.load("mozart-cl")["mozart-cl"], 1)
    runs = runner.each_seed({"mozart-cl": solo}, mask=False)
    row = {"recording": solo.name, "lowest SDR": runs.SDR.min()}
    for rule in RULES:
        chosen = choose(runs, rule).iloc[0]
        row |= {f"{rule} seed": chosen.seed, f"{rule} SDR": chosen.SDR}
    row["published SDR"] = published("Section 7.3").SDR[0]
    subject = "The piano alone, without the mask"
    draft.add("extra_piano_alone", pd.DataFrame([row]), subject, f"SDR in dB. {RULES_NOTE}", runs)


def transfer(runner: Runner, draft: Draft) -> None:
    """Section 7.4: Table 5 from the usual seeds, and Figure 8 from more."""
    subject = "A canon in two keys, with each recording's own dictionary and with the other's"
    canons = runner.load("fj")
    own = runner.each_seed(canons, "own dictionary", seeds=runner.profile.transfer_seeds)
    swapped = own.assign(piece=own.piece.map({"bb": "c", "c": "bb"}))
    moved = runner.with_dictionaries(swapped, "moved dictionary", on=canons)
    moved = moved.sort_values("piece", kind="stable")
    runs = pd.concat([own, moved], ignore_index=True)
    _bss_table(draft, 5, subject, runs[runs.seed.isin(runner.profile.seeds)])
    _boxes(draft, 8, subject, runs)
    tests = [seed_tests(own, moved, "own > moved"), seed_tests(moved, own, "moved > own")]
    subject = "Whether moving a dictionary matters"
    draft.add("extra_transfer_tests", pd.concat(tests, ignore_index=True), subject, _TESTS, runs)


def urmp(runner: Runner, draft: Draft) -> None:
    """Section 7.5.1: Tables 6 and 7."""
    subject = "Duets of wind and string instruments"
    duets = runner.load("urmp")
    runs = _and_rival(runner, duets, runner.each_seed(duets))
    _bss_table(draft, 6, subject, runs, "The published numbers are for four duets of URMP at 48 kHz.")
    _peass_table(runner, draft, 7, subject, runs)


def _jaiswal_table(runs: pd.DataFrame) -> pd.DataFrame:
    """Means by method. On stand-ins, ours and the published ones have rows of their own."""
    their_data = "Jaiswal et al.'s duets"
    our_data = "generated duets" if runs.stand_in.all() else their_data
    ours = pd.concat([mean(choose(runs, rule), ["method"]).add_prefix(f"{rule} ") for rule in RULES], axis=1)
    theirs = published("Table 8").set_index("method")[BSS].add_prefix("published ")
    parts = [
        part.assign(recording=data).set_index("recording", append=True)
        for part, data in ((ours, our_data), (theirs, their_data))
    ]
    return pd.concat(parts, axis=1).reset_index()


def jaiswal(runner: Runner, draft: Draft) -> None:
    """Section 7.5.2: Table 8, Figure 9."""
    subject = "Synthetic duets"
    duets, seeds = runner.load("jaiswal"), runner.profile.jaiswal_seeds
    ours = runner.each_seed(duets, seeds=seeds, n_steps=runner.profile.n_steps_short)
    runs = pd.concat([runner.each_seed(duets, method="shifted-nmf", seeds=seeds), ours], ignore_index=True)
    caption = (
        f"Means over all instruments, in dB. {RULES_NOTE} Bold: the highest value of a column. The three "
        "published variants of shifted NMF were told which notes to expect, and ours is not."
    )
    draft.add("table_08_jaiswal", _jaiswal_table(runs), subject, caption, runs)
    theirs = published("Table 8").set_index("method").loc[["paper", "Jaiswal et al. 2013"]].reset_index()
    figure = duet_scores(choose(ours, "best"), theirs, figure_title(subject, ours))
    caption = "The best seed by SDR on each duet. The published means are for Jaiswal et al.'s 25 duets."
    draft.add("figure_09_jaiswal", figure, subject, caption, ours)


def duan(runner: Runner, draft: Draft) -> None:
    """Section 7.5.3: Tables 9 and 10."""
    subject = "Pieces of two and three instruments"
    pieces = {piece: resampled(recording, DUAN_RATE) for piece, recording in runner.load("duan").items()}
    runs = _and_rival(runner, pieces, runner.each_seed(pieces, n_steps=runner.profile.n_steps_short))
    note = "The published numbers are for Duan et al.'s audio. Like the paper, we bring all to 44.1 kHz."
    _bss_table(draft, 9, subject, runs, note)
    _peass_table(runner, draft, 10, subject, runs)


def mel(runner: Runner, draft: Draft) -> None:
    """Section 9.2: Table 11, Figures 10 and 11."""
    subject = "Recorder and violin, separated on the mel spectrogram"
    runs = _without_and_with_mask(runner, spectrogram="mel")
    sparse = _without_and_with_mask(runner, ", sparse")
    _bss_table(draft, 11, subject, runs)
    both = pd.concat([runs.assign(condition=runs.condition + ", mel"), sparse], ignore_index=True)
    both = both.sort_values("condition", key=lambda names: names.str.startswith("mask"), kind="stable")
    _boxes(draft, 10, "Recorder and violin, separated on the mel and on the sparse spectrogram", both)

    best = choose(_under(runs, "mask"), "best").iloc[0]
    caption = (
        f"That spectrogram and the models of the best seed by SDR, {best.seed}, over the first "
        f"{CLOSE_UP_SECONDS:.1f} s, as in Figure 5."
    )
    figure = mel_models(best.job, figure_title(subject, runs))
    draft.add("figure_11_mel_models", figure, subject, caption, runs)

    tests = []
    for mask in "no mask", "mask":
        on_sparse, on_mel = _under(sparse, f"{mask}, sparse"), _under(runs, mask)
        tests.append(seed_tests(on_sparse, on_mel, f"sparse > mel ({mask})", "Section 9.2"))
    subject = "Whether sparse beats mel"
    draft.add("extra_mel_tests", pd.concat(tests, ignore_index=True), subject, _TESTS, runs)
