"""Sharing out the mixture: a soft mask, and for two channels a multichannel Wiener filter.

Unlike equation (15), the mask shares out every bin, so nothing is dropped.

The filter has a spatial covariance for each player and frequency. That is ``I + m·σ`` up to a
factor, where σ are the Pauli matrices and the *position* m is a mean of directions. If all
positions are alike, or lie at the centre of the sphere, the filter is the mask.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._support.parallel import blocks
from ...spectrograms import Grid
from ...synthesis import Models, Share, masked, spectral_mask
from .._kernels.model import Combs
from .._spectrum import Spectrum, delay, draw_combs, turned
from .model import SpectrumModel

_MEAN_SHARE = 0.4  # a held tone claims its level, and this part of its note's mean level or echo
_SKIRT_SHARE = 0.3  # a harmonic also claims what lies around it, by this part of its level
_SKIRT_WIDTHS = 8
_EDGE_FRAMES = 2  # and by its note's mean level, this near to where that begins or ends
_NOISE_SHARE = 0.7  # of its own noise, which an instrument claims
_EXPONENT = 1.5  # of the magnitudes: between the paper's 1 and Wiener's 2
_TOP_BINS = 192  # what lies above the spectrum is shared like these


def _claims(model: SpectrumModel, frames: slice) -> np.ndarray:
    """Draw what each instrument claims, (instruments, frames, bins). A doubtful note is shared."""
    notes, noise = model
    tones, combs = notes.within(frames)
    note = notes.layout.note[tones]
    mean = notes.mean_level[note]
    held = np.where(notes.struck[note], 0, notes.layout.echo[tones])
    changing = np.exp(-((notes.layout.from_edge[tones] / _EDGE_FRAMES) ** 2) / 2)
    peaks = notes.level[tones] + _MEAN_SHARE * mean * held
    skirts = _SKIRT_SHARE * notes.level[tones] + mean * changing

    claims = noise.levels[frames, :-1].T[..., None] * (_NOISE_SHARE * noise.spectra[:-1, None])
    for claim, probability in zip(claims, notes.probabilities[note].T, strict=True):
        own = np.flatnonzero(probability)
        narrow = Combs(*(array[own] for array in combs))
        wide = narrow._replace(width=_SKIRT_WIDTHS * narrow.width)
        harmonics = notes.harmonics[note[own]] * probability[own, None]
        claim += draw_combs(narrow, harmonics * peaks[own, None], claim.shape)
        claim += draw_combs(wide, harmonics * skirts[own, None], claim.shape)
    return claims + noise.spectra[-1]  # all have the room's noise


def soft_mask(model: SpectrumModel, grid: Grid) -> Models:
    """Make the function that weighs the instruments in any frames, on a `ShortGrid`'s bins."""

    def models(frames: slice) -> np.ndarray:
        claims = _claims(model, frames)
        share = (claims / claims.sum(axis=0) + np.float32(1e-8)) ** _EXPONENT
        out = np.empty((*share.shape[:2], grid.n_bins), np.float32)
        out[..., : share.shape[2]] = share
        out[..., share.shape[2] :] = share[..., -_TOP_BINS:].mean(axis=2, keepdims=True)
        return out

    return models


_MAX_BLOCKS = 40  # of 32 frames, from which the positions are estimated
_LOUD_SHARE = 0.12  # of their bins, which are used
_LEVEL_SMOOTH_BINS = 30  # a bin's loudness is taken over the root of the mean level around it
_PRIOR_FLOOR = 0.03  # is added to the mask, which may be wrong


class _LoudBins(NamedTuple):
    """Some loud points of the spectrogram."""

    bin: np.ndarray
    weight: np.ndarray
    direction: np.ndarray  # (3, points)
    prior: np.ndarray  # (players, points)


def _loud_bins(spectrum: Spectrum, models: Models) -> _LoudBins:
    """Gather the loudest bins of some blocks, which are spread over the whole recording."""
    usual = np.sqrt(gaussian_filter1d(spectrum.magnitude.mean(axis=0), _LEVEL_SMOOTH_BINS))
    every = blocks(spectrum.n_frames, 32)
    found = []
    for frames in every[:: 1 + len(every) // _MAX_BLOCKS]:
        weight = spectrum.magnitude[frames] / usual
        t, b = np.nonzero(weight >= np.quantile(weight, 1 - _LOUD_SHARE))
        prior = spectral_mask(models(frames)[:, t, b]) + _PRIOR_FLOOR
        direction = spectrum.stereo.directions[:, frames.start + t, b].astype(np.float32)
        direction /= np.maximum(np.linalg.norm(direction, axis=0), 1)  # they are stored rounded
        found.append((b, weight[t, b], direction, prior))
    return _LoudBins(*(np.concatenate(column, axis=-1) for column in zip(*found, strict=True)))


_POSITION_SMOOTH_BINS = 2
_MAX_RADIUS = 0.9995
_DIFFUSE_RADIUS = 0.85  # in a room a held tone seems to come from a point, but its echo does not


def _position(sums: np.ndarray, weights: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Estimate a position (3, bins) from `sums` of directions, whose delay makes them `turn`.

    Each bin is pulled to the mean of all, and the more so, the more the player is a point source.
    """
    sums = turned(sums, -turn)
    pooled = sums.sum(axis=1, keepdims=True) / weights.sum()
    spread = 1 - np.sum(pooled**2)
    pull = np.mean(weights[weights > 1e-20]) / (spread + 1e-4) ** 2
    near, near_weights = (gaussian_filter1d(x, _POSITION_SMOOTH_BINS) for x in (sums, weights))
    position = turned((near + pull * pooled) / (near_weights + pull), turn)
    radius = _MAX_RADIUS - spread * (1 - _DIFFUSE_RADIUS)
    return position * np.minimum(1, radius / (np.linalg.norm(position, axis=0) + 1e-9))


_N_STEPS = 8
_N_DELAY_STEPS = 3  # the first ones, in which each player's delay is estimated too


def _find_positions(spectrum: Spectrum, models: Models, n_bins: int) -> np.ndarray:
    """Estimate (players, 3, bins) by EM for complex angular Gaussians (Ito et al., 2016)."""
    loud = _loud_bins(spectrum, models)
    positions = np.zeros((len(loud.prior), 3, n_bins), np.float32)
    delays = np.zeros(len(positions))
    for step in range(_N_STEPS):
        spread = (1 - np.sum(positions**2, axis=1))[:, loud.bin]
        distance = 1 - np.einsum("pdn,dn->pn", positions[..., loud.bin], loud.direction)
        joint = loud.prior * spread / distance**2
        trust = loud.weight * joint / joint.sum(axis=0) * np.sqrt(spread) / distance + 1e-12
        for player, own in enumerate(trust):
            sums = np.array([np.bincount(loud.bin, own * x, n_bins) for x in loud.direction])
            if step < _N_DELAY_STEPS:
                delays[player] = delay(sums)
            weights = np.bincount(loud.bin, own, n_bins)
            positions[player] = _position(sums, weights, delays[player] * np.arange(n_bins))
    return positions


def _times(scale: np.ndarray | float, m: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Multiply two channels `x` by the matrix ``scale · I + m·σ``."""
    cross = m[1] + np.complex64(1j) * m[2]
    return np.array(
        [(scale + m[0]) * x[0] + cross * x[1], cross.conj() * x[0] + (scale - m[0]) * x[1]]
    )


def _filtered(shares: np.ndarray, positions: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Multiply two channels `x` by each player's covariance over the sum of all."""
    total = shares.sum(axis=0)
    position = np.einsum("ptb,pdb->dtb", shares, positions)
    solved = _times(total, -position, x) / (total**2 - np.sum(position**2, axis=0))
    return shares[:, None] * np.array([_times(1, own, solved) for own in positions])


_POINT_POWER = 8  # of a position's radius, by which it counts as a point
_SHARE_FLOOR = np.float32(0.003)
_DIFFUSE_TRUST = 0.5  # in the filter beside the mask, unless a player is a point


def _from_position(position: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Keep of two channels `x` what comes from a point's direction; for a diffuse source, all."""
    radius = np.linalg.norm(position, axis=0)
    half = radius ** (_POINT_POWER - 1) / 2
    return _times(1 - half * radius, half * position, x)


def wiener_filter(spectrum: Spectrum, models: Models, n_bins: int) -> Share:
    """Make the function that shares out the spectrum's two stereo channels. Others get the mask.

    What a first filter gives each player corrects the mask for a second one.
    """
    pair = spectrum.stereo.channels
    positions = _find_positions(spectrum, models, n_bins)
    radius = np.median(np.linalg.norm(positions, axis=1), axis=1).max()
    trust = np.float32(min(_DIFFUSE_TRUST + radius**_POINT_POWER, 1))

    def share(masks: np.ndarray, mixture: np.ndarray, known: np.ndarray | None) -> np.ndarray:
        spectra = masked(masks, mixture, known)
        sure = np.zeros_like(spectra[:, :2])
        if known is not None:
            low = slice(known.shape[-1])
            sure[..., low] = list(map(_from_position, positions[..., low], known[:, pair]))
        rest = mixture[pair] - sure.sum(axis=0)
        shares = masks + _SHARE_FLOOR
        power = np.sum(np.abs(sure + _filtered(shares, positions, rest)) ** 2, axis=1)
        shares = np.sqrt(shares * (spectral_mask(power) + _SHARE_FLOOR))
        spectra[:, pair] += trust * (sure + _filtered(shares, positions, rest) - spectra[:, pair])
        return spectra

    return share
