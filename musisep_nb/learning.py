"""Section 5: learning the dictionary from the recording itself, with a modified Adam.

The notebook ``04_dictionary_learning`` teaches it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _learn_patterns as pattern_steps
from ._kernels import tones as _kernel
from ._sparse_code import Coding, exchange, search
from ._support.errors import MusisepError, check_call, check_integer, warn
from ._support.parallel import checkpoint, progress_bar
from ._support.ranges import check_fields, checked
from .dictionary import Dictionary
from .patterns import PatternFamily, fixed_shapes, real_samples
from .pursuit import Atom, as_atoms, loss_slope, render
from .tones import ToneSearch, frame_rows, pursue_tones, tone_family, workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Adam", "LearnedPatterns", "Moments", "Training", "learn_dictionary", "learn_patterns"]

_RECORD_EVERY = 50  # steps
_STEEPEST_DECAY = 10  # of a random column; at that, little but its first harmonic is left
_PEAK_FOOT = 5  # bins from the top of a peak to its foot
_SOFTEST_FRAME = 1e-4  # of the music's energy, 40 dB below it


@dataclass(frozen=True, eq=False)
class Training:
    """A learned dictionary and the course of its training. In Jupyter it shows as a picture.

    Parameters
    ----------
    dictionary : Dictionary
        What was learned.
    steps : array of shape (records,)
        How many steps were done at each record: 0, 50, 100, and so on.
    history : array of shape (records, harmonics, patterns)
        All columns in training at each record, the spare ones too, before any pruning.
    loss : array of shape (records - 1,)
        The mean loss of the frames that were drawn between two records.
    kept : array of shape (instruments,)
        Which columns of the last record are the dictionary.

    Examples
    --------
    >>> import musisep_nb as ms
    >>> duet = ms.load_example("recorder-violin")
    >>> u = ms.spectrograms.sparse_spectrogram(duet.mixture[: 3 * duet.sr], duet.sr)
    >>> training = ms.learning.learn_dictionary(u, n_steps=200)
    >>> training.steps, training.history.shape
    (array([  0,  50, 100, 150, 200]), (5, 25, 4))
    """

    dictionary: Dictionary
    steps: np.ndarray = field(repr=False)
    history: np.ndarray = field(repr=False)
    loss: np.ndarray = field(repr=False)
    kept: np.ndarray

    def plot(self) -> Figure:
        """Draw the course of the loss, beside the dictionary that it led to.

        Returns
        -------
        matplotlib.figure.Figure
            With two axes.
        """
        from ._support.pictures import training_figure

        return training_figure(self.steps, self.loss, self.dictionary.harmonics)

    def _repr_html_(self) -> str:
        from ._support.style import image_html, picture

        return image_html(picture(self.plot()))


@dataclass(frozen=True, eq=False)
class Moments:
    """The memory of an update rule. Pruning sets a restarted column's entries to 0.

    Parameters
    ----------
    age : array of shape (patterns,)
        τ, the number of steps since each column was started, the present one included.
    first, second : array of shape (harmonics, patterns)
        Adam keeps v₁ and v₂ here. Another rule may keep what it likes, by changing them in place.

    Examples
    --------
    Gradient descent with momentum, as an update rule:

    >>> def heavy_ball(harmonics, gradient, moments):
    ...     moments.first[:] = 0.9 * moments.first + gradient
    ...     return harmonics - 0.01 * moments.first
    """

    age: np.ndarray
    first: np.ndarray
    second: np.ndarray


UpdateRule = Callable[[np.ndarray, np.ndarray, Moments], np.ndarray]
"""Takes the dictionary, its gradient and the moments, and returns the next dictionary."""


@dataclass(frozen=True)
class Adam:
    """The paper's update rule (Algorithm 4): Adam, with one second moment for each instrument.

    Parameters
    ----------
    step_size : float
        κ, about how far the entry with the steepest gradient moves in a step.
    shared_moment : bool
        Average the second moment over the harmonics, so that one with a small gradient moves
        little. False gives plain Adam, which moves all about equally fast.
    beta_1, beta_2 : float
        β₁ and β₂, the share of each moment that is carried over to the next step.
    epsilon : float
        ε, which keeps the divisor above 0.
    epsilon_inside : bool
        Add ε under the square root, as the paper says. Its authors' program adds it outside.

    Examples
    --------
    The first step goes against the gradient, whatever its size:

    >>> import numpy as np
    >>> from musisep_nb.learning import Adam, Moments
    >>> moments = Moments(np.ones(1), np.zeros((2, 1)), np.zeros((2, 1)))
    >>> Adam(step_size=0.1)(np.full((2, 1), 0.5), np.array([[700.0], [-100.0]]), moments)
    array([[0.36],
           [0.52]])
    """

    step_size: float = 1e-3
    shared_moment: bool = True
    beta_1: float = 0.9
    beta_2: float = 0.999
    epsilon: float = 1e-8
    epsilon_inside: bool = False

    def __post_init__(self) -> None:
        check_fields(self)

    def __call__(self, harmonics: np.ndarray, gradient: np.ndarray, moments: Moments) -> np.ndarray:
        """Bring the `moments` up to date, and return the `harmonics` one step further."""
        moments.first[:] = self.beta_1 * moments.first + (1 - self.beta_1) * gradient
        moments.second[:] = self.beta_2 * moments.second + (1 - self.beta_2) * gradient**2
        # Both moments started at 0, which these divisors make up for.
        first = moments.first / (1 - self.beta_1**moments.age)
        second = moments.second / (1 - self.beta_2**moments.age)
        if self.shared_moment:
            second = second.mean(axis=0)
        if self.epsilon_inside:
            spread = np.sqrt(second + self.epsilon)
        else:
            spread = np.sqrt(second) + self.epsilon
        return harmonics - self.step_size * first / spread


def _random_columns(
    rng: np.random.Generator, n_harmonics: int, n_patterns: int, least_decay: float
) -> np.ndarray:
    """Draw columns that fall off as a random power of h, with a maximum of 1 (Algorithm 5)."""
    decay = np.minimum(least_decay + rng.pareto(0.5, n_patterns), _STEEPEST_DECAY)
    h = np.arange(1.0, n_harmonics + 1)[:, None]
    columns = rng.random((n_patterns, n_harmonics)).T * h**-decay
    return columns / columns.max(axis=0)


def _dictionary_gradient(
    by_model: np.ndarray, atoms: tuple[Atom, ...], shape: tuple[int, ...], search: ToneSearch
) -> np.ndarray:
    """Compute ∇_D L, of this `shape`, from the derivative of L `by_model` and the `atoms`.

    A tone is linear in its column of D. So its derivative by the entry of harmonic h is the same
    tone, played by an instrument that has that harmonic alone.
    """
    lone_harmonics = tone_family(Dictionary(np.eye(shape[0])), search)
    positions = np.arange(len(by_model))
    gradient = np.zeros(shape)
    for atom in atoms:
        for h in range(len(gradient)):
            tone = render([replace(atom, index=h)], lone_harmonics, positions)
            gradient[h, atom.index] += by_model @ tone
    return gradient


class _Learner:
    """The columns in training, with all that Algorithm 8 keeps about each."""

    def __init__(self, rows: np.ndarray, harmonics: np.ndarray, search: ToneSearch) -> None:
        self.rows = rows
        self.search = search
        # In Fortran's order a column is contiguous, so the kernel can work on these very arrays.
        self.harmonics = np.array(harmonics, np.float32, order="F")  # D
        self.gradient, first, second = (np.zeros(harmonics.shape, order="F") for _ in range(3))
        self.usage, age = np.zeros((2, harmonics.shape[1]))  # A, the sum of all amplitudes
        self.moments = Moments(age, first, second)
        self._tallies = _kernel.Tallies(self.usage, self.gradient.T, age, first.T, second.T)
        self._room = workspace(rows.shape[1], len(harmonics), len(age), search)

    def step(self, frame: int, update: UpdateRule) -> float:
        """Pursue a `frame`, move the dictionary against the gradient, and return the loss."""
        if self.search.tone_model:
            loss = self._pursue_readably(frame)
        else:
            loss = self.compiled_steps(np.array([frame]), None)
        self.moments.age[:] += 1
        moved = update(self.harmonics, self.gradient, self.moments)
        if np.shape(moved) != self.harmonics.shape or np.isnan(moved).any():
            raise MusisepError(
                f"update must return the new harmonics, of shape {self.harmonics.shape} and "
                f"without NaN, not {moved!r:.60}"
            )
        self.harmonics[:] = np.clip(moved, 0, 1)
        return loss

    def _pursue_readably(self, frame: int) -> float:
        """Pursue a `frame`, note the usage and the gradient, and return the loss."""
        y, search = self.rows[frame].astype(float), self.search
        found = pursue_tones(y, Dictionary(self.harmonics), search)
        for atom in found.atoms:
            self.usage[atom.index] += atom.amplitude
        by_model = loss_slope(y, found.model, search.q, search.delta)
        self.gradient[:] = _dictionary_gradient(by_model, found.atoms, self.gradient.shape, search)
        return found.loss

    def compiled_steps(self, frames: np.ndarray, adam: Adam | None) -> float:
        """Do what `step` does for each of the `frames` in the kernel, and sum their losses.

        Without `adam`, do only what `_pursue_readably` does.
        """
        rates = _kernel.Rates(**vars(adam)) if adam else _UNUSED_RATES
        return _kernel.learn(
            *self._room, self.harmonics.T, self.rows, frames, self._tallies, rates, bool(adam)
        )

    def ranking(self, prune_every: int | None, head_start: float) -> np.ndarray:
        """Order the columns by their mean amplitude in a step, greatest first (Algorithm 6)."""
        age = self.moments.age
        # The first steps of a column do not count, once each has had a whole interval.
        if prune_every and age.min() >= prune_every:
            age = age - head_start * prune_every
        return np.argsort(-self.usage / age, kind="stable")

    def restart(self, columns: np.ndarray, harmonics: np.ndarray) -> None:
        """Give some `columns` new `harmonics`, and forget their past."""
        self.harmonics[:, columns] = harmonics
        for tally in self.usage, *vars(self.moments).values():
            tally[..., columns] = 0


_UNUSED_RATES = _kernel.Rates(*astuple(Adam()))


def sounding(rows: np.ndarray) -> np.ndarray:
    """Mark the frames whose highest peak is within 40 dB of the music's.

    The music's level is a mean in which each frame counts by its energy, so it stays the same
    however much silence there is. A peak is measured from its foot, so even noise has none.
    """
    heights = [
        np.max(part[:, _PEAK_FOOT:] - part[:, :-_PEAK_FOOT], axis=1, initial=0)
        for part in np.array_split(rows, 1 + len(rows) // 256)  # to spare memory
    ]
    energy = np.concatenate(heights, dtype=float) ** 2
    return energy * energy.sum() >= _SOFTEST_FRAME * np.sum(energy**2)


def learn_dictionary(
    u: ArrayLike,
    n_instruments: int = 2,
    *,
    seed: int = 0,
    n_steps: int = 10_000,
    n_harmonics: int = 25,
    step_size: float = 1e-3,
    shared_moment: bool = True,
    prune: bool = True,
    prune_every: int | None = 500,
    patterns_per_instrument: int = 2,
    head_start: float = 0.5,
    least_decay: float = 0.0,
    initial: Dictionary | None = None,
    update: UpdateRule | None = None,
    callback: Callable[[int, np.ndarray, float], object] | None = None,
    tones_per_instrument: int = 1,
    stride: int = 1,
    progress: bool = False,
    **constants: Any,
) -> Training:
    """Learn the harmonics of each instrument from a spectrogram of their mixture (Algorithm 8).

    Each step draws a frame, finds its tones with the dictionary as it stands, and moves the
    dictionary against the gradient of that frame's loss. More columns are trained than there are
    instruments, and from time to time the least used ones start again.

    Parameters
    ----------
    u : array of shape (bins, frames)
        A spectrogram on the logarithmic axis. Silent frames are never drawn. δ and ε are
        absolute, and suit the level of `paper.normalize`.
    n_instruments : int
        N_ins, how many columns are kept.
    seed : int
        It decides the random columns and the frames that are drawn.
    n_steps : int
        N_trn, the number of steps.
    n_harmonics : int
        N_har, the length of a column, unless `initial` is given.
    step_size : float
        κ of `Adam`.
    shared_moment : bool
        As in `Adam`.
    prune : bool
        If False, just N_ins columns are trained, and none starts again.
    prune_every : int or None
        N_prn, the number of steps between two prunings. None is the same as ``prune=False``.
    patterns_per_instrument : int
        N_pat / N_ins, how many columns are trained for each one that is kept.
    head_start : float
        τ₀ / N_prn. So many of a column's steps are not counted in its mean amplitude.
    least_decay : float
        The least exponent with which a random column falls off. The paper says 1, and its
        authors' program has 0.
    initial : Dictionary, optional
        The first columns to start from. The others are random, and any may be pruned.
    update : function, optional
        An `Adam` with other constants, or a rule of your own. It is called as
        ``update(harmonics, gradient, moments)``, with two arrays (harmonics, patterns) and the
        `Moments`, and returns the new harmonics. They are then clipped to lie from 0 to 1.
    callback : function, optional
        Called after each step as ``callback(step, harmonics, loss)``, with the number of steps
        done, a copy of all columns, and the loss of that step's frame.
    tones_per_instrument, stride : int
        As in `tones.identify_tones`.
    progress : bool
        Show a bar, in Jupyter or a terminal.
    **constants : any
        Other fields of `tones.ToneSearch`, such as ``q=1`` or a ``tone_model``.

    Returns
    -------
    Training
        The dictionary, and how it came about.

    Notes
    -----
    With `Adam` and no callback the whole loop runs compiled. With a rule or a callback of your own
    it runs in Python, around the compiled pursuit.

    Examples
    --------
    >>> import musisep_nb as ms
    >>> from musisep_nb.learning import learn_dictionary
    >>> duet = ms.load_example("recorder-violin")
    >>> y = ms.paper.normalize(duet.mixture[: 5 * duet.sr], duet.sr)
    >>> u = ms.spectrograms.sparse_spectrogram(y, duet.sr)
    >>> learn_dictionary(u, 2, n_steps=1000).dictionary
    <Dictionary: 2 instruments, 25 harmonics>

    Plain gradient descent in place of Adam, watched at every step:

    >>> losses = []
    >>> training = learn_dictionary(
    ...     u,
    ...     n_steps=100,
    ...     update=lambda harmonics, gradient, moments: harmonics - 0.1 * gradient,
    ...     callback=lambda step, harmonics, loss: losses.append(loss),
    ... )
    >>> len(losses)
    100
    """
    search = ToneSearch(tones_per_instrument=tones_per_instrument, stride=stride, **constants)
    n_instruments, n_steps = checked("n_instruments", n_instruments), checked("n_steps", n_steps)
    head_start, least_decay = checked("head_start", head_start), checked("least_decay", least_decay)
    prune_every = checked("prune_every", prune_every) if checked("prune", prune) else None
    n_patterns = n_instruments
    if prune_every:
        n_patterns *= checked("patterns_per_instrument", patterns_per_instrument)
    given = _given_columns(initial, checked("n_harmonics", n_harmonics), n_patterns)
    update = _update_rule(update, Adam(step_size, shared_moment))
    if callback is not None:
        check_call("callback", callback, "step", "harmonics", "loss")

    rng = np.random.default_rng(checked("seed", seed))
    rows = frame_rows(u, search.stride)
    audible = np.flatnonzero(sounding(rows))
    drawn = _random_columns(rng, len(given), n_patterns - given.shape[1], least_decay)
    learner = _Learner(rows, np.hstack([given, drawn]), search)
    records = np.r_[0:n_steps:_RECORD_EVERY, n_steps]
    prunings = range(prune_every, n_steps, prune_every) if prune_every else range(0)
    history = [learner.harmonics.copy()]
    loss = np.zeros(len(records) - 1)

    with progress_bar("Learning" if progress else None, n_steps) as bar:
        for done, stop in pairwise(sorted({*records.tolist(), *prunings})):
            if done in prunings:
                spare = learner.ranking(prune_every, head_start)[n_instruments:]
                learner.restart(spare, _random_columns(rng, len(given), len(spare), least_decay))
            frames = audible[(rng.random(stop - done) * len(audible)).astype(int)]
            if type(update) is Adam and not callback and not search.tone_model:
                loss[done // _RECORD_EVERY] += learner.compiled_steps(frames, update)
            else:
                for step, frame in enumerate(frames, done + 1):
                    frame_loss = learner.step(frame, update)
                    loss[done // _RECORD_EVERY] += frame_loss
                    if callback:
                        callback(step, learner.harmonics.copy(), frame_loss)
            if stop == records[len(history)]:
                history.append(learner.harmonics.copy())
            bar.update(stop - done)
            checkpoint(stop / n_steps)

    kept = np.sort(learner.ranking(prune_every, head_start)[:n_instruments])
    dictionary = Dictionary(learner.harmonics[:, kept])
    return Training(dictionary, records, np.array(history), loss / np.diff(records), kept)


def _given_columns(initial: Dictionary | None, n_harmonics: int, n_patterns: int) -> np.ndarray:
    """Return the columns of the `initial` dictionary, or none, as (harmonics, columns)."""
    if initial is None:
        return np.empty((n_harmonics, 0))
    if not isinstance(initial, Dictionary) or initial.n_instruments > n_patterns:
        raise MusisepError(
            f"initial must be a Dictionary with at most {n_patterns} columns, not {initial!r:.60}"
        )
    return initial.harmonics


def _update_rule(update: UpdateRule | None, adam: Adam) -> UpdateRule:
    """Return the caller's rule, or else `adam`, whose constants must not be lost in silence."""
    if update is None:
        return adam
    if adam != Adam():
        raise MusisepError("step_size and shared_moment belong to Adam; leave them out with update")
    check_call("update", update, "harmonics", "gradient", "moments")
    return update


_SPARE_PATTERNS = 2  # are learned too, in case a first pattern is a poor one
# Of the rounds of `learn_patterns`: from which on spare patterns are dropped, from which on atoms
# are exchanged, and how many there are.
_DROP_FROM, _EXCHANGE_FROM, _ROUNDS = 1, 5, 7


@dataclass(frozen=True, eq=False)
class LearnedPatterns:
    """What `learn_patterns` found.

    Parameters
    ----------
    patterns : array of shape (n_patterns, length)
        Each has the norm 1. The one whose atoms have the most energy comes first.
    family : PatternFamily
        Those patterns for `sparse_code`, `pursue` and `render`. The middle of each lies at its
        atom's shift.
    atoms : tuple of Atom, or a tuple of those for each of several signals
        Where the patterns occur, as `sparse_code` finds it.
    loss : array of shape (rounds + 2,)
        The sum of the squared residual: without any atom, in each round, and with `atoms`. It rises
        where a spare pattern is dropped, or atoms that are not worth their price.

    Examples
    --------
    >>> import numpy as np
    >>> from musisep_nb.learning import learn_patterns
    >>> y = np.tile(np.r_[np.zeros(40), 1, 2, 3, -3, np.zeros(40)], 10)
    >>> learned = learn_patterns(y, 1, length=12)
    >>> learned.patterns.shape, len(learned.atoms)
    ((1, 12), 10)
    """

    patterns: np.ndarray = field(repr=False)
    family: PatternFamily = field(repr=False)
    atoms: tuple[Any, ...] = field(repr=False)
    loss: np.ndarray


def learn_patterns(
    y: ArrayLike | Sequence[ArrayLike],
    n_patterns: int,
    length: int = 25,
    seed: int = 0,
    *,
    progress: bool = True,
) -> LearnedPatterns:
    """Learn the patterns that recur in a signal, at any shift and with any positive amplitude.

    This goes beyond the paper, whose patterns are combs of harmonics. It minimises the cost of
    `sparse_code` over the patterns too, each a cubic spline through `length` free samples:

        Σₛ ( y[s] - c - Σⱼ aⱼ pattern_{ηⱼ}(s - μⱼ) )²  +  Σⱼ price(ηⱼ).

    The first patterns are cut from the signal. Each round then finds the atoms, and fits the
    patterns to them by least squares. As in Algorithm 8, spare patterns are learned and dropped.

    Parameters
    ----------
    y : array of shape (samples,), or several of them as a list or as the rows of an array
        The signals, of any scale. Each may have an offset of its own, but none that wanders.
    n_patterns : int
        How many patterns to learn. A shape that occurs with both signs counts twice.
    length : int
        The samples of each pattern. Leave some room around the longest event.
    seed : int
        Chooses among the events that may become first patterns, if there are over 120.
    progress : bool
        Show a bar in a terminal or in Jupyter, if the work takes a while.

    Returns
    -------
    LearnedPatterns
        The patterns, a family of them, their atoms, and the course of the loss.

    See Also
    --------
    musisep_nb.pursuit.sparse_code : Finds the learned patterns in another signal.
    learn_dictionary : The paper's learner. The notebook ``11_learning_family`` compares them.

    Examples
    --------
    >>> import numpy as np
    >>> from musisep_nb.learning import learn_patterns
    >>> rng = np.random.default_rng(0)
    >>> s = np.arange(3000)[:, None] - rng.uniform(20, 2980, 30)
    >>> y = np.sum(s * np.exp(-(s**2) / 8), axis=1) + rng.normal(0, 0.02, 3000)
    >>> learned = learn_patterns(y, 1)
    >>> learned.patterns.shape, bool(learned.loss[-1] < learned.loss[0] / 100)
    ((1, 25), True)
    """
    n_patterns = check_integer("n_patterns", n_patterns, 1, 32)
    length = check_integer("length", length, 3, 2000)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    signals, are_several = _signals(y, length)
    coding = Coding(signals, fixed_shapes(np.ones(length)))
    events = rng.permutation(pattern_steps.events(coding, length))
    if len(events) < n_patterns:
        raise MusisepError(
            f"y has {len(events)} events above its noise, too few to learn {n_patterns} patterns"
        )
    n_first = min(n_patterns + _SPARE_PATTERNS, len(events))
    patterns = pattern_steps.first_patterns(coding.scale * coding.residual, events, n_first, length)
    loss = [coding.loss]

    with progress_bar("Learning" if progress else None, _ROUNDS + 1) as bar:
        for done in range(_ROUNDS):
            if done >= _DROP_FROM and len(patterns) > n_patterns:
                coding, patterns = pattern_steps.without_spare(signals, patterns)
            else:
                coding = pattern_steps.rough_code(signals, patterns)
            if done >= _EXCHANGE_FROM:
                exchange(coding, n_sweeps=1)
            loss.append(coding.loss)
            patterns = pattern_steps.better_patterns(coding, patterns)
            bar.update()
        patterns = pattern_steps.ranked(coding, patterns)
        family = fixed_shapes(*patterns)
        coding = Coding(signals, family)
        search(coding)

    n_real = np.count_nonzero(pattern_steps.is_real(coding, length))
    if not n_real:
        raise MusisepError(f"y is nothing but noise: no pattern of {length} samples recurs in it")
    if n_real < n_patterns:
        warn(f"only {n_real} of the {n_patterns} patterns recur above the noise; ask for fewer")
    found = tuple(as_atoms(table) for table in coding.tables())
    losses = np.array([*loss, coding.loss])
    return LearnedPatterns(patterns, family, found if are_several else found[0], losses)


def _signals(y: Any, length: int) -> tuple[list[np.ndarray], bool]:
    """Check the signals in `y`; list them, and tell whether they were given as several."""
    are_several = isinstance(y, (list, tuple)) and len(y) > 0 and not np.isscalar(y[0])
    if are_several or (np.ndim(y) == 2 and len(y) > 0):
        named = {f"y[{k}]": row for k, row in enumerate(y if are_several else np.asarray(y))}
    else:
        named = {"y": y}
    signals = [real_samples(name, values) for name, values in named.items()]
    for name, signal in zip(named, signals, strict=True):
        if len(signal) < length:
            raise MusisepError(
                f"a pattern of length {length} is longer than {name}, of {len(signal)} samples"
            )
    return signals, "y" not in named
