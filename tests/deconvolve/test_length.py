"""The length of the result, and recordings that are short or late."""

import numpy as np
import pytest
from recordings import (
    EXCITATIONS,
    SHORT_RECORDING,
    SHORT_SWEEP,
    TRUTH,
    assert_restored,
    deconvolved,
)
from rooms import (
    RATE,
    barely_measured,
    edc_error,
    gaussian,
    record,
    room,
    signal,
    sweep,
    t30,
)

import pyfar_rirflow as rf


def test_the_default_length_is_what_was_recorded_in_full():
    response = deconvolved(SHORT_RECORDING, n_samples=None)
    assert response.size == TRUTH.size
    assert_restored(response)


def test_latency_stays_in_the_result():
    response = deconvolved(
        record(SHORT_SWEEP, np.pad(TRUTH, (40000, 0))), n_samples=None
    )
    assert np.abs(response).argmax() == 40040
    assert not response[:39000].any()
    assert_restored(response, delay=40000)


def test_a_recording_as_long_as_the_padded_excitation():
    padded = np.pad(SHORT_SWEEP, (0, TRUTH.size - 1))
    assert_restored(deconvolved(SHORT_RECORDING, padded, n_samples=None))


@pytest.mark.parametrize("n_samples", [None, TRUTH.size])
@pytest.mark.parametrize("name", ["exponential sweep", "white noise"])
def test_a_recording_that_stops_before_the_decay_ends(name, n_samples):
    excitation = EXCITATIONS[name]
    recording = record(excitation, TRUTH)[: excitation.size + 1600]
    assert_restored(deconvolved(recording, excitation, n_samples=n_samples))


def test_a_response_beyond_n_samples_is_doubted():
    with pytest.warns(rf.RestorationWarning, match="Raise n_samples"):
        deconvolved(record(SHORT_SWEEP, np.pad(TRUTH, (20000, 0))))


@barely_measured
def test_a_recording_that_stops_within_the_sweep_is_doubted():
    with pytest.warns(rf.RestorationWarning, match="stops before"):
        deconvolved(SHORT_RECORDING[:13000])


def test_a_recording_with_a_long_fade_out():
    played, truth = sweep(2), room(0.5, 0.9)
    recording = record(played, truth, 20)
    recording[-11200:] *= np.cos(np.linspace(0, np.pi / 2, 11200)) ** 2
    assert (
        edc_error(deconvolved(recording, played, n_samples=14400), truth) < 1
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_response_is_found_in_a_recording_as_long_as_its_noise(seed):
    t60 = 0.15 * (1 + seed)
    played, truth = gaussian(4 * RATE, seed), room(t60, 2 * t60, seed=seed + 5)
    recording = record(played, truth)[: played.size]
    result = rf.deconvolve(signal(recording), signal(played), seed=0).time[0]
    assert t60 < result.size / RATE < 5 * t60
    assert t30(result) == pytest.approx(t30(truth), rel=0.05)
