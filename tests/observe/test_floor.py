"""Offsets, hum, clicks, rumble and other things that lie on the floor."""

import numpy as np
import pytest
from responses import MEASURED, TIMES, TRUTH, assert_nearly_tidy, restore
from rooms import RATE, burst, edc_error, gaussian, level, noisy, room, signal
from scipy.signal import butter, sosfilt

import pyfar_rirflow as rf


def hum(mains):
    return sum(
        0.02 / k * np.sin(2 * np.pi * k * mains * TIMES + k)
        for k in range(1, 8)
    )


def fade(share, shape):
    gain, size = np.ones(TRUTH.size), round(share * TRUTH.size)
    gain[-size:] = shape(np.linspace(1, 0, size))
    return gain


UNTIDY = {
    "offset": MEASURED + 0.05,
    "hum at 50 Hz": MEASURED + hum(50.03),
    "hum at 60 Hz with an offset": MEASURED + hum(59.9) - 0.01,
    "click": MEASURED + 0.3 * (TIMES == 1.0),
    "click louder than the direct sound": MEASURED + 1.2 * (TIMES == 1.125),
    "cough": MEASURED + burst(TRUTH.size, 14000, 0.25, 0.01),
    "cough at the end": MEASURED + burst(TRUTH.size, 20000, 0.25, 0.01),
    "short linear fade": MEASURED * fade(0.1, lambda x: x),
    "long linear fade": MEASURED * fade(0.5, lambda x: x),
    "cosine fade": MEASURED * fade(0.4, lambda x: np.sin(np.pi / 2 * x) ** 2),
    "exponential fade": MEASURED * fade(0.4, lambda x: 1e-3 ** (1 - x)),
    "trailing zeros": MEASURED * (TIMES < 0.8),
    "offset and trailing zeros": (MEASURED + 0.02) * (TIMES < 1),
    "distortion wrapped round": MEASURED
    + 0.03 * np.roll(TRUTH, -3000) * (TIMES > 1),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_tail(name):
    assert_nearly_tidy(restore(UNTIDY[name]))


def test_rumble():
    rumble = sosfilt(butter(4, 25, fs=RATE, output="sos"), gaussian(48000, 3))
    restored = restore(MEASURED + 0.01 * rumble[24000:] / rumble.std())
    assert edc_error(restored, TRUTH) < 1.2
    assert level(restored[-RATE // 4 :]) < -80


def test_a_removed_sound_is_named_in_the_comment():
    restored = rf.denoise(signal(UNTIDY["click"]), seed=0)
    assert "disturbance at 1.03 s. It was removed." in restored.comment


def test_the_floor_is_gone():
    assert level(restore(noisy(room()))[-1600:]) < -120
