"""The bank of octave filters whose bands sum to their input."""

import numpy as np
import pyfar as pf
import pytest

from pyfar_rirflow._dsp.octaves import octave_bank


@pytest.mark.parametrize(
    ("rate", "n_bands"), [(8000, 5), (32000, 7), (44100, 8), (192000, 8)]
)
@pytest.mark.parametrize("n_samples", [100, 5001])
def test_bands_sum_to_the_input(rng, rate, n_bands, n_samples):
    x = rng.standard_normal((2, n_samples))
    bands = octave_bank(rate).split(x)
    assert bands.shape == (n_bands, *x.shape)
    np.testing.assert_allclose(bands.sum(axis=0), x, atol=1e-12)


def test_each_band_filter_is_its_own_adjoint(rng):
    split, (x, y) = octave_bank(8000).split, rng.standard_normal((2, 700))
    assert split(x) @ y == pytest.approx(split(y) @ x)


def test_a_tone_stays_in_its_band_without_delay():
    tone = np.sin(2 * np.pi * 500 / 8000 * np.arange(2000))
    band = octave_bank(8000).split(tone)[2]
    assert band[300:-300] == pytest.approx(tone[300:-300], abs=0.01)


def test_band_energies_are_the_variances_of_white_noise(rng):
    bank = octave_bank(8000)
    variances = bank.split(rng.standard_normal(200_000)).var(axis=1)
    assert bank.energies == pytest.approx(variances, rel=0.05)


def test_bank_takes_pyfars_announced_return_form(monkeypatch):
    expected = octave_bank(8000).taps
    design = pf.dsp.filter.reconstructing_fractional_octave_bands

    def filters_only(*args, **kwargs):
        result = design(*args, **kwargs)
        return result[0] if isinstance(result, tuple) else result

    monkeypatch.setattr(pf.dsp.filter, design.__name__, filters_only)
    assert np.array_equal(octave_bank.__wrapped__(8000).taps, expected)


def test_bank_refuses_a_range_above_nyquist():
    with pytest.raises(ValueError, match="Lower frequency_range"):
        octave_bank(8000, (8000, 16000))
