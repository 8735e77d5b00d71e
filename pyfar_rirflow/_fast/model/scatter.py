"""How much the levels of the noise and of the room scatter, as measured.

The log level v of the noise is a Gaussian process in time, with the covariance

    s (c_1 exp(-|dt| / t_1) + c_2 exp(-|dt| / t_2) + [dt = 0]) + a slow drift

The terms are short and long swells, and clatter that is new in each block. The
variance s of a band is found by Fisher scoring of the second differences of
the levels, where the decay is buried. Second differences do not see a slope,
so it does not matter whether a drift is the room's. The same differences above
the floor give the size of the room's deviation from its slopes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.blocks import Blocks
from pyfar_rirflow._fast.model.decay import MAIN, SIXTY_DB, Decay
from pyfar_rirflow._fast.model.statistics import Statistics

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
