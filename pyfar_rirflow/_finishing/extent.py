"""Where a response begins and where it has died away, over all channels."""

import numpy as np
import pyfar as pf

from pyfar_rirflow._core.onset import find_onset
from pyfar_rirflow._core.types import Array

# A direct sound behind an obstacle comes before the onset, and must stay if it
# has this level relative to the peak.
_WEAK_SOUND_DB = -40
_RISE_SECONDS = 0.002  # holds the ringing of converters and of resampling
_INAUDIBLE_DB = -96  # of a channel's energy: the range of 16-bit audio


def lead_in(signal: pf.Signal) -> float:
    """Return the seconds before any channel sounds, or infinity."""
    starts = (_start(x, signal.sampling_rate) for x in _sounding(signal))
    return max(min(starts, default=np.inf), 0)


def audible_end(signal: pf.Signal) -> int:
    """Return the number of samples after which every channel is inaudible."""
    return max(map(_end, _sounding(signal)), default=signal.n_samples)


def _sounding(signal: pf.Signal) -> list[Array]:
    return [x for x in signal.time.reshape(-1, signal.n_samples) if x.any()]


def _start(samples: Array, sampling_rate: float) -> float:
    magnitude = np.abs(samples) / np.abs(samples).max()
    start, onset = find_onset(samples / np.abs(samples).max(), sampling_rate)
    is_sound = magnitude[start:onset] >= max(
        10 ** (_WEAK_SOUND_DB / 20), magnitude[:start].max(initial=0)
    )
    first = start + int(np.append(is_sound, True).argmax())
    return first / sampling_rate - _RISE_SECONDS


def _end(samples: Array) -> int:
    remaining = np.cumsum((samples[::-1] / np.abs(samples).max()) ** 2)
    least = remaining[-1] * 10 ** (_INAUDIBLE_DB / 10)
    return int(np.count_nonzero(remaining > least))
