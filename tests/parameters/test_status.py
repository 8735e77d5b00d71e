"""Whether a value is measured, extrapolated, doubtful or withheld."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import (
    bandpass,
    barely_measured,
    burst,
    noisy,
    quietly,
    record,
    room,
    signal,
    sweep,
)
from tables import in_octaves, parameters_of, pick, statuses, table_of

import pyfar_rirflow as rf


@barely_measured
def test_the_range_decides_between_measured_and_extrapolated():
    wide = [1000, 2000, 4000]
    for decibels, measured in (
        (15, set()),
        (28, {"EDT", "C80"}),
        (40, {"EDT", "C80", "T20"}),
        (52, {"EDT", "C80", "T20", "T30"}),
    ):
        table = parameters_of(noisy(room(), 0.1 * 10 ** (-decibels / 20)))
        ranges = pick(table, "T30", wide, "dynamic_range")
        assert_allclose(ranges, decibels, atol=3)
        for name in ("EDT", "C80", "T20", "T30"):
            expected = "measured" if name in measured else "extrapolated"
            assert statuses(table, name, wide) == {expected}


def test_clarity_is_extrapolated_where_the_late_part_is_buried():
    table = parameters_of(noisy(room(0.15, 0.5), 0.1 * 10 ** (-30 / 20)))
    assert statuses(table, "D50", 2000) == {"measured"}
    assert statuses(table, "C80", 2000) == {"extrapolated"}


def test_there_is_no_decay_in_silence_or_under_the_noise():
    table = parameters_of([noisy(bandpass(room(), 20, 900)), 0 * room()])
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
    table = parameters_of(noisy(steep, 1e-9))
    assert statuses(table, "T20", 4000) == {"never excited"}
    assert statuses(table, "T20", 1000) == {"measured"}


def test_a_decay_that_is_too_short_for_the_filter_is_withheld():
    rooms = [room(0.12, 0.5, seed=seed) for seed in (1, 2, 3)]
    table = parameters_of(noisy(rooms, 1e-5), num_fractions=3, n_draws=2)
    assert statuses(table, "T20", [50, 63]) == {"too short for the filter"}
    assert statuses(table, "EDT", [125, 160]) == {"too short for the filter"}
    is_given = np.isfinite(table["median"]) & (table["parameter"] == "EDT")
    assert (0.23 * table["frequency"] * table["median"])[is_given].min() > 7.8
    assert_allclose(pick(table, "T20", [4000, 5000]), 0.12, rtol=0.2)


@pytest.mark.parametrize("padding", [0, 8000])
def test_a_signal_that_ends_early_gives_only_what_it_covers(padding):
    table = parameters_of(np.pad(room()[:4500], (0, padding)))  # 28 dB
    wide = [1000, 2000, 4000]
    assert statuses(table, "EDT", wide) == {"measured"}
    if "extrapolated" in statuses(table, "T30", wide):  # it was continued
        assert_allclose(pick(table, "T30", wide), 0.6, rtol=0.1)
    else:
        assert statuses(table, "T30", wide) == {"signal too short"}


def test_a_signal_of_60_ms_has_no_c80():
    table = parameters_of(room(0.05)[:960])
    assert statuses(table, "C80", 4000) == {"signal too short"}


def test_the_floor_that_inpainting_keeps_is_warned_of():
    def inpainted(samples):
        posterior = rf.posterior_inpaint(signal(samples), (9400, 9600))
        return posterior.parameters(n_draws=2, seed=0)

    with pytest.warns(rf.RestorationWarning, match="keeps the noise floor"):
        inpainted(noisy(room(0.3, 0.6)))
    table = inpainted(noisy(room(0.3, 0.6), 1e-6))
    assert pick(table, "T30", 2000) == pytest.approx(0.3, rel=0.1)


@quietly
def test_clipping_puts_the_early_parameters_of_its_channel_in_doubt():
    clean = noisy(room(), 1e-4)
    table = table_of(rf.posterior(signal([clean, clean.clip(-0.1, 0.1)])))
    for name, status, cause in (
        ("C50", "doubtful", "clipping"),
        ("EDT", "doubtful", "clipping"),
        ("T30", "measured", ""),
    ):
        assert list(in_octaves(table, "status", name)) == 4 * [
            "measured"
        ] + 4 * [status]
        assert list(in_octaves(table, "cause", name)) == 4 * [""] + 4 * [cause]
        assert np.isfinite(in_octaves(table, "median", name)).all()
    ax = rf.plot.parameters(table, "C50", ax=plt.figure().gca())
    plt.close(ax.figure)
    assert "doubtful" in [text.get_text() for text in ax.get_legend().texts]
    assert "x" in [line.get_marker() for line in ax.lines]


@quietly
@pytest.mark.parametrize("num_fractions", [1, 3])
def test_the_octaves_that_a_warning_names_are_the_doubtful_ones(num_fractions):
    recording = record(sweep(2), room(), 60)
    recording += burst(recording.size, 23500, 0.4, 3 * recording.std())
    posterior = rf.posterior_deconvolve(signal(recording), signal(sweep(2)))
    named = {
        f for x in posterior.findings if x.is_warning for f in x.frequencies
    }
    assert 0 < len(named) < 6
    table = table_of(posterior, num_fractions=num_fractions)
    rows = (table["parameter"] == "C80") & np.isfinite(table["median"])
    octaves = 1000 * 2 ** np.log2(table["frequency"][rows] / 1000).round()
    assert list(table["status"][rows] == "doubtful") == [
        x in named for x in octaves
    ]
