"""Checks of plain numbers, for arguments and settings."""

import math
from numbers import Real


def number_in(
    value: object, name: str, low: float, high: float = math.inf
) -> float:
    """Return a finite number from ``low`` to ``high`` as a ``float``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high):
        allowed = (
            f"from {low:g} to {high:g}"
            if math.isfinite(high)
            else f"finite and at least {low:g}"
        )
        raise ValueError(f"{name} must be {allowed}, not {value}.")
    return number


def rising_pair(
    value: object, name: str, low: float, high: float = math.inf
) -> tuple[float, float]:
    """Return ``(lower, upper)``, both from ``low`` to ``high``."""
    try:
        first, second = value  # type: ignore[misc]
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a pair (lower, upper), not {value!r}."
        ) from None
    pair: list[object] = [first, second]  # type: ignore[has-type]
    lower, upper = (number_in(limit, name, low, high) for limit in pair)
    if lower > upper:
        raise ValueError(f"{name} is reversed: {value}. Put the lower first.")
    return lower, upper


def positive_number(value: object, name: str) -> float:
    """Return a finite number above zero as a ``float``."""
    if isinstance(value, Real) and float(value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return number_in(value, name, 0)
