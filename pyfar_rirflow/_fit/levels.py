"""The levels of short blocks: all that the fit needs of an observation.

The mean square of m Gaussian coefficients has a Gamma distribution of the
shape a = m / 2. So its logarithm is off by digamma(a) - log(a), and has the
variance trigamma(a) (Bartlett and Kendall, J. R. Stat. Soc. Suppl. 8(1),
1946). Clicks and footsteps raise the mean of a block, although the decay
shows between them. So a long block has the harmonic mean of its parts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, zeta

from pyfar_rirflow._dsp.basis import TINY_POWER, sums_between
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import Observation

# All constants are chosen by hand.
_N_DECAY_BLOCKS = 34
_DIRECT_BLOCK_SECONDS = 0.003  # after the onset, where the first block begins
# Blocks grow in proportion to this plus their time, so that the same number
# of them resolves a dry booth and a cathedral.
_BLOCK_GROWTH_SECONDS = 0.08
# The edges of the blocks in the lead-in, counted back from its end.
_LEAD_IN_EDGES_SECONDS = np.array([0.26, 0.2, 0.14, 0.08, 0.02])
# The index of the block between lead-in and decay, with the direct sound.
_DIRECT_BLOCK = _LEAD_IN_EDGES_SECONDS.size - 1
_LEAST_BLOCK_COEFFICIENTS = 2
_LEAST_OBSERVED_COEFFICIENTS = 1  # a block with less has no level
_SMEARED_COEFFICIENTS = 1.5  # over which a sudden change spreads each way
_N_BLOCK_PARTS = 4  # for the harmonic mean
_LEAST_PART_COEFFICIENTS = 8
_FIRST_LEVEL_SECONDS = 0.05
_DIFFERENCE_LAGS = 1, 2, 4  # of second differences, in blocks


@dataclass(frozen=True)
class BlockLevels:
    """The levels of one channel. Arrays are (band, block), unless stated.

    Attributes
    ----------
    level
        The log of the mean square, less the bias of that log.
    sampling_variance
        The variance of the level in steady noise. It is infinite for an
        empty block.
    rounding_noise, least_level_variance
        Copies from the `Observation`.
    time
        The time after the onset in seconds; the lead-in is negative.
    common_time
        The nominal time in seconds, which all bands share, (block,).
    first_level
        The level of the first 50 ms, direct sound included, (band,).
    is_faded
        Whether a fade follows the last block, (band,).
    """

    level: Array
    sampling_variance: Array
    rounding_noise: float
    least_level_variance: Array | float
    time: Array
    common_time: Array
    first_level: Array
    is_faded: Array

    @property
    def in_response(self) -> Array:
        """Which blocks were observed, and come after the onset."""
        return np.isfinite(self.sampling_variance) & (self.common_time > 0)

    def second_differences(
        self, fitted: Array, is_usable: Array
    ) -> tuple[Array, Array, Array]:
        """Take second differences in time of the residuals of a fit.

        The variance ``fitted`` and ``is_usable`` are (band, block). Return
        the matrix of the differences, (difference, block), and their squares
        and sampling variances, (band, difference). A variance is infinite if
        the difference involves an unusable block.
        """
        unit = np.eye(is_usable.shape[1])
        matrix = np.vstack(
            [
                unit[2 * lag :] - 2 * unit[lag:-lag] + unit[: -2 * lag]
                for lag in _DIFFERENCE_LAGS
            ]
        )
        residual = self.level - np.log(fitted)
        is_usable = is_usable & np.isfinite(self.sampling_variance)
        variance = np.where(is_usable, self.sampling_variance, 0) @ matrix.T**2
        n_unusable = np.where(is_usable, 0.0, 1.0) @ np.abs(matrix.T)
        variance[n_unusable > 0] = np.inf
        return matrix, (residual @ matrix.T) ** 2, variance


def measure_blocks(observation: Observation) -> BlockLevels:
    """Measure the lead-in, and what lies between direct sound and fade."""
    basis = observation.basis
    edges, indices = _block_edges(observation)
    squares = observation.coefficients**2
    observed = observation.observed
    around_direct = indices[:, _DIRECT_BLOCK : _DIRECT_BLOCK + 2]
    direct_energy = sums_between(squares, around_direct)[:, 0]

    # The number of coefficients in each block, their energy and mean time.
    if observed.min() < 1:
        squares = squares * observed
        count = sums_between(observed.astype(float), indices)
        position = sums_between(basis.positions * observed, indices)
        position /= count + TINY_POWER
        count[count < _LEAST_OBSERVED_COEFFICIENTS] = 0
    else:
        count = np.maximum(np.diff(indices), 0)
        half_length = (count - 1) * basis.spacing[:, None] / 2
        position = basis.positions[indices[:, :-1]] + half_length
    energy = np.where(count > 0, sums_between(squares, indices), 0)
    edge_times = observation.seconds(edges)
    common_time = (edge_times[1:] + edge_times[:-1]) / 2
    time = np.where(count > 0, observation.seconds(position), common_time)

    a = np.maximum(count, 1) / 2
    level = _unbiased_level(energy, a)
    variance = np.where(count > 0, zeta(2, a), np.inf)  # trigamma(a)
    harmonic, has_parts = _harmonic_levels(squares, observed, indices)
    # Under a fade, the quietest part of a block is merely its end.
    has_parts &= ~observation.is_faded[:, None]
    level = np.where(has_parts, harmonic, level)

    first_samples = _FIRST_LEVEL_SECONDS * basis.sampling_rate
    first_power = _first_power(energy, count, time)
    first_power += direct_energy * basis.spacing / first_samples

    # The direct sound is not fitted, and neither is an empty lead-in.
    is_kept = np.arange(count.shape[1]) != _DIRECT_BLOCK
    is_kept[:_DIRECT_BLOCK] = count[:, :_DIRECT_BLOCK].any(axis=0)
    return BlockLevels(
        level=level[..., is_kept],
        sampling_variance=variance[..., is_kept],
        rounding_noise=observation.rounding_noise,
        least_level_variance=observation.least_level_variance,
        time=time[..., is_kept],
        common_time=common_time[is_kept],
        first_level=np.log(first_power + TINY_POWER),
        is_faded=observation.is_faded,
    )


def _block_edges(observation: Observation) -> tuple[Array, Array]:
    """Return the edges in samples, (edge,), and as coefficients, (band, edge).

    In each band, the blocks keep clear of the direct sound and of the ends.
    """
    basis = observation.basis
    onset = observation.onset
    rate = basis.sampling_rate
    spacing = basis.spacing[:, None]
    margin = _SMEARED_COEFFICIENTS * spacing

    before = observation.start - _LEAD_IN_EDGES_SECONDS * rate
    lead_in = np.maximum(before, observation.sounding.start + margin)
    lead_in = np.minimum(lead_in, onset - 3 * margin)

    duration = (observation.faded_from.max() - onset) / rate
    seconds = np.geomspace(
        _DIRECT_BLOCK_SECONDS + _BLOCK_GROWTH_SECONDS,
        max(duration, 2 * _DIRECT_BLOCK_SECONDS) + _BLOCK_GROWTH_SECONDS,
        _N_DECAY_BLOCKS + 1,
    )
    after = onset + (seconds - _BLOCK_GROWTH_SECONDS) * rate
    end = np.maximum(observation.faded_from[:, None] - spacing, onset)
    decay = basis.indices(np.clip(after, onset + margin, end))
    # Rounding the edges gives a narrow band fewer, longer blocks.
    decay -= (decay - decay[:, :1]) % _LEAST_BLOCK_COEFFICIENTS
    return np.append(before, after), np.hstack([basis.indices(lead_in), decay])


def _unbiased_level(energy: Array, a: Array) -> Array:
    """Return log(mean square) - (digamma(a) - log(a)), for equal shapes."""
    return np.log(energy / 2 + TINY_POWER * a) - digamma(a)


def _harmonic_levels(
    squares: Array, observed: Array, indices: Array
) -> tuple[Array, Array]:
    """Return the log harmonic mean of each block's parts, and if it is valid.

    ``squares`` and ``observed`` are (coefficient,), ``indices`` is (band,
    edge), and the results are (band, block). Short blocks have no valid mean.
    """
    sizes = np.maximum(np.diff(indices), 0)[..., None]
    offsets = np.arange(_N_BLOCK_PARTS) * sizes // _N_BLOCK_PARTS
    starts = indices[:, :-1, None] + offsets  # (band, block, part)
    edges = np.hstack([starts.reshape(len(starts), -1), indices[:, -1:]])
    count = np.diff(edges)
    if observed.min() < 1:
        count = sums_between(observed.astype(float), edges)
    count = count.reshape(starts.shape)
    energy = sums_between(squares, edges).reshape(starts.shape)

    a = np.maximum(count, _LEAST_PART_COEFFICIENTS) / 2
    levels = _unbiased_level(energy, a)
    # Sampling variance alone lowers a harmonic mean by this much.
    bias = zeta(2, a).mean(axis=-1) * (1 - 1 / _N_BLOCK_PARTS) / 2
    harmonic = bias - np.log(np.exp(-levels).mean(axis=-1))
    return harmonic, count.min(axis=-1) >= _LEAST_PART_COEFFICIENTS


def _first_power(energy: Array, count: Array, time: Array) -> Array:
    """Return the mean square of the first blocks of the decay, (band,).

    The arguments are (band, block), and ``time`` is in seconds.
    """
    is_first = (count > 0) & (np.arange(count.shape[1]) > _DIRECT_BLOCK)
    # A gap may hide the beginning, so the time counts from the first block.
    begin = np.where(is_first, time, np.inf).min(axis=1, keepdims=True)
    is_first &= time < begin + _FIRST_LEVEL_SECONDS
    first_energy = np.where(is_first, energy, 0).sum(axis=1)
    first_count = np.where(is_first, count, 0).sum(axis=1)
    return first_energy / np.maximum(first_count, 1)
