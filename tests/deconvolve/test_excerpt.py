"""Idle time and digital silence around the playbacks change only the delay."""

import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import (
    EXCITATIONS,
    SHORT_NOISE,
    SHORT_SWEEP,
    TRUTH,
    assert_restored,
)
from rooms import (
    RATE,
    bandpass,
    gaussian,
    level,
    noisy,
    quietly,
    room,
    signal,
    sweep,
)
from scipy.signal import fftconvolve, resample_poly

import pyfar_rirflow as rf
from pyfar_rirflow._deconvolve import excerpt
from pyfar_rirflow._deconvolve.excerpt import find_excerpt


def long_recording(played, starts, seconds=60, truth=TRUTH, snr=40):
    """Return playbacks that begin at these seconds, in steady noise."""
    sound = fftconvolve(played, truth)
    rms = np.abs(sound).max() * 10 ** (-snr / 20) / 4
    samples = rms * gaussian(seconds * RATE, 5)
    for start in starts:
        samples[round(start * RATE) :][: sound.size] += sound
    return samples


def seconds_kept(recording, played=SHORT_SWEEP):
    found = find_excerpt(recording[None], played[None], [0], RATE, None)
    return found.spans / RATE


def posterior(recording, played=SHORT_SWEEP, **options):
    return rf.posterior_deconvolve(
        signal(recording), signal(played), **options
    )


def draw(found):
    return np.squeeze(found.sample(1, seed=0).time)


def times_of(found, kind):
    return [x.time for x in found.findings if x.kind == kind]


def test_an_ordinary_recording_is_not_searched(monkeypatch):
    monkeypatch.delattr(excerpt, "_PlaybackSearch")
    recording = long_recording(sweep(3), [7], seconds=12)
    assert seconds_kept(recording, sweep(3)).tolist() == [[0, 12]]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXCITATIONS)
def test_a_playback_in_a_long_recording_keeps_its_delay(name):
    played = EXCITATIONS[name]
    # An impulse gains nothing over the noise by its length.
    snr = 70 if name == "impulse" else 50
    recording = long_recording(played, [31.5], snr=snr)
    assert np.diff(seconds_kept(recording, played)).sum() < 25
    assert_restored(draw(posterior(recording, played)), delay=504000)


def test_all_times_are_those_of_the_recording():
    recording = long_recording(SHORT_SWEEP, [30])
    recording[round(30.5 * RATE) :][:40] = 0
    found = posterior(recording)
    assert_allclose(found.onset, 30 + 40 / RATE, atol=1e-3)
    assert_allclose(times_of(found, "dropout"), [30.5])
    assert_allclose(found.drawn_from[6:], 30.35, atol=0.2)
    assert np.isnan(found.fitted_level(29.9)).all()
    assert np.isfinite(found.fitted_level(30.1)).all()
    t30 = found.parameters(n_draws=5, seed=0).frequency_data("T30")
    assert_allclose(t30.freq[..., 4:6], 0.4, rtol=0.1)
    curves = found.energy_decay_curves(frequency_range=(1000, 1000), n_draws=3)
    assert 10 * np.log10(curves.time[0, 0, 200]) == pytest.approx(-30, abs=3)
    assert found.mean().n_samples == found.n_samples < 40 * RATE


@pytest.mark.slow
def test_playbacks_far_apart_are_averaged():
    starts = [12, 41.3, 77, 101.9]
    recording = long_recording(SHORT_SWEEP, starts, 120, snr=30)
    recording[round(77.5 * RATE) :][:40] = 0
    assert np.diff(seconds_kept(recording)).sum() < 40
    found = posterior(recording)
    single = posterior(recording[: 30 * RATE])
    gain = np.mean(single.noise_level - found.noise_level)
    assert gain == pytest.approx(6, abs=1)
    assert_allclose(times_of(found, "dropout"), [77.5])
    assert_restored(draw(found), delay=12 * RATE)


@pytest.mark.slow
def test_a_faint_loudspeaker_far_away_in_time_is_named():
    recording = long_recording(SHORT_SWEEP, [12], snr=60)
    other = 0.1 * fftconvolve(SHORT_SWEEP, room(0.4, 0.7, seed=7))
    recording[45 * RATE :][: other.size] += other
    with pytest.warns(rf.RestorationWarning, match="further playbacks"):
        posterior(recording)


def test_a_cut_makes_no_step():
    recording = long_recording(SHORT_SWEEP, [10, 40], snr=80)
    recording += np.linspace(0, 1, recording.size)
    found = find_excerpt(recording[None], SHORT_SWEEP[None], [0], RATE, None)
    cut = np.diff(found.spans[0]).item()
    assert (
        np.abs(np.diff(found.of_recording(recording)[cut - 9 :][:999])).max()
        < 0.01
    )


def test_the_length_counts_the_delay():
    recording = long_recording(SHORT_SWEEP, [30])
    response = draw(posterior(recording, n_samples=31 * RATE))
    assert response.size == 31 * RATE
    assert_restored(response, delay=30 * RATE)


@pytest.mark.parametrize("seconds", [1, 29])
def test_a_response_after_the_length_is_named(seconds):
    recording = long_recording(SHORT_SWEEP, [30])
    with pytest.warns(rf.RestorationWarning, match="after the requested"):
        found = posterior(recording, n_samples=seconds * RATE)
    assert draw(found).size == seconds * RATE


def test_a_long_decay_and_a_late_echo_stay_in_the_excerpt():
    hall = room(9, 14)
    recording = long_recording(SHORT_SWEEP, [20], truth=hall, snr=60)
    assert seconds_kept(recording)[0, 1] > 20 + 1 + 12
    valley = np.pad(TRUTH, (0, 11 * RATE))
    valley += 0.03 * np.roll(valley, 11 * RATE)
    recording = long_recording(SHORT_SWEEP, [20], truth=valley)
    assert seconds_kept(recording)[0, 1] > 20 + 1 + 12


def test_bangs_and_rumble_are_no_playbacks():
    recording = long_recording(SHORT_SWEEP, [40])
    recording[[5 * RATE, 15 * RATE, 58 * RATE]] += 3000
    recording += 300 * bandpass(gaussian(recording.size, 6), 15, 40)
    ((start, stop),) = seconds_kept(recording)
    assert 36 < start < 39
    assert 44 < stop < 56


@pytest.mark.slow
@pytest.mark.parametrize("played", [SHORT_SWEEP, SHORT_NOISE])
def test_a_recording_without_a_playback_is_named(played):
    recording = gaussian(60 * RATE, 3)
    assert np.diff(seconds_kept(recording, played)).sum() < 20
    with pytest.warns(rf.RestorationWarning, match="not seem to contain"):
        posterior(recording, played)


@pytest.mark.slow
@pytest.mark.parametrize("played", [sweep(5), gaussian(5 * RATE, 2)])
def test_a_playback_at_half_the_rate_stays_whole(played):
    recording = long_recording(resample_poly(played, 2, 1), [25])
    ((start, stop),) = seconds_kept(recording, played)
    assert start < 25
    assert stop > 36


@pytest.mark.slow
def test_channels_keep_their_own_delays():
    recordings = [long_recording(SHORT_SWEEP, [x]) for x in (15, 45)]
    found = posterior([*recordings, np.zeros(60 * RATE)], joint_axis=None)
    assert_allclose(found.onset, [15, 45, np.nan], atol=0.01)
    responses = draw(found)
    assert_restored(responses[0], delay=15 * RATE)
    assert_restored(responses[1], delay=45 * RATE)


@pytest.mark.slow
@pytest.mark.parametrize("starts", [[30], [12, 44.4]])
def test_a_long_loopback_is_cut_with_its_recording(starts):
    loopback = long_recording(SHORT_SWEEP, starts, truth=[1], snr=80)
    recording = long_recording(SHORT_SWEEP, starts)
    found = find_excerpt(recording[None], loopback[None], [0], RATE, None)
    assert found.of_excitation(loopback).size < 25 * RATE
    assert_restored(draw(posterior(recording, loopback)))


def test_memory_does_not_follow_the_recording():
    def peak_bytes(seconds):
        recording = signal(long_recording(SHORT_SWEEP, [15], seconds))
        tracemalloc.start()
        rf.deconvolve(recording, signal(SHORT_SWEEP), seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(30)  # This fills the caches.
    assert peak_bytes(300) < 1.2 * peak_bytes(30)


@quietly
@pytest.mark.parametrize("played", [SHORT_SWEEP, SHORT_NOISE])
@pytest.mark.parametrize(
    "part",
    [slice(None), slice(17500), slice(12000), slice(5000, None)],
    ids=["whole", "no decay", "stopped early", "started late"],
)
def test_digital_silence_changes_only_the_delay(played, part):
    recording = long_recording(played, [0.1], seconds=3)[part]
    plain = posterior(recording, played)
    padded = posterior(np.pad(recording, (7000, 12 * RATE)), played)
    assert_array_equal(draw(padded), np.pad(draw(plain), (7000, 0)))
    assert [x.kind for x in padded.findings] == [
        x.kind for x in plain.findings
    ]


def test_silence_before_a_loopback_and_its_recording_changes_nothing():
    recording = long_recording(SHORT_SWEEP, [0.1], seconds=2)
    loopback = noisy(np.pad(SHORT_SWEEP, (1600, 14400)), 1e-5)
    padded = (np.pad(x, RATE) for x in (recording, loopback))
    plain = posterior(recording, loopback)
    assert_array_equal(draw(posterior(*padded)), draw(plain))


@pytest.mark.parametrize("n_unplayed", [0, RATE])
@pytest.mark.parametrize("latency", [0, 100, 9000])
def test_a_recording_without_noise_is_not_late(n_unplayed, latency):
    played = np.pad(SHORT_SWEEP, (n_unplayed, 0))
    sound = fftconvolve(SHORT_SWEEP, TRUTH)
    found = posterior(np.pad(sound, (n_unplayed + latency, RATE)), played)
    assert not times_of(found, "late start")
    assert_restored(draw(found), delay=latency)


@quietly
@pytest.mark.parametrize("n_samples", [None, RATE])
def test_a_digital_loopback_keeps_its_ringing(n_samples):
    played = sweep(band=(20, 4000), n_fade_out=400)
    response = draw(
        posterior(np.pad(played, 5000), played, n_samples=n_samples)
    )
    assert np.abs(response).argmax() == 5000
    assert_allclose(response[5001:5020], response[4999:4980:-1], atol=0.02)
    assert level(response[5100:]) < -55


def test_the_summary_shows_the_response_and_not_the_delay():
    recording = long_recording(SHORT_SWEEP, [30.5])
    found = posterior(recording)
    top, levels, *_ = rf.plot.summary(
        signal(recording),
        signal(draw(found)),
        posterior=found,
        excitation=signal(SHORT_SWEEP),
    )
    assert top.get_xlim() == (0, 60)
    start = int(levels.get_xlabel().removeprefix("Time in s after ")[:-2])
    assert start >= 27
    peaks = []
    for line in levels.lines[:2]:
        times, decibels = line.get_data()
        assert_allclose(start + times[np.nanargmax(decibels)], 30.5, atol=0.02)
        peaks.append(np.nanmax(decibels))
    assert np.ptp(peaks) < 1
    plt.close("all")


@pytest.mark.parametrize("sampling_rate", [None, 22050])
def test_trimming_does_not_depend_on_whole_seconds_of_delay(sampling_rate):
    short, long = (
        rf.finish(
            signal(np.pad(TRUTH, (seconds * RATE, 0))),
            trim=True,
            sampling_rate=sampling_rate,
        )
        for seconds in (1, 30)
    )
    assert_allclose(long.time, short.time, atol=1e-12)
    assert "the first 3000" in long.comment
