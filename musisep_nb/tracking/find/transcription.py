"""From the tones that were found to the table of notes."""

import numpy as np

from ...notes import RMS_PER_HEIGHT, Contours, Notes
from ...notes.cutting import Heard, cut_notes
from ...spectrograms import hertz
from ..model.harmonic import blur
from ..spectrum import PEAK_BINS, Spectrum, make_combs, read_combs
from .rounds import Melodies
from .segments import WIDEST_UNISON_LOG_BINS


def _melody_rms(spectrum: Spectrum, melodies: Melodies) -> np.ndarray:
    """Of each tone of the segments, from the energy around its harmonics, which a vibrato does not change."""
    segments = melodies.segments
    share = melodies.harmonics.share[segments.at]
    contours = Contours(segments.spans, hertz(segments.contour))
    f0, frame = contours.hertz / spectrum.bin_hz, segments.spans.frame
    wider = blur(spectrum, contours) * f0
    means = np.empty(share.shape, np.float32)
    for frames in spectrum.blocks:
        some = (frame >= frames.start) & (frame < frames.stop)
        combs = make_combs(frame[some] - frames.start, f0[some], width=2 * PEAK_BINS, blur=2 * wider[some])
        means[some] = read_combs(combs, spectrum.magnitude[frames] ** 2, share.shape[1])
    widening = np.hypot(1, wider[:, None] * np.arange(1, share.shape[1] + 1) / PEAK_BINS)
    # A comb twice as wide reads a third of a peak's squared height.
    return RMS_PER_HEIGHT * np.sqrt(3 * np.sum(share * widening * means, axis=1))


def highest_first(melodies: Melodies) -> np.ndarray:
    """The instruments in the order of their mean pitch."""
    segments = melodies.segments
    weights = melodies.probabilities.T * segments.spans.length * np.exp(segments.level)
    return np.argsort(-(weights @ segments.pitch) / (weights.sum(axis=1) + 1e-30), kind="stable")


# A tone is dropped if it is softer than these parts of another one:
_OWN_RATIO = 0.3  # of the same player
_NEIGHBOUR_LOG_BINS = 20  # and if it is at all softer than one of the same player within a whole tone
_UNISON_RATIO = 0.7  # of the same pitch


def _without_shadows(pitch: np.ndarray, rms: np.ndarray, label: np.ndarray, unison: np.ndarray) -> np.ndarray:
    """The `rms` (frames, tracks), with 0 for what is left of a player's last note or only doubles a tone."""
    apart, same_player = np.abs(pitch[:, :, None] - pitch[:, None]), label[:, :, None] == label[:, None]

    def unless_softer(rms: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        return rms * np.all(rms[:, :, None] >= ratio * rms[:, None], axis=2)

    rms = unless_softer(rms, same_player * np.where(apart < _NEIGHBOUR_LOG_BINS, 1, _OWN_RATIO))
    n_tones = np.sum(same_player & (rms[:, None] > 0), axis=2)  # of each tone's player
    is_alone = (n_tones == 1) & (rms > 0)
    is_spare = (n_tones > 1) & np.any((apart < WIDEST_UNISON_LOG_BINS) & is_alone[:, None], axis=2)
    return unless_softer(rms * ~is_spare, _UNISON_RATIO * unison)


def _heard_melodies(spectrum: Spectrum, melodies: Melodies, order: np.ndarray, has_keys: bool) -> Heard:
    segments, tracks = melodies.segments, melodies.harmonics.tracks
    likely = melodies.probabilities[segments.spans.note][:, order]
    if has_keys:
        likely = np.column_stack([likely, np.maximum(1 - likely.sum(axis=1), 0)])
    rms, probabilities = np.zeros(tracks.pitch.shape), np.zeros((*tracks.pitch.shape, likely.shape[1]))
    is_melody = likely.argmax(axis=1) < len(order)  # the keys have the others
    rms[segments.at] = _melody_rms(spectrum, melodies) * is_melody
    probabilities[segments.at] = likely
    rms = _without_shadows(tracks.pitch, rms, probabilities.argmax(axis=2), segments.in_unison(tracks))
    return Heard(hertz(tracks.pitch), rms, probabilities, spectrum.period)


def transcribe(spectrum: Spectrum, melodies: Melodies, order: np.ndarray, keys: Heard | None) -> Notes:
    """With the melodies in this `order`, and the `keys` of an accompaniment after them."""
    heard = _heard_melodies(spectrum, melodies, order, keys is not None)
    if keys:
        hertz, rms, probabilities = (np.hstack(both) for both in zip(heard[:3], keys[:3], strict=True))
        heard = Heard(hertz, rms, probabilities, heard.period)
    return cut_notes(heard)
