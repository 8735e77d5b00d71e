"""What is cut out of the recording of a sweep, and what must stay."""

import numpy as np
import pytest
from recordings import LONG_SWEEP, draw_and_findings
from rooms import (
    RATE,
    bandpass,
    burst,
    edc_error,
    envelope,
    gaussian,
    hit_by_a_door,
    level,
    record,
    room,
    signal,
    sweep,
    t30,
)

import pyfar_rirflow as rf

TRUTH = room(0.5, 0.9)
RECORDING = record(LONG_SWEEP, TRUTH)


def draw_of_this_room(recording, played=LONG_SWEEP, n_samples=TRUTH.size):
    """Deconvolve with this file's sweep and the length of its room."""
    return draw_and_findings(recording, played, n_samples)


@hit_by_a_door
def test_a_thump_in_the_bass():
    thump = bandpass(gaussian(4000, 1) * envelope(0.3, 0.25), 60, 300)
    recording = RECORDING.copy()
    recording[19200:23200] += 2 * RECORDING.std() * thump / thump.std()
    response, found = draw_of_this_room(recording)
    assert edc_error(response, TRUTH, centres=(125, 250)) < 2.5
    assert found[0].time == pytest.approx(1.23, abs=0.05)


@hit_by_a_door
def test_a_cricket_that_chirps_on_the_decay():
    time = np.arange(RECORDING.size) / RATE
    chirps = np.maximum(np.sin(2 * np.pi * 3 * time), 0) ** 2
    cricket = chirps * bandpass(gaussian(time.size, 2), 1900, 2100)
    recording = RECORDING + 0.1 * RECORDING.std() * cricket / cricket.std()
    assert (
        edc_error(draw_of_this_room(recording)[0], TRUTH, centres=(2000,))
        < 1.5
    )


@hit_by_a_door
def test_nothing_is_left_before_the_direct_sound():
    recording = record(LONG_SWEEP, np.pad(TRUTH, (4800, 0)))
    recording += burst(recording.size, 25000, 0.2, recording.std())
    response, _ = draw_of_this_room(recording, n_samples=TRUTH.size + 4800)
    assert level(response[:4790]) < level(response[4800:5600]) - 60


def test_the_octaves_that_a_door_hits_are_named():
    # The sweep passes 1 kHz at 1.31 s, and 250 Hz at 0.84 s.
    door = burst(RECORDING.size, 21000, 0.2, 2 * RECORDING.std())
    with pytest.warns(rf.RestorationWarning, match="hit the sweep"):
        response, found = draw_of_this_room(RECORDING + door)
    named = {
        x for f in found if f.kind == "disturbed sweep" for x in f.frequencies
    }
    assert 1000 in named
    assert edc_error(response, TRUTH, centres=(2000, 4000)) < 1
    assert not {125, 4000} & named


def test_a_door_after_the_decay_is_only_noted():
    door = burst(RECORDING.size, 42000, 0.2, RECORDING.std())
    response, found = draw_of_this_room(RECORDING + door)
    assert [each.kind for each in found] == ["disturbed recording"]
    assert edc_error(response, TRUTH) < 0.7


@hit_by_a_door
def test_a_slow_tail_is_not_cut_out_with_the_door():
    coupled = room(0.15, 0.9) + 0.03 * room(2.5, 0.9, seed=2)
    recording = record(sweep(), coupled)
    recording += burst(recording.size, 19000, 0.25, recording.std() / 2)
    response, _ = draw_of_this_room(recording, sweep())
    assert edc_error(response, coupled) < 2


def test_a_late_reflection_is_no_disturbance():
    hall = TRUTH.copy()
    hall[4000:4003] += [0.05, -0.1, 0.05]
    recording = signal(record(LONG_SWEEP, hall, 60))
    result = rf.deconvolve_robust(recording, signal(LONG_SWEEP), seed=0)
    assert result.time[0, 4001] == pytest.approx(hall[4001], rel=0.05)
    assert "disturbance" not in result.comment


def test_the_click_at_the_start_of_a_long_sweep_is_no_finding():
    played = sweep(12)
    assert not draw_of_this_room(record(played, TRUTH), played)[1]
    played = sweep(8)
    pair = signal(record(played, TRUTH)), signal(played)
    assert not rf.posterior_deconvolve(*pair).findings
    assert not rf.posterior_deconvolve_robust(*pair).findings


def test_the_end_of_a_sweep_is_no_disturbance():
    played = sweep(2, (20, 6000))
    recording = signal(record(played, TRUTH, 60))
    result = rf.deconvolve_robust(recording, signal(played), seed=0)
    assert "disturbance" not in result.comment


@hit_by_a_door
@pytest.mark.parametrize("own_share", [0.15, 10])
def test_what_is_cut_out_is_filled_with_the_channels_coherence(own_share):
    rooms = [TRUTH + own_share * room(0.5, 0.9, seed=seed) for seed in (2, 3)]
    recordings = np.array(
        [record(LONG_SWEEP, x, 80, i) for i, x in enumerate(rooms)]
    )
    recordings += burst(recordings.shape[1], 23500, 0.4, recordings.std())
    found = rf.posterior_deconvolve(
        signal(recordings), signal(LONG_SWEEP), n_samples=TRUTH.size
    )
    tails = bandpass(found.sample(8, seed=0).time, 800, 1200)[..., 4200:7000]
    drawn = [np.corrcoef(x / envelope(0.5, 0.175))[0, 1] for x in tails]
    true = 1 / (1 + own_share**2)
    tolerance = 0.05 + 0.15 * (own_share > 1)
    assert np.mean(drawn) == pytest.approx(true, abs=tolerance)


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_sounds_before_the_sweep_put_a_slow_tail_in_doubt(seed):
    recording = record(LONG_SWEEP, TRUTH, 20)
    loudness = np.zeros(recording.size)
    for start in np.random.default_rng(seed).integers(36799, size=5):
        loudness[start : start + 9600] += envelope(1.4, 0.6)
    birds = loudness * bandpass(gaussian(recording.size, seed), 1400, 5600)
    response, _ = draw_of_this_room(recording + 0.3 * recording.std() * birds)
    found, true = (t30(bandpass(x, 2800, 5600)) for x in (response, TRUTH))
    assert found == pytest.approx(true, rel=0.3)


def test_the_robust_functions_find_what_is_too_faint_for_the_quick_test():
    door = burst(RECORDING.size, 34000, 0.05, 0.02 * RECORDING.std())
    pair = signal(RECORDING + door), signal(LONG_SWEEP)
    assert not rf.posterior_deconvolve(*pair).findings
    (found,) = rf.posterior_deconvolve_robust(*pair).findings
    assert found.time == pytest.approx(2.15, abs=0.05)
    plain, robust = (
        f(*pair, seed=0) for f in (rf.deconvolve, rf.deconvolve_robust)
    )
    assert not np.array_equal(plain.time, robust.time)
