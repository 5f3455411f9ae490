"""Players in two channels, in turns and in rooms."""

import numpy as np
import pytest
import soundfile
import soxr
from synthetic import BRIGHT, CHORDS, HIGH, HOLLOW, LOW, NASAL, PURE, play, strike

import musisep_nb as ms
from musisep_nb.experiments._simulators import ROOMS, convolved, response
from musisep_nb.tracking._spectrum import delay, direction
from musisep_nb.tracking._stems import mask

SR = 16000
pytestmark = pytest.mark.filterwarnings("error::musisep_nb.MusisepWarning")
# They meet in octaves and twelfths, so that one channel leaves something to gain.
DUET = np.array([play([67, 69, 72, 74, 72, 69, 76, 71], NASAL), play(LOW, BRIGHT)])
WITH_PIANO = np.array([play(np.subtract(HIGH, 3).tolist() * 2, HOLLOW), strike(CHORDS * 2)])


def sdr(stems, n=None, **options):
    result = ms.separate(stems.sum(axis=0), SR, n or len(stems), **options)
    np.testing.assert_allclose(result.stems.sum(axis=0), stems.sum(axis=0), atol=1e-5)
    return ms.bss_eval(stems, result.stems).sdr.mean()


def panned(stems, *degrees):
    angle = np.radians(degrees)[:, None]
    return np.stack([stems * np.cos(angle), stems * np.sin(angle)], axis=-1)


@pytest.fixture(scope="module")
def mono():
    return sdr(DUET)


@pytest.mark.parametrize(("degrees", "gain"), [((22.5, 67.5), 4), ((0, 90), 12), ((45, -45), 4)])
def test_a_panned_duet_beats_mono(mono, degrees, gain):
    assert sdr(panned(DUET, *degrees)) > mono + gain


def test_so_does_a_melody_with_piano():
    assert sdr(panned(WITH_PIANO, 22.5, 67.5)) > sdr(WITH_PIANO) + 4


def test_and_a_duet_before_spaced_microphones(mono):
    right = np.array([np.roll(DUET[0], 9), np.roll(DUET[1], -12)])
    assert sdr(np.stack([DUET, right], axis=-1)) > mono + 4


@pytest.mark.parametrize("gain", [1, 0, -1, 0.3])
def test_a_second_channel_that_tells_nothing_changes_nothing(mono, gain):
    assert sdr(np.stack([DUET, gain * DUET], axis=-1)) == pytest.approx(mono, abs=0.01)


def test_a_late_channel_costs_nothing(mono):
    assert sdr(np.stack([DUET, np.roll(DUET, 48, axis=1)], axis=-1)) > mono - 0.3


def test_further_channels_get_the_mask(mono):
    stems = np.concatenate(
        [np.zeros((*DUET.shape, 1)), panned(DUET, 0, 90), 0.3 * DUET[..., None]], axis=-1
    )
    assert sdr(stems) > mono + 4


def test_two_of_a_kind_that_cross_come_apart_and_keep_their_notes():
    tunes = [60, 64, 67, 71, 74, 71, 66, 62] * 2, [73, 70, 65, 62, 59, 63, 68, 72] * 2
    stems = panned(np.array([play(tune, BRIGHT) for tune in tunes]), 25, 65)
    result = ms.separate(stems.sum(axis=0), SR)
    assert ms.bss_eval(stems, result.stems).sdr.min() > 20
    assert sorted(result.notes.groupby("instrument").pitch.agg(list)) == list(tunes)


def test_the_filter_is_the_textbooks():
    rng = np.random.default_rng(0)
    places, shares = rng.uniform(-0.5, 0.5, (3, 3, 5)), rng.random((3, 4, 5))
    x = rng.normal(size=(2, 4, 5)) + 1j * rng.normal(size=(2, 4, 5))
    pauli = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1j], [-1j, 0]]])
    covariances = (
        shares[..., None, None] * (np.eye(2) + np.einsum("pdb,dij->pbij", places, pauli))[:, None]
    )
    expected = np.einsum("ptbij,jtb->pitb", covariances @ np.linalg.inv(covariances.sum(axis=0)), x)
    np.testing.assert_allclose(mask._filtered(shares, places, x), expected, atol=1e-6)
    outer = (
        np.einsum("itb,jtb->tbij", x, x.conj()) / np.sum(np.abs(x) ** 2, axis=0)[..., None, None]
    )
    np.testing.assert_allclose(
        np.eye(2) + np.einsum("dtb,dij->tbij", direction(*x), pauli), 2 * outer, atol=1e-6
    )


@pytest.mark.parametrize("samples", [-40, 0, 7])
def test_a_delay_is_found(samples):
    noise = np.random.default_rng(0).normal(size=2048)
    found = delay(direction(np.fft.rfft(noise), np.fft.rfft(np.roll(noise, samples))))
    assert found * 2048 / (2 * np.pi) == pytest.approx(samples, abs=0.05)


@pytest.mark.parametrize(("tune", "timbre"), [(HIGH, PURE), (np.add(LOW, 2).tolist(), HOLLOW)])
@pytest.mark.parametrize("n", [2, "auto"])
def test_players_who_take_turns_are_counted_and_come_apart(tune, timbre, n):
    rest = [None] * 8
    stems = np.array([play((tune + rest) * 2, timbre), play((rest + LOW) * 2, BRIGHT)])
    assert sdr(stems, n) > 20


@pytest.mark.parametrize("room", ROOMS, ids=lambda room: room.name)
def test_a_simulated_room_has_its_decay_time(room):
    """By Schroeder's backward integration, from -5 to -25 dB, in the octave around 1 kHz."""
    heard = np.fft.rfft(response(room, 20, SR, np.random.default_rng(0))[:, 0], 4 * SR)
    octave = np.exp(-(((np.arange(len(heard)) / 4 - 1000) / 350) ** 2))
    left = np.cumsum(np.fft.irfft(heard * octave)[3 * SR : 100 : -1] ** 2)[::-1]
    early, late = np.searchsorted(-10 * np.log10(left / left[0] + 1e-30), [5, 25])
    assert 3 * (late - early) / SR == pytest.approx(room.rt60, rel=0.15)


def duets_in_a_measured_room(shared, room, duets):
    seats = ("-30", "+30") if "office" in room else (1, 3)
    responses = [soundfile.read(shared / "rooms" / f"{room.format(seat)}.wav") for seat in seats]
    for duet in duets:
        paths = sorted((shared / "recordings/duets" / duet).iterdir())
        yield np.array(
            [
                convolved(ms.load_audio(path)[0][: 15 * SR], soxr.resample(h, sr, SR))
                for path, (h, sr) in zip(paths, responses, strict=True)
            ]
        )


HALL = "hall_seat2_source{}"
FALLS_SHORT = pytest.mark.xfail(reason="in this hall, two microphones lose 0.4 dB", strict=True)


@pytest.mark.thorough
def test_two_microphones_in_a_measured_hall_keep_the_score_of_the_release(shared):
    duets = sorted(path.name for path in (shared / "recordings/duets").iterdir())
    assert np.mean(list(map(sdr, duets_in_a_measured_room(shared, HALL, duets)))) > 12.02 - 0.1


@pytest.mark.parametrize("room", ["office_{}", pytest.param(HALL, marks=FALLS_SHORT)])
@pytest.mark.thorough
def test_two_microphones_in_a_measured_room_lose_nothing_against_each_by_itself(shared, room):
    duets, gains = ("flute-clarinet", "saxophone-trombone", "violin-saxophone"), []
    for stems in duets_in_a_measured_room(shared, room, duets):
        alone = [ms.separate(stems.sum(axis=0)[:, channel], SR).stems for channel in (0, 1)]
        gains.append(sdr(stems) - ms.bss_eval(stems, np.stack(alone, axis=-1)).sdr.mean())
    assert np.mean(gains) > -0.1
