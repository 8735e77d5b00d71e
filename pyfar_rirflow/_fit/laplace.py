"""The result of a fit: a distribution of decay models.

In each band, it is a mixture of two Gaussians, with one slope and with two.
Each is Laplace's approximation: it has the mode p and the precision L L'. So a
draw is ``p + L'^-1 e``, for unit normal e (Rasmussen and Williams, Gaussian
Processes for Machine Learning, 2006, section 3.4). The true posterior has
heavier tails, so L is divided by a factor from ``statistics.py``.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import LEVEL, LOG_RATE, SLOW_LEVEL, SLOWER, Decay
from pyfar_rirflow._fit.echoes import Arrival
from pyfar_rirflow._fit.likelihood import ModelState
from pyfar_rirflow._fit.prior import RateLimits
from pyfar_rirflow._fit.search import Mode
from pyfar_rirflow._fit.variance_components import VarianceComponents

# Both constants are chosen by hand.
# A floor is visible if it raises the levels by this many standard deviations.
_VISIBLE_FLOOR_DEVIATIONS = 4
_FLOOR_LEVEL_SPREAD = 0.6  # of a block's log power, besides its sampling error


@dataclass(frozen=True)
class LaplaceApproximation:
    """The Gaussian posterior of the parameters for one number of slopes.

    ``state`` is its mode, and ``root`` is L.
    """

    state: ModelState
    root: Array
    limits: RateLimits

    @classmethod
    def about(cls, mode: Mode) -> "LaplaceApproximation":
        """Keep only what draws need of a mode, to save memory."""
        spread = mode.linearised.components.statistics.draw_spread
        root = (mode.root / spread).astype(np.float32)
        return cls(mode.state, root, mode.limits)

    def rate_variances(self) -> Array:
        """Return the variance of the log rate of the main slope, (band,)."""
        covariance, _ = lapack.dpotri(self.root, lower=1)
        shape = self.state.decay.parameters.shape
        return covariance.diagonal().reshape(shape)[:, LOG_RATE]

    def draw(self, normal: Array) -> Array:
        """Turn unit normals into parameters, both (draw, band, parameter)."""
        p = self.state.decay.parameters
        # steps = L'^-1 e
        e = normal.reshape(len(normal), -1).T.astype(np.float32)
        steps = solve_triangular(
            self.root, e, trans="T", lower=True, check_finite=False
        )
        return self.limits.apply(p + steps.T.reshape(normal.shape))


@dataclass(frozen=True)
class ChannelFit:
    """The posterior of one channel's decay model.

    Attributes
    ----------
    gaussians
        The posterior with one slope and, if the settings allow it, with two.
    slow_probability
        The probability of two slopes, (band,).
    components
        The levels that were fitted, and how much they fluctuate.
    arrivals
        The sudden sounds that were judged.
    verdict
        What the user has declared them to be, or "auto".
    """

    gaussians: tuple[LaplaceApproximation, ...]
    slow_probability: Array
    components: VarianceComponents
    arrivals: list[Arrival]
    verdict: str

    @cached_property
    def state(self) -> ModelState:
        """The average of the two modes, weighted by their probabilities."""
        single = self.gaussians[0].state
        double = self.gaussians[-1].state
        weight = self.slow_probability[:, None]

        def average(one: Array, two: Array) -> Array:
            return one + weight * (two - one)

        # One slope is first written as two slopes with equal rates.
        two = double.decay.parameters
        one = single.decay.parameters.copy()
        one[:, SLOWER] = 0
        one[:, SLOW_LEVEL] = two[:, SLOW_LEVEL]
        one[:, LEVEL] -= np.logaddexp(0, two[:, SLOW_LEVEL])
        parameters = np.where(
            weight > 0, average(one, two), single.decay.parameters
        )
        return ModelState(
            replace(single.decay, parameters=parameters),
            average(single.deviation, double.deviation),
            average(single.fluctuation, double.fluctuation),
        )

    @property
    def has_floor(self) -> Array:
        """Whether the levels stand clearly above the decay alone, (band,)."""
        blocks = self.components.blocks
        state = self.state
        rise = np.log1p(state.floor / (state.signal(blocks) + 1e-100))
        squares = rise**2 / (blocks.sampling_variance + _FLOOR_LEVEL_SPREAD**2)
        total = squares.sum(axis=1, where=blocks.in_response)
        return total > _VISIBLE_FLOOR_DEVIATIONS**2

    def draw(self, normal: Array, uniform: Array) -> Decay:
        """Turn random numbers into decay models.

        ``normal`` is (draw, band, parameter). ``uniform`` is (draw,), from 0
        to 1, and chooses the number of slopes.
        """
        has_slow = uniform[:, None] < self.slow_probability
        parameters = np.empty(normal.shape)
        for gaussian, is_chosen in zip(
            self.gaussians, (~has_slow, has_slow), strict=False
        ):
            draws = is_chosen.any(axis=1)
            if draws.any():
                drawn = gaussian.draw(normal[draws])
                parameters[is_chosen] = drawn[is_chosen[draws]]
        return replace(self.state.decay, parameters=parameters)
