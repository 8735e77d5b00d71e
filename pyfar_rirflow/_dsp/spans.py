"""Spans of samples: runs, gaps, and the part that is not silent."""

import numpy as np
from scipy.ndimage import binary_opening

from pyfar_rirflow._dsp.types import Array

# The neighbouring samples tell what a shorter gap held. Chosen by hand.
_LONG_GAP_SECONDS = 0.001


def runs_of(is_marked: Array, shortest: int = 1) -> Array:
    """Return the start and the stop of each run of true values, (run, 2).

    ``is_marked`` is (sample,). Runs of under ``shortest`` are left out.
    """
    changes = np.diff(is_marked, prepend=False, append=False)
    limits = np.flatnonzero(changes).reshape(-1, 2)
    return limits[limits[:, 1] - limits[:, 0] >= shortest]


def long_gaps(missing: Array, sampling_rate: float) -> Array:
    """Return the mask (..., sample) without the gaps of a few samples."""
    shortest = round(_LONG_GAP_SECONDS * sampling_rate)
    shape = (1,) * (missing.ndim - 1) + (shortest,)
    return binary_opening(missing, np.ones(shape, bool))


def bridged(samples: Array, missing: Array) -> Array:
    """Draw straight lines across the gaps; both arrays are (sample,)."""
    present = np.flatnonzero(~missing)
    result = samples.copy()
    result[missing] = np.interp(
        np.flatnonzero(missing), present, samples[present]
    )
    return result


def sounding_part(samples: Array, threshold: float = 0.0) -> slice:
    """Return the part of samples, (sample,), between their silent ends.

    Silence reaches up to ``threshold`` times the peak amplitude. If all
    samples are zero, the part holds all of them.
    """
    magnitude = np.abs(samples)
    is_sound = magnitude > threshold * magnitude.max()
    stop = samples.size - is_sound[::-1].argmax()
    return slice(int(is_sound.argmax()), int(stop))
