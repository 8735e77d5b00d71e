"""Levels of short blocks: all that the fit needs of an observation.

The mean square of m Gaussian coefficients has a Gamma distribution of the
shape a = m / 2. So its logarithm is off by digamma(a) - log(a), and has the
variance trigamma(a) (Bartlett and Kendall, J. R. Stat. Soc. Suppl. 8(1),
1946). Clicks and steps raise the mean of a block, although the decay shows
between them. So a long block has the harmonic mean of its parts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, zeta

from pyfar_rirflow._dsp.basis import TINY_POWER, sums_between
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import Observation

_N_BLOCKS = 34
_DIRECT_SECONDS = 0.003
# Blocks grow in proportion to this plus their time, so that the same number
# of them resolves a dry booth and a cathedral.
_GROWTH_SECONDS = 0.08
_LEAST_COUNT = 2
_LEAST_OBSERVED = 1  # coefficients in a block; less has no level
_LEAD_IN_SECONDS = np.array([0.26, 0.2, 0.14, 0.08, 0.02])
_LAGS = 1, 2, 4  # of second differences, in blocks
_N_PARTS, _LEAST_PART_COUNT = 4, 8  # of a block, and the coefficients in each
_FIRST_SECONDS = 0.05
_SPREAD = 1.5  # over how many coefficients a sudden change spreads each way


@dataclass(frozen=True)
class Blocks:
    """Arrays of shape (band, block), unless stated.

    Attributes
    ----------
    level
        The log of the mean square, less the bias of that log.
    sampling_variance
        The variance of the level in steady noise. It is infinite for an
        empty block.
    rounding_noise, least_level_variance
        Those of the observation.
    time
        The time after the onset in seconds; the lead-in is negative.
    common_time
        Of shape (block,): about that time, for all bands.
    first_level
        Of shape (band,): the level of the first 50 ms, direct sound included.
    is_faded
        Of shape (band,): whether a fade follows the last block.
    """

    level: Array
    sampling_variance: Array
    rounding_noise: float
    least_level_variance: Array | float
    time: Array
    common_time: Array
    first_level: Array
    is_faded: Array

    def second_differences(
        self, fitted: Array, usable: Array
    ) -> tuple[Array, Array, Array]:
        """Return how the levels zigzag about a fitted variance.

        That is the matrix of the differences, and (band, difference) their
        squares and their sampling variances. These are infinite where a block
        is unusable.
        """
        unit = np.eye(usable.shape[1])
        matrix = np.vstack(
            [unit[2 * k :] - 2 * unit[k:-k] + unit[: -2 * k] for k in _LAGS]
        )
        usable = usable & np.isfinite(self.sampling_variance)
        variance = np.where(usable, self.sampling_variance, 0) @ matrix.T**2
        variance[(1.0 * ~usable) @ np.abs(matrix.T) > 0] = np.inf
        return (
            matrix,
            ((self.level - np.log(fitted)) @ matrix.T) ** 2,
            variance,
        )

    @property
    def in_response(self) -> Array:
        """Which blocks were observed, and come after the onset."""
        return np.asarray(
            np.isfinite(self.sampling_variance) & (self.common_time > 0)
        )


def measure_blocks(observation: Observation) -> Blocks:
    """Sum up the lead-in, and what lies between direct sound and fade."""
    basis, onset = observation.basis, observation.onset
    rate, spacing = basis.sampling_rate, basis.spacing[:, None]
    margin = _SPREAD * spacing
    length = max(
        (observation.faded_from.max() - onset) / rate, 2 * _DIRECT_SECONDS
    )
    seconds = np.geomspace(
        _DIRECT_SECONDS + _GROWTH_SECONDS,
        length + _GROWTH_SECONDS,
        _N_BLOCKS + 1,
    )
    after = onset + (seconds - _GROWTH_SECONDS) * rate
    end = np.maximum(observation.faded_from[:, None] - spacing, onset)
    before = observation.start - _LEAD_IN_SECONDS * rate
    lead_in = np.minimum(
        np.maximum(before, observation.sounding.start + margin),
        onset - 3 * margin,
    )
    indices = basis.indices(np.clip(after, onset + margin, end))
    # Narrow bands have fewer, longer blocks.
    steps = (indices - indices[:, :1]) // _LEAST_COUNT * _LEAST_COUNT
    indices = np.hstack([basis.indices(lead_in), indices[:, :1] + steps])

    squares, observed = observation.coefficients**2, observation.observed
    direct = _LEAD_IN_SECONDS.size - 1  # the block of the direct sound
    direct_energy = sums_between(squares, indices[:, direct : direct + 2])[
        :, 0
    ]
    count = np.maximum(np.diff(indices), 0)
    position = basis.positions[indices[:, :-1]] + (count - 1) * spacing / 2
    if observed.min() < 1:
        squares = squares * observed
        count = sums_between(observed.astype(float), indices)
        position = sums_between(basis.positions * observed, indices)
        position /= count + TINY_POWER
        count[count < _LEAST_OBSERVED] = 0
    energy = sums_between(squares, indices) * (count > 0)
    time = observation.seconds(position)

    is_first = (count > 0) & (np.arange(count.shape[1]) > direct)
    # A gap may hide the beginning.
    begin = np.where(is_first, time, np.inf).min(axis=1, keepdims=True)
    is_first &= time < begin + _FIRST_SECONDS
    early = (energy * is_first).sum(1) / np.maximum(
        (count * is_first).sum(1), 1
    )
    early += direct_energy * basis.spacing / (_FIRST_SECONDS * rate)

    edges = observation.seconds(np.append(before, after))
    shape = np.maximum(count, 1) / 2  # of the power's Gamma distribution
    level = np.log(energy / 2 + TINY_POWER * shape) - digamma(shape)
    variance = np.where(count > 0, zeta(2, shape), np.inf)
    quiet, has_parts = _between_clicks(squares, observed, indices)
    # Under a fade, the quietest part of a block is merely its end.
    level = np.where(has_parts & ~observation.is_faded[:, None], quiet, level)
    common = (edges[1:] + edges[:-1]) / 2
    parts = level, variance, np.where(count > 0, time, common), common
    kept = np.arange(count.shape[1]) != direct
    kept[:direct] = count[:, :direct].any(axis=0)
    level, variance, time, common = (x[..., kept] for x in parts)
    return Blocks(
        level,
        variance,
        observation.rounding_noise,
        observation.least_level_variance,
        time,
        common,
        np.log(early + TINY_POWER),
        observation.is_faded,
    )


def _between_clicks(
    squares: Array, observed: Array, indices: Array
) -> tuple[Array, Array]:
    """Return the log harmonic mean of each block's parts, if it has any."""
    sizes = np.maximum(np.diff(indices), 0)[..., None]
    limits = indices[:, :-1, None] + np.arange(_N_PARTS) * sizes // _N_PARTS
    parts = limits.shape
    limits = np.hstack([limits.reshape(len(limits), -1), indices[:, -1:]])
    count = np.diff(limits)
    if observed.min() < 1:
        count = sums_between(observed.astype(float), limits)
    shape = np.maximum(count, _LEAST_PART_COUNT).reshape(parts) / 2
    energy = sums_between(squares, limits).reshape(parts)
    levels = np.log(energy / 2 + TINY_POWER * shape) - digamma(shape)
    # Sampling variance alone lowers a harmonic mean by this much.
    bias = zeta(2, shape).mean(axis=-1) * (1 - 1 / _N_PARTS) / 2
    quiet = bias - np.log(np.exp(-levels).mean(axis=-1))
    return quiet, count.reshape(parts).min(axis=-1) >= _LEAST_PART_COUNT
