"""Section 2: the sparse pursuit for shifted patterns, written to be read.

It looks for a few atoms (aⱼ, μⱼ, ηⱼ, θⱼ) that minimise the lifted loss of equation (2),

    L = Σₛ ( (Y[s] + δ)^q - (δ + Σⱼ aⱼ y_{ηⱼ,θⱼ}(s - μⱼ))^q )²,

with each pattern η used at most N_spr times. With q = 1 this is plain least squares, so beyond the
paper, Y and the patterns may then have either sign. `spectrograms` and `tones` run compiled twins
of it. The notebook ``01_pursuit`` teaches it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import scipy  # which loads `optimize` and `ndimage` only when they are first used
from numpy.typing import ArrayLike

from ._sparse_code import Coding, search
from ._support.errors import MusisepError, check_call, check_choice, check_integer, warn
from .patterns import PatternFamily, parameter_scales, pattern_derivatives, real_samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "Atom",
    "Pursuit",
    "SparseCode",
    "Step",
    "correlate",
    "lifted_loss",
    "pursue",
    "render",
    "sparse_code",
]

DELTA = 1e-7  # δ, as in the authors' program; the paper gives no value
_ROUNDING = 1e-9  # of the loss: a smaller gain is none, so that a tie in the stop rule always stops


@dataclass(frozen=True)
class Atom:
    """One term of equation (1): a pattern, scaled and shifted.

    Parameters
    ----------
    amplitude : float
        a, the factor on the pattern.
    shift : float
        μ, where the pattern's s = 0 lies, in samples. It need not be whole.
    index : int
        η, the number of the pattern in its family.
    theta : tuple of float
        θ, the pattern's continuous parameters.

    Examples
    --------
    >>> from musisep_nb.pursuit import Atom
    >>> Atom(2.0, 10.5)
    Atom(amplitude=2.0, shift=10.5, index=0, theta=())
    """

    amplitude: float
    shift: float
    index: int = 0
    theta: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """The record of one iteration of `pursue`.

    Parameters
    ----------
    residual : array of shape (samples,)
        r of equation (3), as the iteration found it.
    selected : tuple of Atom
        The new atoms, as the selector gave them.
    refined : tuple of Atom
        The old and the new atoms, after the loss was minimised over all of them.
    pruned : tuple of Atom
        Those that the sparsity leaves, refined once more.
    loss : float
        The loss of `pruned`.
    accepted : bool
        If False, the loss fell too little. The pursuit then ended with the atoms of the step
        before.

    Examples
    --------
    >>> import numpy as np
    >>> from musisep_nb.patterns import gaussian_peak
    >>> from musisep_nb.pursuit import pursue
    >>> y = np.exp(-((np.arange(40) - 20.25) ** 2) / 8)
    >>> step = pursue(y, gaussian_peak()).steps[0]
    >>> step.selected[0].shift, round(step.refined[0].shift, 2)
    (20.0, 20.25)
    """

    residual: np.ndarray = field(repr=False)
    selected: tuple[Atom, ...]
    refined: tuple[Atom, ...]
    pruned: tuple[Atom, ...]
    loss: float
    accepted: bool


@dataclass(frozen=True, eq=False)
class Pursuit:
    """What `pursue` found, and how. In Jupyter it shows as a picture of its steps.

    Parameters
    ----------
    atoms : tuple of Atom
        By pattern, and the loudest of each pattern first.
    model : array of shape (samples,)
        The sum of the atoms and the baseline.
    loss : float
        L of equation (2) for that model.
    steps : tuple of Step
        Every iteration, a last one that was refused too.
    baseline : float
        The constant beneath the atoms; 0 unless one was fitted.
    y : array of shape (samples,)
        The signal.
    family : PatternFamily
        The patterns.
    q : float
        The exponent of the loss.

    Examples
    --------
    >>> import numpy as np
    >>> from musisep_nb.patterns import gaussian_peak
    >>> from musisep_nb.pursuit import pursue
    >>> y = np.exp(-((np.arange(40) - 20.25) ** 2) / 8)
    >>> found = pursue(y, gaussian_peak())
    >>> len(found.atoms), np.allclose(found.model, y, atol=1e-4)
    (1, True)
    """

    atoms: tuple[Atom, ...]
    model: np.ndarray = field(repr=False)
    loss: float
    steps: tuple[Step, ...] = field(repr=False)
    baseline: float = 0.0
    y: np.ndarray | None = field(default=None, repr=False)
    family: PatternFamily | None = field(default=None, repr=False)
    q: float = field(default=0.5, repr=False)

    def plot(self) -> Figure:
        """Draw each step's atoms over the signal, both lifted to the power q as in the loss.

        Returns
        -------
        matplotlib.figure.Figure
            With an axes for each step, or for the first five and the last.
        """
        from ._support.pictures import Panel, pursuit_figure

        family, positions = self.family, np.arange(len(self.model))
        if family is None or self.y is None:  # it was not made by `pursue`
            return pursuit_figure(self.model, [Panel("The model", {})], self.q)
        panels = []
        for number, step in enumerate(self.steps, 1):
            curves = {}
            for index in range(family.n_patterns):
                own = [atom for atom in step.pruned if atom.index == index]
                curves[f"pattern {index}"] = self.baseline + render(own, family, positions)
            verdict = "accepted" if step.accepted else "refused, since it fell too little"
            panels.append(Panel(f"Step {number}: loss {step.loss:.3g}, {verdict}", curves))
        return pursuit_figure(self.y, panels or [Panel("No atom was selected", {})], self.q)

    def _repr_html_(self) -> str:
        from ._support.style import image_html, picture

        return image_html(picture(self.plot()))


Selector = Callable[[np.ndarray, PatternFamily, float], Iterable[Atom]]
"""Takes the residual, the family and q, and gives candidates for new atoms, the best first."""


def render(atoms: Sequence[Atom], family: PatternFamily, s: ArrayLike) -> np.ndarray:
    """Sum the atoms at some positions: the right side of equation (1).

    Parameters
    ----------
    atoms : sequence of Atom
        What to sum.
    family : PatternFamily
        The patterns that the atoms refer to.
    s : array of float
        The positions, in samples. They need not be whole.

    Returns
    -------
    array of float
        The sum, in the shape of `s`.

    Examples
    --------
    >>> import numpy as np
    >>> from musisep_nb.patterns import fixed_shapes
    >>> from musisep_nb.pursuit import Atom, render
    >>> tent = fixed_shapes(lambda s: np.maximum(1 - abs(s), 0))
    >>> render([Atom(4, 1.25)], tent, [0, 1, 2, 3])
    array([0., 3., 1., 0.])
    """
    s = np.asarray(s, float)
    model = np.zeros(s.shape)
    for atom in atoms:
        under = _under(atom, family, s)
        pattern = family.function(s[under] - atom.shift, atom.index, np.array(atom.theta))
        model[under] += atom.amplitude * pattern
    return model


def _under(atom: Atom, family: PatternFamily, s: np.ndarray) -> np.ndarray:
    """Mark the positions `s` that lie within the support of the `atom`."""
    before, after = family.support
    return (s >= atom.shift + before) & (s <= atom.shift + after)


def lifted_loss(y: ArrayLike, model: ArrayLike, *, q: float = 0.5, delta: float = DELTA) -> float:
    """Compute the loss L of equation (2): the squared distance after raising both to a power.

    Parameters
    ----------
    y, model : array of float
        The signal and its approximation, of one shape. Not negative, unless q = 1.
    q : float
        The exponent. Below 1 it lifts soft parts, so that they count beside loud ones.
    delta : float
        δ, which is added first so that the loss has a derivative at 0.

    Returns
    -------
    float
        The sum over all samples.

    Examples
    --------
    >>> from musisep_nb.pursuit import lifted_loss
    >>> lifted_loss([9], [1], q=1), round(lifted_loss([9], [1], q=0.5), 3)
    (64.0, 4.0)
    """
    return float(np.sum((_lift(y, q, delta) - _lift(model, q, delta)) ** 2))


def _lift(x: ArrayLike, q: float, delta: float) -> np.ndarray:
    """Compute (x + δ)^q. At q = 1, δ cancels in the loss and would only add rounding errors."""
    return np.asarray(x, float) if q == 1 else np.add(x, delta) ** q


def loss_slope(y: np.ndarray, model: np.ndarray, q: float, delta: float) -> np.ndarray:
    """Differentiate the loss by each sample of the `model`."""
    error = _lift(model, q, delta) - _lift(y, q, delta)
    return 2 * q * error * (model + delta) ** (q - 1)


def _lifted_patterns(family: PatternFamily, n: int, q: float) -> np.ndarray:
    """Sample each pattern at θ_nil and raise it to the power q, with s = 0 in the middle.

    The rows reach as far as any pattern does, but no further than a signal of `n` samples.
    """
    s = np.arange(1 - n, n)
    atoms = [Atom(1.0, 0.0, index, tuple(family.default)) for index in range(family.n_patterns)]
    patterns = np.array([render([atom], family, s) for atom in atoms])
    if not np.isfinite(patterns).all() or (q != 1 and patterns.min() < 0):
        raise MusisepError("the patterns of family must be finite, and not negative unless q=1")
    reach = np.abs(s[patterns.any(axis=0)]).max(initial=0)
    return patterns[:, np.abs(s) <= reach] ** q


def correlate(residual: ArrayLike, family: PatternFamily, *, q: float = 0.5) -> np.ndarray:
    """Correlate a residual with each lifted pattern at each whole shift: ρ of equation (4).

    Parameters
    ----------
    residual : array of shape (samples,)
        r of equation (3), which is lifted already.
    family : PatternFamily
        Its patterns are taken with their default parameters, lifted, and scaled to a norm of 1.
    q : float
        The exponent that lifts them.

    Returns
    -------
    array of shape (patterns, samples)
        ρ[η, μ].

    Examples
    --------
    >>> from musisep_nb.patterns import fixed_shapes
    >>> from musisep_nb.pursuit import correlate
    >>> correlate([0, 0, 3, 4, 0, 0], fixed_shapes([0, 3, 4]), q=1).round(1)
    array([[0. , 2.4, 5. , 2.4, 0. , 0. ]])
    """
    residual = np.asarray(residual, float)
    patterns = _lifted_patterns(family, len(residual), q)
    padded = np.pad(residual, patterns.shape[1] // 2)
    return np.array([np.correlate(padded, p) / (np.linalg.norm(p) or 1) for p in patterns])


def _select_by_correlation(residual: np.ndarray, family: PatternFamily, q: float) -> Iterator[Atom]:
    """Yield an atom for each positive correlation, the greatest first (Algorithm 2)."""
    rho = correlate(residual, family, q=q)
    norms = np.linalg.norm(_lifted_patterns(family, len(residual), q), axis=1)
    for place in np.argsort(-rho, axis=None)[: np.count_nonzero(rho > 0)]:
        index, shift = divmod(int(place), len(residual))
        # The best factor on the lifted pattern is a^q.
        amplitude = float(rho[index, shift] / norms[index]) ** (1 / q)
        yield Atom(amplitude, float(shift), index)


def _select_peaks(
    residual: np.ndarray, family: PatternFamily, q: float, dominance: int
) -> Iterator[Atom]:
    """Yield an atom for each peak of the residual, the highest first (Algorithm 3).

    A peak is the greatest sample within `dominance` to either side. It gets the tip of the first
    pattern that points up. Beyond the paper, a trough gets that of the first that points down.
    """
    patterns = _lifted_patterns(family, len(residual), q)
    tips = np.abs(patterns).argmax(axis=1)
    heights = patterns[np.arange(len(patterns)), tips]
    candidates = []
    for sign in 1, -1:
        upright = sign * residual
        rivals = scipy.ndimage.maximum_filter1d(upright, 2 * dominance + 1)
        is_peak = (upright > 0) & (upright >= rivals)
        for index in np.flatnonzero(sign * heights > 0)[:1]:
            candidates += [(peak, index) for peak in np.flatnonzero(is_peak)]
    for peak, index in sorted(candidates, key=lambda candidate: -abs(residual[candidate[0]])):
        amplitude = float(residual[peak] / heights[index]) ** (1 / q)
        shift = peak - (tips[index] - patterns.shape[1] // 2)
        yield Atom(amplitude, float(shift), int(index))


@dataclass(frozen=True, eq=False)
class _Problem:
    """What is to be minimised: L for the samples `y`, perhaps over a constant baseline too."""

    y: np.ndarray
    family: PatternFamily
    q: float
    delta: float
    has_baseline: bool
    shift_range: tuple[float, float] = (-np.inf, np.inf)

    def loss(self, model: np.ndarray) -> float:
        """Compute L for a `model` of the samples."""
        return lifted_loss(self.y, model, q=self.q, delta=self.delta)

    def model(self, atoms: Sequence[Atom]) -> tuple[np.ndarray, float]:
        """Sum the `atoms` and the best baseline for them. Return that sum and the baseline."""
        summed = render(atoms, self.family, np.arange(len(self.y)))
        top = self.y.max()
        if not self.has_baseline:
            baseline = 0.0
        elif self.q == 1:
            baseline = top + np.mean(self.y - top - summed)  # exact for a constant signal
        else:
            baseline = scipy.optimize.minimize_scalar(
                lambda level: self.loss(summed + level),
                bounds=(0, top),
                options={"xatol": 1e-12 * top},
            ).x
        return summed + baseline, float(baseline)


def _usable(candidates: Iterable[Atom], problem: _Problem) -> Iterator[Atom]:
    """Yield the `candidates` that have a positive amplitude and an allowed shift, with their θ."""
    family = problem.family
    low, high = problem.shift_range
    for atom in candidates:
        if not isinstance(atom, Atom) or atom.index not in range(family.n_patterns):
            raise MusisepError(
                f"selector must give Atoms with an index below {family.n_patterns}, not {atom!r}"
            )
        if atom.amplitude > 0 and low <= atom.shift <= high:
            yield replace(atom, theta=atom.theta or tuple(family.default))


def _loss_and_gradient(problem: _Problem, atoms: Sequence[Atom]) -> tuple[float, np.ndarray]:
    """Compute L and its derivatives by (a, μ, *θ), with a row for each atom.

    The baseline is at its best for these atoms, so its own change adds nothing to them.
    """
    family = problem.family
    positions = np.arange(len(problem.y), dtype=float)
    model, _ = problem.model(atoms)
    by_model = loss_slope(problem.y, model, problem.q, problem.delta)
    gradient = []
    for atom in atoms:
        under = _under(atom, family, positions)
        where = positions[under] - atom.shift, atom.index, np.array(atom.theta)
        by_amplitude = family.function(*where) @ by_model[under]
        by_s, *by_theta = atom.amplitude * pattern_derivatives(family, *where) @ by_model[under]
        gradient.append([by_amplitude, -by_s, *by_theta])  # a greater μ is a smaller s - μ
    return problem.loss(model), np.array(gradient)


def _units(problem: _Problem, atoms: Sequence[Atom]) -> tuple[float, np.ndarray]:
    """Choose a unit for the loss, and one for each of (a, μ, *θ) of each atom.

    L-BFGS-B is quickest when a unit step changes the loss about equally in every variable.
    """
    family = problem.family
    _, baseline = problem.model([])
    top = np.abs(problem.y - baseline).max()
    heights = np.abs(_lifted_patterns(family, len(problem.y), 1)).max(axis=1)
    units = []
    for atom in atoms:
        full = top / heights[atom.index]  # the amplitude that would reach the top
        loudness = max(atom.amplitude / full, 1e-6)
        typical = np.array([loudness * full, 1.0, *parameter_scales(family)])
        units.append(typical / loudness**problem.q)
    return top ** (2 * problem.q), np.array(units)


def _refine(problem: _Problem, atoms: list[Atom]) -> list[Atom]:
    """Minimise L over all amplitudes, shifts and parameters at once, with L-BFGS-B."""
    start = np.array([[atom.amplitude, atom.shift, *atom.theta] for atom in atoms])
    low, high = np.array([(0, np.inf), problem.shift_range, *problem.family.bounds]).T
    loss_unit, units = _units(problem, atoms)

    def as_atoms(x: np.ndarray) -> list[Atom]:
        rows = np.clip(x.reshape(units.shape) * units, low, high).tolist()
        return [
            Atom(amplitude, shift, old.index, tuple(theta))
            for old, (amplitude, shift, *theta) in zip(atoms, rows, strict=True)
        ]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = _loss_and_gradient(problem, as_atoms(x))
        return loss / loss_unit, (gradient * units).ravel() / loss_unit

    best = scipy.optimize.minimize(
        objective,
        (start / units).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([(low / units).ravel(), (high / units).ravel()]),
        options={"ftol": 1e-12, "gtol": 1e-9, "maxiter": 200},
    )
    return as_atoms(best.x)


def _prune(atoms: list[Atom], sparsity: int) -> list[Atom]:
    """Keep the `sparsity` loudest atoms of each pattern."""
    kept = []
    for index in sorted({atom.index for atom in atoms}):
        own = [atom for atom in atoms if atom.index == index and atom.amplitude > 0]
        kept += sorted(own, key=lambda atom: -atom.amplitude)[:sparsity]
    return kept


def pursue(
    y: ArrayLike,
    family: PatternFamily,
    *,
    sparsity: int = 1,
    n_preselect: int = 1,
    selector: str | Selector = "correlation",
    q: float = 0.5,
    stop_factor: float = 0.9,
    n_iterations: int | None = None,
    delta: float = DELTA,
    dominance: int = 3,
    baseline: bool = False,
    shift_range: tuple[float, float] = (-np.inf, np.inf),
    quiet: bool = False,
) -> Pursuit:
    """Write a signal as a sparse sum of shifted patterns (Algorithm 1).

    Each iteration selects new atoms at whole shifts, refines all atoms together, prunes those that
    are too many, and refines again. Amplitudes are positive. For spikes of either sign, take
    ``q=1`` and ``fixed_shapes(spike, -spike)``.

    Parameters
    ----------
    y : array of shape (samples,)
        The signal Y. It may be negative only with q = 1.
    family : PatternFamily
        The patterns.
    sparsity : int
        N_spr, how often each pattern may be used.
    n_preselect : int
        N_pre, how many atoms an iteration adds.
    selector : str or function
        "correlation" is Algorithm 2, and "peaks" Algorithm 3. One of your own is called as
        ``selector(residual, family, q)`` and returns or yields atoms, the best first. Their θ may
        be left empty.
    q : float
        The exponent of the lifted loss, above 0 and up to 1.
    stop_factor : float
        λ, above 0 and up to 1. An iteration counts only if it takes the loss below λ times the
        last. One of n equal atoms leaves 1 - 1/n of the loss, so many atoms need λ near 1.
    n_iterations : int, optional
        N_itr, the most iterations. By default it is twice the most atoms, 2·N_spr·N_pat.
    delta : float
        δ, the offset in the lifted loss.
    dominance : int
        N_dom, over how many samples to either side a peak must be the greatest, for "peaks".
    baseline : bool
        Fit a constant too, and count only what it leaves as the signal.
    shift_range : (float, float)
        The least and the greatest shift μ that an atom may have.
    quiet : bool
        Leave out the warning that is given when an argument is to blame for most of the signal
        staying unexplained.

    Returns
    -------
    Pursuit
        The atoms, their sum and its loss, and every step on the way.

    See Also
    --------
    musisep_nb.tones.identify_tones : Its compiled twin, for the tones of a spectrogram.

    Examples
    --------
    A peak between two samples:

    >>> import numpy as np
    >>> from musisep_nb.patterns import gaussian_peak
    >>> from musisep_nb.pursuit import Atom, pursue
    >>> y = 3 * np.exp(-((np.arange(40) - 20.25) ** 2) / 8)
    >>> (atom,) = pursue(y, gaussian_peak()).atoms
    >>> round(atom.amplitude, 2), round(atom.shift, 2), round(atom.theta[0], 2)
    (3.0, 20.25, 2.0)

    The same with a selector of one's own, which starts at the highest sample:

    >>> def highest(residual, family, q):
    ...     yield Atom(max(residual.max(), 0) ** (1 / q), residual.argmax())
    >>> round(pursue(y, gaussian_peak(), selector=highest).atoms[0].shift, 2)
    20.25

    Measured data, with spikes of both signs on an offset:

    >>> from musisep_nb.patterns import fixed_shapes
    >>> spike = np.array([1.0, 4, -3, -2, -1])
    >>> y = np.full(60, -65.0)
    >>> y[10:15] += 2 * spike
    >>> y[40:45] -= spike
    >>> found = pursue(y, fixed_shapes(spike, -spike), q=1, baseline=True)
    >>> [(round(a.amplitude, 2), round(a.shift, 2), a.index) for a in found.atoms]
    [(2.0, 12.0, 0), (1.0, 42.0, 1)]
    >>> round(found.baseline, 2)
    -65.0
    """
    problem = _Problem(real_samples("y", y), family, q, delta, baseline, shift_range)
    if n_iterations is None:
        n_iterations = 2 * check_integer("sparsity", sparsity, 1) * family.n_patterns
    _check(
        problem, stop_factor, sparsity=sparsity, n_preselect=n_preselect, n_iterations=n_iterations
    )
    select = _as_function(selector, dominance)

    atoms: list[Atom] = []
    model, level = problem.model(atoms)
    first_loss = loss = problem.loss(model)
    steps = []
    for _ in range(n_iterations):
        residual = problem.y**q - model**q
        selected = list(islice(_usable(select(residual, family, q), problem), n_preselect))
        if not selected:
            break
        refined = _refine(problem, atoms + selected)
        pruned = _prune(refined, sparsity)
        if 0 < len(pruned) < len(refined):
            pruned = _refine(problem, pruned)
        new_model, new_level = problem.model(pruned)
        new_loss = problem.loss(new_model)
        accepted = new_loss < stop_factor * loss * (1 - _ROUNDING)
        steps.append(
            Step(residual, tuple(selected), tuple(refined), tuple(pruned), new_loss, accepted)
        )
        if not accepted:
            break
        atoms, model, level, loss = pruned, new_model, new_level, new_loss

    found = Pursuit(tuple(atoms), model, loss, tuple(steps), level, problem.y, family, q)
    if loss > first_loss / 2 and not quiet:
        _warn_of_the_cause(problem, found)
    return found


def _as_function(selector: str | Selector, dominance: int) -> Selector:
    """Look up a selector by its name, unless it is a function already."""
    check_integer("dominance", dominance, 1)
    if callable(selector):
        check_call("selector", selector, "residual", "family", "q")
        return selector
    check_choice("selector", selector, ("correlation", "peaks"))
    if selector == "peaks":
        return partial(_select_peaks, dominance=dominance)
    return _select_by_correlation


def _check(problem: _Problem, stop_factor: float, **counts: int) -> None:
    """Refuse arguments of `pursue` that it cannot work with."""
    for name, value in ("q", problem.q), ("stop_factor", stop_factor):
        if not 0 < value <= 1:
            raise MusisepError(f"{name} must lie above 0 and up to 1, not {value!r}")
    if not problem.delta > 0:
        raise MusisepError(f"delta must lie above 0, not {problem.delta!r}")
    if problem.q != 1 and problem.y.min() < 0:
        raise MusisepError(
            f"y has negative samples, which have no power {problem.q}; pass q=1 for such a signal"
        )
    if np.shape(problem.shift_range) != (2,) or not np.less(*problem.shift_range):
        raise MusisepError(f"shift_range must be a pair (low, high), not {problem.shift_range!r}")
    check_choice("baseline", problem.has_baseline, (False, True))
    for name, count in counts.items():
        check_integer(name, count, 1)


def _warn_of_the_cause(problem: _Problem, found: Pursuit) -> None:
    """Say which argument left most of the signal unexplained, unless a limit on the atoms did."""
    residual = problem.y**problem.q - found.model**problem.q
    rho = correlate(residual, problem.family, q=problem.q)
    last = found.steps[-1] if found.steps else None
    if problem.q == 1 and -rho.min() > 2 * max(rho.max(), 0):
        cause = "amplitudes are positive, so give the family the negative of a pattern too"
    elif last and len(last.pruned) > len(found.atoms) and last.loss < found.loss * (1 - _ROUNDING):
        cause = (
            f"a further atom left {last.loss / found.loss:.4g} of the loss, which stop_factor does "
            "not accept. Raise stop_factor, up to 1, unless the rest is noise"
        )
    else:
        return
    if residual.mean() ** 2 > residual.var():
        cause += ". If the signal has an offset, pass baseline=True"
    warn(f"the pursuit ended with most of the signal unexplained: {cause}")


@dataclass(frozen=True, eq=False)
class SparseCode:
    """What `sparse_code` found.

    Parameters
    ----------
    atoms : tuple of Atom
        In the order of their shifts.
    model : array of shape (samples,)
        The sum of the atoms and the baseline.
    loss : float
        The sum of the squared differences between the signal and the model.
    baseline : float
        The constant beneath the atoms. It is 0 unless the signal calls for one.
    noise : array of shape (patterns,)
        For each pattern, the standard deviation that the noise gives the amplitude of a lone atom.

    Examples
    --------
    >>> import numpy as np
    >>> from musisep_nb.patterns import gaussian_peak
    >>> from musisep_nb.pursuit import sparse_code
    >>> y = 7 + np.exp(-((np.arange(100) - 20.25) ** 2) / 8)
    >>> code = sparse_code(y, gaussian_peak())
    >>> len(code.atoms), round(code.baseline, 3), np.allclose(code.model, y)
    (1, 7.0, True)
    """

    atoms: tuple[Atom, ...] = field(repr=False)
    model: np.ndarray = field(repr=False)
    loss: float
    baseline: float
    noise: np.ndarray


def sparse_code(
    y: ArrayLike, family: PatternFamily, min_amplitude: float | None = None
) -> SparseCode:
    """Find all atoms of a signal of any length, without being told how many there are.

    This goes beyond the paper. It looks for a baseline c and for atoms with aⱼ > 0 that minimise

        Σₛ ( y[s] - c - Σⱼ aⱼ y_{ηⱼ,θⱼ}(s - μⱼ) )²  +  Σⱼ price(ηⱼ).

    The first sum is the loss of `pursue` with q = 1. The price of an atom is what noise could take
    off it by chance, about five standard deviations squared, and the noise is measured on the
    residual. Beside an atom that fits only roughly, a further one must also remove two thirds of
    the misfit. The search selects and refines as Algorithm 1 does, but everywhere at once, and then
    tries exchanging neighbouring atoms for others. Its time and memory grow with the length.

    Parameters
    ----------
    y : array of shape (samples,)
        The signal, of any sign, scale and offset. A baseline that wanders must be filtered out.
    family : PatternFamily
        The patterns. For atoms of either sign, take ``fixed_shapes(shape, -shape)``.
    min_amplitude : float, optional
        Find the atoms with a larger amplitude than this, though they be as weak as two standard
        deviations of the noise. By default the noise decides, and mere noise has no atoms.

    Returns
    -------
    SparseCode
        The atoms, and the model that they sum to.

    See Also
    --------
    pursue : The paper's algorithm, for a short signal with a known number of atoms.
    musisep_nb.learning.learn_patterns : Learns the patterns too. ``11_learning_family`` uses both.

    Examples
    --------
    >>> import numpy as np
    >>> from musisep_nb.patterns import fixed_shapes
    >>> from musisep_nb.pursuit import Atom, render, sparse_code
    >>> family = fixed_shapes(lambda s: s * np.exp(-(s**2) / 8))
    >>> y = render([Atom(1, 300.3), Atom(2, 304.8), Atom(1, 750.5)], family, np.arange(1000))
    >>> y += np.random.default_rng(0).normal(0, 0.01, 1000)
    >>> [round(atom.shift, 1) for atom in sparse_code(y, family).atoms]
    [300.3, 304.8, 750.5]
    """
    y = real_samples("y", y)
    if not isinstance(family, PatternFamily):
        raise MusisepError(
            f"family must be a PatternFamily, such as fixed_shapes(samples), not {family!r:.60}"
        )
    if not (min_amplitude is None or (isinstance(min_amplitude, Real) and min_amplitude > 0)):
        raise MusisepError(f"min_amplitude must be above 0, or None, not {min_amplitude!r}")
    coding = Coding([y], family, min_amplitude)
    if coding.shapes.extent > len(y):
        raise MusisepError(
            f"a pattern is longer than y: it spans {coding.shapes.extent} samples, and y {len(y)}"
        )
    search(coding)
    if coding.is_upside_down():
        warn(
            "most of the signal is unexplained: amplitudes are positive, so give the family the "
            "negative of a pattern too"
        )
    return SparseCode(
        atoms=as_atoms(coding.tables()[0]),
        model=y - coding.scale * coding.residual[coding.known > 0],
        loss=coding.loss,
        baseline=float(coding.scale * coding.baselines[0]),
        noise=coding.scale * coding.noise / coding.shapes.norms,
    )


def as_atoms(table: np.ndarray) -> tuple[Atom, ...]:
    """Turn rows of (η, a, μ, *θ) into atoms."""
    return tuple(Atom(a, mu, int(eta), tuple(theta)) for eta, a, mu, *theta in table.tolist())
