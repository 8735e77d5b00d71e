"""Quick looks for loud moments in a recording."""

import numpy as np
from scipy import fft
from scipy.signal import find_peaks
from scipy.signal.windows import hann

from pyfar_rirflow._core.findings import Finding, is_negligible
from pyfar_rirflow._core.onset import frame_powers
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.excitation import HARMONICS, Excitation

_FRAME_SECONDS = 0.032
_BASS_EDGES, _BANDS_PER_OCTAVE = (2, 4, 8, 16), 2  # in bins, and above them
# A power ratio that chance stays under, over three frames. Narrow bands get
# this much more, over the square of their bins.
_RISE, _RISE_OF_NARROW = 6, 200
_RISE_IF_CLIPPED = 100  # restored samples leave errors all over the spectrum
_NOTED = 1e-5  # of the recording's energy, in one frame; less is inaudible
_APART_SECONDS = 0.4  # a door's latch and its slam are one disturbance


def has_bursts(
    recording: Array, excitation: Excitation, delay: int, was_clipped: bool
) -> bool:
    """Tell whether a band gets louder other than by the sweep's passing.

    It only decides whether a closer look is worth its time. ``delay`` is that
    of the direct sound.
    """
    rate = excitation.sampling_rate
    size = fft.next_fast_len(round(_FRAME_SECONDS * rate), real=True)
    frames = recording[: recording.size // size * size].reshape(-1, size)
    if len(frames) < 8:
        return False
    power = np.abs(fft.rfft(frames * hann(size))) ** 2
    n_bands = int(_BANDS_PER_OCTAVE * np.log2(size / 2 / _BASS_EDGES[-1]))
    treble = np.geomspace(_BASS_EDGES[-1], size / 2, max(n_bands, 1) + 1)
    edges = np.append(_BASS_EDGES[:-1], treble).astype(int)
    power = np.add.reduceat(power, edges[:-1], axis=1)
    power = power[2:] + power[1:-1] + power[:-2]
    centres = (np.arange(len(power))[:, None] + 1.5) * size - delay
    hz = edges * rate / size
    passing = excitation.delay(np.array([hz[:-1], hz[1:]]))
    has_passed = centres > passing.max(axis=0) + 3 * size
    distorted = np.minimum(
        excitation.delay(hz[:-1] / HARMONICS), passing.min(axis=0)
    )
    is_ahead = centres < distorted - 3 * size
    # Before the sweep comes, the click of its beginning may decay.
    before, after = (
        np.minimum.accumulate(np.where(zone, power, np.inf))
        for zone in (is_ahead, has_passed)
    )
    floor = np.maximum(
        np.where(is_ahead, before, after), np.quantile(power, 0.1, axis=0)
    )
    rise = _RISE_IF_CLIPPED if was_clipped else _RISE
    rise = rise + _RISE_OF_NARROW / np.diff(edges) ** 2
    is_burst = (has_passed | is_ahead) & (power > rise * floor)
    return bool(is_burst.sum() > 2)


def loud_moments(
    unwanted: Array, recording: Array, sampling_rate: float
) -> list[Finding]:
    """Name the loud parts of what was taken out of a recording."""
    size = round(_FRAME_SECONDS * sampling_rate)
    share = frame_powers(unwanted, size) * size / (recording @ recording or 1)
    if not share.size:
        return []
    peaks, _ = find_peaks(
        np.pad(share, 1),
        height=max(_NOTED, _RISE * np.median(share)),
        distance=_APART_SECONDS / _FRAME_SECONDS,
    )
    return [
        Finding(
            "disturbed recording",
            time=(peak - 0.5) * size / sampling_rate,
            size=level,
            is_negligible=is_negligible(level),
        )
        for peak, level in zip(
            peaks, 10 * np.log10(share[peaks - 1]), strict=True
        )
    ]
