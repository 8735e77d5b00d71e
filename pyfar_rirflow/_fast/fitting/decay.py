"""The variance of a band over time: decaying terms and a constant floor."""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._core.types import Array

# The terms of the decay: early reflections, the room's slope, a slower one.
EARLY, MAIN, SLOW = range(3)
# The last axis of the parameters holds natural logarithms of each term's
# variance at the onset, of each term's rate in 1/s, and of the noise variance.
LEVEL, RATE, NOISE = 0, 3, 6
N_PARAMETERS = 7

SIXTY_DB = np.log(1e6)
_LOWEST_EXPONENT = -160.0  # keeps squares and products out of the denormals


@dataclass(frozen=True)
class Decay:
    """Parameters (..., band, parameter), and which bands have a slow term."""

    parameters: Array
    has_slow: Array

    def __getitem__(self, channel: int) -> "Decay":
        return Decay(self.parameters[channel], self.has_slow[channel])

    @property
    def log_levels(self) -> Array:
        """Of shape (..., band, term); an absent term is minus infinity."""
        levels = self.parameters[..., LEVEL:RATE].copy()
        levels[..., SLOW][~self.has_slow] = -np.inf
        return levels

    @property
    def rates(self) -> Array:
        """Of shape (..., band, term), in 1/s."""
        return np.asarray(np.exp(self.parameters[..., RATE:NOISE]))

    @property
    def noise(self) -> Array:
        """The noise variance per band."""
        return np.asarray(np.exp(self.parameters[..., NOISE]))

    def terms(self, time: Array) -> Array:
        """Return variances (..., band, term, time) at (..., band, time)."""
        return bounded_exp(
            self.log_levels[..., None]
            - self.rates[..., None] * time[..., None, :]
        )

    def variance(self, time: Array) -> Array:
        """Return the variance of the response at times (..., band, time)."""
        return np.asarray(self.terms(time).sum(axis=-2))

    def variance_at(self, time: Array) -> Array:
        """Return it at one time per band, (..., band)."""
        return self.variance(time[..., None])[..., 0]

    def remaining_energy(self, time: Array) -> Array:
        """Return the integral of the variance from these times on."""
        return np.asarray((self.terms(time) / self.rates[..., None]).sum(-2))

    def crossing_time(self) -> Array:
        """Return when each band sinks under its noise, from the onset."""
        log_noise = self.parameters[..., NOISE, None]
        time = ((self.log_levels - log_noise) / self.rates).max(axis=-1)
        time = np.maximum(time, 0)
        for _ in range(3):  # Newton's method, from the last term's crossing
            terms = self.terms(time[..., None])[..., 0]
            total = terms.sum(axis=-1)
            slope = (terms * self.rates).sum(axis=-1) / total
            above = np.log(total) - log_noise[..., 0]
            time = np.maximum(time + above / slope, 0)
        return np.asarray(time)


def bounded_exp(exponent: Array) -> Array:
    """Exponentiate in place, without underflow."""
    np.maximum(exponent, _LOWEST_EXPONENT, out=exponent)
    return np.asarray(np.exp(exponent, out=exponent))


def variance_along_bands(decay: Decay, time: Array, per_band: Array) -> Array:
    """Evaluate one channel's decay at times that lie band after band."""
    total = np.zeros(time.size)
    for level, rate in zip(decay.log_levels.T, decay.rates.T, strict=True):
        if np.isfinite(level).any():
            exponent = np.repeat(-rate, per_band)
            exponent *= time
            exponent += np.repeat(level, per_band)
            total += bounded_exp(exponent)
    return total
