"""Several channels: coherence is kept, and nothing is spoilt."""

import numpy as np
import pytest
from rooms import (
    RATE,
    barely_measured,
    edc_error,
    level,
    noisy,
    room,
    signal,
    t30,
)

import pyfar_rirflow as rf
from pyfar_rirflow._api.posterior import result_of

DRAWN = slice(round(0.5 * RATE), round(0.8 * RATE))


def pair(correlation):
    first, other = room(seed=1), room(seed=2)
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    return np.array([first, second])


def tail_correlation(first, second):
    weight = 10 ** (5 * np.arange(DRAWN.stop - DRAWN.start) / RATE)
    return np.corrcoef(first[DRAWN] * weight, second[DRAWN] * weight)[0, 1]


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.5, 0.98])
def test_the_drawn_tail_keeps_correlation_and_level_difference(correlation):
    truth = pair(correlation) * [[1], [0.4]]
    left, right = rf.denoise(signal(noisy(truth)), seed=0).time
    assert tail_correlation(left, right) == pytest.approx(
        correlation, abs=0.07
    )
    assert level(left[DRAWN]) - level(right[DRAWN]) == pytest.approx(8, abs=1)


def test_each_posterior_draw_keeps_the_level_difference():
    draws = rf.posterior(signal(noisy(pair(0), 3e-3))).sample(10, seed=0).time
    for left, right in draws:
        assert abs(level(left[DRAWN]) - level(right[DRAWN])) < 1.2


def test_correlated_noise_does_not_correlate_the_tails():
    measured = pair(0) + noisy(np.zeros(pair(0).shape[1]))
    left, right = rf.denoise(signal(measured), seed=0).time
    assert abs(tail_correlation(left, right)) < 0.1
    assert edc_error(left, pair(0)[0]) < 1


def test_copies_stay_copies():
    left, right = rf.denoise(signal([noisy(room())] * 2), seed=0).time
    assert tail_correlation(left, right) > 0.99
    assert edc_error(left, room()) < 1.2


def test_unrelated_rooms_are_fitted_as_if_alone():
    times = [0.3, 0.6, 1.0]
    measured = noisy([room(t, 1.5, seed=k) for k, t in enumerate(times)])
    together = rf.posterior(signal(measured))
    apart = rf.posterior(signal(measured), joint_axis=None)
    np.testing.assert_allclose(together.decay_times, apart.decay_times, 1e-6)
    restored = rf.denoise(signal(measured), seed=0).time
    np.testing.assert_allclose(list(map(t30, restored)), times, rtol=0.05)


def test_the_joint_axis_can_be_chosen():
    measured = signal(noisy(np.stack([pair(0.9)] * 3, axis=1)))

    def across_first_axis(**options):
        restored = rf.denoise(measured, seed=0, **options).time
        return tail_correlation(*restored[:, 0])

    assert across_first_axis(joint_axis=0) == pytest.approx(0.9, abs=0.05)
    assert abs(across_first_axis(joint_axis=None)) < 0.1
    assert abs(across_first_axis()) < 0.1


def test_too_many_joint_channels_are_announced(monkeypatch):
    monkeypatch.setattr("pyfar_rirflow._api.arguments.MAX_JOINT_CHANNELS", 2)
    measured = signal(noisy(np.tile(room(0.05, 0.1), (3, 1))))
    with pytest.warns(rf.RestorationWarning, match="joint_axis=None"):
        assert rf.denoise(measured, seed=0).cshape == (3,)


def test_a_fill_keeps_the_correlation():
    gap = DRAWN.start, DRAWN.stop
    left, right = rf.inpaint(signal(pair(0.8)), gap, seed=0).time
    assert tail_correlation(left, right) == pytest.approx(0.8, abs=0.07)


@barely_measured
def test_positions_in_one_room_keep_their_own_decay_times():
    times = [0.55, 0.55, 0.55, 0.66]
    measured = noisy([room(t, seed=k) for k, t in enumerate(times)], 6e-3)
    restored = rf.denoise(signal(measured), seed=0).time
    np.testing.assert_allclose(list(map(t30, restored)), times, rtol=0.045)


def test_copies_of_a_channel_are_no_new_evidence_of_a_slow_slope():
    def slow_probability(n_copies):
        copies = signal([noisy(room(0.3, 0.6), 3e-3)] * n_copies)
        estimate = result_of(rf.posterior(copies)).posteriors[0]
        return estimate.channels[0].fit.slow_probability

    np.testing.assert_allclose(slow_probability(12), slow_probability(4), 1e-6)
