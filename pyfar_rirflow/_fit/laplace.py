"""Find the most probable parameters: on a grid first, then by Gauss-Newton.

With the Jacobian J and the residual r of the levels, each step solves

    (J' C^-1 J + K^-1) step = J' C^-1 r + K^-1 (m - p)

The matrix on the left is also the precision of the posterior (Tarantola,
Inverse Problem Theory, 2005, section 3.4).

What a fit returns: a distribution of decay models.

In each band, it is a mixture of two Gaussians, with one slope and with two.
Each is Laplace's approximation: it has the mode p and the precision L L'. So a
draw is ``p + L'^-1 e``, for unit normal e (Rasmussen and Williams, Gaussian
Processes for Machine Learning, 2006, section 3.4).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.ndimage import correlate1d

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit import decay as index
from pyfar_rirflow._fit.decay import ABSENT, LEVEL, SLOW_LEVEL, SLOWER, Decay
from pyfar_rirflow._fit.echoes import Arrival
from pyfar_rirflow._fit.levels import Blocks
from pyfar_rirflow._fit.likelihood import Linearised, Scatter, State
from pyfar_rirflow._fit.prior import Limits, Prior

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
