"""Score ``result.notes`` against known notes with ``mir_eval``, and print Markdown tables.

The real recordings of TRIOS come with aligned MIDI and are downloaded once. The rendered examples
have the notes that they were rendered from. A note is right if it begins within 50 ms and is within
50 cents of a true one, of the instrument whose true stem `bss_eval` matches with its stem.
"""

import argparse
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from mir_eval.transcription import precision_recall_f1_overlap

import musisep_nb as ms
from musisep_nb.data.catalogue import midi_paths
from musisep_nb.data.recording import Recording
from musisep_nb.experiments._report import to_markdown
from musisep_nb.experiments._runs import run_jobs, separations
from musisep_nb.experiments._simulators import with_echo
from musisep_nb.experiments._with_scores import played_notes

sys.path.append(str(Path(__file__).parents[1] / "training"))
import render_examples

REAL = [
    "mozart-trio/clarinet+viola",
    "lussier-trio/trumpet+bassoon",
    "mozart-trio/clarinet+piano",
    "mozart-trio/viola+piano",
    "lussier-trio/trumpet+piano",
    "lussier-trio/bassoon+piano",
]
MEASURES = ["Precision", "Recall", "F", "F with ends"]


def rendered_notes(name: str) -> list[pd.DataFrame]:
    """Perform a rendered example again with the same random numbers, and list each part's notes."""
    piece = render_examples.PIECES[name]
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    parts = []
    for part in piece.parts:
        events = list(render_examples.perform(part, 60 / piece.beats_per_minute, rng))
        on, off = (
            np.array([(time, data[1]) for time, data in events if data[0] & 0xF0 == status])
            for status in (0x90, 0x80)
        )
        parts.append(pd.DataFrame({"start": on[:, 0], "end": off[:, 0], "pitch": on[:, 1]}))
        with_echo(np.arange(4410.0), render_examples.SR, piece.reverberation, 0, rng)  # it draws
    return parts


def score(truth: pd.DataFrame, found: pd.DataFrame) -> list[float]:
    """Compute the `MEASURES`. With ends, a note must end within 50 ms or a fifth of its length."""
    arrays = []
    for notes in truth, found:
        arrays += [
            notes[["start", "end"]].to_numpy(),
            440 * 2 ** ((notes.pitch.to_numpy() - 69) / 12),
        ]
    return [
        *precision_recall_f1_overlap(*arrays, offset_ratio=None)[:3],
        precision_recall_f1_overlap(*arrays)[2],
    ]


def transcription(piece: Recording, found: ms.Separation) -> dict[str, list]:
    """Count the notes of each true stem, and compute its `MEASURES`."""
    known = rendered_notes(piece.name) if piece.rendered else played_notes(piece)
    notes = found.notes
    matched = ms.bss_eval(piece.stems, found.stems).permutation
    rows = [
        [len(truth), *score(truth, notes[notes.instrument == stem])]
        for truth, stem in zip(known, matched, strict=True)
    ]
    return pd.DataFrame(rows, columns=["Notes", *MEASURES]).to_dict("list")


def kind(instrument: str, piece: Recording) -> str:
    """Name the group of rows in which an `instrument` of a `piece` is averaged."""
    role = "piano" if instrument == "piano" else "melodies"
    company = "trios" if len(piece.stems) > 2 else "duets"
    company += " with piano" if "piano" in piece.instruments and role != "piano" else ""
    return f"{role} of {'rendered' if piece.rendered else 'real'} {company}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", default=[*REAL, *render_examples.PIECES], help="of examples"
    )
    parser.add_argument("--method", default="tracked", choices=["tracked", "paper"])
    args = parser.parse_args()
    try:
        for name in args.names:
            if name not in render_examples.PIECES and not midi_paths(name):
                parser.error(f"the notes of {name} are not known")
        pieces = {name: ms.load_example(name) for name in args.names}
        runs = run_jobs(separations(pieces, {"method": args.method}, measure=transcription))
    except ms.MusisepError as error:
        parser.exit(1, f"{error}\n")
    runs["Mean of"] = [kind(run.instrument, pieces[run.piece]) for run in runs.itertuples()]
    means = runs.groupby("Mean of", sort=False).agg(
        {"Notes": "sum"} | dict.fromkeys(MEASURES, "mean")
    )
    for table in runs[["recording", "instrument", "Notes", *MEASURES]], means.reset_index():
        print(to_markdown(table.assign(**table[MEASURES].map("{:.2f}".format))), end="\n\n")


if __name__ == "__main__":
    main()
