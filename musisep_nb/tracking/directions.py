"""Where the sound in each bin comes from, as two channels tell it.

A *direction* is a point on the unit sphere, as in the Stokes parameters of light. Its first coordinate is the
balance between the channels, and the angle of the other two is their difference of phase. A mean of
directions lies inside the sphere, and the further in, the more diffuse the sound is.
"""

from typing import NamedTuple

import numpy as np

_MAX_DELAY_TURNS = 0.12  # from one bin to the next, which is 15 ms
_DELAY_STEPS = 2**16  # of a whole turn


def direction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From the complex spectra of two channels: (3, ...)."""
    one, other, cross = np.abs(first) ** 2, np.abs(second) ** 2, 2 * first * second.conj()
    return np.array([one - other, cross.real, cross.imag]) / (one + other + np.float32(1e-24))


def turned(directions: np.ndarray, radians: np.ndarray) -> np.ndarray:
    """With so much more difference of phase in each bin."""
    cross = (directions[1] + np.complex64(1j) * directions[2]) * np.exp(1j * radians).astype(np.complex64)
    return np.array([directions[0], cross.real, cross.imag])


def delay(sums: np.ndarray) -> float:
    """The radians per bin by which some directions (3, bins) turn, since one channel hears them later."""
    correlation = np.abs(np.fft.fft(sums[1] + 1j * sums[2], _DELAY_STEPS))
    turns = np.fft.fftfreq(_DELAY_STEPS)
    return float(2 * np.pi * turns[np.argmax(correlation * (np.abs(turns) < _MAX_DELAY_TURNS))])


class Stereo(NamedTuple):
    """The `directions` (3, frames, bins) between two `channels`, and the `delay` that most of them show."""

    channels: list[int]
    directions: np.ndarray
    delay: float

    def at(self, frame: np.ndarray, bin: np.ndarray) -> np.ndarray:
        """Some directions, without that delay."""
        return turned(self.directions[:, frame, bin], -self.delay * bin)


def stereo(channels: list[int], directions: np.ndarray, magnitude: np.ndarray) -> Stereo:
    """Of the first two `channels`."""
    sums = np.einsum("dtb,tb->db", directions, magnitude)
    return Stereo(channels[:2], directions, delay(sums / np.sqrt(magnitude.sum(axis=0))))
