"""Templates of tones: drawing them on a frame, and measuring their harmonics in one.

A `frame` is one of √U correlated with one lifted peak of norm 1, after `PAD` spare values. A tone's
template is a sum of such peaks, so its inner product with a frame takes one look-up per harmonic.
Pitches and positions are in log bins.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import f32, kernel, part
from ..._kernels.lanes import HALF, LANES, PAD, add, gaussian, ramp
from ...spectrograms import SIGMA

N_HARMONICS = 24
N_PITCHES = 34 * LANES  # up to 5 kHz
LOWEST = 66  # 31 Hz; below it there is only rumble
FRAME_SIZE = N_PITCHES + 560 + 2 * PAD  # room for the highest harmonic of the highest pitch


class Templates(NamedTuple):
    """The spectrum that each track looks for at each pitch, and what such a tone costs."""

    weights: np.ndarray  # (tracks, harmonics, pitches); each template has norm 1
    offsets: np.ndarray  # (harmonics,): log bins above the fundamental
    prior: np.ndarray  # (tracks, pitches)


class Tracks(NamedTuple):
    """The tones of some tracks, as arrays (frames, tracks)."""

    pitch: np.ndarray  # in log bins; 0 is a rest
    amplitude: np.ndarray  # the tone's norm in √U


@part
def value_at(frame: np.ndarray, position: float) -> float:
    """Interpolate a `frame` linearly."""
    i = int(position)
    return frame[PAD + i] + (position - f32(i)) * (frame[PAD + i + 1] - frame[PAD + i])


@part
def fill(array: np.ndarray, values: np.ndarray) -> None:
    """Fill an `array` with `values`, and then with zeros. A loop compiles faster than a slice."""
    array[len(values) :] = 0
    for i in range(len(values)):
        array[i] = values[i]


@part
def clip(frame: np.ndarray) -> None:
    """Set the negative values of a `frame` to zero."""
    for i in range(len(frame)):
        frame[i] = max(frame[i], f32(0))


@part
def add_tone(
    frame: np.ndarray, templates: Templates, track: int, pitch: float, amplitude: float
) -> None:
    """Add a tone to a `frame`. The correlation of two lifted peaks is a Gaussian 2σ₀ wide."""
    for h in range(N_HARMONICS):
        position = pitch + templates.offsets[h]
        start = int(position) - HALF + 1
        peak = gaussian((ramp() + (f32(start) - position)) * f32(0.5 / SIGMA))
        add(frame, PAD + start, peak * (amplitude * templates.weights[track, h, int(pitch)]))


@part
def inner(frame: np.ndarray, templates: Templates, track: int, pitch: float) -> float:
    """Return the inner product of a `frame` with a track's template at a `pitch`."""
    product = f32(0)
    for h in range(N_HARMONICS):
        position = pitch + templates.offsets[h]
        product += templates.weights[track, h, int(pitch)] * value_at(frame, position)
    return product


_SWEEPS = 4  # of sharing out the harmonics and refitting the amplitudes
_FLANK = 8  # log bins beside a harmonic
_FADING = 74  # log bins in which a tone's claim falls by 1/e above its last harmonic; 6 dB/octave


class Harmonics(NamedTuple):
    """What the frames show of some tones: (frames, tracks), and the last three also (harmonics)."""

    pitch: np.ndarray
    amplitude: np.ndarray  # refitted, so that coinciding harmonics add in U
    own_energy: np.ndarray  # what no other tone could explain
    roots: np.ndarray  # the height of each harmonic in √U
    flanks: np.ndarray  # the same for the lower of its two flanks
    share: np.ndarray  # the tone's part of its power, which is 1 where no other tone has a harmonic


@part
def _claims(drawn: np.ndarray, templates: Templates, pitch: np.ndarray, position: float) -> float:
    """Sum the power of all tones at a `position`. Above its last harmonics, a tone fades out."""
    power = f32(1e-12)
    for track in range(len(pitch)):
        last = pitch[track] + templates.offsets[N_HARMONICS - 2]
        claim = value_at(drawn[track], min(position, last)) ** 2
        power += claim if position <= last else claim * np.exp((last - position) / f32(_FADING))
    return power


@part
def _share_out(
    frame: np.ndarray,
    templates: Templates,
    pitch: np.ndarray,
    amplitude: np.ndarray,
    drawn: np.ndarray,
    share: np.ndarray,
) -> None:
    """Draw a frame's tones, find each one's `share` of its harmonics, and refit its `amplitude`.

    The tracker adds tones in √U, but they add in U. So it makes them too soft where they coincide.
    """
    for track in range(len(pitch)):
        drawn[track] = 0
        add_tone(drawn[track], templates, track, pitch[track], amplitude[track])
    for track in range(len(pitch)):
        fitted = f32(0)
        for h in range(N_HARMONICS if amplitude[track] > 0 else 0):
            position = pitch[track] + templates.offsets[h]
            claims = _claims(drawn, templates, pitch, position)
            share[track, h] = min(value_at(drawn[track], position) ** 2 / claims, f32(1))
            fitted += (
                templates.weights[track, h, int(pitch[track])]
                * value_at(frame, position)
                * np.sqrt(share[track, h])
            )
        amplitude[track] = fitted


def measure(frames: np.ndarray, templates: Templates, out: Harmonics) -> None:
    """Refit the amplitudes of the tones in `out`, and fill its other fields from the `frames`."""
    drawn = np.zeros((out.pitch.shape[1], FRAME_SIZE), f32)
    _measure(frames, templates, out, np.zeros(FRAME_SIZE, f32), drawn)


@kernel
def _measure(
    frames: np.ndarray, templates: Templates, out: Harmonics, frame: np.ndarray, drawn: np.ndarray
) -> None:
    """Do the work of `measure`, with a padded `frame` and another for each track to be `drawn`."""
    for t in range(len(frames)):
        pitch = out.pitch[t]
        amplitude = out.amplitude[t]
        fill(frame[PAD:], frames[t])
        for track in range(len(pitch)):
            out.own_energy[t, track] = amplitude[track] ** 2
        for _ in range(_SWEEPS):
            _share_out(frame, templates, pitch, amplitude, drawn, out.share[t])
        for track in range(len(pitch)):
            if amplitude[track] <= 0:
                out.own_energy[t, track] = 0
                continue
            alike = f32(0)  # the cosine with the most similar of the other tones
            for other in range(len(pitch)):
                if other != track and amplitude[other] > 0:
                    product = inner(drawn[other], templates, track, pitch[track])
                    alike = max(alike, product / amplitude[other])
            out.own_energy[t, track] *= max(1 - alike**2, 0)
            for h in range(N_HARMONICS):
                position = pitch[track] + templates.offsets[h]
                out.roots[t, track, h] = value_at(frame, position)
                out.flanks[t, track, h] = min(
                    value_at(frame, position - f32(_FLANK)), value_at(frame, position + f32(_FLANK))
                )
                if position >= frames.shape[1]:
                    out.share[t, track, h] = 0
