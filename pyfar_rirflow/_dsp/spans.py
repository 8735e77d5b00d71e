"""Runs of marked samples."""

import numpy as np
from scipy.ndimage import binary_opening

from pyfar_rirflow._dsp.types import Array

_BRIEF_SECONDS = 0.001


def runs_of(is_marked: Array, shortest: int = 1) -> Array:
    """Return the start and the stop of each run of true values, (run, 2)."""
    changes = np.diff(is_marked, prepend=False, append=False)
    limits = np.flatnonzero(changes).reshape(-1, 2)
    return np.asarray(limits[limits[:, 1] - limits[:, 0] >= shortest])


def long_gaps(missing: Array, sampling_rate: float) -> Array:
    """Return the mask without the dropouts of a few samples."""
    shape = (1,) * (missing.ndim - 1) + (
        round(_BRIEF_SECONDS * sampling_rate),
    )
    return np.asarray(binary_opening(missing, np.ones(shape, bool)))


def bridged(samples: Array, missing: Array) -> Array:
    """Return the samples with straight lines across the gaps."""
    present, result = np.flatnonzero(~missing), samples.copy()
    result[missing] = np.interp(
        np.flatnonzero(missing), present, samples[present]
    )
    return result


def sounding_part(samples: Array) -> slice:
    """Return the samples between the leading and the trailing zeros."""
    is_sound = samples != 0
    stop = samples.size - is_sound[::-1].argmax()
    return slice(int(is_sound.argmax()), int(stop))
