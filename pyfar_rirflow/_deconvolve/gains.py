"""Correct by a gain over time: a step, a turned knob, or automatic gain.

During a sweep, such a gain looks like a frequency response. But the hiss
follows the gain too, and equally in all octaves, unlike a sound in the room.
With noise as the excitation, the level of the recording itself shows the gain.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pyfar_rirflow._deconvolve.explanation import (
    FRAME_SECONDS,
    Correction,
    Explanation,
)
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.decay import DB_PER_NEPER

_LEAST_COUNT = 10  # values in a cell; with fewer, its level tells little
_SMOOTHED_FRAMES, _STEADY_FRAMES = 3, 9
_LEAST_STEP_DB = 1  # the just-noticeable difference of G in ISO 3382-1
_OF_STEP = 16  # in parameters; a new fit of noise changes the cost by less
_LEAST_DRIFT_DB = 3  # the level of background noise wanders by that much
# A briefer rise over the level at the ends of the recording is a sound.
_SOUND_SECONDS = 0.8
_LEAST_GAIN_DB = -40  # relative to the highest; a fade ends in digital silence


def candidates(explanation: Explanation) -> Iterator[Correction]:
    """Propose the best single step, and a gain that changes smoothly."""
    is_sweep = explanation.excitation.is_smooth
    frames, gain = (_of_hiss if is_sweep else _of_level)(explanation)
    if gain.size < 2 * _STEADY_FRAMES:
        return
    gain = np.maximum(gain, gain.max() + _LEAST_GAIN_DB)
    centres = (frames + 0.5) * explanation.frame_size
    time = np.arange(explanation.residual.size)
    split = _change_point(gain, np.ones(gain.size))
    step = np.median(gain[split:]) - np.median(gain[:split])
    if abs(step) > _LEAST_STEP_DB:
        sample = _exact_step(explanation, int(centres[split]))
        yield _undone(
            explanation.track, "gain step", step * (time >= sample), _OF_STEP
        )
    if (
        np.ptp(ndimage.uniform_filter1d(gain, _STEADY_FRAMES))
        > _LEAST_DRIFT_DB
    ):
        smooth = ndimage.uniform_filter1d(gain, _SMOOTHED_FRAMES)
        curve = np.interp(time, centres, smooth - smooth[0])
        n_parameters = gain.size / _SMOOTHED_FRAMES
        yield _undone(explanation.track, "changing gain", curve, n_parameters)


def _undone(
    track: Track, kind: str, gain_db: Array, n_parameters: float
) -> Correction:
    size = gain_db[np.abs(gain_db).argmax()]
    time = track.time_of(int(np.argmax(np.abs(gain_db) > abs(size) / 4)))
    log_slope = -gain_db / DB_PER_NEPER / 2
    corrected = replace(track, samples=track.samples * np.exp(log_slope))
    found = Finding(kind, time=time, size=size)
    corrected = corrected.with_cause(found, FRAME_SECONDS)
    return Correction(corrected, n_parameters, log_slope, must_whiten=True)


def _of_hiss(explanation: Explanation) -> tuple[Array, Array]:
    """Return frames, and the level in dB that the octaves share in each."""
    cells = explanation.residual_cells
    counts = cells.counts * (cells.counts >= _LEAST_COUNT)
    frames = np.flatnonzero(np.count_nonzero(counts, axis=0) > 1)
    if not (frames.size and cells.is_raised.any()):
        return frames, np.zeros(0)
    counts, levels = counts[:, frames], 10 * np.log10(cells.ratio[:, frames])
    # The octaves are hidden at different times, so their floors are at
    # different gains. Tukey's median polish takes that out.
    for _ in range(3):
        median = _median(levels, counts, axis=0)
        levels -= _median(levels - median, counts, axis=1)[:, None]
    # The octaves beside the sweep also hold its sidebands.
    weights = counts * (np.abs(levels - median) < _LEAST_DRIFT_DB) + 1e-9
    gain = np.average(np.where(counts, levels, median), 0, weights)
    idle = max(
        np.median(gain[:_SMOOTHED_FRAMES]), np.median(gain[-_STEADY_FRAMES:])
    )
    lasting = ndimage.grey_opening(gain, round(_SOUND_SECONDS / FRAME_SECONDS))
    return frames, np.minimum(gain, np.maximum(lasting, idle) + _LEAST_STEP_DB)


def _median(values: Array, counts: Array, axis: int) -> Array:
    shown = np.where(counts.any(axis, keepdims=True), np.nan, 0)
    return np.asarray(np.nanmedian(np.where(counts, values, shown), axis))


def _of_level(explanation: Explanation) -> tuple[Array, Array]:
    """Return frames, and the ratio in dB of recording and fit in each."""
    edges, fitted, residual = (
        explanation.edges,
        explanation.fitted,
        explanation.residual,
    )
    cross, power, left = (
        np.add.reduceat(x[: edges[-1]], edges[:-1])
        for x in ((fitted + residual) * fitted, fitted**2, residual**2)
    )
    frames = np.flatnonzero((power > left) & (cross > 0))
    return frames, 20 * np.log10(cross[frames] / power[frames])


def _exact_step(explanation: Explanation, near: int) -> int:
    reach = _SMOOTHED_FRAMES * explanation.frame_size
    part = slice(max(near - reach, 0), near + reach)
    residual, fitted = explanation.residual[part], explanation.fitted[part]
    for sample, _ in explanation.breaks:
        if part.start <= sample < part.stop:
            return sample
    if explanation.excitation.is_smooth:
        level = np.log(np.abs(np.diff(residual, 2)) + 1e-30)
        return int(part.start + _change_point(level, np.ones(level.size)))
    return int(part.start + _change_point(residual * fitted, fitted**2))


def _change_point(sums: Array, weights: Array) -> int:
    """Return where the mean of ``sums / weights`` steps (Page's CUSUM)."""
    balance = np.cumsum(sums - weights * sums.sum() / weights.sum())
    return int(np.abs(balance[:-1]).argmax()) + 1
