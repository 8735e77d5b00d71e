"""The median of draws, and their equal-tailed credible interval."""

import warnings
from typing import NamedTuple

import numpy as np

from pyfar_rirflow._checks import number_in, positive_integer
from pyfar_rirflow._dsp.types import Array

# If a greater share of the draws is NaN, the others are no fair sample, and
# the interval is NaN. The value is chosen by hand.
_MOST_NAN_DRAWS_SHARE = 0.1


class Interval(NamedTuple):
    """A credible interval; each field has the shape of the quantity."""

    #: The median over the draws.
    median: Array
    #: The lower limit.
    lower: Array
    #: The upper limit.
    upper: Array


def check_interval(n_draws: int, level: float) -> tuple[int, float]:
    """Check the number of draws and the probability of an interval."""
    level = number_in(level, "level", 0, 1)
    n_draws = positive_integer(n_draws, "n_draws")
    if n_draws < 2:
        raise ValueError("An interval needs n_draws of at least 2.")
    return n_draws, level


def interval_of(values: Array, level: float) -> Interval:
    """Return the interval with the probability ``level`` of (draw, ...)."""
    tail = (1 - level) / 2
    is_missing = np.isnan(values)
    # nanquantile loops in Python, which long curves cannot afford.
    quantile = np.nanquantile if is_missing.any() else np.quantile
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # all NaN
        limits = quantile(values, [0.5, tail, 1 - tail], axis=0)
    has_enough = is_missing.mean(axis=0) <= _MOST_NAN_DRAWS_SHARE
    return Interval(*np.where(has_enough, limits, np.nan))
