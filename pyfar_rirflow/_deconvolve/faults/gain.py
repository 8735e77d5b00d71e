"""Correct a gain over time: a step, a turned knob, or automatic gain.

During a sweep, such a gain looks like a frequency response. But the hiss
follows the gain too, and equally in all octaves, unlike a sound in the room.
With noise as the excitation, the level of the recording itself shows the gain.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pyfar_rirflow._deconvolve.faults.cost import Correction
from pyfar_rirflow._deconvolve.recording import RecordedChannel
from pyfar_rirflow._deconvolve.recording_fit import (
    CELL_FRAME_SECONDS,
    RecordingFit,
)
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.decay import DB_PER_LOG_POWER

# This is the just-noticeable difference of G in ISO 3382-1.
_LEAST_GAIN_STEP_DB = 1

# The other constants are chosen by hand.

# The level of a cell with fewer coefficients tells little.
_LEAST_CELL_COUNT = 10
# A gain is smoothed over the first number of frames when it is undone, and
# over the second when it is judged.
_GAIN_SMOOTHING_FRAMES = 3
_STEADY_GAIN_FRAMES = 9
# The penalty of a step, in parameters. Fitting a recording of noise anew
# changes the cost by less.
_GAIN_STEP_PENALTY = 16
# The level of background noise wanders by this much.
_LEAST_GAIN_DRIFT_DB = 3
# A briefer rise over the level at the ends of the recording is a sound.
_SHORTEST_GAIN_RISE_SECONDS = 0.8
# The lowest gain, relative to the highest. A fade ends in digital silence.
_LOWEST_GAIN_DB = -40


def candidates(fit: RecordingFit) -> Iterator[Correction]:
    """Propose the best single step, and a gain that changes smoothly."""
    is_sweep = fit.excitation.is_sweep
    frames, gain = (_gain_from_hiss if is_sweep else _gain_from_level)(fit)
    if gain.size < 2 * _STEADY_GAIN_FRAMES:
        return
    gain = np.maximum(gain, gain.max() + _LOWEST_GAIN_DB)
    centres = (frames + 0.5) * fit.frame_size
    time = np.arange(fit.residual.size)
    split = _change_point(gain, np.ones(gain.size))
    step = np.median(gain[split:]) - np.median(gain[:split])
    if abs(step) > _LEAST_GAIN_STEP_DB:
        sample = _exact_step(fit, int(centres[split]))
        curve = np.where(time >= sample, step, 0)
        yield _undone(fit.channel, "gain step", curve, _GAIN_STEP_PENALTY)
    if (
        np.ptp(ndimage.uniform_filter1d(gain, _STEADY_GAIN_FRAMES))
        > _LEAST_GAIN_DRIFT_DB
    ):
        smooth = ndimage.uniform_filter1d(gain, _GAIN_SMOOTHING_FRAMES)
        curve = np.interp(time, centres, smooth - smooth[0])
        n_parameters = gain.size / _GAIN_SMOOTHING_FRAMES
        yield _undone(fit.channel, "changing gain", curve, n_parameters)


def _undone(
    channel: RecordedChannel, kind: str, gain_db: Array, n_parameters: float
) -> Correction:
    """Return the correction that undoes a gain in dB, (sample,)."""
    size = gain_db[np.abs(gain_db).argmax()]
    time = channel.time_of(int(np.argmax(np.abs(gain_db) > abs(size) / 4)))
    log_slope = -gain_db / DB_PER_LOG_POWER / 2
    corrected = replace(channel, samples=channel.samples * np.exp(log_slope))
    found = Finding(kind, time=time, size=size)
    corrected = corrected.with_cause(found, CELL_FRAME_SECONDS)
    return Correction(corrected, n_parameters, log_slope, must_whiten=True)


def _gain_from_hiss(fit: RecordingFit) -> tuple[Array, Array]:
    """Return frames, and the level in dB that the octaves share in each."""
    cells = fit.residual_cells
    counts = np.where(cells.counts >= _LEAST_CELL_COUNT, cells.counts, 0)
    frames = np.flatnonzero(np.count_nonzero(counts, axis=0) > 1)
    if not (frames.size and cells.is_raised.any()):
        return frames, np.zeros(0)
    counts = counts[:, frames]
    levels = 10 * np.log10(cells.ratio[:, frames])
    # The octaves are hidden at different times, so their floors are at
    # different gains. Tukey's median polish takes that out.
    for _ in range(3):
        median = _median(levels, counts, axis=0)
        levels -= _median(levels - median, counts, axis=1)[:, None]
    # The octaves beside the sweep also hold its sidebands.
    is_typical = np.abs(levels - median) < _LEAST_GAIN_DRIFT_DB
    weights = np.where(is_typical, counts, 0) + 1e-9
    gain = np.average(np.where(counts, levels, median), 0, weights)
    idle = max(
        np.median(gain[:_GAIN_SMOOTHING_FRAMES]),
        np.median(gain[-_STEADY_GAIN_FRAMES:]),
    )
    lasting = ndimage.grey_opening(
        gain, round(_SHORTEST_GAIN_RISE_SECONDS / CELL_FRAME_SECONDS)
    )
    return frames, np.minimum(
        gain, np.maximum(lasting, idle) + _LEAST_GAIN_STEP_DB
    )


def _median(values: Array, counts: Array, axis: int) -> Array:
    """Return the median of the counted cells; both are (octave, frame)."""
    shown = np.where(counts.any(axis, keepdims=True), np.nan, 0)
    return np.nanmedian(np.where(counts, values, shown), axis)


def _gain_from_level(fit: RecordingFit) -> tuple[Array, Array]:
    """Return frames, and the ratio in dB of recording and fit in each."""
    edges = fit.frame_edges
    fitted = fit.fitted
    residual = fit.residual

    def frame_sums(values: Array) -> Array:
        return np.add.reduceat(values[: edges[-1]], edges[:-1])

    cross = frame_sums((fitted + residual) * fitted)
    power = frame_sums(fitted**2)
    left = frame_sums(residual**2)
    frames = np.flatnonzero((power > left) & (cross > 0))
    return frames, 20 * np.log10(cross[frames] / power[frames])


def _exact_step(fit: RecordingFit, near: int) -> int:
    """Return the sample of a gain step that lies near this sample."""
    reach = _GAIN_SMOOTHING_FRAMES * fit.frame_size
    part = slice(max(near - reach, 0), near + reach)
    residual = fit.residual[part]
    fitted = fit.fitted[part]
    for sample, _ in fit.breaks:
        if part.start <= sample < part.stop:
            return sample
    if fit.excitation.is_sweep:
        level = np.log(np.abs(np.diff(residual, 2)) + 1e-30)
        return int(part.start + _change_point(level, np.ones(level.size)))
    return int(part.start + _change_point(residual * fitted, fitted**2))


def _change_point(sums: Array, weights: Array) -> int:
    """Return where the mean of ``sums / weights`` steps (Page's CUSUM).

    Both arrays are (time,).
    """
    balance = np.cumsum(sums - weights * sums.sum() / weights.sum())
    return int(np.abs(balance[:-1]).argmax()) + 1
