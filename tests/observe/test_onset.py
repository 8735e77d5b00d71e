"""Where a response begins, and what becomes of the samples before it."""

import numpy as np
import pytest
from responses import (
    MEASURED,
    SHORT_ROOM,
    TRUTH,
    assert_nearly_tidy,
    faded,
    restore,
)
from rooms import (
    RATE,
    bandpass,
    burst,
    envelope,
    gaussian,
    level,
    noisy,
    room,
    signal,
    t30,
)

import pyfar_rirflow as rf


def test_a_response_that_builds_up_slowly_keeps_its_start():
    truth = gaussian(RATE, 0) * envelope(0.6, 1)
    truth *= np.minimum(np.geomspace(0.05, 1e20, RATE), 1)
    restored = restore(faded(noisy(truth, 1e-3)))
    assert level(restored[:160] - truth[:160]) < level(truth[:160]) - 25


@pytest.mark.filterwarnings("ignore:A lone click")
def test_the_onset_is_that_of_iso_3382():
    tail = np.pad(gaussian(RATE, 0) * envelope(0.5, 1), (4240, 0))
    for under_db, onset in (18, 4000), (23, 4240):
        tail[4000] = np.abs(tail).max() * 10 ** (-under_db / 20)
        found = rf.posterior(signal(noisy(tail))).onset[0]
        assert found * RATE == pytest.approx(onset, abs=3)


@pytest.mark.parametrize("before", ["pop", "voice"])
def test_a_soft_sound_before_the_clap_is_not_the_onset(before):
    measured = noisy(np.pad(room(0.4), (RATE, 0)), 2e-4)
    if before == "pop":
        measured[4000:12000] += 0.12 * room(0.4, 0.5, seed=2)
    else:
        measured += burst(measured.size, 9000, 0.3, 0.015)
    assert rf.posterior(signal(measured)).onset[0] * RATE == RATE + 40


def test_a_lead_in_that_was_turned_down_does_not_make_the_floor_the_rooms():
    measured = noisy(np.pad(room(0.4, 1.5), (RATE // 2, 0)))
    measured[: RATE // 2] /= 10
    assert level(restore(measured)[-4000:]) < level(measured[-4000:]) - 40


def with_a_click(seconds):
    """Return a diffuse decay from 0.3 s on, and a weak click before it."""
    truth = np.pad(0.1 * gaussian(RATE, 1) * envelope(0.5, 1), (4800, 0))
    truth[4800 - round(seconds * RATE)] = 0.08
    return truth


@pytest.mark.parametrize("seconds", [0.04, 0.1, 0.25])
def test_a_lone_click_is_kept_until_the_onset_is_given(seconds):
    measured, click = (
        noisy(with_a_click(seconds), 1e-4),
        4800 - round(seconds * RATE),
    )
    with pytest.warns(
        rf.RestorationWarning, match="begins at 0.300 s.*onset="
    ):
        assert restore(measured)[click] == pytest.approx(0.08, rel=0.05)
    assert not restore(measured, onset=0.3)[:4750].any()
    restored = restore(measured, onset=0.3 - seconds)
    assert restored[click] == pytest.approx(0.08, rel=0.05)
    assert t30(restored[4800:]) == pytest.approx(0.5, rel=0.05)
    found = rf.posterior(signal(measured), onset=0.3 - seconds)
    assert found.onset == pytest.approx([0.3 - seconds])


def test_the_given_onset_decides_the_clarity():
    truth = with_a_click(0.04)
    with pytest.warns(rf.RestorationWarning, match="lone click"):
        restored = rf.denoise(signal(noisy(truth, 1e-4)), seed=0)
    table = rf.posterior(restored, onset=0.3).parameters(n_draws=8, seed=0)
    row = (table["parameter"] == "C50") & (table["frequency"] == 2000)
    early, late = (
        np.sum(bandpass(x, 1414, 2828) ** 2)
        for x in np.split(truth[4800:], [800])
    )
    assert table["status"][row] == "measured"
    assert table["median"][row] == pytest.approx(
        10 * np.log10(early / late), abs=0.5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onset": -0.1}, "within the signal"),
        ({"onset": 40}, "in seconds"),
        ({"onset": [0.1, 0.2]}, "one for each channel"),
        ({"onset": 0.1, "method": "paper"}, "has no onset"),
    ],
)
def test_a_bad_onset(options, message):
    with pytest.raises(ValueError, match=message):
        restore(noisy(SHORT_ROOM), **options)


@pytest.mark.parametrize("rms", [0, 1e-3])
def test_lead_ins_are_cleaned_and_the_timing_kept(rms):
    delays = [300, 9000]
    channels = [
        np.concatenate(
            [rms * gaussian(d, d), MEASURED, 1e-3 * gaussian(9000 - d, 1)]
        )
        for d in delays
    ]
    for restored, delay in zip(restore(channels), delays, strict=True):
        assert not restored[: delay - 40].any()
        assert_nearly_tidy(restored[delay : delay + TRUTH.size])


def test_a_response_amid_an_uncropped_deconvolution():
    whole = np.concatenate([1e-3 * gaussian(2 * RATE, 3), MEASURED])
    for early, gain in ((4000, 0.05), (6400, 0.03)):
        whole[2 * RATE - early : 2 * RATE] += gain * TRUTH[:early]
    restored = restore(whole)
    assert not restored[: 2 * RATE - 100].any()
    assert_nearly_tidy(restored[2 * RATE :])


@pytest.mark.filterwarnings("ignore:A lone click")
def test_a_weak_direct_sound_before_a_strong_reflection_is_kept():
    truth = np.roll(TRUTH, 3000)
    truth[2500] = 0.05
    assert restore(noisy(truth))[2500] == pytest.approx(0.05, rel=0.15)
