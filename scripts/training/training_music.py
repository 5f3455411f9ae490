"""The music of ``train_network.py``: melodies and accompaniments, mixed at random in rooms.

Melodies are rendered ones, and the catalogue's solo stems under CC0 or CC BY with the pitches that
the default method finds in each. Each gets rendered accompaniments that follow its notes. No stem
of TRIOS is used, nor the ragtime.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
import scipy.fft
import soundfile
import soxr
from scipy.signal import lfilter

import musisep_nb as ms
from musisep_nb.data import catalogue
from musisep_nb.experiments._simulators import Room, response
from musisep_nb.spectrograms import Grid
from musisep_nb.tracking.notes import midi_hertz, midi_number, tuning

SR = 16000
GRID = Grid.for_rate(SR)
PERIOD = GRID.step / SR
SOUNDFONTS = "MuseScore_General_Full.sf2", "FluidR3_GM.sf2", "TimGM6mb.sf2"  # as Debian names them
FONT_SHARES = 0.5, 0.35, 0.15
MELODY_SETS = "URMP", "CSD", "vocadito"
REAL_CHORDS = "goldberg", "bossa"
PIECE_SECONDS = 30
N_RENDERED_MELODIES = 45
PLAIN_SHARE = 0.07  # of the mixtures, whose melodies are sums of sinusoids
OPERA_SHARE = 0.1  # of the mixtures, in which most melodies get a wide vibrato
PLAIN_OPERA_SHARE = 0.3  # the same, of those with sums of sinusoids
OPERA_SEMITONES = 0.5, 1.3  # to either side
OPERA_HZ = 4.5, 7.0
# General MIDI programs, from 0, each with the lowest note of its two octaves.
MELODY_PROGRAMS = {
    **{40: 57, 41: 48, 42: 38, 43: 30},  # strings
    **{52: 50, 53: 48},  # voices
    **{56: 55, 57: 40, 58: 30, 60: 43},  # brass
    **{64: 57, 65: 50, 66: 44, 68: 59, 69: 52, 70: 35, 71: 52},  # reeds
    **{72: 73, 73: 61, 74: 65, 78: 70, 79: 66},  # pipes
}
CHORD_PROGRAMS = 0, 0, 0, 0, 0, 0, 1, 1, 24, 24, 25, 25, 46, 6
MAJOR_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])


class Note(NamedTuple):
    """A MIDI note, with its times in seconds."""

    start: float
    end: float
    pitch: int
    velocity: int = 80


class Stem(NamedTuple):
    """One player's samples and, if they are known, its pitches."""

    y: np.ndarray
    pitches: np.ndarray | None  # MIDI numbers, (frames, places), with NaN in an empty place


class Piece(NamedTuple):
    """A melody and an accompaniment that fits it."""

    melody: Stem
    chords: Stem


def render(notes: list[Note], program: int, font: Path, vibrato: float = 0) -> np.ndarray:
    """Play `notes` with FluidSynth. A `vibrato` of so many semitones comes and goes."""
    events = [(0.0, mido.Message("program_change", program=program))]
    for note in notes:
        events.append(
            (note.start, mido.Message("note_on", note=note.pitch, velocity=note.velocity))
        )
        events.append((note.end - 0.002, mido.Message("note_off", note=note.pitch)))
    for t in np.arange(0, PIECE_SECONDS, 0.01) if vibrato else ():
        bend = (
            vibrato * max(np.sin(1.3 * t) + 0.6, 0) / 1.6 * np.sin(2 * np.pi * 5.6 * t + np.sin(t))
        )
        events.append((t, mido.Message("pitchwheel", pitch=round(4096 * bend))))
    file = mido.MidiFile(ticks_per_beat=500)  # a tick is a millisecond
    now = 0
    track = file.add_track()
    for time, message in sorted(events, key=lambda event: event[0]):
        track.append(message.copy(time=max(round(1000 * time), now) - now))
        now += track[-1].time
    with tempfile.TemporaryDirectory() as folder:
        midi, wav = Path(folder, "part.mid"), Path(folder, "part.wav")
        file.save(midi)
        options = (
            f"-niq -R 0 -C 0 -r {2 * SR} -O float -o synth.dynamic-sample-loading=1 -F".split()
        )
        subprocess.run(["fluidsynth", *options, wav, font, midi], check=True, capture_output=True)
        y = soxr.resample(soundfile.read(wav, dtype="float32")[0].mean(axis=1), 2, 1)
    return np.pad(y, (0, PIECE_SECONDS * SR))[: PIECE_SECONDS * SR]


def synthesise(notes: list[Note], rng: np.random.Generator) -> np.ndarray:
    """Play `notes` on a piano of random build, since the sound fonts have few.

    Its strings are stiff, beat with each other, and decay at two rates.
    """
    stiffness, treble, lasting, thump = np.exp(rng.normal([-8, 7, 0.3, -3], [0.5, 0.6, 0.5, 0.8]))
    y = np.zeros((PIECE_SECONDS + 4) * SR, np.float32)
    for note in notes:
        own = np.random.default_rng([note.pitch, int(1000 * treble)])  # a key always sounds alike
        t = np.arange(round((min(note.end - note.start, 2.5) + 0.25) * SR), dtype=np.float32) / SR
        h = np.arange(1, 15)[:, None]
        f0 = midi_hertz(note.pitch + own.normal(0, 0.02))
        hertz = f0 * h * np.sqrt(1 + stiffness * 2 ** ((note.pitch - 60) / 9) * h**2)
        level = np.exp(own.normal(0, 0.7, h.shape) - hertz / (treble * note.velocity / 60)) / h**0.7
        rate = (hertz / 260) ** 0.5 / lasting * np.exp(own.normal(0, 0.4, h.shape))
        heard = (hertz < 0.48 * SR)[:, 0] & (level > 0.003 * level.max())[:, 0]
        hertz, level, rate = (x[heard].astype(np.float32) for x in (hertz, level, rate))
        slow = own.uniform(0.15, 0.9)
        beat = 1 + own.normal(0, 0.0006)
        sound = np.exp(-3 * rate * t) * np.sin(2 * np.pi * hertz * t)
        sound += slow * np.exp(-0.6 * rate * t) * np.sin(2 * np.pi * beat * hertz * t)
        knock = (
            lfilter([1], [1, -0.93], rng.normal(size=len(t)))
            * np.exp(-t / 0.03)
            * thump
            * level.max()
        )
        envelope = np.minimum(t / 0.004, 1) * np.exp(
            -np.maximum(t - note.end + note.start, 0) / 0.06
        )
        sound = (
            (np.sum(level * sound, axis=0) + knock)
            / np.linalg.norm(level)
            * (note.velocity / 80) ** 2
        )
        y[round(note.start * SR) :][: len(t)] += sound * envelope
    return y[: PIECE_SECONDS * SR]


def pitches_of(notes: list[Note], longest: float) -> np.ndarray:
    """List the pitches of each frame. A note counts for its first `longest` seconds."""
    pitches = np.full((GRID.n_frames(PIECE_SECONDS * SR), 10), np.nan, np.float32)
    for note in notes:
        rows = pitches[
            round(note.start / PERIOD) : round(min(note.end, note.start + longest) / PERIOD) + 1
        ]
        rows[np.arange(len(rows)), np.isnan(rows).argmax(axis=1)] = note.pitch
    return pitches


def random_tune(lowest: int, rng: np.random.Generator) -> list[Note]:
    """Walk at random over two octaves of a major scale, in changing rhythms and with rests."""
    scale = [p for p in range(lowest, lowest + 25) if (p - lowest) % 12 in MAJOR_SCALE]
    notes = []
    time = 0.1
    degree = 7
    beat = rng.uniform(0.35, 0.9)
    while time < PIECE_SECONDS:
        length = beat * rng.choice([0.25, 0.5, 0.5, 1, 1, 2, 3])
        held = rng.choice([0.55, 0.9, 1, 1])
        rests = rng.random() < 0.17
        velocity = rng.integers(55, 110)
        for _ in range(max(round(rng.integers(1, 3) * beat / length), 1)):
            degree = np.clip(
                degree + rng.choice([-4, -2, -1, -1, 0, 1, 1, 2, 4]), 0, len(scale) - 1
            )
            if not rests:
                notes.append(Note(time, time + held * length, scale[degree], int(velocity)))
            time += length
    return notes


def accompany(melody: list[Note], is_guitar: bool, rng: np.random.Generator) -> list[Note]:
    """Make up chords that hold a note of the `melody`: held, repeated, broken, or in runs."""
    starts = np.array([note.start for note in melody] + [PIECE_SECONDS + 9])
    notes = []
    time = 0.0
    loud = rng.uniform(45, 95)
    pulse = rng.uniform(0.12, 0.45)
    strum = 0.012 if is_guitar else 0  # seconds from string to string
    lowest, highest = (40, 76) if is_guitar else (31, 92)
    while time < PIECE_SECONDS:
        later = np.searchsorted(starts, time + rng.uniform(0.4, 1.8))
        end = starts[later] if starts[later] < time + 2.5 else time + 1.5
        tune = melody[min(np.searchsorted(starts, time - 0.05), len(melody) - 1)].pitch
        shape = np.array([[0, 4, 7, 0], [0, 3, 7, 0], [0, 4, 7, 10], [0, 3, 6, 9]][rng.integers(4)])
        root = tune - shape[rng.integers(3)]
        tones = [p for p in range(lowest, highest) if (p - root) % 12 in shape]
        style = rng.choice(["held", "repeated", "broken", "run"], p=[0.25, 0.25, 0.3, 0.2])
        first = rng.integers(2, len(tones) - 4)
        pedal = rng.random() < 0.5
        chord = tones[first : first + rng.integers(2, 5)]
        bass = tones[rng.integers(max(min(first, 6), 1))]
        times = np.linspace(time, end, 2 if style == "held" else 2 + int((end - time) / pulse))
        played = [(time, end, bass)] if rng.random() < 0.8 else []
        for k, (start, stop) in enumerate(pairwise(times)):
            stop = (
                end if pedal and style == "broken" else start + (stop - start) * rng.uniform(0.6, 1)
            )
            run = chord[0] + int(np.r_[MAJOR_SCALE, 12, MAJOR_SCALE[:0:-1]][k % 14])
            now = {"broken": [chord[k % len(chord)]], "run": [run]}.get(style, chord)
            played += [(start + strum * j, stop, pitch) for j, pitch in enumerate(now)]
        for start, stop, pitch in played:
            velocity = int(np.clip(loud + rng.normal(0, 11), 25, 120))
            notes.append(Note(max(start + rng.normal(0, 0.012), 0), stop, int(pitch), velocity))
        time = end
    return notes


def recordings() -> dict[str, list[str]]:
    """Name the pieces of the catalogue that are trained on."""
    melodies = [name for name, piece in catalogue.pieces().items() if piece.set in MELODY_SETS]
    return {"melodies": melodies, "chords": list(REAL_CHORDS)}


def real_melodies() -> Iterator[tuple[Stem, list[Note]]]:
    """Cut real solos into stretches, bring them to 440 Hz, and label them by the default method."""
    for name in recordings()["melodies"]:
        piece = ms.load_example(name)
        for stem in piece.stems:
            for start in range(
                0, min(len(stem), 70 * piece.sr) - 8 * piece.sr, PIECE_SECONDS * piece.sr
            ):
                y = soxr.resample(stem[start : start + PIECE_SECONDS * piece.sr], piece.sr, SR)
                if y.std() < 0.2 * stem.std():
                    continue
                found = ms.separate(y, SR, 1, accompaniment=False, progress=False)
                table = found.notes
                hertz = found.frames.hertz[:, 0, 0]
                sharp = tuning(table.hertz.to_numpy(), (table.end - table.start).to_numpy())
                speed = 2 ** (-sharp / 12)
                notes = [Note(n.start / speed, n.end / speed, n.pitch) for n in table.itertuples()]
                time = np.arange(len(hertz)) * PERIOD
                sounds = (table.start.to_numpy() <= time[:, None]) & (
                    time[:, None] <= table.end.to_numpy()
                )
                sounds = sounds.any(axis=1) & (found.frames.amplitude[:, 0, 0] > 0)
                pitches = np.where(sounds, midi_number(hertz), np.nan)[:, None]
                yield played_faster(Stem(y, pitches), speed), notes


def played_faster(stem: Stem, speed: float) -> Stem:
    """Resample a `stem` to `speed` times its tempo and frequency."""
    y = soxr.resample(stem.y, SR * speed, SR, quality="MQ")
    if stem.pitches is None:
        return Stem(y, None)
    frames = np.minimum(
        np.rint(np.arange(GRID.n_frames(len(y))) * speed).astype(int), len(stem.pitches) - 1
    )
    return Stem(y, stem.pitches[frames] + 12 * np.log2(speed))


def staccato(stem: Stem, rng: np.random.Generator) -> Stem:
    """Cut each note into short ones that fade, of which the recordings have few."""
    assert stem.pitches is not None
    pitches = stem.pitches.copy()
    frame = np.arange(len(pitches))
    changes = ~(np.abs(np.diff(pitches[:, 0], prepend=0)) < 0.7)
    period = int(rng.integers(7, 24))
    age = (frame - np.maximum.accumulate(np.where(changes, frame, 0))) % period
    length = period * rng.uniform(0.4, 0.8)
    gain = np.minimum((age + 0.3) / 1.3, 1) * np.exp(
        -rng.uniform(0, 1) * age / length - np.maximum(age - length, 0)
    )
    pitches[age > length + 1] = np.nan
    return Stem(
        stem.y * np.interp(np.arange(len(stem.y)) / GRID.step, frame, gain).astype(np.float32),
        pitches,
    )


def with_vibrato(stem: Stem, rng: np.random.Generator) -> Stem:
    """Give a `stem` the wide vibrato of an opera singer, by playing it at a wavering speed."""
    assert stem.pitches is not None
    t = np.arange(len(stem.y)) / SR
    wander, swell = np.sin(rng.uniform(1, 3, (2, 1)) * t + rng.uniform(0, 7, (2, 1)))
    phase = 2 * np.pi * rng.uniform(*OPERA_HZ) * t + wander + rng.uniform(0, 7)
    semitones = rng.uniform(*OPERA_SEMITONES) * (1 + rng.uniform(0, 0.3) * swell) * np.sin(phase)
    speed = 2 ** (semitones / 12)
    speed /= speed.mean()
    fine = soxr.resample(stem.y, 1, 4, quality="MQ")  # so that straight lines join its samples
    y = np.interp(4 * np.cumsum(speed), np.arange(len(fine)), fine)
    y *= 1 + rng.uniform(0, 0.3) * np.sin(phase + rng.uniform(0, 7))
    at_frames = speed.take(np.arange(len(stem.pitches)) * GRID.step, mode="clip")
    return Stem(y.astype(np.float32), stem.pitches + 12 * np.log2(at_frames)[:, None])


def make_pieces(fonts: Path, rng: np.random.Generator) -> list[Piece]:
    """Gather the real melodies and render more, and give each several accompaniments."""

    def font() -> Path:
        return fonts / rng.choice(SOUNDFONTS, p=FONT_SHARES)

    melodies = list(real_melodies())
    for program in np.resize(list(MELODY_PROGRAMS), N_RENDERED_MELODIES).tolist():
        notes = random_tune(MELODY_PROGRAMS[program] + int(rng.integers(4)), rng)
        y = render(notes, program, font(), vibrato=rng.choice([0, 0, 0.15, 0.5]))
        melodies.append((Stem(y, pitches_of(notes, np.inf)[:, :2]), notes))
    pieces = []
    for melody, tune in melodies:
        program = int(rng.choice(CHORD_PROGRAMS))
        notes = accompany(tune, program in (24, 25), rng)
        pieces.append(Piece(melody, Stem(render(notes, program, font()), pitches_of(notes, 1.0))))
    return with_staccato(with_other_pianos(pieces, fonts, rng), rng)


def with_other_pianos(pieces: list[Piece], fonts: Path, rng: np.random.Generator) -> list[Piece]:
    """Add the melodies again, over soft or synthesised pianos, which are more like held notes."""
    others = []
    for melody, _ in pieces:
        keys = np.rint(np.nan_to_num(melody.pitches[:, 0])).astype(int)
        changes = np.flatnonzero(np.diff(keys, prepend=0) * keys)
        notes = accompany([Note(k * PERIOD, np.inf, keys[k]) for k in changes], False, rng)
        soft = [note._replace(velocity=note.velocity // 2 + 5) for note in notes]
        y = (
            synthesise(notes, rng)
            if rng.random() < 0.65
            else render(soft, 0, fonts / rng.choice(SOUNDFONTS[:2]))
        )
        others.append(Piece(melody, Stem(y, pitches_of(notes, 1.0))))
    return pieces + others


def plain_voices(n: int, seconds: float, rng: np.random.Generator) -> list[Stem]:
    """Make `n` sums of steady sinusoids, as in the course. Some move in parallel."""
    beat = round(rng.uniform(0.25, 1) * SR)
    n_beats = int(seconds * SR / beat) + 1
    t = np.arange(beat, dtype=np.float32) / SR
    h = np.arange(1, 15)[:, None]
    lead = np.cumsum(rng.integers(-5, 6, n_beats)) % 14
    voices = []
    for lowest in (
        40 + rng.integers(6) + rng.choice([0, 3, 7, 12, 16, 19, 24, 28, 31, 36], n, replace=False)
    ):
        keys = lowest + (lead if rng.random() < 0.3 else rng.integers(12, size=n_beats))
        keys = np.where(
            rng.random(n_beats) < 0.1, np.nan, keys.repeat(rng.choice([1, 1, 2, 5]))[:n_beats]
        )
        levels = h ** -rng.uniform(0.3, 2.5) * np.exp(rng.normal(0, 0.8, h.shape))
        levels[rng.integers(2, 15) :] = 0
        levels[1::2] *= rng.choice([1, 1, 0.05])
        levels[0] *= rng.choice([1, 1, 1, 0.1])
        hertz = midi_hertz(np.nan_to_num(keys))[:, None, None] * h
        phase = rng.uniform(0, 7, h.shape)
        waves = np.sin((2 * np.pi * hertz).astype("f") * t + phase.astype("f"))
        y = np.sum(np.where(hertz < 0.47 * SR, levels, 0) * waves, axis=1)
        y *= np.minimum(np.minimum(t, t[::-1]) / 0.02, 1)
        y[np.isnan(keys)] = 0
        voices.append(
            Stem(y.ravel(), keys[np.arange(y.size // GRID.step) * GRID.step // beat, None])
        )
    return voices


def with_staccato(pieces: list[Piece], rng: np.random.Generator) -> list[Piece]:
    """Add every third piece again, with its melody played staccato."""
    return pieces + [Piece(staccato(melody, rng), chords) for melody, chords in pieces[::3]]


class Mixer:
    """A source of random mixtures of so many `frames`."""

    def __init__(self, pieces: list[Piece], frames: int, rng: np.random.Generator) -> None:
        self.pieces = pieces
        self.frames = frames
        self.rng = rng
        self.lead = round(1 / PERIOD)  # frames before the mixture, whose echo is in it
        self.size = scipy.fft.next_fast_len((self.lead + frames) * GRID.step + SR, real=True)
        real = map(ms.load_example, REAL_CHORDS)
        self.real_chords = [Stem(soxr.resample(x.mixture, x.sr, SR), None) for x in real]
        rooms = [Room("", np.exp(rng.uniform(-1.3, 0.75)), rng.uniform(-8, 10)) for _ in range(150)]
        responses = [response(room, 0, SR, rng).T.astype(np.float32) for room in rooms]
        self.hiss = rng.standard_normal(4 * self.size, np.float32).view(np.complex64)
        self.rooms = [scipy.fft.rfft(pair, self.size) for pair in responses]

    def _cut(self, stem: Stem, place: float, speed: float) -> Stem:
        """Cut a stretch from a `stem`, at a `place` from 0 to 1, and play it at a `speed`."""
        n = int((self.lead + self.frames) * speed) + 3
        first = int(place * max(len(stem.y) // GRID.step - n, 0))
        y = stem.y[first * GRID.step : (first + n) * GRID.step] / (stem.y.std() + 1e-9)
        pitches = None if stem.pitches is None else stem.pitches[first : first + n]
        return played_faster(Stem(y.astype(np.float32), pitches), speed)

    def _after_lead(self, stem: Stem) -> Stem:
        """Keep only the pitches of the mixture's own frames."""
        if stem.pitches is None:
            return stem
        return Stem(stem.y, stem.pitches[self.lead : self.lead + self.frames])

    def _colour(self, decibels: float) -> np.ndarray:
        """Draw the gains of a smooth random equaliser."""
        knots = midi_hertz(np.arange(30, 125, 9))
        hertz = scipy.fft.rfftfreq(self.size, 1 / SR)
        gains = self.rng.normal(0, decibels, len(knots)) + self.rng.normal(0, 1) * np.arange(-4, 7)
        return np.interp(hertz, knots, 10 ** (gains / 20)).astype(np.float32)

    def draw(self) -> tuple[np.ndarray, list[Stem], list[Stem]]:
        """Return a mixture with `lead` more frames before it, its melodies, and any chords."""
        rng = self.rng
        pieces = self.pieces
        piece = pieces[rng.integers(len(pieces))]
        place = rng.random()
        speed = 2 ** (rng.uniform(-4, 4) / 12)

        def unrelated(stem: Stem) -> Stem:
            return self._cut(stem, rng.random(), speed * 2 ** (rng.integers(-2, 3) / 12))

        melodies = [self._cut(piece.melody, place, speed)]
        is_plain = rng.random() < PLAIN_SHARE
        has_chords = rng.random() < (0.35 if is_plain else 0.75)
        n = rng.choice([0, 1, 2], p=[0.12, 0.68, 0.2]) if has_chords else rng.integers(1, 5)
        melodies = melodies[:n] + [
            unrelated(pieces[rng.integers(len(pieces))].melody) for _ in range(n - 1)
        ]
        if is_plain:
            seconds = (self.lead + self.frames + 9) * PERIOD * speed
            melodies = [self._cut(voice, 0, speed) for voice in plain_voices(n, seconds, rng)]
        if rng.random() < (PLAIN_OPERA_SHARE if is_plain else OPERA_SHARE):
            melodies = [with_vibrato(one, rng) if rng.random() < 0.7 else one for one in melodies]
        others = [pieces[rng.integers(len(pieces))].chords, *self.real_chords]
        own = rng.random() < 0.65
        chords = (
            self._cut(piece.chords, place, speed)
            if own
            else unrelated(others[rng.choice([0, 0, 1, 2])])
        )
        chords = [chords] if has_chords else []

        room = (
            self.rooms[rng.integers(len(self.rooms))]
            if rng.random() < (0.3 if is_plain else 0.75)
            else np.ones((2, 1))
        )
        total = np.zeros(self.size // 2 + 1, np.complex64)
        for k, stem in enumerate(chords + melodies):
            dry = scipy.fft.rfft(stem.y, self.size)
            heard = dry * room[k % 2] * self._colour(3)
            level = (
                np.linalg.norm(dry)
                / (np.linalg.norm(heard) + 1e-9)
                * 10 ** (rng.normal(0, 3.5) / 20)
            )
            total += heard * level
        noise = self.hiss[rng.integers(self.size) :][: len(total)] * self._colour(6)
        total += (
            noise * np.sqrt(self.size) * 10 ** (rng.uniform(-120 if is_plain else -65, -25) / 20)
        )
        if rng.random() < 0.15:  # a low rate, or a phone's small microphone
            total[round(len(total) * rng.uniform(0.45, 0.9)) :] = 0
        if rng.random() < 0.2:
            total *= (
                np.minimum(np.arange(len(total)) * SR / self.size / rng.uniform(80, 250), 1) ** 2
            )
        y = scipy.fft.irfft(total, self.size)[: (self.lead + self.frames) * GRID.step]
        gain = 0.025 / np.sqrt(len(chords + melodies)) * 10 ** (rng.uniform(-9, 4) / 20)
        melodies, chords = (list(map(self._after_lead, stems)) for stems in (melodies, chords))
        return (y * gain).astype(np.float32), melodies, chords
