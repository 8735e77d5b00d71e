"""The common slopes of a room, and what each position keeps of its own."""

import numpy as np
import pytest
from responses import restore
from rooms import RATE, bandpass, gaussian, noisy, quietly, room, signal, t30

import pyfar_rirflow as rf
from pyfar_rirflow._fit.fit import _fit_alone, fit_decays
from pyfar_rirflow._fit.room import count_independent
from pyfar_rirflow._fit.statistics import STATISTICS
from pyfar_rirflow._observe.observation import observe_responses


def observed(samples):
    nothing = [None] * len(samples)
    return observe_responses(np.array(samples), RATE, nothing, nothing)


def positions(times, seconds=0.8):
    return np.array([room(t, seconds, seed=k) for k, t in enumerate(times)])


def octave_times(responses, centres=(125, 250, 500)):
    return np.array(
        [
            [t30(bandpass(x, f / 2**0.5, f * 2**0.5)) for f in centres]
            for x in responses
        ]
    )


@quietly
def test_noisy_positions_get_better_decay_times_together():
    truth = positions([0.4] * 8)
    measured = noisy(truth, 0.012)
    together, alone = (
        np.abs(octave_times(x) / octave_times(truth) - 1).mean()
        for x in (restore(measured), restore(measured, joint_axis=None))
    )
    assert together < 0.8 * alone


def test_well_measured_positions_keep_their_spread():
    truth = positions([0.45, 0.48, 0.5, 0.53, 0.56])
    found, true = (
        np.log(octave_times(x, (500, 1000, 2000))).mean(axis=1)
        for x in (restore(noisy(truth, 4e-4)), truth)
    )
    assert found.std() == pytest.approx(true.std(), rel=0.05)


def test_one_position_that_differs_is_not_outvoted():
    measured = noisy(positions([0.5] * 12 + [0.59]), 5e-3)
    fit = fit_decays(observed(measured), rf.Fast())
    assert np.ptp(fit.rooms) == 0
    times = [np.log(1e6) / x.state.decay.rates[0, 8:] for x in fit.channels]
    assert np.mean(times[-1] / times[0]) == pytest.approx(1.18, abs=0.05)


def test_channels_count_as_independent_only_if_they_are():
    def count(samples):
        own = [_fit_alone(x, rf.Fast(), STATISTICS) for x in observed(samples)]
        return count_independent(own)

    truth = positions([0.3] * 4, 0.6)
    assert count(noisy(truth)) > 3.3
    assert count([noisy(truth[0])] * 4) == pytest.approx(1)
    swell = 2 + np.sin(20 * np.arange(truth.shape[1]) / RATE)
    assert count(truth + 2e-3 * swell * gaussian(truth.shape[1], 9)) < 2.5


@quietly
def test_a_channel_with_another_spectrum_keeps_it():
    truth = positions([0.4] * 3)
    truth[2] = bandpass(truth[2], 100, 1500) + 0.05 * truth[2]
    restored = rf.denoise(signal(noisy(truth)), seed=0).time
    found, true = (
        bandpass(x, 3000, 6000)[:, 4800:6400].std(axis=1)
        for x in (restored, truth)
    )
    np.testing.assert_allclose(20 * np.log10(found / true), 0, atol=3)


def test_near_and_far_positions_are_in_one_room():
    near, far = positions([0.6, 0.6])
    near += 5 * room(0.1, 0.8, seed=5)
    assert (
        np.ptp(fit_decays(observed(noisy([near, far])), rf.Fast()).rooms) == 0
    )


def test_channels_with_more_and_less_of_a_slow_slope_are_in_one_room():
    channels = [
        room(0.4, 1.2, seed=k) + gain * room(1.4, 1.2, seed=k + 9)
        for k, gain in enumerate([0.13, 0.07])
    ]
    fit = fit_decays(observed(noisy(channels, 2e-3)), rf.Fast())
    assert np.ptp(fit.rooms) == 0


def test_a_pure_impulse_is_in_no_room_with_responses():
    measured = noisy(positions([0.4] * 8))[:, :336]
    measured[0] = np.arange(336) == 5
    rooms = fit_decays(observed(measured), rf.Fast()).rooms
    assert rooms[0] not in rooms[1:]
