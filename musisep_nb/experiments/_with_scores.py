"""The scoreboard's rows that are not blind: a score for each piece, and the two methods that are given it."""

import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data._sets.catalogue import midi_paths
from ..data.recording import Recording
from ..scores import Alignment, Score, align, read_score
from ..scores.midi import read_midi
from ..separation import separate
from ._informed_nmf import informed_nmf

_WANDER, _WANDER_SECONDS = 0.2, 9  # of the tempo, and the time of one swing
_CHORD_SECONDS = 0.07  # notes that begin within so much are written together
_TICKS_PER_BEAT = 480  # at MIDI's usual two beats a second


def played_notes(piece: Recording) -> list[pd.DataFrame]:
    """Start, end and pitch for each stem, from the aligned MIDI of the piece that it was made from."""
    parts = (read_score(path).notes for path in midi_paths(re.split("[,: ]", piece.name)[0]))
    return [pd.DataFrame({"start": one.start, "end": one.end, "pitch": one.pitch}) for one in parts]


def _ticks(seconds: float) -> int:
    turn = 2 * np.pi / _WANDER_SECONDS
    return round(2 * _TICKS_PER_BEAT * (seconds + _WANDER * np.sin(turn * seconds) / turn))


def written(parts: Sequence[pd.DataFrame], names: Sequence[str]) -> Score:
    """Played notes as a score: chords begin together, and the tempo wanders from that of the playing."""
    import mido

    chords: list[float] = []
    for time in sorted(pd.concat(parts).start):
        if not chords or time > chords[-1] + _CHORD_SECONDS:
            chords.append(time)
    file, data = mido.MidiFile(ticks_per_beat=_TICKS_PER_BEAT), io.BytesIO()
    for channel, (name, notes) in enumerate(zip(names, parts, strict=True)):
        starts = np.array(chords)[np.searchsorted(chords, notes.start, side="right") - 1]
        events = [(_ticks(start), 80, key) for start, key in zip(starts, notes.pitch, strict=True)]
        events += [(_ticks(end), 0, key) for end, key in zip(notes.end, notes.pitch, strict=True)]
        track, now = file.add_track(name), 0
        for tick, velocity, key in sorted(events):
            track.append(
                mido.Message("note_on", channel=channel, note=key, velocity=velocity, time=tick - now)
            )
            now = tick
    file.save(file=data)
    return read_midi(data.getvalue(), "the score")


def aligned(piece: Recording, score: Score) -> Alignment:
    return align(score, lambda start, stop: piece.mixture[start:stop], len(piece.mixture), piece.sr)


def _tracked(piece: Recording) -> np.ndarray:
    score = written(played_notes(piece), piece.instruments)
    return separate(piece.mixture, piece.sr, score=score, progress=False).stems  # type: ignore[arg-type]


def _nmf(piece: Recording) -> np.ndarray:
    score = written(played_notes(piece), piece.instruments)
    return informed_nmf(piece.mixture, piece.sr, aligned(piece, score).notes)


INFORMED_NMF = "informed-nmf"
WITH_SCORE = {"tracked": _tracked, INFORMED_NMF: _nmf}
