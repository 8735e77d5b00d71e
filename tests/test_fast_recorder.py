"""Faults of the recorder are mended and named, or their octaves doubted."""

import warnings

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    early_error,
    edc_error,
    envelope,
    gaussian,
    level,
    noisy,
    record,
    room,
    signal,
    sweep,
)
from scipy.signal import chirp, fftconvolve, lfilter, resample_poly
from scipy.signal.windows import tukey
from scipy.stats import norm

import pyfar_rirflow as rf
from pyfar_rirflow._deconvolve.cells import PENALTY, Cells
from pyfar_rirflow._dsp.delay import delayed, find_delay

TRUTH = room(0.4, 0.7)
SWEEP = sweep(2)
PLAYED = {
    "sweep": SWEEP,
    "linear sweep": chirp(np.arange(2 * RATE) / RATE, 0, 2, RATE / 2, phi=-90),
    "noise": gaussian(2 * RATE, 4),
}
RECORDING = record(SWEEP, TRUTH)
TIME = np.arange(RECORDING.size) / RATE
any_excitation = pytest.mark.parametrize("name", PLAYED)


def solve(recording, played=SWEEP, n_samples=TRUTH.size):
    """Return the responses, and the notable findings by their kind."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        found = rf.posterior_deconvolve(
            signal(recording), signal(played), n_samples=n_samples
        )
    kinds = {x.kind: x for x in found.findings if not x.is_negligible}
    return np.squeeze(found.sample(1, seed=0).time), kinds


def mend(recording, played=SWEEP, early_db=-25, edc_db=1):
    response, found = solve(recording, played)
    response = np.roll(response, 40 - np.abs(response).argmax())
    assert edc_error(response, TRUTH) < edc_db
    inner = (bandpass(x, 200, 6000) for x in (response, TRUTH))
    assert early_error(*inner) < early_db
    return found


def test_the_cost_of_cells_is_twice_the_negative_log_likelihood():
    values = gaussian((2, 3, 50), 0) * np.array([1, 2])[:, None, None]
    variance, counts = np.array([[1.0], [4.0]]), np.full((2, 3), 50)

    def cost(values, variance):
        cells = Cells(np.mean(values**2, axis=-1), counts, variance)
        return cells.cost(np.ones((2, 1)))

    def exact(values, variance):
        return -2 * norm.logpdf(values, 0, np.sqrt(variance)[..., None]).sum()

    loud, own = values.copy(), variance * np.ones((2, 3))
    loud[0, 1] *= 30
    own[0, 1] = np.mean(loud[0, 1] ** 2)
    assert cost(loud, variance) - cost(values, variance) == pytest.approx(
        exact(loud, own) + PENALTY - exact(values, variance)
    )


@pytest.mark.parametrize("delay", [-37.25, 0, 0.4, 300.9])
def test_a_delay_is_found_and_applied_to_a_fraction_of_a_sample(delay):
    def pulse(time):
        return np.exp(-(((time - 500) / 20) ** 2)) * np.cos(0.3 * time)

    time = np.arange(1000)
    later = pulse(time - delay)
    np.testing.assert_allclose(
        delayed(pulse(time), delay, 1000), later, atol=1e-9
    )
    assert find_delay(-later, pulse(time)) == pytest.approx(
        (delay, -1), abs=0.01
    )


@any_excitation
@pytest.mark.parametrize("seed", range(3))
def test_a_clean_recording_has_no_findings(name, seed):
    rng = np.random.default_rng(seed)
    truth = room(rng.uniform(0.2, 0.6), 0.7, seed=rng)
    recording = record(PLAYED[name], truth, rng.uniform(25, 70), rng)
    assert not solve(recording, PLAYED[name])[1]


@any_excitation
def test_clicks(name):
    recording, spikes = record(PLAYED[name], TRUTH), np.zeros(TIME.size)
    spikes[[9000, 21000, 36000]] = [20, -20, 5] * np.abs(recording).max(
        keepdims=True
    )
    found = mend(recording + lfilter([1], [1, -0.5], spikes), PLAYED[name])
    assert list(found) == ["click"]
    assert found["click"].time == pytest.approx(36000 / RATE, abs=1e-3)


@any_excitation
@pytest.mark.parametrize("sides", ["both", "one"])
def test_saturation(name, sides):
    clean = record(PLAYED[name], TRUTH)
    knee = np.abs(clean).max() / 2
    bent = np.where(
        (clean > 0) | (sides == "both"), knee * np.tanh(clean / knee), clean
    )
    found = mend(bent, PLAYED[name])
    assert list(found) == ["saturation"]
    loss_db = 20 * np.log10(np.ptp(clean) / np.ptp(bent))
    assert found["saturation"].size == pytest.approx(loss_db, abs=1)


@pytest.mark.parametrize("lost", [1, 128, 1024, -1, -256])
@pytest.mark.parametrize("name", ["sweep", "noise"])
def test_lost_or_repeated_samples(name, lost):
    heard = record(PLAYED[name], TRUTH)
    recording = np.concatenate([heard[:22000], heard[22000 + lost :]])
    found = mend(recording, PLAYED[name], -25 if lost < 1000 else -12)
    assert found["lost samples"].size == lost
    assert found["lost samples"].time == pytest.approx(1.375, abs=0.02)


def test_a_stale_buffer():
    recording = RECORDING.copy()
    recording[17000:17256] = recording[16488:16744]
    found = mend(recording)
    assert list(found) == ["stale samples"]
    assert found["stale samples"].size == 256


def test_the_channels_of_a_recorder_share_its_lost_samples():
    other = room(0.4, 0.7, seed=2)
    pair = np.array([RECORDING, record(SWEEP, other, 10, seed=7)])
    responses, found = solve(np.delete(pair, slice(22000, 22128), axis=1))
    assert found["lost samples"].channel == (1,)
    inner = (bandpass(x, 200, 6000) for x in (responses[1], other))
    assert early_error(*inner) < -10


@any_excitation
@pytest.mark.parametrize("step_db", [-6, 3])
def test_a_step_of_the_gain(name, step_db):
    gain = 10 ** (step_db * (TIME > 1.2) / 20)
    found = mend(gain * record(PLAYED[name], TRUTH), PLAYED[name], -20)
    assert list(found) == ["gain step"]
    assert found["gain step"].size == pytest.approx(step_db, abs=0.5)
    assert found["gain step"].time == pytest.approx(1.2, abs=0.05)


def test_a_ramp_of_the_gain():
    gain = 10 ** (np.interp(TIME, [0.6, 1.8], [0, -10]) / 20)
    found = mend(gain * RECORDING, early_db=-18)
    assert found["changing gain"].size == pytest.approx(-10, abs=2)


def test_automatic_gain_puts_the_decay_times_in_doubt():
    pole = np.exp(-1 / (0.2 * RATE))
    heard = record(np.pad(SWEEP, RATE // 2), TRUTH)
    power = lfilter([1 - pole], [1, -pole], (heard / heard.std()) ** 2)
    pair = signal(heard * (power + 1e-3) ** -0.25), signal(SWEEP)
    with pytest.warns(rf.RestorationWarning, match="automatic gain"):
        table = rf.posterior_deconvolve(*pair).parameters(n_draws=8, seed=0)
    is_t30 = (table["parameter"] == "T30") & (table["frequency"] == 1000)
    assert table["status"][is_t30] == "doubtful"


def test_noise_that_swells_in_some_octaves_is_no_gain():
    swell = bandpass(gaussian(TIME.size, 5), 100, 1500) * (TIME > 1.2)
    found = mend(RECORDING + 0.02 * RECORDING.std() * swell)
    assert not {"gain step", "changing gain"} & set(found)


@pytest.mark.parametrize("name", ["sweep", "noise"])
def test_a_tone_that_wavers(name):
    recording = record(PLAYED[name], np.pad(TRUTH, (0, RATE)))
    time = np.arange(recording.size) / RATE
    tone = np.sin(2 * np.pi * 700 * time + 3 * np.sin(2.5 * time))
    found = mend(
        recording + 0.2 * recording.std() * tone, PLAYED[name], -20, 2
    )
    assert found["hum"].frequencies == pytest.approx([700], abs=2)


@pytest.mark.parametrize("name", ["sweep", "noise"])
def test_an_excitation_that_was_played_at_another_rate(name):
    played = resample_poly(PLAYED[name], 160, 147)
    found = mend(record(played, TRUTH), PLAYED[name])
    assert found["wrong sampling rate"].size == RATE * 147 / 160


def test_clipped_channels_keep_their_correlation():
    rooms = [TRUTH + 0.2 * room(0.4, 0.7, seed=seed) for seed in (2, 3)]
    pair = np.array([record(SWEEP, x, 40, i) for i, x in enumerate(rooms)])
    responses, _ = solve(pair.clip(-pair.max() / 5, pair.max() / 5))
    tails = bandpass(responses, 700, 2800)[:, 3000:7000] / envelope(0.4, 0.25)
    assert np.corrcoef(tails)[0, 1] > 0.8


def test_what_nothing_explains_is_named_with_its_time_and_octaves():
    # The microphone is moved away while the sweep passes 2 kHz.
    moved = TIME - np.interp(TIME, [1.5, 1.6], [0, 0.01])
    fine = resample_poly(RECORDING, 8, 1)
    recording = np.interp(moved * 8 * RATE, np.arange(fine.size), fine)
    found = solve(recording)[1]["unexplained"]
    assert found.time == pytest.approx(1.55, abs=0.1)
    assert {2000, 4000} <= set(found.frequencies) <= {1000, 2000, 4000, 8000}


@pytest.mark.parametrize("own_db", [0, -100])
def test_a_room_in_the_loopback_is_named(own_db):
    other = record(SWEEP, room(0.4, 0.7, seed=2), seed=5)
    loopback = 0.3 * other / other.std()
    loopback[: SWEEP.size] += 10 ** (own_db / 20) * SWEEP / SWEEP.std()
    assert "room in the excitation" in solve(RECORDING, loopback)[1]


def test_timing_chirps_on_the_other_side_give_one_response():
    mark = 0.5 * chirp(TIME[:3000], 3000, TIME[3000], 7000) * np.hanning(3000)
    marks = np.r_[mark, np.zeros(4 * RATE), mark]
    played = np.pad(SWEEP, (RATE // 2, marks.size - 5 * RATE // 2))
    recording = record(played, TRUTH) + fftconvolve(
        marks, room(0.4, 0.7, seed=2)
    )
    found = mend(recording, [marks, played])
    assert not any(x.is_warning for x in found.values())


def test_two_sweeps_in_turn_give_two_responses():
    played = [np.pad(sweep(), sides) for sides in ((0, RATE), (RATE, 0))]
    assert solve(record(sum(played), TRUTH), played)[0].shape[0] == 2


def test_a_slow_bass_far_above_the_noise_is_kept():
    bass = bandpass(room(12, 1.5, seed=2), 180, 350)
    truth = room(0.4, 1.5) + 0.3 * bass
    recording = record(SWEEP, np.pad(truth, (0, RATE)), 50)
    response, _ = solve(recording, n_samples=truth.size)
    error, late = (
        bandpass(x, 180, 350)[RATE:] for x in (response - truth, truth)
    )
    assert level(error) < level(late) - 20


def test_bands_that_the_loudspeaker_did_not_play_have_no_value():
    heard = fftconvolve(bandpass(bandpass(SWEEP, 500, 7000), 500, 7000), TRUTH)
    found = rf.posterior_deconvolve(signal(noisy(heard, 0.01)), signal(SWEEP))
    table = found.parameters(n_draws=8, seed=0)
    is_t30 = table["parameter"] == "T30"
    statuses = dict(
        zip(table["frequency"][is_t30], table["status"][is_t30], strict=True)
    )
    assert statuses[125] == "never excited"
    assert statuses[1000] == "measured"


def test_a_mute_that_fades_out_and_in():
    recording = RECORDING.copy()
    recording[17000:17400] *= 1 - tukey(400, 0.3)
    response, found = solve(recording)
    assert "disturbed recording" not in found
    assert edc_error(response, TRUTH) < 0.7


def test_a_long_beep_on_the_decay_is_no_slow_slope():
    beep = np.sin(2 * np.pi * 1000 * TIME) * (np.abs(TIME - 1.7) < 0.15)
    response, found = solve(RECORDING + RECORDING.std() * beep)
    assert found["disturbed recording"].time == pytest.approx(1.7, abs=0.16)
    assert edc_error(response, TRUTH, centres=(1000,)) < 2


def test_a_break_that_nothing_mends_puts_its_octave_in_doubt():
    # A low-cut filter is switched on while the sweep passes 2 kHz.
    filtered = bandpass(RECORDING, 1000, 7000)
    found = solve(np.where(TIME < 1.54, RECORDING, filtered))[1]
    assert any(
        x.is_warning and (2000 in x.frequencies or not x.frequencies)
        for x in found.values()
    )


def test_the_papers_method_is_warned_of_lost_samples():
    recording = signal(np.delete(RECORDING, slice(22000, 22128)))
    with pytest.warns(rf.RestorationWarning) as caught:
        rf.deconvolve(
            recording, signal(SWEEP), n_samples=2000, method=rf.Paper(steps=2)
        )
    assert any("were lost" in str(each.message) for each in caught)
