"""Several playbacks in one recording."""

import numpy as np
import pytest
from recordings import (
    SHORT_NOISE,
    SHORT_SWEEP,
    TRUTH,
    assert_restored,
    deconvolved,
    draw_and_findings,
)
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
from scipy.signal import fftconvolve, max_len_seq, resample

import pyfar_rirflow as rf

PERIOD = 2 * RATE
THREE_SWEEPS = np.tile(np.pad(SHORT_SWEEP, (0, RATE)), 3)
THREE_TAKES = record(THREE_SWEEPS, TRUTH)[: THREE_SWEEPS.size]


def error_level(response):
    return level(bandpass(response - TRUTH, 200, 6000))


@pytest.mark.parametrize(
    "played", [SHORT_SWEEP, THREE_SWEEPS], ids=["once", "whole"]
)
def test_a_door_in_each_take_costs_almost_nothing(played):
    starts = np.array([8000, PERIOD + 12500, 2 * PERIOD + 17000])
    doors = sum(burst(THREE_TAKES.size, s, 0.2, 2, s) for s in starts)
    response, found = draw_and_findings(THREE_TAKES + doors, played)
    assert (
        error_level(response)
        < error_level(draw_and_findings(THREE_TAKES, played)[0]) + 3
    )
    assert {each.kind for each in found} == {"disturbed recording"}
    times = [each.time for each in found]
    np.testing.assert_allclose(times, starts / RATE + 0.1, atol=0.06)


def test_a_dropout_is_filled_from_the_other_takes():
    recording = THREE_TAKES.copy()
    recording[PERIOD + 11000 :][:2000] = 0
    response, found = draw_and_findings(recording, THREE_SWEEPS)
    assert (
        error_level(response)
        < error_level(draw_and_findings(THREE_TAKES, THREE_SWEEPS)[0]) + 1
    )
    assert [each.kind for each in found] == ["dropout"]


@pytest.mark.filterwarnings("ignore:.*lost or repeated")
def test_samples_lost_in_one_take_cost_little():
    recording = np.delete(THREE_TAKES, slice(PERIOD + 11000, PERIOD + 11256))
    response, (found,) = draw_and_findings(recording, THREE_SWEEPS)
    assert found.time == pytest.approx(2.688, abs=0.002)
    assert (
        error_level(response)
        < error_level(draw_and_findings(THREE_TAKES, THREE_SWEEPS)[0]) + 3
    )


def test_clipped_takes_are_restored():
    limit = np.abs(THREE_TAKES).max() / 3
    response, found = draw_and_findings(
        THREE_TAKES.clip(-limit, limit), THREE_SWEEPS
    )
    assert edc_error(response, TRUTH) < 1.5
    assert "repaired clipping" in {each.kind for each in found}


def test_an_unfinished_last_take_and_sweeps_without_a_pause():
    played = np.tile(SHORT_SWEEP, 4)
    # The highest octave has only a quarter of its decay time.
    with pytest.warns(rf.RestorationWarning, match="longer pause"):
        response, _ = draw_and_findings(
            record(played, TRUTH)[: round(3.5 * RATE)], played
        )
    assert edc_error(response, TRUTH) < 1.5


@pytest.mark.parametrize("gain", [1, 0.02])
@pytest.mark.parametrize("name", ["sweep", "file of sweeps", "noise"])
def test_loudspeakers_in_turn_are_not_dropped_silently(name, gain):
    sound = gaussian(RATE, 3) if name == "noise" else SHORT_SWEEP
    takes = [
        np.pad(fftconvolve(sound, x), (0, RATE))[:PERIOD]
        for x in (TRUTH, gain * room(0.4, 0.7, seed=2))
    ]
    played = THREE_SWEEPS[: 2 * PERIOD] if name == "file of sweeps" else sound
    with pytest.warns(rf.RestorationWarning, match="split"):
        draw_and_findings(noisy(np.concatenate(takes)), played)


@pytest.mark.parametrize("gain", [0.05, 5])
@pytest.mark.filterwarnings("ignore::pyfar_rirflow.RestorationWarning")
def test_the_next_loudspeaker_stays_out_of_the_result(gain):
    played = sweep(0.4)
    takes = [
        np.pad(fftconvolve(played, x), (0, RATE))[:19000]
        for x in (TRUTH, gain * room(0.4, 0.7, seed=2))
    ]
    response, found = draw_and_findings(noisy(np.concatenate(takes)), played)
    assert error_level(response) < level(TRUTH) - 25
    assert "echo" not in {each.kind for each in found}


def test_repeated_noise_on_another_clock():
    noise = gaussian(2 * RATE, 3)
    heard = record(np.tile(np.pad(noise, (0, RATE)), 3), TRUTH)
    slow = resample(np.pad(heard, (0, 200000 - heard.size)), 200020)
    response, found = draw_and_findings(slow[: heard.size], noise)
    assert [each.kind for each in found] == ["clock offset"]
    assert found[0].size == pytest.approx(100, abs=1)
    assert edc_error(response, TRUTH) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "sound", [SHORT_SWEEP, gaussian(RATE, 3)], ids=["sweep", "noise"]
)
def test_a_late_start_before_several_playbacks(sound):
    played = np.pad(np.tile(np.pad(sound, (0, RATE)), 3), (RATE, 0))
    heard = record(played, TRUTH)[: played.size]
    heard[: 3 * RATE] *= 0.9  # so that the first peak is not the highest
    slow = resample(np.pad(heard, (0, 200000 - heard.size)), 200030)
    response, found = draw_and_findings(slow[RATE // 2 : heard.size], played)
    sizes = {each.kind: each.size for each in found}
    assert sizes["late start"] == pytest.approx(0.5, abs=0.02)
    assert sizes["clock offset"] == pytest.approx(150, abs=2)
    assert (
        edc_error(np.roll(response, 40 - np.abs(response).argmax()), TRUTH) < 2
    )


def test_a_given_noise_is_that_of_one_take():
    recording = noisy(
        fftconvolve(THREE_SWEEPS, TRUTH)[: THREE_SWEEPS.size], 0.05
    )
    pair = signal(recording), signal(THREE_SWEEPS)
    told, found = (
        rf.posterior_deconvolve(*pair, noise=noise).noise_level[8:, 0]
        for noise in (0.05, None)
    )
    assert np.median(told - found) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("n_samples", [None, TRUTH.size])
def test_repetitions_are_averaged(n_samples):
    played = np.tile(np.pad(SHORT_SWEEP, (0, 12000)), 4)
    recording = noisy(fftconvolve(played, TRUTH), 0.3)
    once = deconvolved(recording[:28000])
    response = deconvolved(recording, n_samples=n_samples)
    assert response.size <= 28000
    assert_restored(response, early_db=-22)
    errors = [
        level(bandpass(x[:2000] - TRUTH[:2000], 200, 6000))
        for x in (once, response)
    ]
    assert errors[1] < errors[0] - 4


def test_a_periodic_mls_from_one_period():
    period = 2.0 * max_len_seq(14)[0] - 1
    assert_restored(deconvolved(record(np.tile(period, 4), TRUTH), period))


def test_one_steady_period_of_an_mls():
    period = 2.0 * max_len_seq(14)[0] - 1
    recording = record(np.tile(period, 3), TRUTH)[
        period.size : 2 * period.size
    ]
    assert_restored(deconvolved(recording, period))


def test_repeated_noise_passed_whole_leaves_no_ghost():
    played = np.tile(SHORT_NOISE[:RATE], 3)
    response = deconvolved(record(played, TRUTH, 30), played, n_samples=None)
    assert response.size <= RATE
    assert_restored(response)
