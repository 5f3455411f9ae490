"""Made mixtures: real stems, put together as nobody played them."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, product

import numpy as np
import soundfile
import soxr
from scipy.signal import butter, fftconvolve, sosfilt

from ..recording import Recording
from ._standins import all_playing, excerpt, resampled, with_stems

_SR = 16000
_MOST_SEMITONES = 3  # by which a part of an ensemble is transposed
_MOST_DECIBELS = 3  # and made louder or softer
_FIRST_ECHO_SECONDS = 0.005
_DULL_HZ = 3000  # walls and air absorb what lies above
_PHONE_HZ = 100  # its microphone loses what lies below


def _stretch(y: np.ndarray, sr: int, seconds: float, rng: np.random.Generator) -> np.ndarray:
    choices = all_playing(y[None], sr, seconds, step_seconds=1)
    return y[choices[rng.integers(len(choices))]]


def over(
    solos: list[Recording], chords: list[str], levels: list[float], seconds: float, seed: int
) -> Iterator[Recording]:
    """Each solo over each of the `chords`, at the `levels` in turn."""
    rng = np.random.default_rng(seed)
    for (solo, partner), level in zip(product(solos, map(excerpt, chords)), cycle(levels), strict=False):
        sr = min(solo.sr, partner.sr)  # or the top of the spectrum would give one of them away
        melody, backing = (_stretch(resampled(one, sr).mixture, sr, seconds, rng) for one in (solo, partner))
        backing = backing * (melody.std() / backing.std() / 10 ** (level / 20))
        made = with_stems(solo, [melody, backing], *solo.instruments, *partner.instruments)
        yield replace(made, sr=sr, name=f"{solo.name} over {partner.name} at {level:+g} dB")


def ensembles(
    solos: list[Recording], size: int, count: int, seconds: float, seed: int
) -> Iterator[Recording]:
    """`size` different instruments at a time, each with a stretch of its own music, transposed."""
    rng = np.random.default_rng(seed)
    solos = [solo for solo in solos if len(solo.mixture) > 1.5 * seconds * solo.sr]  # room to transpose
    names = sorted({solo.instruments[0] for solo in solos})
    for number in range(count):
        chosen, parts = [names[i] for i in rng.choice(len(names), size, replace=False)], []
        for name in chosen:
            takes = [solo for solo in solos if solo.instruments[0] == name]
            solo = takes[rng.integers(len(takes))]
            speed = 2 ** (rng.integers(-_MOST_SEMITONES, _MOST_SEMITONES + 1) / 12)
            part = _stretch(soxr.resample(solo.mixture, solo.sr * speed, _SR), _SR, seconds, rng)
            parts.append(part * 0.03 / part.std() * 10 ** (rng.uniform(-1, 1) * _MOST_DECIBELS / 20))
        yield replace(with_stems(solo, parts, *chosen), sr=_SR, name=f"{number + 1}: {', '.join(chosen)}")


def _echoed(y: np.ndarray, sr: int, rt60: float, wet: float, rng: np.random.Generator) -> np.ndarray:
    """With a dull tail of decaying noise, `wet` decibels above the direct sound."""
    t = np.arange(round(rt60 * sr)) / sr
    noise = sosfilt(butter(1, _DULL_HZ, fs=sr, output="sos"), rng.normal(size=len(t)))
    echo = fftconvolve(y, noise * 1e-3 ** (t / rt60) * (t > _FIRST_ECHO_SECONDS))[: len(y)]
    return y + echo * 10 ** (wet / 20) * y.std() / echo.std()


def _coded(y: np.ndarray, sr: int) -> np.ndarray:
    file, peak = io.BytesIO(), 2 * np.abs(y).max()
    soundfile.write(file, y / peak, sr, format="OGG", subtype="OPUS")
    file.seek(0)
    return soundfile.read(file, dtype="float32")[0][: len(y)] * np.float32(peak)


def in_rooms(
    pieces: list[Recording], rt60: list[float], wet: list[float], noise: float, seed: int
) -> Iterator[Recording]:
    """Each piece in each room, as a phone hears it. The stems have the echo, but no noise or coding."""
    rng, microphone = np.random.default_rng(seed), butter(2, _PHONE_HZ, "high", fs=_SR, output="sos")
    for piece, room in product(pieces, zip(rt60, wet, strict=True)):
        dry = resampled(piece, _SR)
        stems = [sosfilt(microphone, _echoed(stem, _SR, *room, rng)) for stem in np.asarray(dry.stems)]
        heard = with_stems(dry, stems)
        hiss = rng.normal(size=len(heard.mixture)) * heard.mixture.std() * 10 ** (noise / 20)
        yield replace(
            heard, mixture=_coded(heard.mixture + hiss, _SR), name=f"{piece.name}, RT60 {room[0]:g} s"
        )
