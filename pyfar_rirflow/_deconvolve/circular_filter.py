"""A long filter for solvers, which apply it many times."""

import math

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.types import Array


class CircularFilter:
    """Circular convolution in single precision, given the real FFT.

    The FFT is split into rows and columns (Bailey's four-step algorithm).
    SciPy computes many short transforms twice as fast as one long one.
    """

    def __init__(self, spectrum: Array, n_fft: int) -> None:
        self._n_fft = n_fft
        n_rows = max(
            d for d in range(1, math.isqrt(n_fft) + 1) if n_fft % d == 0
        )
        self._shape = n_rows, n_fft // n_rows
        rows, columns = np.ogrid[: n_rows // 2 + 1, : n_fft // n_rows]
        angle = (rows * columns * (2 * np.pi / n_fft)).astype(np.float32)
        self._twiddles = np.cos(angle) - 1j * np.sin(angle)
        bins = rows + n_rows * columns
        self._gains = spectrum[np.minimum(bins, n_fft - bins)].astype(
            np.complex64
        )
        self._gains.imag[bins > n_fft // 2] *= -1
        self._adjoint, self._untwiddles = (
            self._gains.conj(),
            self._twiddles.conj(),
        )

    def apply(self, samples: Array, adjoint: bool = False) -> Array:
        """Filter samples, which are padded to the length of the FFT."""
        padded = np.zeros(self._n_fft, np.float32)
        padded[: samples.size] = samples
        parts = fft.rfft(padded.reshape(self._shape), axis=0)
        parts *= self._twiddles
        parts = fft.fft(parts, overwrite_x=True)
        parts *= self._adjoint if adjoint else self._gains
        parts = fft.ifft(parts, overwrite_x=True)
        parts *= self._untwiddles
        return np.ravel(fft.irfft(parts, self._shape[0], axis=0))
