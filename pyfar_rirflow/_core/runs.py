"""Runs of marked samples."""

import numpy as np

from pyfar_rirflow._core.types import Array


def runs_of(is_marked: Array, shortest: int = 1) -> Array:
    """Return the start and the stop of each run of true values, (run, 2)."""
    changes = np.diff(is_marked, prepend=False, append=False)
    limits = np.flatnonzero(changes).reshape(-1, 2)
    return np.asarray(limits[limits[:, 1] - limits[:, 0] >= shortest])
