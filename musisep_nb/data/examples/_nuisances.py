"""Simulated hum, applause, talk and clipping, and recordings that suffer from them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, fftconvolve, sosfilt

from ..recording import Recording

_CONTROL_RATE = 200


def _wander(n_samples: int, sr: int, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise with a deviation of 1, which changes within about so many `seconds`."""
    width, steps = seconds * _CONTROL_RATE, np.arange(n_samples) * _CONTROL_RATE / sr
    slow = gaussian_filter1d(rng.normal(size=int(steps[-1] + 8 * width) + 2), width)[int(4 * width) :]
    return np.interp(steps, np.arange(len(slow)), slow) * np.sqrt(2 * np.sqrt(np.pi) * width)


def hum(n_samples: int, sr: int, rng: np.random.Generator) -> np.ndarray:
    """At 50 or 60 Hz, from a dull hum to a buzz, drifting in frequency and level. Its RMS is 1."""
    hertz = rng.choice([50, 60]) + rng.uniform(-0.1, 0.1)
    hertz = hertz + rng.uniform(0.02, 0.1) * _wander(n_samples, sr, rng.uniform(1, 3), rng)
    phase, harmonics = 2 * np.pi * np.cumsum(hertz) / sr, np.arange(1, rng.integers(8, 60))
    levels = rng.lognormal(0, 0.5, len(harmonics)) * harmonics ** -rng.uniform(0.3, 1.5)
    levels[rng.integers(2) :: 2] *= rng.uniform(0.1, 1)  # a transformer's are odd, and a rectifier's even
    y = np.zeros(n_samples)
    for k, level in zip(harmonics, levels, strict=True):
        y += level * np.sin(k * phase + rng.uniform(0, 2 * np.pi))
    y *= 1 + 0.05 * _wander(n_samples, sr, 2, rng)
    return y / y.std()


def applause(n_samples: int, sr: int, rng: np.random.Generator) -> np.ndarray:
    """Of 5 to 60 people, each with a pace and a pair of hands, in a room. It dies away. Its RMS is 1."""
    y, t = np.zeros(n_samples), np.arange(sr // 25) / sr
    for _ in range(rng.integers(5, 61)):
        cavity = rng.uniform(600, 2400)
        hands = butter(1, [cavity / 1.3, cavity * 1.3], "band", fs=sr, output="sos")
        pace, level, claps = rng.uniform(0.18, 0.35), rng.lognormal(0, 0.5), np.zeros(n_samples + len(t))
        times = np.cumsum(pace * rng.normal(1, 0.08, int(n_samples / sr / pace) + 1)) - rng.uniform(0, pace)
        for start in (times[(times > 0) & (times < n_samples / sr)] * sr).astype(int):
            claps[start : start + len(t)] += rng.normal(size=len(t)) * np.exp(-t / 0.005)
        y += level * sosfilt(hands, claps[:n_samples])
    tail = rng.normal(size=sr) * 1e-3 ** (np.arange(sr) / sr / rng.uniform(0.3, 1.5))
    y += fftconvolve(y, tail / np.linalg.norm(tail))[:n_samples]
    y *= np.minimum(np.arange(n_samples)[::-1] / (rng.uniform(0.1, 2) * sr), 1)
    return y / y.std()


_FORMANTS = (300, 800), (900, 2300), (2400, 3000)  # the range of each, in hertz
_FORMANT_HZ = 100  # their half width


def _syllable(hertz: np.ndarray, sr: int, rng: np.random.Generator) -> np.ndarray:
    """A hiss or a gap, and then a vowel whose formants move."""
    progress, phase = np.linspace(0, 1, len(hertz)), 2 * np.pi * np.cumsum(hertz) / sr
    formants = [np.interp(progress, [0, 1], rng.uniform(*limits, 2)) for limits in _FORMANTS]
    k = np.arange(1, int(3500 / hertz.max()))[:, None]
    gains = sum(1 / np.hypot(1, (k * hertz - formant) / _FORMANT_HZ) for formant in formants) / k
    vowel = np.sum(gains * np.sin(k * phase), axis=0) * np.sqrt(np.abs(np.sin(np.pi * progress)))
    hiss = np.diff(rng.normal(size=round(rng.uniform(0.03, 0.1) * sr))) * rng.choice([0, 0.15])
    return np.append(hiss, vowel / vowel.std()) * rng.lognormal(0, 0.3)


def talk(n_samples: int, sr: int, rng: np.random.Generator) -> np.ndarray:
    """Phrases of syllables without sense, from a low or a high voice. Its RMS is 1."""
    voice = rng.uniform(95, 230)
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < n_samples:
        for fall in np.linspace(2, -2, rng.integers(4, 12)):  # semitones, over a phrase
            size = round(rng.uniform(0.08, 0.22) * sr)
            semitones = fall + rng.normal(0, 1.5) + 1.5 * _wander(size, sr, 0.05, rng)
            parts.append(_syllable(voice * 2 ** (semitones / 12), sr, rng))
        parts.append(np.zeros(round(rng.uniform(0.15, 0.6) * sr)))
    y = np.concatenate(parts)[:n_samples]
    return y / y.std()


def clipped(y: np.ndarray, share: float) -> np.ndarray:
    """With this `share` of the samples cut off."""
    limit = np.quantile(np.abs(y), 1 - share).astype(y.dtype)
    return np.clip(y, -limit, limit)


_HUM_DB = -20
_CLIPPED_SHARE = 0.1
_INTERLUDE_SECONDS = 8  # as loud as the music, and right before it


def _suffering(piece: Recording, kind: str, rng: np.random.Generator) -> Recording:
    y, sr = piece.mixture, piece.sr
    if kind == "clipping":
        return replace(piece, mixture=clipped(y, _CLIPPED_SHARE))
    if kind == "hum":
        return replace(
            piece, mixture=(y + hum(len(y), sr, rng) * y.std() * 10 ** (_HUM_DB / 20)).astype(y.dtype)
        )
    before = y.std() * {"applause": applause, "talk": talk}[kind](_INTERLUDE_SECONDS * sr, sr, rng)
    stems = np.pad(np.asarray(piece.stems), [(0, 0), (len(before), 0)])
    return replace(piece, mixture=np.append(before.astype(y.dtype), y), stems=stems, music_start=len(before))


def with_nuisance(pieces: list[Recording], kind: str, seed: int) -> Iterator[Recording]:
    """Each piece with simulated "hum", "applause", "talk" or "clipping". The stems have none of it."""
    rng = np.random.default_rng(seed)
    for piece in pieces:
        yield replace(_suffering(piece, kind, rng), name=f"{piece.name}, with {kind}")
