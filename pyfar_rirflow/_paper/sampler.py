"""Algorithm 1, for any denoiser and any measurement."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from pyfar_rirflow._dsp.types import Array

Denoiser: TypeAlias = Callable[[Array, float], Array]  # E[X_1 | X_t = x]
Callback: TypeAlias = Callable[[], object] | None


class Measurement(Protocol):
    """What was observed of a response of ``n_samples``."""

    n_samples: int

    def refine(
        self,
        estimate: Array,
        nu: float,
        gamma: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return mu + gamma kappa under the prior N(estimate, nu² I)."""


def vector_field(denoiser: Denoiser, x: Array, t: float) -> Array:
    """Return the velocity of the straight flow that a denoiser implies."""
    return np.asarray((denoiser(x, t) - x) / (1 - t))


def sample(
    denoiser: Denoiser,
    measurement: Measurement,
    steps: int,
    gamma: float,
    rng: np.random.Generator,
    callback: Callback = None,
) -> Array:
    """Draw one response, by flowing from noise at t = 0 to t = 1."""
    cosine_schedule = (1 - np.cos(np.pi * np.arange(steps + 1) / steps)) / 2
    x = rng.standard_normal(measurement.n_samples)
    for t, t_next in pairwise(cosine_schedule.tolist()):
        nu = (1 - t) / math.hypot(t, 1 - t)
        # Step 1: denoise.
        estimate = x + (1 - t) * vector_field(denoiser, x, t)
        # Step 2: refine with the measurement, and add its uncertainty.
        refined = measurement.refine(estimate, nu, gamma, rng)
        # Step 3: move on in time. The last step leaves `refined` as it is.
        x = (1 - t_next) * rng.standard_normal(x.size) + t_next * refined
        if callback is not None:
            callback()
    return x
