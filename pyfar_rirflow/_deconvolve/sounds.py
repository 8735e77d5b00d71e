"""Tell a sound in the room from a late part of the response to a sweep.

Neither its level nor its shape tells, since a response can be anything. Its
timing does. A reflection begins at one lag in all bands, so in the recording
it follows the sweep. A door begins at one time of the recording. And nothing
of a response comes at a negative lag.
"""

import numpy as np
from scipy import ndimage

from pyfar_rirflow._dsp.types import Array

# All constants are chosen by hand.
# A response of limited bandwidth rings for this long before its first lag.
_RINGING_BEFORE_SECONDS = 0.05
# The beginnings of a sound scatter this many times less in the time of the
# recording than in their lags. No beginning is known better than to this time.
_SOUND_ALIGNMENT_RATIO = 2.5
_BEGINNING_ERROR_SECONDS = 0.008


def sounds_in_the_room(
    is_loud: Array,
    times: Array,
    lags: Array,
    weights: Array,
    patch: tuple[int, int],
    is_disturbed: bool = False,
) -> Array:
    """Mark the connected regions of a mask that cannot be the response.

    ``is_loud`` and the result are (band, frame). The ``times`` in the
    recording and the ``lags`` are in seconds, and broadcast to that shape.
    ``weights`` has the width of each band in octaves, or any multiple of it.
    Marks within one ``patch`` of (bands, frames) are connected. If the
    recording probably ``is_disturbed``, only clear reflections are spared.
    """
    times = np.broadcast_to(times, is_loud.shape)
    lags = np.broadcast_to(lags, is_loud.shape)
    regions, n_regions = ndimage.label(ndimage.maximum_filter(is_loud, patch))
    regions[~is_loud] = 0
    is_sound = np.zeros(n_regions + 1, bool)
    is_reflection = is_sound.copy()
    for number, box in enumerate(ndimage.find_objects(regions), start=1):
        inside = regions[box] == number
        bands = np.flatnonzero(inside.any(axis=1))
        beginnings = bands, inside[bands].argmax(axis=1)
        own_weights = weights[box[0]][bands]
        in_time = _scatter(times[box][beginnings], own_weights)
        in_lag = _scatter(lags[box][beginnings], own_weights)
        is_early = lags[box][inside].min() < -_RINGING_BEFORE_SECONDS
        is_sound[number] = is_early or _is_aligned(in_time, in_lag)
        is_reflection[number] = _is_aligned(in_lag, in_time)
    # Most regions of a voice are too narrow to show a timing.
    if is_disturbed:
        is_sound[1:] |= ~is_reflection[1:]
    return is_sound[regions]


def _is_aligned(scatter: float, other_scatter: float) -> bool:
    """Tell whether beginnings scatter far less in one kind of time."""
    least = scatter + _BEGINNING_ERROR_SECONDS
    return _SOUND_ALIGNMENT_RATIO * least < other_scatter


def _scatter(seconds: Array, weights: Array) -> float:
    """Return the mean distance from the median; both arrays are (band,)."""
    distances = np.abs(seconds - seconds[:, None]) @ weights
    return distances.min() / weights.sum()
