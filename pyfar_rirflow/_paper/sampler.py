"""Algorithm 1 of the paper, and the Wiener denoiser that is its prior.

The flow x_t = t x_1 + (1 - t) epsilon leads from white noise epsilon to a
response x_1. In each octave band, sample k of x_1 is Gaussian with the
variance d_k = alpha² exp(-2 lambda k). If the band's filter has the energy E,
the denoiser is

    beta_k(lambda) = t d_k / (t² d_k + (1 - t)² E),
    E[X_1 | x_t]_k = sum over lambda of omega(lambda) beta_k(lambda) x_t,k.

For each decay rate lambda of a grid, alpha² is fitted to the energy decay
curve (EDC) of x_t, and omega is the posterior probability of that rate.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.octaves import FilterBank
from pyfar_rirflow._dsp.types import Array

# The paper rounds ln(1000), which is a decay of 60 dB, to this many nepers.
_PAPER_SIXTY_DB_NEPERS = 6.9

# The paper leaves the following values open. They are chosen by hand.
# The number of reverberation times in the grid, per factor of two.
_GRID_POINTS_PER_DOUBLING = 12
# Near t = 0 the fit of alpha sees only noise and divides it by t. A response
# of unit peak comes nowhere near this amplitude, which keeps that fit finite.
_LARGEST_ALPHA = 10.0
# exp(-200) counts as zero. Far smaller numbers are denormal, and so are slow.
_LARGEST_DENOISER_EXPONENT = 200

Denoiser: TypeAlias = Callable[[Array, float], Array]  # E[X_1 | X_t = x]
Callback: TypeAlias = Callable[[], object] | None


class MeasurementModel(Protocol):
    """What was observed of a response of ``n_samples``, and how."""

    n_samples: int

    def refine(
        self,
        estimate: Array,
        nu: float,
        gamma: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return mu + gamma kappa under the prior N(estimate, nu² I).

        ``estimate`` and the result have the shape (n_samples,).
        """


def vector_field(denoiser: Denoiser, x: Array, t: float) -> Array:
    """Return the velocity of the straight flow at x, (sample,)."""
    return (denoiser(x, t) - x) / (1 - t)


def sample(
    denoiser: Denoiser,
    measurement: MeasurementModel,
    steps: int,
    gamma: float,
    rng: np.random.Generator,
    callback: Callback = None,
) -> Array:
    """Draw one response, by flowing from noise at t = 0 to t = 1."""
    cosine_schedule = (1 - np.cos(np.pi * np.arange(steps + 1) / steps)) / 2
    x = rng.standard_normal(measurement.n_samples)
    for t, t_next in pairwise(cosine_schedule.tolist()):
        nu = (1 - t) / math.hypot(t, 1 - t)
        # Step 1: denoise.
        estimate = x + (1 - t) * vector_field(denoiser, x, t)
        # Step 2: refine with the measurement, and add its uncertainty.
        refined = measurement.refine(estimate, nu, gamma, rng)
        # Step 3: move on in time. The last step leaves `refined` as it is.
        x = (1 - t_next) * rng.standard_normal(x.size) + t_next * refined
        if callback is not None:
            callback()
    return x


class WienerDenoiser:
    """E[X_1 | X_t] for noise that decays exponentially in each band.

    The gain is constant within each block of samples, which saves time. With
    blocks of one sample these are the paper's equations to the letter.

    Parameters
    ----------
    bank
        The octave filters.
    reverberation_times
        The grid in seconds, (decay rate,).
    sampling_rate
        In Hz.
    edges
        The limits of the blocks in samples, (block + 1,).

    Attributes
    ----------
    weights
        omega = p(lambda | x_t) of the latest call, (band, decay rate).
    """

    def __init__(
        self,
        bank: FilterBank,
        reverberation_times: Array,
        sampling_rate: float,
        edges: Array,
    ) -> None:
        self._n_samples = int(edges[-1])
        self._starts = edges[:-1]
        self._sizes = np.diff(edges)
        self._n_fft = bank.fft_length(self._n_samples)
        self._responses = bank.responses(self._n_fft).astype(complex)
        self._band_energies = bank.energies[:, None]
        lambdas = _PAPER_SIXTY_DB_NEPERS / (
            reverberation_times * sampling_rate
        )
        # Both have the shape (decay rate, block).
        self._envelopes, self._profiles = np.stack(
            [self._envelope_and_profile(each) for each in lambdas], axis=1
        )
        n_bands = bank.centres.size
        self.weights = np.full((n_bands, lambdas.size), 1 / lambdas.size)
        # These arrays are reused, because allocating them costs as much as
        # filling them.
        self._spectra = np.empty_like(self._responses)
        self._squares = np.empty((n_bands, self._n_samples))
        self._variance = np.empty((n_bands, *self._envelopes.shape))
        self._scratch = np.empty_like(self._variance)

    def __call__(self, x: Array, t: float) -> Array:
        """Split x, (sample,), into bands, shrink each band, and sum them."""
        if t == 0:
            # x_0 is pure noise, so the estimate is the mean of the prior.
            return np.zeros_like(x)
        spectrum = fft.rfft(x, self._n_fft)
        np.multiply(spectrum, self._responses, out=self._spectra)
        bands = fft.irfft(self._spectra, self._n_fft)[:, : self._n_samples]
        flow_noise = (1 - t) ** 2 * self._band_energies
        squares = np.square(bands, out=self._squares)
        energies = np.add.reduceat(squares, self._starts, axis=1) / flow_noise
        max_level = (t * _LARGEST_ALPHA) ** 2 / flow_noise
        betas = self._wiener_gain(energies, max_level) / t
        merged = np.zeros_like(x)
        for band, beta in zip(bands, betas, strict=True):
            band *= np.repeat(beta, self._sizes)
            merged += band
        return merged

    def _wiener_gain(self, energies: Array, max_level: Array) -> Array:
        """Return t beta, (band, block), averaged over the decay rates.

        ``energies``, (band, block), are those of x_t. ``max_level``,
        (band, 1), bounds t² alpha². Their unit is the variance (1 - t)² E of
        the flow's noise in the band.
        """
        # Fit t² alpha², (band, decay rate), to the EDC less the noise.
        level = (energies - self._sizes) @ self._profiles.T
        level = np.clip(level, 0, max_level)
        # The variance of x_t is t² d + 1, (band, decay rate, block).
        variance = np.einsum(
            "bl,lk->blk", level, self._envelopes, out=self._variance
        )
        variance += 1
        # The deviance is -2 log p(x_t | lambda), apart from a constant.
        log_variance = np.log(variance, out=self._scratch)
        deviance = log_variance @ self._sizes.astype(float)
        noise_share = np.reciprocal(variance, out=self._scratch)
        deviance += (noise_share @ energies[:, :, None])[:, :, 0]
        # All rates are equally likely beforehand, so omega is the normalised
        # likelihood.
        excess = deviance - deviance.min(axis=1, keepdims=True)
        exponent = np.minimum(excess / 2, _LARGEST_DENOISER_EXPONENT)
        likelihood = np.exp(-exponent)
        self.weights = likelihood / likelihood.sum(axis=1, keepdims=True)
        return 1 - (self.weights[:, None] @ noise_share)[:, 0]

    def _envelope_and_profile(self, lambda_: float) -> Array:
        """Return exp(-2 lambda k) and the weights for alpha², (2, block).

        With psi as the EDC of that envelope, the least-squares fit of alpha²
        is a weighted sum of the squared samples:
        sum_m psi(m) EDC(m) = sum_k x_k² (psi(0) + ... + psi(k)).
        """
        k = np.arange(self._n_samples)
        exponent = np.minimum(2 * lambda_ * k, _LARGEST_DENOISER_EXPONENT)
        envelope = np.exp(-exponent)
        psi = np.cumsum(envelope[::-1])[::-1]
        profile = np.cumsum(psi) / (psi @ psi)
        sums = np.add.reduceat([envelope, profile], self._starts, axis=1)
        return sums / self._sizes


def reverberation_time_grid(shortest: float, longest: float) -> Array:
    """Return reverberation times in seconds that are at most 6 % apart."""
    doublings = math.log2(longest / shortest)
    n_points = math.ceil(_GRID_POINTS_PER_DOUBLING * doublings) + 1
    return np.geomspace(shortest, longest, n_points)


def block_edges(
    n_samples: int, sampling_rate: float, shortest: float
) -> Array:
    """Cut time into blocks within which the prior variance hardly changes.

    An early block lasts 2 % of the ``shortest`` reverberation time, in which
    that decay loses 1.2 dB. Later blocks last 1 % of the time gone by, since
    only slow decays are left by then. The edges are in samples.
    """
    first = max(1, round(0.02 * shortest * sampling_rate))
    edges = [0]
    while edges[-1] < n_samples:
        edges.append(edges[-1] + max(first, edges[-1] // 100))
    return np.minimum(edges, n_samples)
