"""Denoising of rooms whose decay is known."""

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    barely_measured,
    early_error,
    edc_error,
    envelope,
    gaussian,
    level,
    noisy,
    room,
    signal,
    t30,
)

import pyfar_rirflow as rf


def restore(samples, rate=RATE, **options):
    return rf.denoise(signal(samples, rate), seed=0, **options).time[0]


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


def test_a_coupled_room_keeps_its_slow_tail():
    slow = 0.006 * envelope(2, 3) * gaussian(3 * RATE, 2)
    truth = room(0.4, 3) + slow
    measured = noisy(truth, 5e-4)
    assert edc_error(restore(measured), truth) < 1.2
    times = rf.posterior(signal(measured)).decay_times[5:, 0]
    np.testing.assert_allclose(np.median(times, axis=0), [0.4, 2], rtol=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rms", [3e-3, 1e-5])
@barely_measured
def test_a_single_slope_gets_no_second_one(seed, rms):
    measured = signal(noisy(room(seed=seed), rms, seed + 50))
    assert np.isnan(rf.posterior(measured).decay_times[..., 1]).all()


def test_a_late_echo_survives():
    truth = room()
    truth[8000] += 0.1
    with pytest.warns(rf.RestorationWarning, match="0.50 s may be an echo"):
        assert restore(noisy(truth))[8000] == pytest.approx(0.1, rel=0.15)


def test_an_echo_keeps_its_reverberation():
    truth = room(seconds=1.6)
    truth[9500:] += 0.04 * room(seconds=1.6)[:-9500]
    with pytest.warns(rf.RestorationWarning, match="may be an echo.*kept"):
        restored = restore(noisy(truth))
    assert edc_error(restored, truth) < 2


def test_flutter_survives():
    truth, arrivals = room(), np.arange(1000, 14000, 800)
    truth[arrivals] += np.geomspace(0.6, 0.04, arrivals.size)
    restored = restore(noisy(truth))
    np.testing.assert_allclose(restored[arrivals], truth[arrivals], rtol=0.3)


@pytest.mark.parametrize("frequency", [70, 440, 2100])
@barely_measured
def test_a_ringing_mode_survives(frequency):
    phase = 2 * np.pi * frequency * np.arange(3 * RATE) / RATE
    mode = 0.02 * envelope(3, 3) * np.sin(phase)
    restored = restore(noisy(room(0.4, 3) + np.roll(mode, 40)))
    late = slice(RATE // 2, RATE)
    mode = np.roll(mode, 40)[late]
    assert restored[late] @ mode / (mode @ mode) == pytest.approx(1, abs=0.1)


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


def test_the_floor_is_gone():
    assert level(restore(noisy(room()))[-1600:]) < -120


@pytest.mark.parametrize("t60", [0.05, 0.1])
@barely_measured
def test_no_slope_hides_under_the_floor_of_a_dry_room(t60):
    measured = [noisy(room(t60, 0.5, 48000, s), 4e-3, s + 9) for s in range(5)]
    found = [t30(restore(samples, 48000), 48000) for samples in measured]
    assert np.median(found) == pytest.approx(t60, rel=0.2)


@pytest.mark.filterwarnings("ignore::pyfar_rirflow.RestorationWarning")
def test_a_dry_room_with_little_range_gets_no_tail_of_an_ordinary_one():
    measured = [
        noisy(room(0.07, 0.5, 48000, s), 0.01, s + 9) for s in range(4)
    ]
    found = [t30(restore(samples, 48000), 48000) for samples in measured]
    assert np.median(found) < 1.5 * 0.07
