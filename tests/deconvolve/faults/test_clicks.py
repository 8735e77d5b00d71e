"""Clicks and stale buffers in a recording."""

import numpy as np
import pytest
from recordings import (
    LONG_EXCITATIONS,
    LONG_RECORDING,
    LONG_RECORDING_TIMES,
    TRUTH,
    any_excitation,
    assert_mended,
    assert_mended_closely,
)
from rooms import RATE, record
from scipy.signal import lfilter


@any_excitation
def test_clicks(name):
    recording, spikes = (
        record(LONG_EXCITATIONS[name], TRUTH),
        np.zeros(LONG_RECORDING_TIMES.size),
    )
    spikes[[9000, 21000, 36000]] = [20, -20, 5] * np.abs(recording).max(
        keepdims=True
    )
    found = assert_mended_closely(
        recording + lfilter([1], [1, -0.5], spikes), LONG_EXCITATIONS[name]
    )
    assert list(found) == ["click"]
    assert found["click"].time == pytest.approx(36000 / RATE, abs=1e-3)


def test_a_stale_buffer():
    recording = LONG_RECORDING.copy()
    recording[17000:17256] = recording[16488:16744]
    found = assert_mended_closely(recording)
    assert list(found) == ["stale samples"]
    assert found["stale samples"].size == 256


def test_an_electrical_click_shifts_nothing():
    recording = LONG_RECORDING.copy()
    recording[22000] += LONG_RECORDING.std()
    assert "lost samples" not in assert_mended(recording)
