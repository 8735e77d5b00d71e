"""Echoes and slow decays stay in the result, and beeps do not."""

import numpy as np
import pytest
from recordings import (
    EXCITATIONS,
    LONG_RECORDING,
    LONG_RECORDING_TIMES,
    LONG_SWEEP,
    TRUTH,
    deconvolved,
    draw_and_notable_findings,
)
from rooms import RATE, bandpass, edc_error, level, noisy, record, room, signal

import pyfar_rirflow as rf


@pytest.mark.parametrize("name", ["exponential sweep", "white noise"])
def test_a_late_echo_is_kept_with_its_reverberation(name):
    hall = np.pad(TRUTH, (0, 13000)) + 0.05 * np.pad(TRUTH, (13000, 0))
    pair = signal(record(EXCITATIONS[name], hall)), signal(EXCITATIONS[name])
    found = rf.posterior_deconvolve(*pair, n_samples=hall.size)
    assert [each.kind for each in found.findings] == ["echo"]
    response = found.sample(1, seed=0).time[0, 0]
    for part in (slice(13000, 13200), slice(13500, 15000)):
        assert level(response[part]) == pytest.approx(level(hall[part]), abs=1)
    assert not rf.posterior_deconvolve(*pair, n_samples=TRUTH.size).findings


def test_an_impulse_does_not_tell_a_click_from_an_echo():
    recording = noisy(np.pad(TRUTH, (0, RATE)))
    recording[20000] += 0.05
    response = deconvolved(recording, np.ones(1), n_samples=recording.size)
    assert abs(response[20000]) < 0.005


def test_a_slow_bass_far_above_the_noise_is_kept():
    bass = bandpass(room(12, 1.5, seed=2), 180, 350)
    truth = room(0.4, 1.5) + 0.3 * bass
    recording = record(LONG_SWEEP, np.pad(truth, (0, RATE)), 50)
    response, _ = draw_and_notable_findings(recording, n_samples=truth.size)
    error, late = (
        bandpass(x, 180, 350)[RATE:] for x in (response - truth, truth)
    )
    assert level(error) < level(late) - 20


def test_a_long_beep_on_the_decay_is_no_slow_slope():
    beep = np.sin(2 * np.pi * 1000 * LONG_RECORDING_TIMES) * (
        np.abs(LONG_RECORDING_TIMES - 1.7) < 0.15
    )
    response, found = draw_and_notable_findings(
        LONG_RECORDING + LONG_RECORDING.std() * beep
    )
    assert found["disturbed recording"].time == pytest.approx(1.7, abs=0.16)
    assert edc_error(response, TRUTH, centres=(1000,)) < 2
