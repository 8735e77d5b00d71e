"""The analytic MMSE denoiser: Wiener gains averaged over decay rates."""

import math

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.octaves import FilterBank
from pyfar_rirflow._dsp.types import Array

_GRID_POINTS_PER_DOUBLING = 12
# Near t = 0 the fit of alpha sees only noise and divides it by t. A response
# of unit peak comes nowhere near this bound, which keeps that fit finite.
LARGEST_ALPHA = 10.0


def reverberation_time_grid(shortest: float, longest: float) -> Array:
    """Return reverberation times at most 6 % apart, equally likely."""
    doublings = math.log2(longest / shortest)
    n_points = math.ceil(_GRID_POINTS_PER_DOUBLING * doublings) + 1
    return np.geomspace(shortest, longest, n_points)


def block_edges(
    n_samples: int, sampling_rate: float, shortest: float
) -> Array:
    """Cut time into blocks within which the prior variance hardly changes.

    The fastest decay loses 1.2 dB in an early block. Later blocks last 1 % of
    the time gone by, since only slow decays are left by then.
    """
    first = max(1, round(0.02 * shortest * sampling_rate))
    edges = [0]
    while edges[-1] < n_samples:
        edges.append(edges[-1] + max(first, edges[-1] // 100))
    return np.minimum(edges, n_samples)


class WienerDenoiser:
    """E[X_1 | X_t] for noise that decays exponentially in each band.

    With blocks of one sample these are the paper's equations to the letter.
    Arrays over the grid have the axes (band, decay rate, block).
    """

    def __init__(
        self,
        bank: FilterBank,
        reverberation_times: Array,
        sampling_rate: float,
        edges: Array,
    ) -> None:
        self._n_samples = int(edges[-1])
        self._starts, self._sizes = edges[:-1], np.diff(edges)
        self._n_fft = bank.fft_length(self._n_samples)
        self._responses = bank.responses(self._n_fft).astype(complex)
        self._band_energies = bank.energies[:, None]
        rates = 6.9 / (reverberation_times * sampling_rate)
        self._envelopes, self._profiles = np.stack(
            [self._decay_and_profile(rate) for rate in rates], axis=1
        )
        # These arrays are reused, because allocating them costs as much as
        # filling them.
        n_bands = bank.centres.size
        self._spectra = np.empty_like(self._responses)
        self._squares = np.empty((n_bands, self._n_samples))
        self._variance, self._scratch = np.empty(
            (2, n_bands, *self._envelopes.shape)
        )
        #: p(decay rate | x_t) of the latest call, (band, decay rate).
        self.weights: Array = np.full(self._variance.shape[:2], 1 / rates.size)

    def __call__(self, x: Array, t: float) -> Array:
        """Split into bands, shrink each, and merge."""
        if t == 0:
            return np.zeros_like(x)  # x_0 says nothing: the prior mean
        spectrum = fft.rfft(x, self._n_fft)
        np.multiply(spectrum, self._responses, out=self._spectra)
        bands = fft.irfft(self._spectra, self._n_fft)[:, : self._n_samples]
        # Energies in units of the flow noise that passes the band's filter.
        flow_noise = (1 - t) ** 2 * self._band_energies
        squares = np.square(bands, out=self._squares)
        energies = np.add.reduceat(squares, self._starts, axis=1) / flow_noise
        gain = self._wiener_gain(
            energies, (t * LARGEST_ALPHA) ** 2 / flow_noise
        )
        merged = np.zeros_like(x)
        for band, beta in zip(bands, gain / t, strict=True):
            band *= np.repeat(beta, self._sizes)
            merged += band
        return merged

    def _wiener_gain(self, energies: Array, max_level: Array) -> Array:
        """Return t beta, averaged over the posterior of the decay rate."""
        # t² alpha², from the noise-compensated EDC, but never negative.
        level = np.clip(
            (energies - self._sizes) @ self._profiles.T, 0, max_level
        )
        variance = np.einsum(
            "bl,lk->blk", level, self._envelopes, out=self._variance
        )
        variance += 1
        deviance = np.log(variance, out=self._scratch) @ self._sizes.astype(
            float
        )
        noise_share = np.reciprocal(variance, out=self._scratch)
        deviance += (noise_share @ energies[:, :, None])[:, :, 0]
        excess = deviance - deviance.min(axis=1, keepdims=True)
        likelihood = np.exp(-np.minimum(excess / 2, 200))  # no slow denormals
        self.weights = likelihood / likelihood.sum(axis=1, keepdims=True)
        return np.asarray(1 - (self.weights[:, None] @ noise_share)[:, 0])

    def _decay_and_profile(self, rate: float) -> Array:
        """Return block means of exp(-2 rate k) and of the weights for alpha².

        The least-squares fit to the EDC is linear in the squared samples:
        sum_m psi(m) EDC(m) = sum_k x_k² (psi(0) + ... + psi(k)).
        """
        exponent = np.minimum(2 * rate * np.arange(self._n_samples), 200)
        envelope = np.exp(-exponent)
        psi = np.cumsum(envelope[::-1])[::-1]
        profile = np.cumsum(psi) / (psi @ psi)
        sums = np.add.reduceat([envelope, profile], self._starts, axis=1)
        return np.asarray(sums / self._sizes)
