"""Channels that decay alike are in one room, and share their evidence."""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import MAIN, RATE, SLOW, Decay
from pyfar_rirflow._fast.fitting.scoring import Objective

# The RMS difference of the log rates, over the bands, within one room.
_SAME_ROOM = 0.2
_LEAST_SCATTER = 0.02


def same_room(objective: Objective, decay: Decay) -> Array:
    """Return which pairs of channels have nearly the same decay rates."""
    if len(decay.parameters) == 1:
        return np.ones((1, 1), bool)
    rates = decay.parameters[..., RATE + MAIN]
    variances = objective.band_variances(decay)[..., RATE + MAIN]
    weight = (variances + variances[:, None] + 0.01) ** -2
    squares = (weight * (rates - rates[:, None]) ** 2).sum(axis=-1)
    return np.asarray(squares / weight.sum(axis=-1) < _SAME_ROOM**2)


def share_rates(objective: Objective, decay: Decay, pairs: Array) -> Objective:
    """Anchor each channel's rates at its room's, as firmly as they agree."""
    in_company = pairs.sum(axis=1) > 1
    if not in_company.any():
        return objective
    which = slice(RATE + MAIN, RATE + SLOW + 1)
    rates = decay.parameters[..., which]
    variances = objective.band_variances(decay)[..., which]

    def over_room(values: Array) -> Array:
        return np.asarray(np.tensordot(1.0 * pairs, values, 1))

    weight = 1 / (variances + 0.01)
    mean = over_room(weight * rates) / over_room(weight)
    # What exceeds chance is a real difference between the positions.
    surplus = (rates - mean) ** 2 - variances * (
        1 - weight / over_room(weight)
    )
    scatter = np.average(surplus, axis=1, weights=weight**2, keepdims=True)
    spread = (
        _LEAST_SCATTER**2
        + np.maximum(scatter, 0)
        + np.maximum(surplus - 4 * variances, 0)
    )
    prior = objective.hyperprior.anchored(
        (in_company, slice(None), which),
        mean[in_company],
        1 / spread[in_company],
    )
    return replace(objective, hyperprior=prior)
