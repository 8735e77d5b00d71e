"""Where the bands of the model lie: pyfar's octaves, the upper ones split."""

from functools import cache

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._core.filterbank import reconstructing_taps
from pyfar_rirflow._core.types import Array

# These octaves have three bands each. Lower ones would ring for longer than
# a dry room does. The three are equally wide, so they share one transform.
_SPLIT_HZ = 400, 20000
_MIN_COEFFICIENTS = 8


def band_bounds(size: int, sampling_rate: float) -> Array:
    """Return the band limits among `size` bins up to half the sampling rate.

    They are rounded so that each band has a quick transform.
    """
    centres, _, uppers = pf.constants.fractional_octave_frequencies_exact(
        1, (16, 500000)
    )
    bounds = [0]
    for centre, upper in zip(centres, uppers, strict=True):
        edge, rest = upper * 2 * size / sampling_rate, size - bounds[-1]
        parts = 3 if _SPLIT_HZ[0] < centre < _SPLIT_HZ[1] else 1
        width = round((edge - bounds[-1]) / parts)
        if size - edge < max(_MIN_COEFFICIENTS, 0.15 * edge):
            parts = int(np.clip(round(rest / width + 0.3), 1, parts + 1))
            break
        if width >= _MIN_COEFFICIENTS:
            width = _quickest(width, width // 50)
            bounds += [bounds[-1] + width * k for k in range(1, parts + 1)]
    if parts > 1:
        width = _quickest(rest // parts, rest // parts // 20, rest, parts - 1)
        bounds += [bounds[-1] + width * k for k in range(1, parts)]
    elif len(bounds) > 1:
        width, both = bounds[-1] - bounds[-2], size - bounds[-2]
        bounds[-1] = bounds[-2] + _quickest(width, width // 20, both, 1)
    return np.array([*bounds, size])


def _quickest(width: int, slack: int, total: int = 0, times: int = 0) -> int:
    """Find a width nearby whose prime factors are small.

    With a ``total``, the same goes for what ``times`` such widths leave of it.
    """
    slack = min(slack, 2000)
    widths = np.arange(width - slack, width + slack + 1)
    rests = np.array([widths, total - times * widths] if total else [widths])
    cost = np.zeros_like(rests)
    for prime in (2, 3, 5, 7, 11, 13):
        while (divides := rests % prime == 0).any():
            rests[divides] //= prime
            cost[divides] += prime
    distance = np.abs(widths - width) / (slack + 1)
    return int(widths[((cost + rests).sum(axis=0) + 3 * distance).argmin()])


def crossover(half_width: int) -> tuple[Array, Array]:
    """Return the weights of a bin's own band and of the one beyond."""
    offsets, angles = _crossover_angles()
    angle = np.interp(
        (np.arange(half_width) + 0.5) / half_width, offsets, angles
    )
    return np.cos(angle), np.sin(angle)


@cache
def _crossover_angles() -> tuple[Array, Array]:
    """Read the shape of a crossover from pyfar's filter bank."""
    low, high = np.abs(
        fft.rfft(reconstructing_taps((1000, 2000), 2**14, 2**13))
    )
    angles = np.arctan2(low, high)[np.abs(low - high).argmin() :]
    angles = angles[: np.argmax(angles < 2e-5) + 1]
    angles = (angles - angles[-1]) * (np.pi / 4) / (angles[0] - angles[-1])
    return np.linspace(0, 1, angles.size), angles
