"""A second, slower slope is fitted only where the room has one."""

import itertools

import numpy as np
import pytest
from responses import LONG_ROOM, LONG_TIMES, denoise_with_settings, restore
from rooms import (
    RATE,
    barely_measured,
    edc_error,
    envelope,
    gaussian,
    noisy,
    room,
    signal,
    t30,
)

import pyfar_rirflow as rf
from pyfar_rirflow._fit.slopes import slow_probability
from pyfar_rirflow._fit.statistics import Statistics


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


def wandering(seed, spread_db=3):
    """Noise whose level wanders within a few tenths of a second."""
    knots = spread_db * gaussian(26, seed)
    gain_db = np.interp(LONG_TIMES, np.linspace(0, 2.5, knots.size), knots)
    return 1e-3 * 10 ** (gain_db / 20) * gaussian(LONG_TIMES.size, seed + 1)


@barely_measured
@pytest.mark.parametrize("seed", range(4))
def test_a_floor_that_wanders_and_sinks_is_no_slow_slope(seed):
    sinking = wandering(10 * seed) * 10 ** (-3 * LONG_TIMES / 20)
    restored = denoise_with_settings(LONG_ROOM + sinking).time[0]
    assert t30(restored) == pytest.approx(t30(LONG_ROOM), rel=0.12)
    assert edc_error(restored, LONG_ROOM) < 4


@barely_measured
@pytest.mark.parametrize("seed", range(3))
def test_a_coupled_room_survives_a_wandering_floor(seed):
    truth = LONG_ROOM + 0.015 * envelope(1.5, 2.5) * gaussian(
        LONG_TIMES.size, 3
    )
    restored = denoise_with_settings(truth + wandering(10 * seed) / 2).time[0]
    assert t30(restored) == pytest.approx(t30(truth), rel=0.2)


def test_the_chance_of_a_slow_slope_is_the_sum_over_all_patterns():
    ratios, octaves = 2 * gaussian(6, 0), np.array([0, 1, 2, 2.3, 2.7, 9])
    statistics = Statistics(slow_odds=1 / 3, switch_length=5)
    prior, stays = np.array([0.75, 0.25]), np.exp(-np.diff(octaves) / 5)
    patterns = np.array(list(itertools.product([0, 1], repeat=6)))
    steps = stays * (np.diff(patterns) == 0)
    steps += (1 - stays) * prior[patterns[:, 1:]]
    weights = prior[patterns[:, 0]] * steps.prod(1) * np.exp(patterns @ ratios)
    np.testing.assert_allclose(
        slow_probability(ratios, 2**octaves, statistics),
        weights @ patterns / weights.sum(),
    )


def test_one_slope_is_one_slope():
    both = room(0.4, 2) + 0.01 * envelope(2, 2) * gaussian(2 * RATE, 2)
    found = rf.posterior(
        signal(noisy(both, 1e-4)), method=rf.Fast(max_slopes=1)
    )
    assert np.isnan(found.decay_times[..., 1]).all()
