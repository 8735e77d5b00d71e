"""Samples that were lost or repeated without leaving zeros.

The waveform breaks there, and all that follows is shifted.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks
from scipy.signal.windows import hann

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.arrivals import Arrivals

_FRAME_SECONDS, _ORDER = 0.02, 8  # of the linear prediction
# The error of the prediction at a break, over its RMS on either side. Noise
# does not reach it in 1e14 samples, and a click in the room reverberates.
_BREAK_RATIO = 8
_SIDE_SECONDS = 0.005
_LEAST_SHIFT_SECONDS = 0.001  # less changes no room parameter


def skips_in_sweep(
    samples: Array, known: Array, arrivals: Arrivals, sampling_rate: float
) -> list[Finding]:
    """Find breaks after which the sweep comes early or late.

    Breaks at ``known`` samples have another cause.
    """
    first, last = arrivals.heard_between()
    first = max(first, 0)
    found = breaks(samples[first:last], sampling_rate) + first
    if found.size and known.any():
        found = found[~maximum_filter1d(known, 8 * _ORDER)[found]]
    shifts = [(sample, arrivals.step(sample)) for sample in found]
    return [
        Finding("lost samples", time=sample / sampling_rate, size=-shift)
        for sample, shift in shifts
        if abs(shift) > _LEAST_SHIFT_SECONDS * sampling_rate
    ]


def breaks(samples: Array, sampling_rate: float) -> Array:
    """Return where single samples defy linear prediction."""
    size = fft.next_fast_len(round(_FRAME_SECONDS * sampling_rate), real=True)
    side = max(round(_SIDE_SECONDS * sampling_rate), 4 * _ORDER)
    if samples.size < 2 * size + _ORDER or not samples.any():
        return np.zeros(0, int)
    frames = sliding_window_view(samples, size + _ORDER)[::size]
    power = np.abs(fft.rfft(frames[:, _ORDER:] * hann(size))) ** 2
    correlation = fft.irfft(power, size)[:, : _ORDER + 1]
    correlation[:, 0] += 1e-9 * correlation[:, 0].max()
    lags = np.abs(np.arange(_ORDER) - np.arange(_ORDER)[:, None])
    weights = np.linalg.solve(correlation[:, lags], correlation[:, 1:, None])
    past = sliding_window_view(frames, _ORDER, axis=1)[:, :-1, ::-1]
    error = frames[:, _ORDER:] - np.einsum("fsk,fk->fs", past, weights[..., 0])
    squares = error.ravel() ** 2
    guard = 2 * _ORDER
    sums = np.cumsum(np.pad(squares, side + guard, mode="symmetric"))
    means = (sums[side:] - sums[:-side]) / side
    around = np.maximum(means[: squares.size], means[-squares.size :])
    ratio = squares / (around + 1e-12 * np.mean(samples**2))
    peaks = find_peaks(ratio, height=_BREAK_RATIO**2, distance=side)[0]
    return np.asarray(peaks + _ORDER)
