"""Notes from tones whose course is given by a formula, and from sound."""

import numpy as np
import pytest
from synthetic import BRIGHT, HIGH, LOW, duet, hertz, play, sing, wave

import musisep_nb as ms
from musisep_nb.spectrograms import log_bin
from musisep_nb.tones import Tones
from musisep_nb.tracking.notes import Notes, cutting, joined
from musisep_nb.tracking.notes.table import to_table

PERIOD = 1024 / 48000
T = np.arange(0, 2, PERIOD)


def notes_of(pitch, decibels=0.0, period=PERIOD):
    """Of one instrument, with `pitch` (frames[, places]) in MIDI numbers and NaN in rests."""
    amplitude = np.where(np.isnan(pitch), 0, 0.1 * 10 ** (decibels / 20)).reshape(len(pitch), 1, -1)
    position = log_bin(hertz(np.nan_to_num(pitch))).reshape(amplitude.shape)
    ones = np.ones_like(amplitude)
    tones = Tones(amplitude, position, ones, 0 * ones, ones[..., None], ones[:, 0, 0])
    return to_table(cutting.notes_of(tones, period))


@pytest.mark.parametrize("period", [PERIOD, PERIOD / 4])
@pytest.mark.parametrize(("depth", "rate"), [(0.3, 5), (0.8, 6), (1.0, 7), (1.0, 4.5), (1.2, 5.5)])
def test_a_vibrato_with_its_tremolo_is_one_note(depth, rate, period):
    swing = np.sin(2 * np.pi * rate * np.arange(0, 2, period))
    assert notes_of(60 + depth * swing, 2.5 * swing, period).pitch.tolist() == [60]


@pytest.mark.parametrize("interval", [1, 2, -3])
@pytest.mark.parametrize("phase", range(6))
def test_a_wide_vibrato_that_goes_on_through_a_slur_has_two_notes(interval, phase):
    written = np.interp(T, [0.97, 1.03], [60, 60 + interval])
    notes = notes_of(written + np.sin(2 * np.pi * 5.3 * T + phase))
    assert notes.pitch.tolist() == [60, 60 + interval]
    assert notes.start[1] == pytest.approx(1, abs=0.15)


def test_a_trill_is_many_notes():
    notes = notes_of(60.0 + (T * 8).astype(int) % 2)
    assert notes.pitch.tolist() == [60, 61] * 8
    np.testing.assert_allclose(notes.start, np.arange(16) / 8, atol=PERIOD)


@pytest.mark.parametrize(
    ("interval", "seconds"), [(5, 0.2), (-3, 0.5), (2, 0.1), (7, 0.4), (12, 0.3)]
)
def test_a_glide_leads_to_one_note(interval, seconds):
    notes = notes_of(np.interp(T, [0.8, 0.8 + seconds], [60, 60 + interval]))
    assert notes.pitch.tolist() == [60, 60 + interval]
    assert 0.75 < notes.start[1] < 0.8 + seconds


def test_a_key_that_is_struck_again_while_it_rings():
    notes = notes_of(np.full(len(T), 60.0), -24 * (T % 0.5))
    np.testing.assert_allclose(notes.start, [0, 0.5, 1, 1.5], atol=0.04)


def test_chords_whose_tones_change_places():
    pitch = np.c_[np.full(len(T), 48.0), np.where(T < 1, 64, 65), np.where(T > 0.5, 66, np.nan)]
    notes = notes_of(np.random.default_rng(0).permuted(pitch, axis=1))
    expected = [[0, 2, 48], [0, 1, 64], [0.5, 2, 66], [1, 2, 65]]
    np.testing.assert_allclose(notes[["start", "end", "pitch"]], expected, atol=PERIOD)


def test_a_dropped_frame_a_stray_tone_and_noise_make_no_notes():
    pitch = np.where(T < 1.5, 60.0, 70.0)
    pitch[[20, 40]] = np.nan, 72
    assert notes_of(pitch, np.where(T < 1.5, 0, -50)).pitch.tolist() == [60]


def test_silence_gives_an_empty_table():
    notes = notes_of(np.full(9, np.nan))
    assert (
        list(notes)[:6] == ["start", "end", "instrument", "pitch", "loudness", "hertz"]
        and notes.empty
    )


def test_a_sharp_ensemble_keeps_its_intervals():
    sharp = np.array([0.3, 0.55, 0.35, 0.4])  # the second alone would be rounded up
    assert notes_of(np.repeat(np.array([60, 62, 64, 67]) + sharp, 20)).pitch.tolist() == [
        60,
        62,
        64,
        67,
    ]


def test_the_notes_of_a_duet():
    notes = ms.separate(duet().sum(axis=0), 16000).notes
    for instrument, melody in enumerate([HIGH, LOW]):
        own = notes[notes.instrument == instrument]
        assert own.pitch.tolist() == melody
        np.testing.assert_allclose(own.start, 0.4 * np.arange(8), atol=0.05)
        assert own.loudness.median() == pytest.approx(-20, abs=2)  # an RMS of 0.1


def test_tongued_repeats_are_notes_of_their_own():
    y = play([60, 60, 60, 62, 62], BRIGHT).reshape(5, -1)
    y[:, -400:] *= np.linspace(1, 0, 400) ** 8
    assert ms.separate(y.ravel(), 16000, 1).notes.pitch.tolist() == [60, 60, 60, 62, 62]


def test_the_melodies_of_a_rendered_duet_are_found(notes_script):
    piece = ms.load_example("recorder-violin")
    assert min(notes_script.transcription(piece, ms.separate(piece.mixture, piece.sr))["F"]) > 0.8


@pytest.mark.parametrize("keys", [(50, 52, 53, 55, 57), (69, 71, 72, 74, 76)], ids=["low", "high"])
@pytest.mark.parametrize(
    ("cents", "tremolo", "rate"),
    [
        (70, 0, 5),
        (70, 0, 6),
        (70, 0, 7),
        (70, 0.3, 5.5),
        (100, 0, 4.7),
        (100, 0, 5),
        (100, 0.3, 5.5),
        (100, 0, 7),
        (120, 0, 6),
        (0, 0.5, 4),
        (0, 0.8, 5),
        (0, 1, 6),
        (50, 0.6, 5.5),
    ],
)
def test_a_sung_note_is_one_note(keys, cents, tremolo, rate):
    notes = ms.separate(sing(keys, cents=cents, tremolo=tremolo, rate=rate), 16000, 1).notes
    assert tuple(notes.pitch) == keys
    np.testing.assert_allclose(notes.start, 1.2 * np.arange(5), atol=0.12)


@pytest.mark.parametrize(
    ("key", "step", "rate"),
    [
        (57, 1, 6),
        (57, 2, 10),
        (69, 1, 8),
        (79, 1, 8),
        (79, 2, 8),
        (55, 1, 10),
        (67, 1, 10),
        (79, 1, 10),
    ],
)
def test_a_played_trill_is_many_notes(key, step, rate):
    pitches = ms.separate(
        wave(key + step * (np.arange(32000) * rate // 16000 % 2)), 16000, 1
    ).notes.pitch
    assert pitches.tolist() == [key, key + step] * rate


def test_the_notes_of_parts_are_joined_where_the_parts_meet():
    def part(start, end, pitch):
        ones = np.ones(len(start), int)
        return Notes(
            2, np.array(start), np.array(end), ones, np.array(pitch), -20.0 * ones, hertz(pitch)
        )

    early = part([0.0, 4.0, 8.0], [4.0, 8.0, 13.0], [60, 60, 62]).placed(0, 0, 10)
    late = part([0.0, 1.0, 5.0], [1.0, 5.0, 6.0], [60, 62, 62]).placed(7, 10, 20)
    notes = to_table(joined([early, late]))[["start", "end", "pitch"]]
    assert notes.to_numpy().tolist() == [[0, 4, 60], [4, 8, 60], [8, 12, 62], [12, 13, 62]]


def test_a_method_without_tones_has_no_notes():
    with pytest.raises(ms.MusisepError, match="no tones"):
        _ = ms.separate(duet().sum(axis=0), 16000, method="shifted-nmf", n_seeds=1).notes
