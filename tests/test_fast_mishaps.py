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
    level,
    record,
    room,
    signal,
    sweep,
    t30,
)
from scipy.signal import resample

import pyfar_rirflow as rf

TRUTH = room(0.4, 0.7)
SWEEP = sweep(2)
RECORDING = record(SWEEP, TRUTH)
NOISE = gaussian(3 * RATE, 4)


def findings(recording, played=SWEEP):
    found = rf.posterior_deconvolve(
        signal(recording), signal(played), n_samples=TRUTH.size
    )
    return {each.kind: each for each in found.findings}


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


def with_zeros(recording, start, size, inserted):
    rest = recording[start if inserted else start + size :]
    return np.concatenate([recording[:start], np.zeros(size), rest])


@pytest.mark.parametrize("inserted", [False, True])
@pytest.mark.parametrize("start", [12000, 22000])
def test_a_run_of_zeros(start, inserted):
    found = mend(with_zeros(RECORDING, start, 256, inserted), early_db=-25)
    assert (found["dropout"].time, found["dropout"].size) == (
        start / RATE,
        256,
    )


def test_zeros_that_last_whole_periods_are_not_taken_for_inserted():
    dry = 0.02 * TRUTH + np.eye(1, TRUTH.size, 40)[0]
    crossings = np.flatnonzero(np.diff(1 * (SWEEP > 0)) > 0)
    start, _, stop = crossings[crossings > 10000][:3] + 40
    recording = with_zeros(record(SWEEP, dry, 30), start, stop - start, False)
    result = rf.deconvolve(signal(recording), signal(SWEEP), seed=0)
    assert early_error(result.time[0], dry) < -25


@pytest.mark.parametrize("inserted", [False, True])
def test_a_run_of_zeros_in_noise(inserted):
    recording = with_zeros(record(NOISE, TRUTH), 20000, 512, inserted)
    assert list(mend(recording, NOISE, -35)) == ["dropout"]


def test_an_electrical_click_shifts_nothing():
    recording = RECORDING.copy()
    recording[22000] += RECORDING.std()
    assert "lost samples" not in mend(recording)


@pytest.mark.parametrize("seed", range(3))
def test_a_response_is_found_in_a_recording_as_long_as_its_noise(seed):
    t60 = 0.15 * (1 + seed)
    played, truth = gaussian(4 * RATE, seed), room(t60, 2 * t60, seed=seed + 5)
    recording = record(played, truth)[: played.size]
    result = rf.deconvolve(signal(recording), signal(played), seed=0).time[0]
    assert t60 < result.size / RATE < 5 * t60
    assert t30(result) == pytest.approx(t30(truth), rel=0.05)


@pytest.mark.parametrize("ppm", [-200, 0, 35])
@pytest.mark.parametrize(
    "played",
    [NOISE, np.tile(np.pad(sweep(), (0, RATE)), 3)],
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


def test_a_late_start_before_a_short_sweep():
    played = np.pad(sweep(0.5), (4000, 0))
    assert list(mend(record(played, TRUTH, 50)[2500:], played)) == [
        "late start"
    ]


def test_a_late_start_within_noise_keeps_the_recordings_times():
    recording = record(NOISE, TRUTH)[8000:]
    recording += burst(recording.size, 16000, 0.2, 2 * recording.std())
    found = mend(recording, NOISE, -30)
    assert found["late start"].size == pytest.approx(0.5, abs=0.01)
    assert found["disturbed recording"].time == pytest.approx(1.1, abs=0.05)


def test_a_door_that_drowns_the_response_is_named_as_the_cause():
    door = burst(RECORDING.size, 22000, 0.2, 300 * RECORDING.std())
    with pytest.warns(rf.RestorationWarning, match="louder than the response"):
        findings(RECORDING + door)


@pytest.mark.parametrize("seconds", [0.1, 0.25])
def test_a_long_dropout_is_filled_and_its_octaves_are_named(seconds):
    # The sweep passes 1 kHz at sample 20900, and its reverberation follows.
    recording = with_zeros(RECORDING, 23500, round(seconds * RATE), False)
    with pytest.warns(rf.RestorationWarning) as caught:
        found = rf.posterior_deconvolve(signal(recording), signal(SWEEP))
    assert any("A dropout hit" in str(each.message) for each in caught)
    (lost,) = (f for f in found.findings if f.kind == "long dropout")
    assert {1000, 2000} <= set(lost.frequencies) < {500, 1000, 2000, 4000}
    drawn, true = (
        level(bandpass(x, 900, 1100)[..., 3000:4000])
        for x in (found.sample(4, seed=0).time, TRUTH)
    )
    assert drawn == pytest.approx(true, abs=4)


def test_a_dropout_on_a_slow_sweep_matters_only_in_the_bass():
    played = sweep(8)
    recording = record(played, TRUTH)
    assert list(mend(with_zeros(recording, 100000, 480, False), played)) == [
        "dropout"
    ]
    with pytest.warns(rf.RestorationWarning, match="passed 125 Hz"):
        findings(with_zeros(recording, 44800, 480, False), played)


def test_half_a_second_of_inserted_zeros():
    assert list(mend(with_zeros(RECORDING, 22000, 8000, True))) == ["dropout"]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("heard", [np.ones(1), TRUTH], ids=["cable", "room"])
def test_digital_silence_between_takes_is_no_dropout(heard, whole):
    played = np.tile(np.pad(sweep(), (0, RATE)), 3)
    take = np.pad(np.convolve(sweep(), heard), (0, RATE))[: 2 * RATE]
    assert not findings(np.tile(take, 3), played if whole else sweep())


@pytest.mark.parametrize("kind", ["held", "dithered", "offset"])
def test_a_dropout_that_is_not_plain_zeros_in_plain_sound(kind):
    peak = np.abs(RECORDING).max()
    recording = RECORDING + 0.1 * peak * (kind == "offset")
    recording[17000:17256] = {
        "held": recording[16999],
        "dithered": 3e-5 * peak * gaussian(256, 1),
        "offset": 0,
    }[kind]
    found = mend(recording, early_db=-25)
    assert list(found) == ["dropout"]
    assert found["dropout"].size == 256


def test_the_zeros_and_crests_of_a_faint_slow_wave_are_no_dropouts():
    played = sweep(2, (5, 8000)) * np.geomspace(0.003, 1, 2 * RATE)
    recording = np.round(np.pad(played, (0, RATE)) * 2**15) / 2**15
    assert "dropout" not in findings(recording, played)


def test_dropouts_close_together():
    recording = RECORDING.copy()
    recording[17000:17064] = recording[17080:17144] = 0
    assert list(mend(recording, early_db=-30)) == ["dropout"]


@pytest.mark.parametrize("played", [SWEEP, NOISE], ids=["sweep", "noise"])
def test_a_dozen_inserted_runs(played):
    recording = record(played, TRUTH)
    for start in range(30000, 8000, -1800):
        recording = with_zeros(recording, start, 128, True)
    assert list(mend(recording, played, -35)) == ["dropout"]


def test_hum_under_noise_is_subtracted():
    recording = record(NOISE, np.pad(TRUTH, (0, RATE)))
    hum = np.sin(2 * np.pi * 150 * np.arange(recording.size) / RATE) + 3
    found = rf.posterior_deconvolve(signal(recording + hum), signal(NOISE))
    (finding,) = found.findings
    assert finding.frequencies == pytest.approx([150], abs=0.1)
    assert finding.size == pytest.approx(-3, abs=0.2)
    response = found.sample(1, seed=0).time[0, 0, : TRUTH.size]
    assert edc_error(response, TRUTH, centres=(125,)) < 2


def test_a_short_dropout_leaves_no_click_in_a_weak_bass():
    thin = bandpass(TRUTH, 500, 7000) + 0.02 * TRUTH
    recording = with_zeros(record(sweep(), thin, 60), 10500, 256, False)
    result = rf.deconvolve(signal(recording), signal(sweep()), seed=0)
    assert edc_error(result.time[0], thin, centres=(125,)) < 2


def test_a_crackle_of_dropouts_is_warned_of():
    recording = RECORDING.copy()
    recording[16000:24000].reshape(20, -1)[:, :64] = 0
    with pytest.warns(rf.RestorationWarning, match="A dropout hit"):
        findings(recording)


def test_the_octave_that_loses_its_direct_sound_is_named():
    # The sweep enters the octave of 2 kHz at sample 22750.
    with pytest.warns(rf.RestorationWarning, match="passed .*2000 Hz"):
        findings(with_zeros(RECORDING, 22200, 1300, False))
