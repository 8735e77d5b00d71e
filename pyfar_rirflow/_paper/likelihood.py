"""Maximum-likelihood deconvolution: the data term without the prior."""

import math

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.fidelity import Clipped, Fidelity, Huber, Squared
from pyfar_rirflow._paper.operators import SmoothClip
from pyfar_rirflow._paper.scaling import HUBER_CONSTANT, ScaledRecording

# The ridge is relative to the excitation's peak power. It only makes the
# minimum unique where the recording says nothing about the response.
_RIDGE = 1e-8
_TOLERANCE = 0.01
_MAX_PASSES = 200
# Least squares needs a noise level only to know when to stop.
_NOMINAL_NOISE = 1e-5


def _maximise(
    scaled: ScaledRecording, fidelity: Fidelity, sigma: float, start: Array
) -> tuple[Array, bool]:
    """Return the most likely response, and whether the solver converged."""
    strongest = np.abs(scaled.solver.convolution.spectrum).max()
    nu = sigma / (strongest * math.sqrt(_RIDGE))
    return scaled.solver.minimise(
        fidelity, np.zeros_like(start), nu, start, _TOLERANCE, _MAX_PASSES
    )


def least_squares(scaled: ScaledRecording) -> tuple[Array, bool]:
    """Maximise the likelihood under Gaussian noise."""
    fidelity = Squared(scaled.y, _NOMINAL_NOISE)
    return _maximise(scaled, fidelity, _NOMINAL_NOISE, scaled.division)


def least_huber(
    scaled: ScaledRecording, delta: float | None
) -> tuple[Array, bool]:
    """Minimise the Huber loss; ``delta`` is in the recording's own units."""
    start, sigma = _pilot(scaled)
    threshold = scaled.sigma(delta) if delta else HUBER_CONSTANT * sigma
    sigma = min(sigma, threshold)
    return _maximise(scaled, Huber(scaled.y, sigma, threshold), sigma, start)


def least_clipped_squares(
    scaled: ScaledRecording, clip: SmoothClip
) -> tuple[Array, bool]:
    """Maximise the likelihood under Gaussian noise after a smooth clip."""
    start, sigma = _pilot(scaled)
    return _maximise(scaled, Clipped(scaled.y, sigma, clip), sigma, start)


def _pilot(scaled: ScaledRecording) -> tuple[Array, float]:
    """Return the least-squares fit and the robust spread of its residual."""
    response, _ = least_squares(scaled)
    noise = scaled.noise_in(response)
    spread = 0.0 if noise is None else 1.4826 * float(np.median(np.abs(noise)))
    return response, max(spread, _NOMINAL_NOISE)
