"""A gain that changes during the recording."""

import numpy as np
import pytest
from recordings import (
    LONG_EXCITATIONS,
    LONG_RECORDING,
    LONG_RECORDING_TIMES,
    LONG_SWEEP,
    TRUTH,
    any_excitation,
    assert_mended_closely,
)
from rooms import RATE, bandpass, gaussian, record, signal
from scipy.signal import lfilter

import pyfar_rirflow as rf


@any_excitation
@pytest.mark.parametrize("step_db", [-6, 3])
def test_a_step_of_the_gain(name, step_db):
    gain = 10 ** (step_db * (LONG_RECORDING_TIMES > 1.2) / 20)
    found = assert_mended_closely(
        gain * record(LONG_EXCITATIONS[name], TRUTH),
        LONG_EXCITATIONS[name],
        -20,
    )
    assert list(found) == ["gain step"]
    assert found["gain step"].size == pytest.approx(step_db, abs=0.5)
    assert found["gain step"].time == pytest.approx(1.2, abs=0.05)


def test_a_ramp_of_the_gain():
    gain = 10 ** (np.interp(LONG_RECORDING_TIMES, [0.6, 1.8], [0, -10]) / 20)
    found = assert_mended_closely(gain * LONG_RECORDING, early_db=-18)
    assert found["changing gain"].size == pytest.approx(-10, abs=2)


def test_automatic_gain_puts_the_decay_times_in_doubt():
    pole = np.exp(-1 / (0.2 * RATE))
    heard = record(np.pad(LONG_SWEEP, RATE // 2), TRUTH)
    power = lfilter([1 - pole], [1, -pole], (heard / heard.std()) ** 2)
    pair = signal(heard * (power + 1e-3) ** -0.25), signal(LONG_SWEEP)
    with pytest.warns(rf.RestorationWarning, match="automatic gain"):
        table = rf.posterior_deconvolve(*pair).parameters(n_draws=8, seed=0)
    is_t30 = (table["parameter"] == "T30") & (table["frequency"] == 1000)
    assert table["status"][is_t30] == "doubtful"


def test_noise_that_swells_in_some_octaves_is_no_gain():
    swell = bandpass(gaussian(LONG_RECORDING_TIMES.size, 5), 100, 1500) * (
        LONG_RECORDING_TIMES > 1.2
    )
    found = assert_mended_closely(
        LONG_RECORDING + 0.02 * LONG_RECORDING.std() * swell
    )
    assert not {"gain step", "changing gain"} & set(found)
