"""`inpaint` fills gaps, and leaves the other samples as they are."""

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    edc_error,
    gaussian,
    level,
    noisy,
    room,
    signal,
)

import pyfar_rirflow as rf

TRUTH = room()


def fill(samples, gaps, **options):
    return rf.inpaint(signal(samples), gaps, seed=0, **options).time[0]


def test_observed_samples_stay_and_the_gaps_content_is_ignored():
    mask = np.zeros(TRUTH.size, bool)
    mask[1600:3200] = mask[8000:] = True
    filled = fill(np.where(mask, 5, TRUTH), mask)
    np.testing.assert_array_equal(filled[~mask], TRUTH[~mask])
    for gaps, unit in (
        ([(8000, TRUTH.size), (1600, 2500), (2000, 3200)], "samples"),
        ([(0.1, 0.2), (0.5, 1.2)], "s"),
    ):
        np.testing.assert_array_equal(fill(TRUTH, gaps, unit=unit), filled)
    assert edc_error(filled, TRUTH) < 1


def test_no_gaps_change_nothing():
    np.testing.assert_array_equal(fill(TRUTH, []), TRUTH)


def test_the_joints_do_not_click():
    dull = bandpass(TRUTH, 50, 800)
    filled = fill(dull, (2000, 4000))
    for edge in (2000, 4000):
        around = slice(edge - 100, edge + 100)
        highs = bandpass(filled, 3000, 7000)[around]
        assert level(highs) < level(dull[around]) - 40


def test_the_fill_follows_a_local_swell():
    times = np.arange(TRUTH.size) / RATE
    swollen = TRUTH * (1 + 1.5 * np.exp(-(((times - 0.4) / 0.08) ** 2)))
    gap = slice(6250, 6550)
    filled = fill(swollen, (gap.start, gap.stop))
    assert level(filled[gap]) == pytest.approx(level(swollen[gap]), abs=3)


@pytest.mark.parametrize("gap", [(4000, 9000), (12000, 16000), (13000, 19200)])
def test_the_fill_has_the_floor_so_that_denoise_can_follow(gap):
    measured = noisy(TRUTH) + 0.01
    filled = fill(measured, gap)
    end = slice(gap[1] - 1500, gap[1])
    assert filled[end].mean() == pytest.approx(0.01, abs=2e-4)
    assert filled[end].std() == pytest.approx(measured[end].std(), rel=0.12)
    assert edc_error(rf.denoise(signal(filled), seed=0).time[0], TRUTH) < 2


def test_hum_runs_through_the_gap():
    hum = 0.01 * np.sin(2 * np.pi * 50 * np.arange(TRUTH.size) / RATE)
    filled = fill(noisy(TRUTH) + hum, (12000, 14000))
    assert level((filled - hum)[12000:14000]) < -58


@pytest.mark.parametrize(("share", "gain"), [(0.05, 40), (0.2, 12), (0.4, 5)])
def test_scattered_dropouts(share, gain):
    dull = noisy(bandpass(TRUTH, 50, 2000), 1e-5)
    mask = np.random.default_rng(0).random(TRUTH.size) < share
    mask[:100] = False
    assert level(fill(dull, mask) - dull) < level(dull * mask) - gain


def test_each_channel_may_have_its_own_gaps():
    truth = np.array([TRUTH, room(seed=2)])
    mask = np.zeros(truth.shape, bool)
    mask[1, 2000:3000] = True
    filled = rf.inpaint(signal(truth * ~mask), mask, seed=0).time
    np.testing.assert_array_equal(filled[~mask], truth[~mask])
    assert level(filled[mask]) == pytest.approx(level(truth[mask]), abs=1)


def test_a_gap_in_the_lead_in_gets_only_noise():
    measured = np.concatenate([1e-3 * gaussian(8000, 0), noisy(TRUTH)])
    assert level(fill(measured, (2000, 4000))[2000:4000]) == pytest.approx(
        -60, abs=1
    )


@pytest.mark.parametrize("gap", [(0, 800), (30, 60)])
@pytest.mark.parametrize("rms", [0, 1e-3])
def test_a_hidden_direct_sound_is_doubted(gap, rms):
    with pytest.warns(rf.RestorationWarning, match="direct sound"):
        filled = fill(noisy(TRUTH, rms), gap)
    assert -30 < level(filled[40 : gap[1]]) < -14


@pytest.mark.parametrize(
    ("gaps", "options", "error", "message"),
    [
        ((200, 100), {}, ValueError, "reversed"),
        ((100, 100), {}, ValueError, "empty"),
        ((-1, 100), {}, ValueError, "outside"),
        ((1, 2), {"unit": "s"}, ValueError, "outside.*0 to 1.2 s"),
        ((0, TRUTH.size), {}, ValueError, "cover all"),
        ([(0, 9000), (8000, TRUTH.size)], {}, ValueError, "cover all"),
        ((0.1, 0.2), {}, ValueError, 'unit="s"'),
        ((1, 2), {"unit": "ms"}, ValueError, "unit must be"),
        ((1, 2, 3), {}, ValueError, "start, stop"),
        ([(1, 2), (3,)], {}, TypeError, "start, stop"),
        ((1, np.nan), {}, ValueError, "finite"),
        ("100-200", {}, TypeError, "start, stop"),
        (np.zeros(10, bool), {}, ValueError, "one value per sample"),
    ],
)
def test_bad_gaps(gaps, options, error, message):
    with pytest.raises(error, match=message):
        fill(TRUTH, gaps, **options)


def test_a_solver_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(
        "pyfar_rirflow._inpaint.posterior._MOST_GAP_ITERATIONS", 1
    )
    mask = np.random.default_rng(0).random(TRUTH.size) < 0.5
    mask[:100] = False
    with pytest.warns(rf.RestorationWarning, match="did not converge"):
        fill(noisy(bandpass(TRUTH, 50, 500), 1e-6), mask)


@pytest.mark.parametrize("seed", range(3))
def test_a_gap_over_most_of_the_decay_is_not_filled_too_loud(seed):
    measured = noisy(room(0.25, 1, seed=seed), 3e-4)
    gap = slice(360, 4800)
    filled = fill(measured, (gap.start, gap.stop))
    assert level(filled[gap]) == pytest.approx(level(measured[gap]), abs=6)


def test_a_clean_response_is_extended_without_a_floor():
    truth = room(0.5, 1)
    filled = rf.inpaint(signal(truth), (5000, RATE), noise=0, seed=0).time[0]
    assert level(filled[-1600:]) == pytest.approx(level(truth[-1600:]), abs=10)
