"""Score stems by BSS Eval and by the optional python-peass, and make the two bounds of a score."""

import importlib.metadata
import threading

import librosa
import numpy as np

from ..data.recording import Recording
from ..metrics import bss_eval

BSS = ["SDR", "SIR", "SAR"]
PEASS = {"OPS": "overall", "TPS": "target", "IPS": "interference", "APS": "artifact"}
N_EXCERPTS = 3  # PEASS gets only excerpts, since it needs 200 MiB for each second
EXCERPT_SECONDS = 2
_SHORTEST_WINDOW_SECONDS = 0.08  # the next power of two has 85 to 128 ms at the usual rates
_FRAME_SECONDS = 0.05
_LOUD_QUANTILE = 0.95  # of a stem's frames: its level when it plays out
_REST_DB = -25  # a frame this far below that level is a rest
_LEAST_SHARE = 0.5  # of a stretch, for which each instrument has to sound
_one_at_a_time = threading.Lock()  # or PEASS's memory would grow with the number of threads


def unseparated(recording: Recording) -> np.ndarray:
    """Give the mixture in place of every stem."""
    return np.array([recording.mixture] * len(recording.instruments))


def ideal_mask(recording: Recording) -> np.ndarray:
    """Filter each channel of the mixture with the Wiener mask of the true stems."""
    window = 2 ** int(np.ceil(np.log2(_SHORTEST_WINDOW_SECONDS * recording.sr)))
    power = np.abs(librosa.stft(np.moveaxis(np.asarray(recording.stems), 1, -1), n_fft=window)) ** 2
    mask = power / np.maximum(power.sum(axis=0), np.finfo(power.dtype).tiny)
    masked = mask * librosa.stft(recording.mixture.T, n_fft=window)
    return np.moveaxis(librosa.istft(masked, length=len(recording.mixture)), -1, 1)


BOUNDS = {"unseparated": unseparated, "ideal mask": ideal_mask}


def all_playing(stems: np.ndarray, sr: int, seconds: float, step_seconds: float) -> list[slice]:
    """Find the stretches of `seconds` in which all `stems` play, among one every `step_seconds`."""
    frame = round(_FRAME_SECONDS * sr)
    length = round(seconds * sr)
    energy = np.add.reduceat(np.square(stems), np.arange(0, stems.shape[1], frame), axis=1)
    loud = np.quantile(energy, _LOUD_QUANTILE, axis=1, keepdims=True)
    sounds = energy > loud * 10 ** (_REST_DB / 10)
    return [
        slice(start, start + length)
        for start in range(0, stems.shape[1] - length + 1, round(step_seconds * sr))
        if sounds[:, start // frame : (start + length) // frame].mean(axis=1).min() >= _LEAST_SHARE
    ]


def peass_version() -> str | None:
    """Return the version of python-peass, or None if it is not installed."""
    installed = importlib.metadata.distributions(name="python-peass")
    return next((one.version for one in installed), None)


def excerpts(stems: np.ndarray, sr: int) -> list[slice]:
    """Choose evenly spaced excerpts for PEASS, where all `stems` play if they ever do."""
    length = EXCERPT_SECONDS * sr
    stretches = all_playing(stems, sr, EXCERPT_SECONDS, EXCERPT_SECONDS) or [
        slice(start, start + length)
        for start in range(0, max(stems.shape[1] - length, 0) + 1, length)
    ]
    shares = np.array_split(np.arange(len(stretches)), min(N_EXCERPTS, len(stretches)))
    return [stretches[share[len(share) // 2]] for share in shares]


def _predict_ratings(target_first: np.ndarray, estimate: np.ndarray, sr: int) -> list[float]:
    """Compute the four PEASS scores of an `estimate` of the first of the true stems."""
    from peass import predict_perceptual_evaluation_scores as predict

    if not (estimate.any() and target_first[0].any()):
        return [np.nan] * len(PEASS)
    references = list(target_first.astype(float)[..., None])
    with _one_at_a_time:
        scores = predict(references, estimate.astype(float)[:, None], sampling_frequency_hz=sr)
    return [getattr(scores, f"{kind}_perceptual_score") for kind in PEASS.values()]


def peass_scores(stems: np.ndarray, estimates: np.ndarray, sr: int) -> dict[str, list[float]]:
    """Average each PEASS score over the excerpts. `estimates` are in the order of the `stems`."""
    scores = [
        [
            _predict_ratings(np.roll(stems[:, excerpt], -index, axis=0), estimate[excerpt], sr)
            for index, estimate in enumerate(estimates)
        ]
        for excerpt in excerpts(stems, sr)
    ]
    return dict(zip(PEASS, np.mean(scores, axis=0).T.tolist(), strict=True))


def score(
    recording: Recording, estimates: np.ndarray, with_peass: bool = False
) -> dict[str, list[float]]:
    """Score `estimates`, in any order: for each measure, a value for each true stem."""
    stems = np.asarray(recording.stems)[:, recording.music_start :]
    estimates = np.asarray(estimates)[:, recording.music_start :]
    scores = bss_eval(stems, estimates)
    found = {name: getattr(scores, name.lower()).tolist() for name in BSS}
    if with_peass:
        found |= peass_scores(stems, estimates[scores.permutation], recording.sr)
    return found
