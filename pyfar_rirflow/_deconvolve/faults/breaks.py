"""Find the breaks of a waveform, without a model of the room.

A break is a sample that linear prediction misses by far more than it misses
the samples on either side (Vaseghi and Rayner, 1990).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand, with the reasons that they name.

# The frames and the order of the linear prediction, in samples.
_PREDICTION_FRAME = 512
_PREDICTION_ORDER = 8
# A break is compared with this many samples on each side.
_BREAK_SIDE_SAMPLES = 128
# The error of the prediction at a break, over its RMS on either side. Noise
# does not reach it in 1e11 samples, and a click in the room reverberates.
_BREAK_RATIO = 7
# A step in a low tone is lost in the hiss. It shows at a sampling rate that is
# lower by this factor.
_BREAK_DECIMATION = 8
# Noise that crackles has more breaks than this.
MOST_LONE_BREAKS = 1
# A break that is found at the full rate may be off by this many samples.
_EXACT_BREAK_MARGIN = 2


def find_breaks(samples: Array) -> list[tuple[int, int]]:
    """Return the breaks in samples, (sample,), each with its margin.

    The margin is the number of samples by which the break may be off.
    """
    exact = _prediction_outliers(samples)
    lower = _prediction_outliers(
        signal.resample_poly(samples, 1, _BREAK_DECIMATION)
    )
    return [(int(x), _EXACT_BREAK_MARGIN) for x in exact] + [
        (int(x), _EXACT_BREAK_MARGIN * _BREAK_DECIMATION)
        for x in _BREAK_DECIMATION * lower
        if np.all(np.abs(x - exact) > _BREAK_SIDE_SAMPLES)
    ]


def beyond_crackle(
    breaks: list[tuple[int, int]], noise: Array
) -> list[tuple[int, int]]:
    """Leave out the breaks that belong to a crackling noise, (sample,).

    A lone break stays. One of several must outweigh all of the other noise.
    """
    if len(breaks) <= MOST_LONE_BREAKS:
        return breaks
    is_near = np.zeros(noise.size, bool)
    energies = []
    for sample, margin in breaks:
        near = slice(max(sample - 2 * margin, 0), sample + 2 * margin)
        is_near[near] = True
        energies.append(noise[near] @ noise[near])
    rest = noise[~is_near] @ noise[~is_near]
    return [
        x for x, own in zip(breaks, energies, strict=True) if own > rest / 4
    ]


def _prediction_outliers(samples: Array) -> Array:
    """Return the indices at which samples, (sample,), are unpredictable."""
    if (
        samples.size < 2 * _PREDICTION_FRAME + _PREDICTION_ORDER
        or not samples.any()
    ):
        return np.zeros(0, int)
    frames = sliding_window_view(
        samples, _PREDICTION_FRAME + _PREDICTION_ORDER
    )[::_PREDICTION_FRAME]
    window = signal.windows.hann(_PREDICTION_FRAME)
    power = np.abs(fft.rfft(frames[:, _PREDICTION_ORDER:] * window)) ** 2
    correlation = fft.irfft(power)[:, : _PREDICTION_ORDER + 1]
    correlation[:, 0] += 1e-9 * correlation[:, 0].max()
    lags = np.abs(
        np.arange(_PREDICTION_ORDER) - np.arange(_PREDICTION_ORDER)[:, None]
    )
    weights = np.linalg.solve(correlation[:, lags], correlation[:, 1:, None])
    past = sliding_window_view(frames, _PREDICTION_ORDER, axis=1)[:, :-1, ::-1]
    error = frames[:, _PREDICTION_ORDER:] - np.einsum(
        "fsk,fk->fs", past, weights[..., 0]
    )
    squares = error.ravel() ** 2
    sums = np.cumsum(
        np.pad(
            squares,
            _BREAK_SIDE_SAMPLES + 2 * _PREDICTION_ORDER,
            mode="symmetric",
        )
    )
    means = (
        sums[_BREAK_SIDE_SAMPLES:] - sums[:-_BREAK_SIDE_SAMPLES]
    ) / _BREAK_SIDE_SAMPLES
    around = np.maximum(means[: squares.size], means[-squares.size :])
    ratio = squares / (around + 1e-12 * np.mean(samples**2))
    peaks = signal.find_peaks(
        ratio, height=_BREAK_RATIO**2, distance=2 * _PREDICTION_ORDER
    )[0]
    return peaks + _PREDICTION_ORDER
