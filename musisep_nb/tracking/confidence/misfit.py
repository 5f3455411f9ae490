"""Whether the tones of a result are what a given dictionary describes."""

import numpy as np

from ...dictionary import Dictionary
from ...tones import Tones
from ..storage import timbres_of
from ..timbre import nearest_node

_N_HARMONICS = 12
# The same players in another passage or room stay below three quarters of these:
_MOST_DISTANCE = 0.06  # one less the cosine between the roots of the harmonics
_MOST_RARITY = 1.0  # of the pitches, as -log10 of how usual they are
_RAREST = 1e-3


def misfit(dictionary: Dictionary, tones: Tones) -> tuple[float, ...]:
    """For each stem, from 0 for the very timbre and range; from 1 on, it is another instrument.

    It is 0 where nothing can be said: for an accompaniment, a stem without tones, or the paper's dictionary.
    """
    found = np.zeros(dictionary.n_instruments)
    if dictionary.by_pitch is None:
        return tuple(found.tolist())
    timbres = timbres_of(dictionary)
    for k in range(len(found) - (dictionary.keys is not None)):
        if (heard := tones.amplitude[:, k] > 0).any():
            weights, node = tones.amplitude[:, k][heard], nearest_node(tones.pitch[:, k][heard])
            seen = np.sqrt(tones.harmonics[:, k, :, :_N_HARMONICS][heard])
            known = timbres.roots[k, :_N_HARMONICS, node]
            norms = np.linalg.norm(seen, axis=1) * np.linalg.norm(known, axis=1) + 1e-30
            distance = np.average(1 - np.sum(seen * known, axis=1) / norms, weights=weights)
            rarity = np.average(-np.log10(timbres.ranges[k, node] + _RAREST), weights=weights)
            found[k] = max(distance / _MOST_DISTANCE, rarity / _MOST_RARITY)
    return tuple(found.tolist())
