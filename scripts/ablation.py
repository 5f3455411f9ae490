"""What the tracked method loses without each of its ingredients, as Markdown tables of mean SDR.

Usage: python scripts/ablation.py [GROUP...], with groups of the scoreboard. It downloads their recordings.
"""

import sys
import warnings
from functools import partial

import numpy as np

import musisep_nb as ms
from musisep_nb._support.parallel import thread_map
from musisep_nb.data.recording import Recording
from musisep_nb.experiments._definitions.scoreboard_groups import groups
from musisep_nb.tracking import ACCOMPANIMENT_INGREDIENTS, INGREDIENTS

ACCOMPANIED = "piano", "piano-trios", "made"
USUAL = "excerpts", "sung", "trios", "made-quartets", "piano", "piano-trios"


def sdr(without: tuple[str, ...], piece: Recording) -> float:
    result = ms.separate(piece.mixture, piece.sr, len(piece.stems), without=without, progress=False)
    return ms.bss_eval(piece.stems, result.stems).sdr.mean()


def changes(name: str, ingredients: tuple[str, ...]) -> list[float]:
    pieces = list(groups()[name].load().values())
    whole, *each = (
        np.mean(list(thread_map(partial(sdr, without), pieces))) for without in [(), *zip(ingredients)]
    )
    return [score - whole for score in each]


def show(names: list[str], ingredients: tuple[str, ...]) -> None:
    print("| Without |", " | ".join(names), "|\n|---|" + "--:|" * len(names))
    for ingredient, *row in zip(ingredients, *(changes(name, ingredients) for name in names), strict=True):
        print(f"| `{ingredient}` |", " | ".join(f"{change:+.1f}" for change in row), "|")
    print(flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* sounds like", ms.MusisepWarning)
    chosen = sys.argv[1:] or USUAL
    for accompanied, ingredients in (False, INGREDIENTS), (True, ACCOMPANIMENT_INGREDIENTS):
        if names := [name for name in chosen if (name in ACCOMPANIED) == accompanied]:
            show(names, ingredients)
