"""Find the clipped samples of a recording."""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._dsp.types import Array


@dataclass(frozen=True)
class Clipping:
    """The negative and the positive level, and the noise on top of each.

    A side that is not clipped has an infinite level.
    """

    levels: tuple[float, float]
    blurs: tuple[float, float]

    def mask(self, samples: Array) -> Array:
        """Return +1 or -1 where a sample may be clipped, and 0 elsewhere."""
        low, high = (
            0.999 * abs(level) - 4.5 * blur
            for level, blur in zip(self.levels, self.blurs, strict=True)
        )
        return np.asarray(
            (samples >= high).astype(np.int8) - (samples <= -low)
        )


def find_clipping(
    samples: Array, levels: tuple[float, float] | None = None
) -> Clipping:
    """Measure one channel; ``levels`` replaces the search for them."""
    if levels is None:
        low, high = -_level(-samples), _level(samples)
    else:
        low, high = levels
    return Clipping((low, high), (_blur(-samples, -low), _blur(samples, high)))


def _blur(samples: Array, level: float) -> float:
    """Return the RMS of noise that was added after the clipping."""
    over = samples[samples > level] - level
    return float(np.sqrt(np.mean(over**2))) if over.size else 0.0


def _level(samples: Array) -> float:
    """Return the positive level at which samples pile up, or infinity."""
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
    piled, inside = (
        np.count_nonzero(np.abs(samples - centre) < blur)
        for centre in (level, level - 5 * blur)
    )
    return (
        level if blur < 0.12 * level and piled > 3.2 * inside + 30 else np.inf
    )
