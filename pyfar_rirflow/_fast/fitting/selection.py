"""Which terms the measurement supports: a floor, one slope, or two."""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import (
    EARLY,
    LEVEL,
    MAIN,
    NOISE,
    RATE,
    SIXTY_DB,
    Decay,
)
from pyfar_rirflow._fast.fitting.first_guess import (
    dry_guess,
    floor_guess,
    second_slope_guess,
)
from pyfar_rirflow._fast.fitting.scoring import Objective

_LEAST_FALL_DB = 12
# Log-likelihood gains that a second slope must bring: pooled, or in one band.
_POOLED_GAIN, _OWN_GAIN = 4, 7
_POOLED_OCTAVES = 1.5


def tell_floors_from_slopes(
    objective: Objective, decay: Decay
) -> tuple[Objective, Decay]:
    """Where many bands reach a floor, what barely falls is a floor too."""
    length = objective.blocks.end_time.max(axis=1, keepdims=True) + 1e-3
    at_end = decay.variance_at(objective.blocks.end_time)
    is_noisy = (at_end < decay.noise / 10).mean(axis=1, keepdims=True) > 0.4
    lowest, highest = objective.log_rate_range
    slowest = np.log(_LEAST_FALL_DB / 60 * SIXTY_DB / length)
    slowest = np.where(is_noisy, np.clip(slowest, lowest, highest), lowest)
    objective = replace(
        objective, log_rate_range=(slowest[..., None], highest)
    )
    is_flat = decay.parameters[..., RATE + MAIN] < slowest
    decay = floor_guess(objective, decay, is_flat)
    decay = objective.maximise(decay, 6, only=is_flat.sum(axis=1) > 0)
    return objective, decay


def drop_unseen_slope(
    objective: Objective, decay: Decay
) -> tuple[Objective, Decay]:
    """In a dry room, keep the main term from hiding under the floor."""
    height = decay.parameters[..., LEVEL + MAIN] - decay.parameters[..., NOISE]
    is_unseen = np.median(height, axis=1) < 4
    if not is_unseen.any():
        return objective, decay

    def as_fast_as_early(channels: Array) -> Objective:
        where = channels, slice(None), RATE + MAIN
        rates = decay.parameters[channels, :, RATE + EARLY]
        prior = objective.hyperprior.anchored(where, rates, 0.2**-2)
        return replace(objective, hyperprior=prior)

    dry = as_fast_as_early(is_unseen).maximise(
        dry_guess(objective, decay), 6, only=is_unseen
    )
    precision = objective.block_precision(decay)
    cost = objective.loss(dry, precision) - objective.loss(decay, precision)
    is_dry = is_unseen & (cost.sum(axis=1) < _POOLED_GAIN)
    parameters = np.where(
        is_dry[:, None, None], dry.parameters, decay.parameters
    )
    return as_fast_as_early(is_dry), Decay(parameters, decay.has_slow)


def add_slow_slope(
    objective: Objective,
    single: Decay,
    centres: Array,
    pairs: Array,
    may_bend: Array,
) -> Decay:
    """Keep a second slope in the bands where it is worth its parameters."""
    double = objective.maximise(second_slope_guess(objective, single), 8)
    precision = objective.block_precision(double)
    gain = objective.loss(single, precision) - objective.loss(
        double, precision
    )
    # A coupled room shows in neighbouring bands and in the other channels;
    # a mode shows in one band, and must be that much clearer.
    octaves = np.log2(centres)
    nearness = np.exp(
        -0.5 * ((octaves - octaves[:, None]) / _POOLED_OCTAVES) ** 2
    )
    pooled = pairs @ np.minimum(gain, 2) @ nearness
    chance = 0.7 * np.sqrt(np.outer(pairs.sum(1), (nearness**2).sum(0)))
    has_slow = pooled > np.maximum(_POOLED_GAIN, chance)
    has_slow &= pairs @ (gain + 1) > 0
    has_slow |= gain > _OWN_GAIN
    has_slow &= may_bend[:, None]
    return Decay(
        np.where(has_slow[..., None], double.parameters, single.parameters),
        has_slow,
    )
