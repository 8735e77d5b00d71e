"""A recorder that starts late, or runs on another clock or rate."""

import numpy as np
import pytest
from recordings import (
    LONG_EXCITATIONS,
    LONG_NOISE,
    LONG_SWEEP,
    TRUTH,
    assert_mended,
    assert_mended_closely,
)
from rooms import RATE, burst, record, sweep
from scipy.signal import resample, resample_poly


@pytest.mark.parametrize("ppm", [-200, 0, 35])
@pytest.mark.parametrize(
    "played",
    [LONG_NOISE, np.tile(np.pad(sweep(), (0, RATE)), 3)],
    ids=["noise", "sweeps"],
)
def test_two_clocks(played, ppm):
    heard = record(played, TRUTH)
    padded = np.pad(heard, (0, 200000 - heard.size))
    found = assert_mended(
        resample(padded, 200000 + ppm // 5)[: heard.size], played
    )
    if ppm:
        assert found["clock offset"].size == pytest.approx(ppm, abs=1)
    else:
        assert "clock offset" not in found


def test_a_recorder_that_starts_in_the_leading_silence():
    played = np.pad(LONG_SWEEP, RATE)
    found = assert_mended(record(played, TRUTH)[5000:], played)
    assert found["late start"].size == pytest.approx(5000 / RATE, abs=0.03)


def test_a_late_start_before_a_short_sweep():
    played = np.pad(sweep(0.5), (4000, 0))
    assert list(assert_mended(record(played, TRUTH, 50)[2500:], played)) == [
        "late start"
    ]


def test_a_late_start_within_noise_keeps_the_recordings_times():
    recording = record(LONG_NOISE, TRUTH)[8000:]
    recording += burst(recording.size, 16000, 0.2, 2 * recording.std())
    found = assert_mended(recording, LONG_NOISE, -30)
    assert found["late start"].size == pytest.approx(0.5, abs=0.01)
    assert found["disturbed recording"].time == pytest.approx(1.1, abs=0.05)


@pytest.mark.parametrize("name", ["sweep", "noise"])
def test_an_excitation_that_was_played_at_another_rate(name):
    played = resample_poly(LONG_EXCITATIONS[name], 160, 147)
    found = assert_mended_closely(
        record(played, TRUTH), LONG_EXCITATIONS[name]
    )
    assert found["wrong sampling rate"].size == RATE * 147 / 160
