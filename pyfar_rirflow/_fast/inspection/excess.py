"""What stands above the fitted decay and floor, and whose it is.

The direct sound, a reflection, an echo or flutter raise the variance of the
response. A click, a cough or a distortion product raise that of the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import (
    MAIN,
    Decay,
    bounded_exp,
    variance_along_bands,
)
from pyfar_rirflow._fast.inspection.events import Event, judge_events
from pyfar_rirflow._fast.tidying.extent import Extent
from pyfar_rirflow._fast.transform.basis import BandBasis
from pyfar_rirflow._fast.transform.cells import CELL_SIZE, cells_of

# Lengths in cells, and the power ratio that chance exceeds once in 1e7.
_SCALES = ((1, 9.6), (4, 4.0), (16, 2.2))
_DIRECT_SECONDS, _DIRECT_RATIO = 0.01, 2.5


@dataclass(frozen=True)
class Excess:
    """Variance per cell, to add to the response's and to the noise's."""

    signal: Array
    noise: Array
    events: tuple[Event, ...]


def find_excess(
    basis: BandBasis,
    coefficients: Array,
    decay: Decay,
    extent: Extent,
) -> Excess:
    """Compare one channel with its fit."""
    cells = cells_of(basis)
    time = (cells.positions - extent.onset) / basis.sampling_rate
    signal = variance_along_bands(decay, np.maximum(time, 0), cells.per_band)
    noise = np.repeat(decay.noise, cells.per_band)
    power = cells.means(coefficients**2)
    ratio = power / (signal + noise)
    ratio[cells.positions > extent.trusted + basis.spacing[cells.bands]] = 1

    reach = 4 * np.repeat(basis.spacing, cells.per_band) / basis.sampling_rate
    stands_out = (ratio > _DIRECT_RATIO) & (time < _DIRECT_SECONDS + reach)
    surplus = (ratio - 1) * stands_out
    for length, threshold in _SCALES:
        # What a finer scale has explained must not smear into a coarser one.
        mean = uniform_filter1d(np.where(stands_out, 1.5, ratio), length)
        if (found := mean > threshold).any():
            found = maximum_filter1d(found, length) & ~stands_out
            surplus[found] = np.maximum(ratio[found] - 1, 0)
            stands_out |= found
    surplus *= signal + noise

    buried = np.flatnonzero((surplus > 0) & (time > reach) & (signal < noise))
    energy = surplus[buried] * cells.sizes[buried] / noise[buried]
    events = tuple(
        judge_events(basis, decay, cells.bands[buried], time[buried], energy)
    )
    is_foreign = np.zeros(time.size, bool)
    for event in events:
        is_foreign[buried[event.members]] = not event.is_rooms
    added = np.where(is_foreign, 0, surplus)
    for event in events:
        if event.is_rooms and event.is_sudden:
            tail = _echo_tail(
                basis, decay, time - event.seconds, ratio, signal + noise
            )
            np.maximum(added, tail, out=added)
    return Excess(
        added.astype(np.float32),
        np.where(is_foreign, surplus, 0).astype(np.float32),
        events,
    )


def _echo_tail(
    basis: BandBasis, decay: Decay, time: Array, ratio: Array, fitted: Array
) -> Array | float:
    """Return the reverberation of an echo, which sinks under the floor too.

    ``time`` counts from the echo; ``ratio`` is power over ``fitted`` variance.
    """
    cells = cells_of(basis)
    rates = np.repeat(decay.rates[:, MAIN], cells.per_band)
    shape = bounded_exp(-rates * np.maximum(time, 0)) * (time > 0)
    # Least squares, but not on the echo itself.
    regressor = shape / fitted * (time > 0.03)
    norm = np.bincount(cells.bands, regressor**2) + 1e-300
    match = np.bincount(cells.bands, regressor * (ratio - 1))
    deviations = match / np.sqrt(norm * 2 / CELL_SIZE)
    if np.median(deviations) < 2:
        return 0.0
    return np.asarray(shape * np.maximum(match / norm, 0)[cells.bands])
