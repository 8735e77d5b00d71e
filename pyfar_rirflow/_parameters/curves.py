"""The energy decay curves of a posterior's draws, at times of one's choice."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
from scipy.interpolate import make_interp_spline

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._parameters.bands import Bands
from pyfar_rirflow._parameters.draws import Blocks

_LEAST_SHARE = 1e-20  # of the energy, so that the end of a curve has a level


def drawn_curves(
    estimates: Iterable[tuple[Array, Estimate]],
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
    for group, estimate in estimates:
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
