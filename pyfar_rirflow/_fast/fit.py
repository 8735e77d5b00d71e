"""Fit the decay: one slope, a second where it shows, then the uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded, lapack

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.blocks import Blocks
from pyfar_rirflow._fast.decay import (
    EARLY,
    LEVEL,
    MAIN,
    NOISE,
    RATE,
    SIXTY_DB,
    Decay,
)
from pyfar_rirflow._fast.first_guess import (
    dry_guess,
    first_guess,
    floor_guess,
    second_slope_guess,
)
from pyfar_rirflow._fast.hyperprior import room_hyperprior
from pyfar_rirflow._fast.noise import rough_noise
from pyfar_rirflow._fast.scoring import Objective, banded
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.sharing import same_room, share_rates

_LEAST_FALL_DB = 12
# Log-likelihood gains that a second slope must bring: pooled, or in one band.
_POOLED_GAIN, _OWN_GAIN = 4, 7
_POOLED_OCTAVES = 1.5
# The misfit of a real room is shared by blocks and bands, which the
# likelihood takes as independent. With this factor, intervals cover on them.
_WIDENING = 1.5
_SKEW = 0.3  # the shift of the log rate, per unit of its variance


@dataclass(frozen=True)
class DecayFit:
    """The estimated decay of a group of channels, and its uncertainty."""

    decay: Decay
    objective: Objective
    same_room: Array

    def draw(self, rng: np.random.Generator) -> Decay:
        """Draw parameters from the Laplace approximation."""
        parameters = self.decay.parameters
        # One room errs as one: its channels keep their level differences.
        normal = rng.standard_normal(parameters.shape)
        normal = normal[self.same_room.argmax(axis=1)]
        deviation = lapack.dtbtrs(
            self._cholesky, normal.reshape(-1, 1), uplo="L", trans="T"
        )[0].reshape(normal.shape)
        # Far from the mode, the approximation says nothing.
        deviation = 2 * np.tanh(_WIDENING * deviation / 2)
        return self.objective.bounded(
            parameters + deviation, self.decay.has_slow
        )

    @cached_property
    def _cholesky(self) -> Array:
        precision = self.objective.block_precision(self.decay)
        _, curvature, links = self.objective.linearise(self.decay, precision)
        return np.asarray(
            cholesky_banded(banded(curvature, links), lower=True)
        )


def fit_decay(
    blocks: Blocks,
    centres: Array,
    settings: Fast,
    together: Array,
    may_bend: Array,
    expected_noise: Array,
    noise_spread: Array,
) -> DecayFit:
    """Fit all bands of a group of channels.

    ``together`` marks the pairs of channels that may be in one room,
    and ``may_bend`` the channels that may have a second slope.
    ``expected_noise`` is a variance per channel and band, and ``noise_spread``
    how far off its logarithm may be. If that is infinite, only the colour
    counts.
    """
    shortest, longest = settings.reverberation_time_range
    noise = rough_noise(blocks)
    objective = Objective(
        blocks,
        room_hyperprior(
            centres, blocks.first_power, noise, expected_noise, noise_spread
        ),
        (np.log(SIXTY_DB / longest), np.log(SIXTY_DB / shortest)),
    )
    decay = first_guess(objective, noise)
    decay = objective.maximise(decay, 4, rough=True)
    decay = objective.maximise(decay, 6)
    objective, decay = _tell_floors_from_slopes(objective, decay)
    objective, decay = _drop_unseen_slope(objective, decay)
    pairs = same_room(objective, decay) & together
    if settings.max_slopes > 1:
        decay = _add_slow_slope(objective, decay, centres, pairs, may_bend)
    will_share = (pairs.sum(axis=1) > 1) & decay.has_slow.any(axis=1)
    decay = objective.maximise(decay, 3, only=will_share)
    decay = share_rates(objective, decay, pairs).maximise(decay, 5)
    return DecayFit(_towards_median(objective, decay, pairs), objective, pairs)


def _towards_median(objective: Objective, mode: Decay, pairs: Array) -> Decay:
    """Allow for the skew of a barely visible slope's posterior.

    A slower slope would show in the floor, but a faster one hides as well.
    """
    variance = objective.band_variances(mode)[..., RATE + MAIN]
    parameters = mode.parameters.copy()
    parameters[..., RATE + MAIN] += _SKEW / np.maximum(
        pairs @ (1 / variance), 1
    )
    return objective.bounded(parameters, mode.has_slow)


def _tell_floors_from_slopes(
    objective: Objective, decay: Decay
) -> tuple[Objective, Decay]:
    """Where many bands reach a floor, what barely falls is a floor too."""
    length = objective.blocks.end_time.max(axis=1, keepdims=True) + 1e-3
    at_end = decay.variance(objective.blocks.end_time[..., None])[..., 0]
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


def _drop_unseen_slope(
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


def _add_slow_slope(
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
