"""What stands above the fitted decay and floor, and whose it is.

The direct sound, a reflection, an echo or flutter raise the variance of the
response. A click, a cough or a distortion product raise that of the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.basis import BandBasis
from pyfar_rirflow._fast.cells import cells_of, variance_along_bands
from pyfar_rirflow._fast.decay import Decay
from pyfar_rirflow._fast.extent import Extent

# Lengths in cells, and the power ratio that chance exceeds once in 1e7.
_SCALES = ((1, 9.6), (4, 4.0), (16, 2.2))
_DIRECT_SECONDS, _DIRECT_RATIO = 0.01, 2.5
_FRAME_SECONDS = 0.01
# How far the energy of an echo may exceed all that the decay has left.
_BRIEF_ECHO_DB, _LASTING_ECHO_DB = 40, 20
_UNSURE_DB = 5


@dataclass(frozen=True)
class Event:
    """Something that stands out where the decay is under the floor."""

    seconds: float
    is_echo: bool
    is_sure: bool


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
    is_foreign = np.zeros(time.size, bool)
    events = []
    echo_time, echo_energy = -np.inf, 0.0
    for run in _runs(buried, time):
        energy = surplus[run] * cells.sizes[run] / noise[run]
        begin = float(time[run].min())
        margin = _margin_db(basis, decay, cells.bands[run], time[run], energy)
        is_weak = energy.sum() < 150  # a real floor has such moments
        is_flutter = begin < echo_time + 0.2 and energy.sum() < 4 * echo_energy
        is_echo = margin > (35 if is_weak else 0) or (is_flutter and not is_weak)
        is_foreign[run] = not is_echo
        if is_echo and not is_weak:
            echo_time, echo_energy = float(time[run].max()), energy.sum()
        if energy.sum() > 1000:
            seconds = begin + extent.onset / basis.sampling_rate
            is_sure = is_flutter or abs(margin) > _UNSURE_DB
            events.append(Event(seconds, is_echo, is_sure))
    return Excess(
        np.where(is_foreign, 0, surplus).astype(np.float32),
        np.where(is_foreign, surplus, 0).astype(np.float32),
        tuple(events),
    )


def _runs(cells: Array, time: Array) -> list[Array]:
    """Group cells, across the bands, into stretches without a pause."""
    if not cells.size:
        return []
    cells = cells[np.argsort(time[cells])]
    pauses = np.flatnonzero(np.diff(time[cells]) > 2 * _FRAME_SECONDS)
    return np.split(cells, pauses + 1)


def _margin_db(
    basis: BandBasis, decay: Decay, bands: Array, time: Array, energy: Array
) -> float:
    """Return by how much an event is weak enough to be the room's own."""
    frames = np.bincount(
        ((time - time.min()) / _FRAME_SECONDS).astype(int), energy
    )
    duration = frames.sum() ** 2 / (frames**2).sum()
    limit = np.interp(duration, [3, 8], [_BRIEF_ECHO_DB, _LASTING_ECHO_DB])
    per_band = np.bincount(bands, energy, basis.n_bands) + 1e-30
    begin = np.full((basis.n_bands, 1), time.min())
    remaining = decay.remaining_energy(begin)[:, 0] / decay.noise
    remaining *= basis.sampling_rate / basis.spacing
    # Air takes the highs of an echo as it takes those of the decay, so the
    # bands in which the room lasts longest speak for it.
    involved = per_band > 1e-3 * per_band.max()
    over = np.mean(remaining[involved] / per_band[involved])
    return float(limit + 10 * np.log10(over))
