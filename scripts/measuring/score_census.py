"""How often the tracked method decides rightly who plays, as a Markdown table.

It takes 20 s of each piece in some groups of the scoreboard, from where all play, and each part of
the duets as a solo. It downloads their recordings.
"""

from dataclasses import replace

import pandas as pd

from musisep_nb import Separation
from musisep_nb.data.recording import Recording
from musisep_nb.experiments._groups import groups
from musisep_nb.experiments._measures import all_playing
from musisep_nb.experiments._report import to_markdown
from musisep_nb.experiments._runs import Recordings, run_jobs, separations
from musisep_nb.experiments._standins import subset

SECONDS = 20
PLAIN = "fresh", "sung", "rooms", "trios", "quartets", "made-quartets"
ACCOMPANIED = "piano", "piano-trios", "made"


def stretch(piece: Recording) -> Recording:
    """Cut out the first stretch in which all play, or else the beginning."""
    found = all_playing(piece.stems, piece.sr, SECONDS, 1)
    samples = next(iter(found), slice(SECONDS * piece.sr))
    return replace(piece, mixture=piece.mixture[samples], stems=piece.stems[:, samples])


def decisions(piece: Recording, found: Separation) -> dict[str, list]:
    """Note for each stem whether an accompaniment was `found`, and the right number of stems."""
    n = len(piece.stems)
    return {"accompanied": [found.accompaniment] * n, "counted": [len(found.stems) == n] * n}


def row(title: str, pieces: Recordings, accompanied: bool = False) -> dict:
    """Separate some `pieces`, and count the right decisions."""
    stretches = {name: stretch(piece) for name, piece in pieces.items()}
    jobs = separations(stretches, {"n_instruments": "auto"}, measure=decisions)
    runs = run_jobs(jobs).query("stem == 0")
    right = {
        "accompaniment right": sum(runs.accompanied == accompanied),
        "number right": sum(runs.counted),
    }
    return {"recordings": title, "pieces": len(runs), **right}


if __name__ == "__main__":
    known = groups()
    solos = [subset(duet, index) for duet in known["fresh"].load().values() for index in (0, 1)]
    rows = [row("Solos, from the duets' remainder", {solo.name: solo for solo in solos})]
    rows += [
        row(known[name].title, known[name].load(), name in ACCOMPANIED)
        for name in PLAIN + ACCOMPANIED
    ]
    print(to_markdown(pd.DataFrame(rows)))
