"""The drawn tails keep the correlation, delay and level of the channels."""

import numpy as np
import pytest
from responses import SHORT_ROOM, restore
from rooms import (
    RATE,
    bandpass,
    edc_error,
    envelope,
    level,
    noisy,
    room,
    signal,
)

import pyfar_rirflow as rf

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


def test_the_joint_axis_can_be_chosen():
    measured = signal(noisy(np.stack([pair(0.9)] * 3, axis=1)))

    def across_first_axis(**options):
        restored = rf.denoise(measured, seed=0, **options).time
        return tail_correlation(*restored[:, 0])

    assert across_first_axis(joint_axis=0) == pytest.approx(0.9, abs=0.05)
    assert abs(across_first_axis(joint_axis=None)) < 0.1
    assert abs(across_first_axis()) < 0.1


def test_a_fill_keeps_the_correlation():
    gap = DRAWN.start, DRAWN.stop
    left, right = rf.inpaint(signal(pair(0.8)), gap, seed=0).time
    assert tail_correlation(left, right) == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize("delay", [-11, 8])
def test_spaced_microphones_keep_their_delay_in_the_new_tail(delay):
    pair = [
        np.roll(SHORT_ROOM + 0.1 * room(0.5, 1.2, seed=k), (k - 2) * delay)
        for k in (2, 3)
    ]
    left, right = restore(noisy(np.array(pair), 3e-3))
    tails = bandpass([left, np.roll(right, -delay)], 1400, 5600)[:, 6400:9600]
    assert np.corrcoef(tails / envelope(0.5, 0.2))[0, 1] > 0.85
