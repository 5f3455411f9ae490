"""From the tones that were found to the table of notes."""

import numpy as np

from ...notes import Contours, Notes
from ...notes.cutting import Heard, cut_notes
from ...spectrograms import hertz
from ..model.harmonic import blur
from ..model.keys import NUMBERS, Keys
from ..spectrum import PEAK_BINS, Spectrum, make_combs, read_combs
from .f0 import FREE_MOVE_LOG_BINS
from .pipeline import Found
from .rounds import Melodies


def _melody_rms(found: Found) -> np.ndarray:
    """Of each tone of the segments, from the energy around its harmonics, which a vibrato does not change."""
    spectrum, segments = found.melody_spectrum, found.melodies.segments
    share = found.melodies.harmonics.share[segments.at]
    contours = Contours(segments.spans, hertz(segments.contour))
    f0, frame = contours.hertz / spectrum.bin_hz, segments.spans.frame
    wider = blur(spectrum, contours) * f0
    means = np.empty(share.shape, np.float32)
    for frames in spectrum.blocks:
        some = (frame >= frames.start) & (frame < frames.stop)
        combs = make_combs(frame[some] - frames.start, f0[some], width=2 * PEAK_BINS, blur=2 * wider[some])
        means[some] = read_combs(combs, spectrum.magnitude[frames] ** 2, share.shape[1])
    widening = np.hypot(1, wider[:, None] * np.arange(1, share.shape[1] + 1) / PEAK_BINS)
    # A comb twice as wide reads a third of a peak's squared height, which is half its sinusoid's mean square.
    return np.sqrt(2 * 3 * np.sum(share * widening * means, axis=1))


def highest_first(melodies: Melodies) -> np.ndarray:
    """The instruments in the order of their mean pitch."""
    segments = melodies.segments
    weights = melodies.probabilities.T * segments.spans.length * np.exp(segments.level)
    return np.argsort(-(weights @ segments.pitch) / (weights.sum(axis=1) + 1e-30), kind="stable")


# A tone is dropped if it is softer than these parts of another one:
_UNISON_RATIO = 0.5  # of the same pitch
_OWN_RATIO = 0.3  # of the same player
_NEIGHBOUR_LOG_BINS = 20  # and if it is at all softer than one of the same player within a whole tone


def _is_shadow(pitch: np.ndarray, rms: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Which tones (frames, tracks) only double a louder one, or are what is left of their player's last."""
    apart, same_player = np.abs(pitch[:, :, None] - pitch[:, None]), label[:, :, None] == label[:, None]
    ratio = np.select(
        [same_player & (apart < _NEIGHBOUR_LOG_BINS), apart < FREE_MOVE_LOG_BINS, same_player],
        [1, _UNISON_RATIO, _OWN_RATIO],
    )
    return np.any(rms[:, :, None] < ratio * rms[:, None], axis=2)


def _heard_melodies(found: Found, order: np.ndarray) -> Heard:
    segments, tracks = found.melodies.segments, found.melodies.harmonics.tracks
    likely = found.melodies.probabilities[segments.spans.note][:, order]
    if found.keys:
        likely = np.column_stack([likely, np.maximum(1 - likely.sum(axis=1), 0)])
    rms, probabilities = np.zeros(tracks.pitch.shape), np.zeros((*tracks.pitch.shape, likely.shape[1]))
    rms[segments.at] = _melody_rms(found) * (likely.argmax(axis=1) < len(order))  # the keys have the others
    probabilities[segments.at] = likely
    rms[_is_shadow(tracks.pitch, rms, probabilities.argmax(axis=2))] = 0
    return Heard(hertz(tracks.pitch), rms, probabilities, found.melody_spectrum.period)


_MAX_CHORD_KEYS = 12
_SOFTEST_OF_CHORD = 0.15  # of the frame's loudest key
_SOFTEST_OF_USUAL = 0.05  # of the usual loudest one
_SOFTEST_OF_MELODY = 1.5  # and of the melodies' peak at its fundamental, whose leftover it may be


def _heard_keys(keys: Keys, melodies: Spectrum, n_instruments: int) -> Heard:
    """The loudest of each frame."""
    rms = keys.levels * np.linalg.norm(keys.spectra, axis=1) * np.sqrt(2 / (np.sqrt(np.pi) * PEAK_BINS))
    rms = rms.reshape(len(rms), -1, len(NUMBERS)).sum(axis=1)
    fundamentals = np.rint(keys.keyboard.hertz / melodies.bin_hz).astype(int)
    rms *= rms > _SOFTEST_OF_MELODY * melodies.magnitude[:, fundamentals]
    loudest = np.argsort(-rms, axis=1, kind="stable")[:, :_MAX_CHORD_KEYS]
    rms = np.take_along_axis(rms, loudest, axis=1)
    usual = np.sum(rms[:, 0] ** 2) / (rms[:, 0].sum() + 1e-30)
    rms *= rms > _SOFTEST_OF_CHORD * rms[:, :1] + _SOFTEST_OF_USUAL * usual
    probabilities = np.broadcast_to(np.eye(n_instruments)[-1], (*rms.shape, n_instruments))
    return Heard(keys.keyboard.hertz[loudest], rms, probabilities, melodies.period)


def transcribe(found: Found, order: np.ndarray) -> Notes:
    """With the melodies in this `order`, and the accompaniment after them."""
    heard = _heard_melodies(found, order)
    if found.keys:
        keys = _heard_keys(found.keys, found.melody_spectrum, len(order) + 1)
        hertz, rms, probabilities = (np.hstack(both) for both in zip(heard[:3], keys[:3], strict=True))
        heard = Heard(hertz, rms, probabilities, heard.period)
    return cut_notes(heard)
