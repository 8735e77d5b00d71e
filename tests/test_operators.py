import numpy as np
import pyfar as pf
import pytest

from pyfar_rirflow._dsp.octaves import octave_bank
from pyfar_rirflow._paper.operators import Convolution, Mask, SmoothClip


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n_output", [5, 20, 43, 60])
def test_convolution_and_its_adjoint(rng, n_output):
    excitation, x, y = (rng.standard_normal(n) for n in (31, 13, n_output))
    h = Convolution(excitation, x.size, n_output)
    expected = np.pad(np.convolve(excitation, x), (0, 20))[:n_output]
    assert h(x) == pytest.approx(expected)
    assert h(x) @ y == pytest.approx(x @ h.adjoint(y))


def test_division_undoes_convolution(rng):
    h, x = (
        Convolution(rng.standard_normal(31), 13, 43),
        rng.standard_normal(13),
    )
    assert h.divide(h(x), ridge=1e-14) == pytest.approx(x)


def test_mask_is_its_own_adjoint(rng):
    mask, (x, y) = Mask(np.arange(9) % 3 > 0), rng.standard_normal((2, 9))
    assert np.flatnonzero(mask(x) != x).tolist() == [0, 3, 6]
    assert mask(x) @ y == pytest.approx(x @ mask(y))


@pytest.mark.parametrize("lower", [-0.3, -np.inf])
@pytest.mark.parametrize("zeta", [3, 1000])
def test_clip_equals_its_formula_and_has_its_jacobian(lower, zeta):
    clip, x = SmoothClip(lower, 0.5, zeta), np.linspace(-2, 2, 4001)
    over = np.logaddexp(0, zeta * (x - 0.5)) / zeta
    under = np.logaddexp(0, zeta * (lower - x)) / zeta
    assert clip(x) == pytest.approx(x - over + under, abs=1e-12)
    differences = (clip(x + 1e-7) - clip(x - 1e-7)) / 2e-7
    assert clip.slope(x) == pytest.approx(differences, abs=1e-6)


def test_jacobian_of_clipped_convolution_and_its_adjoint(rng):
    h, clip = Convolution(rng.standard_normal(9), 6, 14), SmoothClip(-1, 2, 5)
    x, dx, y = (rng.standard_normal(n) for n in (6, 6, 14))
    change = (clip(h(x + 1e-6 * dx)) - clip(h(x - 1e-6 * dx))) / 2e-6
    assert change @ y == pytest.approx(dx @ h.adjoint(clip.slope(h(x)) * y))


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
