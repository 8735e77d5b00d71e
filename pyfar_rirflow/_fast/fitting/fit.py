"""Fit the decay: one slope, a second where it shows, then the uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded, lapack

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.blocks import Blocks
from pyfar_rirflow._fast.fitting.decay import (
    MAIN,
    RATE,
    SIXTY_DB,
    Decay,
)
from pyfar_rirflow._fast.fitting.first_guess import (
    first_guess,
)
from pyfar_rirflow._fast.fitting.hyperprior import room_hyperprior
from pyfar_rirflow._fast.fitting.noise import rough_noise
from pyfar_rirflow._fast.fitting.scoring import Objective, banded
from pyfar_rirflow._fast.fitting.selection import (
    add_slow_slope,
    drop_unseen_slope,
    tell_floors_from_slopes,
)
from pyfar_rirflow._fast.fitting.sharing import same_room, share_rates
from pyfar_rirflow._fast.settings import Fast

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
    objective, decay = tell_floors_from_slopes(objective, decay)
    objective, decay = drop_unseen_slope(objective, decay)
    pairs = same_room(objective, decay) & together
    if settings.max_slopes > 1:
        decay = add_slow_slope(objective, decay, centres, pairs, may_bend)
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
