"""The package's one error and one warning, and the checks of arguments that raise it."""

from collections.abc import Collection
from numbers import Integral


class MusisepError(ValueError):
    """Bad input. The message is one line that names the file or argument and the cause."""


class MusisepWarning(UserWarning):
    """The work went on, but not quite as asked."""


def check_integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or (number := int(value)) < low or (high is not None and number > high):  # type: ignore[call-overload]
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise MusisepError(f"{name} must be a whole number {span}, not {value!r}")
    return number


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a `value` that is none of `choices`."""
    if value not in list(choices):
        raise MusisepError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
