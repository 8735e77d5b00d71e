"""What a fit returns: a distribution of decay models.

In each band, it is a mixture of two Gaussians, with one slope and with two.
Each is Laplace's approximation: it has the mode p and the precision L L'. So a
draw is ``p + L'^-1 e``, for unit normal e (Rasmussen and Williams, Gaussian
Processes for Machine Learning, 2006, section 3.4).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.blocks import Blocks
from pyfar_rirflow._fast.model.decay import LEVEL, SLOW_LEVEL, SLOWER, Decay
from pyfar_rirflow._fast.model.echoes import Arrival
from pyfar_rirflow._fast.model.likelihood import State
from pyfar_rirflow._fast.model.prior import Limits
from pyfar_rirflow._fast.model.scatter import Scatter
from pyfar_rirflow._fast.model.search import Mode

# A draw may move a band's levels this far, in summed squared standard
# deviations. That is about the number of its parameters.
_LARGEST_MISFIT = 10
_N_HALVINGS = 4
# A floor is seen if it raises the level by this many standard deviations,
# where the log level of a block may be off by 0.6 besides its sampling error.
_FLOOR_DEVIATIONS, _FLOOR_MISFIT = 4, 0.6


@dataclass(frozen=True)
class Gaussian:
    """The Laplace approximation for one number of slopes.

    ``root`` is the lower Cholesky factor of its precision, and ``variances``
    the variance of each block's level.
    """

    state: State
    root: Array
    variances: Array
    limits: Limits

    @classmethod
    def about(cls, mode: Mode) -> "Gaussian":
        """Keep what draws need of a mode."""
        variances = np.einsum("bii->bi", mode.linearised.covariance).copy()
        return cls(
            mode.state, mode.root.astype(np.float32), variances, mode.limits
        )

    def draw(self, normal: Array, blocks: Blocks) -> Array:
        """Return parameters (draw, band, parameter) for such unit normals.

        The approximation does not know that a slope under the floor would
        show if it were higher. So in a band where a draw contradicts the
        levels, its distance from the mode is halved until it does not.
        """
        decay = self.state.decay
        flat = normal.reshape(len(normal), -1).T.astype(np.float32)
        steps = solve_triangular(
            self.root, flat, trans="T", lower=True, check_finite=False
        )
        steps = steps.T.reshape(normal.shape)
        gain, floor = (
            np.exp(self.state.deviation),
            self.state.floor + blocks.rounding_noise,
        )

        def level(parameters: Array, bands: Array | slice) -> Array:
            variance = replace(decay, parameters=parameters).variance(
                blocks.time[bands]
            )
            return np.asarray(np.log(variance * gain[bands] + floor[bands]))

        fitted = level(decay.parameters, slice(None))
        drawn = np.broadcast_to(decay.parameters, normal.shape).copy()
        draws, bands = np.indices(normal.shape[:2]).reshape(2, -1)
        for factor in 0.5 ** np.arange(_N_HALVINGS):
            tried = decay.parameters[bands] + factor * steps[draws, bands]
            moved = level(self.limits.apply(tried), bands) - fitted[bands]
            fits = (moved**2 / self.variances[bands]).sum(
                axis=1
            ) < _LARGEST_MISFIT
            drawn[draws[fits], bands[fits]] = tried[fits]
            draws, bands = draws[~fits], bands[~fits]
        return drawn


@dataclass(frozen=True)
class Fit:
    """The posterior of one channel's decay model.

    It mixes the ``gaussians`` of one and of two slopes, by each band's
    ``slow_probability``. ``arrivals`` are the sudden sounds that were judged.
    """

    gaussians: tuple[Gaussian, ...]
    slow_probability: Array
    scatter: Scatter
    arrivals: list[Arrival]

    @cached_property
    def state(self) -> State:
        """The average of the two modes.

        One slope is the limit of two whose rates are equal.
        """
        single, double = self.gaussians[0].state, self.gaussians[-1].state
        weight = self.slow_probability[:, None]
        one, two = single.decay.parameters.copy(), double.decay.parameters
        one[:, SLOWER], one[:, SLOW_LEVEL] = 0, two[:, SLOW_LEVEL]
        one[:, LEVEL] -= np.logaddexp(0, two[:, SLOW_LEVEL])
        parameters = np.where(
            weight > 0, one + weight * (two - one), single.decay.parameters
        )
        return State(
            replace(single.decay, parameters=parameters),
            single.deviation + weight * (double.deviation - single.deviation),
            single.fluctuation
            + weight * (double.fluctuation - single.fluctuation),
        )

    @property
    def has_floor(self) -> Array:
        """Per band: whether the level stands clearly above the decay alone."""
        blocks, state = self.scatter.blocks, self.state
        over = np.log1p(state.floor / (state.signal(blocks) + 1e-100))
        squares = over**2 / (blocks.sampling_variance + _FLOOR_MISFIT**2)
        total = squares.sum(axis=1, where=blocks.in_response)
        return np.asarray(total > _FLOOR_DEVIATIONS**2)

    def draw(self, normal: Array, uniform: Array) -> Decay:
        """Draw decay models, from (draw, band, parameter) and (draw,)."""
        blocks = self.scatter.blocks
        has_slow = uniform[:, None] < self.slow_probability
        parameters = np.empty(normal.shape)
        for gaussian, wanted in zip(
            self.gaussians, (~has_slow, has_slow), strict=False
        ):
            if (draws := wanted.any(axis=1)).any():
                parameters[wanted] = gaussian.draw(normal[draws], blocks)[
                    wanted[draws]
                ]
        return replace(self.state.decay, parameters=parameters)
