"""The posterior object: its fitted model, its draws and its tables."""

import numpy as np
import pandas as pd
import pytest
from rooms import RATE, level, noisy, record, room, signal, sweep, t30

import pyfar_rirflow as rf

TRUTH = room()


@pytest.fixture(scope="module")
def posterior():
    return rf.posterior(signal([noisy(TRUTH), 0 * TRUTH]))


@pytest.fixture(scope="module")
def table(posterior):
    return posterior.parameters(n_draws=3, seed=0)


def test_the_model_is_the_known_one(posterior):
    share = 10 * np.log10(np.diff(posterior.band_edges) / (RATE / 2))
    wide = posterior.frequencies > 500
    for found, expected, tolerance in (
        (posterior.decay_times[:, 0, 0], 0.6, 0.07),
        (posterior.decay_levels[:, 0, 0] - share, -20, 3),
        (posterior.fitted_level([0.2025])[:, 0, 0] - share, -40, 1.5),
        (posterior.noise_level[:, 0] - share, -60, 1.2),
        (posterior.dynamic_range[:, 0], 40, 4),
        (posterior.drawn_from[:, 0], 0.4, 0.04),
    ):
        np.testing.assert_allclose(found[wide], expected, atol=tolerance)
    assert posterior.onset[0] == 40 / RATE
    assert np.isnan(posterior.noise_level[:, 1]).all()
    assert "decay_time" in repr(posterior)


def test_a_clean_response_has_no_floor_and_nothing_drawn():
    clean = rf.posterior(signal(TRUTH[:8000]))
    assert np.isnan(clean.noise_level[5:]).all()
    assert np.isinf(clean.drawn_from[5:]).all()


def test_draws_and_their_mean(posterior):
    draws = posterior.sample(30, seed=0)
    assert draws.cshape == (30, 2)
    assert draws == posterior.sample(30, seed=0)
    mean = posterior.mean().time[0]
    assert (
        level(draws.time[:, 0].mean(0) - mean)
        < level(draws.time[0, 0] - mean) - 12
    )
    assert level(mean - TRUTH) < level(draws.time[0, 0] - TRUTH) - 2


@pytest.mark.parametrize("rate", [8000, 44100, 48000])
def test_decay_tables_of_different_lengths_can_be_joined(rate):
    first, *others = (
        rf.posterior(signal(noisy(room(0.2, seconds, rate)), rate))
        for seconds in (0.41, 0.473, 0.7)
    )
    centres = first.decay_table()["frequency"]
    assert centres[:6].tolist() == [16, 31.5, 63, 125, 250, 409]
    # Each octave that is split, or the top of the range, has equal bands.
    assert np.ptp(np.diff(first.band_edges[-3:])) < 1e-6
    for other in others:
        assert other.decay_table()["frequency"].tolist() == centres.tolist()
        np.testing.assert_array_equal(other.band_edges, first.band_edges)


@pytest.mark.parametrize(
    "name",
    ["inpaint", "deconvolve", "deconvolve_robust", "deconvolve_clipped"],
)
def test_each_problem_has_a_posterior(name):
    if name == "inpaint":
        arguments = signal(TRUTH), (2000, 4000)
    else:
        arguments = signal(record(sweep(), TRUTH, 30)), signal(sweep())
    found = getattr(rf, f"posterior_{name}")(*arguments).interval(
        lambda draw: t30(draw.time[0]), n_draws=5, seed=0
    )
    assert found.median == pytest.approx(0.6, rel=0.04)
    assert found.lower < found.upper


def test_tables_go_into_files_and_data_frames(posterior, table, tmp_path):
    table.to_csv(tmp_path / "hall.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(
            tmp_path / "hall.csv", dtype={"channel": str, "cause": str}
        ).fillna({"cause": ""}),
        pd.DataFrame(table),
        check_dtype=False,
    )
    frame = pd.DataFrame(posterior.decay_table()).query("channel == '0'")
    np.testing.assert_array_equal(
        frame["noise_level"], posterior.noise_level[:, 0]
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda p: p.sample(0), ValueError, "at least 1"),
        (lambda p: p.sample(2.5), TypeError, "integer"),
        (lambda p: p.sample(10**7), ValueError, "limit"),
        (lambda p: p.parameters(level=90), ValueError, "level"),
        (lambda p: p.parameters(n_draws=1), ValueError, "at least 2"),
        (lambda p: p.interval(lambda draw: draw), TypeError, "real numbers"),
        (
            lambda _: rf.posterior(signal(TRUTH), method="paper"),
            ValueError,
            "fast",
        ),
    ],
)
def test_bad_arguments(posterior, call, error, message):
    with pytest.raises(error, match=message):
        call(posterior)
