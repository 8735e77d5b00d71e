"""The measured correlations, for coefficients whose variances are known."""

import numpy as np
import pytest
from rooms import RATE, gaussian, noisy, quietly, room, signal

import pyfar_rirflow as rf
from pyfar_rirflow._api.posterior import result_of
from pyfar_rirflow._draw.coherence import measure_correlations
from pyfar_rirflow._dsp.basis import band_basis

BASIS = band_basis(RATE // 2, RATE)
TIME = BASIS.positions / RATE


def measured(true, last_share):
    """Return R_0 and R_1 of a pair, (band, 2), for its true correlation."""
    first, other = gaussian((2, BASIS.size), 0)
    d = np.tile(100 * 10 ** (-12 * TIME), (2, 1))
    x = np.sqrt(d) * [first, true * first + np.sqrt(1 - true**2) * other]
    y = x + gaussian(x.shape, 1)
    bands = measure_correlations(BASIS, y, d, np.ones(d.shape), last_share)
    return np.array([band.slopes[:, 0, 1] for band in bands])


def test_each_slope_has_its_own_correlation_which_all_bands_settle():
    share = 1 / (1 + 10 ** (2 - 30 * TIME))
    found = measured(0.8 * share - 0.4 * (1 - share), share)
    np.testing.assert_allclose(found[:, 0], 0.8, atol=0.08)
    np.testing.assert_allclose(found[:, 1], -0.4, atol=0.08)


def test_a_correlation_that_changes_with_frequency_is_followed():
    true = 0.95 * np.sinc(BASIS.centres / 800)
    found = measured(BASIS.spread(true), np.ones(BASIS.size))
    errors = (found[:, 0] - true)[BASIS.centres > 100]
    assert np.abs(errors).mean() < 0.1
    # A slope that is never seen takes the correlation of the other.
    np.testing.assert_allclose(found[:, 1], found[:, 0], atol=1e-3)


def rooms_of(samples):
    return result_of(rf.posterior(signal(samples))).posteriors[0].rooms


@quietly
def test_the_direct_sound_does_not_correlate_the_tails():
    pair = [room(0.1, 0.3, seed=k) for k in (1, 2)]
    pair = np.array(pair) + 2 * np.roll(room(0.01, 0.3, seed=3), 1)
    (found,) = rooms_of(noisy(pair, 5e-3))
    # In the bass, one coefficient lasts as long as this room.
    upper = [x.slopes[:, 0, 1] for x in found.correlations[6:]]
    assert abs(np.mean(upper)) < 0.1


@pytest.mark.parametrize(("third", "delays"), [(1, [7, 0, 7]), (2, [0, 0, 0])])
def test_tails_are_aligned_only_if_all_can_be(third, delays):
    first = room(0.3, 0.5)
    channels = [first, np.roll(first, 7), room(0.3, 0.5, seed=third)]
    (found,) = rooms_of(noisy(channels))
    assert found._delays.tolist() == delays
