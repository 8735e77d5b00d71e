"""How long the response in a recording is, from its levels alone."""

import numpy as np
from scipy.ndimage import correlate1d

from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._dsp.basis import TINY_POWER, band_basis
from pyfar_rirflow._dsp.types import Array

_SHORTEST_SECONDS = 0.02
_BEFORE_COPY = 0.98  # of the period
_FRAME_SECONDS, _SMOOTHING_CYCLES = 0.01, 20  # cycles of the octave's centre
_BEFORE_SECONDS = 0.2
_LOWEST_HZ = 60
_FLOOR_QUANTILE = 0.3
# Power ratios. The decay is read down to 5 dB above the floor, and an octave
# with less than 8 dB down to there does not tell the length.
_ABOVE_FLOOR, _CLEAR_RANGE = 3.2, 6.3
_SLOW_OCTAVES = 0.75  # a quantile
# With noise as the excitation, the division shows only the top of the decay.
_RESERVE_OF_SWEEP, _RESERVE_OF_NOISE = 1.3, 1.7


def response_length(recording: Recording) -> int:
    """Return as much as was recorded in full, or else the whole decay."""
    excitation, n_recorded = recording.excitation, recording.n_samples
    complete = n_recorded - excitation.span[1] + 1
    length = max(
        complete, _SHORTEST_SECONDS * recording.excitation.sampling_rate
    )
    longest = n_recorded
    for divided in recording.divided:
        peak = int(np.abs(divided[:n_recorded]).argmax())
        longest = int(min(longest, peak + _BEFORE_COPY * recording.period))
        spans = _decay_spans(divided, peak, longest, recording)
        if not spans.size:
            continue
        to_floor, by_60_db = np.quantile(spans, _SLOW_OCTAVES, axis=0)
        if not excitation.is_smooth:
            length = max(length, peak + _RESERVE_OF_NOISE * by_60_db)
        elif peak + np.median(spans.min(axis=1)) > complete:
            needed = _RESERVE_OF_SWEEP * max(to_floor, by_60_db)
            length = max(length, peak + needed)
    return int(min(length, longest))


def _decay_spans(
    divided: Array, peak: int, longest: int, recording: Recording
) -> Array:
    """Return the samples to the floor and to -60 dB, for each clear octave."""
    excitation, rate = recording.excitation, recording.excitation.sampling_rate
    size, first = _FRAME_SECONDS * rate, peak - round(_BEFORE_SECONDS * rate)
    edges = np.arange(peak, longest, size)
    if edges.size < 2:
        return np.zeros((0, 2))
    basis = band_basis(longest - first, rate)
    lags = divided.take(np.arange(first, longest), mode="wrap")
    squares = basis.analyse(lags) ** 2
    power, count = basis.octave_powers(squares, edges - first)
    # The errors of dividing by noise are largest near the peak, on both sides.
    before, _ = basis.octave_powers(
        squares, np.array([0, peak - first - 2 * size])
    )
    least_floors = before[:, 0] * (not excitation.is_smooth)
    heard = recording.n_samples - excitation.last_heard(basis)
    ends = np.where(basis.in_octave, heard, np.inf).min(axis=1)
    low, high = excitation.passband
    spans = []
    for octave, centre in enumerate(basis.octaves):
        n_frames = np.count_nonzero(edges[1:] < ends[octave])
        if n_frames and max(low, _LOWEST_HZ) < centre < high:
            width = 3 + 2 * int(
                _SMOOTHING_CYCLES / centre / _FRAME_SECONDS / 2
            )
            energy, weight = (
                correlate1d(
                    x[octave, :n_frames], np.ones(width), mode="constant"
                )
                for x in (power * count, count)
            )
            smooth = energy / np.maximum(weight, 1) + TINY_POWER * energy.max()
            spans += _read_decay(smooth, width, least_floors[octave])
    return np.reshape(np.multiply(spans, size), (-1, 2))


def _read_decay(
    power: Array, width: int, least_floor: float
) -> list[tuple[float, float]]:
    """Return the frames to the floor and to -60 dB, if the decay is clear.

    The slope is that of the lower half of the range, where the direct sound
    has no say, or of all of it if that is slower.
    """
    bottom = _ABOVE_FLOOR * max(
        np.quantile(power, _FLOOR_QUANTILE), least_floor
    )
    top = int(power[: 2 * width].argmax())
    if not power[top] > _CLEAR_RANGE * bottom:
        return []
    half, whole = (
        top + int(np.argmax(power[top:] < level))
        for level in (np.sqrt(power[top] * bottom), bottom)
    )
    range_db = 10 * np.log10(power[top] / bottom)
    return [(whole, 60 * max(2 * (whole - half), whole) / range_db)]
