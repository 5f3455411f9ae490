"""Section 2: the sparse pursuit for shifted patterns, written to be read. Notebook: ``01_pursuit``.

It looks for a few atoms (aⱼ, μⱼ, ηⱼ, θⱼ) that minimise the lifted loss of equation (2),

    L = Σₛ ( (Y[s] + δ)^q - (δ + Σⱼ aⱼ y_{ηⱼ,θⱼ}(s - μⱼ))^q )²,

with each pattern η used at most N_spr times. `spectrograms` and `tones` run compiled twins of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d
from scipy.optimize import minimize

from ._kernels.refine import DELTA
from ._support.errors import MusisepError, check_choice, check_integer
from .patterns import PatternFamily, parameter_scales, pattern_derivatives

__all__ = ["Atom", "Pursuit", "Step", "correlate", "lifted_loss", "pursue", "render"]


@dataclass(frozen=True)
class Atom:
    """One term of equation (1): `amplitude` a, `shift` μ, pattern `index` η and parameters `theta` θ."""

    amplitude: float
    shift: float
    index: int = 0
    theta: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration: the `residual` that it saw, and the atoms after each of its three stages.

    `selected` holds only the new atoms. `loss` is that of `pruned`; if it is not `accepted`, the pursuit
    ended here and kept the atoms of the step before.
    """

    residual: np.ndarray = field(repr=False)
    selected: tuple[Atom, ...]
    refined: tuple[Atom, ...]
    pruned: tuple[Atom, ...]
    loss: float
    accepted: bool


@dataclass(frozen=True, eq=False)
class Pursuit:
    """The `atoms` found, their sum `model`, its `loss`, and the record of all `steps`."""

    atoms: tuple[Atom, ...]
    model: np.ndarray = field(repr=False)
    loss: float
    steps: tuple[Step, ...] = field(repr=False)


def render(atoms: Sequence[Atom], family: PatternFamily, s: ArrayLike) -> np.ndarray:
    """The sum of `atoms` at the positions `s`: the right side of equation (1)."""
    s = np.asarray(s, float)
    model = np.zeros(s.shape)
    for atom in atoms:
        under = _under(atom, family, s)
        model[under] += atom.amplitude * family.function(
            s[under] - atom.shift, atom.index, np.array(atom.theta)
        )
    return model


def _under(atom: Atom, family: PatternFamily, s: np.ndarray) -> np.ndarray:
    return (s >= atom.shift + family.support[0]) & (s <= atom.shift + family.support[1])


def lifted_loss(y: ArrayLike, model: ArrayLike, *, q: float = 0.5, delta: float = DELTA) -> float:
    """The loss L of equation (2)."""
    return float(np.sum((np.add(y, delta) ** q - np.add(model, delta) ** q) ** 2))


def _lifted_patterns(family: PatternFamily, n: int, q: float) -> np.ndarray:
    """Each default pattern to the power q, at s = -(n - 1), ..., n - 1."""
    atoms = [Atom(1.0, 0.0, index, tuple(family.default)) for index in range(family.n_patterns)]
    patterns = np.array([render([atom], family, np.arange(1 - n, n)) for atom in atoms])
    if not np.all(np.isfinite(patterns) & (patterns >= 0)):
        raise MusisepError("the patterns of family must be finite and not negative")
    return patterns**q


def correlate(residual: ArrayLike, family: PatternFamily, *, q: float = 0.5) -> np.ndarray:
    """The cross-correlation ρ of equation (4), (patterns, shifts)."""
    residual = np.asarray(residual, float)
    patterns = _lifted_patterns(family, len(residual), q)
    return np.array([np.correlate(p, residual)[::-1] / (np.linalg.norm(p) or 1) for p in patterns])


def _select_by_correlation(residual: np.ndarray, family: PatternFamily, count: int, q: float) -> list[Atom]:
    """Algorithm 2."""
    rho = correlate(residual, family, q=q)
    norms = np.linalg.norm(_lifted_patterns(family, len(residual), q), axis=1)
    best = zip(*np.unravel_index(np.argsort(-rho, axis=None)[:count], rho.shape), strict=True)
    return [
        Atom(
            float(rho[index, shift] / norms[index]) ** (1 / q),
            float(shift),
            int(index),
            tuple(family.default),
        )
        for index, shift in best
        if rho[index, shift] > 0
    ]


def _select_peaks(
    residual: np.ndarray, family: PatternFamily, count: int, q: float, dominance: int
) -> list[Atom]:
    """Algorithm 3."""
    shifts = np.flatnonzero((residual >= maximum_filter1d(residual, 2 * dominance + 1)) & (residual > 0))
    best = shifts[np.argsort(-residual[shifts])[:count]]
    return [Atom(float(residual[shift]) ** (1 / q), float(shift), 0, tuple(family.default)) for shift in best]


def _loss_and_gradient(
    y: np.ndarray, atoms: Sequence[Atom], family: PatternFamily, q: float, delta: float
) -> tuple[float, np.ndarray]:
    """L, and its derivatives by (a, μ, *θ) of each atom."""
    s = np.arange(len(y), dtype=float)
    model = render(atoms, family, s) + delta
    error = model**q - (y + delta) ** q
    by_model = 2 * q * error * model ** (q - 1)
    gradient = []
    for atom in atoms:
        under = _under(atom, family, s)
        where = s[under] - atom.shift, atom.index, np.array(atom.theta)
        by_s, *by_theta = atom.amplitude * pattern_derivatives(family, *where) @ by_model[under]
        gradient.append([family.function(*where) @ by_model[under], -by_s, *by_theta])
    return float(error @ error), np.array(gradient)


def _refine(y: np.ndarray, atoms: list[Atom], family: PatternFamily, q: float, delta: float) -> list[Atom]:
    """Minimise L over all amplitudes, shifts and parameters at once, with L-BFGS-B."""
    start = np.array([[atom.amplitude, atom.shift, *atom.theta] for atom in atoms])
    # L-BFGS-B is quickest when a unit step changes the loss about equally in every variable.
    loudness = np.maximum(start[:, :1], 1e-6 * y.max()) / y.max()
    scale = (
        np.hstack([loudness * y.max(), np.tile([1.0, *parameter_scales(family)], (len(atoms), 1))])
        / loudness**q
    )
    unit = y.max() ** (2 * q)
    low, high = np.array([(0, np.inf), (-np.inf, np.inf), *family.bounds]).T

    def unpack(x: np.ndarray) -> list[Atom]:
        rows = np.clip(x.reshape(scale.shape) * scale, low, high).tolist()
        return [
            Atom(a, mu, old.index, tuple(theta)) for old, (a, mu, *theta) in zip(atoms, rows, strict=True)
        ]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = _loss_and_gradient(y, unpack(x), family, q, delta)
        return loss / unit, (gradient * scale).ravel() / unit

    bounds = np.column_stack([(low / scale).ravel(), (high / scale).ravel()])
    options = {"ftol": 1e-12, "gtol": 1e-9, "maxiter": 200}
    best = minimize(
        objective, (start / scale).ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return unpack(best.x)


def _prune(atoms: list[Atom], sparsity: int) -> list[Atom]:
    """The `sparsity` loudest atoms of each pattern."""
    ranked = sorted((atom for atom in atoms if atom.amplitude > 0), key=lambda atom: -atom.amplitude)
    indices = sorted({atom.index for atom in ranked})
    return [atom for index in indices for atom in [a for a in ranked if a.index == index][:sparsity]]


def pursue(
    y: ArrayLike,
    family: PatternFamily,
    *,
    sparsity: int = 1,
    n_preselect: int = 1,
    selector: str = "correlation",
    q: float = 0.5,
    stop_factor: float = 0.9,
    n_iterations: int | None = None,
    delta: float = DELTA,
    dominance: int = 3,
) -> Pursuit:
    """Algorithm 1: write the non-negative samples `y` as a sparse sum of shifted patterns from `family`.

    Parameters
    ----------
    sparsity
        N_spr, how often each pattern may be used.
    n_preselect
        N_pre, how many atoms an iteration adds.
    selector
        "correlation" (Algorithm 2), or "peaks" (Algorithm 3) with its `dominance` N_dom.
    q, delta
        The exponent, in (0, 1], and the offset δ of the lifted loss.
    stop_factor
        λ: an iteration counts only if it takes the loss below λ times the last.
    n_iterations
        N_itr; by default 2·N_spr·N_pat.
    """
    y = np.asarray(y, float)
    if y.ndim != 1 or not y.size or not np.all(np.isfinite(y) & (y >= 0)):
        raise MusisepError("y must be one row of finite samples, none of them negative")
    if not (0 < q <= 1 and 0 < stop_factor <= 1 and delta > 0):
        raise MusisepError(
            f"q and stop_factor must lie in (0, 1] and delta above 0, not {q, stop_factor, delta}"
        )
    check_choice("selector", selector, ("correlation", "peaks"))
    for name, value in ("sparsity", sparsity), ("n_preselect", n_preselect), ("dominance", dominance):
        check_integer(name, value, 1)
    n_iterations = 2 * sparsity * family.n_patterns if n_iterations is None else n_iterations

    atoms: list[Atom] = []
    model, loss, steps = np.zeros(len(y)), lifted_loss(y, 0, q=q, delta=delta), []
    for _ in range(check_integer("n_iterations", n_iterations, 1)):
        residual = y**q - model**q
        if selector == "peaks":
            selected = _select_peaks(residual, family, n_preselect, q, dominance)
        else:
            selected = _select_by_correlation(residual, family, n_preselect, q)
        if not selected:
            break
        refined = _refine(y, atoms + selected, family, q, delta)
        pruned = _prune(refined, sparsity)
        if 0 < len(pruned) < len(refined):
            pruned = _refine(y, pruned, family, q, delta)
        new_model = render(pruned, family, np.arange(len(y)))
        new_loss = lifted_loss(y, new_model, q=q, delta=delta)
        accepted = new_loss < stop_factor * loss
        steps.append(Step(residual, tuple(selected), tuple(refined), tuple(pruned), new_loss, accepted))
        if not accepted:
            break
        atoms, model, loss = pruned, new_model, new_loss
    return Pursuit(tuple(atoms), model, loss, tuple(steps))
