"""`experiments.compare`, as someone with a method of their own would use it."""

import csv
import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import soundfile as sf
import soxr
from locations import ROOT
from scipy.stats import ttest_1samp, wilcoxon

import musisep_nb as ms
from musisep_nb import paper
from musisep_nb.data.recording import Recording
from musisep_nb.experiments import _groups, _runs, _standins, compare, sweep
from musisep_nb.experiments._compare import pair_tests
from musisep_nb.experiments._measures import BOUNDS
from musisep_nb.experiments._standins import generated_duet, with_stems
from musisep_nb.paper import Paper

DUETS = [generated_duet(number, 1) for number in range(6)]
SR = DUETS[0].sr
BRIEF = Paper(n_steps=30, hop=4096)


def leaky(leak):
    """Make a method that gives the true stems of `DUETS` in the wrong order, with a `leak`."""

    def separate(y, sr, n_instruments):
        (stems,) = (duet.stems for duet in DUETS if np.allclose(duet.mixture, y, atol=1e-6))
        assert (sr, n_instruments) == (SR, 2)
        return stems[::-1] + leak * stems

    return separate


def write(folder, stems, names="ab", sr=SR):
    folder.mkdir(parents=True)
    for name, stem in zip(names, stems, strict=True):
        sf.write(folder / f"{name}.wav", stem, sr, "FLOAT")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("pieces")
    for number, duet in enumerate(DUETS):
        write(root / f"piece {number}", duet.stems, ["=1+1", "low"])
    return root


def test_functions_get_their_scores_and_a_two_sided_test(data):
    found = compare({"good": leaky(0.1), "poor": leaky(0.5), "nothing": "unseparated"}, data)
    summary = found.summary.set_index("method")
    np.testing.assert_allclose(summary.SDR, [20, 6, 0], atol=0.3)
    assert list(summary.pieces) == [6] * 3 and (summary["95 % low"] < summary.SDR).all()
    assert list(zip(found.tests.A, found.tests.B, strict=True))[::2] == [
        ("good", "poor"),
        ("poor", "nothing"),
    ]
    assert list(found.tests.p) == [2 / 2**6] * 3 and list(found.tests.wins) == [6] * 3
    assert (
        found.failures.empty
        and "good" in repr(found)
        and found.to_latex().count(r"\begin{table}") == 2
    )
    assert [label.get_text() for label in found.plot().axes[0].get_xticklabels()] == list(
        summary.index
    )


def test_the_tests_agree_with_scipy_and_with_holms_rule():
    sdr = pd.DataFrame(np.random.default_rng(0).normal([0, 0.2, 2], size=(12, 3)), columns=[*"abc"])
    tests = pair_tests(sdr).sort_values("p")
    assert list(tests.p) == [
        wilcoxon(sdr[a], sdr[b]).pvalue for a, b in zip(tests.A, tests.B, strict=True)
    ]
    np.testing.assert_allclose(tests["Holm p"], np.maximum.accumulate(tests.p * [3, 2, 1]))
    assert pair_tests(sdr.assign(b=sdr.a)).p[0] == 1 and pair_tests(sdr[["a"]]).empty


def test_a_name_arguments_and_a_function_give_the_same_and_ours_are_stored(tmp_path, monkeypatch):
    def mine(y, sr, n_instruments):
        return ms.separate(y, sr, n_instruments, method="paper", n_steps=50, n_seeds=1)

    methods = {
        "rival": "harmonic-structure",
        "ours": {"method": "paper", "n_steps": 50, "n_seeds": 1},
    }
    first = compare(methods | {"mine": mine}, DUETS[:1], store=tmp_path)
    sdr = first.runs.groupby("method").SDR
    np.testing.assert_allclose(sdr.get_group("ours"), sdr.get_group("mine"), atol=1e-3)
    assert len(list(tmp_path.iterdir())) == 2
    monkeypatch.setattr(_runs, "_work", None)
    pd.testing.assert_series_equal(
        compare(methods, DUETS[:1], store=tmp_path).runs.SDR, first.runs.SDR[:4]
    )


def test_seeds_are_averaged_within_a_piece_and_reach_a_function_that_asks():
    def lucky(y, sr, n_instruments, seed):
        return leaky([0.1, 0.01, 0.001][seed])(y, sr, n_instruments)

    found = compare({"lucky": lucky, "steady": leaky(0.1)}, DUETS, seeds=range(3))
    assert found.runs.groupby("method").size().to_dict() == {"lucky": 36, "steady": 12}
    assert set(found.runs.query("method == 'lucky'").seed) == {0, 1, 2}
    lucky_row, steady_row = found.summary.to_dict("records")
    assert [lucky_row["SDR"], lucky_row["seed SD"]] == pytest.approx([40, 20], abs=0.3)
    assert np.isnan([steady_row["seed SD"], lucky_row["blind SDR"]]).all()
    (test,) = found.tests.to_dict("records")
    assert (test["pieces"], test["p"]) == (6, 2 / 2**6)
    assert test["mean gain"] == pytest.approx(20, abs=0.3)
    marks = [line for line in found.plot().axes[0].lines if line.get_marker() == "_"]
    assert [line.get_ydata()[0] for line in marks[:3]] == pytest.approx([20, 40, 60], abs=0.3)


def test_a_seed_that_fails_is_named_and_costs_its_piece():
    def mine(y, sr, n_instruments, seed=0):
        if seed == 1 and np.array_equal(y, DUETS[0].mixture):
            return [y, 0 * y]
        return leaky(0.1)(y, sr, n_instruments)

    with pytest.warns(ms.MusisepWarning, match="mine failed on 1 of 2 pieces"):
        found = compare({"mine": mine}, DUETS[:2], seeds=[0, 1])
    assert found.failures[["recording", "seed"]].to_numpy().tolist() == [[DUETS[0].name, 1]]
    assert found.summary[["pieces", "failed"]].to_numpy().tolist() == [[1, 1]]


@pytest.mark.parametrize("seeds", [[], 3, "01", [-1], [0.5]])
def test_bad_seeds_are_refused(seeds):
    with pytest.raises(ms.MusisepError, match="seed"):
        compare(["unseparated"], DUETS, seeds=seeds)


def test_a_dict_may_have_any_argument_of_separate(tmp_path):
    notes = pd.DataFrame({"start": 0, "end": 1, "instrument": [0, 1], "pitch": [72, 55]})
    methods = {
        "named": {"names": ["a", "b"], "progress": False, "pitch_standard": 415},
        "counted": {"n_instruments": 2},
        "told": {"notes": notes},
    }
    found = compare(methods, DUETS[:1], store=tmp_path)
    for name, arguments in methods.items():
        direct = ms.bss_eval(DUETS[0].stems, ms.separate(DUETS[0].mixture, SR, **arguments).stems)
        np.testing.assert_allclose(found.runs.SDR[found.runs.method == name], direct.sdr, atol=1e-3)
    told = compare({"told": {"notes": notes.assign(pitch=[60, 48])}}, DUETS[:1], store=tmp_path)
    assert told.summary.SDR[0] != found.summary.SDR[2]  # other notes are never taken from the store


def test_a_sweep_gives_what_the_front_door_gives_and_is_plotted_against_its_constant(tmp_path):
    found = sweep("q", np.array([1, 0.5]), DUETS[:2], base=BRIEF, seeds=[0, 3], store=tmp_path)
    assert list(found.summary.method) == ["q=1", "q=0.5"] and list(found.tests.pieces) == [2]
    duet = DUETS[1]
    direct = ms.separate(duet.mixture, SR, method=replace(BRIEF, q=1, n_seeds=1), seed=3)
    rows = found.runs.query("q == 1 and seed == 3 and recording == @duet.name")
    np.testing.assert_allclose(rows.SDR, ms.bss_eval(duet.stems, direct.stems).sdr, atol=1e-3)
    assert len(list(tmp_path.iterdir())) == 8

    blind = [
        ms.bss_eval(one.stems, min(results, key=lambda result: result.loss).stems).sdr
        for one in DUETS[:2]
        for results in [
            [ms.separate(one.mixture, SR, method=BRIEF, n_seeds=1, seed=seed) for seed in (0, 3)]
        ]
    ]
    assert found.summary["blind SDR"][1] == pytest.approx(np.mean(blind), abs=1e-3)

    (ax,) = found.plot().axes
    means = [line.get_xydata()[0] for line in ax.lines if line.get_marker() == "o"]
    np.testing.assert_allclose(means, np.c_[[1, 0.5], found.summary.SDR])
    bars = [bar.get_segments()[0][:, 1] for bar in ax.collections]
    np.testing.assert_allclose(bars, found.summary[["95 % low", "95 % high"]])
    assert ax.get_xlabel() == "q"


def test_values_and_seeds_share_the_spectrogram_of_each_piece(monkeypatch):
    hops, compute = [], paper.sparse_spectrogram

    def counted(*arguments, **options):
        hops.append(options["hop"])
        return compute(*arguments, **options)

    monkeypatch.setattr(paper, "sparse_spectrogram", counted)
    _runs.shared_mixture.cache_clear()
    methods = {"a": BRIEF, "b": replace(BRIEF, step_size=0.01), "c": replace(BRIEF, hop=3072)}
    compare(methods, DUETS[:4], seeds=[0, 1])  # more pieces than are kept at one time
    assert sorted(hops) == [3072] * 4 + [4096] * 4


def test_a_sweep_of_ranges_on_one_piece_has_its_interval_over_the_seeds(tmp_path):
    found = sweep("pitch_range", [None, (100, 2000)], DUETS[:1], base=BRIEF, seeds=range(3))
    (ax,) = found.plot().axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["None", "(100.0, 2000.0)"]
    seeds = found.runs[found.runs.pitch_range.isna()].groupby("seed").SDR.mean()
    expected = ttest_1samp(seeds, 0).confidence_interval()
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 1], expected)
    found.show(tmp_path)
    assert len(pd.read_csv(tmp_path / "runs_comparison.csv")) == 12


@pytest.mark.parametrize(
    ("constant", "values", "options", "message"),
    [
        ("lambda", [1], {}, "'stop_factor'.*not 'lambda'"),
        ("q", [0.5, 7], {}, "q must be"),
        ("q", [], {}, "values must be"),
        ("q", 0.5, {}, "values must be"),
        ("q", [1, 1.0], {}, "different values"),
        ("q", [1], {"base": "paper"}, "base must be"),
        ("n_seeds", [1, 3], {"seeds": [0, 1]}, "takes the place of n_seeds"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_download(constant, values, options, message):
    with pytest.raises(ms.MusisepError, match=message):
        sweep(constant, values, "duets", **options)


def test_seeds_do_not_overrule_n_seeds_in_silence():
    with pytest.warns(ms.MusisepWarning, match="mine is trained once with each of the seeds"):
        compare({"mine": replace(BRIEF, n_seeds=2)}, DUETS[:1], seeds=[0])


def test_the_warning_of_a_run_points_at_the_callers_line(monkeypatch):
    monkeypatch.setattr(_runs, "n_threads", lambda: 1)  # another thread has no such line
    clipped = replace(DUETS[0], mixture=DUETS[0].mixture.clip(-0.05, 0.05))
    with pytest.warns(ms.MusisepWarning, match="is clipped") as caught:
        compare({"brief": BRIEF}, [clipped])
    assert {warning.filename for warning in caught} == {__file__}


def scribble(y):
    y[:] = 0
    raise RuntimeError("out of\nideas")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (scribble, "RuntimeError: out of ideas"),
        (lambda y: sys.exit(3), "SystemExit: 3"),
        (lambda y: None, "gave a NoneType"),
        (lambda y: np.c_[y, y], rf"gave the shape \({SR}, 2\)"),
        (lambda y: [y, y, y], "gave a list of 3"),
        (lambda y: [y, y[: SR // 2]], "stem 2 has 11025 samples"),
        (lambda y: [y * np.nan, y], "stem 1 .*NaN"),
        (lambda y: [y, 0 * y], "a stem is silent"),
    ],
)
def test_a_failure_costs_only_its_row_and_is_reported(fault, message):
    def mine(y, sr, n_instruments):
        return fault(y) if np.array_equal(y, DUETS[1].mixture) else leaky(0.1)(y, sr, n_instruments)

    with pytest.warns(
        ms.MusisepWarning, match=f"mine failed on 1 of 3 pieces.*{message}"
    ) as caught:
        found = compare({"mine": mine, "other": leaky(0.5)}, DUETS[:3])
    assert len(caught) == 1 and list(found.failures.recording) == [DUETS[1].name]
    assert found.summary[["pieces", "failed"]].to_numpy().tolist() == [[2, 1], [3, 0]]
    others = found.runs[(found.runs.method == "other") & (found.runs.recording != DUETS[1].name)]
    assert (
        found.summary["common SDR"][1] == pytest.approx(others.SDR.mean())
        and found.tests.pieces[0] == 2
    )


def test_a_method_that_always_fails_or_is_perfect_still_gives_every_view(tmp_path):
    with pytest.warns(ms.MusisepWarning, match="broken failed on 2 of 2"):
        found = compare({"broken": lambda y: y, "oracle": leaky(0)}, DUETS[:2])
    assert (
        np.isnan(found.summary.SDR[0]) and found.summary.SDR[1] > 100 and np.isnan(found.tests.p[0])
    )
    found.show(tmp_path)
    assert "TypeError" in (tmp_path / "comparison_failures.csv").read_text()
    with pytest.warns(ms.MusisepWarning):
        assert "broken" in compare({"broken": lambda y: y}, DUETS[:1]).to_latex()


def test_no_other_method_takes_over_from_one_that_cannot_do_a_piece():
    quintet = with_stems(DUETS[0], [duet.stems[0] for duet in DUETS[:5]], *"abcde")
    with pytest.warns(ms.MusisepWarning, match="tracked cannot follow 5"):
        assert compare(["tracked"], [quintet]).runs.SDR.isna().all()


def test_a_folder_of_estimates_may_have_another_rate_and_gaps(data, tmp_path):
    for number, duet in enumerate(DUETS[:5]):
        stems = soxr.resample(leaky(0.1)(duet.mixture, SR, 2).T, SR, 48000).T
        write(tmp_path / f"piece {number}", [*stems, stems.sum(axis=0)], ["a", "b", "mix"], 48000)
    (tmp_path / "piece 3/a.wav").unlink()
    (tmp_path / "piece 4/a.wav").write_text("not audio")
    with pytest.warns(ms.MusisepWarning, match="theirs failed on 3 of 6"):
        found = compare({"theirs": tmp_path}, str(data))
    assert found.summary.SDR[0] == pytest.approx(20, abs=0.3)
    for error, cause in zip(found.failures.error, ["has 1", "a.wav", "has 0"], strict=True):
        assert cause in error


def test_a_group_of_the_scoreboard_is_data(tmp_path, monkeypatch):
    (tmp_path / "groups.toml").write_text('[tiny]\ntitle = "Tiny"\npieces = ["one"]')
    monkeypatch.setattr(_groups, "GROUPS_FILE", tmp_path / "groups.toml")
    monkeypatch.setattr(_standins, "load_example", {"one": DUETS[0]}.get)
    assert set(compare(["ideal mask"], "tiny").runs.recording) == {"one"}


def test_the_example_of_the_manual_runs(data, tmp_path, monkeypatch):
    manual = (ROOT / "docs/reproduce.md").read_text("utf-8")
    shutil.copytree(data / "piece 0", tmp_path / "my-stems/piece")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], {})
    assert list(pd.read_csv("comparison/comparison_summary.csv").failed) == [0, 0]


def test_names_stay_text_in_every_csv(data, tmp_path):
    compare({"=2+2": leaky(0.1), "@other": leaky(0.5)}, data).show(tmp_path)
    cells = {
        cell
        for path in tmp_path.glob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    }
    assert {"'=1+1", "'=2+2", "'@other"} < cells and not any(
        cell.startswith(("=", "@")) for cell in cells
    )


@pytest.mark.parametrize(
    ("methods", "pieces", "message"),
    [
        ({"a": "papr"}, DUETS, "'paper'.*not 'papr'"),
        ({"a": 3}, DUETS, "a function, or a folder"),
        ({"a": {"method": "paper", "n_steps": 0}}, DUETS, "n_steps"),
        ({}, DUETS, "methods must be"),
        ("paper", DUETS, "methods must be"),
        (["paper"], "duts", "no folder, and none of the groups duets"),
        (["paper"], [DUETS[0].mixture], "data must be"),
        (["paper"], [], "two or more stems"),
        (["paper"], DUETS[:1] * 2, "a name of its own"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(methods, pieces, message, monkeypatch):
    monkeypatch.setattr(_runs, "_work", None)
    with pytest.raises(ms.MusisepError, match=message):
        compare(methods, pieces)


def test_the_bounds_treat_each_channel_of_a_stereo_piece_by_itself():
    stems = np.random.default_rng(0).standard_normal((2, 9000, 2)).astype("f4")

    def piece(stems):
        return Recording("noise", stems.sum(axis=0), 8000, stems, ("a", "b"))

    for bound in BOUNDS.values():
        by_channel = np.stack([bound(piece(stems[..., k])) for k in (0, 1)], axis=-1)
        np.testing.assert_allclose(bound(piece(stems)), by_channel, atol=1e-5)
