"""Stand-ins for the paper's data sets: the bundled examples, and duets that are generated here."""

from dataclasses import replace

import numpy as np
import soxr
from numpy.typing import ArrayLike

from ..recording import Recording
from . import EXAMPLES, load_example

_SR = 22050
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11, 12])


def _voice(rng: np.random.Generator, lowest: int, seconds: int) -> np.ndarray:
    """A random tune in the major scale on the MIDI note `lowest`, by additive synthesis.

    A resonance that stays put makes the spectrum vary with pitch, as the paper's model does not expect.
    """
    harmonics = np.arange(1, 21)[:, None]
    levels = rng.lognormal(0, 0.6, harmonics.shape) * harmonics ** -rng.uniform(0.7, 2)
    resonance, vibrato, decay = rng.uniform(600, 3000), rng.uniform(0, 0.004), rng.uniform(0, 2)
    notes = []
    for length in rng.choice([0.25, 0.5, 0.75], 4 * seconds):
        t = np.arange(round(length * _SR)) / _SR
        partials = 440 * 2 ** ((lowest + rng.choice(_SCALE) - 69) / 12) * harmonics
        gains = levels * (1 + 2 * np.exp(-4 * np.log2(partials / resonance) ** 2)) * (partials < 0.45 * _SR)
        warped = t + vibrato * np.sin(2 * np.pi * 5.5 * t) / (2 * np.pi * 5.5)
        tone = np.sum(gains * np.sin(2 * np.pi * (partials * warped + rng.random(harmonics.shape))), axis=0)
        notes.append(tone * np.exp(-decay * t) * np.minimum(1, np.minimum(t, t[::-1]) / 0.02))
        if sum(map(len, notes)) >= seconds * _SR:
            break
    y = np.concatenate(notes)[: seconds * _SR]
    return 0.05 * (y / y.std() + 0.003 * rng.standard_normal(len(y)))


def generated_duet(number: int, seconds: int = 5) -> Recording:
    """Two synthetic instruments in equal temperament, whose ranges lie an octave apart."""
    rng = np.random.default_rng(number)
    key = int(rng.integers(48, 60))
    stems = np.array([_voice(rng, key + 12, seconds), _voice(rng, key, seconds)], np.float32)
    return Recording(f"generated duet {number}", stems.sum(axis=0), _SR, stems, ("upper", "lower"), True)


def with_stems(recording: Recording, stems: ArrayLike, *instruments: str) -> Recording:
    """The sum of other `stems`, which may be of other `instruments`."""
    stems = np.asarray(stems, np.float32)
    names = instruments or recording.instruments
    return replace(recording, mixture=stems.sum(axis=0), stems=stems, instruments=names)


def subset(recording: Recording, *indices: int) -> Recording:
    """The mixture of only some stems."""
    names = [recording.instruments[index] for index in indices]
    chosen = with_stems(recording, np.asarray(recording.stems)[[*indices]], *names)
    return replace(chosen, name=f"{' and '.join(names)} of {recording.name}")


def resampled(recording: Recording, sr: int) -> Recording:
    """The mixture and its stems at the rate `sr`."""
    if sr == recording.sr:
        return recording
    mixture = soxr.resample(recording.mixture, recording.sr, sr)
    stems = np.array([soxr.resample(stem, recording.sr, sr) for stem in np.asarray(recording.stems)])
    return replace(recording, mixture=mixture, stems=stems, sr=sr)


def stand_ins(kind: str, limit: int) -> dict[str, Recording]:
    """The rendered recordings that take the place of the set `kind`, by the piece that each replaces.

    The sets "jaiswal" and "own" have at most `limit` of them.
    """
    match kind:
        case "mozart":
            return {kind: load_example("recorder-violin")}
        case "mozart-cl":
            return {kind: load_example("clarinet-piano")}
        case "fj":
            return {"bb": load_example("frere-jacques-viola"), "c": load_example("frere-jacques-violin")}
        case "urmp":
            trio, duet = load_example("trio"), load_example("violin-piano")
            return {"03": subset(trio, 0, 1), "09": duet, "10": subset(trio, 0, 2), "11": subset(trio, 1, 2)}
        case "jaiswal":
            return {f"{number:02}": generated_duet(number) for number in range(1, limit + 1)}
        case "duan":
            duets = {"Euphonium_Oboe": generated_duet(26, 10), "dyrcj_wqyn": generated_duet(27, 10)}
            return duets | {"dyrcj_wqyn_fywz": load_example("trio")}
    return {name: load_example(name) for name in EXAMPLES[:limit]}
