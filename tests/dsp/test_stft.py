"""The short-time Fourier transform."""

import numpy as np
import pytest
from rooms import RATE, gaussian

from pyfar_rirflow._dsp.stft import Frames


def test_frames_keep_the_samples_and_the_variance_of_white_noise():
    samples = 3 * gaussian(20001, 0)
    frames = Frames(samples.size, RATE)
    np.testing.assert_allclose(
        frames.samples(frames.spectra(samples)), samples, atol=1e-4
    )
    assert frames.power(samples).mean() == pytest.approx(9, rel=0.04)
