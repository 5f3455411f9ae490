"""Train the network of ``musisep_nb/tracking/_find/salience.py``, and write ``network.npz``.

It needs PyTorch, FluidSynth and three of Debian's sound fonts: ``fluid-soundfont-gm``,
``timgm6mb-soundfont`` and ``musescore-general-soundfont-lossless``. It downloads the recordings,
and runs on one core. ``training_music.py`` makes the examples, each of which is seen once.

A run that was stopped goes on from its last checkpoint when it is started again, and ends with the
same weights. ``network.json`` records the seed, the data, the versions and the time. The default
method labels the real melodies, so repeat a run at the commit that its record names.
"""

import argparse
import hashlib
import json
import pickle
import platform
import subprocess
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional
from training_music import GRID, SOUNDFONTS, Mixer, Piece, Stem, make_pieces, recordings

import musisep_nb as ms
from musisep_nb._support.files import atomic
from musisep_nb.spectrograms import log_bin
from musisep_nb.tracking._find import salience as network
from musisep_nb.tracking._find.whitening import log_spectrogram
from musisep_nb.tracking._spectrum import analyse
from musisep_nb.tracking.notes import midi_hertz

N_STEPS = 18_000
FRAMES = 160  # of an example
EXAMPLES_PER_STEP = 2
FIRST_RATE = 0.004  # of Muon for the weights, and of Adam for the biases; it falls evenly to 0
WARMUP_STEPS = 30
WEIGHT_DECAY = 0.1
MAX_GRADIENT = 10
STRUCK_WEIGHT = 0.35  # in the loss, beside the held pitches
TARGET_LOG_BINS = 2.5  # the deviation of the bell around each true pitch
CHECKPOINT_STEPS = 100
LIBRARIES = "torch", "numpy", "scipy", "numba", "soxr", "soundfile"


def convolved(x: torch.Tensor, weights: torch.Tensor, taps: network.Taps) -> torch.Tensor:
    """Convolve `x` (examples, steps, channels, places), padded with zeros, without a bias."""
    if len(taps.places) > 3:  # unevenly spaced
        low = -min(taps.places)
        n = x.shape[-1]
        padded = functional.pad(x, (low, max(taps.places)))
        return weights.T @ torch.cat(
            [padded[..., low + place : low + place + n] for place in taps.places], 2
        )
    reach = max(taps.steps), max(taps.places)
    kernel = weights.reshape(len(taps.steps), len(taps.places), x.shape[2], -1).permute(3, 2, 0, 1)
    return functional.conv2d(
        x.swapaxes(1, 2), kernel, None, 1, reach, [max(r, 1) for r in reach]
    ).swapaxes(1, 2)


class Layers(torch.nn.Module):
    """The network's layers on tensors. Their weights are made when they are first called."""

    def __init__(self) -> None:
        super().__init__()
        self.weights = torch.nn.ParameterDict()
        self.biases = torch.nn.ParameterDict()

    def forward(
        self,
        name: str,
        x: torch.Tensor,
        taps: network.Taps,
        n_channels: int | None = None,
        *,
        rectify: bool = True,
    ) -> torch.Tensor:
        """Apply the layer of that `name`, as the library's `_layer` does to an array."""
        if name not in self.weights:
            size = len(taps.steps) * len(taps.places) * x.shape[2]
            n_outputs = n_channels or x.shape[2]
            scale = 0.5 if name[-1].isdigit() else 1.2  # numbered ones are added to their input
            self.weights[name] = torch.randn(size, n_outputs) * scale / size**0.5
            self.biases[name] = torch.full((n_outputs,), -4.0 if name == "output" else 0.0)
        out = (
            convolved(x.relu() if rectify else x, self.weights[name], taps)
            + self.biases[name][:, None]
        )
        return out if n_channels else x + out

    def logits(self, planes: np.ndarray) -> torch.Tensor:
        """Run the whole network on a batch of `planes`."""
        return network.forward(
            torch.from_numpy(planes), self, lambda x: x.max(dim=-1, keepdim=True).values
        )

    def save(self, path: Path) -> None:
        """Write each layer's weights, with its bias as the last row, in half precision."""
        joined = {name: torch.vstack([w, self.biases[name]]) for name, w in self.weights.items()}
        np.savez(
            path, **{name: w.detach().numpy().astype(np.float16) for name, w in joined.items()}
        )


def target(stems: list[Stem]) -> np.ndarray:
    """Draw a bell around each true pitch, (steps, pitches), or NaN if those are not known."""
    bells = np.zeros((FRAMES, len(network.PITCHES)), np.float32)
    for stem in stems:
        if stem.pitches is None:
            return np.full_like(bells, np.nan)[:: network.STEP_FRAMES]
        frame, place = np.nonzero(~np.isnan(stem.pitches))
        apart = log_bin(midi_hertz(stem.pitches[frame, place]))[:, None] - network.PITCHES
        for k in np.unique(place):
            rows = frame[place == k]
            bell = np.exp(-((apart[place == k] / TARGET_LOG_BINS) ** 2) / 2)
            bells[rows] = np.maximum(bells[rows], bell)
    return bells.reshape(-1, network.STEP_FRAMES, len(network.PITCHES)).mean(axis=1)


def example(mixer: Mixer) -> tuple[np.ndarray, np.ndarray]:
    """Draw a mixture, and return the network's input and its held and struck targets."""
    y, melodies, chords = mixer.draw()
    u = log_spectrogram(analyse(y[mixer.lead * GRID.step :], GRID, 1024))[:FRAMES]
    return network.planes(u), np.stack([target(melodies), target(chords)], axis=1)


def losses(layers: Layers, mixer: Mixer) -> torch.Tensor:
    """Draw an example, and return the cross-entropy of its held and of its struck pitches."""
    planes, bells = example(mixer)
    truth = torch.from_numpy(bells[None])
    errors = functional.binary_cross_entropy_with_logits(
        layers.logits(planes[None]), truth.nan_to_num(), reduction="none"
    )
    return (errors * ~truth.isnan()).sum(dim=3).mean(dim=(0, 1))


def train(pieces: list[Piece], n_steps: int, seed: int, checkpoint: Path) -> tuple[Layers, float]:
    """Train from the start or from the `checkpoint`. Return the layers, and the seconds it took."""
    torch.manual_seed(seed)
    mixer = Mixer(pieces, FRAMES, np.random.default_rng([seed, 1]))
    layers = Layers()
    layers.logits(example(mixer)[0][None])  # makes the weights
    optimisers = (
        torch.optim.Muon(layers.weights.values(), weight_decay=WEIGHT_DECAY),
        torch.optim.Adam(layers.biases.values()),
    )
    n_done, seconds = 0, 0.0
    if checkpoint.exists():
        n_done, seconds, mixer.rng.bit_generator.state, states = torch.load(checkpoint)
        for part, state in zip((layers, *optimisers), states, strict=True):
            part.load_state_dict(state)

    began = time.process_time() - seconds
    recent = []
    for step in range(n_done + 1, n_steps + 1):
        rate = FIRST_RATE * (1 - (step - 1) / n_steps) * min(step / WARMUP_STEPS, 1)
        layers.zero_grad()
        for _ in range(EXAMPLES_PER_STEP):
            held, struck = losses(layers, mixer)
            (held + STRUCK_WEIGHT * struck).backward()
            recent.append((held.item(), struck.item()))
        torch.nn.utils.clip_grad_norm_(layers.parameters(), MAX_GRADIENT)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        seconds = time.process_time() - began
        if step % CHECKPOINT_STEPS == 0:
            states = [part.state_dict() for part in (layers, *optimisers)]
            with atomic(checkpoint) as temporary:
                torch.save((step, seconds, mixer.rng.bit_generator.state, states), temporary)
            print(f"step {step}, {seconds:.0f} s:", np.mean(recent, axis=0).round(2), flush=True)
            recent.clear()
    return layers, seconds


def sha256(path: Path) -> str:
    """Compute the checksum of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def first_line(*command: str) -> str:
    """Run a `command` beside this script, and return the first line that it prints."""
    return subprocess.check_output(command, cwd=Path(__file__).parent, text=True).splitlines()[0]


def prepare(fonts: Path, seed: int, path: Path) -> tuple[list[Piece], dict]:
    """Make the pieces and a record of their origin, unless an earlier start left them at `path`."""
    if not path.exists():
        began = time.monotonic()
        pieces = make_pieces(fonts, np.random.default_rng([seed, 0]))
        origin = {
            "commit": first_line("git", "describe", "--always", "--dirty"),
            "recordings": recordings(),
            "labelled_by": sha256(network.PATH),
            "sound_fonts": {name: sha256(fonts / name) for name in SOUNDFONTS},
            "versions": {
                "python": platform.python_version(),
                "fluidsynth": first_line("fluidsynth", "--version").split()[-1],
                **{name: version(name) for name in LIBRARIES},
            },
            "minutes_of_rendering": round((time.monotonic() - began) / 60),
        }
        with atomic(path) as temporary:
            temporary.write_bytes(pickle.dumps((pieces, origin)))
    return pickle.loads(path.read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fonts", type=Path, default="/usr/share/sounds/sf2")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=N_STEPS)
    parser.add_argument(
        "--work",
        type=Path,
        default="build/training",
        help="keeps the pieces (1 GB) and the checkpoint; delete it to start anew",
    )
    parser.add_argument("-o", "--output", type=Path, default=network.PATH)
    arguments = parser.parse_args()
    seed, n_steps, output = arguments.seed, arguments.steps, arguments.output
    warnings.filterwarnings("ignore", category=ms.MusisepWarning)
    torch.set_num_threads(1)  # sums in several threads round differently from run to run
    torch.set_flush_denormal(True)

    pieces, origin = prepare(arguments.fonts, seed, arguments.work / f"pieces-{seed}.pickle")
    layers, seconds = train(pieces, n_steps, seed, arguments.work / f"state-{seed}-{n_steps}.pt")
    layers.save(output)
    record = {"sha256": sha256(output), "seed": seed, "steps": n_steps, **origin}
    record["minutes_of_training"] = round(seconds / 60)
    output.with_suffix(".json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main()
