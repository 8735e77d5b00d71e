"""Find the dropouts and the breaks of a waveform, without a model of the room.

A dropout is a run of constant samples. Noise never gives such a run, so unlike
other faults it does not have to compete in the model selection.

A break is a sample that linear prediction misses by far more than it misses
the samples on either side (Vaseghi and Rayner, 1990).
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand, with the reasons that they name.

# An audio buffer has at least this many samples.
SHORTEST_BUFFER = 16
# A dropout is compared with this many samples on each side.
_DROPOUT_SIDE_SAMPLES = 4 * SHORTEST_BUFFER
# At most this share of them is constant too. Rounding gives constant runs only
# where the sound is a few steps high, and so is often constant itself.
_MOST_CONSTANT_NEARBY = 0.1
# The dither of 16 bits within a dropout stays under this share of the peak.
_DROPOUT_DITHER_SHARE = 2e-4
# The step at an end of a dropout has this share of the peak. A slow wave has
# no such step at its zeros and crests.
_DROPOUT_STEP_SHARE = 2e-3
# A longer silence is a pause, unless the sound on both of its sides has this
# share of the peak. A decay has about 1e-3 when it ends.
_LONGEST_DROPOUT_SECONDS = 0.2
_INTERRUPTED_SOUND_SHARE = 0.01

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
# A break that is found at the full rate may be off by this many samples.
EXACT_BREAK_MARGIN = 2


def find_dropouts(
    samples: Array, is_clipped: Array, excitation: Array, sampling_rate: float
) -> list[slice]:
    """Return the runs of constant samples that interrupt a sound.

    All arrays are (sample,). The excitation has a length of its own.
    """
    magnitude = np.abs(samples)
    peak = magnitude.max()
    is_constant = np.zeros(samples.size, bool)
    is_held = np.append(False, samples[1:] == samples[:-1]) & ~is_clipped
    for is_marked, least_step in (
        (samples == 0, 0),
        (magnitude < _DROPOUT_DITHER_SHARE * peak, _DROPOUT_STEP_SHARE * peak),
        (is_held, _DROPOUT_STEP_SHARE * peak),
    ):
        for start, stop in _isolated_runs(is_marked):
            steps = samples[[start, stop]] - samples[[start - 1, stop - 1]]
            is_constant[start:stop] |= np.abs(steps).max() >= least_step
    if not is_constant.any():
        return []
    pause = round(_LONGEST_DROPOUT_SECONDS * sampling_rate)
    recorded_lengths = _sound_lengths(is_constant | (samples == 0), pause)
    excitation_lengths = _sound_lengths(excitation == 0, pause)

    def is_pause(start: int, stop: int) -> bool:
        sides = (
            magnitude[start - _DROPOUT_SIDE_SAMPLES : start],
            magnitude[stop:][:_DROPOUT_SIDE_SAMPLES],
        )
        # A digital loopback is loud up to the end of each playback.
        return start in recorded_lengths and (
            min(map(np.max, sides)) < _INTERRUPTED_SOUND_SHARE * peak
            or any(
                abs(recorded_lengths[start] - n) < _DROPOUT_SIDE_SAMPLES
                for n in excitation_lengths.values()
            )
        )

    runs = runs_of(is_constant, SHORTEST_BUFFER).tolist()
    return [slice(*run) for run in runs if not is_pause(*run)]


def _isolated_runs(is_marked: Array) -> Iterator[tuple[int, int]]:
    """Yield the runs of a mask, (sample,), with few marks around them.

    Marks that belong to further runs do not count.
    """
    if np.count_nonzero(is_marked) < SHORTEST_BUFFER:
        return
    runs = runs_of(is_marked, SHORTEST_BUFFER)
    is_between = np.ones_like(is_marked)
    for start, stop in runs:
        is_between[start:stop] = False
    for start, stop in runs.tolist():
        if (
            start >= _DROPOUT_SIDE_SAMPLES
            and stop + _DROPOUT_SIDE_SAMPLES <= is_marked.size
        ):
            nearby = np.r_[
                start - _DROPOUT_SIDE_SAMPLES : start,
                stop : stop + _DROPOUT_SIDE_SAMPLES,
            ]
            marks = is_marked[nearby[is_between[nearby]]]
            if (
                marks.size > _DROPOUT_SIDE_SAMPLES / 2
                and marks.mean() < _MOST_CONSTANT_NEARBY
            ):
                yield start, stop


def _sound_lengths(is_silent: Array, pause: int) -> dict[int, int]:
    """Return the lengths of the sounds between pauses, by their ends.

    ``is_silent`` is (sample,), and a pause has at least ``pause`` samples.
    """
    padded = np.pad(is_silent, pause, constant_values=True)
    limits = runs_of(padded, pause).ravel()[1:-1].reshape(-1, 2) - pause
    return {stop: stop - start for start, stop in limits.tolist()}


def find_breaks(samples: Array) -> list[tuple[int, int]]:
    """Return the breaks in samples, (sample,), each with its margin.

    The margin is the number of samples by which the break may be off.
    """
    exact = _prediction_outliers(samples)
    lower = _prediction_outliers(
        signal.resample_poly(samples, 1, _BREAK_DECIMATION)
    )
    return [(int(x), EXACT_BREAK_MARGIN) for x in exact] + [
        (int(x), EXACT_BREAK_MARGIN * _BREAK_DECIMATION)
        for x in _BREAK_DECIMATION * lower
        if np.all(np.abs(x - exact) > _BREAK_SIDE_SAMPLES)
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
