"""Find the clipped samples of a recording.

Clipping piles samples up at one level. Noise that is added afterwards, as by
the converter behind a clipping amplifier, blurs that pile. So each side has a
level, and a *blur*, which is the RMS amplitude of that noise.
"""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._dsp.types import Array

# All values are chosen by hand.
# A sample may be clipped from this share of the level on, less this many
# blurs. Gaussian noise exceeds 4.5 times its RMS in 3 of a million samples.
_CLIPPED_FROM_SHARE = 0.999
_CLIPPED_WITHIN_BLURS = 4.5
# A pile whose blur is over this share of its level is no clipping.
_MOST_BLUR_SHARE = 0.12
# A pile holds this many times the samples of an equally wide range under it,
# and this many samples more.
_PILE_RATIO = 3.2
_PILE_EXTRA_SAMPLES = 30


@dataclass(frozen=True)
class Clipping:
    """The negative and the positive level, and the blur of each.

    All are in the unit of the samples. A side that is not clipped has an
    infinite level.
    """

    levels: tuple[float, float]
    blurs: tuple[float, float]

    @property
    def is_blurred(self) -> bool:
        """Whether the samples pile up about a level, and not exactly at it."""
        return max(self.blurs) > 0

    def mask(self, samples: Array) -> Array:
        """Return +1 or -1 where (sample,) may be clipped, and 0 elsewhere."""
        limits = _CLIPPED_FROM_SHARE * np.abs(self.levels)
        limits -= _CLIPPED_WITHIN_BLURS * np.array(self.blurs)
        sides = np.zeros(samples.shape, np.int8)
        sides[samples >= limits[1]] += 1
        sides[samples <= -limits[0]] -= 1
        return sides


UNCLIPPED = Clipping((-np.inf, np.inf), (0, 0))


def find_clipping(
    samples: Array, levels: tuple[float, float] | None = None
) -> Clipping:
    """Measure one channel, (sample,); ``levels`` replaces their search."""
    low, high = levels or (-_level(-samples), _level(samples))
    return Clipping((low, high), (_blur(-samples, -low), _blur(samples, high)))


def _blur(samples: Array, level: float) -> float:
    """Return the RMS by which (sample,) exceeds a positive level."""
    over = samples[samples > level] - level
    return float(np.sqrt(np.mean(over**2))) if over.size else 0.0


def _level(samples: Array) -> float:
    """Return the positive level at which (sample,) piles up, or infinity."""
    peak = samples.max()
    upper = samples[samples > 0.5 * peak]
    if peak <= 0 or upper.size < 4:
        return np.inf
    on_top = upper >= peak * (1 - 1e-12)
    # The samples of a steady sine also pile up at its crests, but nearly as
    # many lie just under them.
    just_below = upper == upper[~on_top].max(initial=0)
    if on_top.sum() > 2 + 4 * just_below.sum():
        return float(peak)

    # A blurred pile is the mode of the histogram. Its level and its blur are
    # refined in turn.
    counts, edges = np.histogram(upper, 100, (0.5 * peak, peak))
    mode = np.convolve(counts, [1, 2, 3, 2, 1], "same").argmax()
    level = float(edges[mode : mode + 2].mean())
    blur = peak / 100
    for _ in range(4):
        near = upper[np.abs(upper - level) < 2 * blur]
        if not near.size:
            return np.inf
        level = float(np.median(near))
        blur = max(_blur(upper, level), 1e-6 * peak)
    n_piled = np.count_nonzero(np.abs(samples - level) < blur)
    n_under = np.count_nonzero(np.abs(samples - (level - 5 * blur)) < blur)
    is_pile = n_piled > _PILE_RATIO * n_under + _PILE_EXTRA_SAMPLES
    return level if is_pile and blur < _MOST_BLUR_SHARE * level else np.inf
