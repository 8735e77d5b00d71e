"""Several joint axes, the limit of a set, and signals of unequal length."""

import numpy as np
import pytest
from rooms import LOW_RATE, level, noisy, quietly, room, signal

import pyfar_rirflow as rf
from pyfar_rirflow._api import arguments
from pyfar_rirflow._api.problem import denoising, inpainting
from pyfar_rirflow._api.sets import draw_set, fit_set, observe_member
from pyfar_rirflow._parameters import draws

FAST = rf.Fast()


def groups(cshape, n_samples, joint_axis):
    return arguments.joint_groups(cshape, n_samples, joint_axis).tolist()


def members_of(*problems):
    return {k: observe_member(x, FAST) for k, x in enumerate(problems)}


def low(samples):
    return signal(samples, LOW_RATE)


def test_a_tuple_joins_its_axes_in_any_order():
    assert groups((2, 2, 2), 100, (0, 2)) == [[0, 1, 4, 5], [2, 3, 6, 7]]
    assert groups((2, 2, 2), 100, (-1, 0)) == groups((2, 2, 2), 100, (0, 2))
    assert groups((2, 2), 100, (0,)) == groups((2, 2), 100, 0)
    assert groups((2,), 100, ()) == groups((2,), 100, None) == [[0], [1]]


@pytest.mark.parametrize(
    ("joint_axis", "error", "message"),
    [
        ((1, -1), ValueError, "twice"),
        ((0, 2), ValueError, "no axis"),
        ((0, 1.0), TypeError, "tuple of integers"),
    ],
)
def test_a_bad_tuple_is_refused(joint_axis, error, message):
    with pytest.raises(error, match=message):
        groups((2, 2), 100, joint_axis)


def test_the_limit_of_a_set_is_named_with_what_happens_instead():
    assert np.shape(groups((360, 2), 48000, (0, 1))) == (1, 720)
    assert np.shape(groups((1, 1024), 10**6, (0, 1))) == (1, 1024)
    for cshape, n_samples in ((360, 2), 96000), ((513, 2), 100):
        with pytest.warns(rf.RestorationWarning, match="1024.*Each measur"):
            found = groups(cshape, n_samples, (0, 1))
        assert np.shape(found) == cshape
    with pytest.warns(rf.RestorationWarning, match="1024.*Each channel"):
        assert np.shape(groups((2, 1025), 100, (0, 1))) == (2050, 1)


def test_joint_axes_are_one_position_of_a_mean():
    rooms = [room(0.2, 0.4, LOW_RATE, seed) for seed in range(4)]
    measured = low(noisy(rooms, 1e-4).reshape(2, 2, -1))
    table = rf.parameters(measured, joint_axis=(0, 1), n_draws=2, seed=0)
    for joint_axis, n_positions in ((0, 1), 1), ((1,), 2), (None, 4):
        mean = rf.average_positions(table, joint_axis=joint_axis)
        assert mean["n_positions"].max() == n_positions


@quietly
def test_a_short_response_is_restored_as_well_as_alone():
    truth = room(1.0, 0.5, LOW_RATE, seed=3)
    short = low(noisy(truth, 0.02, seed=4))
    long = low(noisy(room(0.2, 3, LOW_RATE)))
    members = members_of(denoising(long), denoising(short))
    drawn, result = draw_set(members, FAST, np.random.default_rng(0))[1]
    alone = rf.posterior(short)
    assert result.summary.findings == alone.findings == ()
    error_alone = level(alone.sample(1, seed=0).time - truth)
    assert level(drawn - truth) < error_alone + 1
    assert level(drawn[0, -400:]) == pytest.approx(level(truth[-400:]), abs=5)


def test_a_gap_at_the_end_of_a_short_response_stays_synthetic():
    problems = [
        inpainting(
            low(noisy(room(0.4, x, LOW_RATE))), (0.2, 0.3), "s", None, 0
        )
        for x in (0.3, 0.6)
    ]
    short, long = fit_set(members_of(*problems), FAST).values()
    assert short.summary.measured_for == pytest.approx(0.195, abs=0.005)
    assert np.isinf(long.summary.measured_for).all()


def test_the_energies_of_a_large_set_need_only_single_precision(monkeypatch):
    posterior = rf.posterior(low(1e-20 * noisy(room(0.3, 0.6, LOW_RATE))))
    exact = posterior.parameters(n_draws=3, seed=0)["median"]
    monkeypatch.setattr(draws, "_MOST_DOUBLE_ENERGIES", 0)
    rounded = posterior.parameters(n_draws=3, seed=0)["median"]
    assert not np.array_equal(rounded, exact, equal_nan=True)
    np.testing.assert_allclose(rounded, exact, rtol=1e-4)
