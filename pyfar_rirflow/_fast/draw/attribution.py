"""Decide which sound above the fit is the room's, and which is noise.

Only what is shown to be noise is removed. That needs two things: the band has
come down to its noise before, and the decay lies under the loudest noise that
was seen in the band. A sound that hangs together with such a disturbance
belongs to it. All else stays, and so do the direct sound and the echoes.

A cell with the power p stands out if p / (d + n) is larger than its sampling
variance allows, alone or in the mean with its neighbours. Its excess energy is
then p - d - n, which raises either the decay's variance d or the noise's n.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, maximum_filter1d, uniform_filter1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.decay import MIXING_SECONDS
from pyfar_rirflow._fast.model.distribution import Fit
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.transform.cells import CELL_SIZE, Cells, cells_of

# Lengths in cells, and the power ratio that Gaussian noise exceeds once in
# 1e7.
_SCALES = (1, 9.6), (16, 2.2)
_ARRIVAL_SECONDS = -0.005, 0.015  # about the direct sound or an echo
# The loudest noise is this quantile of the floor's power over this many cells.
_LOUDEST_QUANTILE, _BURST_CELLS = 0.95, 8
# A sound is only a disturbance if the band has come to within this power ratio
# of its loudest noise for this long before. Beating modes dip for less.
_FAR_ABOVE, _PAUSE_SECONDS = 10, 0.1
# A sound has this many times the power of the decay, and comes after the early
# reflections. It may pause for a frame.
_SOUND_RATIO, _FRAME_SECONDS = 3, 0.02
INTACT = 0.9  # the observed share from which a detail is believed


class Attribution(NamedTuple):
    """The variances into which the power of each cell is split.

    Attributes
    ----------
    gain
        The room's deviation from its slopes, as a factor.
    excess, floor
        The room's sound that stands out of that, and the noise with bursts.
    """

    gain: Array
    excess: Array
    floor: Array


def attribute(observation: Observation, fit: Fit) -> Attribution:
    """Share out what stands above the fit between room and noise."""
    basis, state = observation.basis, fit.state
    cells, known = cells_of(basis), fit.scatter.blocks.common_time
    time = observation.seconds(cells.positions)
    after = known > 0
    gain = np.exp(
        cells.interpolate(time, known[after], state.deviation[:, after])
    )
    floor = np.exp(cells.interpolate(time, known, state.fluctuation))
    floor = floor * state.decay.noise[cells.bands] + observation.rounding_noise
    signal = state.decay.along_bands(time, cells.per_band) * gain
    power = cells.means(observation.coefficients**2)
    reach = (CELL_SIZE * basis.spacing / basis.sampling_rate)[cells.bands]

    def near(delay: float) -> Array:
        first, last = np.add(_ARRIVAL_SECONDS, delay)
        return np.asarray((time > first - reach) & (time < last + reach))

    is_arrival = near(0) | (time < 0)
    loudest = _loudest_noise(cells, power, signal < floor, state.decay.noise)
    is_rooms = signal > np.maximum(floor, loudest)
    # Under that level, a rise over the slopes may be a burst too.
    swell = np.where(is_rooms | is_arrival, 1, np.maximum(gain, 1))
    gain, signal = gain / swell, signal / swell
    is_rooms |= _is_unbroken(cells, power / loudest, time)
    for arrival in fit.arrivals:
        if arrival.is_echo:
            is_arrival |= near(arrival.delay)
        elif arrival.probability == 0:
            is_rooms &= ~near(arrival.delay)
    is_faded = cells.positions > observation.faded_from[cells.bands]
    observed = cells.means(observation.observed)
    is_rooms = (is_rooms & ~is_faded & (observed > INTACT)) | is_arrival
    ratio = observed * power / (signal + floor)
    excess = power * _unexplained(ratio)
    is_sound = (excess > _SOUND_RATIO * signal) & (time > MIXING_SECONDS)
    is_noise = ~is_rooms & (ratio > _FAR_ABOVE)
    is_rooms &= ~_connected(cells, time, is_sound & ~is_arrival, is_noise)
    floor += excess * ~is_rooms
    return Attribution(gain, excess * is_rooms, floor)


def _loudest_noise(
    cells: Cells, power: Array, is_buried: Array, steady: Array
) -> Array:
    """Return in each cell the power that the bursts of its band reach."""
    loudest = steady.copy()
    bands = zip(cells.split(power), cells.split(is_buried), strict=True)
    for band, (own, where) in enumerate(bands):
        if where.any():
            seen = uniform_filter1d(own[where], _BURST_CELLS)
            rank = int(_LOUDEST_QUANTILE * seen.size)
            loudest[band] = max(steady[band], np.partition(seen, rank)[rank])
    return np.asarray(loudest[cells.bands])


def _is_unbroken(cells: Cells, ratio: Array, time: Array) -> Array:
    """Tell where a band has stayed far over its noise since the onset."""
    parts = []
    for band, seconds in zip(
        cells.split(ratio), cells.split(time), strict=True
    ):
        size = max(
            round(_PAUSE_SECONDS * band.size / (np.ptp(seconds) or 1)), 1
        )
        is_pause = (uniform_filter1d(band, size) < _FAR_ABOVE) & (seconds > 0)
        parts.append(~np.logical_or.accumulate(is_pause))
    return np.concatenate(parts)


def _connected(
    cells: Cells, time: Array, is_sound: Array, is_seed: Array
) -> Array:
    """Tell which sounds hang together with a seed, also by a glide."""
    if not (is_sound & is_seed).any():
        return np.zeros(time.size, bool)
    where = cells.bands, (np.maximum(time, 0) / _FRAME_SECONDS).astype(int)
    grid = np.zeros(np.max(where, axis=1) + 1, bool)
    grid[tuple(x[is_sound] for x in where)] = True
    sounds = label(maximum_filter1d(grid, 3), np.ones((3, 3)))[0][where]
    return np.asarray(is_sound & np.isin(sounds, sounds[is_sound & is_seed]))


def _unexplained(ratio: Array) -> Array:
    """Return the share of each cell's power that stands out of the fit."""
    stands_out = np.zeros(ratio.size, bool)
    for length, threshold in _SCALES:
        # What a finer scale has explained must not smear into a coarser one.
        mean = uniform_filter1d(np.where(stands_out, 1.5, ratio), length)
        if (found := mean > threshold).any():
            stands_out |= maximum_filter1d(found, length)
    return np.asarray(stands_out * (1 - 1 / np.maximum(ratio, 1)))
