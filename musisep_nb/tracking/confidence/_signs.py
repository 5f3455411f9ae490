"""Signs of trouble, from 0 to 1 for each note. They read only the stems and the notes."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._support.parallel import blocks, thread_map
from .._spectrum import hann_stft
from ..notes import Notes, Spans, midi_number

_WINDOW_SECONDS = 0.128
_TOP_HZ = 4000
_RUMBLE_HZ = 60
_TINY = 1e-20


class _StemSums(NamedTuple):
    """Sums over the spectrum of each stem, (instruments, frames)."""

    power: np.ndarray
    rumble: np.ndarray  # the power below the notes, which `power` leaves out
    common: np.ndarray  # the power that is in phase with the other stems
    magnitude: np.ndarray
    shared: np.ndarray  # the magnitude, times the other stems' share of each bin


def _stem_sums(stems: np.ndarray, sr: int, hop: int) -> _StemSums:
    """Transform the stems with half-overlapping windows, and sum over their bins and channels."""
    stems = stems.reshape(*stems.shape[:2], -1)
    lowest, top = (round(hertz * 2 * hop / sr) for hertz in (_RUMBLE_HZ, _TOP_HZ))
    scale = np.float32(1 / max(stems.max(), -stems.min(), _TINY))

    def sums(frames: slice) -> np.ndarray:
        first, stop = (frames.start - 1) * hop, frames.stop * hop
        samples = stems[:, max(first, 0) : stop].swapaxes(1, 2) * scale
        padded = np.pad(samples, [(0, 0), (0, 0), (max(-first, 0), max(stop - stems.shape[1], 0))])
        rumble, spectra, _ = np.split(hann_stft(padded, 2 * hop, hop), [lowest, top], axis=-1)
        magnitude = np.abs(spectra)
        parts = _StemSums(
            power=magnitude**2,
            rumble=np.abs(rumble) ** 2,
            common=np.real(spectra * (spectra.sum(axis=0) - spectra).conj()),
            magnitude=magnitude,
            shared=magnitude * (1 - magnitude / (magnitude.sum(axis=0) + np.float32(_TINY))),
        )
        return np.array([part.sum(axis=(1, 3), dtype=float) for part in parts])

    each = thread_map(sums, blocks(stems.shape[1] // hop + 1, 32))
    return _StemSums(*np.concatenate(list(each), axis=2))


_RANGE_SEMITONES = 4
_LONGEST_SECONDS = 0.6  # a longer note says no more about a range
_LEVEL_POWER = 0.25  # of a note's power, with which it counts


def _foreign_range(notes: Notes, weights: np.ndarray) -> np.ndarray:
    """Find for each note what share of the other notes near its pitch are other players'."""
    keys = np.arange(128)
    key = np.clip(np.rint(midi_number(notes.hertz)), 0, keys[-1]).astype(int)
    use = np.zeros((notes.n_instruments, len(keys)))
    np.add.at(use, (notes.instrument, key), weights)
    near = use @ np.exp(-np.abs(keys[:, None] - keys) / _RANGE_SEMITONES)
    everyone = near.sum(axis=0)[key]
    prior = 1e-3 * weights.mean()
    return (everyone - near[notes.instrument, key] + prior) / (everyone - weights + 2 * prior)


class Signs(NamedTuple):
    """The signs of trouble in one result."""

    values: dict[str, np.ndarray]  # by the name of the sign, for each note
    weights: np.ndarray  # of the notes; they sum to 1 for each instrument
    energies: np.ndarray  # of each note's stem, while it sounds
    softest_db: float  # the energy of the softest stem, against that of the loudest


def find_signs(stems: np.ndarray, sr: int, notes: Notes) -> Signs:
    """Measure each sign during each of one or more notes."""
    hop = scipy.fft.next_fast_len(round(_WINDOW_SECONDS * sr / 2), real=True)
    sums = _stem_sums(stems, sr, hop)
    n, n_frames = sums.power.shape
    player = notes.instrument
    seconds = notes.end - notes.start
    first = np.clip(np.rint(notes.start * sr / hop).astype(int), 0, n_frames - 1)
    stop = np.clip(np.rint(notes.end * sr / hop).astype(int), first + 1, n_frames)

    spans = Spans(first, stop)
    tones = player[spans.note], spans.frame

    def mean(values: np.ndarray) -> np.ndarray:
        """Average (instruments, frames) over each note, in its own stem."""
        return spans.sum(np.broadcast_to(values, (n, n_frames))[tones]) / spans.length + _TINY

    rests = np.ones((n, n_frames), bool)
    rests[tones] = False
    power = mean(sums.power)
    level = (power / power.mean()) ** _LEVEL_POWER
    values = {
        "in phase": mean(sums.common) / power,
        "overlap": mean(sums.shared) / mean(sums.magnitude),
        "rumble": 1 / (1 + power / mean(sums.rumble)),
        "foreign range": _foreign_range(notes, np.minimum(seconds, _LONGEST_SECONDS) * level),
        "others rest": mean(rests.max(axis=0)),
    }
    weights = seconds * level + _TINY
    energy = sums.power.sum(axis=1) + _TINY
    return Signs(
        values={name: np.clip(value, 0, 1) for name, value in values.items()},
        weights=weights / np.bincount(player, weights)[player],
        energies=seconds * power,
        softest_db=float(10 * np.log10(energy.min() / energy.max())),
    )
