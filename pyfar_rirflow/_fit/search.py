"""Find the most probable parameters: on a grid first, then by Gauss-Newton.

The parameters p have a prior with the mean m and the covariance K. The levels
have the residual r, the Jacobian J and the covariance C. Each step solves

    (J' C^-1 J + K^-1) step = J' C^-1 r + K^-1 (m - p)

The matrix on the left is also the precision of the posterior (Tarantola,
Inverse Problem Theory, 2005, section 3.4).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import correlate1d

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import (
    ABSENT_LEVEL,
    EARLY_LEVEL,
    FASTER,
    LEVEL,
    LOG_RATE,
    NOISE_LEVEL,
    SLOW_LEVEL,
    SLOWER,
    Decay,
)
from pyfar_rirflow._fit.levels import BlockLevels
from pyfar_rirflow._fit.likelihood import Linearised, ModelState
from pyfar_rirflow._fit.prior import Prior, RateLimits
from pyfar_rirflow._fit.variance_components import VarianceComponents

# All constants are chosen by hand. Levels, rates and their ratios are natural
# logarithms, so one unit of a level is 4.3 dB.
_N_GRID_RATES = 20
_GRID_LEVELS = np.arange(-6.0, 3.0)  # relative to the mean of the prior
_GRID_VARIANCE = 0.2  # of a level about the nearest point of the grid
# The weights of the neighbouring bands when a band chooses its rate.
_GRID_BAND_WEIGHTS = 0.1, 0.2, 0.5, 1, 0.5, 0.2, 0.1
_N_QUIETEST_BLOCKS = 5  # over which the quietest level is averaged
UNSEEN_FLOOR_DEPTH = 20  # a floor that does not show is put this far down

_MOST_GAUSS_NEWTON_STEPS = 8
# The largest change of each parameter of `Decay` in one step.
_LARGEST_PARAMETER_STEP = np.array([1.5, 0.3, 1.5, 0.4, 1.5, 0.3, 1.5, 1.5])
# The search ends once a step changes both the log probability per band and
# the level of the noise by less than this.
_GAUSS_NEWTON_TOLERANCE = 0.05

_HIDDEN_SLOPE_HEIGHT = 0.7  # a slope under 3 dB over the floor is not seen
_START_SLOW_LEVEL = -3.0  # the first guess of the parameter SLOW_LEVEL
_START_SLOWER = 0.7  # the first guess of SLOWER: about twice the decay time


@dataclass(frozen=True)
class Mode:
    """The maximum of the posterior.

    Attributes
    ----------
    linearised, step
        The likelihood before the last step, and that step, (band, parameter).
    root
        The lower Cholesky factor of the precision of the flat parameters.
    complexity
        What the parameters add to the negative log evidence.
    """

    linearised: Linearised
    step: Array
    root: Array
    complexity: float
    limits: RateLimits

    @cached_property
    def state(self) -> ModelState:
        """The decay model, and how room and noise deviate from it."""
        return self.linearised.moved(self.step)


@dataclass(frozen=True)
class Search:
    """The search for the parameters of one channel."""

    prior: Prior
    limits: RateLimits

    def on_grid(self, blocks: BlockLevels, floor: Array) -> Decay:
        """Return the best single slope of a coarse grid in each band.

        ``floor`` is the level of the noise, (band,).
        """
        p = self.prior.mean.copy()
        log_rates = np.linspace(
            self.limits.slowest, self.limits.fastest, _N_GRID_RATES
        )
        levels = p[:, LEVEL, None] + _GRID_LEVELS
        cost = _grid_costs(blocks, floor, log_rates, levels)
        # The neighbouring bands and the prior have a say in the rate.
        rate_cost = correlate1d(
            cost.min(axis=-1), _GRID_BAND_WEIGHTS, axis=0, mode="constant"
        )
        rate_cost += (log_rates - p[:, LOG_RATE, None]) ** 2
        bands = np.arange(len(cost))
        best_rate = rate_cost.argmin(axis=1)
        best_level = cost[bands, best_rate].argmin(axis=1)
        p[:, LOG_RATE] = log_rates[best_rate]
        p[:, LEVEL] = levels[bands, best_level]
        p[:, SLOW_LEVEL] = ABSENT_LEVEL
        p[:, NOISE_LEVEL] = floor
        return Decay(p)

    def start_at(
        self,
        decay: Decay,
        components: VarianceComponents,
        n_steps: int = _MOST_GAUSS_NEWTON_STEPS,
    ) -> Mode:
        """Run Gauss-Newton from a decay, with room and noise as expected."""
        state = ModelState.expected(decay, components)
        return self.gauss_newton(state, components, n_steps)

    def gauss_newton(
        self,
        state: ModelState,
        components: VarianceComponents,
        n_steps: int = _MOST_GAUSS_NEWTON_STEPS,
    ) -> Mode:
        """Maximise the posterior from a state, with its number of slopes."""
        for _ in range(n_steps):
            mode, improvement = self.step(Linearised(components, state))
            shift = np.abs(mode.state.fluctuation - state.fluctuation).mean()
            if max(improvement, shift) < _GAUSS_NEWTON_TOLERANCE:
                break
            state = mode.state
        return mode

    def step(self, linearised: Linearised) -> tuple[Mode, float]:
        """Return the next mode, and its gain in log probability per band."""
        m = self.prior.mean
        K_inv = self.prior.precision
        p = linearised.state.decay.parameters

        # The right side: J' C^-1 r + K^-1 (m - p). The prior must not bring
        # back a slope that is absent.
        prior_residual = np.where(p < ABSENT_LEVEL / 2, 0, m - p).ravel()
        prior_gradient = K_inv @ prior_residual
        gradient = linearised.gradient.ravel() + prior_gradient

        # The left side: J' C^-1 J + K^-1 = L L'.
        L = linearised.precision_root(K_inv)
        step, _ = lapack.dpotrs(L, gradient, lower=1)

        # (m - p)' K^-1 (m - p) / 2, less the gain of the step, plus log det L.
        complexity = (prior_residual @ prior_gradient - step @ gradient) / 2
        complexity += np.log(L.diagonal()).sum()

        step = self.limited(p, step.reshape(p.shape))
        mode = Mode(linearised, step, L, complexity, self.limits)
        return mode, step.ravel() @ gradient / len(p)

    def limited(self, p: Array, step: Array) -> Array:
        """Return what is allowed of a step from p, both (band, parameter)."""
        # The model is only linear nearby, so a band's long step is shortened.
        length = np.abs(step / _LARGEST_PARAMETER_STEP).max(1, keepdims=True)
        return self.limits.apply(p + step / np.maximum(length, 1)) - p


def rough_floor(blocks: BlockLevels) -> Array:
    """Return the quietest level, which bursts do not move, (band,)."""
    weight = _rough_weights(blocks)
    window = np.ones(_N_QUIETEST_BLOCKS)
    mass = correlate1d(weight, window, mode="constant") + 1e-9
    level = correlate1d(weight * blocks.level, window, mode="constant") / mass
    # Two standard errors keep a few uncertain blocks from being the quietest.
    quietest = (level + 2 / np.sqrt(mass)).argmin(axis=1)
    # The least of many noisy levels is too low by about one standard error.
    floor = (level + 1 / np.sqrt(mass))[np.arange(len(level)), quietest]
    unseen = blocks.first_level - UNSEEN_FLOOR_DEPTH
    return np.where(weight.any(axis=1), floor, unseen)


def without_hidden_slope(single: Mode) -> Decay | None:
    """Make the early term the main slope, if only that term is visible.

    In a very dry room, the main slope can hide wholly under the floor. Return
    ``None`` if it does not.
    """
    decay = single.state.decay
    p = decay.parameters.copy()
    height = p[:, LEVEL] - p[:, NOISE_LEVEL]
    if np.quantile(height, 0.75) > _HIDDEN_SLOPE_HEIGHT:
        return None
    p[:, LEVEL] = p[:, EARLY_LEVEL]
    p[:, LOG_RATE] += p[:, FASTER]
    return replace(decay, parameters=single.limits.apply(p))


def with_slow_slope(single: Mode) -> ModelState:
    """Split each band's slope in two, as a start for the fit of both."""
    state = single.state
    p = state.decay.parameters.copy()
    p[:, LOG_RATE] += _START_SLOWER / 4
    p[:, SLOW_LEVEL] = _START_SLOW_LEVEL
    p[:, SLOWER] = _START_SLOWER
    decay = replace(state.decay, parameters=single.limits.apply(p))
    return replace(state, decay=decay)


def _rough_weights(blocks: BlockLevels) -> Array:
    """Return the weight of each level before the fit, (band, block)."""
    weight = 1 / (blocks.sampling_variance + _GRID_VARIANCE)
    return np.where(blocks.in_response, weight, 0)


def _grid_costs(
    blocks: BlockLevels, floor: Array, log_rates: Array, levels: Array
) -> Array:
    """Return the misfit of single slopes, (band, rate, level).

    The level ``floor`` is (band,), ``log_rates`` is (rate,), and ``levels``
    is (band, level). Single precision makes this several times as fast.
    """
    fall = np.exp(log_rates)[:, None] * np.maximum(blocks.time, 0)[:, None]
    shapes = np.exp(-np.minimum(fall, 60), dtype=np.float32)
    heights = np.clip(levels - floor[:, None], -10, 60)
    heights = np.exp(heights, dtype=np.float32)
    # These levels are relative to the floor, (band, rate, level, block).
    fitted = np.log(1 + heights[:, None, :, None] * shapes[:, :, None])
    measured = (blocks.level - floor[:, None]).astype(np.float32)
    residual = measured[:, None, None] - fitted
    weight = _rough_weights(blocks).astype(np.float32)[:, None, None]
    # The cost is that of Student's t. Noise only adds power, so a level above
    # the model costs less than one under it.
    cost = np.log(1 + residual**2 * weight / 2)
    return (cost * (1 - np.sign(residual) / 2)).sum(axis=-1)
