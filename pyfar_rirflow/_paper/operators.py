"""What a measurement does to a response: convolve, mask, clip.

These are the paper's operators H, M and C. None is stored as a matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.types import Array

# exp(-40) lies under the rounding error of float64, and exp is slow for far
# larger exponents.
_LARGEST_CORNER_EXPONENT = 40


class Convolution:
    """H, the linear convolution with an excitation of the shape (sample,).

    It turns a response of ``n_input`` samples into a recording of ``n_output``
    samples, which may end before the full convolution does, or after it.
    """

    def __init__(self, excitation: Array, n_input: int, n_output: int) -> None:
        self.n_input = n_input
        self.n_output = n_output
        # What is played after the end of the recording has no effect on it.
        self.excitation = excitation[:n_output]
        n_full = max(self.excitation.size + n_input - 1, n_output)
        self.n_fft: int = fft.next_fast_len(n_full, real=True)
        self.spectrum: Array = fft.rfft(self.excitation, self.n_fft)
        self._conjugate = self.spectrum.conj()

    def __call__(self, x: Array) -> Array:
        """Return H x, (..., n_output), for x of the shape (..., n_input)."""
        return self._filter(x, self.spectrum)[..., : self.n_output]

    def adjoint(self, y: Array) -> Array:
        """Return Hᵀ y, (..., n_input), for y of the shape (..., n_output).

        This is the correlation with the excitation.
        """
        return self._filter(y, self._conjugate)[..., : self.n_input]

    def divide(self, y: Array, ridge: float) -> Array:
        """Deconvolve y, (..., n_output), by regularised spectral division.

        ``ridge`` is a share of the largest power in the excitation's spectrum.
        """
        power = np.abs(self.spectrum) ** 2
        inverse = self._conjugate / (power + ridge * power.max())
        return self._filter(y, inverse)[..., : self.n_input]

    def _filter(self, samples: Array, spectrum: Array) -> Array:
        """Filter samples, (..., sample), with a spectrum, (bin,)."""
        product = fft.rfft(samples, self.n_fft)
        product *= spectrum
        return fft.irfft(product, self.n_fft)


@dataclass(frozen=True)
class Mask:
    """M, which sets the missing samples to zero. It is its own adjoint."""

    observed: Array  # (sample,), true where a sample was measured

    def __call__(self, x: Array) -> Array:
        """Return M x, for x of the shape (sample,)."""
        return np.where(self.observed, x, 0.0)


@dataclass(frozen=True)
class SmoothClip:
    """C, a clip whose corners are rounded over about ``1 / zeta``.

    C(u) = u - softplus(u - upper) + softplus(lower - u), where
    softplus(v) = log(1 + exp(zeta v)) / zeta. The samples u have any shape,
    and the unit of the limits. A side that does not clip has an infinite
    limit.
    """

    lower: float
    upper: float
    zeta: float

    def __call__(self, u: Array) -> Array:
        """Return C(u)."""
        # softplus(v) = max(v, 0) + log(1 + exp(-zeta |v|)) / zeta cannot
        # overflow, and the two max terms make up the hard clip.
        above = self._corner(u, self.upper)
        below = self._corner(u, self.lower)
        rounding = np.log((1 + below) / (1 + above)) / self.zeta
        return np.clip(u, self.lower, self.upper) + rounding

    def slope(self, u: Array) -> Array:
        """Return C'(u), the diagonal of the Jacobian."""
        steepness = self.zeta / 2
        rise = np.tanh(steepness * (u - self.lower))
        fall = np.tanh(steepness * (u - self.upper))
        return (rise - fall) / 2

    def _corner(self, u: Array, limit: float) -> Array:
        """Return exp(-zeta |u - limit|)."""
        exponent = self.zeta * np.abs(u - limit)
        return np.exp(-np.minimum(exponent, _LARGEST_CORNER_EXPONENT))
