"""EDT, T20 and T30, from a least-squares line through the decay curve in dB.

The regression is that of ``pyrato.parameters``, which loops over the curves.
Here it takes the curves of all draws at once. With the correlation coefficient
r of T30's line, the non-linearity is 1000 (1 - r^2) (ISO 3382-2, annex B).
"""

import warnings

import numpy as np
import pyfar as pf
import pyrato

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.filters import Response

# Where the regression ends on the decay curve (ISO 3382-1).
LOWEST_DB = {"T20": -25, "T30": -35, "EDT": -10}
# As in pyrato, EDT starts where the curve has begun to fall.
_RANGES_DB = {"T20": (-5, -25), "T30": (-5, -35), "EDT": (-0.1, -10.1)}
_N_POINTS = 200  # of each regression, whether the room is dry or live


def decay_times(curves: pf.TimeData) -> dict[str, Array]:
    """Return the decay times of normalised curves, from the onset at 0 s.

    They are NaN where a curve starts under their range, or ends above it.
    """
    onset = np.searchsorted(curves.times, 0)
    times = curves.times[onset:]
    shares = curves.time[..., onset:].reshape(-1, times.size)
    lines = {name: _regression(name, times, shares) for name in LOWEST_DB}
    found = {name: decay_time for name, (decay_time, _) in lines.items()}
    found["nonlinearity"] = 1000 * (1 - lines["T30"][1])
    return {name: x.reshape(curves.cshape) for name, x in found.items()}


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
    found = decay_times(
        pf.TimeData(curves / total[:, None], energy.times[after_onset])
    )
    return {name: found[name] for name in LOWEST_DB}


def _regression(name: str, times: Array, shares: Array) -> Array:
    """Return the decay times, and the squared correlation coefficients."""
    found = np.full((2, len(shares)), np.nan)
    # A little further, so that the end of the range lies among the points.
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
    with np.errstate(divide="ignore", invalid="ignore"):  # an empty range
        levels = 10 * np.log10(np.maximum(resampled, np.finfo(float).tiny))
        first, last = (
            np.abs(levels - limit).argmin(axis=1, keepdims=True)
            for limit in _RANGES_DB[name]
        )
        is_used = (np.arange(_N_POINTS) >= first) & (
            np.arange(_N_POINTS) < last
        )
        offsets = is_used * (points - (first + last) / (2 * _N_POINTS))
        slopes = np.sum(offsets * levels, axis=1) / np.sum(offsets**2, axis=1)
        mean = np.sum(is_used * levels, axis=1) / is_used.sum(axis=1)
        squares = np.sum(is_used * (levels - mean[:, None]) ** 2, axis=1)
        explained = slopes**2 * np.sum(offsets**2, axis=1)
        found[:, usable] = -60 * spans / slopes, explained / squares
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
