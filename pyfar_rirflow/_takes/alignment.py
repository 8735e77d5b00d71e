"""Bring a take to the timing and the gain of another one.

Takes have the shape (channel, time). All channels get one delay and one gain,
so the differences between them stay as measured.
"""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._core.delays import delayed, find_delay
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._takes.spectra import (
    TINY,
    frequencies,
    local_mean,
    local_power,
    stft,
)

# Powers of the magnitude by which the cross-spectrum is divided. Full
# whitening resists hum and rumble; less of it suits a narrow passband.
_WHITENING = (1.0, 0.5)
# Coherence counts up to a signal-to-noise ratio of 60 dB.
_MIN_INCOHERENCE = 1e-6


@dataclass(frozen=True)
class Alignment:
    """A take is the reference times ``gain``, ``delay`` samples later."""

    delay: float
    gain: float

    def undo(self, take: Array, n_samples: int) -> Array:
        """Return the take with the reference's timing, gain and length."""
        return np.asarray(delayed(take, -self.delay, n_samples) / self.gain)


def align(take: Array, reference: Array, rate: float) -> Alignment:
    """Find the delay and the gain, from where the two takes are coherent."""
    refined = [
        _refine(guess, take, reference, rate)
        for guess in _correlation_peaks(take, reference)
    ]
    best, _ = max(refined, key=lambda pair: pair[1])
    return _refine(best, take, reference, rate)[0]


def _correlation_peaks(take: Array, reference: Array) -> list[Alignment]:
    """Return guesses of the delay and of the polarity."""
    found = (find_delay(take, reference, power) for power in _WHITENING)
    guesses = (Alignment(round(x), np.copysign(1, rho)) for x, rho in found)
    return list(dict.fromkeys(guesses))


def _refine(
    guess: Alignment, take: Array, reference: Array, rate: float
) -> tuple[Alignment, float]:
    """Return a better alignment, and the weight of the evidence for it.

    The delay is the slope of the phase between the takes, and the gain is
    the ratio of their levels. Both are weighted by the squared local
    signal-to-noise ratio, so that noise and disturbances do not bias them.
    """
    omega = 2 * np.pi * frequencies(rate) / rate
    cross = np.zeros(omega.size, complex)
    log_ratio, evidence = 0.0, TINY
    for channel, wanted in zip(take, reference, strict=True):
        ours = stft(guess.undo(channel, wanted.size), rate)
        theirs = stft(wanted, rate)
        our_power, their_power = local_power(ours), local_power(theirs)
        product, scale = ours * theirs.conj(), np.sqrt(our_power * their_power)
        coherence = np.abs(local_mean(product) / scale) ** 2
        weight = (coherence / (1 - coherence + _MIN_INCOHERENCE)) ** 2
        cross += np.sum(weight * product / scale, axis=1)
        log_ratio += np.sum(weight * np.log(our_power / their_power))
        evidence += weight.sum()
    moment = np.abs(cross) * omega
    slope = moment @ np.angle(cross) / (moment @ omega + TINY)
    gain = guess.gain * np.exp(log_ratio / evidence / 2)
    return Alignment(guess.delay - float(slope), gain), float(cross.real.sum())
