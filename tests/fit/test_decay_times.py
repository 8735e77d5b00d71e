"""The decay time of a room with one slope is found."""

import numpy as np
import pytest
from responses import TRUTH, restore
from rooms import (
    bandpass,
    barely_measured,
    early_error,
    edc_error,
    level,
    noisy,
    room,
    signal,
    t30,
)

import pyfar_rirflow as rf


@barely_measured
def test_t30_is_the_true_one_within_its_spread():
    true = [t30(room(seed=seed)) for seed in range(8)]
    found = [t30(restore(noisy(room(seed=s), 3e-3, s + 50))) for s in range(8)]
    assert t30(noisy(room(), 3e-3)) > 3
    assert abs(np.mean(found) - np.mean(true)) < np.std(found) + np.std(true)
    np.testing.assert_allclose(found, 0.6, rtol=0.04)


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 96000, 192000])
def test_any_sampling_rate(rate):
    truth = room(0.3, 0.6, rate)
    restored = restore(noisy(truth), rate)
    assert t30(restored, rate) == pytest.approx(0.3, rel=0.05)
    assert early_error(restored, truth, rate=rate) < -30


@pytest.mark.parametrize(
    ("t60", "seconds"), [(0.05, 0.2), (0.05, 3), (4, 6), (15, 20), (20, 18)]
)
def test_very_short_and_very_long_decays(t60, seconds):
    truth = room(t60, seconds)
    measured = signal(noisy(truth))
    restored = rf.denoise(measured, seed=0).time[0]
    assert t30(restored) == pytest.approx(t30(truth), rel=0.08)
    times = rf.posterior(measured).decay_times[12:, 0]
    assert np.median(times[:, 0]) == pytest.approx(t60, rel=0.3)
    assert np.isnan(times[:, 1]).all()


def test_the_settings_bound_the_fit():
    method = rf.Fast(reverberation_time_range=(0.5, 2), max_slopes=1)
    with pytest.warns(rf.RestorationWarning, match="beyond the allowed 2 s"):
        found = rf.posterior(signal(noisy(room(3, 2))), method=method)
    times = found.decay_times
    assert np.nanmax(times[5:]) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("band", "empty"), [((20, 1500), (4000, 7000)), ((700, 7900), (30, 200))]
)
def test_an_empty_band_does_no_harm(band, empty):
    truth = bandpass(TRUTH, *band)
    measured = noisy(truth)
    restored = restore(measured)
    centres = [
        c for c in (250, 500, 1000, 2000, 4000) if band[0] < c < band[1]
    ]
    assert edc_error(restored, truth, centres=centres) < 1.2
    before, after = (level(bandpass(x, *empty)) for x in (measured, restored))
    assert after < before - 15
