"""`combine` aligns and averages the takes of one position."""

import numpy as np
import numpy.testing as npt
import pytest
from rooms import RATE, bandpass, burst, gaussian, level, noisy, room, signal

import pyfar_rirflow as rf

TRUTH = np.pad(room(0.4, 0.9), (800, 0))
RMS = 1e-3


def circularly_delayed(samples, delay):
    n_samples = np.shape(samples)[-1]
    phase = np.exp(-2j * np.pi * np.fft.rfftfreq(n_samples) * delay)
    return np.fft.irfft(np.fft.rfft(samples) * phase, n_samples)


def takes(count, truth=TRUTH):
    return [noisy(truth, RMS, seed) for seed in range(20, 20 + count)]


def combined(arrays):
    return rf.combine([signal(samples) for samples in arrays]).time


def gain(arrays, truth=TRUTH):
    """How far the error lies under the noise of one take, in dB."""
    return 20 * np.log10(RMS) - level(combined(arrays) - truth)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_steady_noise_falls_as_in_a_mean(count):
    assert gain(takes(count)) == pytest.approx(10 * np.log10(count), abs=0.4)


def test_delay_gain_and_polarity_are_undone():
    first, second, third = takes(3)
    moved = [
        first,
        0.01 * circularly_delayed(second, 7.5),
        -3 * circularly_delayed(third, -300.3),
    ]
    assert gain(moved) > 4.3
    comment = rf.combine([signal(take) for take in moved]).comment
    assert "take 2: +7.50 samples, -40.0" in comment
    assert "inverted" in comment


def test_a_subwoofer_is_aligned():
    truth = 10 * bandpass(TRUTH, 30, 120)
    first, second = takes(2, truth)
    assert gain([first, circularly_delayed(second, 90.4)], truth) > 2.3


def test_a_noisier_take_does_no_harm():
    assert gain([*takes(1), noisy(TRUTH, 10 * RMS)]) > -0.5


@pytest.mark.parametrize(("count", "least"), [(2, -1), (3, 3)])
def test_each_take_may_be_disturbed(count, least):
    disturbed = [
        take + burst(TRUTH.size, 3500 + 3500 * i, 0.15, 0.2, seed=i)
        for i, take in enumerate(takes(count))
    ]
    assert gain(disturbed) > least


def test_a_take_counts_in_the_bands_that_are_not_disturbed():
    first, second = takes(2)
    rumble = 0.03 * bandpass(gaussian(TRUTH.size, 3), 50, 500)
    error = combined([first, second + rumble])[0] - TRUTH
    one, both = (bandpass(x, 1500, 7000) for x in (first - TRUTH, error))
    assert level(one) - level(both) > 2.6
    assert level(error) < level(first - TRUTH)


def test_a_short_take_and_a_dropout_do_not_count_as_quiet():
    first, second = takes(2)
    second[3000:3500] = 0
    (result,) = combined([first, second[:5000]])
    assert result.size == first.size
    assert level(result[5500:] - first[5500:]) < level(first[5500:]) - 30
    assert level((result - TRUTH)[3000:3500]) < 20 * np.log10(RMS) + 2


def test_channels_keep_their_differences():
    truth = np.array([TRUTH, 0.3 * circularly_delayed(TRUTH, 4.4), 0 * TRUTH])
    first, second = takes(2, truth)
    assert gain([first, 2 * circularly_delayed(second, 11.2)], truth) > 2.6


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_equal_takes_come_back_unchanged(scale):
    result = combined([scale * TRUTH] * 2)
    npt.assert_allclose(result[0] / scale, TRUTH, atol=1e-9)


@pytest.mark.parametrize("direct", [1, 30])
def test_another_position_is_noticed_whatever_the_direct_sound(direct):
    here, there = TRUTH.copy(), np.pad(room(0.4, 0.9, seed=2), (800, 0))
    here[840] = there[840] = direct
    with pytest.warns(rf.RestorationWarning, match="Take 3 .* one position"):
        combined([*takes(2, here), noisy(there)])


def test_the_warning_names_the_octaves_that_changed():
    spectrum = np.fft.rfft(TRUTH)
    other = np.fft.rfft(np.pad(room(0.4, 0.9, seed=2), (800, 0)))
    high = np.fft.rfftfreq(TRUTH.size, 1 / RATE) > 2900
    changed = np.fft.irfft(np.where(high, other, spectrum))
    with pytest.warns(rf.RestorationWarning, match="at 4000, 8000 Hz"):
        combined([*takes(1), noisy(changed)])


def test_a_take_of_noise_alone_is_noticed():
    with pytest.warns(rf.RestorationWarning, match="one position"):
        combined([*takes(1), noisy(0 * TRUTH)])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (signal([TRUTH, TRUTH]), TypeError, "list of"),
        ([signal(TRUTH), TRUTH], TypeError, "take 2 must be"),
        ([], ValueError, "empty"),
        ([signal(TRUTH), signal(TRUTH, 8000)], ValueError, "sampling rate"),
        ([signal(TRUTH), signal([TRUTH, TRUTH])], ValueError, "2 channels"),
        ([signal(TRUTH), signal(0 * TRUTH)], ValueError, "take 2 is silent"),
    ],
)
def test_errors_name_the_cause(given, error, message):
    with pytest.raises(error, match=message):
        rf.combine(given)


def test_a_louder_reverberation_is_noticed():
    here, there = TRUTH.copy(), 4 * np.pad(room(0.6, 0.9, seed=2), (800, 0))
    here[840] = there[840] = 60
    with pytest.warns(rf.RestorationWarning, match="one position"):
        combined([noisy(here, seed=5), noisy(there)])


@pytest.mark.parametrize("seed", range(3))
def test_a_tone_in_the_floor_costs_no_more_than_in_the_plain_mean(seed):
    truth, rng = room(0.4, 1), np.random.default_rng(seed)
    cycles = rng.uniform(300, 3000) * np.arange(truth.size) / RATE
    takes = [
        noisy(truth, 1e-4, rng) + 1e-3 * np.sin(2 * np.pi * (cycles + phase))
        for phase in np.arange(4) / 4 + rng.uniform(0, 0.1, 4)
    ]
    combined = rf.combine([signal(take) for take in takes]).time[0]
    assert level(combined - truth) < level(np.mean(takes, axis=0) - truth) + 1
