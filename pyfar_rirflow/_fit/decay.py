"""The variance of the response in each band over time.

    d(t) = a_main exp(-r_main t) + a_slow exp(-r_slow t)
           + a_early exp(-r_early t)

An echo adds a copy of this, delayed and scaled. A sum of exponentials over a
steady floor is the usual model of coupled rooms (Xiang and Goggans, J. Acoust.
Soc. Am. 110(3), 2001).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pyfar_rirflow._dsp.types import Array

# The last axis of the parameters. All are natural logarithms: of variances at
# the onset, of the rate in 1/s, or of ratios to those of the main slope.
LEVEL, RATE, EARLY_LEVEL, FASTER, SLOW_LEVEL, SLOWER, NOISE, ECHO_TAIL = range(
    8
)
# The terms of the decay: the main slope, a slower one, early reflections.
MAIN, SLOW, EARLY = range(3)

SIXTY_DB = float(np.log(1e6))
DB_PER_NEPER = float(10 / np.log(10))
EARLY_DECAY_TIME = 0.25  # in s; a slower early term counts as a slope
MIXING_SECONDS = 0.05  # before this, single reflections stand out of the decay
ABSENT = -1000.0  # the slow level of a band with one slope
# Variances are made in single precision, which is several times as fast.
_EXPONENT_LIMIT = 80.0


@dataclass(frozen=True)
class Decay:
    """Up to three exponentials per band, which each echo repeats.

    ``parameters`` is (..., band, parameter). ``echoes`` is (echo, 2): the
    delay in seconds, and the log energy relative to the direct sound.
    """

    parameters: Array
    echoes: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def __getitem__(self, index: int) -> "Decay":
        return replace(self, parameters=self.parameters[index])

    @property
    def log_levels(self) -> Array:
        """Of shape (term, ..., band)."""
        p = self.parameters
        main = p[..., LEVEL]
        return np.array([main, main + p[..., SLOW_LEVEL], p[..., EARLY_LEVEL]])

    @property
    def rates(self) -> Array:
        """Of shape (term, ..., band), in 1/s."""
        p = self.parameters
        main = p[..., RATE]
        return np.asarray(
            np.exp([main, main - p[..., SLOWER], main + p[..., FASTER]])
        )

    @property
    def noise(self) -> Array:
        """The typical variance of the floor per band."""
        return np.asarray(np.exp(self.parameters[..., NOISE]))

    def terms(self, time: Array) -> tuple[Array, Array]:
        """Return variances (arrival, term, ..., band, time), and their ages.

        ``time`` is (band, time), in seconds after the onset.
        """
        levels, rates = (
            values[..., None].astype(np.float32)
            for values in (self.log_levels, self.rates)
        )
        shape = -1, *[1] * levels.ndim
        age = time - np.append(0, self.echoes[:, 0]).reshape(shape)
        exponent = rates * -np.maximum(age, 0, dtype=np.float32)
        exponent += levels
        exponent[1:] += self.echoes[:, 1].reshape(shape)
        exponent[1:] += self.parameters[..., ECHO_TAIL, None]
        variances = _bounded_exp(exponent)
        variances *= age >= 0
        return variances, age

    def variance(self, time: Array) -> Array:
        """Return their sum, (..., band, time)."""
        return np.asarray(self.terms(time)[0].sum(axis=(0, 1)), float)

    def along_bands(self, time: Array, per_band: Array) -> Array:
        """Return it at times that lie band after band, with little memory.

        Before the onset, it is the variance at the onset.
        """
        total = np.zeros(time.size, np.float32)
        tails = self.parameters[:, ECHO_TAIL]
        for delay, gain in [(0, 0), *((d, g + tails) for d, g in self.echoes)]:
            age = np.maximum(time - delay, 0, dtype=np.float32)
            for level, rate in zip(self.log_levels, self.rates, strict=True):
                if level.max() > ABSENT / 2:
                    exponent = np.repeat(-rate.astype(np.float32), per_band)
                    exponent *= age
                    exponent += np.repeat(np.float32(level + gain), per_band)
                    term = _bounded_exp(exponent)
                    total += term * (age > 0) if delay else term
        return total.astype(float)


def _bounded_exp(exponent: Array) -> Array:
    """Exponentiate in place, without underflow."""
    np.clip(exponent, -_EXPONENT_LIMIT, _EXPONENT_LIMIT, out=exponent)
    return np.asarray(np.exp(exponent, out=exponent))
