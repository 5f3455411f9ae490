"""How often the tracked method decides rightly who plays, as a Markdown table.

It takes 20 s of each piece in some groups of the scoreboard, from where all play, and each part of the
duets as a solo. It downloads their recordings.
"""

import numpy as np

import musisep_nb as ms
from musisep_nb._support.parallel import thread_map
from musisep_nb.data.examples._standins import subset
from musisep_nb.data.recording import Recording
from musisep_nb.experiments._definitions.scoreboard_groups import groups
from musisep_nb.experiments._running.excerpts import all_playing

SECONDS = 20
PLAIN = "fresh", "sung", "rooms", "trios", "quartets", "made-quartets"
ACCOMPANIED = "piano", "piano-trios", "made"


def decisions(piece: Recording) -> tuple[bool, bool]:
    """Whether an accompaniment was found, and whether the number was right."""
    stretch, *_ = *all_playing(piece.stems, piece.sr, SECONDS, 1), slice(SECONDS * piece.sr)
    result = ms.separate(piece.mixture[stretch], piece.sr, "auto", progress=False)
    return result.accompaniment, len(result.stems) == len(piece.stems)


if __name__ == "__main__":
    pieces = {name: list(groups()[name].load().values()) for name in PLAIN + ACCOMPANIED}
    solos = [subset(duet, index) for duet in pieces["fresh"] for index in (0, 1)]
    print("| Group | Pieces | Accompaniment right | Number right |\n|---|--:|--:|--:|")
    for name, some in ({"solos of fresh": solos} | pieces).items():
        found, counted = np.array(list(thread_map(decisions, some))).T
        print(
            f"| {name} | {len(some)} | {np.sum(found == (name in ACCOMPANIED))} | {counted.sum()} |",
            flush=True,
        )
