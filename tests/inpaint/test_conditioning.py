"""The conditional mean in a gap against dense linear algebra."""

import numpy as np
from small_fit import small_posterior

from pyfar_rirflow._inpaint.posterior import conditional_mean


def test_a_gap_gets_the_dense_conditional_mean():
    samples, fitted = small_posterior()
    basis = fitted.basis
    variance = fitted.channels[0].signal_variance() + 1e-6
    variance *= basis.spread(np.geomspace(10, 0.1, basis.n_bands))
    transform = basis.analyse(np.eye(samples.size))
    prior = transform * variance @ transform.T
    gap = np.zeros(samples.size, bool)
    gap[100:140] = gap[200:203] = True
    expected = prior[gap][:, ~gap] @ np.linalg.solve(
        prior[~gap][:, ~gap], samples[~gap]
    )
    found, _ = conditional_mean(basis, variance, samples, gap)
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()
