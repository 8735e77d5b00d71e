"""Synthetic rooms and their noise."""

import numpy as np
import pyfar as pf
import pyrato
import pytest

from pyfar_rirflow import synthetic


def octave_t30(signal, frequency_range):
    bands = pf.dsp.filter.fractional_octave_bands(
        signal, 1, frequency_range=frequency_range, order=6
    )
    edc = pyrato.edc.schroeder_integration(bands)
    edc.time /= edc.time[..., :1]
    times = pyrato.parameters.reverberation_time_linear_regression(edc, "T30")
    return np.reshape(times, (-1, signal.cshape[0])).mean(axis=1)


def rms(samples):
    return np.sqrt(np.mean(samples**2, axis=-1))


@pytest.mark.parametrize(
    ("seconds", "rate", "band"),
    [(0.05, 192000, 16000), (1, 44100, 2000), (20, 8000, 1000)],
)
def test_pyrato_finds_the_reverberation_time(seconds, rate, band):
    room = synthetic.room(seconds, sampling_rate=rate, n_channels=3, seed=0)
    assert octave_t30(room, (band, band)) == pytest.approx(seconds, rel=0.05)


def test_each_band_has_its_own_reverberation_time():
    times = {250: 1.2, 500: 1.0, 1000: 0.8, 2000: 0.7}
    room = synthetic.room(times, sampling_rate=16000, n_channels=4, seed=0)
    assert octave_t30(room, (250, 2000)) == pytest.approx(
        [*times.values()], rel=0.08
    )


def test_direct_sound_comes_first_and_channels_are_independent():
    room = synthetic.room(duration=0.5, n_channels=2, seed=0)
    assert (room.cshape, room.n_samples) == ((2,), 24000)
    assert not room.time[:, :240].any()
    assert np.abs(room.time).argmax(axis=1).tolist() == [240, 240]
    assert abs(np.corrcoef(room.time[:, 2400:])[0, 1]) < 0.05


def test_seed_decides_the_room():
    first, again, other = (synthetic.room(0.1, seed=s).time for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("color", "tilt"), [("white", 0), ("pink", 9)])
def test_noise_has_its_level_and_color(color, tilt):
    clean = synthetic.room(1, sampling_rate=8000, n_channels=2, seed=0)
    clean.time[1] *= 100
    noisy = synthetic.add_noise(clean, 30, color=color, seed=0)
    noise = noisy.time - clean.time
    snr = 20 * np.log10(rms(clean.time[:, :400]) / rms(noise))
    assert snr == pytest.approx([30, 30])
    spectrum = np.abs(np.fft.rfft(noise[0]))
    slope = 20 * np.log10(rms(spectrum[300:600]) / rms(spectrum[2400:4800]))
    assert slope == pytest.approx(tilt, abs=1)


def test_one_seed_does_not_correlate_room_and_noise():
    clean = synthetic.room(20, duration=1, sampling_rate=8000, seed=3)
    noise = (synthetic.add_noise(clean, 0, seed=3) - clean).time[0]
    assert np.abs(np.correlate(clean.time[0], noise[:4000])).max() < 5 * (
        rms(noise) * np.linalg.norm(clean.time[0, :4000])
    )


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"reverberation_time": 30}, ValueError, "0.05 to 20"),
        ({"reverberation_time": {}}, ValueError, "empty"),
        ({"reverberation_time": {-1: 1}}, ValueError, "frequency"),
        ({"reverberation_time": [1, 2]}, TypeError, "number"),
        ({"duration": float("nan")}, ValueError, "duration"),
        ({"duration": 1e6}, ValueError, "too long"),
        ({"sampling_rate": 48}, ValueError, "sampling_rate"),
        ({"n_channels": 0}, ValueError, "n_channels"),
    ],
)
def test_room_refuses(arguments, error, message):
    with pytest.raises(error, match=message):
        synthetic.room(**arguments)


def test_add_noise_refuses():
    room = synthetic.room(0.1, seed=0)
    with pytest.raises(ValueError, match="'white' or 'pink'"):
        synthetic.add_noise(room, 30, color="brown")
    with pytest.raises(ValueError, match="first 50 ms"):
        synthetic.add_noise(pf.dsp.pad_zeros(room, 4800, "beginning"), 30)
