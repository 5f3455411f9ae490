"""Notes as a Standard MIDI File."""

from pathlib import Path

import mido
import numpy as np
import pandas as pd

from ..notes import tuning

_TICKS_PER_BEAT, _TEMPO = 480, 500_000  # 120 beats a minute, since the beat is not sought
_TICKS_PER_SECOND = _TICKS_PER_BEAT * 1_000_000 // _TEMPO
_CHANNELS = [channel for channel in range(16) if channel != 9]  # that one plays drums
_BEND_PER_SEMITONE = 4096  # General MIDI's range is two semitones
_TOP_VELOCITY = 112


def write_midi(notes: pd.DataFrame, n_instruments: int, path: Path) -> None:
    """A track per instrument, named like its stem, and bent to the recording's tuning."""
    notes = notes[notes.pitch.between(0, 127)]
    # General MIDI's loudness goes with the square of the velocity.
    velocity = _TOP_VELOCITY * 10 ** ((notes.loudness - notes.loudness.max()) / 40)
    notes = notes.assign(velocity=np.ceil(velocity).astype(int))
    offset = tuning(notes.hertz.to_numpy(), (notes.end - notes.start).to_numpy())
    file = mido.MidiFile(type=1, ticks_per_beat=_TICKS_PER_BEAT)
    for instrument in range(n_instruments):
        channel = _CHANNELS[instrument % len(_CHANNELS)]
        track = file.add_track(f"instrument_{instrument + 1}")
        if not instrument:
            track.append(mido.MetaMessage("set_tempo", tempo=_TEMPO))
        track.append(mido.Message("pitchwheel", channel=channel, pitch=round(offset * _BEND_PER_SEMITONE)))
        track.extend(_messages(notes[notes.instrument == instrument], channel))
    file.save(path)


def _messages(notes: pd.DataFrame, channel: int) -> list[mido.Message]:
    """A key is released before it is pressed again."""
    ends = np.fmin(notes.end, notes.groupby("pitch").start.shift(-1))
    events = []
    for start, end, key, velocity in zip(notes.start, ends, notes.pitch, notes.velocity, strict=True):
        on, off = round(start * _TICKS_PER_SECOND), round(end * _TICKS_PER_SECOND)
        if on < off:
            events += [(on, "note_on", key, velocity), (off, "note_off", key, 0)]
    messages, now = [], 0
    for tick, kind, key, velocity in sorted(events):
        messages.append(mido.Message(kind, channel=channel, note=key, velocity=velocity, time=tick - now))
        now = tick
    return messages
