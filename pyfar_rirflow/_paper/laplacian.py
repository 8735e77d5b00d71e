"""Split a recording's noise into its Gaussian and its Laplacian part.

The paper knows sigma and b. A user does not, so they are read from the
residual of least squares, whose variance is sigma² + 2 b².
"""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import kurtosis

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.likelihood import least_squares
from pyfar_rirflow._paper.scaling import HUBER_CONSTANT, ScaledRecording

# This is the least share of Gaussian noise in the power of the floor. Clicks
# have more kurtosis than any Laplacian noise, so they would leave no Gaussian
# part, and the solver needs one. The paper's experiment has twice this share.
_LEAST_GAUSSIAN_SHARE = 0.25


def gaussian_part(
    scaled: ScaledRecording, noise: Array | None, floor: float, b: float | None
) -> float:
    """Return sigma, from the RMS of a floor that holds both kinds of noise."""
    if b is not None:
        variance = floor**2 - 2 * b**2
    elif noise is not None and noise.any():
        variance = np.mean(noise**2) * (1 - _laplacian_share(scaled, noise))
    else:
        return floor
    share = np.clip(variance / floor**2, _LEAST_GAUSSIAN_SHARE, 1)
    return floor * math.sqrt(share)


def scale(noise: Array | None, sigma: float) -> float:
    """Return b, from the variance that sigma leaves unexplained."""
    if noise is None:
        return sigma / HUBER_CONSTANT
    # At a tenth of sigma, no Gaussian sample reaches delta, so the loss is
    # that of least squares.
    return math.sqrt(max((np.mean(noise**2) - sigma**2) / 2, sigma**2 / 100))


def _laplacian_share(scaled: ScaledRecording, noise: Array) -> float:
    """Return the share of the power; the kurtosis grows with its square.

    The fit changes the kurtosis of its residual. So the references are purely
    Gaussian and purely Laplacian noise that went through the same fit.
    """
    rng, references = np.random.default_rng(0), []
    for draw in (rng.normal, rng.laplace):
        pure = draw(0, noise.std(), noise.size)
        probe = replace(scaled, y=pure, division=0 * scaled.division)
        references.append(kurtosis(probe.noise_in(least_squares(probe)[0])))
    return math.sqrt(np.interp(kurtosis(noise), references, (0, 1)))
