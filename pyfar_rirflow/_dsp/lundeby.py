"""Truncation at pyrato's Lundeby point, and a shaped-noise tail."""

import warnings

import numpy as np
import pyfar as pf
import pyrato

from pyfar_rirflow._dsp.types import Array


def replace_tail(
    band: Array, carrier: Array, sampling_rate: float, smoothing: float | str
) -> Array | None:
    """Continue the decay with ``carrier``; ``None`` where Lundeby fails."""
    estimate = _lundeby(band, sampling_rate, smoothing)
    if estimate is None:
        return None
    crossing, reverberation_time, noise_power = estimate
    since = np.arange(band.size) / sampling_rate - crossing
    decay = 10 ** (-3 * np.maximum(since, 0) / reverberation_time)
    tail = carrier * decay * np.sqrt(noise_power / np.mean(carrier**2))
    return np.where(since < 0, band, tail)


def _lundeby(
    band: Array, sampling_rate: float, smoothing: float | str
) -> Array | None:
    """Return the intersection time, reverberation time and noise power."""
    # pyrato fails in several ways besides the one `failure_policy` covers,
    # with NumPy's warnings on the way. The caller reports the failure.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            estimate = np.ravel(
                pyrato.edc.intersection_time_lundeby(
                    pf.Signal(band, sampling_rate), smoothing
                )
            )
        except (ValueError, IndexError, ArithmeticError):
            return None
    return estimate if np.all(np.isfinite(estimate) & (estimate > 0)) else None
