"""Recordings that are clipped."""

import numpy as np
import pytest
from recordings import (
    LONG_RECORDING,
    LONG_SWEEP,
    SHORT_NOISE,
    SHORT_RECORDING,
    SHORT_SWEEP,
    TRUTH,
    assert_mended,
    assert_restored,
    deconvolved,
    draw_and_notable_findings,
)
from rooms import bandpass, burst, envelope, hit_by_a_door, noisy, record, room
from scipy.signal import fftconvolve

import pyfar_rirflow as rf


def clipped_recordings():
    clean = fftconvolve(SHORT_SWEEP, TRUTH)
    measured, peak = record(SHORT_SWEEP, TRUTH), np.abs(clean).max()
    gain = 4 / peak
    return {
        "flat tops": (measured.clip(-peak / 4, peak / 4), 1),
        "16 bits": (
            np.round(gain * measured * 2**15).clip(-(2**15), 2**15 - 1)
            / 2**15,
            gain,
        ),
        "two levels": (measured.clip(-peak / 5, peak / 2.5), 1),
        "one side": (measured.clip(None, peak / 4), 1),
        "noise after": (noisy(clean.clip(-peak / 5, peak / 5), peak / 500), 1),
    }


@pytest.mark.parametrize("name", clipped_recordings())
def test_clipping(name):
    recording, gain = clipped_recordings()[name]
    assert_restored(
        deconvolved(recording, function=rf.deconvolve_clipped) / gain, 1.3, -17
    )
    assert_restored(deconvolved(recording) / gain, 1.3, -17)


def test_clipped_noise_with_a_given_threshold():
    recording = record(SHORT_NOISE, TRUTH)
    limit = 1.2 * recording.std()
    response = deconvolved(
        recording.clip(-limit, limit),
        SHORT_NOISE,
        rf.deconvolve_clipped,
        threshold=limit,
    )
    assert_restored(response)


@pytest.mark.parametrize(
    "store", [np.float64, np.float32, lambda x: np.round(x * 2**14)]
)
def test_the_crests_of_a_sweep_are_no_clipping(store):
    response = deconvolved(
        store(np.pad(SHORT_SWEEP, (100, 4000))), n_samples=2000
    )
    assert np.abs(response).argmax() == 100


def test_a_hopeless_recording_does_not_pass_for_solved():
    limit = 0.004 * np.abs(SHORT_RECORDING).max()
    with pytest.warns(rf.RestorationWarning, match="Nearly all"):
        deconvolved(
            SHORT_RECORDING.clip(-limit, limit), function=rf.deconvolve_clipped
        )


@hit_by_a_door
def test_a_door_in_a_clipped_recording():
    door = burst(LONG_RECORDING.size, 26000, 0.2, LONG_RECORDING.std() / 2)
    limit = np.abs(LONG_RECORDING).max() / 2
    found = assert_mended(
        (LONG_RECORDING + door).clip(-limit, limit), early_db=-15
    )
    assert "repaired clipping" in found
    assert found["disturbed recording"].time == pytest.approx(1.72, abs=0.1)


def test_clipped_channels_keep_their_correlation():
    rooms = [TRUTH + 0.2 * room(0.4, 0.7, seed=seed) for seed in (2, 3)]
    pair = np.array(
        [record(LONG_SWEEP, x, 40, i) for i, x in enumerate(rooms)]
    )
    responses, _ = draw_and_notable_findings(
        pair.clip(-pair.max() / 5, pair.max() / 5)
    )
    tails = bandpass(responses, 700, 2800)[:, 3000:7000] / envelope(0.4, 0.25)
    assert np.corrcoef(tails)[0, 1] > 0.8
