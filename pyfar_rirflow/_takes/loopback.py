"""Find what was played in the loopback channel of several takes."""

import numpy as np
import pyfar as pf
from scipy import ndimage

# A loopback has no room and little noise, so a level tells where it sounds.
_SILENT_AMPLITUDE = 10 ** (-40 / 20)
# This time is longer than half a period at 20 Hz, and shorter than the decay
# of any room.
_PAUSE_SECONDS = 0.1


def one_playback(loopback: pf.Signal) -> pf.Signal:
    """Return the playback with the most energy, without the pauses."""
    samples = loopback.time[0] - loopback.time[0].mean()
    magnitude = np.abs(samples)
    if not magnitude.any():
        raise ValueError("The loopback is silent. Name another channel.")
    is_loud = magnitude > _SILENT_AMPLITUDE * magnitude.max()
    reach = round(_PAUSE_SECONDS * loopback.sampling_rate)
    runs, _ = ndimage.label(ndimage.maximum_filter1d(is_loud, reach))
    best = 1 + np.bincount(runs, samples**2)[1:].argmax()
    first, last = np.flatnonzero(is_loud & (runs == best))[[0, -1]]
    return pf.Signal(samples[first : last + 1], loopback.sampling_rate)
