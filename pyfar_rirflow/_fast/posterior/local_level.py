"""How a real decay wanders about its fit, carried on into gaps."""

import numpy as np
from scipy.special import digamma, polygamma

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import Decay
from pyfar_rirflow._fast.posterior.room import Room

# A deviation lasts for this share of its time plus 0.3 s.
_MEMORY = 0.2
_LEAST_VARIANCE = 0.02


def local_level(room: Room, index: int, decay: Decay, floor: Array) -> Array:
    """Return a factor for the variance of each coefficient of a channel.

    In each band, the log ratio of the measured power to the fitted decay and
    ``floor`` is taken as a Gauss-Markov process.
    """
    basis, blocks = room.basis, room.fit.objective.blocks
    time, count = blocks.time[index], blocks.count[index]
    fitted = decay[index].variance(time) + floor[:, None]
    shape = np.maximum(count, 1) / 2
    deviation = np.log(blocks.power[index] / fitted)
    deviation = np.clip(deviation - digamma(shape) + np.log(shape), -5, 5)
    precision = (count > 0) / (polygamma(1, shape) + 0.03)

    seconds = basis.positions - room.channels[index].extent.onset
    seconds /= basis.sampling_rate
    grid = np.geomspace(0.05, 0.05 + max(seconds.max(), 0.01), 120) - 0.05
    levels = [
        np.interp(
            seconds[where],
            grid,
            _krige(time[band], deviation[band], precision[band], grid),
        )
        for band, where in enumerate(basis.slices)
    ]
    return np.asarray(np.exp(np.concatenate(levels)))


def _krige(time: Array, values: Array, precision: Array, grid: Array) -> Array:
    """Interpolate noisy values; far from them, return to zero."""
    surplus = (precision**2 * values**2 - precision).sum()
    variance = _LEAST_VARIANCE + max(surplus, 0) / (
        (precision**2).sum() + 1e-9
    )

    def covariance(times: Array) -> Array:
        distance = np.abs(np.log(times + 0.3)[:, None] - np.log(time + 0.3))
        return np.asarray(variance * np.exp(-distance / _MEMORY))

    system = precision[:, None] * covariance(time) + np.eye(time.size)
    return np.asarray(
        covariance(grid) @ np.linalg.solve(system, precision * values)
    )
