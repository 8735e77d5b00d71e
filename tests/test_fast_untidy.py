"""Untidy measurements give nearly what the tidy one gives."""

import warnings

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    barely_measured,
    burst,
    early_error,
    edc_error,
    gaussian,
    level,
    noisy,
    record,
    room,
    signal,
    sweep,
    t30,
)
from scipy.signal import butter, sosfilt

import pyfar_rirflow as rf

TRUTH = room(seconds=1.5)
MEASURED = noisy(TRUTH)
TIMES = np.arange(TRUTH.size) / RATE


def restore(samples):
    return np.squeeze(rf.denoise(signal(samples), seed=0).time)


def assert_nearly_tidy(restored):
    assert (
        edc_error(restored, TRUTH) < edc_error(restore(MEASURED), TRUTH) + 0.5
    )
    assert early_error(restored, TRUTH) < -30
    assert level(restored[-RATE // 4 :]) < -110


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


def test_a_fade_that_hides_the_floor_invents_no_slow_tail():
    restored = restore(
        MEASURED[:12000] * np.minimum(np.linspace(2, 0, 12000), 1)
    )
    assert edc_error(restored, TRUTH[:12000]) < 2


def test_rounding_of_a_sparse_early_part_is_not_taken_for_truncation():
    truth = rf.synthetic.room(1.0, sampling_rate=RATE, seed=3).time[0]
    assert edc_error(restore(np.round(truth * 128) / 128), truth) < 2


def test_rumble():
    rumble = sosfilt(butter(4, 25, fs=RATE, output="sos"), gaussian(48000, 3))
    restored = restore(MEASURED + 0.01 * rumble[24000:] / rumble.std())
    assert edc_error(restored, TRUTH) < 1.2
    assert level(restored[-RATE // 4 :]) < -80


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


@barely_measured
@pytest.mark.parametrize("rounding", [np.round, np.floor, np.trunc])
@pytest.mark.parametrize("bits", [8, 16])
def test_undithered_storage(bits, rounding):
    step = 2.0 ** (1 - bits)
    restored = restore(rounding(TRUTH / step) * step)
    assert t30(restored) == pytest.approx(t30(TRUTH), rel=0.1)
    assert edc_error(restored, TRUTH) < (3 if bits == 8 else 0.3)


@pytest.mark.parametrize(
    "clean",
    [TRUTH, TRUTH[:4000], np.pad(TRUTH[:8000], (500, 8000)), room(0.05, 1)],
    ids=["simulated", "cropped", "padded", "dry"],
)
def test_a_clean_response_stays(clean):
    assert level(restore(clean) - clean) < level(clean) - 60


def test_a_restored_response_stays():
    once = restore(MEASURED)
    assert level(restore(once) - once) < level(once) - 60


def test_a_response_cropped_above_its_floor_stays():
    cropped = MEASURED[:3500]
    assert level(restore(cropped) - cropped) < level(cropped) - 35


def test_a_bare_impulse_stays():
    impulse = 1.0 * (TIMES == 0.125)
    np.testing.assert_allclose(restore(impulse), impulse, atol=1e-6)


@pytest.mark.parametrize(
    ("band", "empty"), [((20, 1500), (4000, 7000)), ((700, 7900), (30, 200))]
)
def test_an_empty_band_does_no_harm(band, empty):
    truth = bandpass(TRUTH, *band)
    measured = noisy(truth)
    restored = restore(measured)
    centres = [
        c for c in (250, 500, 1000, 2000, 4000) if band[0] < c < band[1]
    ]
    assert edc_error(restored, truth, centres=centres) < 1.2
    before, after = (level(bandpass(x, *empty)) for x in (measured, restored))
    assert after < before - 15


def test_dead_and_unequal_channels():
    channels = [MEASURED, 0 * MEASURED, 1e-5 * noisy(TRUTH, 1e-4, 7)]
    restored = restore(channels)
    assert not restored[1].any()
    assert_nearly_tidy(restored[0])
    assert_nearly_tidy(1e5 * restored[2])


def speech_like():
    lengths = [0.2, 0.3, 0.15, 0.25, 0.2]
    return 1e-4 * gaussian(2 * RATE, 0) + sum(
        burst(2 * RATE, 1000 + 6000 * k, seconds, 0.1 / (1 + k % 3), k)
        for k, seconds in enumerate(lengths)
    )


@pytest.mark.parametrize(
    "samples",
    [
        gaussian(RATE, 0),
        np.cumsum(gaussian(RATE, 0)),
        np.ones(RATE),
        np.zeros(RATE),
        np.sin(0.3 * np.arange(RATE)),
        speech_like(),
        record(sweep(), TRUTH),
        MEASURED[::-1],
    ],
    ids=[
        "noise",
        "rumble",
        "constant",
        "silence",
        "tone",
        "speech",
        "sweep",
        "reversed",
    ],
)
def test_what_holds_no_decay_is_doubted(samples):
    with pytest.warns(
        rf.RestorationWarning, match="(?i)no decay|not look like"
    ):
        assert np.isfinite(restore(samples)).all()


def test_noise_alone_comes_back_as_it_was():
    with pytest.warns(rf.RestorationWarning, match="Channel 1: No decay"):
        restored = restore([MEASURED, gaussian(TRUTH.size, 4)])
    np.testing.assert_allclose(restored[1], gaussian(TRUTH.size, 4), atol=1e-9)
    assert_nearly_tidy(restored[0])


def test_a_removed_sound_is_named_in_the_comment():
    restored = rf.denoise(signal(UNTIDY["click"]), seed=0)
    assert "disturbance at 1.03 s. It was removed." in restored.comment


def test_a_cough_that_outlasts_a_dry_response_is_not_taken_for_it():
    truth = room(0.15, 1.5)
    truth[41:] /= 10
    measured = noisy(truth, 1e-4) + burst(truth.size, 16000, 0.25, 0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        restored = restore(measured)
    assert early_error(restored, truth) < -30
    assert level(restored[16000:]) < -100


def test_a_reverberation_lost_in_rounding_is_doubted():
    with pytest.warns(rf.RestorationWarning, match="as float"):
        restore(np.round(32 * TRUTH) / 32)


def test_rounding_of_a_dull_room_invents_no_slow_highs():
    truth = bandpass(TRUTH, 50, 1000) + 0.1 * room(0.15, 1.5, seed=4)
    restored = restore(np.round(2000 * truth) / 2000)
    assert edc_error(restored, truth, centres=(500, 4000)) < 2
