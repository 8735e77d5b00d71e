"""How the levels of the blocks scatter about the decay model.

A block's variance is ``decay * exp(u) + floor * exp(v)``. Here
u is the room's deviation from its slopes, and v the fluctuation of the noise.
Both are Gaussian processes in time. Linearised, they are part of the
covariance of the levels, and so are summed out.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model import decay as index
from pyfar_rirflow._fast.model.blocks import Blocks
from pyfar_rirflow._fast.model.decay import EARLY, MAIN, SLOW, Decay
from pyfar_rirflow._fast.model.scatter import Scatter

# Levels and spreads are in nepers of power; one is 4.3 dB. Those of u were
# chosen on rooms of the MIT survey for the least error of the decay curve.
# They exceed the real scatter, because what counts is the slope at the floor:
# early blocks, and those far above it, say little of that.
_LATE_SPREAD, _EARLY_SPREAD, _EARLY_SECONDS = 0.3, 1.5, 0.09
_SPREAD_PER_NEPER, _MOST_NEPERS = 0.08, 14
# Early reflections lie above the slopes.
_EARLY_MEAN, _EARLY_MEAN_SECONDS = 0.9, 0.04
# u lasts for this share of its time plus 50 ms, and has this much on top that
# is independent from block to block.
_MEMORY, _MEMORY_SECONDS, _ROUGHNESS = 0.35, 0.05, 0.9
# The spreads of a lead-in with its distortion products, and of the block that
# holds an echo.
_LEAD_IN_SPREAD, _ECHO_SPREAD = 0.3, 2.0
_OUTLIER_SQUARE = 3  # in variances; beyond it, the tails are Student's


@dataclass(frozen=True)
class State:
    """A decay model, with u and v of each band and block."""

    decay: Decay
    deviation: Array
    fluctuation: Array

    @classmethod
    def plain(cls, decay: Decay, scatter: Scatter) -> "State":
        """Return the state in which room and noise are as expected."""
        mean = _mean_deviation(scatter)
        return cls(decay, mean, np.zeros(mean.shape))

    def signal(self, blocks: Blocks) -> Array:
        """Return the variance of the response in each block."""
        return np.asarray(
            self.decay.variance(blocks.time) * np.exp(self.deviation)
        )

    @property
    def floor(self) -> Array:
        """The variance of the floor in each block."""
        return np.asarray(self.decay.noise[:, None] * np.exp(self.fluctuation))


class Linearised:
    """The likelihood near a state: ``residual ~ N(jacobian @ step, C)``.

    ``gradient``, ``curvature`` and ``misfit`` are its Taylor terms per band.
    """

    def __init__(self, scatter: Scatter, state: State) -> None:
        blocks, decay = scatter.blocks, state.decay
        self.scatter, self.state = scatter, state
        terms, age = decay.terms(blocks.time)
        terms = terms.astype(float)
        smooth, gain, floor = (
            terms.sum(axis=(0, 1)),
            np.exp(state.deviation),
            state.floor,
        )
        total = smooth * gain + floor + blocks.rounding_noise
        share, self._floor_share = smooth * gain / total, floor / total
        self.jacobian = _jacobian(
            decay, terms * (gain / total), age, self._floor_share
        )
        miss = blocks.level - np.log(total)
        residual = miss + share * (state.deviation - _mean_deviation(scatter))
        residual += self._floor_share * state.fluctuation

        since = np.where(age >= 0, age, np.inf).min(axis=0)[0]
        height = np.minimum(
            np.log1p(smooth / decay.noise[:, None]), _MOST_NEPERS
        )
        early = _EARLY_SPREAD * np.exp(-scatter.pace * since / _EARLY_SECONDS)
        self._spread = scatter.lumpiness * np.sqrt(
            _LATE_SPREAD**2 + early**2 + (_SPREAD_PER_NEPER * height) ** 2
        )
        self._room = room = share * self._spread
        white = blocks.chance + _ROUGHNESS * room**2
        white += scatter.unsteadiness[:, None] * self._floor_share**2
        white += _LEAD_IN_SPREAD**2 * (blocks.common_time < 0)
        for delay in decay.echoes[:, 0]:
            white[:, np.abs(blocks.common_time - delay).argmin()] += (
                _ECHO_SPREAD**2
            )
        self._outlying = np.maximum(miss**2 / (_OUTLIER_SQUARE * white), 1)

        time = np.log(np.abs(blocks.common_time) + _MEMORY_SECONDS)
        self._memory = np.exp(-np.abs(time - time[:, None]) / _MEMORY)
        self.covariance = room[..., None] * self._memory
        self.covariance *= room[:, None]
        of_noise = self._floor_share[..., None] * scatter.noise_covariance
        of_noise *= self._floor_share[:, None]
        self.covariance += of_noise
        np.einsum("bii->bi", self.covariance)[...] += np.minimum(
            white * self._outlying, 1e9
        )

        both = np.concatenate([self.jacobian, residual[..., None]], axis=-1)
        self._weighted = np.linalg.solve(self.covariance, both)
        moments = both.mT @ self._weighted
        self.curvature, self.gradient = (
            moments[:, :-1, :-1],
            moments[:, :-1, -1],
        )
        self.misfit = moments[:, -1, -1] / 2

    def costs(self) -> Array:
        """Return each band's negative log-likelihood, as misfit and volume."""
        tails = (_OUTLIER_SQUARE - 1) * np.log(self._outlying).sum(axis=1) / 2
        return np.array(
            [self.misfit + tails, np.linalg.slogdet(self.covariance)[1] / 2]
        )

    def moved(self, step: Array) -> State:
        """Return the state after a step, with the u and v that fit it best."""
        decay, scatter = self.state.decay, self.scatter
        pull = (
            self._weighted[..., -1]
            - (self._weighted[..., :-1] @ step[..., None])[..., 0]
        )
        deviation = (pull * self._room) @ self._memory * self._spread
        fluctuation = (
            scatter.noise_covariance @ (pull * self._floor_share)[..., None]
        )
        return State(
            replace(decay, parameters=decay.parameters + step),
            np.clip(deviation + _mean_deviation(scatter), -10, 10),
            np.clip(fluctuation[..., 0], -20, scatter.ceiling),
        )


def _mean_deviation(scatter: Scatter) -> Array:
    shape = np.exp(
        -scatter.pace * np.abs(scatter.blocks.time) / _EARLY_MEAN_SECONDS
    )
    return np.asarray(scatter.lumpiness**2 * _EARLY_MEAN * shape)


def _jacobian(
    decay: Decay, terms: Array, age: Array, floor_share: Array
) -> Array:
    """Differentiate the levels, given each term's share of the variance."""
    shares = terms.sum(axis=0)
    slopes = (terms * age).sum(axis=0) * -decay.rates[..., None]
    columns = {
        index.LEVEL: shares[MAIN] + shares[SLOW],
        index.RATE: slopes.sum(axis=0),
        index.EARLY_LEVEL: shares[EARLY],
        index.FASTER: slopes[EARLY],
        index.SLOW_LEVEL: shares[SLOW],
        index.SLOWER: -slopes[SLOW],
        index.NOISE: floor_share,
        index.ECHO_TAIL: terms[1:].sum(axis=(0, 1)),
    }
    return np.stack([columns[k] for k in sorted(columns)], axis=-1)
