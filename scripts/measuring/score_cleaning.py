"""Print the table of ``docs/cleaning.md``: the SDR of three duets by nuisance and `noise`."""

import warnings
from dataclasses import replace

import numpy as np

import musisep_nb as ms
from musisep_nb._support.ranges import CHOICES
from musisep_nb.data.recording import Recording
from musisep_nb.experiments._groups import groups


def sdr(piece: Recording, noise: str) -> float:
    """Separate a `piece`, and give the mean SDR of its music, after any applause or talk."""
    stems = ms.separate(piece.mixture, piece.sr, noise=noise, progress=False).stems
    music = np.s_[:, piece.music_start :]
    return ms.bss_eval(piece.stems[music], stems[music]).sdr.mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MusisepWarning)
    chosen = {name: groups()[name] for name in ("hum", "applause", "talk", "clipping")}
    rows = {
        name: {
            noise: [sdr(piece, noise) for piece in group.load().values()]
            for noise in CHOICES["noise"]
        }
        for name, group in {"clean": replace(chosen["hum"], steps={}), **chosen}.items()
    }
    for name, row in rows.items():
        cells = (", ".join(f"{x:.1f}" for x in scores) for scores in row.values())
        print("|", " | ".join([name.capitalize(), *cells]), "|")
