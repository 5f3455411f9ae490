"""The tracked method on music that is built to trouble it."""

import mir_eval
import numpy as np
import pytest
from scipy.signal import lfilter
from synthetic import BRIGHT, HIGH, HOLLOW, LOW, NASAL, PURE, hertz, play, sing

import musisep_nb as ms
from musisep_nb.spectrograms import Grid, stft
from musisep_nb.synthesis import resynthesize

SR = 16000
REST = [None] * 8


def separated(*parts, **options):
    stems = np.array([play(*part) for part in parts])
    result = ms.separate(stems.sum(axis=0), SR, len(parts), **options)
    return result, ms.bss_eval(stems, result.stems)


def test_a_resting_instrument_is_silent():
    result, scores = separated((HIGH * 2 + REST + HIGH, PURE), (REST + LOW * 3, BRIGHT))
    bars = result.stems.reshape(2, 4, -1)[..., SR // 2 : -SR // 4].std(axis=2)
    assert bars[1, 0] < 0.01 * bars[0, 0]
    assert bars[0, 2] < 0.01 * bars[1, 2]
    assert scores.sdr.min() > 15


@pytest.mark.parametrize("pole", [0, 0.99], ids=["hiss", "rumble"])
def test_loud_room_noise_before_the_music_is_not_tracked(pole):
    y = play(HIGH, PURE) + play(LOW, BRIGHT)
    noise = lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=20 * SR))
    tones = ms.separate(np.r_[0.05 * y.std() * noise / noise.std(), y], SR).tones
    assert (tones.time < 19.5).mean() < 0.05


def test_octaves_keep_both_voices():
    doubled = [note + 12 for note in LOW]
    scores = separated((HIGH * 2 + doubled, NASAL), (LOW * 3, HOLLOW))[1]
    assert scores.sdr.min() > 12


def test_timbre_decides_when_the_instruments_trade_registers():
    upper, lower = np.subtract(HIGH, 4).tolist() * 2, np.add(LOW, 4).tolist() * 2
    parts = (upper + lower, HOLLOW), (lower + upper, BRIGHT)
    assert separated(*parts)[1].sdr.min() > 10
    assert separated(*parts, without=["notes"])[1].sdr.min() < 3


def mean_sdr(stems):
    return ms.bss_eval(stems, ms.separate(stems.sum(axis=0), SR).stems).sdr.mean()


def test_phases_split_shared_harmonics_better_than_the_ideal_mask():
    stems = np.array([play(np.add(LOW, shift).tolist(), BRIGHT, seconds=0.8) for shift in (7.1, 0)])
    power = np.abs([stft(stem, SR) for stem in stems]).transpose(0, 2, 1) ** 2
    masked = resynthesize(stems.sum(axis=0), Grid.for_rate(SR), lambda frames: power[:, frames], 2)
    assert mean_sdr(stems) > ms.bss_eval(stems, masked).sdr.mean() + 4


def test_phases_are_fitted_in_each_channel():
    stems = np.array([play(np.add(LOW, shift).tolist(), BRIGHT, seconds=0.8) for shift in (7.1, 0)])
    stereo = np.stack([stems, [0.6 * np.roll(stems[0], 3), stems[1]]], axis=2)
    found = ms.separate(stereo.sum(axis=0), SR).stems
    np.testing.assert_allclose(found.sum(axis=0), stereo.sum(axis=0), atol=1e-5)
    for channel in 0, 1:
        assert ms.bss_eval(stereo[..., channel], found[..., channel]).sdr.min() > 14


def test_a_low_instrument_with_one_loud_harmonic_is_followed():
    low = play(np.subtract(LOW, 3).tolist() * 2, np.array([0.05, 1, 0.12, 0.08, 0.08, 0.05]))
    assert mean_sdr(np.array([play(HIGH * 2, PURE), low])) > 20


def test_a_wide_vibrato_is_not_doubled_by_the_player_who_rests():
    resting = play([78, 75, *REST, 77, 73], NASAL)
    stems = np.array([resting, sing([57, 60, 62, 59], cents=90, rate=6.5)])
    assert ms.bss_eval(stems, ms.separate(stems.sum(axis=0), SR).stems).sdr.mean() > 14


def test_a_soft_player_a_semitone_from_a_loud_one_keeps_the_note():
    stems = [
        play([76, 72, 69, 74], NASAL, seconds=0.8),
        0.5 * play([60, 64, 68, 62], HOLLOW, seconds=0.8),
    ]
    assert 68 in ms.separate(sum(stems), SR).notes.pitch.tolist()


def test_voices_may_cross():
    scale = [60, 62, 64, 65, 67, 69, 71, 72, 74, 76]
    assert separated((scale + scale[::-1], HOLLOW), (scale[::-1] + scale, BRIGHT))[1].sdr.min() > 10


@pytest.mark.parametrize("n", [1, 3, 4])
def test_one_to_four_instruments_come_highest_first(n):
    melodies = np.add(HIGH, 8), np.roll(HIGH, 3) - 5, np.add(LOW, 7), np.roll(LOW, 2) - 9
    parts = [
        (m.tolist() * 2, s) for m, s in zip(melodies, (PURE, NASAL, HOLLOW, BRIGHT), strict=True)
    ]
    scores = separated(*parts[:n])[1]
    assert list(scores.permutation) == list(range(n))
    untouched = -10 * np.log10(max(n - 1, 1))  # the mixture's own SDR for equally loud parts
    assert scores.sdr.mean() > untouched + 8


@pytest.mark.filterwarnings("ignore:Estimate times not equal")
def test_mir_eval_scores_the_tones():
    result = separated((HIGH, PURE), (LOW, BRIGHT))[0]
    times = np.arange(0.005, 3.2, 0.01)
    truth = [hertz([HIGH[i], LOW[i]]) for i in (times / 0.4).astype(int)]
    assert mir_eval.multipitch.evaluate(times, truth, *result.multipitch())["Accuracy"] > 0.9
    assert list(result.tones) == ["time", "instrument", "hertz", "amplitude", "inharmonicity"]
    # A sinusoid of amplitude A is a peak of A / 2. The first note shares no harmonic.
    expected = 0.1 * np.sqrt(2) / np.linalg.norm(PURE) / 2
    assert result.tones.query("instrument == 0 and time < 0.4").amplitude.median() == pytest.approx(
        expected, rel=0.1
    )


def test_a_long_recording_has_no_seam_and_no_swap():
    # In tune, two harmonics would beat once a second, and come apart better in some repetitions.
    stems = np.tile([play(HIGH, PURE), play(np.add(LOW, 0.3).tolist(), BRIGHT)], 30)
    error = (ms.separate(stems.sum(axis=0), SR).stems - stems).reshape(2, 30, -1).std(axis=2)
    assert error.max() < 0.01
    assert error.max() < 1.3 * error.min()
