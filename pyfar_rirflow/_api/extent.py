"""Where a response begins and where it has died away, over all channels."""

import numpy as np
import pyfar as pf

from pyfar_rirflow._dsp.onset import find_onset, frame_powers
from pyfar_rirflow._dsp.spans import sounding_part
from pyfar_rirflow._dsp.types import Array

# A direct sound behind an obstacle comes before the onset, and must stay if it
# has this level relative to the peak.
_WEAK_SOUND_DB = -40
_RISE_SECONDS = 0.002  # holds the ringing of converters and of resampling
# What is cut may change the frequency response by this share of its maximum,
# which is 0.1 dB there.
_LARGEST_CHANGE = 0.01
# Power ratios between frames of this length. Noise stays under the first, and
# the halves of a steady noise differ by less than the second.
_FRAME_SECONDS, _OVER_NOISE, _STEADY = 0.005, 10, 3
_INAUDIBLE_DB = -96  # of a channel's energy: the range of 16-bit audio


def lead_in(signal: pf.Signal) -> float:
    """Return the seconds before any channel sounds, or infinity."""
    starts = (
        _start(x, signal.sampling_rate) for x in _channels_with_sound(signal)
    )
    return max(min(starts, default=np.inf), 0)


def audible_end(signal: pf.Signal) -> int:
    """Return the number of samples after which every channel is inaudible."""
    return max(
        map(_end, _channels_with_sound(signal)), default=signal.n_samples
    )


def _channels_with_sound(signal: pf.Signal) -> list[Array]:
    return [x for x in signal.time.reshape(-1, signal.n_samples) if x.any()]


def _start(samples: Array, sampling_rate: float) -> float:
    magnitude = np.abs(samples) / np.abs(samples).max()
    start, onset = find_onset(samples / np.abs(samples).max(), sampling_rate)
    is_sound = magnitude[start:onset] >= max(
        10 ** (_WEAK_SOUND_DB / 20), magnitude[:start].max(initial=0)
    )
    first = start + int(np.append(is_sound, True).argmax())
    # The sum of the magnitudes bounds the spectrum of what is cut.
    noise_end = _end_of_noise(samples[:start], sampling_rate)
    allowed = _LARGEST_CHANGE * np.abs(np.fft.rfft(samples)).max()
    change = np.cumsum(np.abs(samples[noise_end:first]))
    swell = noise_end + int(np.searchsorted(change, allowed))
    return min(first / sampling_rate - _RISE_SECONDS, swell / sampling_rate)


def _end_of_noise(before: Array, sampling_rate: float) -> int:
    """Return where a lead-in rises from its noise; 0 if it only swells."""
    size = round(_FRAME_SECONDS * sampling_rate)
    first = sounding_part(before).start if before.size else 0
    power = frame_powers(before[first:], size)
    if power.size < 4:
        return before.size
    floor = np.median(power[: power.size // 4])
    n_quiet = np.flatnonzero(power <= _OVER_NOISE * floor)[-1] + 1
    early, late = (
        np.median(x) for x in np.array_split(power[: max(n_quiet, 2)], 2)
    )
    if late > _STEADY * early:
        return 0
    return (
        before.size if n_quiet == power.size else first + int(n_quiet) * size
    )


def _end(samples: Array) -> int:
    remaining = np.cumsum((samples[::-1] / np.abs(samples).max()) ** 2)
    least = remaining[-1] * 10 ** (_INAUDIBLE_DB / 10)
    return int(np.count_nonzero(remaining > least))
