"""Each name of ``without=`` on music that is built to need it."""

from functools import cache

import numpy as np
import pytest
from synthetic import BRIGHT, CHORDS, HIGH, HOLLOW, LOW, NASAL, PURE, play, strike

import musisep_nb as ms
from musisep_nb.spectrograms import Grid, log_bin
from musisep_nb.tracking import ACCOMPANIMENT_INGREDIENTS, INGREDIENTS, Steps
from musisep_nb.tracking.find.pipeline import Task, accompanied
from musisep_nb.tracking.spectrum import analyse

SR = 16000
pytestmark = pytest.mark.filterwarnings("ignore:.* sounds like")


def moved(keys, semitones):
    return np.add(keys, semitones).tolist()


def ringing_string():
    line = play([55, 57, 59, 60, 62, 60, 59, 57] * 3, BRIGHT)
    ringing = play([43] * 6, BRIGHT, seconds=1.6) * np.exp(-1.5 * (np.arange(len(line)) / SR % 1.6))
    return play(HIGH + [None] * 8 + HIGH, PURE), line + ringing


def steady_buzz():
    line = play(LOW, BRIGHT)
    return 0.3 * play(HIGH, PURE), line + 0.5 * play([63], HOLLOW, seconds=len(line) / SR)


def traded_registers():
    upper, lower = moved(HIGH, -4), moved(LOW, 4)
    return play(upper + lower, HOLLOW), play(lower + upper, BRIGHT)


def equal_timbres():
    return play([64, 72, 67, 76, 62, 71, 65, 74], BRIGHT), play([60, 67, 59, 71, 57, 65, 60, 69], BRIGHT)


def parallel_thirds():
    upper = [64, 74, 62, 72, 76, 65, 71, 60]
    return play(upper, BRIGHT), play(moved(upper, -3), BRIGHT)


def a_note_between_two_ranges():
    return play([72, 74, 72, None, 66, None, 74, 72], BRIGHT), play([60, 58, 60, *[None] * 3, 58, 60], BRIGHT)


def one_loud_harmonic():
    return play(HIGH * 2, PURE), play(moved(LOW, -3) * 2, np.array([0.05, 1, 0.12, 0.08, 0.08, 0.05]))


def fifths():
    return [play(moved(LOW, shift), BRIGHT, seconds=0.8) for shift in (7.1, 0)]


def melody_among_chords():
    return play(moved(LOW, 4), HOLLOW), strike(CHORDS)


def low_melody_with_a_formant():
    return play(moved(LOW, -3), np.array([0.05, 1, 0.12, 0.12, 0.1, 0.08, 0.08])), strike(np.add(CHORDS, 12))


# The music, and by how many decibels the ingredient must raise its mean SDR.
MELODIES = {
    "whitening": (one_loud_harmonic, 1),
    "floor": (steady_buzz, 1),
    "continuity": (equal_timbres, 3),
    "ranges": (equal_timbres, 3),
    "notes": (traded_registers, 10),
    "spare": (ringing_string, 6),
    "strays": (ringing_string, 6),
    "trades": (traded_registers, 10),
    "order": (parallel_thirds, 1),
    "odds": (a_note_between_two_ranges, 1),
    "refit": (ringing_string, 3),
    "sharing": (ringing_string, 6),
    "phase": (fifths, 4),
}
WITH_CHORDS = {
    "sieve": (melody_among_chords, 6),
    "octaves": (low_melody_with_a_formant, 6),
    "doubts": (melody_among_chords, 4),
    "timbres": (melody_among_chords, 2),
}


@cache
def sdr(music, *without):
    stems, chords = np.array(music()), music in dict(WITH_CHORDS.values())
    return ms.bss_eval(
        stems, ms.separate(stems.sum(axis=0), SR, accompaniment=chords, without=without).stems
    ).sdr.mean()


def test_no_ingredient_is_without_a_test():
    assert {*MELODIES, "spectra"} == set(INGREDIENTS) and {*WITH_CHORDS, "decay", "keys"} == set(
        ACCOMPANIMENT_INGREDIENTS
    )


@pytest.mark.parametrize("ingredient", MELODIES | WITH_CHORDS)
def test_an_ingredient_helps_where_it_is_needed(ingredient):
    music, gain = (MELODIES | WITH_CHORDS)[ingredient]
    assert sdr(music) - sdr(music, ingredient) > gain


def test_spectra_learns_a_timbre_that_changes_with_the_pitch():
    y = np.r_[play([50, 52, 53], NASAL), play([74, 76, 77], PURE)]

    def third_harmonics(*without):
        by_pitch = ms.separate(y, SR, 1, without=("whitening", *without)).dictionary.by_pitch[:, 0]
        low, high = (
            by_pitch[:, round(log_bin(hertz) / 1023 * (by_pitch.shape[1] - 1))] for hertz in (165, 660)
        )
        return np.array([low[2] / low[0], high[2] / high[0]])

    low, high = third_harmonics()
    assert low > 1.5 and high < 0.2  # in truth 3.3 and 0.04
    low, high = third_harmonics("spectra")
    assert low == pytest.approx(high)


def test_decay_keeps_the_keys_from_following_a_swell():
    swell = play([67], BRIGHT, seconds=1.5) * np.linspace(0, 1, 24000)
    spectrum = analyse(swell, Grid.for_rate(SR), 1024)

    def growth(*without):
        levels = accompanied(spectrum, Task(0, steps=Steps.without(without))).keys.levels.sum(axis=1)
        return levels[60] / levels[20]

    assert growth() < 1 and growth("decay") > 2  # the swell itself grows threefold


def test_keys_learns_the_spectrum_of_a_key():
    y = strike([[57]] * 3)
    hollow = y - np.roll(y, 36)  # half a period later, which cancels the second partial

    def second_partial(*without):
        keys = ms.separate(hollow, SR, 1, accompaniment=True, without=without).dictionary.keys
        first, second = keys[0, 57 - 28, [round(hertz / 7.8125) for hertz in (220, 440)]]
        return second / first

    assert second_partial() < 0.5 * second_partial("keys")


def test_a_retired_ingredient_is_accepted_and_changes_nothing():
    y = sum(fifths())
    np.testing.assert_array_equal(ms.separate(y, SR, without="inharmonicity").stems, ms.separate(y, SR).stems)
