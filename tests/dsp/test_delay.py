"""Finding and applying a delay of a fraction of a sample."""

import numpy as np
import pytest

from pyfar_rirflow._dsp.delay import delayed, find_delay


@pytest.mark.parametrize("delay", [-37.25, 0, 0.4, 300.9])
def test_a_delay_is_found_and_applied_to_a_fraction_of_a_sample(delay):
    def pulse(time):
        return np.exp(-(((time - 500) / 20) ** 2)) * np.cos(0.3 * time)

    time = np.arange(1000)
    later = pulse(time - delay)
    np.testing.assert_allclose(
        delayed(pulse(time), delay, 1000), later, atol=1e-9
    )
    assert find_delay(-later, pulse(time)) == pytest.approx(
        (delay, -1), abs=0.01
    )
