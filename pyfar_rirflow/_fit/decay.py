"""The decay model: the variance of the response in each band over time.

    d(t) = a_main exp(-r_main t) + a_slow exp(-r_slow t)
           + a_early exp(-r_early t)

An echo adds a copy of this, delayed and scaled. A sum of exponentials over a
steady floor is the usual model of coupled rooms (Xiang and Goggans, J. Acoust.
Soc. Am. 110(3), 2001).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pyfar_rirflow._dsp.types import Array

# The indices on the last axis of the parameters. The rates r are in 1/s.
LEVEL = 0  # log a_main
LOG_RATE = 1  # log r_main
EARLY_LEVEL = 2  # log a_early
FASTER = 3  # log (r_early / r_main)
SLOW_LEVEL = 4  # log (a_slow / a_main)
SLOWER = 5  # log (r_main / r_slow)
NOISE_LEVEL = 6  # log of the variance of the noise floor
ECHO_TAIL = 7  # log of a further gain of the decays that follow the echoes

# The indices of the three terms of the decay.
MAIN = 0
SLOW = 1
EARLY = 2

SIXTY_DB = float(np.log(1e6))  # a rate r has the decay time SIXTY_DB / r
DB_PER_LOG_POWER = float(10 / np.log(10))  # per unit of a natural log of power

# These two times are chosen by hand.
SLOWEST_EARLY_TERM_SECONDS = (
    0.25  # in s; a slower early term counts as a slope
)
MIXING_SECONDS = 0.05  # before this, single reflections stand out of the decay

ABSENT_LEVEL = -1000.0  # the SLOW_LEVEL that marks a band with one slope
# Variances are computed in single precision, which is several times as fast.
# Its range ends at about exp(-87) and exp(88).
_LARGEST_DECAY_EXPONENT = 80.0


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
        """The logarithms of the variances a, (term, ..., band)."""
        p = self.parameters
        main = p[..., LEVEL]
        return np.array([main, main + p[..., SLOW_LEVEL], p[..., EARLY_LEVEL]])

    @property
    def rates(self) -> Array:
        """The rates r in 1/s, (term, ..., band)."""
        p = self.parameters
        main = p[..., LOG_RATE]
        return np.exp([main, main - p[..., SLOWER], main + p[..., FASTER]])

    @property
    def noise(self) -> Array:
        """The typical variance of the floor, (..., band)."""
        return np.exp(self.parameters[..., NOISE_LEVEL])

    def terms(self, time: Array) -> tuple[Array, Array]:
        """Return the terms of d(t), and the seconds since their arrival.

        ``time`` is (band, time), in seconds after the onset. The terms are
        (arrival, term, ..., band, time). The first arrival is the direct
        sound, and the others are the echoes.
        """
        log_a = self.log_levels[..., None].astype(np.float32)
        r = self.rates[..., None].astype(np.float32)
        per_arrival = -1, *[1] * log_a.ndim
        age = time - np.append(0, self.echoes[:, 0]).reshape(per_arrival)
        exponent = r * -np.maximum(age, 0, dtype=np.float32)
        exponent += log_a
        exponent[1:] += self.echoes[:, 1].reshape(per_arrival)
        exponent[1:] += self.parameters[..., ECHO_TAIL, None]
        variances = _bounded_exp(exponent)
        np.copyto(variances, 0, where=age < 0)
        return variances, age

    def variance(self, time: Array) -> Array:
        """Return d(t), (..., band, time), at (band, time) in seconds."""
        variances, _ = self.terms(time)
        return variances.sum(axis=(0, 1)).astype(float)

    def along_bands(self, time: Array, per_band: Array) -> Array:
        """Return d(t) at times that lie band after band, with little memory.

        ``time`` is flat, in seconds after the onset. ``per_band`` is the
        number of times in each band, (band,). Before the onset, this is d(0).
        """
        arrivals: list[tuple[float, Array | float]] = [(0, 0)]
        for echo_delay, echo_gain in self.echoes:
            tail_gain = echo_gain + self.parameters[:, ECHO_TAIL]
            arrivals.append((echo_delay, tail_gain))

        total = np.zeros(time.size, np.float32)
        for delay, log_gain in arrivals:
            age = np.maximum(time - delay, 0, dtype=np.float32)
            for log_a, r in zip(self.log_levels, self.rates, strict=True):
                if log_a.max() > ABSENT_LEVEL / 2:
                    exponent = np.repeat(-r.astype(np.float32), per_band)
                    exponent *= age
                    level = np.float32(log_a + log_gain)
                    exponent += np.repeat(level, per_band)
                    term = _bounded_exp(exponent)
                    if delay:
                        term[age == 0] = 0
                    total += term
        return total.astype(float)


def _bounded_exp(exponent: Array) -> Array:
    """Exponentiate any array in place, without underflow or overflow."""
    limit = _LARGEST_DECAY_EXPONENT
    np.clip(exponent, -limit, limit, out=exponent)
    return np.exp(exponent, out=exponent)
