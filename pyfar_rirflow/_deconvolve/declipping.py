"""Draw the clipped and the missing samples of a recorded sweep.

Given the fitted decay, the recording y is Gaussian with the precision P. A
draw d of its prior becomes a draw of the posterior if the unknown samples of y
minimise

    (y - d)' P (y - d)

This is Matheron's rule. A clipped sample is also known to lie beyond the
clipping level, which bounds it. The precision is applied as

    P = W' (I - G) W

W is the inverse filter, changed so that it leaves the noise white. G is the
Wiener filter of the response.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from pyfar_rirflow._deconvolve.deconvolution_setup import DeconvolutionSetup
from pyfar_rirflow._deconvolve.recording_fit import (
    recording_noise,
    wiener_filter,
)
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand.

# The most iterations of the solver in one round.
_DECLIPPING_ITERATIONS = 15
# A round ends early at this share of its first gradient. At 0.03, heavy
# clipping is restored less well. Missing samples need the square of it.
_DECLIPPING_TOLERANCE = 0.02
# The noise's power is kept within this factor of its median over frequency,
# since a wider range slows the solver.
_NOISE_COLOUR_RANGE = 10
# The cepstrum of the whitening filter is cut to this length, so finer detail
# of the spectrum is not whitened.
_WHITENING_CEPSTRUM_SECONDS = 0.05
# The response is drawn from this time after the onset on. The earlier part
# gets its posterior mean.
_DRAWN_FROM_SECONDS = 0.08


@dataclass(frozen=True)
class RecordingPrior:
    """The Gaussian prior of a recording, given a roughly fitted decay.

    That decay is sped up by the factor ``time_scale``.
    """

    setup: DeconvolutionSetup
    variances: ChannelVariances
    time_scale: float

    def draw(self, for_response: Array, for_noise: Array) -> Array:
        """Return d, a recording of late reverberation and noise, (n_fft,).

        The arguments are standard normal, (coefficient,) and (n_fft,).
        """
        excitation = self.setup.excitation
        basis = self.setup.basis
        observation = self.variances.observation
        variance = self.variances.smooth_variance(self.time_scale)
        is_late = observation.seconds(basis.positions) > _DRAWN_FROM_SECONDS
        variance[~is_late] = 0
        response = basis.synthesise(np.sqrt(variance) * for_response)
        spectrum = fft.rfft(for_noise) * np.sqrt(self._noise_variance)
        noise = fft.irfft(spectrum, excitation.n_fft)
        return excitation.convolve(observation.scale * response) + noise

    def solve_unknown(
        self, deviation: Array, unknown: Array, signs: Array, start: Array
    ) -> Array:
        """Return how far the unknown samples move from their recorded values.

        Parameters
        ----------
        deviation
            y - d, (sample,), where y includes the moves ``start``.
        unknown
            The indices of the unknown samples, (unknown,).
        signs
            +1 or -1 for a clipped sample and 0 for a missing one, (unknown,).
        start
            The moves from which the solver starts, (unknown,).
        """
        precision = self._precision()
        scale = self.setup.scale
        is_clipped = signs != 0
        # With these signs, each clipped sample moves by a positive amount.
        signs = np.where(is_clipped, signs, 1)

        def hessian(values: Array) -> Array:
            samples = np.zeros(deviation.size, np.float32)
            samples[unknown] = signs * values
            return signs * precision(samples)[unknown]

        tolerance = _DECLIPPING_TOLERANCE
        if not is_clipped.any():
            tolerance = _DECLIPPING_TOLERANCE**2
        moves = minimise_nonnegative(
            hessian,
            gradient=signs * precision(deviation / scale)[unknown],
            start=signs * start / scale,
            n_iterations=_DECLIPPING_ITERATIONS,
            is_bounded=is_clipped,
            tolerance=tolerance,
        )
        return signs * scale * moves

    @cached_property
    def _noise_variance(self) -> Array:
        """The variance of the recording's noise, (bin,)."""
        excitation = self.setup.excitation
        bins = fft.rfftfreq(excitation.n_fft, 1 / excitation.sampling_rate)
        return recording_noise(self.variances, bins)

    def _precision(self) -> Callable[[Array], Array]:
        """Return the function that multiplies samples by P."""
        n_lags = self.setup.basis.n_samples
        whitening = self._whitening_filter()
        wiener = wiener_filter(self.variances, self.time_scale, np.float32)

        def precision(samples: Array) -> Array:
            white = whitening.apply(samples)
            white[:n_lags] -= wiener(white[:n_lags])
            return whitening.apply(white, adjoint=True)

        return precision

    def _whitening_filter(self) -> "CircularFilter":
        """Return W, the inverse filter with an equaliser for the noise."""
        excitation = self.setup.excitation
        inverse = excitation.inverse_spectrum
        noise = self._noise_variance / np.median(self._noise_variance)
        noise = np.clip(noise, 1 / _NOISE_COLOUR_RANGE, _NOISE_COLOUR_RANGE)
        colour = np.abs(inverse) * np.sqrt(noise) + 1e-100
        # Folding the cepstrum gives the equaliser minimum phase, so that the
        # response stays causal.
        cepstrum = fft.irfft(-np.log(colour), excitation.n_fft)
        cepstrum[1:] *= 2
        n_kept = round(_WHITENING_CEPSTRUM_SECONDS * excitation.sampling_rate)
        cepstrum[n_kept:] = 0
        spectrum = inverse * np.exp(fft.rfft(cepstrum))
        return CircularFilter(spectrum, excitation.n_fft)


def minimise_nonnegative(
    hessian: Callable[[Array], Array],
    gradient: Array,
    start: Array,
    n_iterations: int,
    is_bounded: Array | bool = True,
    tolerance: float = 0,
) -> Array:
    """Minimise a quadratic function, for values >= 0 where ``is_bounded``.

    The method is nonlinear conjugate gradients, after Polak and Ribiere. The
    bound is a quadratic penalty that is as stiff as the problem, so reaching
    it does not restart the search.

    All arrays are (value,). ``hessian`` multiplies by the Hessian, and
    ``gradient`` is the gradient at ``start``. The search ends once the
    gradient has fallen to ``tolerance`` times its first size.
    """
    values = start.copy()
    gradient = gradient.copy()
    # A probe with mixed signs estimates the mean of the Hessian's diagonal.
    probe = np.resize([1.0, -1.0, -1.0, 1.0, 1.0], values.size)
    stiffness = np.where(is_bounded, probe @ hessian(probe) / probe.size, 0)
    # The slope is the gradient with that of the penalty.
    slope = gradient + stiffness * np.minimum(values, 0)
    direction = -slope
    small_enough = tolerance**2 * (slope @ slope)
    for _ in range(n_iterations):
        if slope @ slope <= small_enough:
            break
        gradient_change = hessian(direction)
        descent = gradient @ direction
        curvature = gradient_change @ direction
        if curvature <= 0:
            # Only rounding errors are left.
            break
        # Newton's method finds the minimum along the direction.
        step = 0.0
        for _ in range(3):
            moved = values + step * direction
            penalty = np.where(moved < 0, stiffness * direction, 0)
            first_derivative = descent + step * curvature + penalty @ moved
            second_derivative = curvature + penalty @ direction
            step -= first_derivative / second_derivative
        values += step * direction
        gradient += step * gradient_change
        previous = slope
        slope = gradient + stiffness * np.minimum(values, 0)
        beta = max(slope @ (slope - previous) / (previous @ previous), 0)
        direction = beta * direction - slope
    return values


class CircularFilter:
    """A circular convolution in single precision, for use within a solver.

    ``spectrum`` is the filter's real FFT, (n_fft // 2 + 1,). The FFT is split
    into rows and columns (Bailey's four-step algorithm), since SciPy computes
    many short transforms twice as fast as one long one.
    """

    def __init__(self, spectrum: Array, n_fft: int) -> None:
        n_rows = max(
            d for d in range(1, math.isqrt(n_fft) + 1) if n_fft % d == 0
        )
        n_columns = n_fft // n_rows
        self._n_fft = n_fft
        self._shape = n_rows, n_columns
        rows, columns = np.ogrid[: n_rows // 2 + 1, :n_columns]
        angle = (rows * columns * (2 * np.pi / n_fft)).astype(np.float32)
        self._twiddles = np.cos(angle) - 1j * np.sin(angle)
        self._inverse_twiddles = self._twiddles.conj()
        # The bins above half the rate are the conjugates of those below.
        bins = rows + n_rows * columns
        mirrored = np.minimum(bins, n_fft - bins)
        self._gains = spectrum[mirrored].astype(np.complex64)
        self._gains.imag[bins > n_fft // 2] *= -1
        self._adjoint_gains = self._gains.conj()

    def apply(self, samples: Array, adjoint: bool = False) -> Array:
        """Filter samples, (sample,), which are padded to (n_fft,)."""
        padded = np.zeros(self._n_fft, np.float32)
        padded[: samples.size] = samples
        parts = fft.rfft(padded.reshape(self._shape), axis=0)
        parts *= self._twiddles
        parts = fft.fft(parts, overwrite_x=True)
        parts *= self._adjoint_gains if adjoint else self._gains
        parts = fft.ifft(parts, overwrite_x=True)
        parts *= self._inverse_twiddles
        return np.ravel(fft.irfft(parts, self._shape[0], axis=0))
