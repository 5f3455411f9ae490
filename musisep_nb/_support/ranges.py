"""The values that each named argument may take, wherever it is passed.

Nothing here loads NumPy, so the command can offer the choices at once.
"""

import math
from numbers import Real
from typing import Any

from .errors import MAX_INSTRUMENTS, MusisepError, check_choice, check_integer

MAX_HARMONICS = 64
_SEMITONE = 2 ** (1 / 12)

# The least and the greatest value; None is no limit.
_WHOLE_NUMBERS = {
    "n_instruments": (1, MAX_INSTRUMENTS),
    "tones_per_instrument": (1, 8),
    "seed": (0, None),
    "n_seeds": (1, None),
    "hop": (32, 4096),
    "window_width": (128, 8192),
    "n_peaks": (1, 4000),
    "dominance": (1, 16),
    "n_peak_iterations": (1, 100),
    "n_preselect": (1, 8),
    "n_pursuit_iterations": (1, None),
    "stride": (1, 8),
    "n_harmonics": (1, MAX_HARMONICS),
    "n_steps": (1, None),
    "prune_every": (1, None),
    "patterns_per_instrument": (1, 8),
    "n_iterations": (1, None),
}
_REAL_NUMBERS = {
    "pitch_standard": (370, 523),  # three semitones to either side of 440 Hz
    "lowest_frequency": (0, 2000),
    "q": (0.1, 1),
    "delta": (1e-12, 1),
    "stop_factor": (0.01, 1),
    "max_inharmonicity": (0, 0.1),
    "step_size": (1e-30, 1),
    "beta_1": (0, 0.99999),
    "beta_2": (0, 0.99999),
    "epsilon": (1e-30, 1),
    "head_start": (0, 0.99),
    "least_decay": (0, 10),
}
# The range of each of the two numbers in a pair.
_PAIRS = {
    "width_range": ((0.5, 1), (1, 1.5)),  # a wider peak would not fit the kernels' 24 bins
    "pitch_range": ((0, 16_000), (25, math.inf)),
}
_MAY_BE_NONE = "pitch_range", "prune_every", "n_pursuit_iterations"

# The methods of `separate`, the default first, and the arguments that not every one of them takes.
METHODS = {
    "tracked": ("dictionary", "notes", "score", "accompaniment", "without"),
    "paper": (
        "dictionary",
        "tones_per_instrument",
        "preset",
        "n_seeds",
        "n_steps",
        "spectrogram",
        "mask",
        "n_iterations",
    ),
    "shifted-nmf": ("n_seeds",),
    "harmonic-structure": (),
}
PRESETS = {"paper": {"hop": 256, "n_steps": 100_000}}
ACCOMPANIMENT_WORDS = {"auto": "auto", "yes": True, "no": False}
CHOICES: dict[str, tuple] = {
    "method": tuple(METHODS),
    "spectrogram": ("sparse", "mel"),
    "noise": ("share", "apart", "ignore"),
    "preset": tuple(PRESETS),
    **dict.fromkeys(("shared_moment", "epsilon_inside", "mask", "prune"), (True, False)),
}


def checked(name: str, value: Any) -> Any:
    """Return the argument `name` as a plain value, or raise an error that gives its range."""
    if value is None and name in _MAY_BE_NONE:
        return None
    if name in _WHOLE_NUMBERS:
        return check_integer(name, value, *_WHOLE_NUMBERS[name])
    if name in _REAL_NUMBERS:
        return _check_real(name, value, *_REAL_NUMBERS[name])
    if name in _PAIRS:
        return _check_pair(name, value)
    check_choice(name, value, CHOICES[name])
    return next(choice for choice in CHOICES[name] if choice == value)


def check_fields(instance: Any, *, but: str = "") -> None:
    """Check each field of a frozen dataclass, `but` one, and make its value a plain one."""
    for name, value in vars(instance).items():
        if name != but:
            object.__setattr__(instance, name, checked(name, value))


def _check_real(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float if it is a number from `low` to `high`."""
    if not isinstance(value, Real) or isinstance(value, bool) or not low <= float(value) <= high:
        raise MusisepError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def _check_pair(name: str, value: Any) -> tuple[float, float]:
    """Return `value` as a pair of floats, each within its range."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise MusisepError(f"{name} must be a pair (low, high), not {value!r}") from None
    low = _check_real(f"the low end of {name}", low, *_PAIRS[name][0])
    high = _check_real(f"the high end of {name}", high, *_PAIRS[name][1])
    if name == "pitch_range" and high < low * _SEMITONE:
        raise MusisepError(f"{name} must rise by a semitone or more, in hertz, not {value!r}")
    return low, high
