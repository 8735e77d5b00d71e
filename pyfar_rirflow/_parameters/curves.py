"""The energy decay curves of a posterior's draws, for users and reports."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyfar as pf
from scipy.interpolate import make_interp_spline

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import listed, warn
from pyfar_rirflow._parameters.draws import GroupEnergies
from pyfar_rirflow._parameters.filters import Bands
from pyfar_rirflow._parameters.status import BandRange, has_decay
from pyfar_rirflow._result.result import Result
from pyfar_rirflow._threads import with_one_blas_thread

# At this rate, 50 ms and 80 ms are among the times of a curve.
_DECAY_CURVE_RATE_HZ = 1000
# A curve stops falling at this share of the energy, so that its end has a
# level. The value is chosen by hand.
_DECAY_CURVE_LEAST_SHARE = 1e-20


@with_one_blas_thread
def median_curves(
    result: Result,
    bands: Bands,
    frequency_range: tuple[float, float],
    n_draws: int,
    rng: np.random.Generator,
) -> pf.TimeData:
    """Return the median share of the energy that remains after each time.

    The result has the cshape (band, *cshape), with the bands whose centres lie
    within ``frequency_range`` in Hz.
    """
    is_chosen = _bands_in_range(bands, frequency_range)
    # A silent channel has no onset, and gets the duration 0.
    lengths = np.nan_to_num(result.n_lags - result.direct_lags)
    durations = lengths / result.sampling_rate
    n_times = max(math.ceil(durations.max() * _DECAY_CURVE_RATE_HZ), 2)
    times = np.arange(n_times) / _DECAY_CURVE_RATE_HZ
    shares = np.full((is_chosen.sum(), result.n_channels, n_times), np.nan)
    channels = range(result.n_channels)
    for _, channel, curves in drawn_curves(
        [result], [channels], bands, n_draws, rng
    ):
        levels = levels_at(curves, times)
        median_db = np.median(levels[:, is_chosen], axis=0)
        shares[:, channel] = 10 ** (median_db / 10)

    is_empty = ~has_decay(BandRange(result.summary, bands, durations))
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


def drawn_curves(
    results: Sequence[Result],
    channels: Sequence[Collection[int]],
    bands: Bands,
    n_draws: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, int, pf.TimeData]]:
    """Yield the index of a result, a channel, and its curves, (draw, band).

    The results share their posteriors. ``channels`` has the flat indices that
    are wanted of each.
    """
    for posterior in results[0].posteriors:
        wanted = [
            (index, channel, number)
            for index, result in enumerate(results)
            for number, channel in result.channels_in(posterior).items()
            if channel in channels[index]
        ]
        if not wanted:
            continue
        group = GroupEnergies(posterior, results, bands, n_draws, rng)
        for index, channel, number in wanted:
            yield index, channel, group.of_channel(number, bands).decay_curves


def levels_at(curves: pf.TimeData, times: Array) -> Array:
    """Interpolate decay curves in dB at times in s, (*cshape, time)."""
    levels = 10 * np.log10(np.maximum(curves.time, _DECAY_CURVE_LEAST_SHARE))
    line = make_interp_spline(
        curves.times, levels, k=1, axis=-1, check_finite=False
    )
    levels = line(np.minimum(times, curves.times[-1]))
    # The filters ring before the onset. That energy belongs to the time 0, so
    # each curve is at 0 dB there. A curve that is NaN stays NaN.
    levels[..., times <= 0] *= 0
    return levels


def _bands_in_range(
    bands: Bands, frequency_range: tuple[float, float]
) -> Array:
    """Tell which bands lie in the user's range in Hz, (band,)."""
    try:
        low, high = frequency_range
        low = float(low)
        high = float(high)
    except (TypeError, ValueError):
        low = math.nan
        high = math.nan
    is_chosen = (bands.centres >= low) & (bands.centres <= high)
    if not is_chosen.any():
        raise ValueError(
            f"frequency_range is {frequency_range!r}, which holds no band. "
            "Pass the lowest and the highest centre frequency, such as "
            f"({bands.centres[0]}, {bands.centres[-1]})."
        )
    return is_chosen
