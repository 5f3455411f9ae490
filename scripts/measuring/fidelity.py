"""Test on real duets whether the speed of the paper's method costs quality, by a converged fit.

Usage: python scripts/measuring/fidelity.py FOLDER [--seeds N]. It downloads the duets, takes about
15 minutes of one processor, and prints a table of docs/performance.md. FOLDER keeps finished
runs; empty it after a change.
"""

import argparse
import importlib
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from benchmark import ROOT, line, python, reopen

import musisep_nb as ms
from musisep_nb.learning import learn_dictionary
from musisep_nb.spectrograms import Grid, log_bin, sparse_spectrogram
from musisep_nb.synthesis import resynthesize
from musisep_nb.tones import identify_tones

DUETS = [
    "flute-clarinet",
    "flute-violin",
    "jupiter",
    "oboe-bassoon",
    "oboe-cello",
    "saxophone-trombone",
    "trumpet-tuba",
    "trumpet-violin-cello/trumpet+violin",
    "viola-clarinet",
    "violin-cello",
    "violin-saxophone",
]
SECONDS = 30
BLIND_SEEDS = 10  # of which `separate` keeps the one with the lowest loss
# Each fit, with the constants of `_kernels` that it changes before they are compiled.
FITS = {
    "quick": {},
    "converged": {
        "peaks._SWEEPS": 10,
        "peaks._SETTLED": 0.0,
        "peaks._SETTLED_LIFTED": 0.0,
        "refine._TOLERANCE": 1e-5,
        "refine._MAX_STEPS": 200,
        "tones._SHORTLIST_FOR_ONE": 0.7,
    },
}


def true_column(stem, sr):
    """The harmonics of a true stem: the mean of √U at multiples of YIN's pitch, squared.

    Learning them from the stem would take the bassoon's strong second harmonic for its first.
    """
    import librosa
    from scipy.ndimage import map_coordinates

    u, grid = sparse_spectrogram(stem, sr), Grid.for_rate(sr)
    pitch = librosa.yin(
        stem, fmin=40, fmax=2200, sr=sr, frame_length=grid.n_window // 3, hop_length=grid.step
    )
    bins = log_bin(np.outer(np.arange(1, 26), pitch[: u.shape[1]]))
    column = (
        map_coordinates(np.sqrt(u), [bins, np.indices(bins.shape)[1]], order=1).mean(axis=1) ** 2
    )
    return column / column.max()


def prepare(name, path):
    """Save a duet at the level of `separate`, with a dictionary measured on its true stems."""
    from musisep_nb._support.mixture import Mixture

    duet = ms.load_example(name)
    mixture = Mixture(duet.mixture[: SECONDS * duet.sr], duet.sr)
    stems = duet.stems[:, : SECONDS * duet.sr] / mixture.gain
    oracle = np.column_stack([true_column(stem, duet.sr) for stem in stems])
    np.savez(path, mixture=mixture.mono, stems=stems, sr=duet.sr, oracle=oracle)


def runs(fit, path, n_seeds):
    """List a duet's loss and mean SDR with the oracle's dictionary, and then with each seed's."""
    for name, value in FITS[fit].items():
        module, constant = name.split(".")
        constants = vars(importlib.import_module(f"musisep_nb._kernels.{module}"))
        constants[constant] = type(constants[constant])(value)
    duet = reopen(path)
    rounds = {"n_peak_iterations": 20} if fit == "converged" else {}
    u, grid = sparse_spectrogram(duet.mixture, duet.sr, **rounds), Grid.for_rate(duet.sr)

    def score(dictionary):
        tones = identify_tones(u, dictionary)
        stems = resynthesize(
            duet.mixture, grid, lambda t: tones.linear_model(grid, t).transpose(0, 2, 1), 2
        )
        return float(tones.loss.sum()), float(ms.bss_eval(duet.stems, stems).sdr.mean())

    learned = [learn_dictionary(u, 2, seed=seed).dictionary for seed in range(n_seeds)]
    return [score(dictionary) for dictionary in (ms.Dictionary(duet.oracle), *learned)]


def gather(folder, n_seeds):
    """The results of all `runs`: (fits, duets, 1 + seeds, 2)."""
    paths = [folder / f"{Path(name).name}.npz" for name in DUETS]
    for name, path in zip(DUETS, paths, strict=True):
        if not path.exists():
            prepare(name, path)

    def results(fit, path):
        kept = path.with_suffix(f".{fit}.{n_seeds}.json")
        if not kept.exists():
            own = {
                "NUMBA_CACHE_DIR": str(folder / fit),
                "NUMBA_NUM_THREADS": "1",
                "OPENBLAS_NUM_THREADS": "1",
            }
            kept.write_text(
                python(ROOT, __file__, folder, f"--seeds={n_seeds}", "--one", fit, path, **own)
            )
        return json.loads(kept.read_text())

    with ThreadPoolExecutor(2) as pool:
        by_duet = list(pool.map(lambda path: [results(fit, path) for fit in FITS], paths))
    return np.swapaxes(by_duet, 0, 1)


def blind(seeds):
    """Average the run of lowest loss in each set of ten `seeds`, shaped (..., seeds, 2)."""
    sets = seeds.reshape(*seeds.shape[:-2], -1, BLIND_SEEDS, 2)
    return np.take_along_axis(sets, sets[..., :1].argmin(axis=-2, keepdims=True), -2).mean(
        axis=(-3, -2)
    )


def interval(differences):
    """The mean over the duets, and its 95 % t interval."""
    from scipy.stats import ttest_1samp

    low, high = ttest_1samp(differences, 0).confidence_interval()
    return f"{differences.mean():+.2f} ({low:+.2f} to {high:+.2f})"


def report(results):
    oracle, seeds = results[:, :, 0], results[:, :, 1:]
    choices = {
        "Measured on the true stems": oracle,
        "Learned, the mean of all seeds": seeds.mean(axis=2),
        "Learned, the seed of lowest loss": blind(seeds),
    }
    print("| Dictionary | SDR of our fit | Gain of the converged fit |")
    print("|---|--:|--:|")
    for choice, scores in choices.items():
        quick, converged = scores[..., 1]
        print(line(choice, f"{quick.mean():.2f}", interval(converged - quick)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--seeds", type=int, default=20, choices=range(BLIND_SEEDS, 101, BLIND_SEEDS)
    )
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(runs(*arguments.one, arguments.seeds)))
    else:
        arguments.folder.mkdir(parents=True, exist_ok=True)
        report(gather(arguments.folder.resolve(), arguments.seeds))


if __name__ == "__main__":
    try:
        main()
    except ms.MusisepError as error:
        raise SystemExit(str(error)) from None
