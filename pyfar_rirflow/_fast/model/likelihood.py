"""The likelihood of the levels of the blocks.

A block has the variance ``d exp(u) + n exp(v)``. Here u is the room's
deviation from its slopes d, and v the fluctuation of the noise n. Both are
Gaussian processes in time. With the share w of the decay in a block, its level
is linear in them to first order. So they are summed out, and the levels have
the covariance

    C = w U w' + (1 - w) V (1 - w)' + the sampling variance

``scatter.py`` has V. The spread of u is largest among the early reflections.
It also grows with the height over the floor, since the slope at the floor
counts most. An outlier has its variance raised to fit it, which gives the
heavy tails of Student's t (Lange, Little and Taylor, JASA 84(408), 1989).
"""

from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model import decay as index
from pyfar_rirflow._fast.model.blocks import Blocks
from pyfar_rirflow._fast.model.decay import EARLY, MAIN, SLOW, Decay
from pyfar_rirflow._fast.model.scatter import Scatter

# u lasts in proportion to this plus its time after the onset.
_MEMORY_SECONDS = 0.05
_ECHO_SPREAD = 2.0  # of the log level of the block in which an echo arrives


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
        blocks, statistics = scatter.blocks, scatter.statistics
        decay = state.decay
        self.scatter, self.state = scatter, state
        terms, age = decay.terms(blocks.time)
        terms = terms.astype(float)
        smooth = terms.sum(axis=(0, 1))
        gain, floor = np.exp(state.deviation), state.floor
        total = smooth * gain + floor + blocks.rounding_noise
        share, self._floor_share = smooth * gain / total, floor / total
        self.jacobian = _jacobian(
            decay, terms * (gain / total), age, self._floor_share
        )
        miss = blocks.level - np.log(total)
        residual = miss + share * (state.deviation - _mean_deviation(scatter))
        residual += self._floor_share * state.fluctuation

        since = np.where(age >= 0, age, np.inf).min(axis=0)[0]
        height = np.log1p(smooth / decay.noise[:, None])
        self._spread = _deviation_spread(scatter, since, height)
        self._room = room = share * self._spread
        white = blocks.sampling_variance.copy()
        white += statistics.independent_deviation * room**2
        white += scatter.level_variance[:, None] * self._floor_share**2
        for delay in decay.echoes[:, 0]:
            block = np.abs(blocks.common_time - delay).argmin()
            white[:, block] += _ECHO_SPREAD**2
        self._outlying = np.maximum(
            miss**2 / (statistics.outlier_square * white), 1
        )

        time = np.log(np.abs(blocks.common_time) + _MEMORY_SECONDS)
        lag = np.abs(time - time[:, None]) / statistics.deviation_memory
        self._memory = np.exp(-lag)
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
        self.curvature = moments[:, :-1, :-1]
        self.gradient = moments[:, :-1, -1]
        self.misfit = moments[:, -1, -1] / 2

    def costs(self) -> Array:
        """Return each band's negative log-likelihood, as misfit and volume."""
        limit = self.scatter.statistics.outlier_square
        tails = (limit - 1) * np.log(self._outlying).sum(axis=1) / 2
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
    """Return the mean of u: early reflections lie above the slopes."""
    statistics, time = scatter.statistics, np.abs(scatter.blocks.time)
    mean = scatter.room_scale**2 * statistics.reflections_mean
    shape = np.exp(-scatter.pace * time / statistics.reflections_time)
    return np.asarray(mean * shape)


def _deviation_spread(scatter: Scatter, since: Array, height: Array) -> Array:
    """Return the spread of u, given the seconds since the last arrival."""
    statistics = scatter.statistics
    shape = np.exp(-scatter.pace * since / statistics.early_deviation_time)
    variance = (
        statistics.late_deviation**2
        + (statistics.early_deviation * shape) ** 2
        + (statistics.deviation_per_height * height) ** 2
    )
    return np.asarray(scatter.room_scale * np.sqrt(variance))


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
