"""Convolution, masking and clipping, with their adjoints and Jacobians."""

import numpy as np
import pytest

from pyfar_rirflow._paper.operators import Convolution, Mask, SmoothClip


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
