"""The orthonormal transform into bands."""

import numpy as np
import pytest
from rooms import gaussian

from pyfar_rirflow._dsp.basis import BandBasis


@pytest.mark.parametrize(
    ("n_samples", "rate"),
    [(80, 4000), (161, 8000), (5003, 44100), (30011, 48000), (9000, 192000)],
)
def test_synthesis_is_the_adjoint_and_the_inverse(n_samples, rate):
    basis = BandBasis(n_samples, rate)
    x, c = gaussian(n_samples, 0), gaussian(basis.size, 1)
    assert basis.analyse(x) @ c == pytest.approx(x @ basis.synthesise(c))
    np.testing.assert_allclose(
        basis.synthesise(basis.analyse(x)), x, atol=1e-12
    )


def test_a_tone_burst_lands_in_its_band_at_its_time():
    basis = BandBasis(16000, 16000)
    n = np.arange(16000)
    burst = np.sin(2 * np.pi * n * 1060 / 16000) * np.exp(
        -(((n - 5000) / 300) ** 2)
    )
    energy = basis.analyse(burst) ** 2
    band = basis.slices[np.abs(basis.centres - 1000).argmin()]
    near = np.abs(basis.positions[band] - 5000) < 600
    assert energy[band][near].sum() > 0.99 * energy.sum()
