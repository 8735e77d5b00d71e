"""Maximum-likelihood deconvolution: the data term without the prior."""

import math

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._paper.fidelity import Fidelity, Squared
from pyfar_rirflow._paper.scaling import ScaledRecording

# Relative to the excitation's peak power. Only there to make the minimum
# unique where the recording says nothing about the response.
_RIDGE = 1e-8
_TOLERANCE = 0.01
_MAX_PASSES = 200
# Least squares needs a noise level only to know when to stop.
_NOMINAL_NOISE = 1e-5


def maximise(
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
    return maximise(scaled, fidelity, _NOMINAL_NOISE, scaled.division)
