"""Hum and other tones in a recording."""

import numpy as np
import pytest
from recordings import (
    LONG_EXCITATIONS,
    LONG_NOISE,
    TRUTH,
    assert_mended_closely,
)
from rooms import RATE, edc_error, record, signal

import pyfar_rirflow as rf


def test_hum_under_noise_is_subtracted():
    recording = record(LONG_NOISE, np.pad(TRUTH, (0, RATE)))
    hum = np.sin(2 * np.pi * 150 * np.arange(recording.size) / RATE) + 3
    found = rf.posterior_deconvolve(
        signal(recording + hum), signal(LONG_NOISE)
    )
    (finding,) = found.findings
    assert finding.frequencies == pytest.approx([150], abs=0.1)
    assert finding.size == pytest.approx(-3, abs=0.2)
    response = found.sample(1, seed=0).time[0, 0, : TRUTH.size]
    assert edc_error(response, TRUTH, centres=(125,)) < 2


@pytest.mark.parametrize("name", ["sweep", "noise"])
def test_a_tone_that_wavers(name):
    recording = record(LONG_EXCITATIONS[name], np.pad(TRUTH, (0, RATE)))
    time = np.arange(recording.size) / RATE
    tone = np.sin(2 * np.pi * 700 * time + 3 * np.sin(2.5 * time))
    found = assert_mended_closely(
        recording + 0.2 * recording.std() * tone,
        LONG_EXCITATIONS[name],
        -20,
        2,
    )
    assert found["hum"].frequencies == pytest.approx([700], abs=2)
