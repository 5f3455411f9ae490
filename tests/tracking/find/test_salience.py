"""The trained network, on music that it has not met."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import correlate
from synthetic import BRIGHT, CHORDS, HIGH, HOLLOW, LOW, NASAL, hertz, play, strike

import musisep_nb as ms
from musisep_nb.experiments._simulators import ROOMS, convolved, response
from musisep_nb.spectrograms import Grid, log_bin
from musisep_nb.tracking._find import salience
from musisep_nb.tracking._kernels.convolution import convolve
from musisep_nb.tracking._spectrum import analyse
from musisep_nb.tracking._stems.model import find_decay
from musisep_nb.tracking.notes import Contours, Spans

SR = 16000
TUNE = np.subtract(HIGH, 3).tolist() * 2
WITH_PIANO = np.array([play(TUNE, HOLLOW), strike(CHORDS * 2)])
# In the hall, "auto" takes an echo for one more player.
pytestmark = pytest.mark.filterwarnings("error::musisep_nb.MusisepWarning")


def test_the_record_of_the_training_is_that_of_the_weights():
    weights = Path(salience.__file__).with_name("network.npz")
    record = json.loads(weights.with_suffix(".json").read_text("utf-8"))
    assert record["sha256"] == hashlib.sha256(weights.read_bytes()).hexdigest()


def hear(y, hop=1024):
    spectrum = analyse(0.03 * y / y.std(), Grid.for_rate(SR, hop), hop)
    return salience.listen(spectrum)


def in_room(stems, room):
    rng = np.random.default_rng(0)
    return np.array([convolved(stem, response(room, 0, SR, rng))[:, 0] for stem in stems])


@pytest.mark.parametrize("n_places", [1, 24, 61])
@pytest.mark.parametrize("n_outputs", [2, 8])
def test_a_layer_is_a_correlation(n_places, n_outputs):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 8, n_places)).astype(np.float32)
    weights = rng.normal(size=(3 * 2 * 8 + 1, n_outputs)).astype(np.float32)
    kernels = np.zeros((n_outputs, 9, 8, 8))
    kernels[:, ::4, :, ::7] = weights[:-1].reshape(3, 2, 8, -1).transpose(3, 0, 2, 1)

    def expected(x):
        padded = np.pad(x.astype(float), [(4, 4), (0, 0), (2, 5)])
        return (
            np.hstack([correlate(padded, one, "valid") for one in kernels]) + weights[-1, :, None]
        )

    taps = (-4, 0, 4), (-2, 5)
    np.testing.assert_allclose(convolve(x, weights, *taps), expected(x), atol=1e-4)
    if n_outputs == 8:
        found = convolve(x, weights, *taps, rectify=True, residual=True)
        np.testing.assert_allclose(found, x + expected(np.maximum(x, 0)), atol=1e-4)


def test_the_weights_are_small():
    assert salience.PATH.stat().st_size < 200_000


def test_blocks_give_what_the_whole_gives(monkeypatch):
    y = WITH_PIANO.sum(axis=0)
    whole = hear(y).held.logits
    monkeypatch.setattr(salience, "_BLOCK_STEPS", 50)
    np.testing.assert_allclose(hear(y).held.logits, whole, atol=1e-3)


@pytest.mark.parametrize("hop", [256, 1024, 2048])
def test_it_tells_a_held_melody_from_struck_chords(hop):
    heard = hear(WITH_PIANO.sum(axis=0), hop)
    frame = np.rint((np.arange(16) + 0.5) * 0.4 / heard.spectrum.period).astype(int)
    likeliest = heard.held.peaks(1).pitch[heard.held.step[frame], 0]
    np.testing.assert_allclose(likeliest, log_bin(hertz(TUNE)), atol=3)
    keys = log_bin(hertz(CHORDS * 2))
    struck, held = (
        x.at(np.repeat(frame[::2, None], 3, axis=1), keys) for x in (heard.struck, heard.held)
    )
    assert np.all(struck > held) and np.median(struck) > 0


@pytest.mark.parametrize("room", ROOMS, ids=lambda room: room.name)
def test_a_melody_with_piano_in_a_room(room):
    stems = in_room(WITH_PIANO, room)
    result = ms.separate(stems.sum(axis=0), SR, "auto" if room.rt60 < 1.5 else 2)
    assert result.accompaniment and ms.bss_eval(stems, result.stems).sdr.mean() > 7


@pytest.mark.parametrize("room", ROOMS, ids=lambda room: room.name)
def test_an_echo_is_neither_a_player_nor_a_piano(room):
    stems = in_room([play(HIGH * 2, NASAL, seconds=0.6), play(LOW * 2, BRIGHT, seconds=0.6)], room)
    result = ms.separate(stems.sum(axis=0), SR, "auto" if room.rt60 < 1.5 else 2)
    assert not result.accompaniment and ms.bss_eval(stems, result.stems).sdr.mean() > 14
    assert len(result.notes) < 1.5 * 32


@pytest.mark.parametrize("rt60", [0.5, 1, 2])
def test_the_decay_is_found(rt60):
    t, keys = np.arange(SR) / SR, [60, 66, 71, 63, 68]
    envelope = 1e-3 ** (np.maximum(t - 0.4, 0) / rt60)
    y = np.concatenate([envelope * play([key], BRIGHT, seconds=1) for key in keys])
    spectrum = analyse(y, Grid.for_rate(SR), 1024)
    start = np.rint(np.arange(5) / spectrum.period).astype(int)
    contours = Contours(Spans(start, start + 22), np.repeat(hertz(keys), 22))
    assert np.log(1000) * spectrum.period / find_decay(spectrum, contours) == pytest.approx(
        rt60, rel=0.15
    )
