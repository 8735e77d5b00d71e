"""Which sound above the fitted decay stays as the room's, and which goes."""

import warnings

import numpy as np
import pytest
from responses import (
    LONG_ROOM,
    LONG_TIMES,
    SHORT_ROOM,
    denoise_with_settings,
    restore,
)
from rooms import (
    RATE,
    bandpass,
    barely_measured,
    envelope,
    gaussian,
    level,
    noisy,
    room,
    signal,
)

import pyfar_rirflow as rf

SHORT_TIMES = np.arange(SHORT_ROOM.size) / RATE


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


def test_reversed_reverberation_stays():
    effect = noisy(np.pad(SHORT_ROOM[::-1], (0, RATE // 2)), 1e-5)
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


def test_the_decay_is_read_between_the_clicks_of_the_noise():
    truth = room(0.2, 1.2) + 0.06 * room(1.0, 1.2, seed=2)
    is_on = np.repeat(gaussian(SHORT_TIMES.size // 160, 7) > 1, 160)
    clicks = 0.003 * gaussian(SHORT_TIMES.size, 3) * is_on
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


@pytest.mark.parametrize("frequency", [70, 440, 2100])
@barely_measured
def test_a_ringing_mode_survives(frequency):
    phase = 2 * np.pi * frequency * np.arange(3 * RATE) / RATE
    mode = 0.02 * envelope(3, 3) * np.sin(phase)
    restored = restore(noisy(room(0.4, 3) + np.roll(mode, 40)))
    late = slice(RATE // 2, RATE)
    mode = np.roll(mode, 40)[late]
    assert restored[late] @ mode / (mode @ mode) == pytest.approx(1, abs=0.1)


def chirps():
    """A cricket, which also sings while the room decays."""
    is_on = (LONG_TIMES - 0.25) % 0.5 < 0.15
    return 0.012 * is_on * bandpass(gaussian(LONG_TIMES.size, 8), 3000, 5000)


def test_a_burst_on_the_decay_is_noise_if_the_floor_has_such_bursts():
    restored = denoise_with_settings(noisy(LONG_ROOM, 3e-4) + chirps()).time[0]
    found, true = (bandpass(x, 3200, 4800) for x in (restored, LONG_ROOM))
    assert level(found[4800:6400]) < level(true[4800:6400]) + 4
