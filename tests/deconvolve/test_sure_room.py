"""What stands far above a recording's noise stays, whatever its shape."""

import numpy as np
import pytest
from rooms import RATE, bandpass, gaussian, noisy, signal, sweep
from scipy.signal import butter, chirp, fftconvolve, max_len_seq, sosfiltfilt

import pyfar_rirflow as rf

LENGTH = round(0.9 * RATE)
TIME = np.arange(LENGTH) / RATE
OCTAVES = 125, 250, 500, 1000, 2000, 4000
FRAME = 800


def golay_pair(order=13):
    a = b = np.ones(1)
    for _ in range(order):
        a, b = np.append(a, b), np.append(a, -b)
    return np.concatenate([a, np.zeros(RATE), b, np.zeros(RATE)])


EXCITATIONS = {
    "sweep": sweep(2),
    "linear sweep": chirp(np.arange(2 * RATE) / RATE, 0, 2, RATE / 2, phi=-90),
    "noise": gaussian(3 * RATE, 1),
    "MLS": 2.0 * max_len_seq(15)[0] - 1,
    "Golay pair": golay_pair(),
}


def arbitrary_response(seed):
    """A direct sound, and a few swells, plateaus, slow decays and echoes."""
    rng = np.random.default_rng(seed)
    response = np.zeros(LENGTH)
    response[rng.integers(40, 3000)] = 1
    for shape in rng.integers(4, size=rng.integers(2, 5)):
        age = TIME - rng.uniform(0.02, 0.7)
        width = 10 ** rng.uniform(-1.7, -0.5)
        envelope = [
            np.exp(-((age / width) ** 2)),
            (age > 0) & (age < 2 * width),
            (age > 0) * np.exp(-np.abs(age) / (2 * width)),
            (age > 0) & (age < 0.002),
        ][shape]
        sound = rng.standard_normal(LENGTH)
        if rng.random() < 0.5:
            low = 90 * 2 ** rng.uniform(0, 4)
            sound = bandpass(
                sound, low, min(low * 2 ** rng.uniform(1, 3), 7000)
            )
        response += 10 ** rng.uniform(-3.2, -1.3) * envelope * sound
    return response


def frame_powers(samples):
    """(octave, frame), by SciPy's filters."""
    powers = []
    for centre in OCTAVES:
        edges = centre * np.sqrt([0.5, 2])
        sections = butter(4, edges, "bandpass", fs=RATE, output="sos")
        band = sosfiltfilt(sections, np.pad(samples, FRAME))[FRAME:-FRAME]
        powers.append(np.mean(band.reshape(-1, FRAME) ** 2, axis=1))
    return np.array(powers)


def differences_db(name, seed):
    """Result minus division, over the division, where that is 15 dB clear."""
    played = EXCITATIONS[name]
    truth = arbitrary_response(seed)
    clean = fftconvolve(played, np.pad(truth, (0, RATE // 2)))
    recording = noisy(clean, 10 ** -(2 + seed % 3 / 2) * clean.std(), seed)
    pair = signal(recording), signal(played)
    division = rf.baselines.l2(*pair, n_samples=LENGTH).time[0]
    result = rf.deconvolve(*pair, n_samples=LENGTH, seed=seed).time[0]
    noise = frame_powers(division - truth).mean(axis=1, keepdims=True)
    power = frame_powers(division)
    is_clear = power > 10**1.5 * noise
    return 10 * np.log10(
        frame_powers(result - division) / power + 1e-30
    ), is_clear


@pytest.mark.filterwarnings("ignore::pyfar_rirflow.RestorationWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", EXCITATIONS)
def test_the_result_is_the_division_where_that_is_clear(name, seed):
    differences, is_clear = differences_db(name, seed)
    assert is_clear.sum() > 10
    # The two may differ by their noise, which lies at least 15 dB lower.
    assert differences[is_clear].max() < -8
