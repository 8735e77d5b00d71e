"""Channels that decay alike are in one room, and share their evidence.

Each channel's log rate r_i has the variance v_i. The rate of the room is their
mean with the weights 1 / v_i, and the positions differ from it by

    t^2 = the weighted mean of (r_i - mean)^2 - v_i

That is a random-effects model (DerSimonian and Laird, Controlled Clinical
Trials 7(3), 1986). Each channel then observes the mean with the variance t^2
in each band, and with t^2 more that all bands share. The level and the rate of
the slow slope are shared likewise, as ratios to those of the main slope.
"""

from collections.abc import Sequence

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.decay import RATE, SLOW_LEVEL, SLOWER
from pyfar_rirflow._fast.model.search import Mode

# Differences of log rates: the RMS over the bands up to which channels are in
# one room, and the least that positions differ by.
_SAME_ROOM, _LEAST_SCATTER = 0.2, 0.02
_MISFIT = 0.1  # what no rate is known better than, when they are compared


def same_room(modes: Sequence[Mode]) -> Array:
    """Return which pairs of channels have nearly the same decay rates."""
    if len(modes) == 1:
        return np.ones((1, 1), bool)
    rates, variances = _marginals(modes, [RATE])
    weight = (variances + variances[:, None] + _MISFIT**2) ** -2
    squares = (weight * (rates - rates[:, None]) ** 2).sum(axis=-1)
    return np.asarray(squares / weight.sum(axis=-1) < _SAME_ROOM**2)


def share_rates(modes: Sequence[Mode], pairs: Array) -> list[Mode]:
    """Move each channel's rates to its room's, as far as they agree."""
    if pairs.sum() == len(modes):
        return list(modes)
    shared = [RATE, SLOW_LEVEL, SLOWER]
    rates, variances = _marginals(modes, shared)
    weight = 1 / (variances + _LEAST_SCATTER**2)
    mean = pairs @ (weight * rates) / (pairs @ weight)
    expected = variances * (1 - weight / (pairs @ weight))
    excess = np.average((rates - mean) ** 2 - expected, 1, weight**2)
    spread = _LEAST_SCATTER**2 + np.maximum(excess, 0)
    return [
        mode.conditioned(shared, *observed) if n_channels > 1 else mode
        for mode, n_channels, *observed in zip(
            modes, pairs.sum(axis=1), mean, spread, strict=True
        )
    ]


def _marginals(modes: Sequence[Mode], which: list[int]) -> tuple[Array, Array]:
    """Return means and variances, (channel, band and parameter)."""
    means = [mode.state.decay.parameters[:, which].ravel() for mode in modes]
    variances = [mode.covariances(which)[1].diagonal() for mode in modes]
    return np.array(means), np.array(variances)
