"""How far a result can be trusted, without its true stems. ``docs/trust.md`` describes it.

Two linear regressions estimate the SDR, of the whole and during each note, from some signs of
trouble. ``scripts/training/fit_confidence.py`` writes their weights. Mistakes that no sign shows
lower or limit the estimates, and `words` explains the result.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from ...dictionary import Dictionary
from ...tones import Tones
from .._timbre import Timbres, nearest_node
from ..notes import Notes
from ._mistakes import beeps, is_music, wrong_player
from ._signs import Signs, find_signs

DOUBTFUL = 0.5  # a result or a note with less confidence
DOUBTFUL_DB = 9  # the estimate that has that confidence
_DB_PER_LOGIT = 3
_EMPTY_DB = 30  # a found stem this far below the loudest holds leftovers, and is worth 0 dB at most
_LEAST_OTHERS = 0.05  # is added to the evidence for others, so a single stem has 22 dB at most
_FLOOR = 0.02  # of a sign, before its logarithm
WEIGHTS_PATH = Path(__file__).with_name("weights.json")


@dataclass(frozen=True)
class Confidence:
    """How far one result can be trusted, and why not further.

    Attributes
    ----------
    estimate : float
        The confidence from 0 to 1, but for the `limits`.
    seconds : float
        For how long its notes sound, per instrument.
    costs : mapping from str to float
        What each sign takes from the estimate, in dB, against a result that is typical.
    misfit : tuple of float
        For each stem, how far it lies from a given dictionary. From 1 on, that does not fit.
    limits : mapping from str to float
        The most that "others play", "no music" and "empty stem" each leave of the confidence.
    """

    estimate: float
    seconds: float = 0.0
    costs: Mapping[str, float] = field(default_factory=dict)
    misfit: tuple[float, ...] = ()
    limits: Mapping[str, float] = field(default_factory=dict)

    @property
    def value(self) -> float:
        """The confidence, from 0 to 1."""
        return float(min([self.estimate, *self.limits.values()]))


def whole_features(signs: Signs) -> dict[str, float]:
    """Compute the regressors of a whole result: the logarithm of each sign's mean, and a 1."""
    means = {name: np.average(value, weights=signs.weights) for name, value in signs.values.items()}
    return {name: float(np.log(mean + _FLOOR)) for name, mean in means.items()} | {"constant": 1.0}


def note_features(signs: Signs, whole_db: float) -> dict[str, np.ndarray]:
    """Compute the regressors of each note: how its signs differ from the whole, and that whole."""
    whole = whole_features(signs)
    own = {name: np.log(value + _FLOOR) - whole[name] for name, value in signs.values.items()}
    ones = np.ones(len(signs.weights))
    return own | {"whole": whole_db * ones, "constant": ones}


def _as_confidence(decibels: Any) -> Any:
    """Map an estimated SDR to the scale from 0 to 1."""
    return expit((decibels - DOUBTFUL_DB) / _DB_PER_LOGIT)


def with_error(decibels: Any, error: Any) -> Any:
    """Lower an SDR by a further `error`, which is a share of the signal's energy."""
    return -10 * np.log10(10 ** (-decibels / 10) + error)


def find_mistakes(notes: Notes) -> dict[str, np.ndarray]:
    """Estimate for each kind of mistake how likely each note is one, if its sound was measured."""
    if notes.harmonics is None:
        return {}
    return {"wrong player": wrong_player(notes), "beeps": beeps(notes)}


def error_of(wrong: np.ndarray, signs: Signs) -> float:
    """Compute the error that `wrong` notes make: each is missing in one stem, and in another."""
    return float(2 * np.average(wrong, weights=signs.energies))


def judge(
    stems: np.ndarray, sr: int, notes: Notes, *, given: bool, others: float = 0
) -> tuple[Confidence, np.ndarray]:
    """Estimate the confidence in some `stems`, and in each of the `notes` that made them.

    The same stems and notes get the same estimate, however they were made. Only notes that were
    `given` are believed to be music, even in a soft stem. `others` is the evidence for players who
    have no stem, which suffices from 1 on.
    """
    seconds = float(np.sum(notes.end - notes.start)) / len(stems)
    if not seconds:
        return Confidence(0, limits={"no music": 0}), np.ones(0)
    limits = {} if given or is_music(notes) else {"no music": _as_confidence(0)}
    if others >= 1 or len(stems) == 1:
        limits["others play"] = _as_confidence(DOUBTFUL_DB - 10 * np.log10(others + _LEAST_OTHERS))
    mistakes = find_mistakes(notes)
    right = 1 - np.max([np.zeros(len(notes.start)), *mistakes.values()], axis=0)
    if len(stems) == 1:  # nothing was shared out
        return Confidence(1, seconds, limits=limits), right
    weights = json.loads(WEIGHTS_PATH.read_text("utf-8"))
    signs = find_signs(stems, sr, notes)
    if not given:
        limits["empty stem"] = _as_confidence(signs.softest_db + _EMPTY_DB)
    whole = whole_features(signs)
    estimate = sum(weight * whole[name] for name, weight in weights["whole"].items())
    features = note_features(signs, estimate)
    each = sum(weight * features[name] for name, weight in weights["note"].items())
    costs = {
        name: weights["whole"][name] * (usual - whole[name])
        for name, usual in weights["usual"].items()
    }
    for name, wrong in mistakes.items():
        costs[name] = estimate - with_error(estimate, error_of(wrong, signs))
        estimate -= costs[name]
    confidence = Confidence(_as_confidence(estimate), seconds, costs, limits=limits)
    return confidence, _as_confidence(each) * right


def pooled(parts: Sequence[Confidence]) -> Confidence:
    """Average the confidences of a recording's `parts`, each of which counts by its music.

    A stem is empty, or the recording without music, only if that is so in every part.
    """
    shares = np.array([part.seconds for part in parts]) + 1e-9
    shares /= shares.sum()
    names = dict.fromkeys(name for part in parts for name in part.costs)
    limits = {
        name: max(part.limits.get(name, 1) for part in parts) for name in ("empty stem", "no music")
    }
    limits["others play"] = float(shares @ [part.limits.get("others play", 1) for part in parts])
    return Confidence(
        estimate=float(shares @ [part.estimate for part in parts]),
        seconds=sum(part.seconds for part in parts),
        costs={name: float(shares @ [part.costs.get(name, 0) for part in parts]) for name in names},
        misfit=tuple((shares @ [part.misfit for part in parts]).tolist()),
        limits=limits,
    )


_N_HARMONICS = 12
# The same players in another passage or room stay below three quarters of these:
_MOST_DISTANCE = 0.06  # one less the cosine between the roots of the harmonics
_MOST_RARITY = 1.0  # of the pitches, as -log10 of how usual they are
_RAREST = 1e-3
_IDLE_SHARE = 0.02  # of the busiest stem's energy; one with less holds only leftovers


def misfit(dictionary: Dictionary, tones: Tones) -> tuple[float, ...]:
    """Measure how far each stem's `tones` lie from the timbre and range in a given `dictionary`.

    From 1 on, it is another instrument. It is 0 where nothing can be said: for an accompaniment,
    a player who rests, or a dictionary of the paper's method.
    """
    found = [0.0] * dictionary.n_instruments
    if dictionary.by_pitch is None:
        return tuple(found)
    timbres = Timbres.from_dictionary(dictionary)
    energy = np.sum(tones.amplitude**2, axis=(0, 2))
    for k in range(len(found) if dictionary.keys is None else len(found) - 1):
        if energy[k] > _IDLE_SHARE * energy.max():
            heard = tones.amplitude[:, k] > 0
            weights = tones.amplitude[:, k][heard]
            node = nearest_node(tones.pitch[:, k][heard])
            seen = np.sqrt(tones.harmonics[:, k, :, :_N_HARMONICS][heard])
            known = timbres.roots[k, :_N_HARMONICS, node]
            norms = np.linalg.norm(seen, axis=1) * np.linalg.norm(known, axis=1) + 1e-30
            distance = np.average(1 - np.sum(seen * known, axis=1) / norms, weights=weights)
            rarity = np.average(-np.log10(timbres.ranges[k, node] + _RAREST), weights=weights)
            found[k] = float(max(distance / _MOST_DISTANCE, rarity / _MOST_RARITY))
    return tuple(found)
