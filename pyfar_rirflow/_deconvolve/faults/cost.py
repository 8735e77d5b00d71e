"""A correction of a fault, and the Whittle cost on which corrections compete.

A signal is divided into cells of time and frequency. A cell has m degrees of
freedom, the power p and the expected variance v. Its cost is twice its
negative log likelihood, up to a constant:

    min(m log v + m (p / v - 1), m log p + b)

The second term gives the cell a variance of its own, for the penalty b. So a
door or a voice has a cost too, which grows only with its logarithm. A cell is
"raised" if it takes a variance of its own that is higher than v.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from pyfar_rirflow._deconvolve.recording import RecordedChannel
from pyfar_rirflow._dsp.types import Array

# The penalty b of a parameter, in units of twice the log likelihood. Steady
# noise gains as much in about one of a million cells.
PARAMETER_PENALTY = 25

# The median misfit of steady noise is that of a chi-squared value with one
# degree of freedom, 0.45. Forty recordings of background noise had over 1,
# even without the change of level that their octaves share.
_STEADY_MEDIAN_MISFIT = 0.75

# The other constants are chosen by hand.

# The level of a cell with fewer coefficients tells little.
LEAST_CELL_COUNT = 10
# The first guess of a band's floor is this quantile of its cells.
_CELL_FLOOR_QUANTILE = 0.3
# Less than this share of the recording's power is rounding error.
_LEAST_CELL_POWER = 1e-9


@dataclass(frozen=True)
class WhittleCells:
    """The powers p, the counts m and the variances v, each (band, frame).

    A steady variance is (band, 1). A cell whose count is 0 is not judged.
    """

    power: Array
    counts: Array
    variance: Array

    @classmethod
    def of_noise(cls, power: Array, counts: Array) -> "WhittleCells":
        """Expect a steady floor in each band; both are (band, frame)."""
        power = power + _LEAST_CELL_POWER
        ranks = (_CELL_FLOOR_QUANTILE * np.count_nonzero(counts, 1)).astype(
            int
        )
        ordered = np.sort(np.where(counts > 0, power, np.inf))
        floor = np.take_along_axis(ordered, ranks[:, None], axis=1)
        cells = cls(power, counts, np.where(np.isinf(floor), 1, floor))
        for _ in range(3):
            weights = np.where(cells.is_raised, 0, counts)
            total = np.sum(weights * power, axis=1, keepdims=True)
            n_values = weights.sum(axis=1, keepdims=True)
            cells = cls(
                power, counts, (total + cells.variance) / (n_values + 1)
            )
        return cells

    def with_decay(self, is_after_onset: Array) -> "WhittleCells":
        """Expect any falling variance after the onset, down to the floor.

        ``is_after_onset`` is (band, frame).
        """
        variance = self.variance * np.ones(self.power.shape)
        for band, where in enumerate(is_after_onset & (self.counts > 0)):
            power = self.power[band, where]
            counts = self.counts[band, where]
            fit = isotonic_regression(power, weights=counts, increasing=False)
            variance[band, where] = np.maximum(fit.x, variance[band, where])
        return WhittleCells(self.power, self.counts, variance)

    @cached_property
    def ratio(self) -> Array:
        """The power over the variance."""
        return self.power / self.variance

    @property
    def deviates(self) -> Array:
        """Where a variance of its own is worth the penalty."""
        return self._misfit > PARAMETER_PENALTY

    @cached_property
    def is_raised(self) -> Array:
        """Where a cell deviates, and is louder than expected."""
        return self.deviates & (self.ratio > 1)

    @cached_property
    def excess(self) -> Array:
        """What each raised cell costs more than it is expected to."""
        own = self.counts * np.log(self.ratio) + PARAMETER_PENALTY
        return np.where(self.is_raised, own, 0)

    @property
    def is_steady(self) -> bool:
        """Whether most cells scatter no more than those of steady noise."""
        misfit = self._misfit[self.counts >= LEAST_CELL_COUNT]
        return not misfit.size or np.median(misfit) < _STEADY_MEDIAN_MISFIT

    def cost(self, floor: Array) -> float:
        """Return the cost over that of noise with this floor, (band, 1)."""
        own = self.counts * np.log(self.power / floor)
        return float(np.sum(own + np.minimum(self._misfit, PARAMETER_PENALTY)))

    @cached_property
    def _misfit(self) -> Array:
        return self.counts * (self.ratio - 1 - np.log(self.ratio))


class Correction(NamedTuple):
    """A correction T of the recording y.

    Attributes
    ----------
    channel
        The corrected channel T(y).
    n_parameters
        The penalty of T, in parameters.
    log_slope
        The logarithm of the derivative T', (sample,), if T changes the level.
    """

    channel: RecordedChannel
    n_parameters: float
    log_slope: Array | None = None
