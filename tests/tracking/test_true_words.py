"""What a result says of itself is true: who plays, which notes are wrong, and what was kept."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from synthetic import BRIGHT, CHORDS, HIGH, HOLLOW, LOW, NASAL, play, strike

import musisep_nb as ms
from musisep_nb.cli import main
from musisep_nb.experiments._simulators import talk
from musisep_nb.tracking.confidence import judge

SR = 16000
STEMS = np.array([play(HIGH * 2, NASAL), play(LOW * 2, BRIGHT)])
DUET = STEMS.sum(axis=0)
T = np.arange(len(DUET)) / SR
pytestmark = pytest.mark.filterwarnings("error::musisep_nb.MusisepWarning")


@pytest.fixture(scope="module")
def blind():
    return ms.separate(DUET, SR)


def run(tmp_path, y, *flags, output="stems"):
    soundfile.write(tmp_path / "a.wav", y / 4, SR)
    arguments = ["separate", tmp_path / "a.wav", "-o", tmp_path / output, *flags]
    return main([str(argument) for argument in arguments])


def test_notes_for_one_of_two_players_get_a_warning(blind):
    with pytest.warns(ms.MusisepWarning, match="others seem to play .* add their notes"):
        result = ms.separate(DUET, SR, notes=blind.notes.query("instrument == 0"))
    assert result.confidence < 0.5 and "Others seem to play" in result.verdict


def test_a_score_for_two_of_three_players_says_what_to_pass(blind, tmp_path):
    blind.save_midi(tmp_path / "duet.mid")
    trio = DUET + play(np.roll(HIGH * 2, 3) - 6, HOLLOW)
    with pytest.warns(ms.MusisepWarning, match=r"others seem to play .*\(-n 3\)"):
        assert ms.separate(trio, SR, score=tmp_path / "duet.mid").confidence < 0.5
    assert len(ms.separate(trio, SR, 3, score=tmp_path / "duet.mid").stems) == 3


def test_a_single_stem_is_good_only_if_one_plays():
    assert 0.8 < ms.separate(STEMS[0], SR, 1).confidence < 1
    with pytest.warns(ms.MusisepWarning, match="sounds like 2"):
        assert ms.separate(DUET, SR, 1).confidence < 0.5


def test_notes_given_to_the_wrong_player_are_doubted_and_lower_the_confidence(blind):
    table = blind.notes
    assert blind._corrected(table).confidence == pytest.approx(blind.confidence, abs=0.03)
    moved = table.index[[4, 11, 21]]
    table.loc[moved, "instrument"] = 1 - table.instrument[moved]
    result = blind._corrected(table)
    assert result.confidence < blind.confidence - 0.2 and "another player's" in result.verdict
    assert {*result.notes.query("confidence < 0.2").start} == {*table.start[moved]}


def test_the_same_stems_and_notes_get_the_same_confidence_whoever_found_them(blind):
    found, given = (judge(blind.stems, SR, blind._notes, given=flag) for flag in (False, True))
    assert found[0].value == given[0].value == pytest.approx(blind.confidence)
    np.testing.assert_array_equal(found[1], given[1])


@pytest.mark.parametrize("giver", [0, 1], ids=["to the piano", "to the melody"])
def test_notes_that_are_swapped_with_a_piano_lower_the_confidence(giver):
    y = play(np.add(LOW, 12).tolist() * 3, HOLLOW) + strike(CHORDS * 3)
    blind = ms.separate(y, SR)
    table = blind.notes
    long = table.query("instrument == @giver and end - start > 0.3")
    table.loc[long.index[2::5][:4], "instrument"] = 1 - giver
    assert blind._corrected(table).confidence < blind._corrected(blind.notes).confidence - 0.1


COLUMNS = ["start", "end", "instrument", "pitch"]


def test_notes_that_nobody_touched_stay_as_they_are(blind):
    for again in ms.separate(DUET, SR, notes=blind.notes), blind._corrected(blind.notes[COLUMNS]):
        pd.testing.assert_frame_equal(again.notes[COLUMNS], blind.notes[COLUMNS], atol=0.02)
        assert np.array_equal(again.notes.start, blind.notes.start)


def test_a_table_of_four_columns_does_not_grow_when_it_is_given_back():
    piece = ms.load_example("recorder-violin")
    first = table = ms.separate(piece.mixture, piece.sr).notes[COLUMNS].round(3)
    for _ in range(2):
        table = ms.separate(piece.mixture, piece.sr, notes=table).notes[COLUMNS]
    pd.testing.assert_frame_equal(table, first, atol=0.001)


def drums():
    age = T % 0.25
    kick = np.sin(2 * np.pi * (55 * age - 3 * np.exp(-30 * age))) * np.exp(-12 * age)
    snare = np.random.default_rng(0).normal(size=len(T)) * np.exp(-20 * age)
    return np.where(T % 0.5 < 0.25, kick, 0.4 * snare)


@pytest.mark.parametrize("y", [drums(), talk(len(T), SR, np.random.default_rng(0))])
def test_speech_and_drums_are_not_called_good(y):
    result = ms.separate(y, SR, "auto", noise="ignore")
    assert result.confidence < 0.5 and "speech, drums or noise" in result.verdict


def notes_under_a_metronome(level, seconds):
    age = T % 0.55
    envelope = level * np.clip(np.minimum(age, seconds - age) / 0.003, 0, 1)
    return ms.separate(DUET + envelope * np.sin(2 * np.pi * 1245 * T), SR).notes


def test_a_metronomes_short_beeps_are_no_notes():
    assert 87 not in notes_under_a_metronome(level=1, seconds=0.09).pitch.tolist()


def test_a_metronomes_loud_beeps_are_doubtful_notes():
    with pytest.warns(ms.MusisepWarning, match="sounds like 3 instruments"):
        notes = notes_under_a_metronome(level=2, seconds=0.12)
    is_beep = notes.pitch == 87
    assert is_beep.sum() > 5 and notes.confidence[is_beep].max() < 0.5
    assert notes.confidence[~is_beep].median() > 0.5


def test_saved_notes_give_the_same_stems_under_the_same_names(tmp_path, capsys):
    y = play(np.subtract(LOW, 5).tolist() * 2, HOLLOW) + strike(np.add(CHORDS * 2, 12).tolist())
    run(tmp_path, y, "--names", "bassoon,piano", "--save-notes", tmp_path / "n.csv")
    run(tmp_path, y, "--notes", tmp_path / "n.csv", output="again")
    assert capsys.readouterr().out.count("Accompaniment: yes, in piano.wav") == 2
    for name in "bassoon.wav", "piano.wav":
        first, second = (soundfile.read(tmp_path / x / name)[0] for x in ("stems", "again"))
        assert np.sum((first - second) ** 2) < 0.05 * np.sum(first**2)


def test_names_that_set_the_number_are_named_as_its_cause():
    with pytest.warns(ms.MusisepWarning, match=r"not 2; each of the names \(--names\)"):
        ms.separate(STEMS[0], SR, "auto", names=["a", "b"])


def test_a_number_against_the_notes_blames_no_names(blind):
    table = blind.notes.replace({"instrument": {0: "oboe", 1: "cello"}})
    with pytest.raises(ms.MusisepError, match="is 3, but the notes are for 2: oboe, cello"):
        ms.separate(DUET, SR, 3, notes=table)


@pytest.mark.filterwarnings("default")
def test_a_short_passage_is_not_called_a_short_file(tmp_path, capsys):
    assert run(tmp_path, DUET, "--start", "6.3")
    assert "the passage from 6.3 to 6.4 s of" in capsys.readouterr().err
