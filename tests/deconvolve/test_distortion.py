"""A loudspeaker that distorts."""

import numpy as np
import pytest
from recordings import SHORT_NOISE, TRUTH, deconvolved
from rooms import (
    RATE,
    barely_measured,
    edc_error,
    level,
    noisy,
    record,
    signal,
    sweep,
    t30,
)
from scipy.signal import fftconvolve
from scipy.signal.windows import tukey

import pyfar_rirflow as rf


def test_harmonic_distortion_spoils_neither_tail_nor_noise_estimate():
    played = sweep(2, (20, 2600))
    distorted = played + 0.1 * (played**2 - 0.5) + 0.05 * played**3
    clean, dirty = (
        rf.posterior_deconvolve(signal(record(x, TRUTH)), signal(played))
        for x in (1.0375 * played, distorted)
    )
    bands = slice(4, 14)
    np.testing.assert_allclose(
        dirty.noise_level[bands], clean.noise_level[bands], atol=1
    )
    response = dirty.sample(1, seed=0).time[0, 0]
    assert (
        edc_error(response[: TRUTH.size], TRUTH, centres=(250, 500, 1000)) < 1
    )


def test_distortion_is_no_disturbance():
    played = sweep(2, (20, 2600))
    harmonic = 0.1 * (played**2 - 0.5) * tukey(played.size, 0.1)
    recording = record(played + harmonic, TRUTH, 60)
    robust = deconvolved(recording, played, rf.deconvolve_robust)
    plain = deconvolved(recording, played)
    assert level(robust - plain) < level(plain) - 60
    assert edc_error(robust, plain, centres=(250, 500, 1000)) < 0.1


@barely_measured
def test_distortion_of_noise_is_no_slow_slope():
    recording = noisy(
        fftconvolve(np.tanh(SHORT_NOISE), np.pad(TRUTH, (0, RATE)))
    )
    with pytest.warns(
        rf.RestorationWarning, match=r"[23]\d % .* is distortion"
    ):
        response = deconvolved(recording, SHORT_NOISE, n_samples=None)
    assert t30(response) == pytest.approx(0.4, rel=0.15)


@barely_measured
def test_loud_steady_noise_is_no_distortion():
    recording = record(SHORT_NOISE, np.pad(TRUTH, (0, RATE)), 10)
    assert t30(deconvolved(recording, SHORT_NOISE)) == pytest.approx(
        0.4, rel=0.15
    )
