"""Find the most probable parameters: on a grid first, then by Gauss-Newton.

With the Jacobian J and the residual r of the levels, each step solves

    (J' C^-1 J + K^-1) step = J' C^-1 r + K^-1 (m - p)

The matrix on the left is also the precision of the posterior (Tarantola,
Inverse Problem Theory, 2005, section 3.4).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import correlate1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model import decay as index
from pyfar_rirflow._fast.model.blocks import Blocks
from pyfar_rirflow._fast.model.decay import ABSENT, Decay
from pyfar_rirflow._fast.model.likelihood import Linearised, State
from pyfar_rirflow._fast.model.prior import Limits, Prior
from pyfar_rirflow._fast.model.scatter import Scatter

# Levels, rates and their ratios are natural logarithms.
_N_RATES, _LEVELS = 20, np.arange(-6.0, 3.0)
_GRID_VARIANCE = 0.2  # of a level about the nearest point of the grid
_VOTES = 0.1, 0.2, 0.5, 1, 0.5, 0.2, 0.1  # of the bands nearby, on a rate
_QUIET_BLOCKS = 5  # over which the quietest level is averaged
_LARGEST_STEP = np.array([1.5, 0.3, 1.5, 0.4, 1.5, 0.3, 1.5, 1.5])
_CONVERGED = 0.05  # in log probability per band, and in the noise's level
_MAX_STEPS = 8
_HIDDEN = 0.7  # a slope that starts under 3 dB over the floor is not seen
_SECOND_SLOPE = {index.SLOW_LEVEL: -3.0, index.SLOWER: 0.7}


@dataclass(frozen=True)
class Mode:
    """The most probable state: the last ``step`` from ``linearised``.

    ``root`` is the lower Cholesky factor of the precision. ``complexity`` is
    what the parameters add to the negative log evidence.
    """

    linearised: Linearised
    step: Array
    root: Array
    complexity: float
    limits: Limits

    @cached_property
    def state(self) -> State:
        """The decay model, and how room and noise deviate from it."""
        return self.linearised.moved(self.step)

    def covariances(self, which: list[int]) -> tuple[Array, Array]:
        """Return those of some parameters: with all, and among themselves."""
        chosen = (
            np.arange(self.step.size)
            .reshape(self.step.shape)[:, which]
            .ravel()
        )
        columns = lapack.dpotrs(
            self.root, np.eye(self.step.size)[:, chosen], lower=1
        )[0]
        return columns, columns[chosen]

    def conditioned(
        self, which: list[int], values: Array, variance: float
    ) -> "Mode":
        """Move the mode by a noisy observation of some parameters.

        Each value has an error of its own, and one that all values share. Both
        have this variance.
        """
        columns, covariance = self.covariances(which)
        parameters = self.state.decay.parameters
        miss = values - parameters[:, which].ravel()
        shift = columns @ np.linalg.solve(
            covariance + variance * (1 + np.eye(miss.size)), miss
        )
        moved = self.limits.apply(parameters + shift.reshape(parameters.shape))
        return replace(self, step=self.step + moved - parameters)


@dataclass(frozen=True)
class Search:
    """The search for one channel."""

    prior: Prior
    limits: Limits

    def on_grid(self, blocks: Blocks, floor: Array) -> Array:
        """Return parameters with the best single slope of a coarse grid."""
        rates = np.linspace(self.limits.slowest, self.limits.fastest, _N_RATES)
        parameters = self.prior.mean.copy()
        levels = parameters[:, index.LEVEL, None] + _LEVELS
        cost = _grid_costs(blocks, floor, rates, levels)
        pooled = correlate1d(
            cost.min(axis=-1), _VOTES, axis=0, mode="constant"
        )
        pooled += (rates - parameters[:, index.RATE, None]) ** 2
        bands, best = np.arange(len(cost)), pooled.argmin(axis=1)
        parameters[:, index.RATE] = rates[best]
        parameters[:, index.LEVEL] = levels[
            bands, cost[bands, best].argmin(axis=1)
        ]
        parameters[:, index.SLOW_LEVEL] = ABSENT
        parameters[:, index.NOISE] = floor
        return parameters

    def start_at(
        self, decay: Decay, scatter: Scatter, n_steps: int = _MAX_STEPS
    ) -> Mode:
        """Climb from a decay, with room and noise as they are expected."""
        return self.climb(State.plain(decay, scatter), scatter, n_steps)

    def climb(
        self, state: State, scatter: Scatter, n_steps: int = _MAX_STEPS
    ) -> Mode:
        """Maximise the posterior from a state, whose slopes it keeps."""
        for _ in range(n_steps):
            mode, gain = self._step(Linearised(scatter, state))
            shift = np.abs(mode.state.fluctuation - state.fluctuation).mean()
            if max(gain, shift) < _CONVERGED:
                break
            state = mode.state
        return mode

    def _step(self, linearised: Linearised) -> tuple[Mode, float]:
        """Return the next mode, and its gain in log probability per band."""
        prior, parameters = self.prior, linearised.state.decay.parameters
        bands, shape = np.arange(len(parameters)), parameters.shape
        miss = np.where(parameters < ABSENT / 2, 0, prior.mean - parameters)
        pull = prior.precision @ miss.ravel()
        gradient = linearised.gradient.ravel() + pull
        precision = prior.precision.copy()
        precision.reshape(2 * shape)[bands, :, bands] += linearised.curvature
        root = lapack.dpotrf(precision.T, lower=1, overwrite_a=1)[0]
        step = lapack.dpotrs(root, gradient, lower=1)[0]
        complexity = (miss.ravel() @ pull - step @ gradient) / 2
        complexity += np.log(root.diagonal()).sum()

        step = step.reshape(shape)
        length = np.abs(step / _LARGEST_STEP).max(axis=1, keepdims=True)
        moved = self.limits.apply(parameters + step / np.maximum(length, 1))
        step = moved - parameters
        mode = Mode(linearised, step, root, complexity, self.limits)
        return mode, step.ravel() @ gradient / bands.size


def _grid_costs(
    blocks: Blocks, floor: Array, rates: Array, levels: Array
) -> Array:
    """Return the misfit of single slopes, (band, rate, level)."""
    single = np.float32  # which is several times as fast
    fall = np.exp(rates)[:, None] * np.maximum(blocks.time, 0)[:, None]
    shapes = np.exp(-np.minimum(fall, 60), dtype=single)
    heights = np.exp(np.clip(levels - floor[:, None], -10, 60), dtype=single)
    fitted = np.log(1 + heights[:, None, :, None] * shapes[:, :, None])
    miss = (blocks.level - floor[:, None]).astype(single)[:, None, None]
    miss = miss - fitted
    weight = blocks.in_response / (blocks.sampling_variance + _GRID_VARIANCE)
    # Student's t. Noise only adds, so a level above the model costs less.
    cost = np.log(1 + miss**2 * weight.astype(single)[:, None, None] / 2)
    return np.asarray((cost * (1 - np.sign(miss) / 2)).sum(axis=-1))


def rough_floor(blocks: Blocks) -> Array:
    """Return each band's quietest level, which bursts do not move."""
    weight = blocks.in_response / (blocks.sampling_variance + _GRID_VARIANCE)
    window = np.ones(_QUIET_BLOCKS)
    mass = correlate1d(weight, window, mode="constant") + 1e-9
    level = correlate1d(weight * blocks.level, window, mode="constant") / mass
    # Two standard errors keep a few uncertain blocks from being the quietest.
    quietest = (level + 2 / np.sqrt(mass)).argmin(axis=1)
    # The least of many noisy levels is too low, by about one of them.
    floor = (level + 1 / np.sqrt(mass))[np.arange(len(level)), quietest]
    return np.where(weight.any(axis=1), floor, blocks.first_level - 20)


def without_hidden_slope(single: Mode) -> Decay | None:
    """Make the early term the slope, if that is all there is to see.

    In a very dry room, the main slope can hide wholly under the floor.
    """
    decay = single.state.decay
    parameters = decay.parameters.copy()
    height = parameters[:, index.LEVEL] - parameters[:, index.NOISE]
    if np.quantile(height, 0.75) > _HIDDEN:
        return None
    parameters[:, index.LEVEL] = parameters[:, index.EARLY_LEVEL]
    parameters[:, index.RATE] += parameters[:, index.FASTER]
    return replace(decay, parameters=single.limits.apply(parameters))


def with_slow_slope(single: Mode) -> State:
    """Split each slope in two, as a start for the fit of both."""
    state = single.state
    parameters = state.decay.parameters.copy()
    parameters[:, index.RATE] += _SECOND_SLOPE[index.SLOWER] / 4
    parameters[:, list(_SECOND_SLOPE)] = list(_SECOND_SLOPE.values())
    decay = replace(state.decay, parameters=single.limits.apply(parameters))
    return replace(state, decay=decay)
