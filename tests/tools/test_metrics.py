"""The errors of a response against its reference."""

import numpy as np
import pyfar as pf
import pytest

from pyfar_rirflow import metrics, synthetic

ROOM = synthetic.room(0.3, sampling_rate=8000, n_channels=2, seed=0)
SCORES = [metrics.st_nmse, metrics.st_nmse_bands, metrics.edc_error]


def test_st_nmse_equals_its_definition():
    noisy = synthetic.add_noise(ROOM, 30, seed=0)
    error = metrics.st_nmse(noisy, ROOM)
    frames = [slice(k, k + 160) for k in range(0, ROOM.n_samples - 159, 80)]
    x, y = ROOM.time[1], noisy.time[1]
    expected = [np.sum((x - y)[w] ** 2) / np.sum(x[w] ** 2) for w in frames]
    assert error.time[1] == pytest.approx(expected)
    assert error.times[:2] == pytest.approx([0.01, 0.02])


def test_st_nmse_skips_frames_without_a_reference():
    padded = pf.dsp.pad_zeros(ROOM, 800, "beginning")
    error = metrics.st_nmse(padded * 0, padded)
    assert error.times[0] == pytest.approx(0.1)
    np.testing.assert_allclose(error.time, 1)
    np.testing.assert_allclose(
        metrics.st_nmse_bands(padded * 0, padded).freq, 1
    )


@pytest.mark.parametrize("score", SCORES[1:])
def test_an_error_shows_in_its_band_and_channel(score):
    spoilt = ROOM.copy()
    tone = np.sin(2 * np.pi * 1000 * ROOM.times) * np.hanning(ROOM.n_samples)
    spoilt.time[1] += 0.01 * tone
    error = score(spoilt, ROOM)
    assert error.frequencies == pytest.approx(
        [125, 250, 500, 1000, 2000], rel=0.01
    )
    assert not error.freq[0].any()
    assert error.freq[1, 3] > 10 * np.delete(error.freq[1], 3).max()


@pytest.mark.parametrize(("gain", "expected"), [(1, 0), (10, 20), (0, 60)])
def test_edc_error_of_a_gain(gain, expected):
    reference = ROOM[0] * 1e-9
    error = metrics.edc_error(reference * gain, reference)
    assert error.cshape == (1,)
    np.testing.assert_allclose(error.freq, expected)


def test_edc_error_looks_only_at_its_dynamic_range():
    noisy = synthetic.add_noise(ROOM, 50, seed=0)
    assert metrics.edc_error(noisy, ROOM, dynamic_range=20).freq.max() < 0.2
    assert metrics.edc_error(noisy, ROOM).freq.min() > 1


@pytest.mark.parametrize("score", SCORES)
def test_one_reference_serves_many_estimates(score):
    estimates = pf.Signal(np.array([ROOM.time] * 3), 8000)
    assert score(estimates, ROOM).cshape == (3, 2)


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (ROOM * 0, "silent channel"),
        (pf.dsp.pad_zeros(ROOM, 1), "one length"),
        (pf.Signal(ROOM.time, 16000), "sampling rate"),
    ],
)
def test_refuses(score, reference, message):
    with pytest.raises(ValueError, match=message):
        score(ROOM, reference)
