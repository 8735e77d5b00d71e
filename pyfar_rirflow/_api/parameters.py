"""Room acoustic parameters per octave band, computed by pyrato."""

import warnings
from functools import lru_cache

import numpy as np
import pyfar as pf
import pyrato

from pyfar_rirflow._core.types import Array

UNITS = {
    "T20": "s",
    "T30": "s",
    "EDT": "s",
    "C50": "dB",
    "C80": "dB",
    "D50": "1",
    "Ts": "s",
}
_LOWEST_DB = {"T20": -25, "T30": -35, "EDT": -10}
_STEP_SECONDS = 0.00025  # decay curves are smooth; more points only cost time


@lru_cache(maxsize=8)
def octave_filters(sampling_rate: float) -> tuple[Array, pf.FilterSOS]:
    """Return nominal centres, and pyfar's octave filters under Nyquist."""
    nominal = np.array([63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000])
    nominal = nominal[nominal * 2**0.5 < sampling_rate / 2]
    return nominal, pf.dsp.filter.fractional_octave_bands(
        None, 1, sampling_rate, (63.0, float(nominal[-1]))
    )


def room_parameters(samples: Array, onset: int, sampling_rate: float) -> Array:
    """Return the parameters of one channel, (parameter, band)."""
    centres, filters = octave_filters(sampling_rate)
    values = np.full((len(UNITS), centres.size), np.nan)
    step = max(round(_STEP_SECONDS * sampling_rate), 1)
    if not samples.any() or samples.size - onset < 8 * step:
        return values
    bands = filters.process(pf.Signal(samples, sampling_rate))
    bands = pf.Signal(
        bands.time.reshape(centres.size, -1)[:, onset:], sampling_rate
    )
    energy = pyrato.edc.schroeder_integration(bands).time[:, ::step]
    times = np.arange(energy.shape[1]) * step / sampling_rate
    curves = pf.TimeData(energy / energy[:, :1] + 1e-300, times)
    parameters, rows = pyrato.parameters, dict(zip(UNITS, values, strict=True))
    # Every decay curve plunges where the signal ends, which is not the room.
    reached = 10 * np.log10(curves.time[:, int(0.85 * times.size)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for name, lowest in _LOWEST_DB.items():
            found = parameters.reverberation_time_linear_regression(
                curves, name
            )
            is_valid = (reached < lowest) & (found > 0) & np.isfinite(found)
            rows[name][is_valid] = found[is_valid]
    if times[-1] > 0.08:
        rows["C50"][:] = np.ravel(parameters.clarity(curves, 50))
        rows["C80"][:] = np.ravel(parameters.clarity(curves, 80))
        rows["D50"][:] = np.ravel(parameters.definition(curves, 50))
    rows["Ts"][:] = parameters.center_time(curves)
    return values
