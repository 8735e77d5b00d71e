"""`deconvolve_robust`, and how it compares with `deconvolve`."""

import numpy as np
import pytest
from recordings import (
    EXCITATIONS,
    SHORT_NOISE,
    SHORT_RECORDING,
    SHORT_SWEEP,
    TRUTH,
    assert_restored,
    deconvolved,
)
from rooms import bandpass, burst, early_error, hit_by_a_door, record, signal

import pyfar_rirflow as rf


@pytest.mark.parametrize("start", [12000, 15500])
@hit_by_a_door
def test_a_disturbance_during_a_sweep(start):
    clean = record(SHORT_SWEEP, TRUTH)
    recording = clean + burst(clean.size, start, 0.2, clean.std() / 2)
    assert_restored(
        deconvolved(recording, function=rf.deconvolve_robust), 1.3, -15
    )


def test_a_disturbance_that_the_sweep_hides_gets_a_warning():
    clean = record(SHORT_SWEEP, TRUTH)
    recording = clean + burst(clean.size, 8000, 0.2, clean.std() / 2)
    with pytest.warns(rf.RestorationWarning, match="nor a known.* 1000 Hz"):
        response = deconvolved(recording, function=rf.deconvolve_robust)
    assert_restored(response, 1.3, -15)


def test_a_disturbance_during_noise():
    clean = record(SHORT_NOISE, TRUTH, 50)
    recording = clean + burst(clean.size, 12000, 0.2, 2 * clean.std())
    assert_restored(deconvolved(recording, SHORT_NOISE), 1, -35)
    assert_restored(
        deconvolved(recording, SHORT_NOISE, rf.deconvolve_robust), 1, -35
    )


@pytest.mark.parametrize("name", ["exponential sweep", "white noise"])
@pytest.mark.parametrize(
    "function", [rf.deconvolve_robust, rf.deconvolve_clipped]
)
def test_a_sound_recording_gives_what_deconvolve_gives(function, name):
    excitation = EXCITATIONS[name]
    recording = record(excitation, TRUTH)
    np.testing.assert_array_equal(
        deconvolved(recording, excitation, function),
        deconvolved(recording, excitation),
    )


@hit_by_a_door
def test_robust_leaves_a_sound_early_part_alone():
    clean = record(SHORT_SWEEP, TRUTH, 50)
    recording = clean + burst(clean.size, 6000, 0.25, clean.std() / 10)
    divided = rf.baselines.l2(
        signal(recording), signal(SHORT_SWEEP), n_samples=TRUTH.size
    )
    plain, robust = (
        early_error(*(bandpass(x, 100, 400) for x in (found, TRUTH)))
        for found in (divided.time[0], deconvolved(recording))
    )
    assert robust < plain + 2


def test_a_disturbance_throughout_is_doubted():
    recording = SHORT_RECORDING + sum(
        burst(SHORT_RECORDING.size, start, 0.15, SHORT_RECORDING.std(), start)
        for start in range(0, 15000, 2500)
    )
    with pytest.warns(rf.RestorationWarning) as caught:
        deconvolved(recording, function=rf.deconvolve_robust)
    assert any("hit the sweep" in str(each.message) for each in caught)
