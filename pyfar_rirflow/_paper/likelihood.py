"""Maximum-likelihood deconvolution, which has no model of the decay.

The response minimises the fidelity F_y(H x) alone. These fits are the paper's
baselines. They also give the noise levels of the robust deconvolution: the
paper knows sigma and the Laplacian scale b, but a user does not. So both are
read from the residual of least squares, whose variance is sigma² + 2 b².

All arrays have the shape (sample,). Unless a docstring says otherwise, arrays
and noise levels are in the units of a `ScaledRecording`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import kurtosis

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.operators import Convolution, SmoothClip
from pyfar_rirflow._paper.refinement import (
    Clipped,
    Fidelity,
    Huber,
    ProximalSolver,
    Squared,
)

# Huber's threshold for 95 % efficiency, in standard deviations.
_HUBER_DEVIATIONS = 1.345
# The standard deviation of Gaussian noise, divided by its median magnitude.
_SIGMA_PER_MEDIAN_MAGNITUDE = 1.4826

# The remaining constants are chosen by hand.
# The ridges are shares of the largest power in the excitation's spectrum. In
# the first guess, noise in unexcited bands must not pass for the peak.
_FIRST_GUESS_RIDGE = 1e-4
# This ridge only makes the minimum unique where the recording says nothing.
_LIKELIHOOD_RIDGE = 1e-8
# The last step of a fit, in standard deviations of the response.
_LIKELIHOOD_TOLERANCE = 0.01
_MAX_LIKELIHOOD_PASSES = 200  # linear systems per fit
# A lower sigma, relative to the peak, asks too much of solvers in float64.
_LEAST_RECORDING_SIGMA = 1e-7
# Least squares needs a sigma, relative to the peak, only to know when to stop.
_NOMINAL_SIGMA = 1e-5
# A residual shows the noise if the fit leaves this share of its power.
_LEAST_RESIDUAL_SHARE = 0.05
# This is the least share of Gaussian noise in the power of the floor. Clicks
# have more kurtosis than any Laplacian noise, so they would leave no Gaussian
# part, and the solver needs one. The paper's experiment has twice this share.
_LEAST_GAUSSIAN_SHARE = 0.25


def peak(samples: Array) -> float:
    """Return the largest magnitude, in any unit, or 1 for silence."""
    return float(np.abs(samples).max()) or 1.0


@dataclass(frozen=True)
class ScaledRecording:
    """A deconvolution in units in which y and x both peak at about 1.

    The paper's nu and zeta assume such units.
    """

    y: Array
    solver: ProximalSolver
    first_guess: Array  # of the response, by spectral division
    recording_unit: float  # y times this is the recording as it was given
    response_unit: float  # x times this is the response to that recording

    @classmethod
    def of(
        cls, y: Array, excitation: Array, n_samples: int
    ) -> "ScaledRecording":
        """Scale a recording and its excitation, which may have any units."""
        # A response of n_samples has no effect on later samples.
        y = y[: excitation.size + n_samples - 1]
        if not excitation[: y.size].any():
            raise ValueError(
                "system_input is silent for as long as system_output lasts. "
                "Pass the excitation that was played, and the whole recording."
            )
        recording_unit = peak(y)
        excitation_unit = peak(excitation)
        y = y / recording_unit
        excitation = excitation / excitation_unit
        h = Convolution(excitation, n_samples, y.size)
        guess = h.divide(y, _FIRST_GUESS_RIDGE)
        # The peak of the response becomes a gain of the excitation.
        gain = peak(guess)
        scaled_h = Convolution(gain * excitation, n_samples, y.size)
        return cls(
            y=y,
            solver=ProximalSolver(scaled_h),
            first_guess=guess / gain,
            recording_unit=recording_unit,
            response_unit=gain * recording_unit / excitation_unit,
        )

    def sigma(self, noise_rms: float) -> float:
        """Scale a noise level that has the unit of the given recording."""
        return max(noise_rms / self.recording_unit, _LEAST_RECORDING_SIGMA)

    def clip(self, limits: tuple[float, float], zeta: float) -> SmoothClip:
        """Return the smooth clip for limits in the given recording's unit."""
        lower = limits[0] / self.recording_unit
        upper = limits[1] / self.recording_unit
        return SmoothClip(lower, upper, zeta)

    def noise_in(self, x: Array) -> Array | None:
        """Return the residual of a least-squares fit x, at the noise's level.

        Each unknown of the fit absorbs the noise of one sample. The result is
        ``None`` if too little noise is left.
        """
        share_left = 1 - x.size / self.y.size
        if share_left < _LEAST_RESIDUAL_SHARE:
            return None
        residual = self.y - self.solver.convolution(x)
        return residual / math.sqrt(share_left)


def least_squares(scaled: ScaledRecording) -> tuple[Array, bool]:
    """Fit x under Gaussian noise, and tell whether the solver converged."""
    fidelity = Squared(scaled.y, _NOMINAL_SIGMA)
    return _most_likely(scaled, fidelity, _NOMINAL_SIGMA, scaled.first_guess)


def least_huber(
    scaled: ScaledRecording, given_delta: float | None
) -> tuple[Array, bool]:
    """Fit x under the Huber loss, and tell whether the solver converged.

    ``given_delta`` has the unit of the given recording.
    """
    start, sigma = _start_and_sigma(scaled)
    if given_delta:
        delta = scaled.sigma(given_delta)
    else:
        delta = _HUBER_DEVIATIONS * sigma
    sigma = min(sigma, delta)
    return _most_likely(scaled, Huber(scaled.y, sigma, delta), sigma, start)


def least_clipped_squares(
    scaled: ScaledRecording, clip: SmoothClip
) -> tuple[Array, bool]:
    """Fit x through a smooth clip, and tell whether the solver converged."""
    start, sigma = _start_and_sigma(scaled)
    return _most_likely(scaled, Clipped(scaled.y, sigma, clip), sigma, start)


def gaussian_sigma(
    scaled: ScaledRecording, noise: Array | None, floor: float, b: float | None
) -> float:
    """Return sigma, from the RMS of a floor that holds both kinds of noise.

    ``noise`` is a result of `ScaledRecording.noise_in`. It is only used if
    the Laplacian scale ``b`` is unknown.
    """
    if b is not None:
        variance = floor**2 - 2 * b**2
    elif noise is not None and noise.any():
        variance = np.mean(noise**2) * (1 - _laplacian_share(scaled, noise))
    else:
        return floor
    share = np.clip(variance / floor**2, _LEAST_GAUSSIAN_SHARE, 1)
    return floor * math.sqrt(share)


def laplacian_scale(noise: Array | None, sigma: float) -> float:
    """Return b, from the variance of the noise that sigma does not explain.

    ``noise`` is a result of `ScaledRecording.noise_in`.
    """
    if noise is None:
        return sigma / _HUBER_DEVIATIONS
    b_squared = (np.mean(noise**2) - sigma**2) / 2
    # At b = sigma / 10, no Gaussian sample reaches delta = sigma² / b. The
    # loss is then that of least squares, so b need not be smaller.
    return math.sqrt(max(b_squared, sigma**2 / 100))


def _most_likely(
    scaled: ScaledRecording, fidelity: Fidelity, sigma: float, start: Array
) -> tuple[Array, bool]:
    """Minimise a fidelity from the response ``start``; tell if that worked."""
    # A very wide prior N(0, nu² I) acts as the ridge.
    strongest = np.abs(scaled.solver.convolution.spectrum).max()
    nu = sigma / (strongest * math.sqrt(_LIKELIHOOD_RIDGE))
    return scaled.solver.minimise(
        fidelity,
        np.zeros_like(start),
        nu,
        start,
        _LIKELIHOOD_TOLERANCE,
        _MAX_LIKELIHOOD_PASSES,
    )


def _start_and_sigma(scaled: ScaledRecording) -> tuple[Array, float]:
    """Return the least-squares fit and the robust spread of its residual."""
    x, _ = least_squares(scaled)
    noise = scaled.noise_in(x)
    if noise is None:
        return x, _NOMINAL_SIGMA
    sigma = _SIGMA_PER_MEDIAN_MAGNITUDE * float(np.median(np.abs(noise)))
    return x, max(sigma, _NOMINAL_SIGMA)


def _laplacian_share(scaled: ScaledRecording, noise: Array) -> float:
    """Return the Laplacian share of the power of a fit's residual ``noise``.

    The excess kurtosis grows with the square of that share. But a fit changes
    the kurtosis of its residual. So the references for the shares 0 and 1 are
    pure Gaussian and pure Laplacian noise that went through the same fit.
    """
    rng = np.random.default_rng(0)
    references = []
    for draw in (rng.normal, rng.laplace):
        pure = draw(0, noise.std(), noise.size)
        probe = replace(scaled, y=pure, first_guess=0 * scaled.first_guess)
        x, _ = least_squares(probe)
        references.append(kurtosis(probe.noise_in(x)))
    return math.sqrt(np.interp(kurtosis(noise), references, (0, 1)))
