"""Integer storage without dither: its error is noise only while it is busy."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._core.onset import frame_powers
from pyfar_rirflow._core.types import Array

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
