"""Simulate rooms, a phone, hum, applause, talk and clipping, and put pieces through them.

The functions that take ``pieces`` are steps of ``groups.toml``, which explains their arguments.
"""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice, product
from typing import NamedTuple

import numpy as np
import scipy.fft
import soundfile
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, fftconvolve, sosfilt

from ..data.recording import Recording
from ._standins import resampled, with_stems

SR = 16000  # of the pieces that are simulated or mixed anew

# Rooms

_MICROPHONE_SECONDS = 0.15 / 343  # that sound takes for the 15 cm between a phone's two microphones
_WIDEST_DEGREES = 40  # at which the outer players sit
_FIRST_ECHO_SECONDS = 0.003
# For the octave around each frequency in hertz. Walls and air absorb the treble.
_RELATIVE_RT60 = {125: 1.1, 250: 1.1, 500: 1.05, 1000: 1, 2000: 0.9, 4000: 0.75, 8000: 0.5}


class Room(NamedTuple):
    """A simulated room: how long its echo lasts, and how loud it is."""

    name: str
    rt60: float  # seconds in which the echo falls by 60 dB, at 1 kHz
    wet: float  # decibels of the echo above the direct sound


ROOMS = (
    Room("living room", 0.42, 3),
    Room("warehouse", 1.3, 5),
    Room("kitchen", 0.55, 7),
    Room("hall", 1.8, 6),
)


def response(room: Room, degrees: float, sr: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the impulse response (samples, 2) from a player at `degrees` to two microphones.

    It is the direct sound and a diffuse field of noise, whose octaves decay at their own rates.
    """
    time = np.arange(round(1.2 * room.rt60 * sr)) / sr
    hertz = scipy.fft.rfftfreq(len(time), 1 / sr)
    arrivals = _MICROPHONE_SECONDS * (2 + np.array([[-0.5], [0.5]]) * np.sin(np.radians(degrees)))
    direct = scipy.fft.irfft(np.exp(-2j * np.pi * hertz * arrivals), len(time))

    first, other = scipy.fft.rfft(rng.normal(size=(2, len(time))))
    coherence = np.sinc(2 * hertz * _MICROPHONE_SECONDS)  # of a diffuse field
    noise = np.array([first, coherence * first + np.sqrt(1 - coherence**2) * other])
    echo = np.zeros_like(direct)
    for band, relative in zip(np.eye(len(_RELATIVE_RT60)), _RELATIVE_RT60.values(), strict=True):
        in_band = scipy.fft.irfft(noise * np.interp(hertz, list(_RELATIVE_RT60), band), len(time))
        echo += in_band * 1e-3 ** (time / (relative * room.rt60))
    echo[:, time <= _FIRST_ECHO_SECONDS] = 0
    midrange = np.abs(scipy.fft.rfft(echo)[:, (hertz > 500) & (hertz < 2000)])
    return (direct + echo * 10 ** (room.wet / 20) / np.sqrt(np.mean(midrange**2))).T


def convolved(stem: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Convolve `stem` with each channel of a `response`, and keep its length and level."""
    heard = fftconvolve(stem[:, None], response, axes=0)[: len(stem)]
    return heard * (stem.std() / heard.std())


def with_echo(
    y: np.ndarray,
    sr: int,
    rt60: float,
    wet: float,
    rng: np.random.Generator,
    *,
    dull_hz: float = 3000,
    gap_seconds: float = 0.005,
) -> np.ndarray:
    """Add a plain echo to `y`: decaying noise below `dull_hz`, `wet` decibels above the sound.

    This is on purpose no special case of `response`: the network of the tracked method is trained
    on that, so the scoreboard needs an echo that it has not learned.
    """
    t = np.arange(round(rt60 * sr)) / sr
    tail = sosfilt(butter(1, dull_hz, fs=sr, output="sos"), rng.normal(size=len(t)))
    echo = fftconvolve(y, np.where(t > gap_seconds, tail * 1e-3 ** (t / rt60), 0))[: len(y)]
    return y + echo * 10 ** (wet / 20) * y.std() / echo.std()


# Where the players are, and what hears them

_PHONE_HZ = 100  # its microphone loses what lies below
_TURN_FADE_SECONDS = 0.02


def before_microphones(
    pieces: list[Recording], each: int, channels: int, seed: int
) -> Iterator[Recording]:
    """Play every piece in `each` of the `ROOMS`, taken in turn. A player's echo is in its stem."""
    rng = np.random.default_rng(seed)
    rooms = cycle(ROOMS)
    for piece in (resampled(piece, SR) for piece in pieces):
        seats = _WIDEST_DEGREES * np.linspace(-1, 1, len(piece.instruments))
        for room in islice(rooms, each):
            responses = [response(room, degrees, SR, rng) for degrees in seats]
            stems = np.array(list(map(convolved, np.asarray(piece.stems), responses)))
            heard = with_stems(piece, stems if channels == 2 else stems[..., 0])
            yield replace(heard, name=f"{piece.name}, {room.name}")


def _through_opus(y: np.ndarray) -> np.ndarray:
    """Encode `y` as Opus, and decode it again."""
    file = io.BytesIO()
    full_scale = 2 * np.abs(y).max()
    soundfile.write(file, y / full_scale, SR, format="OGG", subtype="OPUS")
    file.seek(0)
    return soundfile.read(file, dtype="float32")[0][: len(y)] * np.float32(full_scale)


def through_phone(
    pieces: list[Recording], rt60: list[float], wet: list[float], noise: float, seed: int
) -> Iterator[Recording]:
    """Play every piece with each echo to a phone. Stems have the echo, but no noise or coding."""
    rng = np.random.default_rng(seed)
    microphone = butter(2, _PHONE_HZ, "high", fs=SR, output="sos")
    for piece, (seconds, decibels) in product(pieces, zip(rt60, wet, strict=True)):
        dry = resampled(piece, SR)
        stems = [with_echo(stem, SR, seconds, decibels, rng) for stem in np.asarray(dry.stems)]
        heard = with_stems(dry, sosfilt(microphone, stems))
        hiss = rng.normal(size=len(heard.mixture)) * heard.mixture.std() * 10 ** (noise / 20)
        yield replace(
            heard,
            mixture=_through_opus(heard.mixture + hiss),
            name=f"{piece.name}, RT60 {seconds:g} s",
        )


def panned(pieces: list[Recording], degrees: list[float], late: float = 0) -> Iterator[Recording]:
    """Seat the players from the first of the `degrees` to the second, at constant power.

    0 is left, 45 the middle and 90 right. At -45 a player is in antiphase. The right channel is
    `late` by so many seconds.
    """
    for piece in (resampled(piece, SR) for piece in pieces):
        stems = np.asarray(piece.stems)
        angle = np.radians(np.linspace(degrees[0], degrees[1], len(stems)))[:, None]
        later = np.pad(stems, [(0, 0), (round(late * SR), 0)])[:, : stems.shape[1]]
        yield with_stems(piece, np.stack([stems * np.cos(angle), later * np.sin(angle)], axis=-1))


def in_turns(pieces: list[Recording], seconds: float) -> Iterator[Recording]:
    """Let the players take turns of so many `seconds`, so that they never sound together."""
    for piece in (resampled(piece, SR) for piece in pieces):
        turn, within = np.divmod(np.arange(len(piece.mixture)) / SR, seconds)
        fade = np.minimum(np.minimum(within, seconds - within) / _TURN_FADE_SECONDS, 1)
        has_turn = turn % len(piece.instruments) == np.arange(len(piece.instruments))[:, None]
        yield with_stems(piece, np.asarray(piece.stems) * np.where(has_turn, fade, 0))


# What is not music

_WANDER_RATE = 200  # values a second, between which `_wander` interpolates
_FORMANT_RANGES_HZ = (300, 800), (900, 2300), (2400, 3000)
_FORMANT_HALF_WIDTH_HZ = 100


def _wander(n_samples: int, sr: int, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Draw smooth noise with a standard deviation of 1, which changes within about `seconds`."""
    width = seconds * _WANDER_RATE
    steps = np.arange(n_samples) * _WANDER_RATE / sr
    smooth = gaussian_filter1d(rng.normal(size=int(steps[-1] + 8 * width) + 2), width)[
        int(4 * width) :
    ]
    return np.interp(steps, np.arange(len(smooth)), smooth) * np.sqrt(2 * np.sqrt(np.pi) * width)


def hum(n_samples: int, sr: int, rng: np.random.Generator) -> np.ndarray:
    """Draw mains hum at 50 or 60 Hz, dull or buzzing, that drifts a little. Its RMS is 1."""
    hertz = rng.choice([50, 60]) + rng.uniform(-0.1, 0.1)
    drift = rng.uniform(0.02, 0.1) * _wander(n_samples, sr, rng.uniform(1, 3), rng)
    phase = 2 * np.pi * np.cumsum(hertz + drift) / sr
    harmonics = np.arange(1, rng.integers(8, 60))
    levels = rng.lognormal(0, 0.5, len(harmonics)) * harmonics ** -rng.uniform(0.3, 1.5)
    # A transformer's harmonics are mostly odd, and a rectifier's even.
    levels[rng.integers(2) :: 2] *= rng.uniform(0.1, 1)
    y = sum(
        level * np.sin(harmonic * phase + rng.uniform(0, 2 * np.pi))
        for harmonic, level in zip(harmonics, levels, strict=True)
    )
    y *= 1 + 0.05 * _wander(n_samples, sr, 2, rng)
    return y / y.std()


def applause(n_samples: int, sr: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the applause of 5 to 60 people in a room, which dies away at the end. Its RMS is 1."""
    y = np.zeros(n_samples)
    envelope = np.exp(-np.arange(sr // 25) / sr / 0.005)  # of one clap
    for _ in range(rng.integers(5, 61)):
        cavity_hz = rng.uniform(600, 2400)
        hands = butter(1, [cavity_hz / 1.3, cavity_hz * 1.3], "band", fs=sr, output="sos")
        pace = rng.uniform(0.18, 0.35)  # seconds between claps
        level = rng.lognormal(0, 0.5)
        gaps = pace * rng.normal(1, 0.08, int(n_samples / sr / pace) + 1)
        times = np.cumsum(gaps) - rng.uniform(0, pace)
        claps = np.zeros(n_samples + len(envelope))
        for start in (times[(times > 0) & (times < n_samples / sr)] * sr).astype(int):
            claps[start : start + len(envelope)] += rng.normal(size=len(envelope)) * envelope
        y += level * sosfilt(hands, claps[:n_samples])
    tail = rng.normal(size=sr) * 1e-3 ** (np.arange(sr) / sr / rng.uniform(0.3, 1.5))
    y += fftconvolve(y, tail / np.linalg.norm(tail))[:n_samples]
    y *= np.minimum(np.arange(n_samples)[::-1] / (rng.uniform(0.1, 2) * sr), 1)
    return y / y.std()


def _syllable(hertz: np.ndarray, sr: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a hiss or a gap, and then a vowel on the pitch `hertz` whose formants move."""
    progress = np.linspace(0, 1, len(hertz))
    phase = 2 * np.pi * np.cumsum(hertz) / sr
    formants = [np.interp(progress, [0, 1], rng.uniform(*ends, 2)) for ends in _FORMANT_RANGES_HZ]
    k = np.arange(1, int(3500 / hertz.max()))[:, None]  # the harmonics' numbers
    gains = sum(1 / np.hypot(1, (k * hertz - one) / _FORMANT_HALF_WIDTH_HZ) for one in formants) / k
    vowel = np.sum(gains * np.sin(k * phase), axis=0) * np.sqrt(np.abs(np.sin(np.pi * progress)))
    hiss = np.diff(rng.normal(size=round(rng.uniform(0.03, 0.1) * sr))) * rng.choice([0, 0.15])
    return np.append(hiss, vowel / vowel.std()) * rng.lognormal(0, 0.3)


def talk(n_samples: int, sr: int, rng: np.random.Generator) -> np.ndarray:
    """Draw phrases of senseless syllables, from a low or a high voice. Their RMS is 1."""
    voice_hz = rng.uniform(95, 230)
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < n_samples:
        for fall in np.linspace(2, -2, rng.integers(4, 12)):  # semitones, over a phrase
            size = round(rng.uniform(0.08, 0.22) * sr)
            semitones = fall + rng.normal(0, 1.5) + 1.5 * _wander(size, sr, 0.05, rng)
            parts.append(_syllable(voice_hz * 2 ** (semitones / 12), sr, rng))
        parts.append(np.zeros(round(rng.uniform(0.15, 0.6) * sr)))
    y = np.concatenate(parts)[:n_samples]
    return y / y.std()


def clipped(y: np.ndarray, share: float) -> np.ndarray:
    """Clip `y` at the level that this `share` of its samples exceeds."""
    limit = np.quantile(np.abs(y), 1 - share).astype(y.dtype)
    return np.clip(y, -limit, limit)


def with_nuisance(
    pieces: list[Recording],
    kind: str,
    seed: int,
    hum_db: float = -20,
    clipped_share: float = 0.1,
    seconds: int = 8,
) -> Iterator[Recording]:
    """Give each mixture "hum", "applause", "talk" or "clipping". The stems get none of it.

    Applause and talk last so many `seconds`. They are as loud as the music, and right before it.
    """
    rng = np.random.default_rng(seed)
    for piece in (replace(piece, name=f"{piece.name}, with {kind}") for piece in pieces):
        y = piece.mixture
        if kind == "clipping":
            yield replace(piece, mixture=clipped(y, clipped_share))
        elif kind == "hum":
            noise = hum(len(y), piece.sr, rng) * y.std() * 10 ** (hum_db / 20)
            yield replace(piece, mixture=(y + noise).astype(y.dtype))
        else:
            draw = {"applause": applause, "talk": talk}[kind]
            noise = y.std() * draw(seconds * piece.sr, piece.sr, rng)
            yield replace(
                piece,
                mixture=np.append(noise.astype(y.dtype), y),
                stems=np.pad(np.asarray(piece.stems), [(0, 0), (len(noise), 0)]),
                music_start=len(noise),
            )
