"""The linear algebra of the deconvolution, and solvers that give up."""

import numpy as np
import pytest
from recordings import EXCITATIONS, TRUTH, deconvolved
from rooms import gaussian, record
from scipy.linalg import circulant
from scipy.optimize import nnls

import pyfar_rirflow as rf
from pyfar_rirflow._deconvolve.declipping import (
    CircularFilter,
    minimise_nonnegative,
)


@pytest.mark.parametrize(
    ("limit", "value", "name"),
    [
        ("broadband._MOST_BROADBAND_ROUNDS", 1, "white noise"),
        ("sweep._IMPUTATION_TIME_SCALES", (2.0,), "exponential sweep"),
    ],
)
def test_a_solver_that_is_cut_short_warns(monkeypatch, limit, value, name):
    monkeypatch.setattr(f"pyfar_rirflow._deconvolve.{limit}", value)
    recording = record(EXCITATIONS[name], TRUTH)
    recording = recording.clip(-recording.std(), recording.std())
    with pytest.warns(rf.RestorationWarning, match="did not converge"):
        deconvolved(recording, EXCITATIONS[name], rf.deconvolve_clipped)


@pytest.mark.parametrize("n_fft", [45, 60, 64])
def test_the_circular_filter_is_its_matrix(n_fft):
    taps, samples = gaussian((2, n_fft), n_fft)
    fast, matrix = CircularFilter(np.fft.rfft(taps), n_fft), circulant(taps)
    np.testing.assert_allclose(
        fast.apply(samples), matrix @ samples, atol=1e-4
    )
    np.testing.assert_allclose(
        fast.apply(samples[:30], adjoint=True),
        matrix[:30].T @ samples[:30],
        atol=1e-4,
    )


def test_the_declipping_solver_finds_the_penalised_minimum():
    matrix, target = gaussian((60, 20), 0), gaussian(60, 1)
    hessian = matrix.T @ matrix
    found = minimise_nonnegative(
        hessian.__matmul__, -matrix.T @ target, np.zeros(20), 100
    )
    slope = hessian @ found - matrix.T @ target
    np.testing.assert_allclose(slope[found > 0], 0, atol=1e-8)
    stiffness = -slope[found < 0] / found[found < 0]
    np.testing.assert_allclose(stiffness, stiffness[0], rtol=1e-6)
    # The same problem with a slack variable for each violated bound.
    weight = np.sqrt(stiffness[0]) * np.eye(20)
    system = np.block([[matrix, -matrix], [0 * weight, weight]])
    above, below = nnls(system, np.pad(target, (0, 20)))[0].reshape(2, 20)
    np.testing.assert_allclose(found, above - below, atol=1e-6)
