"""Each name of ``without=`` on music that is built to need it."""

from functools import cache

import numpy as np
import pytest
from synthetic import BRIGHT, CHORDS, HIGH, HOLLOW, LOW, NASAL, PURE, hertz, play, strike

import musisep_nb as ms
from musisep_nb.experiments._simulators import ROOMS, convolved, response
from musisep_nb.spectrograms import Grid, log_bin
from musisep_nb.tracking import ACCOMPANIMENT_INGREDIENTS, INGREDIENTS, RETIRED
from musisep_nb.tracking._find.whitening import log_spectrogram, whiten
from musisep_nb.tracking._spectrum import analyse

SR = 16000
pytestmark = pytest.mark.filterwarnings("ignore:.* sounds like")


def moved(keys, semitones):
    return np.add(keys, semitones).tolist()


def traded_registers():
    upper, lower = moved(HIGH, -4), moved(LOW, 4)
    return play(upper + lower, HOLLOW), play(lower + upper, BRIGHT)


def equal_timbres():
    return play([64, 72, 67, 76, 62, 71, 65, 74], BRIGHT), play(
        [60, 67, 59, 71, 57, 65, 60, 69], BRIGHT
    )


def parallel_thirds():
    upper = [64, 74, 62, 72, 76, 65, 71, 60]
    return play(upper, BRIGHT), play(moved(upper, -3), BRIGHT)


def a_note_between_two_ranges():
    return play([72, 74, 72, None, 66, None, 74, 72], BRIGHT), play(
        [60, 58, 60, *[None] * 3, 58, 60], BRIGHT
    )


def fifths():
    return [play(moved(LOW, shift), BRIGHT, seconds=0.8) for shift in (7.1, 0)]


def melody_among_chords():
    return play(moved(LOW, 4), HOLLOW), strike(CHORDS)


def doubled_melody():
    tune = [64, 60, 62, 60]
    return play(tune, HOLLOW, seconds=0.8) * np.tile(np.linspace(0.2, 1.5, 12800), 4), strike(
        CHORDS
    )


def in_a_hall(*stems):
    rng = np.random.default_rng(0)
    return [convolved(stem, response(ROOMS[-1], 0, SR, rng))[:, 0] for stem in stems]


def duet_in_a_hall():
    return in_a_hall(play(moved(HIGH, -7) * 2, NASAL), play(LOW * 2, BRIGHT))


def melody_over_a_broken_chord_in_a_hall():
    return in_a_hall(
        play([None] * 4 + HIGH + [None] * 4, NASAL),
        strike([[48], [52], [55], [60]] * 4, seconds=0.4),
    )


def thirds_in_a_hall():
    return in_a_hall(*parallel_thirds())


def soft_note_in_a_hall():
    return in_a_hall(0.3 * play([74, 72], NASAL, seconds=3.2), play(LOW * 2, BRIGHT))


# The music, and by how many decibels the ingredient must raise its mean SDR.
MELODIES = {
    "salience": (soft_note_in_a_hall, 1),
    "room": (duet_in_a_hall, 0.3),
    "continuity": (thirds_in_a_hall, 3),
    "ranges": (equal_timbres, 3),
    "notes": (traded_registers, 10),
    "trades": (traded_registers, 10),
    "order": (parallel_thirds, 1),
    "odds": (a_note_between_two_ranges, 1),
    "refit": (doubled_melody, 3),
    "sharing": (fifths, 6),
    "phase": (fifths, 4),
}
WITH_CHORDS = {
    "sieve": (melody_over_a_broken_chord_in_a_hall, 6),
    "decay": (doubled_melody, 1),
    "doubts": (melody_over_a_broken_chord_in_a_hall, 4),
}


@cache
def sdr(music, *without):
    stems, chords = np.array(music()), music in dict(WITH_CHORDS.values())
    return ms.bss_eval(
        stems, ms.separate(stems.sum(axis=0), SR, accompaniment=chords, without=without).stems
    ).sdr.mean()


def test_no_ingredient_is_without_a_test():
    assert {*MELODIES, "spectra", "floor", "whitening"} == set(INGREDIENTS) - set(RETIRED)
    assert set(WITH_CHORDS) == set(ACCOMPANIMENT_INGREDIENTS) - set(RETIRED)


@pytest.mark.parametrize("ingredient", MELODIES | WITH_CHORDS)
def test_an_ingredient_helps_where_it_is_needed(ingredient):
    music, gain = (MELODIES | WITH_CHORDS)[ingredient]
    assert sdr(music) - sdr(music, ingredient) > gain


def test_floor_takes_steady_noise_out_and_leaves_the_notes():
    notes = 0.3 * play(LOW * 2, BRIGHT)
    hiss = 0.003 * np.random.default_rng(0).normal(size=len(notes))
    u = log_spectrogram(analyse(notes + hiss, Grid.for_rate(SR), 1024))
    kept, whole = (
        whiten(u, 1, without).frames for without in (["whitening"], ["whitening", "floor"])
    )
    above_the_notes = slice(round(log_bin(4000)), round(log_bin(7000)))
    assert kept[:, above_the_notes].mean() < 0.3 * whole[:, above_the_notes].mean()
    assert np.median(kept.max(axis=1) / whole.max(axis=1)) > 0.8


def test_whitening_evens_out_a_loud_harmonic():
    u = log_spectrogram(
        analyse(play([50], np.array([0.1, 1, 0.1]), seconds=1), Grid.for_rate(SR), 1024)
    )
    second, third = np.rint(log_bin(hertz(50) * np.array([2, 3]))).astype(int)
    even, plain = (
        whiten(u, 1, without).frames[20] for without in (["floor"], ["floor", "whitening"])
    )
    assert plain[second] / plain[third] == pytest.approx(np.sqrt(1 / 0.1), rel=0.05)
    assert even[second] / even[third] < 2


def test_spectra_learns_a_timbre_that_changes_with_the_pitch():
    y = np.r_[play([50, 52, 53], NASAL), play([74, 76, 77], PURE)]

    def third_harmonics(*without):
        by_pitch = ms.separate(y, SR, 1, without=("whitening", *without)).dictionary.by_pitch[:, 0]
        low, high = (
            by_pitch[:, round(log_bin(hertz) / 1023 * (by_pitch.shape[1] - 1))]
            for hertz in (165, 660)
        )
        return np.array([low[2] / low[0], high[2] / high[0]])

    low, high = third_harmonics()
    assert low > 1.5 and high < 0.2  # in truth 3.3 and 0.04
    low, high = third_harmonics("spectra")
    assert low == pytest.approx(high)


@pytest.mark.parametrize("name", ["spare", "strays", "inharmonicity", "octaves", "keys", "timbres"])
def test_a_retired_ingredient_is_accepted_and_changes_nothing(name):
    y = sum(melody_among_chords())
    np.testing.assert_array_equal(ms.separate(y, SR, without=name).stems, ms.separate(y, SR).stems)
