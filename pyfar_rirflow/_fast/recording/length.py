"""How long the response in a recording is, from its levels alone."""

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.transform.basis import band_basis

_SHORTEST_SECONDS = 0.02
_BEFORE_GHOST = 0.98  # of the period
_FRAME_SECONDS, _SMOOTHING_CYCLES = 0.01, 20  # cycles of the octave's centre
_BEFORE_SECONDS = 0.2
_LOWEST_HZ = 60
_FLOOR_QUANTILE, _ABOVE_FLOOR_DB = 0.3, 5
_CLEAR_RANGE_DB = 8  # down to there; octaves with less do not tell the length
_SLOW_OCTAVES = 0.75  # a quantile
# With noise as the excitation, the division shows only the top of the decay.
_RESERVE_OF_SWEEP, _RESERVE_OF_NOISE = 1.3, 1.7


def response_length(recording: Recording) -> int:
    """Return as much as was recorded in full, or else the whole decay."""
    excitation, n_recorded = recording.excitation, recording.n_samples
    complete = n_recorded - excitation.span[1] + 1
    length = max(complete, _SHORTEST_SECONDS * recording.sampling_rate)
    longest = n_recorded
    for divided in recording.divided:
        peak = _first_peak(divided[:n_recorded], recording.period)
        longest = int(min(longest, peak + _BEFORE_GHOST * recording.period))
        spans = _decay_spans(divided, peak, longest, recording)
        if not spans.size:
            continue
        to_floor, by_60_db = np.quantile(spans, _SLOW_OCTAVES, axis=0)
        if (
            excitation.is_smooth
            and peak + np.median(spans.min(axis=1)) <= complete
        ):
            continue
        if excitation.is_smooth:
            needed = _RESERVE_OF_SWEEP * max(to_floor, by_60_db)
        else:
            needed = _RESERVE_OF_NOISE * by_60_db
        length = max(length, peak + needed)
    return int(min(length, longest))


def _first_peak(divided: Array, period: float) -> int:
    """Return the lag of the response, and not of a ghost that is as loud."""
    magnitude = np.abs(divided)
    peak = int(magnitude.argmax())
    while (
        peak >= period
        and magnitude[round(peak - period)] > 0.9 * magnitude[peak]
    ):
        peak = round(peak - period)
    return peak


def _decay_spans(
    divided: Array, peak: int, longest: int, recording: Recording
) -> Array:
    """Return the samples to the floor and to -60 dB, for each clear octave.

    The slope is that of the lower half of the range, where the direct sound
    has no say.
    """
    excitation, rate = recording.excitation, recording.sampling_rate
    size, first = _FRAME_SECONDS * rate, peak - round(_BEFORE_SECONDS * rate)
    basis = band_basis(longest - first, rate)
    lags = divided.take(np.arange(first, longest), mode="wrap")
    edges = np.arange(peak, longest, size)
    if edges.size < 2:
        return np.zeros((0, 2))
    squares = basis.analyse(lags) ** 2
    power, count = basis.octave_powers(squares, edges - first)
    # The errors of dividing by noise are largest near the peak, on both sides.
    before = basis.octave_powers(squares, np.array([0, 0.9 * (peak - first)]))[
        0
    ]
    before = 10 * np.log10(before[:, 0]) - 1000 * excitation.is_smooth
    heard = recording.n_samples - excitation.last_heard(basis)
    ends = np.where(basis.in_octave, heard, np.inf).min(axis=1)
    low, high = excitation.passband
    spans = []
    for octave, centre in enumerate(basis.octaves):
        n_frames = np.count_nonzero(edges[1:] < ends[octave])
        if not (n_frames and max(low, _LOWEST_HZ) < centre < high):
            continue
        width = 3 + 2 * int(_SMOOTHING_CYCLES / centre / _FRAME_SECONDS / 2)
        energy, weight = (
            np.convolve(x[octave, :n_frames], np.ones(width))[width // 2 :][
                :n_frames
            ]
            for x in (power * count, count)
        )
        level = 10 * np.log10(energy / np.maximum(weight, 1) + 1e-100)
        floor = max(np.quantile(level, _FLOOR_QUANTILE), before[octave])
        bottom = floor + _ABOVE_FLOOR_DB
        top = int(level[: 2 * width].argmax())
        if (span := level[top] - bottom) > _CLEAR_RANGE_DB:
            half, whole = (
                top + np.argmax(level[top:] < bottom + height)
                for height in (span / 2, 0)
            )
            spans.append((whole, max(120 * (whole - half), 60 * whole) / span))
    return np.reshape(np.multiply(spans, size), (-1, 2))
