"""The cost of a signal whose variance is known in cells of time and frequency.

A cell has m degrees of freedom, the power p and the expected variance v. Its
cost is twice its negative log likelihood, up to a constant:

    min(m log v + m (p / v - 1), m log p + b)

The second term gives the cell a variance of its own, for the penalty b. So a
door or a voice has a cost too, which grows only with its logarithm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from pyfar_rirflow._dsp.types import Array

# The price of a parameter, in units of twice the log likelihood. Steady noise
# gains as much in about one of a million cells.
PENALTY = 25
_QUIET_QUANTILE = 0.3  # of a band's cells: the first guess of its floor
_LEAST_POWER = 1e-9  # of the recording's; less is rounding


@dataclass(frozen=True)
class Cells:
    """Powers, degrees of freedom and expected variances, (band, frame)."""

    power: Array
    counts: Array
    variance: Array

    @classmethod
    def of_noise(cls, power: Array, counts: Array) -> "Cells":
        """Expect a steady floor in each band."""
        power = power + _LEAST_POWER
        floor = [
            np.quantile(row[n > 0], _QUIET_QUANTILE) if n.any() else 1
            for row, n in zip(power, counts, strict=True)
        ]
        cells = cls(power, counts, np.array(floor)[:, None])
        for _ in range(3):
            weights = counts * ~cells.is_raised
            total = np.sum(weights * power, axis=1, keepdims=True)
            n_values = weights.sum(axis=1, keepdims=True)
            cells = cls(
                power, counts, (total + cells.variance) / (n_values + 1)
            )
        return cells

    def with_decay(self, is_after_onset: Array) -> "Cells":
        """Expect any falling variance after the onset, down to the floor."""
        variance = self.variance * np.ones(self.power.shape)
        for band, where in enumerate(is_after_onset & (self.counts > 0)):
            power, counts = self.power[band, where], self.counts[band, where]
            fit = isotonic_regression(power, weights=counts, increasing=False)
            variance[band, where] = np.maximum(fit.x, variance[band, where])
        return Cells(self.power, self.counts, variance)

    @cached_property
    def ratio(self) -> Array:
        """The power over the variance."""
        return np.asarray(self.power / self.variance)

    @property
    def deviates(self) -> Array:
        """Where a variance of its own is worth the penalty."""
        return self._misfit > PENALTY

    @cached_property
    def is_raised(self) -> Array:
        """Where that variance is higher."""
        return np.asarray(self.deviates & (self.ratio > 1))

    @cached_property
    def excess(self) -> Array:
        """What each raised cell costs more than it is expected to."""
        own = self.counts * np.log(self.ratio) + PENALTY
        return np.asarray(self.is_raised * own)

    def cost(self, floor: Array) -> float:
        """Return the cost over that of steady noise with this floor."""
        own = self.counts * np.log(self.power / floor)
        return float(np.sum(own + np.minimum(self._misfit, PENALTY)))

    @cached_property
    def _misfit(self) -> Array:
        return np.asarray(self.counts * (self.ratio - 1 - np.log(self.ratio)))
