"""Each refinement step against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import convolution_matrix
from scipy.optimize import least_squares
from scipy.special import expit

from pyfar_rirflow._paper.operators import Convolution, Mask, SmoothClip
from pyfar_rirflow._paper.refinement import (
    Clipped,
    ConvolvedResponse,
    Huber,
    MaskedResponse,
    NoisyResponse,
    ProximalSolver,
    Squared,
)

N, SIGMA, GAMMA = 10, 0.2, 0.9
EXCITATION, TRUTH, OFFSET, NOISE = (
    np.random.default_rng(n).standard_normal(n) for n in (25, N, N + 1, 34)
)
ESTIMATE = TRUTH + 0.2 * OFFSET[:N]
pytestmark = pytest.mark.parametrize("nu", [0.05, 1.0])


class Prescribed:
    """Hands out given numbers in place of random ones."""

    def __init__(self, numbers):
        self.left = numbers

    def standard_normal(self, size):
        taken, self.left = self.left[:size], self.left[size:]
        return taken


def assert_refines_to(measurement, nu, mean, data_precision):
    """The step is affine in its random numbers: probe it column by column."""
    probes = np.vstack([np.zeros(50), np.eye(50)])
    mu, *draws = (
        measurement.refine(ESTIMATE, nu, GAMMA, Prescribed(probe))
        for probe in probes
    )
    kappas = (np.array(draws) - mu) / GAMMA
    covariance = np.linalg.inv(np.eye(N) / nu**2 + data_precision)
    assert mu == pytest.approx(mean, abs=1e-5)
    np.testing.assert_allclose(
        kappas.T @ kappas, covariance, atol=1e-3 * covariance.max()
    )


def assert_gaussian(measurement, nu, h, y):
    precision = h.T @ h / SIGMA**2
    mean = np.linalg.solve(
        np.eye(N) / nu**2 + precision, ESTIMATE / nu**2 + h.T @ y / SIGMA**2
    )
    assert_refines_to(measurement, nu, mean, precision)


def recording(fidelity, start=ESTIMATE):
    solver = ProximalSolver(Convolution(EXCITATION, N, fidelity.y.size))
    return ConvolvedResponse(solver, fidelity, start, 1e-7, 1e-9)


def test_denoising(nu):
    y = TRUTH + SIGMA * NOISE[:N]
    assert_gaussian(NoisyResponse(y, SIGMA), nu, np.eye(N), y)


def test_inpainting(nu):
    y, observed = TRUTH + SIGMA * NOISE[:N], np.arange(N) % 4 > 0
    measurement = MaskedResponse(y, Mask(observed), SIGMA)
    assert_gaussian(measurement, nu, np.diag(observed * 1.0), y)


@pytest.mark.parametrize("n_recorded", [34, 20, 6])
def test_deconvolution(nu, n_recorded):
    h = convolution_matrix(EXCITATION, N)[:n_recorded]
    y = h @ TRUTH + SIGMA * NOISE[:n_recorded]
    assert_gaussian(recording(Squared(y, SIGMA)), nu, h, y)


def test_robust_deconvolution(nu):
    h, b = convolution_matrix(EXCITATION, N), 0.15
    y = h @ TRUTH + SIGMA * NOISE + 3 * (np.arange(34) % 9 == 4)
    delta, mean = SIGMA**2 / b, ESTIMATE
    for _ in range(500):
        size = np.abs(h @ mean - y)
        weighted = h.T * np.where(size <= delta, SIGMA**-2, 1 / (b * size))
        mean = np.linalg.solve(
            np.eye(N) / nu**2 + weighted @ h, ESTIMATE / nu**2 + weighted @ y
        )
    assert 0 < np.mean(size > delta) < 1
    assert_refines_to(
        recording(Huber(y, SIGMA, delta)), nu, mean, weighted @ h
    )


def test_clipped_deconvolution(nu):
    h, clip = convolution_matrix(EXCITATION, N), SmoothClip(-2, 3, 4)
    y = np.clip(h @ TRUTH, -2, 3) + SIGMA * NOISE

    def residuals(x):
        return np.r_[(clip(h @ x) - y) / SIGMA, (x - ESTIMATE) / nu]

    mean = least_squares(residuals, ESTIMATE, ftol=1e-15, xtol=1e-15).x
    slope = 1 - expit(4 * (h @ mean - 3)) - expit(4 * (-2 - h @ mean))
    assert slope.min() < 0.1
    j = slope[:, None] * h
    measurement = recording(Clipped(y, SIGMA, clip))
    assert_refines_to(measurement, nu, mean, j.T @ j / SIGMA**2)
