"""Plain `deconvolve` finds out what went wrong with a recording."""

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    burst,
    early_error,
    edc_error,
    gaussian,
    hit_by_a_door,
    noisy,
    record,
    room,
    signal,
    sweep,
)
from scipy.signal import fftconvolve, resample

import pyfar_rirflow as rf

TRUTH = room(0.4, 0.7)
SWEEP = sweep(2)
RECORDING = record(SWEEP, TRUTH)


def mend(recording, played=SWEEP, early_db=-20):
    """Check the response, and return the findings by their kind."""
    found = rf.posterior_deconvolve(
        signal(recording), signal(played), n_samples=TRUTH.size
    )
    response = found.sample(1, seed=0).time[0, 0]
    response = np.roll(response, 40 - np.abs(response).argmax())
    assert edc_error(response, TRUTH) < 1.5
    inner = (bandpass(x, 200, 6000) for x in (response, TRUTH))
    assert early_error(*inner) < early_db
    return {each.kind: each for each in found.findings}


def test_a_sound_recording_has_no_findings():
    assert not mend(RECORDING)


@hit_by_a_door
def test_a_door_in_a_clipped_recording():
    door = burst(RECORDING.size, 26000, 0.2, RECORDING.std() / 2)
    limit = np.abs(RECORDING).max() / 2
    found = mend((RECORDING + door).clip(-limit, limit), early_db=-15)
    assert "repaired clipping" in found
    assert found["disturbed recording"].time == pytest.approx(1.72, abs=0.1)


@pytest.mark.parametrize("inserted", [False, True])
def test_a_run_of_zeros(inserted):
    rest = RECORDING[22000 if inserted else 22256 :]
    found = mend(np.concatenate([RECORDING[:22000], np.zeros(256), rest]))
    assert (found["dropout"].time, found["dropout"].size) == (1.375, 256)


@pytest.mark.parametrize("ppm", [-200, 0, 35])
@pytest.mark.parametrize(
    "played",
    [gaussian(3 * RATE, 4), np.tile(np.pad(sweep(), (0, RATE)), 3)],
    ids=["noise", "sweeps"],
)
def test_two_clocks(played, ppm):
    heard = record(played, TRUTH)
    padded = np.pad(heard, (0, 200000 - heard.size))
    found = mend(resample(padded, 200000 + ppm // 5)[: heard.size], played)
    if ppm:
        assert found["clock offset"].size == pytest.approx(ppm, abs=1)
    else:
        assert "clock offset" not in found


def test_a_recorder_that_starts_in_the_leading_silence():
    played = np.pad(SWEEP, RATE)
    found = mend(record(played, TRUTH)[5000:], played)
    assert found["late start"].size == pytest.approx(5000 / RATE, abs=0.03)


def test_a_stereo_file_with_a_silent_side():
    assert not mend(RECORDING, [0 * SWEEP, SWEEP])


@pytest.mark.parametrize("gain", [1, 0.02])
def test_loudspeakers_in_turn_are_not_dropped_silently(gain):
    takes = [
        fftconvolve(SWEEP, x) for x in (TRUTH, gain * room(0.4, 0.7, seed=2))
    ]
    with pytest.warns(rf.RestorationWarning, match="split"):
        rf.deconvolve(signal(noisy(np.concatenate(takes))), signal(SWEEP))
