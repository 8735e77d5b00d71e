"""A starting point for the decay fit, from a grid of decay rates."""

import numpy as np
from scipy.ndimage import correlate1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import (
    EARLY,
    LEVEL,
    MAIN,
    NOISE,
    RATE,
    SLOW,
    Decay,
    bounded_exp,
)
from pyfar_rirflow._fast.fitting.scoring import Objective

_N_RATES = 18


def first_guess(objective: Objective, noise: Array) -> Decay:
    """Try each rate at its best level; neighbouring bands have a vote."""
    blocks = objective.blocks
    time, floor = blocks.time, noise[..., None]
    parameters = objective.hyperprior.anchor.copy()
    log_rates = np.linspace(*objective.log_rate_range, _N_RATES)
    rates = np.exp(log_rates)

    weight = blocks.count / (2 + blocks.count * (0.1 + np.exp(-time / 0.015)))
    above = blocks.power > 2 * floor
    # What rises again after a stretch of floor is a disturbance.
    visible = weight * above * (np.cumsum(weight * ~above, axis=-1) < 12)
    log_power = np.log(np.maximum(blocks.power - floor, floor))
    total = visible.sum(-1) + 1e-3
    level = ((visible * log_power).sum(-1) + 1e-3 * np.log(noise)) / total
    middle = (visible * time).sum(-1) / total
    levels = level[..., None] + rates * middle[..., None]

    model = bounded_exp(
        np.minimum(levels[..., None] - rates[:, None] * time[..., None, :], 50)
    )
    miss = np.log((model + floor[..., None]) / blocks.power[..., None, :])
    loss = np.log1p(weight[..., None, :] * miss**2 / 8).sum(axis=-1)
    loss = correlate1d(loss, [0.1, 0.4, 1, 0.4, 0.1], axis=1, mode="constant")
    loss += 0.2 * (log_rates - parameters[..., RATE + MAIN, None]) ** 2
    best = loss.argmin(axis=-1)

    parameters[..., RATE + MAIN] = log_rates[best]
    parameters[..., RATE + SLOW] = log_rates[best] - 0.5
    parameters[..., LEVEL + MAIN] = np.minimum(
        np.take_along_axis(levels, best[..., None], -1)[..., 0],
        parameters[..., LEVEL + EARLY] + 4,
    )
    parameters[..., NOISE] = np.log(noise)
    return objective.bounded(parameters, np.zeros(noise.shape, bool))


def floor_guess(objective: Objective, decay: Decay, is_flat: Array) -> Decay:
    """Turn the slopes of the flat bands into floors."""
    parameters = decay.parameters.copy()
    middle = objective.blocks.end_time / 2
    floor = np.log(decay.variance_at(middle) + decay.noise)
    typical = np.median(parameters[..., RATE + MAIN], axis=1, keepdims=True)
    for index, value in (
        (NOISE, floor),
        (LEVEL + MAIN, floor - 1),
        (RATE + MAIN, typical),
    ):
        np.copyto(parameters[..., index], value, where=is_flat)
    return objective.bounded(parameters, decay.has_slow)


def dry_guess(objective: Objective, decay: Decay) -> Decay:
    """Make the early term the slope."""
    parameters = decay.parameters.copy()
    for kind in (LEVEL, RATE):
        parameters[..., kind + MAIN] = parameters[..., kind + EARLY]
    parameters[..., LEVEL + EARLY] -= 2
    parameters[..., RATE + EARLY] += 0.5
    parameters[..., RATE + SLOW] = parameters[..., RATE + MAIN] - 0.5
    return objective.bounded(parameters, decay.has_slow)


def second_slope_guess(objective: Objective, single: Decay) -> Decay:
    """Split each slope into two that cross in the visible range."""
    parameters = single.parameters.copy()
    level, rate = parameters[..., LEVEL + MAIN], single.rates[..., MAIN]
    visible_range = np.minimum(
        np.maximum(level - parameters[..., NOISE], 2),
        rate * objective.blocks.end_time,
    )
    parameters[..., LEVEL + SLOW] = level - 0.35 * visible_range - 1
    parameters[..., RATE + SLOW] = np.log(0.65 * rate)
    parameters[..., RATE + MAIN] = np.log(1.2 * rate)
    return objective.bounded(parameters, np.ones(level.shape, bool))
