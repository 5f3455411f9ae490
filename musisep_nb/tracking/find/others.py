"""The notes of everyone else, where those of some players are given.

A free tone at each semitone competes with the given notes for the spectrum. What the free tones win is cut
into notes, which one more instrument plays.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...notes import Notes, midi_hertz, midi_number, tuning
from ...notes.cutting import Heard, cut_notes
from ..model import nmf
from ..model.harmonic import HarmonicNotes
from ..model.keys import NUMBERS, tone_spectra
from ..model.noise import noise_bands
from ..model.strings import DULL, Rolloff
from ..spectrum import PEAK_BINS, TINY, Spectrum
from ..timbre import NODES, Timbres

_N_BINS = 512  # up to 4 kHz
_BLUR = 0.004  # a harmonic is wider by this part of its frequency
_ROLLOFFS = DULL, Rolloff(power=0.5, hertz=4000, floor=0.1)
_FIRST_SHARE, _FIRST_NOISE_SHARE = 0.5, 0.05
_N_STEPS = 20
_COST = 0.8  # of a free tone, where a given note costs 1
_WEAK_COST = 0.55  # more, for one that is far from the strongest of its frame
_SMOOTH_FRAMES = 5
_MAX_TONES = 8  # in a frame
_SOFTEST = 0.15  # of the frame's loudest
_SOFTEST_OF_GIVEN = 0.1  # and of the given notes there, whose leftover it may be


class _FreeTones(nmf.Spectra):
    """An `nmf.Part`, with few tones at a time. None is in unison with a `given` note that is held."""

    def __init__(self, spectrum: Spectrum, given: Notes, struck: np.ndarray) -> None:
        assert given.contours
        spans, played = given.contours
        sharp = tuning(played, np.ones(len(played)))
        self.hertz = midi_hertz(NUMBERS + sharp)
        spectra = [
            tone_spectra(spectrum, self.hertz, one.harmonics(self.hertz), blur=_BLUR, inharmonicity=0.0)
            for one in _ROLLOFFS
        ]
        super().__init__(spectrum, np.vstack(spectra), _FIRST_SHARE)
        self._reach = spectrum.frames(_SMOOTH_FRAMES) | 1
        key = np.rint(midi_number(spans.median(played)) - sharp).astype(int)[spans.note] - NUMBERS[0]
        self._is_free = np.ones((spectrum.n_frames, 1, len(NUMBERS)), bool)
        held = ~struck[given.instrument[spans.note]]
        self._is_free[spans.frame[held], 0, np.clip(key[held], 0, len(NUMBERS) - 1)] = False

    def _by_key(self, levels: np.ndarray) -> np.ndarray:
        return levels.reshape(len(levels), len(_ROLLOFFS), len(NUMBERS))

    def update(self, sums: np.ndarray | float) -> None:
        levels = self._by_key(self.levels * self.gains) * self._is_free
        smooth = uniform_filter1d(levels.sum(axis=1, keepdims=True), self._reach, axis=0)
        strength = smooth / (smooth.max(axis=2, keepdims=True) + TINY)
        self.levels = (levels / (_COST + _WEAK_COST * (1 - strength)) + TINY).reshape(self.levels.shape)

    def rms(self) -> np.ndarray:
        """(frames, keys)"""
        rms = self.levels * np.linalg.norm(self.spectra, axis=1) * np.sqrt(2 / (np.sqrt(np.pi) * PEAK_BINS))
        return uniform_filter1d(self._by_key(rms).sum(axis=1), 3, axis=0)


def with_others(spectrum: Spectrum, given: Notes, struck: np.ndarray) -> Notes:
    """The `given` notes, and after them those of the last instrument. The former need contours."""
    assert given.contours
    n, low = given.n_instruments, spectrum.below(_N_BINS)
    timbres = Timbres.plain(np.ones((n, len(NODES))))
    known = HarmonicNotes(low, given.contours, np.eye(n)[given.instrument], timbres, struck[given.instrument])
    free = _FreeTones(low, given, struck)
    nmf.fit(low, [known, free, noise_bands(low, share=_FIRST_NOISE_SHARE)], _N_STEPS)

    rms, layout = free.rms(), known.layout
    own = np.bincount(layout.combs.row, known.level * known.rms_per_level[layout.note], low.n_frames)
    loudest = np.argsort(-rms, axis=1, kind="stable")[:, :_MAX_TONES]
    rms = np.take_along_axis(rms, loudest, axis=1)
    rms *= rms > np.maximum(_SOFTEST * rms[:, :1], _SOFTEST_OF_GIVEN * own[:, None])
    probabilities = np.broadcast_to(np.eye(n)[-1], (*rms.shape, n))
    found = cut_notes(Heard(free.hertz[loudest], rms, probabilities, low.period))
    assert found.hertz is not None
    sharp = np.median(midi_number(given.contours.spans.median(given.contours.hertz)) - given.pitch)
    pitch = given.pitch[0] + np.rint(midi_number(found.hertz) - sharp - given.pitch[0])  # named like those
    columns = (given.start, found.start), (given.end, found.end), (given.instrument, found.instrument)
    start, end, instrument = map(np.concatenate, columns)
    pitch = np.append(given.pitch, pitch.astype(given.pitch.dtype))
    return replace(
        given, start=start, end=end, instrument=instrument, pitch=pitch, contours=None, has_others=False
    )
