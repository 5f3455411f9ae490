"""Measure both sides of each point on which the paper and its authors' program disagree.

Usage: python scripts/paper_choices.py FOLDER, where each subfolder of FOLDER holds the stems of a piece.
"""

import sys
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np

from musisep_nb import bss_eval, separate
from musisep_nb._methods.mixture import Mixture
from musisep_nb.data.recording import Recording, load_recording

CHOICES = {
    "as in the program": None,
    "λ = 0.9 on the loss": ("tones._STOP_FACTOR", 0.9),
    "decay exponent from 1": ("learning._LEAST_DECAY", 1),
    "ε under the root": ("learning._EPSILON_INSIDE", True),
    "dominance ±3 bins": ("spectrograms._DOMINANCE", 3),
}


def measure(recording: Recording) -> list[float]:
    """The SDR of the seed with the lowest loss, of the best of ten seeds, and their mean."""
    mixture, runs = Mixture(recording.mixture, recording.sr), []
    for seed in range(10):
        result = separate(mixture, recording.sr, len(recording.stems), method="paper", seed=seed, n_seeds=1)
        runs.append((result.loss, bss_eval(recording.stems, result.stems).sdr.mean()))
    sdr = np.array(runs)[:, 1]
    return [min(runs)[1], sdr.max(), sdr.mean()]


if __name__ == "__main__":
    recordings = [load_recording(None, sorted(f.iterdir())) for f in sorted(Path(sys.argv[1]).iterdir())]
    print("| Choice | Blind | Best of 10 | Mean of 10 |\n|---|---|---|---|")
    for name, change in CHOICES.items():
        with patch(f"musisep_nb.{change[0]}", change[1]) if change else nullcontext():
            scores = np.array([measure(recording) for recording in recordings])
        print(f"| {name} |", *(f"{mean:.2f} |" for mean in scores.mean(axis=0)), flush=True)
