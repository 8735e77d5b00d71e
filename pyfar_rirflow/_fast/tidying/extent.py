"""Where a response starts, and up to where its samples can be believed."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._core.types import Array

_FRAME_SECONDS = 0.001
# How far a direct sound may precede the reflections that outweigh it. The
# second harmonic of a one-second sweep comes 100 ms early.
_DIRECT_LEAD_FRAMES = 70
_FADE_FRAMES = 40


@dataclass(frozen=True)
class Extent:
    """Sample indices within one channel.

    Attributes
    ----------
    start
        The end of the lead-in.
    onset
        The arrival of the direct sound.
    trusted
        From here on a fade or rounding has lowered the level.
    stop
        The start of the trailing zeros.
    fades_early
        Whether a fade may tilt the floor even before `trusted`.
    rounding_noise
        The variance that rounding added, where it cut the tail off; else 0.
    """

    start: int
    onset: int
    trusted: int
    stop: int
    fades_early: bool = False
    rounding_noise: float = 0.0

    def lead_in_gate(self, sampling_rate: float) -> Array:
        """Return gains for the samples before `start`: zeros and a ramp."""
        ramp = min(self.start, round(sampling_rate * _FRAME_SECONDS))
        gate = np.zeros(self.start)
        gate[self.start - ramp :] = np.linspace(0, 1, ramp + 2)[1:-1]
        return gate


def frame_powers(samples: Array, size: int) -> Array:
    """Return the mean square of each whole frame."""
    frames = samples[: samples.size // size * size].reshape(-1, size)
    return np.asarray(np.einsum("ij,ij->i", frames, frames) / size)


def find_extent(samples: Array, sampling_rate: float) -> Extent:
    """Locate the response in a channel."""
    sounding = samples != 0
    first = int(sounding.argmax())
    stop = samples.size - int(sounding[::-1].argmax())
    size = round(sampling_rate * _FRAME_SECONDS)
    centred = samples - np.median(samples[first:stop][:: 1 + stop // 2000])
    centred[:first] = centred[stop:] = 0
    if stop - first < 4 * size or not centred.any():
        return Extent(first, first, stop, stop)
    start, onset = _find_onset(centred[:stop], size)
    length, fades_early = _fade_start(centred[onset:stop], size)
    return Extent(max(start, first), onset, onset + length, stop, fades_early)


def clear_lead_in(
    samples: Array, extent: Extent, sampling_rate: float
) -> None:
    """Silence the lead-in in place, but leave no step in a rumble."""
    lead_in = samples[: extent.start]
    last = lead_in[-round(sampling_rate * _FRAME_SECONDS) :]
    held: Array | float = 0.0
    if last.size and abs(last.mean()) > 2 * last.std():
        seconds = np.arange(lead_in.size, 0, -1) / sampling_rate
        held = last.mean() * np.exp(-(np.minimum(seconds / 0.05, 10) ** 2))
    lead_in[:] = held + (lead_in - held) * extent.lead_in_gate(sampling_rate)


def _find_onset(samples: Array, size: int) -> tuple[int, int]:
    power = frame_powers(np.pad(samples, (0, -samples.size % size)), size)
    # A click or a cough may outdo the response, but they mostly come later.
    sustained = uniform_filter1d(power, 50, mode="constant")
    sustained -= np.quantile(sustained, 0.2)
    loudest = int(np.argmax(sustained >= 0.15 * sustained.max()))
    loudest += int(sustained[loudest : loudest + 50].argmax())
    first = max(loudest - 50, 0)
    peak = power[first : loudest + 50].max()
    first += int(power[first : loudest + 50].argmax())
    floor = _lead_in_level(power, first)
    first = _walk_back(
        power > min(max(peak / 100, 8 * floor), peak / 2),
        first,
        _DIRECT_LEAD_FRAMES,
    )
    frame = np.abs(samples[first * size : (first + 1) * size])
    onset = first * size + int(np.argmax(frame >= 0.3 * frame.max()))

    # Keep what stands out just before: a weak direct sound, pre-ringing.
    floor = _lead_in_level(power, first)
    earliest = max(first - _DIRECT_LEAD_FRAMES, 0)
    standing = np.flatnonzero(power[earliest:first] > 10 * floor)
    first = earliest + int(standing[0]) if standing.size else first
    return max(first - 2, 0) * size, onset


def _lead_in_level(power: Array, frame: int) -> float:
    """Return the power of the noise and distortion before a frame."""
    before = power[max(frame - 150, 0) : max(frame - 10, 0)]
    if before.size < 10:
        return float(np.median(power[-1 - power.size // 5 :]))
    return float(np.median(before))


def _walk_back(loud: Array, frame: int, reach: int) -> int:
    """Step back over loud frames, across pauses no longer than `reach`."""
    frames = np.append(np.flatnonzero(loud[:frame]), frame)
    pauses = np.flatnonzero(np.diff(frames) > reach)
    return int(frames[pauses[-1] + 1 if pauses.size else 0])


def _fade_start(samples: Array, size: int) -> tuple[int, bool]:
    """Find a fade-out, and tell whether it began before the level settled.

    Decays and floors only ever level off; a fade bends downwards.
    """
    size = max(samples.size // _FADE_FRAMES, 4 * size)
    # Differencing keeps rumble, which fluctuates most, from deciding.
    power = frame_powers(np.diff(samples), size)
    window = max(power.size // 8, 4)
    if power.size < 3 * window:
        return samples.size, False
    level = 10 * np.log10(power + 1e-300)
    times = np.arange(window) - (window - 1) / 2
    windows = np.lib.stride_tricks.sliding_window_view(level[1:-1], window)
    slopes, means = windows @ times / (times @ times), windows.mean(axis=1)
    scatter = (windows - slopes[:, None] * times).std(axis=1)
    steepest = np.minimum(slopes, 0) - 0.7 * scatter - 10 * (scatter > 1.5)
    flattest = int(steepest.argmax())
    middle = flattest + 1 + (window - 1) / 2
    line = means[flattest] + min(slopes[flattest], 0) * (
        np.arange(level.size) - middle
    )
    under = line - level
    doubt = 0.7 * scatter[flattest] * (level.size - middle)
    if under[-1] < 3 + doubt or under[-1] < under[-3] + 1.5:
        return samples.size, False
    on_line = np.flatnonzero(under < 0.3 + scatter[flattest])
    trusted = max(int(on_line[-1]), flattest + window)
    # A room may level off too, at an echo or a swell, but briefly and early.
    is_brief = (np.abs(under) < 1).sum() < 1.5 * window
    plunges = level[-2] - level[-1] > max(5, -2 * slopes[-1])
    if trusted < (0.75 if is_brief and not plunges else 0.35) * level.size:
        return samples.size, False
    return trusted * size, bool(slopes[flattest] < -0.25)
