"""The checks of the exercises. nbval runs every solution through its check; here answers are wrong."""

import re

import nbformat
import numpy as np
import pytest
from scipy import signal

import musisep_nb as ms
from musisep_nb._support.course import notebook_folder
from musisep_nb.exercises import _checking, exercise

SOURCES = [
    cell.source for path in sorted(notebook_folder().glob("*.ipynb")) for cell in nbformat.read(path, 4).cells
]
# The name of each exercise, and a placeholder for everything that its notebook passes with the answer.
CALLS = [re.search(r'exercise\("(.*?)", \w+(.*)\)', source) for source in SOURCES if "exercise(" in source]
GIVEN = {call[1]: [None] * call[2].count(",") for call in CALLS}
# A slip that a reader might make in each exercise, and words of the hint that it earns.
SLIPS = {
    "start/karaoke": (lambda stems: stems[1], "trio"),
    "start/high_pass": (
        lambda y, sr, cut: np.fft.irfft(np.fft.rfft(y) * (np.fft.rfftfreq(len(y), 1 / sr) < cut)),
        "below",
    ),
    "pursuit/loss_factor": (10_000, "q = 1"),
    "pursuit/select_peaks": (lambda residual, count: np.argsort(-residual)[:count], "one hill"),
    "pursuit/lorentzian": (lambda s, index, theta: 1 / (1 + s**2 / theta[0]), "3.5"),
    "spectrograms/fifth": (102.4 * np.log(1.5), "base 2"),
    "spectrograms/centre_of_peak": (lambda z: np.argmax(z), "highest bin"),
    "spectrograms/mel_limit": (400, "ln 2"),
    "spectrograms/resolved_harmonic": (4, "below 30"),
    "inharmonicity/first_stray": (12, "still nearer"),
    "inharmonicity/stretch": (lambda b: 600 * np.log2(1 + 4 * b), "first harmonic"),
    "inharmonicity/brightness": (lambda z, hertz: z[hertz > 2000].sum(0) / z.sum(0), "square"),
    "learning/slope": (lambda loss, D, row: (loss(D + 1e-4 * np.eye(3)[:, [row]]) - loss(D)) / -1e-4, "sign"),
    "learning/octave_twin": (lambda column: np.kron(column, [1, 0]), "Row 0"),
    "learning/parallel_fifths": (True, "belong together"),
    "synthesis/complete_shares": (lambda models: models / (models.sum(0) + 1e-12), "add up to 1"),
    "synthesis/ideal_shares": (lambda z: z / (z.sum(0) + 1e-12), "square"),
    "synthesis/tuning": (lambda hertz: np.median(1200 * np.log2(hertz / 440) % 100), "next semitone"),
    "evaluation/lazy_measure": ("SIR", "other instrument"),
    "evaluation/ruinous_delay": (0.375, "shortest"),
    "evaluation/signed_rank_p": (lambda gains: 2.0 ** -len(gains), "same sum"),
    "tracking/pair_energy": (lambda x1, x2, g: x1**2 + x2**2, "twice"),
    "tracking/with_rest": (
        lambda c, j, t, p: (np.c_[c, [t] * len(c)], np.pad(j, (0, 1), constant_values=p)),
        "Staying",
    ),
    "chords/pooled": ([5, 2, 3.5, 3.5, 2], "Keep pooling"),
    "chords/decay_rate": (
        lambda levels, seconds: -np.polyfit(seconds, 10 * np.log10(levels), 1)[0],
        "factor is 20",
    ),
    "chords/better_templates": (lambda V, W, H: W * (V / (W @ H) @ H.T), "add up to 1"),
}


def judge(name, answer):
    return _checking.judge(_checking.find(name), answer, *GIVEN[name])[:2]


@pytest.mark.parametrize("name", GIVEN)
def test_a_typical_slip_gets_its_own_hint(name):
    slip, words = SLIPS[name]
    verdict, remark = judge(name, slip)
    assert verdict == "Not yet." and words in remark


@pytest.mark.parametrize("name", GIVEN)
def test_nonsense_is_never_right_and_never_raises(name):
    for value in None, "text", 0.0, np.nan, [1, [2]], np.ones((2, 2)):
        assert judge(name, value)[0] == judge(name, lambda *_, value=value: value)[0] == "Not yet."
    assert judge(name, ...)[0] == "Your turn."


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("spectrograms/fifth", 60),
        ("spectrograms/centre_of_peak", lambda z: z @ np.arange(len(z)) / z.sum()),
        ("pursuit/lorentzian", lambda s, _, theta: theta**2 / (theta**2 + s**2)),
        ("evaluation/lazy_measure", "sar"),
    ],
)
def test_another_route_to_the_answer_counts(name, answer):
    assert judge(name, answer) == ("Right.", "")


def test_a_filter_of_another_kind_counts_if_it_keeps_the_phase():
    def butterworth(apply):
        return lambda y, sr, cut: apply(signal.butter(6, cut, "high", fs=sr, output="sos"), y)

    assert judge("start/high_pass", butterworth(signal.sosfiltfilt))[0] == "Right."
    assert "phase" in judge("start/high_pass", butterworth(signal.sosfilt))[1]


def test_a_broken_function_is_explained():
    def broken(stems):
        return stems[7] + 1

    def spoiling(stems):
        stems[:] = 0
        return stems[0]

    assert re.search(r"IndexError.*`return stems\[7\] \+ 1`", judge("start/karaoke", broken)[1])
    assert "function of `(stems)`" in judge("start/karaoke", lambda: 1)[1]
    assert "return" in judge("start/karaoke", lambda stems: None)[1]
    assert judge("start/karaoke", spoiling)[0] == "Not yet."
    assert judge("start/karaoke", lambda stems: ...)[0] == "Your turn."


def test_the_solution_and_its_result_are_folded_until_the_answer_is_right(monkeypatch):
    pages = []
    monkeypatch.setattr(_checking, "display", lambda bundle, raw: pages.append(bundle["text/html"]))
    for answer in ..., "<b>", 59.9:
        exercise("spectrograms/fifth", answer)
    untouched, wrong, right = (re.sub("<details>.*</details>", "", page, flags=re.S) for page in pages)
    assert all("log2" in page and "59.90" in page for page in pages)
    assert not re.search("log2|59.90", untouched + wrong) and "&lt;b&gt;" in wrong
    assert "59.90" in right and "log2" not in right


@pytest.mark.parametrize("name", ["pursuit/nothing", "nothing/fifth", "../x", "checking/find", 3])
def test_an_unknown_exercise_is_named(name):
    with pytest.raises(ms.MusisepError, match="no exercise"):
        exercise(name, 1)
