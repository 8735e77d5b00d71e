"""Where a response begins.

ISO 3382-1 puts the onset where the level first comes within 20 dB of the peak.
A real file also holds noise, clicks and the harmonics of a sweep before it, so
the search runs on the power of short frames first. The *lead-in* is the part
before the response that holds only noise.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from pyfar_rirflow._dsp.spans import runs_of, sounding_part
from pyfar_rirflow._dsp.types import Array

_ISO_3382_SHARE = 0.01  # of the peak power, which is 20 dB

# The other values are chosen by hand. Shares and ratios are those of powers.
FRAME_SECONDS = 0.001
# A response stays loud for this long, and a click does not.
_SUSTAINED_FRAMES = 50
# A click or a cough may be louder than the response, but they mostly come
# later. So the first sound within 5 dB of the loudest is the response.
_FIRST_SOUND_SHARE = 0.3
# How far a direct sound may precede the reflections that outweigh it. The
# second harmonic of a one-second sweep comes 100 ms early.
_DIRECT_LEAD_FRAMES = 70
# The noise before the response is measured over this many frames.
_LEAD_IN_FRAMES = 150
# Steady noise does not exceed its mean power by this ratio in any frame.
_FRAME_OVER_NOISE_RATIO = 10
# A lone click has at least this share of the peak power, which is 30 dB.
_LONE_CLICK_SHARE = 1e-3
# It stands this far over the frames within a pause of it.
_LONE_CLICK_RATIO = 30
_CLICK_PAUSE_FRAMES = 12
# It comes at most as early as sound takes to travel 100 m.
_LONE_CLICK_LEAD_FRAMES = 300
# What lies 40 dB under the peak before the onset may always count as noise.
_LEAD_IN_NOISE_SHARE = 1e-4


def frame_powers(samples: Array, size: int) -> Array:
    """Return the mean square of each whole frame of (sample,)."""
    frames = samples[: samples.size // size * size].reshape(-1, size)
    return np.einsum("ij,ij->i", frames, frames) / size


def find_onset(samples: Array, sampling_rate: float) -> tuple[int, int]:
    """Return the end of the lead-in, and the onset after ISO 3382-1.

    The onset is the first sample within 20 dB of the peak that stands out of
    the noise and is not parted from the peak by a long pause. The lead-in
    ends before anything near the onset stands out, such as pre-ringing. Both
    results are indices into ``samples``, which is (sample,).
    """
    sounding = sounding_part(samples)
    start, onset = _find_onset(samples[sounding], sampling_rate)
    return sounding.start + start, sounding.start + onset


def _find_onset(samples: Array, sampling_rate: float) -> tuple[int, int]:
    """Search samples that have no leading or trailing zeros."""
    size = round(sampling_rate * FRAME_SECONDS)
    centred = samples - np.median(samples[:: 1 + samples.size // 2000])
    if samples.size < 4 * size or not centred.any():
        return 0, 0
    frames = np.pad(centred, (0, -samples.size % size)).reshape(-1, size)
    power = np.einsum("ij,ij->i", frames, frames) / size
    loudest = _loudest_frame(power)
    nearby = frames[: loudest + _SUSTAINED_FRAMES] ** 2
    peaks = nearby.max(axis=1)
    limit = (
        _ISO_3382_SHARE * peaks[max(loudest - _SUSTAINED_FRAMES, 0) :].max()
    )

    # The onset lies in the first loud frame after the last long pause.
    is_loud = peaks[:loudest] >= limit
    is_loud &= power[:loudest] > _FRAME_OVER_NOISE_RATIO * _noise_before(
        power, loudest
    )
    loud = np.append(np.flatnonzero(is_loud), loudest)
    pauses = np.flatnonzero(np.diff(loud) > _DIRECT_LEAD_FRAMES)
    first = int(loud[pauses[-1] + 1 if pauses.size else 0])
    noise = _FRAME_OVER_NOISE_RATIO * _noise_before(
        power, first, power[loudest]
    )
    threshold = min(max(limit, noise), peaks[first])
    onset = first * size + int(np.argmax(nearby[first] >= threshold))

    # The lead-in ends at the first frame near the onset that is not noise.
    earliest = max(first - _DIRECT_LEAD_FRAMES, 0)
    start = earliest + int(
        np.append(power[earliest:first] > noise, True).argmax()
    )
    start = _with_earlier_sound(
        power, start, peaks >= _LONE_CLICK_SHARE * peaks.max()
    )
    return max(start - 2, 0) * size, onset


def _with_earlier_sound(power: Array, start: int, is_loud: Array) -> int:
    """Move the end of the lead-in back, before a slow rise or a lone click.

    ``power`` and ``is_loud`` are (frame,). ``start`` is a frame.
    """
    if not start:
        return 0
    noise = max(np.median(power[: start // 4 + 1]), _late_noise(power))
    smooth = uniform_filter1d(power[:start], _CLICK_PAUSE_FRAMES)
    start = (
        int(
            np.flatnonzero(smooth < _FRAME_OVER_NOISE_RATIO * noise).max(
                initial=0
            )
        )
        + 1
    )
    around = np.maximum(
        median_filter(power[:start], 2 * _CLICK_PAUSE_FRAMES), noise
    )
    is_lone = is_loud[:start] & (power[:start] > _LONE_CLICK_RATIO * around)
    is_lone[: max(start - _LONE_CLICK_LEAD_FRAMES, 0)] = False
    return int(np.append(is_lone, True).argmax())


def after_lone_click(samples: Array, sampling_rate: float) -> int | None:
    """Return the sample after the pause, if a weak click and a pause lead.

    ``samples`` is (sample,), and begins where the lead-in ends.
    """
    size = round(sampling_rate * FRAME_SECONDS)
    early = (
        samples[: size * (_LONE_CLICK_LEAD_FRAMES + _DIRECT_LEAD_FRAMES)] ** 2
    )
    peaks = early[: early.size // size * size].reshape(-1, size).max(axis=1)
    click = peaks[:_CLICK_PAUSE_FRAMES].max(initial=0)
    share = click / (peaks.max(initial=0) or 1)
    if not _LONE_CLICK_SHARE < share < _FIRST_SOUND_SHARE:
        return None
    pauses = runs_of(
        peaks[: peaks.argmax()] < click / _LONE_CLICK_RATIO,
        _CLICK_PAUSE_FRAMES,
    )
    if not pauses.size or pauses[0, 0] > _CLICK_PAUSE_FRAMES:
        return None
    return int(pauses[0, 1]) * size


def lead_in_gate(start: int, sampling_rate: float) -> Array:
    """Return gains for the samples of the lead-in: zeros, then a ramp."""
    ramp = min(start, round(sampling_rate * FRAME_SECONDS))
    gate = np.zeros(start)
    gate[start - ramp :] = np.linspace(0, 1, ramp + 2)[1:-1]
    return gate


def _loudest_frame(power: Array) -> int:
    """Return the peak of the first loud, lasting sound in (frame,) powers."""
    sustained = uniform_filter1d(power, _SUSTAINED_FRAMES, mode="constant")
    sustained -= np.quantile(sustained, 0.2)
    rise = int(np.argmax(sustained >= _FIRST_SOUND_SHARE * sustained.max()))
    first = max(rise - _SUSTAINED_FRAMES, 0)
    return first + int(power[first : rise + 2 * _SUSTAINED_FRAMES].argmax())


def _noise_before(power: Array, frame: int, peak: float = 0) -> float:
    """Return the power of the noise and distortion before a frame.

    ``power`` is (frame,), and ``peak`` is the power of the loudest frame.
    """
    before = power[max(frame - _LEAD_IN_FRAMES, 0) : frame]
    # Only the first half counts, since a response may take that long to build
    # up.
    level = float(np.median(before[: before.size // 2 + 1])) if frame else 0.0
    if before.size == _LEAD_IN_FRAMES:
        return level
    # A tightly cropped file has only the response's own build-up there.
    least = _LEAD_IN_NOISE_SHARE * (peak or power[frame])
    return min(level, max(_late_noise(power), least))


def _late_noise(power: Array) -> float:
    """Return the median of the last fifth of (frame,) powers."""
    return float(np.median(power[-1 - power.size // 5 :]))
