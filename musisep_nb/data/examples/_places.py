"""Simulated places for the players: in a room before two microphones, between two speakers, or in turn."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.signal import fftconvolve

from ..recording import Recording
from ._standins import resampled, with_stems

_SR = 16000
_SOUND_METRES_PER_SECOND = 343
_MICROPHONE_METRES = 0.15  # between the two, as on a phone
_WIDEST_DEGREES = 40  # at which the outer players sit
_FIRST_ECHO_SECONDS = 0.003
_OCTAVES_HZ = 125 * 2.0 ** np.arange(7)
_RELATIVE_RT60 = 1.1, 1.1, 1.05, 1, 0.9, 0.75, 0.5  # in those octaves, since walls and air absorb the treble


class Room(NamedTuple):
    name: str
    rt60: float  # in seconds, at 1 kHz
    wet: float  # decibels of the echo above the direct sound


ROOMS = (
    Room("living room", 0.42, 3),
    Room("warehouse", 1.3, 5),
    Room("kitchen", 0.55, 7),
    Room("hall", 1.8, 6),
)


def response(room: Room, degrees: float, sr: int, rng: np.random.Generator) -> np.ndarray:
    """From a player to two microphones, (samples, 2): the direct sound, and a diffuse field of noise."""
    time = np.arange(round(1.2 * room.rt60 * sr)) / sr
    hertz, apart = scipy.fft.rfftfreq(len(time), 1 / sr), _MICROPHONE_METRES / _SOUND_METRES_PER_SECOND
    arrivals = apart * (2 + np.array([[-0.5], [0.5]]) * np.sin(np.radians(degrees)))
    direct = scipy.fft.irfft(np.exp(-2j * np.pi * hertz * arrivals), len(time))

    first, other = scipy.fft.rfft(rng.normal(size=(2, len(time))))
    coherence = np.sinc(2 * hertz * apart)
    noise = np.array([first, coherence * first + np.sqrt(1 - coherence**2) * other])
    echo = np.zeros_like(direct)
    for band, relative in zip(np.eye(len(_OCTAVES_HZ)), _RELATIVE_RT60, strict=True):
        in_band = scipy.fft.irfft(noise * np.interp(hertz, _OCTAVES_HZ, band), len(time))
        echo += in_band * 1e-3 ** (time / (relative * room.rt60))
    echo *= time > _FIRST_ECHO_SECONDS
    middle = np.abs(scipy.fft.rfft(echo)[:, (hertz > 500) & (hertz < 2000)])
    return (direct + echo * 10 ** (room.wet / 20) / np.sqrt(np.mean(middle**2))).T


def convolved(stem: np.ndarray, response: np.ndarray) -> np.ndarray:
    """(samples, channels), at the level that it had."""
    heard = fftconvolve(stem[:, None], response, axes=0)[: len(stem)]
    return heard * (stem.std() / heard.std())


def _seats(piece: Recording) -> np.ndarray:
    """From -1 on the left to 1 on the right."""
    return np.linspace(-1, 1, len(piece.instruments))


def before_microphones(pieces: list[Recording], each: int, channels: int, seed: int) -> Iterator[Recording]:
    """Each piece in so many of the `ROOMS`, which are taken in turn. A player's echo is in its stem."""
    rng, places = np.random.default_rng(seed), cycle(ROOMS)
    for piece in (resampled(piece, _SR) for piece in pieces):
        for _, room in zip(range(each), places, strict=False):
            responses = [response(room, _WIDEST_DEGREES * seat, _SR, rng) for seat in _seats(piece)]
            stems = np.array(list(map(convolved, np.asarray(piece.stems), responses)))
            heard = with_stems(piece, stems if channels == 2 else stems[..., 0])
            yield replace(heard, name=f"{piece.name}, {room.name}")


def panned(pieces: list[Recording], degrees: list[float], late: float = 0) -> Iterator[Recording]:
    """At constant power, from the first of the `degrees` to the second, with the right channel `late` (s).

    0 is left, 45 the middle and 90 right. At -45 a player is in antiphase.
    """
    for piece in (resampled(piece, _SR) for piece in pieces):
        angle, stems = (
            np.radians(np.interp(_seats(piece), [-1, 1], degrees))[:, None],
            np.asarray(piece.stems),
        )
        later = np.pad(stems, [(0, 0), (round(late * _SR), 0)])[:, : stems.shape[1]]
        yield with_stems(piece, np.stack([stems * np.cos(angle), later * np.sin(angle)], axis=-1))


_TURN_FADE_SECONDS = 0.02


def in_turns(pieces: list[Recording], seconds: float) -> Iterator[Recording]:
    """The players take turns of so many `seconds`, and never sound together."""
    for piece in (resampled(piece, _SR) for piece in pieces):
        turn, within = np.divmod(np.arange(len(piece.mixture)) / _SR, seconds)
        fade = np.minimum(np.minimum(within, seconds - within) / _TURN_FADE_SECONDS, 1)
        has_turn = turn % len(piece.instruments) == np.arange(len(piece.instruments))[:, None]
        yield with_stems(piece, np.asarray(piece.stems) * has_turn * fade)
