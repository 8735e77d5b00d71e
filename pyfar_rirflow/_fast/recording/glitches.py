"""Correct by free samples: clicks, and buffers that were sent twice.

Both break the waveform. A break is a sample that linear prediction misses by
far more than it misses the samples on either side (Vaseghi and Rayner, 1990).
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.runs import runs_of
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.dropouts import SHORTEST_RUN
from pyfar_rirflow._fast.recording.explanation import Correction, Explanation
from pyfar_rirflow._fast.recording.track import Track

_FRAME, _ORDER, _SIDE = 512, 8, 128  # in samples, of the linear prediction
# The error of the prediction at a break, over its RMS on either side. Noise
# does not reach it in 1e11 samples, and a click in the room reverberates.
_BREAK_RATIO = 7
# A step in a low tone is lost in the hiss, and shows at a lower sampling rate.
_DECIMATION = 8
EXACT_MARGIN = 2  # the samples by which a break at the full rate may be off
_CLICK_RATIO = 6  # over the median magnitude, or 4 times the RMS of noise
_LONGEST_BUFFER_SECONDS, _FADE_SECONDS = 0.2, 0.005
_OF_WIDER = 32  # in parameters; a new fill alone changes the cost by less


def candidates(explanation: Explanation) -> Iterator[Correction]:
    """Propose to free the samples at all new breaks of the residual."""
    track, residual = explanation.track, explanation.residual
    is_free, findings = track.missing.copy(), []
    for sample, margin in breaks(explanation):
        run = _repeated_run(track, sample)
        if run.stop - run.start >= SHORTEST_RUN and not is_free[run].all():
            time, size = track.time_of(run.start), run.stop - run.start
            findings.append(Finding("stale samples", time=time, size=size))
        elif not is_free[run := _click(residual, sample, margin)].any():
            energy = np.sum(residual[run] ** 2)
            findings.append(track.sound("click", sample, energy))
        else:
            continue
        is_free[run] = True
    if findings:
        corrected = track.without(is_free & ~track.missing)
        # Each sample of an exact copy is worth a parameter.
        copied = sum(x.size for x in findings if x.kind == "stale samples")
        yield Correction(
            corrected.with_findings(*findings), len(findings) - copied
        )


def wider_gaps(explanation: Explanation) -> Iterator[Correction]:
    """Propose to widen the dropouts, since a mute may fade out and in."""
    track, wider = explanation.track, np.zeros(explanation.residual.size, bool)
    fade = round(_FADE_SECONDS * track.sampling_rate)
    for start, stop in track.runs("dropout"):
        if explanation.excess_at(start) + explanation.excess_at(stop):
            wider[max(start - fade, 0) : stop + fade] = True
    wider &= ~track.missing
    if wider.any():
        yield Correction(track.without(wider), _OF_WIDER)


def breaks(explanation: Explanation) -> list[tuple[int, int]]:
    """Return each break's sample, and by how many it may be off."""
    residual, cells = explanation.residual, explanation.residual_cells
    if not cells.is_raised.any():
        return []
    found = [(x, EXACT_MARGIN) for x in _outliers(residual)]
    lower = signal.resample_poly(residual, 1, _DECIMATION)
    found += [
        (x, EXACT_MARGIN * _DECIMATION)
        for x in _DECIMATION * _outliers(lower)
        if all(abs(x - other) > _SIDE for other, _ in found)
    ]
    is_raised = ndimage.binary_dilation(cells.is_raised.any(axis=0))
    is_judged = np.append(is_raised & cells.counts.any(axis=0), False)
    return [
        (int(x), margin)
        for x, margin in found
        if is_judged[min(x // explanation.frame_size, is_raised.size)]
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


def _click(residual: Array, sample: int, margin: int) -> slice:
    """Return the samples about a break that stand out of the residual."""
    first = max(sample - _SIDE, 0)
    near = np.abs(residual[first : sample + _SIDE])
    is_loud = near > _CLICK_RATIO * np.median(near)
    is_loud[sample - first] = True
    is_loud = ndimage.maximum_filter1d(is_loud, 2 * margin + 1)
    start, stop = first + _run_at(is_loud, sample - first)
    return slice(start, stop + (stop - start) // 2)  # with its fainter tail


def _repeated_run(track: Track, sample: int) -> slice:
    """Return the run at a break that is an exact copy of earlier samples."""
    samples, start = track.samples, sample + SHORTEST_RUN * 3 // 4
    pattern = samples[start : start + 4]
    first = max(
        start - round(_LONGEST_BUFFER_SECONDS * track.sampling_rate), 0
    )
    if pattern.size == 4 and np.ptp(pattern):
        earlier = sliding_window_view(samples[first : start + 3], 4)
        for match in np.flatnonzero((earlier == pattern).all(axis=1))[::-1]:
            is_copy = samples == np.roll(samples, start - first - match)
            return slice(*_run_at(is_copy, start))
    return slice(sample, sample)


def _run_at(is_marked: Array, sample: int) -> Array:
    runs = runs_of(is_marked)
    return np.asarray(runs[np.searchsorted(runs[:, 1], sample, "right")])
