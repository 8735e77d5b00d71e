"""Find where a waveform breaks.

A break is a sample that linear prediction misses by far more than it misses
the samples on either side (Vaseghi and Rayner, 1990).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from pyfar_rirflow._dsp.types import Array

_FRAME, _ORDER, _SIDE = 512, 8, 128  # in samples, of the linear prediction
# The error of the prediction at a break, over its RMS on either side. Noise
# does not reach it in 1e11 samples, and a click in the room reverberates.
_BREAK_RATIO = 7
# A step in a low tone is lost in the hiss, and shows at a lower sampling rate.
_DECIMATION = 8
EXACT_MARGIN = 2  # the samples by which a break at the full rate may be off


def find_breaks(samples: Array) -> list[tuple[int, int]]:
    """Return each break's sample, and by how many it may be off."""
    exact = _outliers(samples)
    lower = _outliers(signal.resample_poly(samples, 1, _DECIMATION))
    return [(int(x), EXACT_MARGIN) for x in exact] + [
        (int(x), EXACT_MARGIN * _DECIMATION)
        for x in _DECIMATION * lower
        if np.all(np.abs(x - exact) > _SIDE)
    ]


def _outliers(samples: Array) -> Array:
    if samples.size < 2 * _FRAME + _ORDER or not samples.any():
        return np.zeros(0, int)
    frames = sliding_window_view(samples, _FRAME + _ORDER)[::_FRAME]
    window = signal.windows.hann(_FRAME)
    power = np.abs(fft.rfft(frames[:, _ORDER:] * window)) ** 2
    correlation = fft.irfft(power)[:, : _ORDER + 1]
    correlation[:, 0] += 1e-9 * correlation[:, 0].max()
    lags = np.abs(np.arange(_ORDER) - np.arange(_ORDER)[:, None])
    weights = np.linalg.solve(correlation[:, lags], correlation[:, 1:, None])
    past = sliding_window_view(frames, _ORDER, axis=1)[:, :-1, ::-1]
    error = frames[:, _ORDER:] - np.einsum("fsk,fk->fs", past, weights[..., 0])
    squares = error.ravel() ** 2
    sums = np.cumsum(np.pad(squares, _SIDE + 2 * _ORDER, mode="symmetric"))
    means = (sums[_SIDE:] - sums[:-_SIDE]) / _SIDE
    around = np.maximum(means[: squares.size], means[-squares.size :])
    ratio = squares / (around + 1e-12 * np.mean(samples**2))
    peaks = signal.find_peaks(
        ratio, height=_BREAK_RATIO**2, distance=2 * _ORDER
    )[0]
    return np.asarray(peaks + _ORDER)
