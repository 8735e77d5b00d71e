"""Which channels share a fit, and what each keeps of its own."""

import numpy as np
import pytest
from responses import MEASURED, TRUTH, assert_nearly_tidy, restore
from rooms import barely_measured, noisy, room, signal, t30

import pyfar_rirflow as rf
from pyfar_rirflow._api.posterior import result_of


def test_unrelated_rooms_are_fitted_as_if_alone():
    times = [0.3, 0.6, 1.0]
    measured = noisy([room(t, 1.5, seed=k) for k, t in enumerate(times)])
    together = rf.posterior(signal(measured))
    apart = rf.posterior(signal(measured), joint_axis=None)
    np.testing.assert_allclose(together.decay_times, apart.decay_times, 1e-6)
    restored = rf.denoise(signal(measured), seed=0).time
    np.testing.assert_allclose(list(map(t30, restored)), times, rtol=0.05)


def test_too_many_joint_channels_are_announced(monkeypatch):
    monkeypatch.setattr("pyfar_rirflow._api.arguments.MAX_JOINT_CHANNELS", 2)
    measured = signal(noisy(np.tile(room(0.05, 0.1), (3, 1))))
    with pytest.warns(rf.RestorationWarning, match="joint_axis=None"):
        assert rf.denoise(measured, seed=0).cshape == (3,)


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

    np.testing.assert_allclose(slow_probability(12), slow_probability(1), 1e-6)


def test_dead_and_unequal_channels():
    channels = [MEASURED, 0 * MEASURED, 1e-5 * noisy(TRUTH, 1e-4, 7)]
    restored = restore(channels)
    assert not restored[1].any()
    assert_nearly_tidy(restored[0])
    assert_nearly_tidy(1e5 * restored[2])
