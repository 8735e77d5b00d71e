"""Room parameters, against closed forms and against pyrato."""

import numpy as np
import pyrato
import pytest
from numpy.testing import assert_allclose
from rooms import RATE, envelope, gaussian, noisy, room, signal
from tables import parameters_of, pick, statuses

from pyfar_rirflow._parameters.definitions import USUAL
from pyfar_rirflow._parameters.draws import ChannelEnergies, block_limits
from pyfar_rirflow._parameters.filters import Bands, FilteredResponse
from pyfar_rirflow._parameters.formulas import decay_times, usual_parameters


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
            usual_parameters(
                ChannelEnergies(
                    FilteredResponse(x, onset, bands), times, nothing
                )
            )
            for x in channels
        ]
    return bands, {k: np.vstack([x[k] for x in found]) for k in USUAL}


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


@pytest.mark.parametrize("name", ["EDT", "T20", "T30"])
def test_the_regression_agrees_with_pyrato(name):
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


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_neither_scale_nor_delay_matters(scale):
    expected = evaluate(room(), onset=40)[1]
    found = evaluate(scale * np.pad(room(), 1001), onset=1041)[1]
    for name in USUAL:
        assert_allclose(found[name], expected[name], rtol=0.005, atol=1e-4)


def test_the_lateral_fraction_of_a_figure_of_eight():
    omni = room()
    lateral = 0.5 * omni
    lateral[40] = 0.8  # the first 5 ms do not count
    table = parameters_of(noisy([omni, lateral], 1e-4), include="JLF")
    expected = np.sum(lateral[120:1320] ** 2) / np.sum(omni[:1320] ** 2)
    assert_allclose(pick(table, "JLF", [2000, 4000]), expected, atol=0.02)
    assert set(table["channel"]) == {"0"}


@pytest.mark.parametrize(("lag", "early"), [(12, 0.9), (-12, 0.9), (60, 0)])
def test_iacc_is_the_correlation_within_a_millisecond(lag, early):
    one, other = envelope(1, 1.2) * gaussian((2, round(1.2 * RATE)), 4)
    shared = np.where(np.arange(one.size) < 0.08 * RATE, -0.9, 0.5)
    right = shared * one + np.sqrt(1 - shared**2) * other
    pair = [np.pad(one, 100), np.pad(right, (100 + lag, 100 - lag))]
    table = parameters_of(noisy(pair, 1e-3), include=["IACC"])
    found = pick(table, "IACC_early", 4000)
    assert found == pytest.approx(early, abs=0.05 if early else 0.25)
    if early:
        assert pick(table, "IACC_late", 4000) == pytest.approx(0.5, abs=0.07)
    assert set(table["channel"][table["parameter"] == "IACC_late"]) == {"0"}


def test_sti_has_the_closed_form_and_pyratos_value():
    decay = envelope(1, 1.6, 24000)
    truth = np.pad(decay * gaussian(decay.size, 5), (50, 0))
    table = parameters_of(noisy(truth, 1e-2), 24000, include="STI")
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
    without_8_khz = parameters_of(noisy(room()), include="STI")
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
    table = parameters_of(noisy(truth, 1e-4), include="curvature")
    found = pick(table, "curvature", [2000, 4000]).mean()
    assert found == pytest.approx(100 * (t30 / t20 - 1), abs=8)
    assert found > 30
