"""An excitation that repeats before the room has decayed."""

import numpy as np
import pytest
from recordings import TRUTH, deconvolved
from rooms import RATE, burst, gaussian, record, room, signal, sweep
from scipy.signal import max_len_seq

import pyfar_rirflow as rf
from pyfar_rirflow._deconvolve.deconvolve import synchronise
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._dsp.clipping import Clipping

whole_or_once = pytest.mark.parametrize("is_whole", [False, True])


def mls(order):
    return 2.0 * max_len_seq(order)[0] - 1


def short_periods(recording, played):
    unclipped = Clipping((-np.inf, np.inf), (0, 0))
    joined = synchronise(
        recording[None], [unclipped], played, RATE, None, None
    )
    return [x for x in joined.channels[0].findings if x.kind == "short period"]


def test_the_warning_advises_a_longer_period():
    recording = record(np.tile(mls(13), 5), room(1.2, 1.5))
    with pytest.warns(rf.RestorationWarning, match="0.51 s.*longer period"):
        rf.deconvolve(signal(recording), signal(mls(13)), seed=0)


@whole_or_once
@pytest.mark.parametrize(
    ("period", "t60"),
    [
        (mls(11), 0.4),
        (mls(13), 0.7),
        (mls(13), 4),
        (gaussian(RATE // 2, 3), 1.5),
        (np.pad(sweep(), (0, RATE // 2)), 3),
    ],
    ids=["short MLS", "MLS", "long decay", "noise", "sweep"],
)
def test_a_decay_that_is_longer_than_the_period(period, t60, is_whole):
    played = np.tile(period, 5)
    recording = record(played, room(t60, t60))
    (found,) = short_periods(recording, played if is_whole else period)
    assert found.size == pytest.approx(period.size / RATE, abs=1e-3)
    assert not found.frequencies


@whole_or_once
@pytest.mark.parametrize("trouble", ["none", "hum", "doors", "distortion"])
def test_a_period_that_is_long_enough(trouble, is_whole):
    played = np.tile(mls(13), 5)
    recording = record(played, TRUTH, 60)
    rms = recording.std()
    if trouble == "hum":
        recording += rms * np.sin(np.arange(recording.size) * 128 * 7.67e-4)
    if trouble == "doors":
        for start in range(3000, 40000, 7000):
            recording += burst(recording.size, start, 0.3, rms / 3, start)
    if trouble == "distortion":
        recording += 0.1 * (recording**2 / rms - rms)
    assert not short_periods(recording, played if is_whole else mls(13))


def test_a_strong_direct_sound_over_a_decay_that_hardly_falls():
    truth = room(10, 6)
    truth[40] = 15
    played = np.tile(mls(12), 20)
    assert short_periods(record(played, truth), played)


def test_another_periodic_sound_is_no_short_period():
    recording = record(np.tile(gaussian(8191, 3), 5), TRUTH)
    assert not short_periods(recording, np.tile(mls(13), 5))


def test_a_short_pause_costs_the_octaves_at_the_end_of_the_sweep():
    def found(pause):
        played = np.tile(np.pad(sweep(2), (0, round(pause * RATE))), 3)
        return short_periods(record(played, room(1, 1.3)), played)

    assert found(0.1)[0].frequencies == (4000,)
    assert not found(0.6)


def test_a_period_as_short_as_an_echo():
    truth = room(0.1, 0.125)
    played = np.tile(mls(11), 12)
    response = deconvolved(record(played, truth), played, n_samples=None)
    assert response.size < 2100
    np.testing.assert_allclose(response[:1000], truth[:1000], atol=0.01)


def test_an_echo_in_the_excitation_is_no_period():
    noise = gaussian(RATE, 3)
    played = noise + np.roll(noise, 1000)
    assert Excitation(played, RATE, RATE, RATE, None).period == np.inf
