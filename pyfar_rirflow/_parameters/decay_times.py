"""EDT, T20 and T30, by pyrato's regression."""

import warnings

import numpy as np
import pyfar as pf
import pyrato

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._parameters.response import Response

# Where the regression ends on the decay curve (ISO 3382-1).
LOWEST_DB = {"T20": -25, "T30": -35, "EDT": -10}
_N_POINTS = 200  # of each regression, whether the room is dry or live


def decay_times(curves: pf.TimeData) -> dict[str, Array]:
    """Return the decay times of normalised curves, from the onset at 0 s.

    They are NaN where a curve starts under their range, or ends above it.
    """
    onset = np.searchsorted(curves.times, 0)
    times = curves.times[onset:]
    shares = curves.time[..., onset:].reshape(-1, times.size)
    return {
        name: _regression(name, times, shares).reshape(curves.cshape)
        for name in LOWEST_DB
    }


def conventional_decay_times(untreated: Response) -> dict[str, Array]:
    """Return them as pyrato finds them in noise, by Lundeby's method."""
    energy, bands = untreated.energy_over_time, untreated.bands
    after_onset = energy.times >= 0
    curves = np.array(
        [
            _lundeby(row[after_onset], bands.sampling_rate / bands.step, hz)
            for row, hz in zip(energy.time, bands.centres, strict=True)
        ]
    )
    total = curves[:, 0] + energy.time[:, ~after_onset].sum(axis=1)
    return decay_times(
        pf.TimeData(curves / total[:, None], energy.times[after_onset])
    )


def _regression(name: str, times: Array, shares: Array) -> Array:
    found = np.full(len(shares), np.nan)
    # A little further, so that pyrato finds the end of the range itself.
    is_under = shares < 10 ** ((LOWEST_DB[name] - 0.5) / 10)
    ends = is_under.argmax(axis=1)
    usable = np.flatnonzero(ends > 0)
    if not usable.size:
        return found
    points = (np.arange(_N_POINTS) + 0.5) / _N_POINTS
    spans = times[ends[usable]]
    resampled = [
        np.interp(span * points, times, shares[band])
        for band, span in zip(usable, spans, strict=True)
    ]
    with np.errstate(divide="ignore"):  # a range without points
        found[usable] = spans * (
            pyrato.parameters.reverberation_time_linear_regression(
                pf.TimeData(resampled, points), name
            )
        )
    return np.where(np.isfinite(found) & (found > 0), found, np.nan)


def _lundeby(energy: Array, sampling_rate: float, centre: int) -> Array:
    """Return the compensated decay curve; it is NaN where pyrato fails."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            curve = pyrato.edc.energy_decay_curve_lundeby(
                pf.Signal(energy, sampling_rate),
                float(centre),
                is_energy=True,
                time_shift=False,
                normalize=False,
            )
        except (ValueError, IndexError, ArithmeticError):
            return np.full(energy.size, np.nan)
    return np.asarray(curve.time[0])
