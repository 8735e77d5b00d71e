"""Warnings for responses that the paper's prior cannot describe."""

import numpy as np

from pyfar_rirflow._core import doubts
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._paper.settings import Paper

_LATEST_ONSET = 0.05  # seconds


def doubt_misfit(
    response: Array, sampling_rate: float, weights: Array, settings: Paper
) -> None:
    """Warn of a late onset, or of decay rates beyond the prior's grid.

    ``weights`` is the final posterior over the grid, (band, decay rate).
    """
    magnitude = np.abs(response)
    onset = np.argmax(magnitude >= 0.3 * magnitude.max()) / sampling_rate
    shortest, longest = settings.reverberation_time_range
    at_ends = weights[:, [0, -1]].mean(axis=0)
    if onset > _LATEST_ONSET:
        doubts.warn(
            f"The response starts after {onset * 1e3:.0f} ms, but the paper's "
            "prior decays from the first sample, so the restored decay may be "
            "too slow. Remove the delay, or use method='fast'."
        )
    elif shortest < longest and at_ends.max() > 0.5:
        doubts.warn(
            "In most bands the decay is as "
            f"{'fast' if at_ends[0] > at_ends[1] else 'slow'} as the prior "
            f"admits ({shortest:g} to {longest:g} s), so the restored decay "
            "may be wrong. Check that this is a room response and that the "
            "noise level is right, then widen "
            "Paper(reverberation_time_range=...) or use method='fast'."
        )
