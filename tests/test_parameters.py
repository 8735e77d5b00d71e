"""Room parameters, against closed forms and filters that are not ours."""

import numpy as np
import pyfar as pf
import pyrato
import pytest
from numpy.testing import assert_allclose
from rooms import (
    RATE,
    bandpass,
    barely_measured,
    envelope,
    gaussian,
    noisy,
    record,
    room,
    signal,
    sweep,
)

import pyfar_rirflow as rf
from pyfar_rirflow._parameters.decay_times import decay_times
from pyfar_rirflow._parameters.definitions import USUAL
from pyfar_rirflow._parameters.draws import Draws, block_limits
from pyfar_rirflow._parameters.evaluate import usual_parameters
from pyfar_rirflow._parameters.filters import Bands, Response


def exact(t60):
    rate = np.log(1e6) / t60
    return {
        "C50": 10 * np.log10(np.expm1(0.05 * rate)),
        "C80": 10 * np.log10(np.expm1(0.08 * rate)),
        "D50": -np.expm1(-0.05 * rate),
        "Ts": 1 / rate,
    } | dict.fromkeys(("EDT", "T20", "T30"), t60)


def noticeable(name, t60):
    return {"C50": 1, "C80": 1, "D50": 0.05, "Ts": 0.01}.get(name, 0.05 * t60)


def evaluate(channels, rate=RATE, num_fractions=1, onset=0):
    """The values of responses without noise, as (channel, band)."""
    bands, channels = Bands(rate, num_fractions), np.atleast_2d(channels)
    times = block_limits(channels.shape[1], bands) / rate
    nothing = np.zeros((2, bands.centres.size, times.size))
    with np.errstate(all="ignore"):
        found = [
            usual_parameters(Draws(Response(x, onset, bands), times, nothing))
            for x in channels
        ]
    return bands, {k: np.vstack([x[k] for x in found]) for k in USUAL}


def parameters(samples, rate=RATE, n_draws=3, **options):
    posterior = rf.posterior(signal(samples, rate))
    return posterior.parameters(n_draws=n_draws, seed=0, **options)


def pick(table, name, frequencies=None, column="median", channel="0"):
    rows = (table["parameter"] == name) & (table["channel"] == channel)
    if frequencies is not None:
        rows &= np.isin(table["frequency"], frequencies)
    assert rows.any()
    return table[column][rows]


def statuses(table, name, frequencies=None, **where):
    found = pick(table, name, frequencies, "status", **where)
    values = pick(table, name, frequencies, **where)
    has_value = np.isin(found, ["measured", "extrapolated"])
    assert (np.isfinite(values) == has_value).all()
    return set(found)


@pytest.mark.parametrize("num_fractions", [1, 3])
@pytest.mark.parametrize("t60", [0.4, 2])
def test_a_decaying_mode_has_the_closed_form_in_its_band(num_fractions, t60):
    decay, centres = envelope(t60, 1.5 * t60, 4000), [125, 250, 1000]
    phases = 2 * np.pi * np.outer(centres, np.arange(decay.size) / 4000)
    bands, found = evaluate(decay * np.sin(phases), 4000, num_fractions)
    own = np.arange(3), np.searchsorted(bands.centres, centres)
    for name, truth in exact(t60).items():
        tolerance = noticeable(name, t60) * (0.2 if "T3" in name else 0.7)
        assert_allclose(found[name][own], truth, atol=tolerance, err_msg=name)


def test_decaying_noise_has_the_closed_form_down_to_63_hz():
    decay = envelope(1, 1.2, 4000)
    _, found = evaluate(decay * gaussian((80, decay.size), 1), 4000)
    for name, truth in exact(1).items():
        bias = np.abs(np.median(found[name], axis=0) - truth)
        chance = 2 * found[name].std(axis=0) / np.sqrt(80)
        assert (bias < chance + noticeable(name, 1)).all(), name


@pytest.mark.parametrize("num_fractions", [1, 3])
def test_an_echo_is_late_by_its_own_time_in_every_band(num_fractions):
    samples = np.zeros(4000)
    samples[[100, 100 + 720]] = 1, 0.5  # after 90 ms
    bands, found = evaluate(samples, 8000, num_fractions, 100)
    assert_allclose(found["C80"], 10 * np.log10(4), atol=0.01)
    assert_allclose(found["D50"], 0.8, atol=0.001)
    # In a narrower band, the two sounds interfere.
    assert_allclose(found["Ts"][0, bands.widths > 40], 0.018, atol=0.001)


def test_the_direct_sound_counts_for_clarity_but_not_for_the_slope():
    tails = envelope(0.5, 0.7) * gaussian((8, round(0.7 * RATE)), 2)
    tails /= np.linalg.norm(tails, axis=1, keepdims=True)
    tails[:, 0] += 1
    found = {k: x[:, -2:].mean() for k, x in evaluate(tails)[1].items()}
    assert found["D50"] == pytest.approx((1 + exact(0.5)["D50"]) / 2, abs=0.02)
    assert found["Ts"] == pytest.approx(exact(0.5)["Ts"] / 2, abs=0.002)
    assert found["EDT"] == pytest.approx(0.5, rel=0.05)


def test_edt_of_a_narrow_band_keeps_the_first_reflections():
    tails = envelope(0.5, 0.6, 4000) * gaussian((60, 2400), 7)
    tails /= np.linalg.norm(tails, axis=1, keepdims=True)
    tails[:, 0] += 1
    found = evaluate(tails, 4000, 3)[1]["EDT"][:, 3:6]  # 100 to 160 Hz
    assert np.isfinite(found).all()
    assert np.median(found) == pytest.approx(0.5, rel=0.2)


@pytest.mark.parametrize("rate", [4000, 44100, 192000])
def test_the_bands_are_pyfars_filters(rate):
    bands, samples = Bands(rate, 3), gaussian(rate // 10, 3)
    padded = signal(np.pad(samples, (0, rate // 2)), rate)
    expected = np.sum(bands.filters.process(padded).time ** 2, axis=-1).ravel()
    assert_allclose(bands.energies(samples), expected, rtol=0.002)
    over_time = bands.energy_over_time(samples, 0)
    assert_allclose(over_time.sum(axis=1), expected, rtol=0.002)
    assert bands.centres[[0, 1, 8]].tolist() == [50, 63, 315]


@pytest.mark.parametrize("num_fractions", [1, 3])
def test_a_noisy_room_agrees_with_other_filters_on_its_truth(num_fractions):
    truth = room()
    table = parameters(noisy(truth), num_fractions=num_fractions, n_draws=6)

    def power(samples, centre):
        octaves = np.log2(np.fft.rfftfreq(2**16, 1 / RATE).clip(1) / centre)
        inside = 0.5 ** (0.5 * (2 * num_fractions * octaves) ** 4)
        return np.fft.irfft(np.fft.rfft(samples, 2**16) * inside) ** 2

    for centre in (1000, 4000):
        early, late = (power(x, centre).sum() for x in np.split(truth, [1320]))
        assert pick(table, "C80", centre) == pytest.approx(
            10 * np.log10(early / late), abs=0.5
        )
        curve = np.cumsum(power(truth, centre)[truth.size :: -1])[::-1]
        curve = 10 * np.log10(curve / curve[0])
        used = np.flatnonzero((curve < -5) & (curve > -35))
        slope = np.polyfit(used / RATE, curve[used], 1)[0]
        assert pick(table, "T30", centre) == pytest.approx(-60 / slope, 0.05)
    valued = np.isfinite(table["median"])
    assert (table["lower"][valued] < table["upper"][valued]).all()


@pytest.mark.parametrize("name", ["EDT", "T20", "T30"])
def test_the_regression_is_pyratos(name):
    energy = (room(0.3) + 0.05 * room(1, seed=2))[41:] ** 2
    curve = pyrato.edc.schroeder_integration(signal(energy), is_energy=True)
    curve.time = curve.time / curve.time[0, 0]
    expected = pyrato.parameters.reverberation_time_linear_regression(
        curve, name
    )
    assert decay_times(curve)[name] == pytest.approx(expected, rel=0.01)


def test_what_rises_before_the_onset_is_early_energy():
    samples = np.zeros(4000)
    samples[[400, 2000]] = 1
    assert_allclose(evaluate(samples, onset=410)[1]["D50"], 0.5, atol=0.001)


def test_a_weak_band_is_followed_to_its_end():
    slow = bandpass(room(0.6, seed=2), 100, 1400)
    fast = bandpass(bandpass(room(0.1), 5000, 7000), 5000, 7000)
    table = parameters(noisy(fast + 0.01 * slow, 1e-8))
    assert pick(table, "T30", 500) == pytest.approx(0.6, rel=0.1)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_neither_scale_nor_delay_matters(scale):
    expected = evaluate(room(), onset=40)[1]
    found = evaluate(scale * np.pad(room(), 1001), onset=1041)[1]
    for name in USUAL:
        assert_allclose(found[name], expected[name], rtol=0.005, atol=1e-4)


@barely_measured
def test_the_range_decides_between_measured_and_extrapolated():
    wide = [1000, 2000, 4000]
    for decibels, measured in (
        (15, set()),
        (28, {"EDT", "C80"}),
        (40, {"EDT", "C80", "T20"}),
        (52, {"EDT", "C80", "T20", "T30"}),
    ):
        table = parameters(noisy(room(), 0.1 * 10 ** (-decibels / 20)))
        ranges = pick(table, "T30", wide, "dynamic_range")
        assert_allclose(ranges, decibels, atol=3)
        for name in ("EDT", "C80", "T20", "T30"):
            expected = "measured" if name in measured else "extrapolated"
            assert statuses(table, name, wide) == {expected}


def test_clarity_is_extrapolated_where_the_late_part_is_buried():
    table = parameters(noisy(room(0.15, 0.5), 0.1 * 10 ** (-30 / 20)))
    assert statuses(table, "D50", 2000) == {"measured"}
    assert statuses(table, "C80", 2000) == {"extrapolated"}


@barely_measured
def test_the_conventional_value_is_pyratos_on_the_noisy_response():
    measured = noisy(room(), 1.5e-3)
    band = signal(bandpass(measured, 1413, 2818))
    curve = pyrato.edc.energy_decay_curve_lundeby(band, 2000)
    expected = pyrato.parameters.reverberation_time_linear_regression(curve)
    table = parameters(np.pad(measured, (0, 3000)))
    found = pick(table, "T20", 2000, "conventional")
    assert found == pytest.approx(expected, rel=0.02)
    assert found > 1.02 * pick(table, "T20", 2000)  # it holds the noise
    assert np.isnan(pick(table, "C80", column="conventional")).all()
    table = parameters(noisy(room(), 1e-2))
    assert np.isnan(pick(table, "T30", column="conventional")).all()


def test_there_is_no_decay_in_silence_or_under_the_noise():
    table = parameters([noisy(bandpass(room(), 20, 900)), 0 * room()])
    assert statuses(table, "T20", 500) == {"measured"}
    assert statuses(table, "T20", 4000) == {"no decay"}
    assert statuses(table, "C80", channel="1") == {"no decay"}


def test_a_band_outside_the_sweep_was_never_excited():
    played = sweep(band=(300, 2500))
    table = rf.posterior_deconvolve(
        signal(record(played, room(), 60)), signal(played)
    ).parameters(n_draws=2, seed=0)
    assert statuses(table, "C50", [63, 125, 250, 4000]) == {"never excited"}
    assert statuses(table, "C50", [500, 1000, 2000]) == {"measured"}
    assert np.isnan(pick(table, "T20", 125, "conventional"))


def test_a_filter_that_shows_only_its_neighbours_gives_no_value():
    steep = bandpass(bandpass(room(), 20, 900), 20, 900)
    table = parameters(noisy(steep, 1e-9))
    assert statuses(table, "T20", 4000) == {"never excited"}
    assert statuses(table, "T20", 1000) == {"measured"}


def test_a_decay_that_is_too_short_for_the_filter_is_withheld():
    rooms = [room(0.12, 0.5, seed=seed) for seed in (1, 2, 3)]
    table = parameters(noisy(rooms, 1e-5), num_fractions=3, n_draws=2)
    assert statuses(table, "T20", [50, 63]) == {"too short for the filter"}
    assert statuses(table, "EDT", [125, 160]) == {"too short for the filter"}
    is_given = np.isfinite(table["median"]) & (table["parameter"] == "EDT")
    assert (0.23 * table["frequency"] * table["median"])[is_given].min() > 7.8
    assert_allclose(pick(table, "T20", [4000, 5000]), 0.12, rtol=0.2)


@pytest.mark.parametrize("padding", [0, 8000])
def test_a_signal_that_ends_early_gives_only_what_it_covers(padding):
    table = parameters(np.pad(room()[:4500], (0, padding)))  # 28 dB
    wide = [1000, 2000, 4000]
    assert statuses(table, "EDT", wide) == {"measured"}
    if "extrapolated" in statuses(table, "T30", wide):  # it was continued
        assert_allclose(pick(table, "T30", wide), 0.6, rtol=0.1)
    else:
        assert statuses(table, "T30", wide) == {"signal too short"}


def test_a_signal_of_60_ms_has_no_c80():
    table = parameters(room(0.05)[:960])
    assert statuses(table, "C80", 4000) == {"signal too short"}


def test_the_floor_that_inpainting_keeps_is_warned_of():
    def inpainted(samples):
        posterior = rf.posterior_inpaint(signal(samples), (9400, 9600))
        return posterior.parameters(n_draws=2, seed=0)

    with pytest.warns(rf.RestorationWarning, match="keeps the noise floor"):
        inpainted(noisy(room(0.3, 0.6)))
    table = inpainted(noisy(room(0.3, 0.6), 1e-6))
    assert pick(table, "T30", 2000) == pytest.approx(0.3, rel=0.1)


def test_strength_is_the_energy_over_that_of_the_reference():
    truth = room()
    truth[40] = 0
    reference = signal([[0.5, 0], [0, 0.05]])
    table = parameters([noisy(truth)] * 2, reference=reference)
    expected = 10 * np.log10(np.sum(truth**2) / 0.25)
    for channel, gain in (("0", 0), ("1", 20)):
        found = pick(table, "G", [2000, 4000], channel=channel)
        assert_allclose(found, expected + gain, atol=0.7)


def test_the_lateral_fraction_of_a_figure_of_eight():
    omni = room()
    lateral = 0.5 * omni
    lateral[40] = 0.8  # the first 5 ms do not count
    table = parameters(noisy([omni, lateral], 1e-4), include="JLF")
    expected = np.sum(lateral[120:1320] ** 2) / np.sum(omni[:1320] ** 2)
    assert_allclose(pick(table, "JLF", [2000, 4000]), expected, atol=0.02)
    assert set(table["channel"]) == {"0"}


@pytest.mark.parametrize(("lag", "early"), [(12, 0.9), (-12, 0.9), (60, 0)])
def test_iacc_is_the_correlation_within_a_millisecond(lag, early):
    one, other = envelope(1, 1.2) * gaussian((2, round(1.2 * RATE)), 4)
    shared = np.where(np.arange(one.size) < 0.08 * RATE, -0.9, 0.5)
    right = shared * one + np.sqrt(1 - shared**2) * other
    pair = [np.pad(one, 100), np.pad(right, (100 + lag, 100 - lag))]
    table = parameters(noisy(pair, 1e-3), include=["IACC"])
    found = pick(table, "IACC_early", 4000)
    assert found == pytest.approx(early, abs=0.05 if early else 0.25)
    if early:
        assert pick(table, "IACC_late", 4000) == pytest.approx(0.5, abs=0.07)
    assert set(table["channel"][table["parameter"] == "IACC_late"]) == {"0"}


def test_sti_has_the_closed_form_and_pyratos_value():
    decay = envelope(1, 1.6, 24000)
    truth = np.pad(decay * gaussian(decay.size, 5), (50, 0))
    table = parameters(noisy(truth, 1e-2), 24000, include="STI")
    modulation = 0.63 * 10 ** (np.arange(14) / 10)
    transfer = 1 / np.sqrt(1 + (2 * np.pi * modulation / np.log(1e6)) ** 2)
    closed = np.mean(10 * np.log10(transfer / (1 - transfer)) + 15) / 30
    (found,) = pick(table, "STI", 0)
    assert found == pytest.approx(closed, abs=0.02)
    assert found == pytest.approx(
        pyrato.parameters.speech_transmission_index_indirect(
            signal(truth, 24000)
        ),
        abs=0.01,
    )
    without_8_khz = parameters(noisy(room()), include="STI")
    assert statuses(without_8_khz, "STI") == {"never excited"}


def test_the_curvature_of_two_slopes():
    power = envelope(0.4, 2) ** 2 + 0.003 * envelope(1.5, 2) ** 2
    curve = 10 * np.log10(np.cumsum(power[::-1])[::-1] / power.sum())
    t20, t30 = (
        1 / np.polyfit(used, curve[used], 1)[0]
        for lowest in (-25, -35)
        for used in [np.flatnonzero((curve < -5) & (curve > lowest))]
    )
    truth = np.pad(np.sqrt(power) * gaussian(power.size, 6), (50, 0))
    table = parameters(noisy(truth, 1e-4), include="curvature")
    found = pick(table, "curvature", [2000, 4000]).mean()
    assert found == pytest.approx(100 * (t30 / t20 - 1), abs=8)
    assert found > 30


@pytest.fixture(scope="module")
def mono():
    return rf.posterior(signal(noisy(room(0.2, 0.4))))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"num_fractions": 2}, ValueError, "3 for third octaves"),
        ({"num_fractions": "3"}, TypeError, "integer"),
        ({"include": "G"}, ValueError, "pass a reference"),
        ({"include": True}, ValueError, "Choose from"),
        ({"include": "IACC"}, ValueError, "two channels"),
        ({"include": ["IACC", "JLF"]}, ValueError, "the one that fits"),
        ({"reference": np.ones(9)}, TypeError, "pyfar.Signal"),
        ({"reference": pf.Signal([1], 8000)}, ValueError, "sampling rate"),
        ({"reference": signal([0, 0])}, ValueError, "silent"),
        ({"reference": signal(np.ones((3, 5)))}, ValueError, "has 3 channels"),
    ],
)
def test_bad_arguments(mono, options, error, message):
    with pytest.raises(error, match=message):
        mono.parameters(**options)
