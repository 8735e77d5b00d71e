"""A fitted room in the units of acousticians."""

from typing import NamedTuple

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import (
    EARLY,
    MAIN,
    SIXTY_DB,
    SLOW,
    Decay,
)
from pyfar_rirflow._fast.posterior.room import Room

_DB_PER_NEPER = 10 / np.log(10)
# What falls less, or faster, is the direct sound with its reflections.
_EARLY_FALL_DB, _EARLY_SECONDS = 20, 0.2


class Summary(NamedTuple):
    """Per band of one channel, in seconds and in dB of the band's power.

    ``times`` and ``levels`` are (band, term); an absent term is NaN. The
    first ``n_slopes`` terms are the slopes that the measurement shows.
    """

    times: Array
    levels: Array
    n_slopes: Array
    noise_level: Array
    dynamic_range: Array
    drawn_from: Array


def summarise(room: Room, index: int) -> Summary:
    """Describe one channel."""
    basis, channel = room.basis, room.channels[index]
    decay, rate = room.fit.decay[index], basis.sampling_rate
    gain = 10 * np.log10(basis.widths / basis.size)
    gain += 20 * np.log10(channel.scale)
    levels = _DB_PER_NEPER * decay.log_levels + gain[:, None]
    times = SIXTY_DB / decay.rates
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
    order, n_slopes = _slopes_first(decay, last)
    return Summary(
        np.take_along_axis(times, order, -1),
        np.take_along_axis(levels, order, -1),
        n_slopes,
        np.where(channel.has_floor, noise_level, np.nan),
        10 * np.log10(variance[:, 0] / variance[:, 1]) * channel.has_decay,
        drawn_from,
    )


def _slopes_first(decay: Decay, last: Array) -> tuple[Array, Array]:
    """Order the terms, and count the slopes, by what each does visibly.

    In a dry room the early term is the slope, and the main one lies unseen.
    """
    time = last[:, None] * np.linspace(0, 1, 60) ** 3
    terms = decay.terms(time)
    shares = terms / terms.sum(axis=1, keepdims=True)
    fall_db = _DB_PER_NEPER * decay.rates * np.trapezoid(shares, time[:, None])
    is_slope = fall_db > np.array([_EARLY_FALL_DB, 5, 1])
    is_slope[:, EARLY] &= ~is_slope[:, MAIN] | (
        ~is_slope[:, SLOW]
        & (decay.rates[:, EARLY] < SIXTY_DB / _EARLY_SECONDS)
    )
    is_slope[:, MAIN] |= ~is_slope.any(axis=1)
    order = np.lexsort((-decay.rates, ~is_slope), axis=-1)
    return order, is_slope.sum(axis=1)
