"""The closed-form refinement, for denoising and for inpainting."""

import math

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.operators import Mask


class NoisyResponse:
    """The measurement y = x + n."""

    def __init__(self, y: Array, sigma: float) -> None:
        self.n_samples = y.size
        self._y, self._sigma = y, sigma

    def refine(
        self,
        estimate: Array,
        nu: float,
        gamma: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return the precision-weighted mean plus gamma kappa."""
        trust = nu**2 / (nu**2 + self._sigma**2)
        mu = estimate + trust * (self._y - estimate)
        # The covariance is a multiple of I, so one draw stands for both of
        # the paper's epsilon_1 and epsilon_2.
        deviation = self._sigma * math.sqrt(trust)
        kappa = deviation * rng.standard_normal(self.n_samples)
        return np.asarray(mu + gamma * kappa)


class MaskedResponse:
    """The measurement y = M x + n."""

    def __init__(self, y: Array, mask: Mask, sigma: float) -> None:
        self.n_samples = y.size
        self._data_precision = mask(np.full(y.size, sigma**-2))
        self._weighted_data = mask(y) / sigma**2

    def refine(
        self,
        estimate: Array,
        nu: float,
        gamma: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return mu + gamma kappa; in a gap, mu is the estimate."""
        variance = 1 / (nu**-2 + self._data_precision)
        mu = variance * (estimate / nu**2 + self._weighted_data)
        kappa = np.sqrt(variance) * rng.standard_normal(self.n_samples)
        return np.asarray(mu + gamma * kappa)
