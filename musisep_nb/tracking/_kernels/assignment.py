"""The beam search that gives each segment to an instrument. Instrument 0 is the highest."""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernel, part

REACH = 48  # segments further apart than this do not affect each other


class Links(NamedTuple):
    """The costs between segments. At [j, d] of a table is that of j with j - d."""

    after: np.ndarray  # if one instrument plays both
    above: np.ndarray  # if j's instrument is the lower one; negated, if it is the higher one
    stop: np.ndarray  # the frame after each segment's last


@part
def _linked(links: Links, last_segments: np.ndarray, segment: int, label: int) -> float:
    """Sum a segment's links with each instrument's last one, if instrument `label` plays it."""
    cost = 0.0
    for instrument in range(len(last_segments)):
        distance = segment - last_segments[instrument]
        if distance < REACH:
            above = links.above[segment, distance]
            crossing = max(above if label > instrument else -above, 0.0)
            cost += links.after[segment, distance] if instrument == label else crossing
    return cost


@part
def _is_known(states: np.ndarray, candidate: int) -> bool:
    """Tell whether the state with the index `candidate` equals one before it."""
    known = False
    for state in range(candidate):
        same = True
        for instrument in range(states.shape[1]):
            same &= states[state, instrument] == states[candidate, instrument]
        known |= same
    return known


def assign(alone: np.ndarray, links: Links, width: int) -> tuple[np.ndarray, float]:
    """Choose the instruments, and return those and what their `links` cost.

    `alone` (segments, instruments) has each one's own cost. The beam keeps `width` states.
    """
    n_segments, n = alone.shape
    labels = np.zeros(n_segments, np.intp)
    return labels, _search(
        alone,
        links,
        labels,
        states=np.full((2, width, n), -REACH, np.intp),
        totals=np.zeros(width),
        came_by=np.zeros((n_segments, width), np.intp),
        costs=np.zeros(width * n),
    )


@kernel
def _search(
    alone: np.ndarray,
    links: Links,
    labels: np.ndarray,
    states: np.ndarray,  # (old and new, width, instruments): each one's last segment
    totals: np.ndarray,  # the cost of each state
    came_by: np.ndarray,  # (segments, width): the option that led to each state
    costs: np.ndarray,  # of the options
) -> float:
    """Fill `labels`, and return what their links cost.

    An option is a state of the beam, and which of the n instruments gets the next segment. It has
    the number state · n + instrument.
    """
    n_segments, n = alone.shape
    alive = 1
    for segment in range(n_segments):
        old, new = states[segment % 2], states[1 - segment % 2]
        n_options = alive * n
        for option in range(n_options):
            state, label = divmod(option, n)
            link = _linked(links, old[state], segment, label)
            costs[option] = totals[state] + alone[segment, label] + link
        alive = 0
        for _ in range(n_options):  # the cheapest options make the new beam
            best = costs[:n_options].argmin()
            state, label = divmod(best, n)
            for instrument in range(n):
                last = old[state, instrument]
                outlasted = segment - last < REACH - 1 and links.stop[last] > links.stop[segment]
                goes_on = instrument == label and not outlasted
                new[alive, instrument] = segment if goes_on else last
            totals[alive] = costs[best]
            came_by[segment, alive] = best
            costs[best] = np.inf
            if not _is_known(new, alive):
                alive += 1
            if alive == len(totals):
                break
    state = 0
    linked = totals[0]
    for segment in range(n_segments - 1, -1, -1):
        state, labels[segment] = divmod(came_by[segment, state], n)
        linked -= alone[segment, labels[segment]]
    return linked
