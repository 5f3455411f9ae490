"""Score-informed NMF after Ewert and Müller (2012), as section 8.3 of Müller's FMP notebooks teaches it.

Each pitch has a comb of harmonics and a flat template for its onsets. What the score rules out starts at 0,
and multiplicative updates keep it there. Here each part has templates of its own.
"""

from typing import NamedTuple

import librosa
import numpy as np

from musisep_nb.notes import Notes, midi_hertz

TINY = np.float32(1e-9)


class Choices(NamedTuple):
    """The defaults were the best on the chorales and the piano trios, one choice at a time."""

    window_seconds: float = 0.192
    beta: int = 1  # 2 is the Euclidean distance, and 1 the Kullback-Leibler divergence
    pitch_tolerance: float = 0.03  # of each harmonic's frequency
    before_seconds: float = 0.05  # by which a note may begin early
    after_seconds: float = 0.1  # and end late
    onset_level: float = 0.001  # of the flat templates at first
    rolloff: float = 1  # the power of their number by which the harmonics fall at first
    n_steps: int = 5
    mask_power: float = 1.5


def first_factors(notes: Notes, hertz: np.ndarray, times: np.ndarray, choices: Choices) -> tuple:
    """The templates, their activations, and the part of each."""
    keys, key = np.unique(np.column_stack([notes.instrument, notes.pitch]), axis=0, return_inverse=True)
    f0 = midi_hertz(keys[:, 1])
    number = np.maximum(np.rint(hertz[:, None] / f0), 1)
    near = np.abs(hertz[:, None] - number * f0) <= np.maximum(
        choices.pitch_tolerance * number * f0, 2 * hertz[1]
    )
    templates = np.hstack([near / number**choices.rolloff, np.full(near.shape, choices.onset_level)])
    activations = np.zeros((2, len(keys), len(times)))
    for row, start, end in zip(key.ravel(), notes.start, notes.end, strict=True):
        has_begun = times >= start - choices.before_seconds
        activations[0, row, has_begun & (times <= end + choices.after_seconds)] = 1
        activations[1, row, has_begun & (times <= start + choices.before_seconds)] = 1
    return templates.astype(np.float32), np.vstack(activations).astype(np.float32), np.tile(keys[:, 0], 2)


def separate(y: np.ndarray, sr: int, notes: Notes, choices: Choices = Choices()) -> np.ndarray:  # noqa: B008
    """The stems, from `notes` that are aligned already."""
    window = round(choices.window_seconds * sr)
    spectra = librosa.stft(y, n_fft=window)
    times = librosa.times_like(spectra, sr=sr, hop_length=window // 4)
    W, H, part = first_factors(notes, librosa.fft_frequencies(sr=sr, n_fft=window), times, choices)
    V = np.abs(spectra) / np.abs(spectra).mean()

    def pulls() -> tuple[np.ndarray, np.ndarray]:
        model = W @ H + TINY
        return (V, model) if choices.beta == 2 else (V / model, np.ones_like(V))

    for _ in range(choices.n_steps):
        up, down = pulls()
        H *= (W.T @ up) / (W.T @ down + TINY)
        up, down = pulls()
        W *= (up @ H.T) / (down @ H.T + TINY)
        W[W < TINY] = H[H < TINY] = 0  # tinier numbers would be slow
    models = np.array([W[:, part == k] @ H[part == k] + TINY for k in range(notes.n_instruments)])
    masks = (models / models.sum(axis=0)) ** choices.mask_power
    return librosa.istft(masks / masks.sum(axis=0) * spectra, length=len(y))
