"""The scoreboard's rows that are not blind: a score for each piece, and two methods that get it.

The tracked method's opponent is score-informed NMF after Ewert and Müller (2012), as section 8.3 of
Müller's FMP notebooks teaches it. Each pitch has a comb of harmonics, and a flat template for its
onsets. What the score rules out starts at 0, and multiplicative updates keep it there. Here each
part has templates of its own.
"""

import io
import re
from collections.abc import Sequence

import librosa
import mido
import numpy as np
import pandas as pd

from ..data.catalogue import midi_paths
from ..data.recording import Recording
from ..separation import separate
from ..tracking.notes import Notes, midi_hertz
from ..tracking.scores import Alignment, Score, align, read_score
from ..tracking.scores.midi import read_midi

# Score-informed NMF. These constants, the Kullback-Leibler divergence and harmonics that start at
# 1/h were the best on the chorales and the piano trios, one choice at a time.

_WINDOW_SECONDS = 0.192
_PITCH_TOLERANCE = 0.03  # of each harmonic's frequency
_EARLY_SECONDS = 0.05  # by which a note may begin before its time
_LATE_SECONDS = 0.1  # by which it may end after its time
_ONSET_LEVEL = 0.001  # of the flat templates at first
_N_STEPS = 5
_MASK_POWER = 1.5
_TINY = np.float32(1e-9)


def _first_factors(notes: Notes, hertz: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """Make the templates and activations that the `notes` allow, and find the part of each."""
    keys, key_of_note = np.unique(
        np.column_stack([notes.instrument, notes.pitch]), axis=0, return_inverse=True
    )
    f0 = midi_hertz(keys[:, 1])
    harmonic = np.maximum(np.rint(hertz[:, None] / f0), 1)  # the nearest to each bin
    reach = np.maximum(_PITCH_TOLERANCE * harmonic * f0, 2 * hertz[1])
    combs = np.where(np.abs(hertz[:, None] - harmonic * f0) <= reach, 1 / harmonic, 0)
    templates = np.hstack([combs, np.full(combs.shape, _ONSET_LEVEL)])
    held, onsets = np.zeros((2, len(keys), len(times)), np.float32)
    for key, start, end in zip(key_of_note.ravel(), notes.start, notes.end, strict=True):
        has_begun = times >= start - _EARLY_SECONDS
        held[key, has_begun & (times <= end + _LATE_SECONDS)] = 1
        onsets[key, has_begun & (times <= start + _EARLY_SECONDS)] = 1
    return templates.astype(np.float32), np.vstack([held, onsets]), np.tile(keys[:, 0], 2)


def informed_nmf(y: np.ndarray, sr: int, notes: Notes) -> np.ndarray:
    """Separate `y` into a stem for each part, from `notes` that are aligned already."""
    from sklearn.decomposition import non_negative_factorization  # slow to import

    window = round(_WINDOW_SECONDS * sr)
    spectra = librosa.stft(y, n_fft=window, dtype=np.complex64)
    times = librosa.times_like(spectra, sr=sr, hop_length=window // 4)
    W, H, part = _first_factors(notes, librosa.fft_frequencies(sr=sr, n_fft=window), times)
    V = np.abs(spectra) / np.abs(spectra).mean()
    # Transposed, so that each step updates the activations before the templates.
    activations, templates, _ = non_negative_factorization(
        V.T,
        H.T,
        W.T,
        n_components=len(H),
        init="custom",
        solver="mu",
        beta_loss="kullback-leibler",
        tol=0,
        max_iter=_N_STEPS,
    )
    parts = [part == k for k in range(notes.n_instruments)]
    models = np.array([(activations[:, own] @ templates[own]).T + _TINY for own in parts])
    masks = (models / models.sum(axis=0)) ** _MASK_POWER
    return librosa.istft(masks / masks.sum(axis=0) * spectra, n_fft=window, length=len(y))


# A score from what was played

_TEMPO_SWING = 0.2  # by which the score's tempo is at most faster or slower than the playing
_SWING_SECONDS = 9  # the period of that swing
_CHORD_SECONDS = 0.07  # notes that begin within so much are written together
_TICKS_PER_BEAT = 480  # at MIDI's usual two beats a second


def played_notes(piece: Recording) -> list[pd.DataFrame]:
    """Read each stem's starts, ends and pitches from the aligned MIDI of the piece's source."""
    parts = (read_score(path).notes for path in midi_paths(re.split("[,: ]", piece.name)[0]))
    return [pd.DataFrame({"start": one.start, "end": one.end, "pitch": one.pitch}) for one in parts]


def _written_tick(seconds: float) -> int:
    """Map a time of the playing to a tick of the score, whose tempo swings."""
    rate = 2 * np.pi / _SWING_SECONDS
    return round(2 * _TICKS_PER_BEAT * (seconds + _TEMPO_SWING * np.sin(rate * seconds) / rate))


def written(parts: Sequence[pd.DataFrame], names: Sequence[str]) -> Score:
    """Write played notes as a score, in which chords begin together and the tempo is another."""
    chords: list[float] = []
    for time in sorted(pd.concat(parts).start):
        if not chords or time > chords[-1] + _CHORD_SECONDS:
            chords.append(time)
    file = mido.MidiFile(ticks_per_beat=_TICKS_PER_BEAT)
    for channel, (name, notes) in enumerate(zip(names, parts, strict=True)):
        starts = np.array(chords)[np.searchsorted(chords, notes.start, side="right") - 1]
        events = sorted(
            (_written_tick(time), velocity, key)
            for times, velocity in ((starts, 80), (notes.end, 0))
            for time, key in zip(times, notes.pitch, strict=True)
        )
        waits = np.diff([tick for tick, _, _ in events], prepend=0).tolist()
        file.add_track(name).extend(
            mido.Message("note_on", channel=channel, note=key, velocity=velocity, time=wait)
            for (_, velocity, key), wait in zip(events, waits, strict=True)
        )
    data = io.BytesIO()
    file.save(file=data)
    return read_midi(data.getvalue(), "the score")


def aligned(piece: Recording, score: Score) -> Alignment:
    """Find the `score` in the mixture of a `piece`."""
    return align(score, lambda start, stop: piece.mixture[start:stop], len(piece.mixture), piece.sr)


def tracked_with_score(piece: Recording) -> np.ndarray:
    """Separate a `piece` by the tracked method, with a score of what was played."""
    score = written(played_notes(piece), piece.instruments)
    return separate(piece.mixture, piece.sr, score=score, progress=False).stems  # type: ignore[arg-type]


def nmf_with_score(piece: Recording) -> np.ndarray:
    """Separate a `piece` by score-informed NMF, with the same score and our alignment of it."""
    score = written(played_notes(piece), piece.instruments)
    return informed_nmf(piece.mixture, piece.sr, aligned(piece, score).notes)
