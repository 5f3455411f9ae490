"""The confidence tells good stems from bad ones, and says where and why."""

import json
from dataclasses import replace

import numpy as np
import pytest
from synthetic import HIGH, LOW, duet, hertz

from musisep_nb.tracking import confidence
from musisep_nb.tracking.confidence import DOUBTFUL, Confidence, judge, pooled, words
from musisep_nb.tracking.confidence._signs import find_signs
from musisep_nb.tracking.confidence.words import Passage, doubtful_passages, verdict
from musisep_nb.tracking.notes import Notes

SR = 16000
STEMS = np.tile(duet(), 4).astype(np.float32)
_START, _PITCH = np.tile(np.arange(32) * 0.4, 2), np.array(HIGH * 4 + LOW * 4)
NOTES = Notes(2, _START, _START + 0.4, np.repeat([0, 1], 32), _PITCH, hertz=hertz(_PITCH))


def judged(stems, notes=NOTES, given=False):
    return judge(stems, SR, notes, given=given)


def leaking(share):
    return STEMS + np.float32(share) * (STEMS[::-1] - STEMS)


def test_the_more_the_stems_leak_the_lower_it_is():
    values = [judged(leaking(share))[0].value for share in (0, 0.05, 0.15, 0.4)]
    assert values == sorted(values, reverse=True)
    assert values[0] > 0.9 > DOUBTFUL > values[-1]


def test_the_signs_follow_their_formulas():
    noise = np.random.default_rng(0).normal(size=STEMS.shape[1]).astype(np.float32)
    signs = find_signs(np.array([noise, 0.25 * noise]), SR, NOTES)
    np.testing.assert_allclose(signs.values["in phase"], np.repeat([0.25, 1], 32), atol=1e-4)
    np.testing.assert_allclose(signs.values["overlap"], np.repeat([0.2, 0.8], 32), atol=1e-4)
    np.testing.assert_allclose(np.bincount(NOTES.instrument, signs.weights), 1)
    assert signs.softest_db == pytest.approx(20 * np.log10(0.25))


def test_level_and_equal_channels_change_nothing():
    stems, expected = leaking(0.1), judged(leaking(0.1))[0].value
    for same in (
        stems * np.float32(1e-12),
        stems * np.float32(1e12),
        np.stack([stems, -stems], axis=2),
    ):
        assert judged(same)[0].value == pytest.approx(expected, abs=1e-4)


def test_a_spoilt_passage_is_named():
    share = 0.45 * (np.abs(np.arange(STEMS.shape[1]) / SR - 6) < 2)
    _, each = judged(leaking(share))
    (passage,) = doubtful_passages(NOTES, each)
    assert 4 <= passage.start < 5 and 7 < passage.end <= 8
    assert doubtful_passages(NOTES, judged(STEMS)[1]) == []


@pytest.mark.parametrize(
    ("stems", "notes", "advice"),
    [
        (STEMS * np.float32([[1], [0.01]]), NOTES, "nearly empty"),
        (leaking(0.4), NOTES, "sound in common"),
        (
            leaking(0.05) + np.sin(np.arange(STEMS.shape[1]) / 80, dtype=np.float32) / 5,
            NOTES,
            "rumble",
        ),
        (leaking(0.1), replace(NOTES, hertz=np.tile(NOTES.hertz[:32], 2)), "share a range"),
    ],
    ids=["empty", "leaking", "rumble", "range"],
)
def test_the_advice_names_the_cause(stems, notes, advice):
    lines = verdict(judged(stems, notes)[0], [], given=False, command=True)
    assert any(advice in line for line in lines[1:])
    assert "result." not in " ".join(lines)


def test_a_soft_part_is_no_fault_if_its_notes_were_given():
    stems = STEMS * np.float32([[1], [0.02]])
    assert "empty stem" not in judged(stems, given=True)[0].limits
    assert judged(stems)[0].value < DOUBTFUL


def test_one_stem_is_probably_right_and_no_notes_are_not():
    assert 0.95 < judged(STEMS[:1], NOTES.of(np.arange(32)))[0].value < 1
    whole, each = judged(STEMS, NOTES.of(np.arange(0)))
    assert (whole.value, doubtful_passages(NOTES.of(np.arange(0)), each)) == (0, [])


def test_a_good_result_gets_one_line_and_a_long_list_is_cut():
    assert verdict(Confidence(0.9), [], given=False, command=False) == [
        "Confidence 0.90: the stems are probably good."
    ]
    passages = [Passage(60.0 * k, 60.0 * k + 2 + k, 0.2) for k in range(7)]
    first, times, advice = verdict(Confidence(0.499), passages, given=True, command=False)
    assert first.startswith("Confidence 0.49: doubtful")
    assert times.startswith("Doubtful passages: 2:00 to 2:04, ") and times.endswith(
        "6:08, and 2 more."
    )
    assert advice == "Check the notes (this result's .edit())."


def test_parts_count_by_their_music():
    whole = pooled([Confidence(1, 30, {"rumble": 4}, (0, 2)), Confidence(0.2, 10, {}, (4, 0))])
    assert (whole.value, whole.costs["rumble"], *whole.misfit) == pytest.approx((0.8, 3, 1, 1.5))


def test_a_stem_is_empty_only_if_it_is_so_in_every_part():
    resting, playing = (judged(STEMS * np.float32([[1], [gain]]))[0] for gain in (0.01, 1))
    assert pooled([resting, resting]).value < DOUBTFUL
    late = pooled([resting, resting, playing])
    assert late.value > DOUBTFUL
    assert "empty" not in " ".join(verdict(late, [], given=False, command=True))


def test_every_sign_has_a_weight_and_speaks_against_a_result():
    weights = json.loads(confidence.WEIGHTS_PATH.read_text("utf-8"))["whole"]
    assert all(weights[name] < 0 for name in find_signs(STEMS, SR, NOTES).values)


def test_every_hint_can_appear():
    """At its worst, a sign is 1."""
    weights = json.loads(confidence.WEIGHTS_PATH.read_text("utf-8"))
    worst = {name: weights["whole"][name] * usual for name, usual in weights["usual"].items()}
    for hint in words._HINTS:
        assert sum(worst.get(sign, np.inf) for sign in hint.signs) > words._LEAST_COST_DB, hint
