"""What stands far above the floor stays, or its removal is named."""

import warnings

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    envelope,
    gaussian,
    level,
    noisy,
    record,
    room,
    signal,
    sweep,
    t30,
)
from scipy.signal import lfilter

import pyfar_rirflow as rf

TRUTH = room(0.5, 1.2)
TIME = np.arange(TRUTH.size) / RATE


def restore(samples, **options):
    return np.squeeze(rf.denoise(signal(samples), seed=0, **options).time)


def any_sound(rng):
    """Return a click, a burst, a tone or a chirp, with a peak of 1."""
    time = np.arange(round(RATE * 10 ** rng.uniform(-2, -0.5))) / RATE
    start, stop = 10 ** rng.uniform(2.3, 3.7, 2)
    sound = [
        1.0 * (time == 0),
        gaussian(time.size, rng) * np.exp(-5 * time / time[-1]),
        np.sin(2 * np.pi * start * time) * np.hanning(time.size),
        np.sin(
            2 * np.pi * np.cumsum(np.geomspace(start, stop, time.size)) / RATE
        ),
    ][rng.integers(4)]
    return sound / np.abs(sound).max()


@pytest.mark.filterwarnings("ignore::pyfar_rirflow.RestorationWarning")
@pytest.mark.parametrize("seed", range(40))
def test_a_sound_far_above_the_floor_is_kept_or_named(seed):
    rng = np.random.default_rng(seed)
    truth = np.pad(room(rng.uniform(0.2, 0.8), 1.5, seed=rng), (RATE // 2, 0))
    sound = 10 ** rng.uniform(-2, -0.7) * any_sound(rng)
    where = rng.integers(truth.size - sound.size) + np.arange(sound.size)
    truth[where] += sound
    found = rf.posterior(signal(noisy(truth, 1e-5, rng)))
    lost = (found.sample(1, seed=0).time[0, 0] - truth)[where]
    first, last = where[[0, -1]] / RATE
    is_named = any(
        x.is_warning
        or (x.kind == "disturbance" and first - 0.1 < x.time < last + 0.1)
        for x in found.findings
    )
    assert is_named or level(lost) < level(sound) - 10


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
        restore(noisy(TRUTH), **options)


def test_reversed_reverberation_stays():
    effect = noisy(np.pad(TRUTH[::-1], (0, RATE // 2)), 1e-5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        assert level(restore(effect) - effect) < level(effect) - 30


def test_slow_modes_that_beat_stay():
    time = np.arange(4 * RATE) / RATE
    modes = np.sin(2 * np.pi * np.outer([118, 118.9], time)).sum(axis=0)
    truth = np.pad(
        room(0.5, 4) + 0.004 * modes * envelope(9, 4), (RATE // 2, 0)
    )
    error, late = (
        bandpass(x, 90, 180)[2 * RATE :]
        for x in (restore(noisy(truth, 1e-5)) - truth, truth)
    )
    assert level(error) < level(late) - 20


@pytest.mark.parametrize("seconds", [1.7, 1.9])
def test_a_knock_that_a_division_has_made_a_chirp(seconds):
    played, recording = (
        sweep(2),
        record(sweep(2), np.pad(TRUTH, (0, RATE)), 45),
    )
    knock = lfilter([1], [1, -0.9], gaussian(1600, 4)) * envelope(0.07, 0.1)
    recording[round(seconds * RATE) :][:1600] += recording.std() * knock
    heard, sent = (np.fft.rfft(x, 8 * RATE) for x in (recording, played))
    power = np.abs(sent) ** 2
    divided = np.fft.irfft(heard * sent.conj() / (power + 1e-6 * power.max()))
    restored = restore(divided[: 2 * RATE])
    for low in (350, 700, 1400):
        found, true = (
            t30(bandpass(x, low, 2 * low)) for x in (restored, TRUTH)
        )
        assert found == pytest.approx(true, rel=0.2)


@pytest.mark.parametrize("most_db", [0, 20])
def test_automatic_gain_is_named_by_its_floor(most_db):
    clap = noisy(np.pad(TRUTH, (RATE // 2, RATE)), 1e-4)
    since = np.arange(clap.size) / RATE - 0.5
    gain_db = most_db * np.where(since < 0, 1, np.minimum(since / 2, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        found = rf.posterior(signal(clap * 10 ** (gain_db / 20))).findings
    assert [x.kind for x in found] == ["automatic gain"] * bool(most_db)


@pytest.mark.parametrize("delay", [-11, 8])
def test_spaced_microphones_keep_their_delay_in_the_new_tail(delay):
    pair = [
        np.roll(TRUTH + 0.1 * room(0.5, 1.2, seed=k), (k - 2) * delay)
        for k in (2, 3)
    ]
    left, right = restore(noisy(np.array(pair), 3e-3))
    tails = bandpass([left, np.roll(right, -delay)], 1400, 5600)[:, 6400:9600]
    assert np.corrcoef(tails / envelope(0.5, 0.2))[0, 1] > 0.85


def test_the_decay_is_read_between_the_clicks_of_the_noise():
    truth = room(0.2, 1.2) + 0.06 * room(1.0, 1.2, seed=2)
    is_on = np.repeat(gaussian(TIME.size // 160, 7) > 1, 160)
    clicks = 0.003 * gaussian(TIME.size, 3) * is_on
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        restored = restore(
            noisy(truth, 1e-4) + clicks,
            method=rf.Fast(sudden_sounds="disturbance"),
        )
    found, true = (
        level(bandpass(x, 1400, 5600)[8000:11000]) for x in (restored, truth)
    )
    assert found == pytest.approx(true, abs=3)
