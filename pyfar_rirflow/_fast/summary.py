"""A fitted room in the units of acousticians."""

from typing import NamedTuple

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.decay import EARLY, MAIN, SIXTY_DB, SLOW
from pyfar_rirflow._fast.room import Room

_DB_PER_NEPER = 10 / np.log(10)


class Summary(NamedTuple):
    """Per band of one channel, in seconds and in dB of the band's power.

    ``times`` and ``levels`` are (band, term); an absent term is NaN.
    """

    times: Array
    levels: Array
    noise_level: Array
    dynamic_range: Array
    drawn_from: Array


def summarise(room: Room, index: int) -> Summary:
    """Describe one channel."""
    basis, channel = room.basis, room.channels[index]
    decay, rate = room.fit.decay[index], basis.sampling_rate
    gain = 10 * np.log10(basis.widths / basis.size)
    gain += 20 * np.log10(channel.scale)
    order = [MAIN, SLOW, EARLY]
    levels = (_DB_PER_NEPER * decay.log_levels + gain[:, None])[:, order]
    times = (SIXTY_DB / decay.rates)[:, order]
    is_absent = ~np.isfinite(levels) | (not channel.has_decay)
    levels[is_absent] = times[is_absent] = np.nan

    onset = channel.extent.onset / rate
    crossing = np.where(channel.has_floor, decay.crossing_time(), np.inf)
    drawn_from = np.minimum(
        onset + crossing, np.maximum(channel.observed_until / rate, onset)
    )
    last = np.minimum(drawn_from, channel.extent.stop / rate) - onset
    variance = decay.variance(np.stack([0 * last, last], axis=1))
    drawn_from[drawn_from >= basis.n_samples / rate] = np.inf
    noise_level = _DB_PER_NEPER * np.log(decay.noise) + gain
    return Summary(
        times,
        levels,
        np.where(channel.has_floor, noise_level, np.nan),
        10 * np.log10(variance[:, 0] / variance[:, 1]) * channel.has_decay,
        drawn_from,
    )
