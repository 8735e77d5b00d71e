"""The energy decay curves of a posterior, as pyrato takes them."""

import math
from collections.abc import Sequence

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.output import Output
from pyfar_rirflow._core.messages import listed, warn
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._fast.summary import Summary
from pyfar_rirflow._parameters import status
from pyfar_rirflow._parameters.bands import Bands
from pyfar_rirflow._parameters.curves import drawn_curves
from pyfar_rirflow._parameters.evidence import Evidence

_CURVE_RATE = 1000  # in Hz, so that 50 ms and 80 ms are among the times


def median_curves(
    estimates: Sequence[tuple[Array, Estimate]],
    output: Output,
    summary: Summary,
    bands: Bands,
    frequency_range: tuple[float, float],
    n_draws: int,
    rng: np.random.Generator,
) -> pf.TimeData:
    """Return what ``Posterior.energy_decay_curves`` does."""
    is_chosen = _chosen_bands(bands, frequency_range)
    length = output.n_samples / output.sampling_rate
    durations = length - np.nan_to_num(summary.directs, nan=length)
    n_times = max(math.ceil(durations.max() * _CURVE_RATE), 2)
    times = np.arange(n_times) / _CURVE_RATE
    shares = np.full((is_chosen.sum(), output.n_channels, n_times), np.nan)
    for channel, levels in drawn_curves(
        estimates, range(output.n_channels), bands, times, n_draws, rng
    ):
        shares[:, channel] = 10 ** (np.median(levels[:, is_chosen], 0) / 10)

    is_empty = ~status.has_decay(Evidence(summary, bands, durations))
    is_empty = is_empty[durations > 0].any(axis=0) & is_chosen
    if is_empty.any():
        empty = listed(list(map(str, bands.centres[is_empty])))
        warn(
            f"No decay was measured at {empty} Hz, so these curves are not "
            "the room's. Leave them out with frequency_range."
        )
    centres = ", ".join(map(str, bands.centres[is_chosen]))
    return pf.TimeData(
        shares.reshape(-1, *output.cshape, n_times),
        times,
        comment=f"Energy decay curves of the bands at {centres} Hz",
    )


def _chosen_bands(bands: Bands, frequency_range: tuple[float, float]) -> Array:
    try:
        low, high = map(float, frequency_range)
    except (TypeError, ValueError):
        low = high = math.nan
    is_chosen = (bands.centres >= low) & (bands.centres <= high)
    if not is_chosen.any():
        raise ValueError(
            f"frequency_range is {frequency_range!r}, which holds no band. "
            "Pass the lowest and the highest centre frequency, such as "
            f"({bands.centres[0]}, {bands.centres[-1]})."
        )
    return np.asarray(is_chosen)
