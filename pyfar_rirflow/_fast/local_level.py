"""How a real decay wanders about its fit, carried on into gaps."""

import numpy as np
from scipy.special import digamma, polygamma

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.decay import Decay
from pyfar_rirflow._fast.room import Room

P = dict(mem=0.2, minv=0.02, common=1)


def local_level(room: Room, index: int, decay: Decay, has_floor: Array) -> Array:
    """Return a factor for the variance of each coefficient of a channel.

    The log ratio of measured to fitted power is taken as a Gauss-Markov
    process: one part common to all bands, and one of each band's own.
    """
    basis, blocks = room.basis, room.fit.objective.blocks
    time, count = blocks.time[index], blocks.count[index]
    fitted = decay[index].variance(time) + (
        decay.noise[index] * has_floor
    )[:, None]
    shape = np.maximum(count, 1) / 2
    deviation = np.log(blocks.power[index] / fitted)
    deviation = np.clip(deviation - digamma(shape) + np.log(shape), -5, 5)
    precision = (count > 0) / (polygamma(1, shape) + 0.03)

    total = precision.sum(axis=0) + 1e-12
    common_time = (precision * time).sum(axis=0) / total
    common = (precision * deviation).sum(axis=0) / total
    end = basis.n_samples - room.channels[index].extent.onset
    grid = np.geomspace(0.05, 0.05 + end / basis.sampling_rate, 120) - 0.05
    shared = P["common"] * _krige(common_time, common, 1 / (1 / total + 0.01), grid)

    seconds = (
        basis.positions - room.channels[index].extent.onset
    ) / basis.sampling_rate
    for band, where in enumerate(basis.slices):
        own = deviation[band] - np.interp(time[band], grid, shared)
        level = shared + _krige(time[band], own, precision[band], grid)
        seconds[where] = np.interp(seconds[where], grid, level)
    return np.asarray(np.exp(seconds))


def _krige(time: Array, values: Array, precision: Array, grid: Array) -> Array:
    """Interpolate noisy values; far from them, return to zero."""
    variance = P["minv"] + max(
        (precision**2 * values**2 - precision).sum()
        / ((precision**2).sum() + 1e-12),
        0,
    )

    def covariance(times: Array) -> Array:
        # Early on, the level changes faster.
        first, second = (np.log(t + 0.3) for t in (times, time))
        distance = np.abs(first[:, None] - second)
        return np.asarray(variance * np.exp(-distance / P["mem"]))

    system = precision[:, None] * covariance(time) + np.eye(time.size)
    return np.asarray(
        covariance(grid) @ np.linalg.solve(system, precision * values)
    )
