"""How much the level of the noise changes, as measured.

Its logarithm v is a Gaussian process in time, with the covariance

    s (sum_j c_j exp(-|dt| / t_j) + [dt = 0]) + a slow drift.

The terms are swells, and clatter that is new in each block. The scale s of a
band is its unsteadiness. It is found by Fisher scoring, from the second
differences of the levels where the decay is buried.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.blocks import Blocks
from pyfar_rirflow._fast.model.decay import MAIN, SIXTY_DB, Decay

# Levels and spreads are in nepers of power; one is 4.3 dB. The constants were
# chosen on 60 rooms of the MIT survey in 40 recordings of background noise.
_SWELLS = (0.15, 1.0), (1.5, 2.0)  # t_j in seconds, and c_j
# A slow drift: its time, and its least and largest spread. Noise that swells
# in some band drifts in all.
_DRIFT_SECONDS, _DRIFT_SPREADS, _DRIFT_PER_SWELL = 1.5, (0.05, 0.4), 3
_TILT = 3.0  # the spread of a ramp: a fade may begin long before it shows

_BURIED_SHARE = 0.7  # of the noise in a block that counts as noise only
_HEADROOM = 1.0  # over the loudest noise that was seen
_LARGEST_SQUARE = 6  # times its expectation, so that one cough is no rule
_POOLED_OCTAVES = 0.8
_STANDARD_ERRORS = 0.8  # what lies within these is sampling variance
# The fit takes the bands as independent, but a swell fills about this many.
_CORRELATED_BANDS = 7
_DRY_SECONDS = 0.2  # of decay time
_STEADY = 0.03**2
# The variance of a block's level beyond chance, in an ordinary room of the MIT
# survey. That counts as four blocks of evidence. A diffuse field has far less.
_LUMPY, _PRIOR_BLOCKS, _SMOOTHEST = 0.06, 4, 0.4


@dataclass(frozen=True)
class Scatter:
    """Blocks, and how much their levels scatter beyond chance.

    Attributes
    ----------
    unsteadiness
        Per band, the scale of the variance of the noise's swells and clatter.
    ceiling
        Per band, how far the noise may rise over its typical level.
    lumpiness
        Scales the room's deviation from its slopes; 1 is an ordinary room.
    pace
        How much sooner than in such a room the early reflections are over.
    """

    blocks: Blocks
    unsteadiness: Array
    ceiling: Array
    lumpiness: float
    pace: float

    @classmethod
    def learnt(cls, blocks: Blocks, decay: Decay, centres: Array) -> "Scatter":
        """Measure the unsteadiness in the lead-in and under the decay.

        It is read from second differences of the level. Those do not see a
        slope, so it does not matter whether a drift is the room's.
        """
        noise = decay.noise[:, None]
        total = decay.variance(blocks.time) + noise
        is_buried = noise > _BURIED_SHARE * total
        over = np.where(is_buried, blocks.level - np.log(total), 0)
        ceiling = over.max(axis=1, keepdims=True).clip(0) + _HEADROOM
        differences, squares, chance = blocks.second_differences(
            total, is_buried
        )
        kernel = _swells(blocks.common_time) + np.eye(total.shape[1])
        per_unit = (differences @ kernel * differences).sum(axis=1)
        octaves = np.log2(centres)
        nearness = np.exp(
            -np.abs(octaves - octaves[:, None]) / _POOLED_OCTAVES
        )
        variance = np.full((centres.size, 1), 0.3)
        for _ in range(6):  # Fisher scoring
            expected = chance + variance * per_unit
            weight = (per_unit / expected) ** 2
            surplus = np.nan_to_num(
                np.minimum(squares, _LARGEST_SQUARE * expected) - chance,
                neginf=0,
            )
            mass = nearness @ weight.sum(axis=1, keepdims=True) + 10
            mean = (
                nearness
                @ (weight * surplus / per_unit).sum(axis=1, keepdims=True)
                / mass
            )
            variance = np.maximum(
                mean - _STANDARD_ERRORS * np.sqrt(2 / mass), 0
            )
        pace = max(
            float(np.median(decay.rates[MAIN])) * _DRY_SECONDS / SIXTY_DB, 1
        )
        unsteadiness = np.maximum(
            _CORRELATED_BANDS * variance[:, 0] + _STEADY,
            blocks.least_unsteadiness,
        )
        return cls(
            blocks, unsteadiness, ceiling, _lumpiness(blocks, decay), pace
        )

    @cached_property
    def noise_covariance(self) -> Array:
        """That of its log level, (band, block, block), without the clatter."""
        blocks, time = self.blocks, self.blocks.common_time
        drift = np.clip(
            _DRIFT_PER_SWELL * self.unsteadiness.mean(),
            *np.square(_DRIFT_SPREADS),
        )
        covariance = self.unsteadiness[:, None, None] * _swells(time)
        covariance += drift * np.exp(
            -(((time - time[:, None]) / _DRIFT_SECONDS) ** 2) / 2
        )
        if blocks.is_faded.any():
            end = np.max(
                blocks.time * blocks.in_response, axis=1, keepdims=True
            )
            ramp = (
                np.clip(1 - (time / (end + 1e-3)) ** 3, 0, 1)
                * blocks.is_faded[:, None]
            )
            covariance += _TILT**2 * ramp[..., None] * ramp[:, None]
        return np.asarray(covariance)


def _lumpiness(blocks: Blocks, decay: Decay) -> float:
    """Measure how much more the visible decay zigzags than noise would."""
    signal = decay.variance(blocks.time)
    total = signal + decay.noise[:, None]
    _, squares, chance = blocks.second_differences(
        total, signal > _BURIED_SHARE * total
    )
    usable = np.isfinite(chance)
    squares, chance = squares[usable] / 6, chance[usable] / 6
    weight = (chance + _LUMPY) ** -2
    surplus = np.minimum(squares, _LARGEST_SQUARE * (chance + _LUMPY)) - chance
    doubt = _PRIOR_BLOCKS / _LUMPY**2
    variance = (weight @ surplus + doubt * _LUMPY) / (weight.sum() + doubt)
    return float(np.sqrt(np.clip(variance / _LUMPY, _SMOOTHEST**2, 1)))


def _swells(time: Array) -> Array:
    lag = np.abs(time - time[:, None])
    return np.asarray(
        sum(share * np.exp(-lag / seconds) for seconds, share in _SWELLS)
    )
