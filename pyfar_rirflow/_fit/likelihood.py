"""How much the levels of the noise and of the room scatter, as measured.

The log level v of the noise is a Gaussian process in time, with the covariance

    s (c_1 exp(-|dt| / t_1) + c_2 exp(-|dt| / t_2) + [dt = 0]) + a slow drift

The terms are short and long swells, and clatter that is new in each block. The
variance s of a band is found by Fisher scoring of the second differences of
the levels, where the decay is buried. Second differences do not see a slope,
so it does not matter whether a drift is the room's. The same differences above
the floor give the size of the room's deviation from its slopes.

The likelihood of the levels of the blocks.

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
from functools import cached_property

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit import decay as index
from pyfar_rirflow._fit.decay import EARLY, MAIN, SIXTY_DB, SLOW, Decay
from pyfar_rirflow._fit.levels import Blocks
from pyfar_rirflow._fit.statistics import Statistics

# Spreads are those of a log power, so one unit is 4.3 dB.
_DRIFT_SECONDS, _LEAST_DRIFT = 1.5, 0.05
_FADE_SPREAD = 3.0  # of a ramp, since a fade may begin long before it shows
_DOMINANT_SHARE = 0.7  # of a block's power, from which it shows only one part
_LARGEST_SQUARE = 6  # times its expectation, so that one cough counts little
_N_ROUNDS, _FIRST_VARIANCE, _PRIOR_WEIGHT = 6, 0.3, 10  # of Fisher scoring
_HEADROOM = 1.0  # by which the noise may exceed the loudest that was seen
_DRY_SECONDS = 0.2  # the decay time under which reflections are over sooner
# The variance about the slopes in an ordinary room of the MIT survey. As a
# prior, it counts for four blocks. A diffuse field has far less.
_ORDINARY_VARIANCE, _PRIOR_BLOCKS, _LEAST_ROOM_SCALE = 0.06, 4, 0.4


@dataclass(frozen=True)
class Scatter:
    """Blocks, and how much their levels scatter beyond the sampling variance.

    Attributes
    ----------
    level_variance
        Per band, the variance s of the noise level.
    ceiling
        Per band, how far the log level of the noise may rise.
    room_scale
        The room's deviation from its slopes over that of an ordinary room.
    pace
        How much sooner than in such a room the early reflections are over.
    """

    blocks: Blocks
    statistics: Statistics
    level_variance: Array
    ceiling: Array
    room_scale: float
    pace: float

    @classmethod
    def measured(
        cls,
        blocks: Blocks,
        decay: Decay,
        centres: Array,
        statistics: Statistics,
    ) -> "Scatter":
        """Measure the scatter about a decay, in bands with these centres."""
        decay_time = SIXTY_DB / float(np.median(decay.rates[MAIN]))
        signal, noise = decay.variance(blocks.time), decay.noise[:, None]
        total = signal + noise
        is_buried = noise > _DOMINANT_SHARE * total
        over = blocks.level - np.log(total)
        loudest = over.max(axis=1, keepdims=True, where=is_buried, initial=0)
        return cls(
            blocks,
            statistics,
            np.maximum(
                _level_variance(blocks, total, is_buried, centres, statistics),
                blocks.least_level_variance,
            ),
            loudest + _HEADROOM,
            _room_scale(blocks, total, signal > _DOMINANT_SHARE * total),
            max(_DRY_SECONDS / decay_time, 1),
        )

    @cached_property
    def noise_covariance(self) -> Array:
        """The covariance of v without the clatter, (band, block, block)."""
        blocks, statistics = self.blocks, self.statistics
        time = blocks.common_time
        swells = _swells(time, statistics)
        covariance = self.level_variance[:, None, None] * swells
        # Noise that swells in some band drifts in all.
        drift = np.clip(
            statistics.drift_over_clatter * self.level_variance.mean(),
            _LEAST_DRIFT**2,
            statistics.largest_drift**2,
        )
        lag = (time - time[:, None]) / _DRIFT_SECONDS
        covariance += drift * np.exp(-(lag**2) / 2)
        if blocks.is_faded.any():
            end = np.max(blocks.time * blocks.in_response, axis=1) + 1e-3
            ramp = np.clip(1 - (time / end[:, None]) ** 3, 0, 1)
            ramp *= _FADE_SPREAD * blocks.is_faded[:, None]
            covariance += ramp[..., None] * ramp[:, None]
        return np.asarray(covariance)


def _level_variance(
    blocks: Blocks,
    total: Array,
    is_buried: Array,
    centres: Array,
    statistics: Statistics,
) -> Array:
    differences, squares, sampling = blocks.second_differences(
        total, is_buried
    )
    kernel = _swells(blocks.common_time, statistics) + np.eye(total.shape[1])
    per_unit = (differences @ kernel * differences).sum(axis=1)
    octaves = np.log2(centres)
    distance = np.abs(octaves - octaves[:, None])
    nearness = np.exp(-distance / statistics.pooling_length)
    variance = np.full(centres.size, _FIRST_VARIANCE)
    for _ in range(_N_ROUNDS):
        expected = sampling + variance[:, None] * per_unit
        weight = (per_unit / expected) ** 2
        excess = np.minimum(squares, _LARGEST_SQUARE * expected) - sampling
        excess = np.nan_to_num(excess, neginf=0)
        mass = nearness @ weight.sum(axis=1) + _PRIOR_WEIGHT
        mean = nearness @ (weight * excess / per_unit).sum(axis=1) / mass
        # Steady noise must come out as steady.
        margin = statistics.standard_errors * np.sqrt(2 / mass)
        variance = np.maximum(mean - margin, 0)
    # The fit takes the bands as independent, but a swell fills several.
    return np.asarray(statistics.bands_per_swell * variance)


def _room_scale(blocks: Blocks, total: Array, is_clear: Array) -> float:
    _, squares, sampling = blocks.second_differences(total, is_clear)
    usable = np.isfinite(sampling)
    # A second difference has six times the variance of its terms.
    squares, sampling = squares[usable] / 6, sampling[usable] / 6
    expected = sampling + _ORDINARY_VARIANCE
    excess = np.minimum(squares, _LARGEST_SQUARE * expected) - sampling
    ratio = np.average(
        np.append(excess / _ORDINARY_VARIANCE, 1),
        weights=np.append((_ORDINARY_VARIANCE / expected) ** 2, _PRIOR_BLOCKS),
    )
    return float(np.sqrt(np.clip(ratio, _LEAST_ROOM_SCALE**2, 1)))


def _swells(time: Array, statistics: Statistics) -> Array:
    lag = np.abs(time - time[:, None])
    short = np.exp(-lag / statistics.short_swell_time)
    long = np.exp(-lag / statistics.long_swell_time)
    return np.asarray(
        statistics.short_swell_over_clatter * short
        + statistics.long_swell_over_clatter * long
    )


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
