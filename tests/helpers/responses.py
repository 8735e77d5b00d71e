"""Noisy responses that several tests denoise, and how they do it."""

import numpy as np
from rooms import RATE, early_error, edc_error, level, noisy, room, signal

import pyfar_rirflow as rf

LONG_ROOM = room(0.5, 2.5)
LONG_TIMES = np.arange(LONG_ROOM.size) / RATE
SHORT_ROOM = room(0.5, 1.2)
TRUTH = room(seconds=1.5)
MEASURED = noisy(TRUTH)
TIMES = np.arange(TRUTH.size) / RATE
RISE = 32  # 2 ms


def denoise_with_settings(samples, **settings):
    """Return the signal that these settings of `Fast` give."""
    return rf.denoise(signal(samples), seed=0, method=rf.Fast(**settings))


def kinds_found(samples):
    return [each.kind for each in rf.posterior(signal(samples)).findings]


def faded(samples, share=0.4):
    ramp = np.clip(np.linspace(1, 0, samples.size) / share, 0, 1)
    return samples * np.sin(np.pi / 2 * ramp) ** 2


def assert_nearly_tidy(restored):
    """Check that a result is nearly as good as that of `MEASURED`."""
    assert (
        edc_error(restored, TRUTH) < edc_error(restore(MEASURED), TRUTH) + 0.5
    )
    assert early_error(restored, TRUTH) < -30
    assert level(restored[-RATE // 4 :]) < -110


def delayed_room(delay, gain=1.0, seconds=0.5, seed=1):
    """A room whose direct sound is at this sample."""
    samples = gain * room(0.2, seconds, seed=seed)[40:]
    return np.pad(samples, (delay, 0))[: round(seconds * RATE)]


def restore(samples, rate=RATE, **options):
    """Return the denoised samples, without an axis for a single channel."""
    return np.squeeze(
        rf.denoise(signal(samples, rate), seed=0, **options).time
    )
