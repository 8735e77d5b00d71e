"""Find fade-outs and gates.

In dB, a sum of decays and a floor can only level off, since the logarithm of a
sum of exponentials is convex. A fade bends downwards.

Integer storage without dither: its error is noise only while it is busy.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array

_N_FRAMES, _SHORTEST_FRAME_SECONDS = 64, 0.004
_LEAST_WINDOW_FRAMES, _WINDOW_SHARE = 6, 0.3
_LEAST_COUNT = 3  # coefficients per frame; lower octaves follow the others
# Rooms build up, and so bend downwards, within their first 20 dB.
_LEAST_FALL_DB, _SHELF_DB = 20, 35
# A fade ends this far under the line, and falls this much faster than it.
_DEPTH_DB, _STEEPER = 5, 1.5
_STANDARD_ERRORS = 2.5
_MAJORITY = 0.4  # of the octaves, for a fade that applies to all


def find_fade(basis: BandBasis, squares: Array, span: slice) -> Array:
    """Return per band the sample at which a fade begins, else infinity.

    ``squares`` are the squared coefficients, and ``span`` is the response.
    """
    shortest = _SHORTEST_FRAME_SECONDS * basis.sampling_rate
    n_frames = int(min(_N_FRAMES, (span.stop - span.start) / shortest))
    begins = np.full(basis.octaves.size, np.inf)
    if n_frames >= 3 * _LEAST_WINDOW_FRAMES:
        edges = np.linspace(span.start, span.stop, n_frames + 1)
        power, count = basis.octave_powers(squares, edges)
        is_judged = count.mean(axis=1) >= _LEAST_COUNT
        is_judged &= count.min(axis=1) > 0
        frames = _first_faded_frames(
            10 * np.log10(power[is_judged]), count[is_judged].mean(axis=1)
        )
        found = np.append(edges[:-1], np.inf)[frames]
        begins[is_judged] = found
        if np.isfinite(found).sum() > _MAJORITY * found.size:
            begins[np.isinf(begins)] = np.quantile(
                found[np.isfinite(found)], 0.75
            )
    return np.asarray(begins[basis.in_octave.argmax(axis=0)])


def _first_faded_frames(level: Array, count: Array) -> Array:
    """Return where each curve (curve, frame) leaves its flattest line.

    A line is fitted to a window before each frame. There is a fade if the
    level later stays far under even the steepest line that the window allows.
    """
    n_frames = level.shape[1]
    frames = np.arange(n_frames)
    ends = frames[_LEAST_WINDOW_FRAMES + 1 :]
    sizes = np.maximum(_WINDOW_SHARE * ends, _LEAST_WINDOW_FRAMES).astype(int)
    inside = (frames < ends[:, None]) & (frames >= (ends - sizes)[:, None])
    offset = frames - (ends - (sizes + 1) / 2)[:, None]
    leverage = (inside * offset**2).sum(axis=1)
    mean = level @ inside.T / sizes
    slope = level @ (inside * offset).T / leverage
    residual = level**2 @ inside.T - sizes * mean**2 - leverage * slope**2
    sampling = 10 / np.log(10) * np.sqrt(2 / count[:, None])
    scatter = np.maximum(np.sqrt(np.abs(residual) / (sizes - 2)), sampling)

    steepest = (
        np.minimum(slope, 0) - _STANDARD_ERRORS * scatter / leverage**0.5
    )
    # A shelf high in the decay may be late reflections. What follows it must
    # then fall faster than all before it.
    fall = level.max(axis=1, keepdims=True) - mean
    so_far = -fall / (ends - sizes / 2) * (fall < _SHELF_DB)
    limit = np.minimum(_STEEPER * steepest, so_far)
    bound = mean[..., None] + limit[..., None] * offset
    ceiling = np.maximum.accumulate(level[:, ::-1], axis=1)[:, ::-1]
    under = np.where(frames >= ends[:, None], bound - ceiling[:, None], 0)
    is_faded = under.max(axis=-1) > _DEPTH_DB + scatter
    is_faded &= fall > _LEAST_FALL_DB

    # The last window that is about as flat as the flattest.
    flattest = np.where(is_faded, steepest, -np.inf).max(axis=1, keepdims=True)
    is_flat = is_faded & (slope >= flattest)
    best = np.arange(len(level)), (is_flat * ends).argmax(axis=1)
    line = (
        mean[best][:, None]
        + np.minimum(slope[best], 0)[:, None] * offset[best[1]]
    )
    has_left = ceiling < line - scatter[best][:, None] - 0.3
    first = (has_left & (frames >= ends[best[1], None] - 1)).argmax(axis=1)
    return np.asarray(np.where(is_faded.any(axis=1), first, n_frames))


_FRAME_SECONDS = 0.01
# By the way of rounding, in squared steps: the power under which the error
# takes over, and the most that is left where the decay is gone.
_NEAREST, _ONE_WAY, _TOWARDS_ZERO = (0.25, 0.045), (0.6, 0.3), (1.5, 0.17)


def undo_rounding(
    response: Array, is_padded: bool, sampling_rate: float
) -> tuple[float, int]:
    """Remove the bias of the rounding in place.

    Return the step, and after how many samples the decay is lost in it. The
    step is zero unless the response ends by sinking under one step.
    """
    size = round(_FRAME_SECONDS * sampling_rate)
    levels = np.unique(response[-size:])
    if not 1 < levels.size <= 3 or response.size < 4 * size:
        return 0.0, response.size
    step = float(np.diff(levels).min())
    steps = response / step
    if 0 not in levels or np.abs(steps - steps.round()).max() > 0.01:
        return 0.0, response.size
    steps = steps.round()

    if levels.size == 2 and 0.2 < np.abs(steps[-4 * size :]).mean() < 0.8:
        steps, (lost, left) = steps - levels.mean() / step, _ONE_WAY
    elif _is_rounded_towards_zero(steps, size):
        steps, (lost, left) = steps + np.sign(steps) / 2, _TOWARDS_ZERO
    else:
        lost, left = _NEAREST
    power = uniform_filter1d(frame_powers(steps, size), 5)
    # A floor of real noise acts as dither, and lasts to the end.
    if power[-1] > (_ONE_WAY[1] if is_padded else left):
        return 0.0, response.size
    response[:] = steps * step
    is_lost = power < max(lost, 1.01 * power[-1])
    return step, max(int(is_lost.argmax()), 3) * size


def _is_rounded_towards_zero(steps: Array, size: int) -> bool:
    """Tell it by the zeros, which it makes twice as common."""
    power = frame_powers(steps, size)
    # The last frames of a few steps: earlier ones may be sparse reflections.
    frames = np.flatnonzero((power > 1) & (power < 6))[-4:]
    small = np.abs(steps[: power.size * size].reshape(-1, size)[frames])
    return bool((small == 0).sum() > (small == 1).sum())
