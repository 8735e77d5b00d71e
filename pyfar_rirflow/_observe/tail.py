"""Find where processing has destroyed the tail of a response.

Fade-outs and gates: in dB, a sum of decays and a floor can only level off,
since the logarithm of a sum of exponentials is convex. A fade bends downwards.

Rounding to integers without dither: its error acts as noise while the signal
spans several steps. Once the decay sinks under one step, the decay is lost.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array

# The constants of the search for a fade are chosen by hand.
_MOST_FADE_FRAMES = 64
_SHORTEST_FADE_FRAME_SECONDS = 0.004
# An octave with fewer coefficients per frame follows the other octaves.
_LEAST_FADE_COEFFICIENTS = 3
# A line is fitted to this share of the frames so far, or to this many frames.
_FADE_WINDOW_SHARE = 0.3
_LEAST_FADE_WINDOW_FRAMES = 6
_FADE_STANDARD_ERRORS = 2.5  # by which the true slope may be steeper
_FADE_SLOPE_RATIO = 1.5  # a fade falls this many times as fast as that slope
_FADE_DEPTH_DB = 5  # a fade ends this far under the steeper line
_FADE_BEGIN_DB = 0.3  # a fade begins this far under the fitted line
# Rooms build up, and so bend downwards, within the first 20 dB of their decay.
_BUILD_UP_DB = 20
_REFLECTION_SHELF_DB = 35  # down to here, a shelf may be late reflections
_FADE_MAJORITY = 0.4  # the share of the octaves whose fade applies to all

# The constants of the search for rounding are chosen by hand.
_ROUNDING_FRAME_SECONDS = 0.01
_OFF_GRID_STEPS = 0.01  # a rounded sample is this close to a whole step
# For each way of rounding, two powers in squared steps. Under the first, the
# error outweighs the decay. At most the second is left once the decay is gone.
_ROUNDED_TO_NEAREST = 0.25, 0.045
_ROUNDED_UP_OR_DOWN = 0.6, 0.3
_ROUNDED_TOWARDS_ZERO = 1.5, 0.17


def find_fade(basis: BandBasis, squares: Array, span: slice) -> Array:
    """Return the sample at which a fade begins, or infinity, (band,).

    ``squares`` are the squared coefficients, (coefficient,), and ``span``
    holds the samples of the response.
    """
    shortest = _SHORTEST_FADE_FRAME_SECONDS * basis.sampling_rate
    n_frames = int(min(_MOST_FADE_FRAMES, (span.stop - span.start) / shortest))
    begins = np.full(basis.octaves.size, np.inf)
    if n_frames >= 3 * _LEAST_FADE_WINDOW_FRAMES:
        edges = np.linspace(span.start, span.stop, n_frames + 1)
        power, count = basis.octave_powers(squares, edges)
        is_judged = count.mean(axis=1) >= _LEAST_FADE_COEFFICIENTS
        is_judged &= count.min(axis=1) > 0
        frames = _first_faded_frames(
            10 * np.log10(power[is_judged]), count[is_judged].mean(axis=1)
        )
        found = np.append(edges[:-1], np.inf)[frames]
        begins[is_judged] = found
        has_fade = np.isfinite(found)
        if has_fade.sum() > _FADE_MAJORITY * found.size:
            begins[np.isinf(begins)] = np.quantile(found[has_fade], 0.75)
    octave_of_band = basis.in_octave.argmax(axis=0)
    return begins[octave_of_band]


def _first_faded_frames(level: Array, count: Array) -> Array:
    """Return each octave's first faded frame, or else the number of frames.

    ``level`` is (octave, frame) in dB, and ``count`` is the number of
    coefficients per frame, (octave,). A line is fitted to a window before
    each frame. There is a fade if the level later stays far under even the
    steepest line that a window allows.
    """
    n_octaves, n_frames = level.shape
    frames = np.arange(n_frames)
    ends = frames[_LEAST_FADE_WINDOW_FRAMES + 1 :]
    sizes = np.maximum(_FADE_WINDOW_SHARE * ends, _LEAST_FADE_WINDOW_FRAMES)
    sizes = sizes.astype(int)

    # Linear regression in all windows at once; results are (octave, window).
    is_after = frames >= ends[:, None]
    is_inside = ~is_after & (frames >= (ends - sizes)[:, None])
    offset = frames - (ends - (sizes + 1) / 2)[:, None]
    inner_offset = np.where(is_inside, offset, 0)
    leverage = (inner_offset**2).sum(axis=1)
    mean = level @ is_inside.T / sizes
    slope = level @ inner_offset.T / leverage
    residual = level**2 @ is_inside.T - sizes * mean**2 - leverage * slope**2
    sampling_db = 10 / np.log(10) * np.sqrt(2 / count[:, None])
    spread = np.maximum(np.sqrt(np.abs(residual) / (sizes - 2)), sampling_db)
    slope_margin = _FADE_STANDARD_ERRORS * spread / leverage**0.5
    steepest = np.minimum(slope, 0) - slope_margin

    # A shelf high in the decay may be late reflections. What follows it must
    # then fall faster than the whole decay before it.
    fall = level.max(axis=1, keepdims=True) - mean
    slope_so_far = np.where(
        fall < _REFLECTION_SHELF_DB, -fall / (ends - sizes / 2), 0
    )
    fade_slope = np.minimum(_FADE_SLOPE_RATIO * steepest, slope_so_far)
    bound = mean[..., None] + fade_slope[..., None] * offset
    loudest_later = np.maximum.accumulate(level[:, ::-1], axis=1)[:, ::-1]
    depth = np.where(is_after, bound - loudest_later[:, None], 0)
    is_faded = depth.max(axis=-1) > _FADE_DEPTH_DB + spread
    is_faded &= fall > _BUILD_UP_DB

    # Take the last window that is about as flat as the flattest one. The
    # fade begins where the level leaves the line of that window.
    flattest = np.where(is_faded, steepest, -np.inf).max(axis=1, keepdims=True)
    is_flat = is_faded & (slope >= flattest)
    window = np.where(is_flat, ends, 0).argmax(axis=1)
    best = np.arange(n_octaves), window
    best_slope = np.minimum(slope[best], 0)
    line = mean[best][:, None] + best_slope[:, None] * offset[window]
    has_left = loudest_later < line - spread[best][:, None] - _FADE_BEGIN_DB
    first = (has_left & (frames >= ends[window, None] - 1)).argmax(axis=1)
    return np.where(is_faded.any(axis=1), first, n_frames)


def undo_rounding(
    response: Array, is_padded: bool, sampling_rate: float
) -> tuple[float, int]:
    """Remove the bias of rounding from a response (sample,), in place.

    Return the quantisation step, and after how many samples the decay is lost
    in it. The step is zero unless the response ends by sinking under one
    step. ``is_padded`` tells that zeros follow the response.
    """
    not_rounded = 0.0, response.size
    size = round(_ROUNDING_FRAME_SECONDS * sampling_rate)
    last_values = np.unique(response[-size:])
    if not 1 < last_values.size <= 3 or response.size < 4 * size:
        return not_rounded
    step = float(np.diff(last_values).min())
    steps = response / step
    off_grid = np.abs(steps - steps.round()).max()
    if 0 not in last_values or off_grid > _OFF_GRID_STEPS:
        return not_rounded
    steps = steps.round()

    # Rounding up or down leaves two values, which are about equally common.
    if last_values.size == 2 and 0.2 < np.abs(steps[-4 * size :]).mean() < 0.8:
        steps = steps - last_values.mean() / step
        lost_power, most_left = _ROUNDED_UP_OR_DOWN
    elif _is_rounded_towards_zero(steps, size):
        steps = steps + np.sign(steps) / 2
        lost_power, most_left = _ROUNDED_TOWARDS_ZERO
    else:
        lost_power, most_left = _ROUNDED_TO_NEAREST
    if is_padded:
        _, most_left = _ROUNDED_UP_OR_DOWN
    power = uniform_filter1d(frame_powers(steps, size), 5)
    # A floor of real noise acts as dither, and lasts to the end.
    if power[-1] > most_left:
        return not_rounded
    response[:] = steps * step
    is_lost = power < max(lost_power, 1.01 * power[-1])
    return step, max(int(is_lost.argmax()), 3) * size


def _is_rounded_towards_zero(steps: Array, size: int) -> bool:
    """Tell whether zeros are too common, as this rounding doubles them.

    ``steps`` is (sample,) in quantisation steps. A frame has ``size`` samples.
    """
    power = frame_powers(steps, size)
    # Of the frames that span a few steps, only the last are used. Earlier
    # ones may hold sparse reflections.
    frames = np.flatnonzero((power > 1) & (power < 6))[-4:]
    small = np.abs(steps[: power.size * size].reshape(-1, size)[frames])
    return bool((small == 0).sum() > (small == 1).sum())
