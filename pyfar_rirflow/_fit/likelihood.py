"""The likelihood of the levels of the blocks.

A block has the variance ``d exp(u) + n exp(v)``. Here u is the room's
deviation from its slopes d, and v the fluctuation of the noise n. Both are
Gaussian processes in time, with the covariances U and V. Let w_d and w_n be
the shares of decay and noise in a block. To first order, its level changes by
``w_d u + w_n v``. So u and v are integrated out, and the levels have the
covariance

    C = w_d U w_d' + w_n V w_n' + the sampling variance

``variance_components.py`` has V. The spread of u is largest among the early
reflections. It also grows with the height over the floor, so that the slope
just above the floor counts most. An outlier has its variance raised to fit it,
which gives the heavy tails of Student's t (Lange, Little and Taylor, JASA
84(408), 1989).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import (
    EARLY,
    EARLY_LEVEL,
    ECHO_TAIL,
    FASTER,
    LEVEL,
    LOG_RATE,
    MAIN,
    NOISE_LEVEL,
    SLOW,
    SLOW_LEVEL,
    SLOWER,
    Decay,
)
from pyfar_rirflow._fit.levels import BlockLevels
from pyfar_rirflow._fit.variance_components import VarianceComponents

# All constants are chosen by hand. One unit of a level is 4.3 dB.
# u stays correlated for a time in proportion to this plus the block's time.
_DEVIATION_MEMORY_SECONDS = 0.05
_ECHO_BLOCK_SPREAD = 2.0  # of the level of the block in which an echo arrives
_LARGEST_DEVIATION = 10  # of u, either way
_LARGEST_FLUCTUATION = 20  # of v, either way
_EMPTY_BLOCK_VARIANCE = 1e9  # of a level; it stands in for infinity


@dataclass(frozen=True)
class ModelState:
    """A decay model with its ``deviation`` u and ``fluctuation`` v.

    Both are (band, block).
    """

    decay: Decay
    deviation: Array
    fluctuation: Array

    @classmethod
    def expected(
        cls, decay: Decay, components: VarianceComponents
    ) -> "ModelState":
        """Return the state in which u and v have their prior means."""
        mean = _mean_deviation(components)
        return cls(decay, mean, np.zeros(mean.shape))

    def signal(self, blocks: BlockLevels) -> Array:
        """Return the variance d exp(u) of the response, (band, block)."""
        return self.decay.variance(blocks.time) * np.exp(self.deviation)

    @property
    def floor(self) -> Array:
        """The variance n exp(v) of the noise, (band, block)."""
        return self.decay.noise[:, None] * np.exp(self.fluctuation)


class Linearised:
    """The likelihood near a state: the residual is ``r ~ N(J step, C)``.

    Attributes
    ----------
    jacobian
        J, the derivative of the levels, (band, block, parameter).
    covariance
        C, (band, block, block).
    curvature
        J' C^-1 J, (band, parameter, parameter).
    gradient
        J' C^-1 r, (band, parameter).
    misfit
        r' C^-1 r / 2, (band,).
    """

    def __init__(
        self, components: VarianceComponents, state: ModelState
    ) -> None:
        self.components = components
        self.state = state
        blocks = components.blocks
        statistics = components.statistics
        decay = state.decay

        # The variance d exp(u) + n exp(v), and the shares of its two parts.
        terms, age = decay.terms(blocks.time)
        terms = terms.astype(float)
        d = terms.sum(axis=(0, 1))
        exp_u = np.exp(state.deviation)
        floor = state.floor
        total = d * exp_u + floor + blocks.rounding_noise
        w_d = d * exp_u / total
        w_n = floor / total
        J = _jacobian(decay, terms * (exp_u / total), age, w_n)

        # r is the residual that would remain with u and v at their means.
        residual = blocks.level - np.log(total)
        r = residual + w_d * (state.deviation - _mean_deviation(components))
        r += w_n * state.fluctuation

        # U is u_spread * u_correlation * u_spread'.
        since_arrival = np.where(age >= 0, age, np.inf).min(axis=0)[0]
        height = np.log1p(d / decay.noise[:, None])
        u_spread = _deviation_spread(components, since_arrival, height)
        u_correlation = _deviation_correlation(components)
        room_spread = w_d * u_spread

        # The white parts of U and V join the sampling variance.
        white = blocks.sampling_variance.copy()
        white += statistics.independent_deviation * room_spread**2
        white += components.level_variance[:, None] * w_n**2
        for delay in decay.echoes[:, 0]:
            block = np.abs(blocks.common_time - delay).argmin()
            white[:, block] += _ECHO_BLOCK_SPREAD**2
        outlier_factor = np.maximum(
            residual**2 / (statistics.outlier_square * white), 1
        )
        white = np.minimum(white * outlier_factor, _EMPTY_BLOCK_VARIANCE)

        # C = w_d U w_d' + w_n V w_n' + the white variance on the diagonal.
        C = room_spread[..., None] * u_correlation
        C *= room_spread[:, None]
        noise_part = w_n[..., None] * components.noise_covariance
        noise_part *= w_n[:, None]
        C += noise_part
        np.einsum("bii->bi", C)[...] += white

        # One solve gives all of [J r]' C^-1 [J r].
        J_r = np.concatenate([J, r[..., None]], axis=-1)
        C_inv_J_r = np.linalg.solve(C, J_r)
        products = J_r.mT @ C_inv_J_r
        self.jacobian = J
        self.covariance = C
        self.curvature = products[:, :-1, :-1]
        self.gradient = products[:, :-1, -1]
        self.misfit = products[:, -1, -1] / 2

        self._r = r
        self._C_inv_J = C_inv_J_r[..., :-1]
        self._C_inv_r = C_inv_J_r[..., -1]
        self._w_n = w_n
        self._u_spread = u_spread
        self._u_correlation = u_correlation
        self._room_spread = room_spread
        self._outlier_factor = outlier_factor

    def precision_root(self, prior_precision: Array) -> Array:
        """Return the lower Cholesky factor of J' C^-1 J plus a precision.

        That precision is of the flat parameters, and alone couples the bands.
        """
        precision = prior_precision.copy()
        bands = np.arange(len(self.gradient))
        by_band = precision.reshape(2 * self.gradient.shape)
        by_band[bands, :, bands] += self.curvature
        return lapack.dpotrf(precision.T, lower=1, overwrite_a=1)[0]

    def standard_residuals(self) -> Array:
        """Return r over its spread in the decay's blocks, (band, block)."""
        spread = np.sqrt(np.einsum("bii->bi", self.covariance))
        return (self._r / spread)[:, self.components.blocks.common_time > 0]

    def costs(self) -> Array:
        """Return the two terms of the negative log likelihood, (2, band).

        They are the misfit with the price of its outliers, and log det C / 2.
        """
        limit = self.components.statistics.outlier_square
        outliers = (limit - 1) * np.log(self._outlier_factor).sum(axis=1) / 2
        _, log_det = np.linalg.slogdet(self.covariance)
        return np.array([self.misfit + outliers, log_det / 2])

    def moved(self, step: Array) -> ModelState:
        """Return the state after a step, (band, parameter).

        It has the posterior means of u and v, given the new parameters.
        """
        decay = self.state.decay
        components = self.components
        # alpha = C^-1 (r - J step)
        alpha = self._C_inv_r - (self._C_inv_J @ step[..., None])[..., 0]
        # u = its mean + U w_d alpha
        u = (alpha * self._room_spread) @ self._u_correlation * self._u_spread
        u += _mean_deviation(components)
        # v = V w_n alpha
        v = components.noise_covariance @ (alpha * self._w_n)[..., None]
        return ModelState(
            replace(decay, parameters=decay.parameters + step),
            np.clip(u, -_LARGEST_DEVIATION, _LARGEST_DEVIATION),
            np.clip(v[..., 0], -_LARGEST_FLUCTUATION, _LARGEST_FLUCTUATION),
        )


def _mean_deviation(components: VarianceComponents) -> Array:
    """Return the mean of u, (band, block).

    It is positive at first, since early reflections lie above the slopes.
    """
    statistics = components.statistics
    time = np.abs(components.blocks.time)
    at_onset = components.room_scale**2 * statistics.reflections_mean
    fall = np.exp(-components.pace * time / statistics.reflections_time)
    return at_onset * fall


def _deviation_spread(
    components: VarianceComponents, since_arrival: Array, height: Array
) -> Array:
    """Return the standard deviation of u; all arrays are (band, block).

    ``since_arrival`` is in seconds after the direct sound or the last echo.
    ``height`` is the level over the floor.
    """
    statistics = components.statistics
    fall = np.exp(
        -components.pace * since_arrival / statistics.early_deviation_time
    )
    variance = (
        statistics.late_deviation**2
        + (statistics.early_deviation * fall) ** 2
        + (statistics.deviation_per_height * height) ** 2
    )
    return components.room_scale * np.sqrt(variance)


def _deviation_correlation(components: VarianceComponents) -> Array:
    """Return the correlation of u between the blocks, (block, block)."""
    time = np.abs(components.blocks.common_time)
    log_time = np.log(time + _DEVIATION_MEMORY_SECONDS)
    distance = np.abs(log_time - log_time[:, None])
    return np.exp(-distance / components.statistics.deviation_memory)


def _jacobian(decay: Decay, shares: Array, age: Array, w_n: Array) -> Array:
    """Differentiate the levels by the parameters, (band, block, parameter).

    ``shares`` holds each term's share of the variance, (arrival, term, band,
    block), and ``age`` the seconds since its arrival. ``w_n`` is the share of
    the noise, (band, block).
    """
    by_log_a = shares.sum(axis=0)
    by_log_r = (shares * age).sum(axis=0) * -decay.rates[..., None]
    columns = {
        LEVEL: by_log_a[MAIN] + by_log_a[SLOW],
        LOG_RATE: by_log_r.sum(axis=0),
        EARLY_LEVEL: by_log_a[EARLY],
        FASTER: by_log_r[EARLY],
        SLOW_LEVEL: by_log_a[SLOW],
        SLOWER: -by_log_r[SLOW],
        NOISE_LEVEL: w_n,
        ECHO_TAIL: shares[1:].sum(axis=(0, 1)),
    }
    return np.stack([columns[k] for k in sorted(columns)], axis=-1)
