"""The energy decay curves of a posterior's draws, at times of one's choice.

The energy decay curves of a posterior, as pyrato takes them.
"""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pyfar as pf
from scipy.interpolate import make_interp_spline

from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import listed, warn
from pyfar_rirflow._parameters import status
from pyfar_rirflow._parameters.draws import Blocks
from pyfar_rirflow._parameters.filters import Bands
from pyfar_rirflow._parameters.status import Evidence
from pyfar_rirflow._result.result import Result

_LEAST_SHARE = 1e-20  # of the energy, so that the end of a curve has a level


def drawn_curves(
    estimates: Iterable[GroupPosterior],
    channels: Collection[int],
    bands: Bands,
    times: Array,
    n_draws: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, Array]]:
    """Yield these channels with their curves in dB, (draw, band, time).

    The times are counted from the onset. The filters ring before it, and that
    energy belongs to the time 0, where each curve is at 0 dB.
    """
    for estimate in estimates:
        group = estimate.indices
        if not any(channel in channels for channel in group):
            continue
        blocks = Blocks(estimate, bands, n_draws, rng)
        for number, channel in enumerate(group):
            if channel in channels:
                curves = blocks.draws(number, bands).decay_curves
                levels = 10 * np.log10(np.maximum(curves.time, _LEAST_SHARE))
                line = make_interp_spline(
                    curves.times, levels, 1, axis=-1, check_finite=False
                )
                inside = np.minimum(times, curves.times[-1])
                yield channel, line(inside) * (times > 0)


_CURVE_RATE = 1000  # in Hz, so that 50 ms and 80 ms are among the times


def median_curves(
    result: Result,
    bands: Bands,
    frequency_range: tuple[float, float],
    n_draws: int,
    rng: np.random.Generator,
) -> pf.TimeData:
    """Return what ``Posterior.energy_decay_curves`` does."""
    estimates, summary = result.posteriors, result.summary
    is_chosen = _chosen_bands(bands, frequency_range)
    length = result.n_samples / result.sampling_rate
    durations = length - np.nan_to_num(summary.directs, nan=length)
    n_times = max(math.ceil(durations.max() * _CURVE_RATE), 2)
    times = np.arange(n_times) / _CURVE_RATE
    shares = np.full((is_chosen.sum(), result.n_channels, n_times), np.nan)
    for channel, levels in drawn_curves(
        estimates, range(result.n_channels), bands, times, n_draws, rng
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
        shares.reshape(-1, *result.cshape, n_times),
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
