"""Several playbacks in one recording."""

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    burst,
    edc_error,
    gaussian,
    level,
    noisy,
    record,
    room,
    signal,
    sweep,
)
from scipy.signal import fftconvolve, resample

import pyfar_rirflow as rf

TRUTH = room(0.4, 0.7)
SWEEP = sweep()
PERIOD = 2 * RATE
PLAYED = np.tile(np.pad(SWEEP, (0, RATE)), 3)
RECORDING = record(PLAYED, TRUTH)[: PLAYED.size]


def solve(recording, played):
    found = rf.posterior_deconvolve(
        signal(recording), signal(played), n_samples=TRUTH.size
    )
    return found.sample(1, seed=0).time[0, 0], found.findings


def error(response):
    return level(bandpass(response - TRUTH, 200, 6000))


@pytest.mark.parametrize("played", [SWEEP, PLAYED], ids=["once", "whole"])
def test_a_door_in_each_take_costs_almost_nothing(played):
    starts = np.array([8000, PERIOD + 12500, 2 * PERIOD + 17000])
    doors = sum(burst(RECORDING.size, s, 0.2, 2, s) for s in starts)
    response, found = solve(RECORDING + doors, played)
    assert error(response) < error(solve(RECORDING, played)[0]) + 3
    assert {each.kind for each in found} == {"disturbed recording"}
    times = [each.time for each in found]
    np.testing.assert_allclose(times, starts / RATE + 0.1, atol=0.06)


def test_a_dropout_is_filled_from_the_other_takes():
    recording = RECORDING.copy()
    recording[PERIOD + 11000 :][:2000] = 0
    response, found = solve(recording, PLAYED)
    assert error(response) < error(solve(RECORDING, PLAYED)[0]) + 1
    assert [each.kind for each in found] == ["dropout"]


@pytest.mark.filterwarnings("ignore:.*lost or repeated")
def test_samples_lost_in_one_take_cost_little():
    recording = np.delete(RECORDING, slice(PERIOD + 11000, PERIOD + 11256))
    response, (found,) = solve(recording, PLAYED)
    assert found.time == pytest.approx(2.688, abs=0.002)
    assert error(response) < error(solve(RECORDING, PLAYED)[0]) + 3


def test_clipped_takes_are_restored():
    limit = np.abs(RECORDING).max() / 3
    response, found = solve(RECORDING.clip(-limit, limit), PLAYED)
    assert edc_error(response, TRUTH) < 1.5
    assert "repaired clipping" in {each.kind for each in found}


def test_an_unfinished_last_take_and_sweeps_without_a_pause():
    played = np.tile(SWEEP, 4)
    response, _ = solve(record(played, TRUTH)[: round(3.5 * RATE)], played)
    assert edc_error(response, TRUTH) < 1.5


@pytest.mark.parametrize("gain", [1, 0.02])
@pytest.mark.parametrize("name", ["sweep", "file of sweeps", "noise"])
def test_loudspeakers_in_turn_are_not_dropped_silently(name, gain):
    sound = gaussian(RATE, 3) if name == "noise" else SWEEP
    takes = [
        np.pad(fftconvolve(sound, x), (0, RATE))[:PERIOD]
        for x in (TRUTH, gain * room(0.4, 0.7, seed=2))
    ]
    played = PLAYED[: 2 * PERIOD] if name == "file of sweeps" else sound
    with pytest.warns(rf.RestorationWarning, match="split"):
        solve(noisy(np.concatenate(takes)), played)


@pytest.mark.parametrize("gain", [0.05, 5])
@pytest.mark.filterwarnings("ignore::pyfar_rirflow.RestorationWarning")
def test_the_next_loudspeaker_stays_out_of_the_result(gain):
    played = sweep(0.4)
    takes = [
        np.pad(fftconvolve(played, x), (0, RATE))[:19000]
        for x in (TRUTH, gain * room(0.4, 0.7, seed=2))
    ]
    response, found = solve(noisy(np.concatenate(takes)), played)
    assert error(response) < level(TRUTH) - 25
    assert "echo" not in {each.kind for each in found}


def test_repeated_noise_on_another_clock():
    noise = gaussian(2 * RATE, 3)
    heard = record(np.tile(np.pad(noise, (0, RATE)), 3), TRUTH)
    slow = resample(np.pad(heard, (0, 200000 - heard.size)), 200020)
    response, found = solve(slow[: heard.size], noise)
    assert [each.kind for each in found] == ["clock offset"]
    assert found[0].size == pytest.approx(100, abs=1)
    assert edc_error(response, TRUTH) < 1


@pytest.mark.parametrize(
    "sound", [SWEEP, gaussian(RATE, 3)], ids=["sweep", "noise"]
)
def test_a_late_start_before_several_playbacks(sound):
    played = np.pad(np.tile(np.pad(sound, (0, RATE)), 3), (RATE, 0))
    heard = record(played, TRUTH)[: played.size]
    heard[: 3 * RATE] *= 0.9  # so that the first peak is not the highest
    slow = resample(np.pad(heard, (0, 200000 - heard.size)), 200030)
    response, found = solve(slow[RATE // 2 : heard.size], played)
    sizes = {each.kind: each.size for each in found}
    assert sizes["late start"] == pytest.approx(0.5, abs=0.02)
    assert sizes["clock offset"] == pytest.approx(150, abs=2)
    assert (
        edc_error(np.roll(response, 40 - np.abs(response).argmax()), TRUTH) < 2
    )


def test_a_given_noise_is_that_of_one_take():
    recording = noisy(fftconvolve(PLAYED, TRUTH)[: PLAYED.size], 0.05)
    pair = signal(recording), signal(PLAYED)
    told, found = (
        rf.posterior_deconvolve(*pair, noise=noise).noise_level[8:, 0]
        for noise in (0.05, None)
    )
    assert np.median(told - found) == pytest.approx(0, abs=1)
