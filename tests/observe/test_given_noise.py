"""The noise that the user passes, as a level or as a recording."""

import numpy as np
import pytest
from responses import restore
from rooms import bandpass, edc_error, gaussian, noisy, room, signal

import pyfar_rirflow as rf


@pytest.mark.parametrize("given", ["rms", "recording"])
def test_known_coloured_noise(given):
    truth = room()
    floor, apart = (
        bandpass(5e-3 * gaussian(truth.size, seed), 50, 900)
        + 3e-4 * gaussian(truth.size, seed + 1)
        for seed in (5, 7)
    )
    noise = floor.std() if given == "rms" else signal(apart)
    assert edc_error(restore(truth + floor, noise=noise), truth) < 1.2


def test_no_noise_means_no_change():
    measured = noisy(room()) + 0.01
    np.testing.assert_allclose(restore(measured, noise=0), measured, atol=1e-9)


@pytest.mark.parametrize(("noise", "side"), [(1e-4, "under"), (1e-2, "over")])
def test_a_wrong_noise_level_is_doubted(noise, side):
    with pytest.warns(rf.RestorationWarning, match=f"6 dB {side}"):
        restore(noisy(room()), noise=noise)
