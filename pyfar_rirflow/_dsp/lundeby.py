"""pyrato's implementation of Lundeby's method, guarded against its failures.

The method finds where a decay meets the noise floor (Lundeby, Vigran, Bietz
and Vorländer, "Uncertainties of measurements in room acoustics," 1995). It
often fails in strong noise. The callers report that in their own words.
"""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np
import pyfar as pf
import pyrato

from pyfar_rirflow._dsp.types import Array


@contextlib.contextmanager
def pyrato_may_fail() -> Iterator[None]:
    """Leave the ``with`` block quietly if a function of pyrato fails in it."""
    # pyrato fails in several ways besides the one that its `failure_policy`
    # covers, and NumPy warns on the way.
    with (
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
        contextlib.suppress(ValueError, IndexError, ArithmeticError),
    ):
        yield


def lundeby_intersection(
    band: Array, sampling_rate: float, smoothing: float | str
) -> Array | None:
    """Return the intersection time, reverberation time and noise power.

    ``band`` is a response of the shape (sample,), and ``smoothing`` is its
    centre frequency in Hz or ``"broadband"``. The times are in seconds. The
    result is ``None`` if the method fails.
    """
    with pyrato_may_fail():
        estimate = np.ravel(
            pyrato.edc.intersection_time_lundeby(
                pf.Signal(band, sampling_rate), smoothing
            )
        )
        if np.all(np.isfinite(estimate) & (estimate > 0)):
            return estimate
    return None


def lundeby_decay_curve(
    band: pf.Signal,
    centre_hz: float,
    *,
    is_energy: bool = False,
    normalize: bool = True,
) -> pf.TimeData:
    """Return the truncated and compensated decay curve of one channel.

    The curve is NaN if the method fails. The keywords are those of pyrato.
    """
    with pyrato_may_fail():
        return pyrato.edc.energy_decay_curve_lundeby(
            band,
            float(centre_hz),
            is_energy=is_energy,
            time_shift=False,
            normalize=normalize,
        )
    return pf.TimeData(np.full(band.n_samples, np.nan), band.times)
