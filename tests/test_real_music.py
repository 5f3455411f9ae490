"""The default method keeps its scores on real recordings."""

from itertools import combinations

import numpy as np
import pytest

import musisep_nb as ms
from musisep_nb.data._sets import catalogue

pytestmark = pytest.mark.filterwarnings("ignore:.* sounds like")
WITH_PIANO = [
    "mozart-trio/clarinet+piano",
    "mozart-trio/viola+piano",
    "lussier-trio/trumpet+piano",
    "lussier-trio/bassoon+piano",
]
SUNG = [f"nino-dios/{a}+{b}" for a, b in combinations(["soprano", "alto", "tenor", "bass"], 2)]


def stems_of(shared, name):
    """And their rate. Of the singers, the 40 s that the scoreboard takes."""
    piece, chosen = catalogue.resolve(name)
    stems = piece.read([shared / "mirror" / entry.address for entry in piece.stems]).stems[chosen]
    return stems[:, 4 * piece.sr : 44 * piece.sr] if piece.name == "nino-dios" else stems, piece.sr


@pytest.mark.parametrize(
    ("names", "released"),
    [
        (WITH_PIANO, 8.85),
        (SUNG, 11.71),
        (["spring", "trumpet-violin-cello"], 12.21),
        (["mozart-trio", "lussier-trio"], 4.91),
        (["pirates", "nino-dios"], 2.70),
    ],
    ids=["piano", "sung", "trios", "piano trios", "quartets"],
)
def test_no_group_falls_behind_the_release(shared, names, released):
    scores = []
    for name in names:
        stems, sr = stems_of(shared, name)
        scores.append(ms.bss_eval(stems, ms.separate(stems.sum(axis=0), sr, len(stems)).stems).sdr.mean())
    assert np.mean(scores) > released - 0.2
