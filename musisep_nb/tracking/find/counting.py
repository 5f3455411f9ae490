"""Who plays: whether there is an accompaniment, and how many melodies, together or in turns."""

from typing import NamedTuple

import numpy as np

from ..timbre import NODES, Timbres
from .assignment import Search
from .rounds import MelodyFinder, Round
from .salience import Hearing, Salience

_MAX_MELODIES = 4
_MIN_SECOND_STRUCK = 0.09  # the presence of a second struck pitch, for chords


def has_accompaniment(hearing: Hearing) -> bool:
    """Chords are struck. A piano that plays a single line does better as a melody."""
    return bool(hearing.struck.presence(2)[1] > _MIN_SECOND_STRUCK)


_MIN_PRESENCE = np.array([1e-12, 0.1, 0.22, 0.1])  # of the first melody, the second and so on
_MIN_PRESENCE_BESIDE_CHORDS = np.array([0.1, 0.11, 0.1, np.inf])
_MIN_TURN_NATS = 1.0  # for each full segment, by which a further player makes the assignment cheaper
_MIN_TURN_SHARE = 0.3  # of an equal share of the playing, which that player must have


class Count(NamedTuple):
    """The evidence for each melody, over what it needs."""

    together: np.ndarray  # for a first, for a second that sounds beside it, and so on
    in_turns: tuple[float, ...] = ()  # for a second player of a single line, a third and a fourth

    def at_once(self, margin: float = 1.0) -> int:
        """How many melodies sound together, if each needs `margin` times the usual evidence."""
        return int(np.cumprod(self.together >= margin).sum())

    def melodies(self, margin: float = 1.0) -> int:
        """How many there are in all."""
        taking_turns = int(np.cumprod(np.array(self.in_turns) >= margin).sum())
        return max(self.at_once(margin), taking_turns + bool(taking_turns))


def _turns(finder: MelodyFinder) -> tuple[float, ...]:
    """Of a single line: how much better two players explain it than one, three than two, and so on."""
    plain, rounds = Timbres.plain(np.ones((1, len(NODES)))), [Round(assignment=False)] * 2
    segments = finder.run(plain, rounds, learn=True, advance=bool).segments
    if len(segments) < _MAX_MELODIES:
        return ()
    segments, costs, gains = segments.without_faint_ones(), [], []
    for n in range(1, _MAX_MELODIES + 1):
        search = Search(segments, n, finder.whitened.hop_ratio, finder.steps)
        search.try_swap_moves()
        costs.append(search.cost_per_segment)
        shares = np.bincount(search.best.labels, segments.total_energy, n) / segments.total_energy.sum()
        if n > 1:
            gains.append((costs[-2] - costs[-1]) / _MIN_TURN_NATS * (n * shares.min() > _MIN_TURN_SHARE))
            if gains[-1] < 1:
                break
    return tuple(gains)


def count_melodies(finder: MelodyFinder) -> Count:
    """Without an accompaniment."""
    count = Count((finder.expectation.salience.presence(_MAX_MELODIES) + 1e-9) / _MIN_PRESENCE)
    return count._replace(in_turns=_turns(finder)) if count.at_once() == 1 else count


def count_beside_chords(held: Salience) -> Count:
    return Count(held.presence(_MAX_MELODIES) / _MIN_PRESENCE_BESIDE_CHORDS)
