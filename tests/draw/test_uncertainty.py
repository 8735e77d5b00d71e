"""The draws spread as widely as the decay is uncertain."""

import numpy as np
import pytest
from responses import LONG_ROOM
from rooms import (
    bandpass,
    barely_measured,
    envelope,
    gaussian,
    level,
    noisy,
    room,
    signal,
    t30,
)

import pyfar_rirflow as rf

TRUTH = room()


@barely_measured
def test_draws_carry_the_uncertainty_of_the_decay():
    measured = signal(noisy(TRUTH, 1e-2))
    drawn = rf.posterior(measured).sample(15, seed=0).time[:, 0]
    fixed = [rf.denoise(measured, seed=s).time[0] for s in range(15)]
    spreads = [
        np.std([level(x[12000:]) for x in each]) for each in (drawn, fixed)
    ]
    assert spreads[0] > 3 * spreads[1]


@pytest.mark.slow
@barely_measured
def test_intervals_hold_the_truth_but_not_with_half_their_spread():
    """Each room's tail is unknown to the model: some bend, some do not."""
    scores = []
    for seed in range(30):
        slow = envelope(0.55, 0.6) * gaussian(9600, seed + 90) * (seed % 3 < 1)
        truth = room(0.3, 0.6, seed=seed) + 0.01 * slow
        draws = rf.posterior(signal(noisy(truth, 3e-3, seed + 50)))
        draws = draws.sample(40, seed=seed).time[:, 0]
        for band in (200, 400), (700, 1400), (2800, 5600):
            tail = bandpass(np.vstack([truth, draws]), *band)[:, 3200:4800]
            true, *drawn = map(level, tail)
            lower, median, upper = np.percentile(drawn, [5, 50, 95])
            limit = upper if true > median else lower
            scores.append((true - median) / (limit - median))
    assert 0.8 <= np.mean(np.less(scores, 1)) < 1
    assert np.mean(np.less(scores, 0.5)) < 0.8


def test_an_unsettled_decay_has_a_warning_and_a_wide_interval():
    with pytest.warns(rf.RestorationWarning, match="does not settle"):
        posterior = rf.posterior(signal(noisy(LONG_ROOM, 0.01)))
    found = posterior.interval(lambda x: t30(x.time[0]), n_draws=30, seed=0)
    assert 0.98 * found.lower < t30(LONG_ROOM) < found.upper
    assert found.upper > 1.1 * found.lower
