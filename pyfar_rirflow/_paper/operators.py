"""What a measurement does to a response: convolve, mask, clip."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.types import Array


class Convolution:
    """Linear convolution with an excitation, seen for ``n_output`` samples.

    The output may end before the full convolution does, or after it.
    """

    def __init__(self, excitation: Array, n_input: int, n_output: int) -> None:
        self.n_input, self.n_output = n_input, n_output
        self.excitation = excitation[:n_output]  # the rest is never heard
        n_full = max(self.excitation.size + n_input - 1, n_output)
        self.n_fft: int = fft.next_fast_len(n_full, real=True)
        self.spectrum: Array = fft.rfft(self.excitation, self.n_fft)
        self._reversed = self.spectrum.conj()

    def __call__(self, response: Array) -> Array:
        """Return H x."""
        return self._filter(response, self.spectrum)[..., : self.n_output]

    def adjoint(self, recording: Array) -> Array:
        """Return Hᵀ y, the correlation with the excitation."""
        return self._filter(recording, self._reversed)[..., : self.n_input]

    def divide(self, recording: Array, ridge: float) -> Array:
        """Return the spectral division; ``ridge`` is relative to max |H|²."""
        power = np.abs(self.spectrum) ** 2
        inverse = self._reversed / (power + ridge * power.max())
        return self._filter(recording, inverse)[..., : self.n_input]

    def _filter(self, samples: Array, spectrum: Array) -> Array:
        product = fft.rfft(samples, self.n_fft)
        product *= spectrum
        return np.asarray(fft.irfft(product, self.n_fft))


@dataclass(frozen=True)
class Mask:
    """Keeps the observed samples and zeroes the rest. Its own adjoint."""

    observed: Array

    def __call__(self, samples: Array) -> Array:
        """Return M x."""
        return np.where(self.observed, samples, 0.0)


@dataclass(frozen=True)
class SmoothClip:
    """Clipping whose corners are rounded over about ``1 / zeta``.

    A limit may be infinite, for a side that does not clip.
    """

    lower: float
    upper: float
    zeta: float

    def __call__(self, samples: Array) -> Array:
        """Return x - softplus(x - upper) + softplus(lower - x)."""
        # softplus(u) = max(u, 0) + log(1 + exp(-|u|)) cannot overflow, and
        # the two max terms make up the hard clip.
        above, below = self._corners(samples)
        rounding = np.log((1 + below) / (1 + above)) / self.zeta
        return np.asarray(np.clip(samples, self.lower, self.upper) + rounding)

    def slope(self, samples: Array) -> Array:
        """Return the diagonal of the Jacobian."""
        steepness = self.zeta / 2
        rise = np.tanh(steepness * (samples - self.lower))
        fall = np.tanh(steepness * (samples - self.upper))
        return np.asarray((rise - fall) / 2)

    def _corners(self, samples: Array) -> list[Array]:
        # Beyond 40 the term is under the rounding error, and exp is slow.
        return [
            np.exp(-np.minimum(self.zeta * np.abs(samples - limit), 40))
            for limit in (self.upper, self.lower)
        ]
