"""Responses that were faded out, gated, cropped or padded by an editor."""

import numpy as np
import pytest
from responses import MEASURED, TRUTH, faded, kinds_found, restore
from rooms import (
    RATE,
    bandpass,
    early_error,
    edc_error,
    gaussian,
    level,
    noisy,
    room,
    t30,
)
from scipy.signal import butter, sosfilt


def in_16_bits(samples):
    return np.round(samples * 2**14) / 2**14


def faded_per_band(samples):
    low = sosfilt(butter(8, 1500, fs=RATE, output="sos"), samples[::-1])[::-1]
    low = sosfilt(butter(8, 1500, fs=RATE, output="sos"), low)
    return faded(low, 0.2) + faded(samples - low, 0.55)


def gated(samples):
    """As a denoiser leaves it: the floor drops by 25 dB."""
    position = np.linspace(0, 1, samples.size)
    return samples * 10 ** np.interp(position, [0.45, 0.55], [0, -1.25])


EDITS = {
    "zeros in front": lambda x: np.pad(x, (3001, 0)),
    "cropped": lambda x: x[: round(0.55 * x.size)],
    "faded": faded,
    "faded per band": faded_per_band,
    "gated": gated,
    "16 bits": in_16_bits,
    "faded, 16 bits, padded": lambda x: np.pad(
        in_16_bits(faded(x)), (0, 9000)
    ),
    "restored": restore,
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_hardly_changes_the_result(name, seed):
    t60, range_db = np.random.default_rng(seed).uniform([0.3, 38], [0.9, 55])
    truth = room(t60, 2.5 * t60, seed=seed)
    measured = noisy(truth, 0.1 * 10 ** (-range_db / 20), seed + 50)
    plain = restore(measured)
    edited = restore(EDITS[name](measured))[3001 * name.startswith("zeros") :]
    assert t30(edited) == pytest.approx(t30(plain), rel=0.03)
    assert early_error(edited, plain) < 7 - range_db
    # The tail never restarts, and no floor is left.
    levels = list(map(level, np.array_split(edited, 12)))
    assert (np.diff(levels)[np.greater(levels[1:], -140)] < -2).all()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_faded_slow_slope_in_one_octave_is_no_floor(seed):
    ringing = bandpass(room(5, 1, seed=seed + 10), 450, 600)
    measured = faded(room(0.6, 1, seed=seed) + 0.05 * ringing, 0.7)
    found, true = (
        level(bandpass(x, 450, 600)[6000:9000])
        for x in (restore(measured), measured)
    )
    assert found == pytest.approx(true, abs=0.5)


def test_a_shelf_of_late_reflections_is_no_fade():
    times = np.arange(2 * RATE) / RATE
    decibels = np.interp(times, [0, 0.35, 0.9, 2], [0, -24, -26, -65])
    truth = gaussian(times.size, 1) * 10 ** (decibels / 20)
    assert "fade-out" not in kinds_found(noisy(truth, 1e-7))


def test_a_fade_that_hides_the_floor_invents_no_slow_tail():
    restored = restore(
        MEASURED[:12000] * np.minimum(np.linspace(2, 0, 12000), 1)
    )
    assert edc_error(restored, TRUTH[:12000]) < 2
