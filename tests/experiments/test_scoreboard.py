"""The scoreboard: its groups and bounds, the command on tiny groups, and the committed page."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from locations import FIXTURES, ROOT
from synthetic import HIGH, LOW, duet

import musisep_nb as ms
from musisep_nb.cli import main
from musisep_nb.data import catalogue
from musisep_nb.data.recording import Recording
from musisep_nb.experiments import _groups, _simulators, _standins, _with_scores
from musisep_nb.experiments._measures import BOUNDS
from musisep_nb.experiments._runs import estimates, run_jobs
from musisep_nb.experiments._standins import generated_duet, subset, with_stems
from musisep_nb.experiments.scoreboard import Scoreboard, by_group, harmed, read_scores, summary

DOCS = ROOT / "docs"
FIXTURE = FIXTURES / "scores_v1.csv"
GROUPS = """
[excerpts]
title = "Tiny duets"
pieces = ["one", { name = "two", start = 1, end = 2 }]
[clips]
title = "Tiny clips"
pieces = ["resting"]
clips = { seconds = 1, step = 1 }
skip = ["paper"]
[made]
title = "Tiny mixtures"
pieces = ["solo"]
over = { chords = ["backing", "solo"], levels = [6, -6], seconds = 1, seed = 0 }
"""
ONE, TWO = generated_duet(1, 1), generated_duet(2, 3)
RESTS = np.repeat([[1, 1, 1], [1, 0, 1]], TWO.sr, axis=1)
PIECES = {
    "one": ONE,
    "two": TWO,
    "resting": with_stems(TWO, TWO.stems * RESTS),
    "solo": subset(TWO, 0),
    "backing": subset(TWO, 1),
}


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """Groups of generated pieces, and a working directory for the command."""
    (tmp_path / "groups.toml").write_text(GROUPS)
    monkeypatch.setattr(_groups, "GROUPS_FILE", tmp_path / "groups.toml")
    monkeypatch.setattr(_standins, "load_example", PIECES.get)
    monkeypatch.chdir(tmp_path)
    return _groups.groups()


def bound_runs(recording):
    return pd.concat(
        run_jobs(estimates({"": recording}, bound, name=name)) for name, bound in BOUNDS.items()
    )


def test_the_committed_page_shows_the_committed_scores():
    board = Scoreboard(DOCS)
    assert board.page() == board.page_path.read_text("utf-8"), (
        "run musisep-nb scoreboard --tables-only"
    )
    scores = read_scores(board.scores_path)
    assert set(scores.group) == set(board.groups)
    marked = {name for name, group in board.groups.items() if group.title.startswith("♪")}
    assert set(scores.query("condition == 'with a score'").group) == marked != set()
    assert (scores[["audio", "code", "python", "libraries", "processor"]] != "").all(axis=None)


def test_every_piece_of_the_groups_is_in_the_catalogue():
    for group in _groups.groups().values():
        for piece in [*group.pieces, *group.steps.get("over", {}).get("chords", ())]:
            assert catalogue.resolve(piece if isinstance(piece, str) else piece["name"])


def test_clips_leave_out_a_rest(tiny):
    assert list(tiny["clips"].load()) == ["resting: clip at 0 s", "resting: clip at 2 s"]


def test_made_mixtures_have_their_levels_and_are_the_same_each_time(tiny):
    first, again = (list(tiny["made"].load().values()) for _ in range(2))
    levels = [20 * np.log10(made.stems[0].std() / made.stems[1].std()) for made in first]
    np.testing.assert_allclose(levels, [6, -6], atol=0.01)
    np.testing.assert_array_equal(
        [made.mixture for made in first], [made.mixture for made in again]
    )


def test_an_ensemble_has_different_instruments_within_six_decibels():
    solos = [subset(TWO, 0), subset(TWO, 1), subset(generated_duet(3, 3), 0)]
    made = list(_groups._ensembles(solos, size=2, count=4, seconds=1, seed=0))
    assert len({one.name for one in made}) == 4
    for one in made:
        assert sorted(one.instruments) == ["lower", "upper"] and one.stems.shape == (2, one.sr)
        assert abs(20 * np.log10(one.stems[0].std() / one.stems[1].std())) <= 6


def test_a_room_has_its_decay_and_the_phone_keeps_the_mixture_in_time():
    burst = TWO.stems * (np.arange(TWO.stems.shape[1]) < TWO.sr)
    (heard,) = _simulators.through_phone(
        [with_stems(TWO, burst)], rt60=[1.5], wet=[0], noise=-30, seed=0
    )
    early, late = (
        heard.stems[:, round(t * heard.sr) :][:, : heard.sr // 4].std() for t in (1.05, 1.55)
    )
    assert 20 * np.log10(early / late) == pytest.approx(60 * 0.5 / 1.5, abs=5)
    error = heard.mixture - heard.stems.sum(axis=0)
    assert -31 < 20 * np.log10(error.std() / heard.mixture.std()) < -10


def test_the_bounds_of_two_tones_are_their_levels_and_a_perfect_score():
    time = np.arange(32000) / 16000
    stems = np.sin(2 * np.pi * np.outer([440, 3000], time)) * np.hanning(len(time)) * [[2], [1]]
    sdr = (
        bound_runs(Recording("tones", stems.sum(axis=0), 16000, stems, ("a", "b")))
        .groupby("method")
        .SDR
    )
    np.testing.assert_allclose(sdr.get_group("unseparated"), [6.02, -6.02], atol=0.01)
    assert sdr.get_group("ideal mask").min() > 60


def test_the_ideal_mask_agrees_with_an_independent_figure(shared):
    piece = catalogue.pieces()["jupiter"]
    paths = [shared / "mirror" / entry.address for entry in piece.stems]
    runs = bound_runs(piece.read("jupiter", paths, [0, 1]))
    assert runs.query("method == 'ideal mask'").SDR.mean() == pytest.approx(16.1, abs=0.05)


def test_a_rerun_replaces_just_its_rows_and_leaves_the_prose(tiny):
    path, page = Path("docs/scores.csv"), Path("docs/results.md")
    assert (
        main(["scoreboard", "--group", "excerpts", "clips", "--method", "tracked", "shifted-nmf"])
        == 0
    )
    first = read_scores(path)
    direct = ms.bss_eval(ONE.stems, ms.separate(ONE.mixture, ONE.sr).stems).sdr
    np.testing.assert_allclose(
        first.query("method == 'tracked' and recording == 'one'").SDR, direct, atol=0.001
    )

    first.assign(SDR=77.0).to_csv(path, index=False)
    page.write_text(f"Before.\n\n{page.read_text('utf-8')}\nAfter.\n", "utf-8")
    assert main(["scoreboard", "--quick", "--group", "excerpts"]) == 0
    second = read_scores(path)
    rerun = (first.group == "excerpts") & (first.method != "shifted-nmf")
    pd.testing.assert_frame_equal(second, first.assign(SDR=first.SDR.where(rerun, 77.0)))
    text = page.read_text("utf-8")
    assert text.startswith("Before.") and text.endswith("After.\n")
    assert f" | {direct.mean():.1f} |  | 77.0 |" in text.split("\n| one | ")[1].splitlines()[0]


def test_rows_with_a_score_are_marked_and_have_their_opponent(tiny, tmp_path, monkeypatch):
    starts = np.arange(len(HIGH)) * 0.4
    notes = [
        pd.DataFrame({"start": starts, "end": starts + 0.4, "pitch": keys}) for keys in (HIGH, LOW)
    ]
    monkeypatch.setattr(_with_scores, "played_notes", lambda piece: notes)
    monkeypatch.setitem(
        PIECES, "one", Recording("one", duet().sum(axis=0), 16000, duet(), ("high", "low"))
    )
    (tmp_path / "groups.toml").write_text(
        '[told]\ntitle = "♪"\npieces = ["one"]\nwith_score = true', "utf-8"
    )
    assert main(["scoreboard", "--quick"]) == 0
    runs = read_scores(Path("docs/scores.csv")).query("condition == 'with a score'")
    assert runs.method.unique().tolist() == ["tracked", "informed-nmf"] and runs.SDR.min() > 10
    assert "| informed-nmf | ideal mask |" in Path("docs/results.md").read_text("utf-8")


def test_a_made_score_is_not_aligned_already():
    starts = np.arange(40) * 0.5
    played = pd.DataFrame({"start": starts, "end": starts + 0.4, "pitch": 60})
    score = _with_scores.written(
        [played, played.assign(start=starts + 0.03, pitch=64)], ["a", "b"]
    ).notes
    first, second = (score.start[score.instrument == part] for part in (0, 1))
    np.testing.assert_array_equal(first, second)
    assert np.percentile(np.diff(first) / 0.5, [0, 100]) == pytest.approx([0.8, 1.2], abs=0.01)


def test_the_summary_flatters_neither_a_silent_stem_nor_a_missing_piece(tiny):
    sdr = {
        "unseparated": [0, 0, 0, 0],
        "tracked": [9, -1, 4, 4],
        "shifted-nmf": [5, 5, 5, np.nan],
        "paper": [9],
    }
    rows = [(method, str(clip), value) for method in sdr for clip, value in enumerate(sdr[method])]
    scores = pd.DataFrame(rows, columns=["method", "recording", "SDR"]).assign(group="clips")
    tables = by_group(scores, tiny)
    means = summary(tables).loc[0, ["tracked", "shifted-nmf", "paper"]]
    assert means.tolist() == ["4.0", "silent", ""]
    assert " ".join(harmed(tables).split()) == (
        "The stems are worse than unseparated for 1 of 4 pieces under `tracked`, 0 of 1 pieces "
        "under `paper` and 1 of 4 pieces under `shifted-nmf`. Under `tracked`, these pieces belong "
        "to “Tiny clips” (1)."
    )
    assert "Tiny clips" not in harmed(by_group(scores[scores.SDR != -1], tiny))
    assert harmed({}) == ""


def test_scores_of_format_1_open(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "scores.csv")
    assert main(["scoreboard", "--tables-only", "-o", str(tmp_path)]) == 0
    assert "| spring | -3.2 |  |  |  | -0.7 | 15.0 |" in (tmp_path / "results.md").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("options", "name", "content", "message"),
    [
        (["--group", "duo"], None, None, "'excerpts'"),
        (["--group", "clips", "--method", "paper"], None, None, "does not run paper on clips"),
        (["--tables-only"], None, None, "there is no"),
        ([], "results.md", "My own results", "has no place for a table"),
        ([], "scores.csv", "name,score\nme,1\n", "damaged or not ours"),
        ([], "scores.csv", "version,other\n2,1\n", "newer format 2"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(tiny, capsys, options, name, content, message):
    if name:
        Path(name).write_text(content)
    assert main(["scoreboard", "-o", ".", *options]) == 1
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out
    assert not name or Path(name).read_text() == content


def test_no_network_gives_one_line_and_no_file(tmp_path, capsys):
    assert main(["scoreboard", "--quick", "-o", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot download" in line and not any(tmp_path.iterdir())
