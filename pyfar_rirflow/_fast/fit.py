"""Fit the decay: one slope, a second where it shows, then the uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded, lapack

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.blocks import Blocks
from pyfar_rirflow._fast.decay import SIXTY_DB, Decay
from pyfar_rirflow._fast.first_guess import first_guess, second_slope_guess
from pyfar_rirflow._fast.hyperprior import room_hyperprior
from pyfar_rirflow._fast.noise import rough_noise
from pyfar_rirflow._fast.scoring import Objective, banded
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.sharing import same_room, share_rates

P = dict(pen=4.0, nb=1.5, cost=0.6, cap=2., neg=1., own=7, n1=4, n2=6, n3=8, n4=5, infl=1.0, share=1)


@dataclass(frozen=True)
class DecayFit:
    """The most probable decay of a group of channels, and its uncertainty."""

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
        deviation = 2 * np.tanh(P["infl"] * deviation / 2)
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
    expected_noise: Array,
    noise_spread: Array,
) -> DecayFit:
    """Fit all bands of a group of channels.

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
    decay = objective.maximise(decay, P["n1"], rough=True)
    decay = objective.maximise(decay, P["n2"])
    pairs = same_room(objective, decay)
    if settings.max_slopes > 1:
        decay = _add_slow_slope(objective, decay, centres, pairs)
    if pairs.sum() > len(pairs) and decay.has_slow.any():
        decay = objective.maximise(decay, 3)
    decay = (share_rates(objective, decay, pairs) if P["share"] else objective).maximise(decay, P["n4"])
    return DecayFit(decay, objective, pairs)


def _add_slow_slope(
    objective: Objective, single: Decay, centres: Array, pairs: Array
) -> Decay:
    """Keep a second slope in the bands where it is worth its parameters."""
    double = objective.maximise(second_slope_guess(objective, single), P["n3"])
    precision = objective.block_precision(double)
    gain = objective.loss(single, precision) - objective.loss(double, precision)
    # A coupled room shows in neighbouring bands and in the other channels;
    # a mode shows in one band, and must be that much clearer.
    octaves = np.log2(centres)
    nearness = np.exp(-0.5 * ((octaves - octaves[:, None]) / P["nb"]) ** 2)
    pooled = pairs @ np.minimum(gain, P["cap"]) @ nearness
    chance = P["cost"] * np.sqrt(np.outer(pairs.sum(1), (nearness**2).sum(0)))
    has_slow = (pooled > P["pen"] + chance) & (pairs @ gain > -P["neg"] * pairs.sum(1)[:, None])
    has_slow |= gain > P["own"]
    return Decay(
        np.where(has_slow[..., None], double.parameters, single.parameters),
        has_slow,
    )
