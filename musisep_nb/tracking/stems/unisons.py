"""Held notes in unison. They begin the fit at equal levels, and each gives the other a part of its sound.

So they share it about evenly: only their timbres tell them apart, and those are little to go by.
"""

import numpy as np

from ...notes import Notes

_MIN_OVERLAP = 0.8  # of the longer note
_OWN_WEIGHT = 3  # of a note for its own instrument, over its weight for the other


def unison_shares(notes: Notes, struck: np.ndarray) -> np.ndarray:
    """The part of each note that goes to each instrument, (notes, instruments), unless it is `struck`."""
    shares = _OWN_WEIGHT * np.eye(notes.n_instruments)[notes.instrument]
    held = np.flatnonzero(~struck)
    order = held[np.lexsort((notes.start[held], notes.pitch[held]))]
    for distance in range(1, notes.n_instruments):
        a, b = order[:-distance], order[distance:]
        overlap = np.minimum(notes.end[a], notes.end[b]) - notes.start[b]
        longer = np.maximum(notes.end[a] - notes.start[a], notes.end[b] - notes.start[b])
        both = (notes.pitch[a] == notes.pitch[b]) & (overlap >= _MIN_OVERLAP * longer)
        both &= notes.instrument[a] != notes.instrument[b]
        shares[a[both], notes.instrument[b[both]]] = shares[b[both], notes.instrument[a[both]]] = 1
    return shares / shares.sum(axis=1, keepdims=True)
