"""A recorder that starts late, or runs on another clock or rate."""

import numpy as np
import pytest
from recordings import (
    EXCITATIONS,
    LONG_EXCITATIONS,
    LONG_NOISE,
    LONG_SWEEP,
    TRUTH,
    assert_mended,
    assert_mended_closely,
)
from rooms import RATE, burst, gaussian, record, signal, sweep
from scipy.signal import max_len_seq, resample, resample_poly

import pyfar_rirflow as rf
from pyfar_rirflow._deconvolve.clock_search import sharpest_offset
from pyfar_rirflow._deconvolve.excitation import Excitation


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


def on_another_clock(samples, ppm):
    padded = np.pad(samples, (0, 200000 - samples.size))
    return resample(padded, 200000 + ppm // 5)[: samples.size]


MLS_PERIOD = 2.0 * max_len_seq(14)[0] - 1
DRIFTING = {
    "noise": gaussian(5 * RATE, 4),
    "MLS": 2.0 * max_len_seq(16)[0] - 1,
    "periodic MLS": np.tile(MLS_PERIOD, 9),
    "music": EXCITATIONS["music"],
}


@pytest.mark.parametrize(
    ("name", "late", "ppm"),
    [
        ("noise", 0.005, 300),
        ("noise", 1, -300),
        ("MLS", 0.3, 150),
        ("periodic MLS", 0.3, -300),
        ("music", 0.5, -100),
    ],
)
def test_a_late_recorder_on_another_clock(name, late, ppm):
    played = DRIFTING[name]
    heard = record(played, TRUTH)[round(late * RATE) :]
    found = assert_mended(on_another_clock(heard, ppm), played)
    assert found["clock offset"].size == pytest.approx(ppm, abs=1)
    assert found["late start"].size == pytest.approx(late, abs=0.01)


def test_one_period_of_an_mls_shows_the_clock():
    heard = on_another_clock(record(np.tile(MLS_PERIOD, 4), TRUTH), 250)
    found = assert_mended(heard, MLS_PERIOD)
    # This is a tenth of a sample in each period.
    assert found["clock offset"].size == pytest.approx(250, abs=6)


@pytest.mark.parametrize("name", DRIFTING)
def test_no_clock_is_found_where_there_is_none(name):
    played = DRIFTING[name]
    heard = record(played, TRUTH, 10)[RATE // 2 :]
    excitation = Excitation(played, RATE, heard.size, RATE, None)
    assert sharpest_offset(heard, excitation) == 0
    assert sharpest_offset(gaussian(heard.size, 77), excitation) == 0


def test_a_clock_beyond_the_range_is_warned_of():
    played = DRIFTING["noise"]
    heard = on_another_clock(record(played, TRUTH), 2000)[: played.size]
    with pytest.warns(rf.RestorationWarning):
        result = rf.deconvolve(signal(heard), signal(played), seed=0)
    assert result.n_samples > RATE / 2


def test_a_sweep_loses_no_band_with_its_infrasound():
    played = sweep(3, (1, 8000))  # It passes 20 Hz after one second.
    excitation = Excitation(played, RATE, played.size, RATE, None)
    assert excitation.band_from(0.8 * RATE) == excitation.passband
    assert excitation.band_from(2 * RATE)[0] == pytest.approx(400, rel=0.03)
    falling = Excitation(played[::-1], RATE, played.size, RATE, None)
    assert falling.band_from(RATE)[1] == pytest.approx(400, rel=0.03)
