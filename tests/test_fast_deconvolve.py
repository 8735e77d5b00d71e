"""The three deconvolutions."""

import numpy as np
import pyfar as pf
import pytest
from rooms import (
    RATE,
    bandpass,
    barely_measured,
    burst,
    early_error,
    edc_error,
    gaussian,
    hit_by_a_door,
    level,
    noisy,
    record,
    room,
    signal,
    sweep,
    t30,
)
from scipy.signal import chirp, fftconvolve, max_len_seq
from scipy.signal.windows import tukey

import pyfar_rirflow as rf

TRUTH = room(0.4, 0.7)
SWEEP = sweep()
RECORDING = record(SWEEP, TRUTH, 30)
TIMES = np.arange(RATE) / RATE
NOISE = gaussian(2 * RATE, 9)


def solve(recording, excitation=SWEEP, function=rf.deconvolve, **options):
    options = {"n_samples": TRUTH.size, "seed": 0} | options
    result = function(signal(recording), signal(excitation), **options)
    return np.squeeze(result.time)


def assert_restored(response, edc_db=1.0, early_db=-25, delay=0):
    response = np.pad(response[delay:], (0, TRUTH.size))[: TRUTH.size]
    assert edc_error(response, TRUTH) < edc_db
    inner = (bandpass(x, 200, 6000) for x in (response, TRUTH))
    assert early_error(*inner) < early_db


def music():
    rng, notes = np.random.default_rng(0), []
    for pitch in 110 * 2 ** (rng.integers(0, 24, 16) / 12):
        time = TIMES[:4000]
        partials = np.arange(1, int(7000 / pitch))[:, None]
        tone = (np.sin(2 * np.pi * pitch * partials * time) / partials).sum(0)
        notes.append(np.exp(-8 * time) * (tone + 0.15 * rng.normal(size=4000)))
    return np.concatenate(notes)


EXCITATIONS = {
    "exponential sweep": SWEEP,
    "linear sweep": chirp(TIMES, 0, 1, RATE / 2, phi=-90),
    "falling sweep": SWEEP[::-1],
    "faded sweep": SWEEP * tukey(RATE, 0.03),
    "loopback": noisy(np.pad(0.3 * SWEEP, (0, 5000)), 1e-5),
    "repeated sweep": np.tile(np.pad(SWEEP, (0, 12000)), 3),
    "white noise": NOISE,
    "pink noise": pf.signals.noise(2 * RATE, "pink", 1, RATE, seed=1).time[0],
    "MLS": 2.0 * max_len_seq(15)[0] - 1,
    "music": music(),
    "impulse": np.ones(1),
}


@pytest.mark.parametrize("name", EXCITATIONS)
def test_any_excitation(name):
    excitation = EXCITATIONS[name]
    response = solve(record(excitation, TRUTH), excitation)
    assert_restored(response)
    assert level(response[-800:]) < -95


def test_noise_as_excitation_reaches_a_very_low_floor():
    assert_restored(solve(record(NOISE, TRUTH, 100), NOISE), 0.1, -80)


@pytest.mark.parametrize("taper", [0, 0.1])
def test_nothing_is_invented_outside_the_excited_band(taper):
    excitation = sweep(band=(300, 2500)) * tukey(RATE, taper)
    response = solve(record(excitation, np.roll(TRUTH, 400), 30), excitation)
    spectrum = np.abs(np.fft.rfft(response, RATE))
    assert level(spectrum[:180]) < level(spectrum[400:2000]) - 30
    assert level(spectrum[3600:]) < level(spectrum[400:2000]) - 30
    assert edc_error(response, np.roll(TRUTH, 400), centres=(700, 1400)) < 1


def test_frequency_range_limits_the_result():
    response = solve(np.pad(RECORDING, (400, 0)), frequency_range=(400, 2000))
    spectrum = np.abs(np.fft.rfft(response, RATE))
    assert level(spectrum[2700:]) < level(spectrum[500:1900]) - 40


def test_the_default_length_is_what_was_recorded_in_full():
    response = solve(RECORDING, n_samples=None)
    assert response.size == TRUTH.size
    assert_restored(response)


def test_latency_stays_in_the_result():
    response = solve(record(SWEEP, np.pad(TRUTH, (40000, 0))), n_samples=None)
    assert np.abs(response).argmax() == 40040
    assert not response[:39000].any()
    assert_restored(response, delay=40000)


def test_a_recording_as_long_as_the_padded_excitation():
    padded = np.pad(SWEEP, (0, TRUTH.size - 1))
    assert_restored(solve(RECORDING, padded, n_samples=None))


@pytest.mark.parametrize("n_samples", [None, TRUTH.size])
@pytest.mark.parametrize("name", ["exponential sweep", "white noise"])
def test_a_recording_that_stops_before_the_decay_ends(name, n_samples):
    excitation = EXCITATIONS[name]
    recording = record(excitation, TRUTH)[: excitation.size + 1600]
    assert_restored(solve(recording, excitation, n_samples=n_samples))


@pytest.mark.parametrize("n_samples", [None, TRUTH.size])
def test_repetitions_are_averaged(n_samples):
    played = np.tile(np.pad(SWEEP, (0, 12000)), 4)
    recording = noisy(fftconvolve(played, TRUTH), 0.3)
    once = solve(recording[:28000])
    response = solve(recording, n_samples=n_samples)
    assert response.size <= 28000
    assert_restored(response, early_db=-22)
    errors = [
        level(bandpass(x[:2000] - TRUTH[:2000], 200, 6000))
        for x in (once, response)
    ]
    assert errors[1] < errors[0] - 4


def test_a_periodic_mls_from_one_period():
    period = 2.0 * max_len_seq(14)[0] - 1
    assert_restored(solve(record(np.tile(period, 4), TRUTH), period))


def test_one_steady_period_of_an_mls():
    period = 2.0 * max_len_seq(14)[0] - 1
    recording = record(np.tile(period, 3), TRUTH)[
        period.size : 2 * period.size
    ]
    assert_restored(solve(recording, period))


def test_harmonic_distortion_spoils_neither_tail_nor_noise_estimate():
    played = sweep(2, (20, 2600))
    distorted = played + 0.1 * (played**2 - 0.5) + 0.05 * played**3
    clean, dirty = (
        rf.posterior_deconvolve(signal(record(x, TRUTH)), signal(played))
        for x in (1.0375 * played, distorted)
    )
    bands = slice(4, 14)
    np.testing.assert_allclose(
        dirty.noise_level[bands], clean.noise_level[bands], atol=1
    )
    response = dirty.sample(1, seed=0).time[0, 0]
    assert (
        edc_error(response[: TRUTH.size], TRUTH, centres=(250, 500, 1000)) < 1
    )


def test_one_excitation_serves_many_channels():
    recordings = np.array(
        [[RECORDING, 0 * RECORDING], [-RECORDING, 3 * RECORDING]]
    )
    responses = solve(recordings)
    assert not responses[0, 1].any()
    assert_restored(-responses[1, 0])
    assert_restored(responses[1, 1] / 3)


def test_fft_norm_does_not_matter():
    result = rf.deconvolve(
        pf.Signal(RECORDING, RATE, fft_norm="rms"),
        pf.Signal(SWEEP, RATE, fft_norm="power"),
        n_samples=TRUTH.size,
        seed=0,
    )
    np.testing.assert_array_equal(result.time[0], solve(RECORDING))


def test_known_noise_is_that_of_the_recording():
    rms = fftconvolve(SWEEP, TRUTH).std() * 10 ** (-30 / 20)
    assert_restored(solve(RECORDING, noise=rms))
    assert_restored(solve(RECORDING, noise=signal(rms * gaussian(RATE, 1))))


@pytest.mark.parametrize("start", [8000, 12000, 15500])
@hit_by_a_door
def test_a_disturbance_during_a_sweep(start):
    clean = record(SWEEP, TRUTH)
    recording = clean + burst(clean.size, start, 0.2, clean.std() / 2)
    assert_restored(solve(recording, function=rf.deconvolve_robust), 1.3, -15)


def test_a_disturbance_during_noise():
    clean = record(NOISE, TRUTH, 50)
    recording = clean + burst(clean.size, 12000, 0.2, 2 * clean.std())
    assert_restored(solve(recording, NOISE), 1, -35)
    assert_restored(solve(recording, NOISE, rf.deconvolve_robust), 1, -35)


@pytest.mark.parametrize("name", ["exponential sweep", "white noise"])
@pytest.mark.parametrize(
    "function", [rf.deconvolve_robust, rf.deconvolve_clipped]
)
def test_a_sound_recording_gives_what_deconvolve_gives(function, name):
    excitation = EXCITATIONS[name]
    recording = record(excitation, TRUTH)
    np.testing.assert_array_equal(
        solve(recording, excitation, function), solve(recording, excitation)
    )


def clipped_recordings():
    clean = fftconvolve(SWEEP, TRUTH)
    measured, peak = record(SWEEP, TRUTH), np.abs(clean).max()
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
        solve(recording, function=rf.deconvolve_clipped) / gain, 1.3, -17
    )
    assert_restored(solve(recording) / gain, 1.3, -17)


def test_clipped_noise_with_a_given_threshold():
    recording = record(NOISE, TRUTH)
    limit = 1.2 * recording.std()
    response = solve(
        recording.clip(-limit, limit),
        NOISE,
        rf.deconvolve_clipped,
        threshold=limit,
    )
    assert_restored(response)


@pytest.mark.parametrize(
    "store", [np.float64, np.float32, lambda x: np.round(x * 2**14)]
)
def test_the_crests_of_a_sweep_are_no_clipping(store):
    response = solve(store(np.pad(SWEEP, (100, 4000))), n_samples=2000)
    assert np.abs(response).argmax() == 100


MIX_UPS = {
    "swapped, padded": (np.pad(SWEEP, (0, 11199)), RECORDING, "swapped"),
    "swapped": (SWEEP, RECORDING, "swapped"),
    "noise": (RECORDING, NOISE[:RATE], "not seem to contain"),
    "other noise": (record(NOISE, TRUTH), NOISE[::-1], "not seem to contain"),
    "nothing": (gaussian(RECORDING.size, 0), SWEEP, "not seem to contain"),
    "other length": (RECORDING, sweep(0.6), "not quite the sweep"),
    "other start": (RECORDING, sweep(band=(30, 8000)), "not quite the sweep"),
    "other end": (RECORDING, sweep(band=(20, 7000)), "not quite the sweep"),
    "late start": (RECORDING[3000:], SWEEP, "0.18 s after the sweep"),
}


@pytest.mark.parametrize("name", MIX_UPS)
def test_a_mix_up_is_named_by_its_cause(name):
    recording, excitation, cause = MIX_UPS[name]
    with pytest.warns(rf.RestorationWarning) as caught:
        solve(recording, excitation, n_samples=None)
    assert [cause in str(each.message) for each in caught] == [True]


def test_a_response_beyond_n_samples_is_doubted():
    with pytest.warns(rf.RestorationWarning, match="Raise n_samples"):
        solve(record(SWEEP, np.pad(TRUTH, (20000, 0))))


@barely_measured
def test_a_recording_that_stops_within_the_sweep_is_doubted():
    with pytest.warns(rf.RestorationWarning, match="stops before"):
        solve(RECORDING[:13000])


def test_a_hopeless_recording_does_not_pass_for_solved():
    limit = 0.004 * np.abs(RECORDING).max()
    with pytest.warns(rf.RestorationWarning, match="Nearly all"):
        solve(RECORDING.clip(-limit, limit), function=rf.deconvolve_clipped)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"system_input": signal(SWEEP, 8000)}, ValueError, "resample"),
        ({"system_input": signal([SWEEP] * 3)}, ValueError, "do not fit"),
        ({"system_input": signal(0 * SWEEP)}, ValueError, "silent"),
        ({"system_input": SWEEP}, TypeError, "pyfar.Signal"),
        ({"n_samples": 0}, ValueError, "at least 1"),
        ({"n_samples": 0.5}, TypeError, "integer"),
        ({"n_samples": 2**40}, ValueError, "limit"),
        ({"frequency_range": (900, 100)}, ValueError, "rising"),
        ({"frequency_range": (1, 3)}, ValueError, "no energy"),
        ({"threshold": -1}, ValueError, "positive"),
        ({"threshold": 0.01}, ValueError, "far beyond"),
    ],
)
def test_bad_arguments(change, error, message):
    arguments = {
        "system_output": signal([RECORDING] * 2),
        "system_input": signal(sweep(band=(100, 8000))),
    }
    with pytest.raises(error, match=message):
        rf.deconvolve_clipped(**arguments | change)


@pytest.mark.parametrize(
    ("limit", "value", "name"),
    [
        ("broadband._MAX_ROUNDS", 1, "white noise"),
        ("sweeps._ROUNDS", (2.0,), "exponential sweep"),
    ],
)
def test_a_solver_that_is_cut_short_warns(monkeypatch, limit, value, name):
    monkeypatch.setattr(f"pyfar_rirflow._deconvolve.{limit}", value)
    recording = record(EXCITATIONS[name], TRUTH)
    recording = recording.clip(-recording.std(), recording.std())
    with pytest.warns(rf.RestorationWarning, match="did not converge"):
        solve(recording, EXCITATIONS[name], rf.deconvolve_clipped)


def test_repeated_noise_passed_whole_leaves_no_ghost():
    played = np.tile(NOISE[:RATE], 3)
    response = solve(record(played, TRUTH, 30), played, n_samples=None)
    assert response.size <= RATE
    assert_restored(response)


@hit_by_a_door
def test_robust_leaves_a_sound_early_part_alone():
    clean = record(SWEEP, TRUTH, 50)
    recording = clean + burst(clean.size, 6000, 0.25, clean.std() / 10)
    divided = rf.baselines.l2(
        signal(recording), signal(SWEEP), n_samples=TRUTH.size
    )
    plain, robust = (
        early_error(*(bandpass(x, 100, 400) for x in (found, TRUTH)))
        for found in (divided.time[0], solve(recording))
    )
    assert robust < plain + 2


def test_distortion_is_no_disturbance():
    played = sweep(2, (20, 2600))
    harmonic = 0.1 * (played**2 - 0.5) * tukey(played.size, 0.1)
    recording = record(played + harmonic, TRUTH, 60)
    robust = solve(recording, played, rf.deconvolve_robust)
    plain = solve(recording, played)
    assert level(robust - plain) < level(plain) - 60
    assert edc_error(robust, plain, centres=(250, 500, 1000)) < 0.1


def test_a_disturbance_throughout_is_doubted():
    recording = RECORDING + sum(
        burst(RECORDING.size, start, 0.15, RECORDING.std(), start)
        for start in range(0, 15000, 2500)
    )
    with pytest.warns(rf.RestorationWarning) as caught:
        solve(recording, function=rf.deconvolve_robust)
    assert any("hit the sweep" in str(each.message) for each in caught)


def test_a_recording_with_a_long_fade_out():
    played, truth = sweep(2), room(0.5, 0.9)
    recording = record(played, truth, 20)
    recording[-11200:] *= np.cos(np.linspace(0, np.pi / 2, 11200)) ** 2
    assert edc_error(solve(recording, played, n_samples=14400), truth) < 1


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
    response = solve(recording, np.ones(1), n_samples=recording.size)
    assert abs(response[20000]) < 0.005


@barely_measured
def test_distortion_of_noise_is_no_slow_slope():
    recording = noisy(fftconvolve(np.tanh(NOISE), np.pad(TRUTH, (0, RATE))))
    with pytest.warns(
        rf.RestorationWarning, match=r"[23]\d % .* is distortion"
    ):
        response = solve(recording, NOISE, n_samples=None)
    assert t30(response) == pytest.approx(0.4, rel=0.15)


@barely_measured
def test_loud_steady_noise_is_no_distortion():
    recording = record(NOISE, np.pad(TRUTH, (0, RATE)), 10)
    assert t30(solve(recording, NOISE)) == pytest.approx(0.4, rel=0.15)
