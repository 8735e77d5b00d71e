"""Undithered integer storage, whose error is noise only while it is busy."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.tidying.extent import Extent, frame_powers


def undo_rounding(
    samples: Array, extent: Extent, sampling_rate: float
) -> Extent:
    """Remove the bias in place, and end the extent where the decay is lost."""
    size = round(0.01 * sampling_rate)
    response = samples[extent.onset : extent.stop]
    levels = np.unique(response[-size:])
    if not 1 < levels.size <= 3 or response.size < 4 * size:
        return extent
    step = np.diff(levels).min()
    steps = response / step
    if 0 not in levels or np.abs(steps - steps.round()).max() > 0.01:
        return extent
    steps = steps.round()

    # `lost` is the power, in squared steps, under which the error takes over.
    if levels.size == 2 and 0.2 < np.abs(steps[-4 * size :]).mean() < 0.8:
        steps, lost = steps - levels.mean() / step, 0.6  # rounded one way
    elif _is_truncated(steps, size):
        steps, lost = steps + np.sign(steps) / 2, 1.5
    else:
        lost = 0.25
    power = uniform_filter1d(frame_powers(steps, size), 5)
    # A floor of real noise dithers itself, and lasts to the end.
    is_padded = extent.stop < samples.size - 2 * size
    if power[-1] > (0.3 if lost == 0.6 or is_padded else 0.02 + lost / 10):
        return extent
    response[:] = steps * step
    trusted = (
        extent.onset
        + max(int((power < max(lost, power[-1] * 1.01)).argmax()), 3) * size
    )
    return replace(
        extent, trusted=trusted, fades_early=False, rounding_noise=step**2 / 12
    )


def _is_truncated(steps: Array, size: int) -> bool:
    """Tell rounding towards zero, which makes zeros twice as common."""
    power = frame_powers(steps, size)
    # The last frames of a few steps: earlier ones may be sparse reflections.
    frames = np.flatnonzero((power > 1) & (power < 6))[-4:]
    small = np.abs(steps[: power.size * size].reshape(-1, size)[frames])
    return bool((small == 0).sum() > (small == 1).sum())
