"""Score ``result.notes`` against known notes with ``mir_eval.transcription``, and print a Markdown table.

The real recordings of TRIOS come with aligned MIDI and are downloaded once. The rendered examples have the
notes that they were rendered from. A note is right if it begins within 50 ms and is within 50 cents of a
true one, of the instrument whose true stem `bss_eval` matches with its stem.
"""

import argparse
import zlib
from collections.abc import Iterable

import mido
import numpy as np
import pandas as pd
import render_examples
from mir_eval.transcription import precision_recall_f1_overlap

import musisep_nb as ms
from musisep_nb.data._sets.catalogue import midi_paths

REAL = [
    "mozart-trio/clarinet+viola",
    "lussier-trio/trumpet+bassoon",
    "mozart-trio/clarinet+piano",
    "mozart-trio/viola+piano",
    "lussier-trio/trumpet+piano",
    "lussier-trio/bassoon+piano",
]
MEASURES = ["Precision", "Recall", "F", "F with ends"]


def notes_of(events: Iterable[tuple[float, mido.Message]]) -> pd.DataFrame:
    """Start, end and pitch from MIDI messages at their times."""
    rows, sounding = [], {}
    for time, message in events:
        if message.type in ("note_on", "note_off"):
            key = message.channel, message.note
            if key in sounding:
                rows.append((sounding.pop(key), time, message.note))
            if message.type == "note_on" and message.velocity:
                sounding[key] = time
    return pd.DataFrame(rows, columns=["start", "end", "pitch"]).query("start < end")


def true_notes(name: str) -> list[pd.DataFrame]:
    """For each instrument."""
    if name in render_examples.PIECES:
        return rendered_notes(name)
    files = [list(mido.MidiFile(path)) for path in midi_paths(name)]
    return [notes_of(zip(np.cumsum([m.time for m in file]), file, strict=True)) for file in files]


def rendered_notes(name: str) -> list[pd.DataFrame]:
    """The performance again, with the same random numbers. The room draws some after each part."""
    piece, rng, parts = render_examples.PIECES[name], np.random.default_rng(zlib.crc32(name.encode())), []
    for part in piece.parts:
        events = sorted(render_examples.perform(part, 60 / piece.beats_per_minute, rng))
        parts.append(notes_of((time, mido.Message.from_bytes(data)) for time, data in events))
        render_examples.add_room(np.arange(render_examples.SR / 10), piece.reverberation, rng)
    return parts


def score(truth: pd.DataFrame, found: pd.DataFrame) -> list[float]:
    """The `MEASURES`. With ends, a note must also end within 50 ms or a fifth of its length."""
    arrays = []
    for notes in truth, found:
        arrays += [notes[["start", "end"]].to_numpy(), 440 * 2 ** ((notes.pitch.to_numpy() - 69) / 12)]
    return [
        *precision_recall_f1_overlap(*arrays, offset_ratio=None)[:3],
        precision_recall_f1_overlap(*arrays)[2],
    ]


def rows_of(name: str, method: str) -> Iterable[dict]:
    piece = ms.load_example(name)
    result = ms.separate(piece.mixture, piece.sr, len(piece.stems), method=method)
    notes, matched = result.notes, ms.bss_eval(piece.stems, result.stems).permutation
    for instrument, truth, stem in zip(piece.instruments, true_notes(name), matched, strict=True):
        role = "piano" if instrument == "piano" else "melodies"
        company = "trios" if len(piece.stems) > 2 else "duets"
        company += " with piano" if "piano" in piece.instruments and role != "piano" else ""
        group = f"{role} of {'rendered' if piece.rendered else 'real'} {company}"
        scores = dict(zip(MEASURES, score(truth, notes[notes.instrument == stem]), strict=True))
        yield {"group": group, "Piece": name, "Part": instrument, "Notes": len(truth), **scores}


def line(cells: Iterable) -> str:
    return "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*REAL, *render_examples.PIECES], help="of examples")
    parser.add_argument("--method", default="tracked", choices=["tracked", "paper"])
    args = parser.parse_args()
    try:
        for name in args.names:
            if name not in render_examples.PIECES and not midi_paths(name):
                parser.error(f"the notes of {name} are not known")
        table = pd.DataFrame([row for name in args.names for row in rows_of(name, args.method)])
    except ms.MusisepError as error:
        parser.exit(1, f"{error}\n")
    print(line(table.columns[1:]), "|---|---|" + "--:|" * (1 + len(MEASURES)), sep="\n")
    for row in table.drop(columns="group").itertuples(index=False):
        print(line(row))
    for group, parts in table.groupby("group", sort=False):
        print(line(["**Mean**", group, parts.Notes.sum(), *parts[MEASURES].mean()]))


if __name__ == "__main__":
    main()
