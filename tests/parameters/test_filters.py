"""The band filters, against pyfar's and against filters in frequency."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import RATE, bandpass, gaussian, noisy, room, signal
from tables import parameters_of, pick

from pyfar_rirflow._parameters.filters import Bands


@pytest.mark.parametrize("rate", [4000, 44100, 192000])
def test_the_bands_are_pyfars_filters(rate):
    bands, samples = Bands(rate, 3), gaussian(rate // 10, 3)
    padded = signal(np.pad(samples, (0, rate // 2)), rate)
    expected = np.sum(bands.filters.process(padded).time ** 2, axis=-1).ravel()
    assert_allclose(bands.energies(samples), expected, rtol=0.002)
    over_time = bands.energy_over_time(samples, 0)
    assert_allclose(over_time.sum(axis=1), expected, rtol=0.002)
    assert bands.centres[[0, 1, 8]].tolist() == [50, 63, 315]


@pytest.mark.parametrize("num_fractions", [1, 3])
def test_a_noisy_room_agrees_with_other_filters_on_its_truth(num_fractions):
    truth = room()
    table = parameters_of(noisy(truth), num_fractions=num_fractions, n_draws=6)

    def power(samples, centre):
        octaves = np.log2(np.fft.rfftfreq(2**16, 1 / RATE).clip(1) / centre)
        inside = 0.5 ** (0.5 * (2 * num_fractions * octaves) ** 4)
        return np.fft.irfft(np.fft.rfft(samples, 2**16) * inside) ** 2

    for centre in (1000, 4000):
        early, late = (power(x, centre).sum() for x in np.split(truth, [1320]))
        assert pick(table, "C80", centre) == pytest.approx(
            10 * np.log10(early / late), abs=0.5
        )
        curve = np.cumsum(power(truth, centre)[truth.size :: -1])[::-1]
        curve = 10 * np.log10(curve / curve[0])
        used = np.flatnonzero((curve < -5) & (curve > -35))
        slope = np.polyfit(used / RATE, curve[used], 1)[0]
        assert pick(table, "T30", centre) == pytest.approx(-60 / slope, 0.05)
    valued = np.isfinite(table["median"])
    assert (table["lower"][valued] < table["upper"][valued]).all()


def test_a_weak_band_is_followed_to_its_end():
    slow = bandpass(room(0.6, seed=2), 100, 1400)
    fast = bandpass(bandpass(room(0.1), 5000, 7000), 5000, 7000)
    table = parameters_of(noisy(fast + 0.01 * slow, 1e-8))
    assert pick(table, "T30", 500) == pytest.approx(0.6, rel=0.1)
