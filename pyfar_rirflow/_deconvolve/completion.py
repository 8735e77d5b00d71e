"""Draw the clipped and the missing samples of a sweep's recording.

Given the fitted decay, the recording y is Gaussian with the precision P. A
draw d of its prior becomes one of the posterior if the unknown samples of y
minimise (y - d)' P (y - d). This is Matheron's rule. A clipped sample is also
known to lie beyond the clipping level, which bounds it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from pyfar_rirflow._deconvolve.circular_filter import CircularFilter
from pyfar_rirflow._deconvolve.measurement import (
    Measurement,
    recording_noise,
    smoother,
)
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.types import Array

_N_ITERATIONS = 15
# A round ends early at this share of its first gradient. At 0.03, heavy
# clipping is restored less well. Missing samples need its square.
_TOLERANCE = 0.02
_COLOUR_RANGE = 10  # a wider range of the noise's power slows the solver
_FILTER_SECONDS = 0.05  # finer detail of the spectrum is not whitened
_LATE_SECONDS = 0.08  # earlier parts of the response get their mean


@dataclass(frozen=True)
class Prior:
    """The prior of a recording, whose fitted decay is sped up by a factor."""

    measurement: Measurement
    channel: ChannelVariances
    time_scale: float

    def corrected(
        self, miss: Array, unknown: Array, signs: Array, start: Array
    ) -> Array:
        """Return how far unknown samples move; y - d is ``miss`` at ``start``.

        The ``signs`` are those of clipped samples, and 0 for missing ones.
        """
        precision, scale = self._precision(), self.measurement.scale
        is_bounded, signs = signs != 0, np.where(signs, signs, 1)

        def among_unknown(values: Array) -> Array:
            full = np.zeros(miss.size, np.float32)
            full[unknown] = signs * values
            return np.asarray(signs * precision(full)[unknown])

        moved = minimise_nonnegative(
            among_unknown,
            signs * precision(miss / scale)[unknown],
            signs * start / scale,
            _N_ITERATIONS,
            is_bounded,
            _TOLERANCE if is_bounded.any() else _TOLERANCE**2,
        )
        return np.asarray(signs * scale * moved)

    def draw(self, of_room: Array, of_noise: Array) -> Array:
        """Return a recording of late reverberation and noise, from normals."""
        excitation, basis = self.measurement.excitation, self.measurement.basis
        observation = self.channel.observation
        variance = self.channel.smooth_variance(self.time_scale)
        variance *= observation.seconds(basis.positions) > _LATE_SECONDS
        response = basis.synthesise(np.sqrt(variance) * of_room)
        spectrum = fft.rfft(of_noise) * np.sqrt(self._noise)
        noise = fft.irfft(spectrum, excitation.n_fft)
        return np.asarray(
            excitation.convolve(observation.scale * response) + noise
        )

    @cached_property
    def _noise(self) -> Array:
        excitation = self.measurement.excitation
        bins = fft.rfftfreq(excitation.n_fft, 1 / excitation.sampling_rate)
        return recording_noise(self.channel, bins)

    def _precision(self) -> Callable[[Array], Array]:
        excitation, noise = self.measurement.excitation, self._noise
        n_fft, n_lags = excitation.n_fft, self.measurement.basis.n_samples
        noise = np.clip(
            noise / np.median(noise), 1 / _COLOUR_RANGE, _COLOUR_RANGE
        )
        # The filter has minimum phase, so that the response stays causal.
        colour = np.abs(excitation.inverse) * np.sqrt(noise) + 1e-100
        cepstrum = fft.irfft(-np.log(colour), n_fft)
        cepstrum[1:] *= 2
        cepstrum[round(_FILTER_SECONDS * excitation.sampling_rate) :] = 0
        spectrum = excitation.inverse * np.exp(fft.rfft(cepstrum))
        whitening = CircularFilter(spectrum, n_fft)
        explained = smoother(self.channel, self.time_scale, np.float32)

        def precision(samples: Array) -> Array:
            lags = whitening.apply(samples)
            lags[:n_lags] -= explained(lags[:n_lags])
            return whitening.apply(lags, adjoint=True)

        return precision


def minimise_nonnegative(
    hessian: Callable[[Array], Array],
    gradient: Array,
    start: Array,
    n_iterations: int,
    is_bounded: Array | bool = True,
    tolerance: float = 0,
) -> Array:
    """Minimise a quadratic with this gradient at `start`, for values >= 0.

    Nonlinear conjugate gradients. The bound is a quadratic penalty as stiff
    as the problem, so that reaching it does not restart the search. It holds
    where ``is_bounded``. The search ends once the gradient has fallen to
    ``tolerance`` times its first size.
    """
    values, gradient = start.copy(), gradient.copy()
    probe = np.resize([1.0, -1.0, -1.0, 1.0, 1.0], values.size)
    stiffness = is_bounded * (probe @ hessian(probe) / probe.size)
    slope = gradient + stiffness * np.minimum(values, 0)
    direction, enough = -slope, tolerance**2 * (slope @ slope)
    for _ in range(n_iterations):
        if slope @ slope <= enough:
            break
        bend = hessian(direction)
        linear, curvature, step = gradient @ direction, bend @ direction, 0.0
        if curvature <= 0:  # only rounding is left
            break
        for _ in range(3):  # Newton's method along the line
            moved = values + step * direction
            active = stiffness * direction * (moved < 0)
            step -= (linear + step * curvature + active @ moved) / (
                curvature + active @ direction
            )
        values += step * direction
        gradient += step * bend
        previous, slope = slope, gradient + stiffness * np.minimum(values, 0)
        momentum = max(slope @ (slope - previous) / (previous @ previous), 0)
        direction = momentum * direction - slope
    return values
