"""Correct a gain over time: a step, a turned knob, or automatic gain.

During a sweep, such a gain looks like a frequency response. But the noise
follows the gain too, and equally in all octaves. Real noise also swells by
itself, so its level counts as a gain in only three cases: the noise is steady
without it, it jumps and stays, or it falls whenever the recording gets loud.

With noise as the excitation, the level of the recording itself shows the gain.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from pyfar_rirflow._deconvolve.faults.cost import (
    LEAST_CELL_COUNT,
    Correction,
    WhittleCells,
)
from pyfar_rirflow._deconvolve.recording import RecordedChannel
from pyfar_rirflow._deconvolve.recording_fit import (
    CELL_FRAME_SECONDS,
    RecordingFit,
)
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.decay import DB_PER_LOG_POWER

# This is the just-noticeable difference of G in ISO 3382-1.
_LEAST_GAIN_STEP_DB = 1

# The other constants are chosen by hand.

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
# An automatic gain follows the level with about this time constant, and down
# to this share of the highest power. Its correlation with that level is under
# the third value, which none of 92 recordings in background noise reached.
_AUTOMATIC_GAIN_SECONDS = 0.2
_AUTOMATIC_GAIN_RANGE = 0.003
_AUTOMATIC_GAIN_CORRELATION = -0.8
# With noise as the excitation, a gain explains this share of the residual.
_GAIN_RESIDUAL_SHARE = 0.5
# In noise that changes, a step makes this share of its way within this many
# frames on each side, and is this many times the scatter of the level.
_GAIN_JUMP_SHARE = 2 / 3
_GAIN_JUMP_FRAMES = 4
_GAIN_STEP_OVER_SCATTER = 4
# The lowest gain, relative to the highest. A fade ends in digital silence.
_LOWEST_GAIN_DB = -40


def candidates(fit: RecordingFit) -> Iterator[Correction]:
    """Propose the best single step, and a gain that changes smoothly."""
    time = np.arange(fit.channel.samples.size)
    for frames, gain_db in gain_curves(fit, fit.residual_cells):
        centres = (frames + 0.5) * fit.frame_size
        if np.unique(gain_db).size == 2:
            sample = _exact_step(fit, int(centres[np.argmax(gain_db != 0)]))
            curve = np.where(time >= sample, gain_db[-1], 0)
            yield _undone(fit.channel, "gain step", curve, _GAIN_STEP_PENALTY)
        else:
            curve = np.interp(time, centres, gain_db)
            n_parameters = gain_db.size / _GAIN_SMOOTHING_FRAMES
            yield _undone(fit.channel, "changing gain", curve, n_parameters)


def gain_curves(
    fit: RecordingFit, cells: WhittleCells
) -> Iterator[tuple[Array, Array]]:
    """Yield frames with a gain in dB at each, which starts at 0; (frame,).

    The first curve may be a step, which has only two values. For a sweep, the
    gain is read from the noise in the ``cells``.
    """
    if fit.excitation.is_sweep:
        frames, gain = _gain_from_hiss(cells)
    else:
        frames, gain = _gain_from_level(fit)
    if gain.size < 2 * _STEADY_GAIN_FRAMES:
        return
    gain = np.maximum(gain, gain.max() + _LOWEST_GAIN_DB)

    def is_no_swell(gain_db: Array) -> bool:
        # Wind and traffic swell too, but never equally in all octaves.
        if not fit.excitation.is_sweep:
            return _explains_residual(fit, frames, gain_db)
        power = cells.power[:, frames] / 10 ** (gain_db / 10)
        undone = WhittleCells.of_noise(power, cells.counts[:, frames])
        return undone.is_steady

    split = _change_point(gain, np.ones(gain.size))
    step = np.median(gain[split:]) - np.median(gain[:split])
    stepped = np.where(np.arange(gain.size) >= split, step, 0)
    if abs(step) > _LEAST_GAIN_STEP_DB and (
        is_no_swell(stepped) or _is_sudden(gain, split, step)
    ):
        yield frames, stepped
    drift = np.ptp(ndimage.uniform_filter1d(gain, _STEADY_GAIN_FRAMES))
    smooth = ndimage.uniform_filter1d(gain, _GAIN_SMOOTHING_FRAMES)
    if drift > _LEAST_GAIN_DRIFT_DB and (
        is_no_swell(smooth) or _opposes_level(fit, frames, smooth)
    ):
        yield frames, smooth - smooth[0]


def _is_sudden(gain_db: Array, split: int, step_db: float) -> bool:
    """Tell whether the noise's level, (frame,), jumps by a step at ``split``.

    Noise that swells takes longer, and a sound that begins does not last.
    """
    if not _STEADY_GAIN_FRAMES <= split <= gain_db.size - _STEADY_GAIN_FRAMES:
        return False
    before = gain_db[split - _GAIN_JUMP_FRAMES : split]
    after = gain_db[split : split + _GAIN_JUMP_FRAMES]
    jump_db = np.median(after) - np.median(before)
    rest = gain_db.copy()
    rest[split:] -= step_db
    scatter_db = np.quantile(np.abs(rest - np.median(rest)), 0.75)
    least_db = max(_GAIN_STEP_OVER_SCATTER * scatter_db, _LEAST_GAIN_DRIFT_DB)
    return abs(step_db) > least_db and jump_db / step_db > _GAIN_JUMP_SHARE


def _explains_residual(
    fit: RecordingFit, frames: Array, gain_db: Array
) -> bool:
    """Tell whether a gain in dB at these frames is much of the residual.

    Distortion changes the level too, but mostly adds other sound. Both arrays
    are (frame,).
    """
    fitted = frame_powers(fit.fitted, fit.frame_size)[frames]
    residual = frame_powers(fit.residual, fit.frame_size)[frames]
    gain = 10 ** (gain_db / 20)
    error = gain / np.average(gain, weights=fitted) - 1
    return error**2 @ fitted > _GAIN_RESIDUAL_SHARE * residual.sum()


def _opposes_level(fit: RecordingFit, frames: Array, gain_db: Array) -> bool:
    """Tell whether a gain in dB falls when the recording gets loud.

    An automatic gain does so, and no noise. Both arrays are (frame,).
    """
    power = frame_powers(fit.channel.samples, fit.frame_size)
    pole = np.exp(-CELL_FRAME_SECONDS / _AUTOMATIC_GAIN_SECONDS)
    level = signal.lfilter([1 - pole], [1, -pole], power)[frames]
    level = np.log(level + _AUTOMATIC_GAIN_RANGE * level.max())
    return np.corrcoef(level, gain_db)[0, 1] < _AUTOMATIC_GAIN_CORRELATION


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
    return Correction(corrected, n_parameters, log_slope)


def _gain_from_hiss(cells: WhittleCells) -> tuple[Array, Array]:
    """Return frames, and the level in dB that the octaves share in each."""
    counts = np.where(cells.counts >= LEAST_CELL_COUNT, cells.counts, 0)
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
    ordered = np.sort(np.where(counts, values, np.inf), axis)
    n_counted = np.count_nonzero(counts, axis, keepdims=True)
    middle = np.concatenate([(n_counted - 1) // 2, n_counted // 2], axis)
    median = np.take_along_axis(ordered, middle, axis).mean(axis)
    return np.where(np.isinf(median), 0, median)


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
