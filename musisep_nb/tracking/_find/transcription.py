"""From the melodies' segments and the keys that the network hears to the table of notes."""

import numpy as np
from scipy.ndimage import label
from scipy.special import expit

from ...spectrograms import hertz, log_bin
from .._spectrum import PEAK_BINS, Spectrum, find_tuning, held_blur, make_combs, read_combs
from .._timbre import KEYS
from ..notes import RMS_PER_HEIGHT, Contours, Notes, midi_hertz
from ..notes.cutting import Heard, cut_notes
from .rounds import Melodies
from .salience import PITCHES, PLACE_LOG_BINS, Hearing, Salience

_MIN_PEAK_PROBABILITY = 0.35  # of a note
_MIN_PROBABILITY = 0.1  # for as long as which it lasts
_POWER_SHARES = np.array([1, 0.5, 0.25], np.float32)  # of its first harmonics, which a key owns
_MAX_CHORD_KEYS = 12


def heard_keys(spectrum: Spectrum, salience: Salience, tuning: float, n_instruments: int) -> Heard:
    """Make tones of each frame's loudest salient keys, for the last of `n_instruments`."""
    f0 = midi_hertz(KEYS + tuning)
    above = np.clip(np.searchsorted(PITCHES, log_bin(f0)), 1, len(PITCHES) - 1)
    logits = np.maximum(salience.logits[:, above - 1], salience.logits[:, above])
    likely = expit(logits)[salience.step]
    runs, _ = label(likely > _MIN_PROBABILITY, structure=[[0, 1, 0]] * 3)  # of each key in time
    likely[~np.isin(runs, runs[likely > _MIN_PEAK_PROBABILITY])] = 0
    likely[:, log_bin(f0) <= PITCHES[0] - PLACE_LOG_BINS] = 0
    bins = spectrum.nearest_bin(f0[:, None] * np.arange(1, len(_POWER_SHARES) + 1))
    rms = likely * RMS_PER_HEIGHT * np.sqrt(spectrum.magnitude[:, bins] ** 2 @ _POWER_SHARES)
    loudest = np.argsort(-rms, axis=1, kind="stable")[:, :_MAX_CHORD_KEYS]
    return Heard(
        hertz=f0[loudest],
        rms=np.take_along_axis(rms, loudest, axis=1),
        probabilities=np.broadcast_to(np.eye(n_instruments)[-1], (*loudest.shape, n_instruments)),
        period=spectrum.period,
    )


def _melody_rms(spectrum: Spectrum, melodies: Melodies) -> np.ndarray:
    """Measure each tone's RMS by the energy around its harmonics, which a vibrato keeps."""
    segments = melodies.segments
    share = melodies.harmonics.share[segments.at]
    contours = Contours(segments.spans, hertz(segments.contour))
    f0 = contours.hertz / spectrum.bin_hz
    blur = held_blur(spectrum, contours) * f0
    means = np.empty(share.shape, np.float32)
    for frames in spectrum.blocks:
        row = segments.spans.frame - frames.start
        some = (row >= 0) & (segments.spans.frame < frames.stop)
        combs = make_combs(row[some], f0[some], width=2 * PEAK_BINS, blur=2 * blur[some])
        means[some] = read_combs(combs, spectrum.magnitude[frames] ** 2, share.shape[1])
    widening = np.hypot(1, blur[:, None] * np.arange(1, share.shape[1] + 1) / PEAK_BINS)
    # A comb twice as wide reads a third of a peak's squared height.
    return RMS_PER_HEIGHT * np.sqrt(3 * np.sum(share * widening * means, axis=1))


def highest_first(melodies: Melodies) -> np.ndarray:
    """Order the instruments by their mean pitch, from the highest down."""
    segments = melodies.segments
    weights = melodies.probabilities.T * segments.spans.length * np.exp(segments.level)
    return np.argsort(-(weights @ segments.pitch) / (weights.sum(axis=1) + 1e-30), kind="stable")


def transcribe(hearing: Hearing, melodies: Melodies, order: np.ndarray, has_keys: bool) -> Notes:
    """Cut the `melodies`, in this `order`, and then any keys of an accompaniment into notes."""
    spectrum = hearing.spectrum
    segments = melodies.segments
    pitch = melodies.harmonics.pitch
    likely = melodies.probabilities[segments.spans.note][:, order]
    if has_keys:
        likely = np.column_stack([likely, np.maximum(1 - likely.sum(axis=1), 0)])
    probabilities = np.zeros((*pitch.shape, likely.shape[1]))
    probabilities[segments.at] = likely
    is_melody = likely.argmax(axis=1) < len(order)  # the keys have the other tones
    rms = np.zeros(pitch.shape)
    rms[segments.at] = np.where(is_melody, _melody_rms(spectrum, melodies), 0)
    heard = Heard(hertz(pitch), rms, probabilities, spectrum.period)
    if has_keys:
        keys = heard_keys(
            spectrum,
            hearing.struck,
            find_tuning(spectrum.magnitude, spectrum.bin_hz),
            likely.shape[1],
        )
        heard = heard._replace(
            hertz=np.hstack([heard.hertz, keys.hertz]),
            rms=np.hstack([rms, keys.rms]),
            probabilities=np.hstack([probabilities, keys.probabilities]),
        )
    return cut_notes(heard)
