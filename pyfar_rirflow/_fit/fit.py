"""Fit the decay model to observations.

The posterior of the parameters p, given the levels l of the blocks, is

    P(p | l) ~ N(l; log(d(p) + n(p)), C) N(p; m, K)

``decay.py`` has the variances d and n, ``likelihood.py`` the covariance C, and
``prior.py`` the mean m and the covariance K. The decaying Gaussian response
is the prior of Lee, Meyer-Kahlen, Schlecht and Välimäki (arXiv:2602.00652).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import Decay
from pyfar_rirflow._fit.echoes import Arrival, as_echoes, find_arrivals
from pyfar_rirflow._fit.laplace import (
    Fit,
    Gaussian,
    Mode,
    Search,
    rough_floor,
    with_slow_slope,
    without_hidden_slope,
)
from pyfar_rirflow._fit.levels import measure_blocks
from pyfar_rirflow._fit.likelihood import Scatter
from pyfar_rirflow._fit.prior import Limits, room_prior
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._fit.slopes import (
    log_evidence_ratios,
    same_room,
    share_rates,
    slow_probability,
)
from pyfar_rirflow._fit.statistics import STATISTICS, Statistics
from pyfar_rirflow._observe.observation import Observation

_FLOOR_RISE = 2.3  # in log power; the quietest noise does not rise by 10 dB
_NO_FLOOR = 20  # in log power under the end of a response without noise
_FIRST_STEPS = 3  # of Gauss-Newton; they are enough to find the echoes


class GroupFit(NamedTuple):
    """The fitted decays of the channels of one measurement.

    ``same_room`` is (channel, channel), and marks the pairs that decay alike.
    """

    channels: list[Fit]
    same_room: Array


def fit_decays(
    observations: Sequence[Observation],
    settings: Fast,
    statistics: Statistics = STATISTICS,
) -> GroupFit:
    """Return each channel's fit, and which pairs of them are in one room."""
    alone, arrivals = zip(
        *(_fit_alone(x, settings, statistics) for x in observations),
        strict=True,
    )
    by_slopes = list(zip(*alone, strict=True))
    pairs = same_room(by_slopes[0])
    shared = zip(*(share_rates(x, pairs) for x in by_slopes), strict=True)
    centres, may_be_slow = observations[0].basis.centres, len(by_slopes) > 1
    fits = [
        Fit(
            tuple(map(Gaussian.about, modes)),
            may_be_slow * slow_probability(log_ratios, centres, statistics),
            modes[0].linearised.scatter,
            sounds,
        )
        for modes, log_ratios, sounds in zip(
            shared, log_evidence_ratios(alone, pairs), arrivals, strict=True
        )
    ]
    return GroupFit(fits, pairs)


def fit_roughly(observation: Observation, settings: Fast) -> Fit:
    """Fit one channel with one slope, and only in the first steps."""
    _, mode, arrivals = _approach(observation, settings, STATISTICS)
    no_slow = np.zeros(observation.basis.n_bands)
    return Fit(
        (Gaussian.about(mode),), no_slow, mode.linearised.scatter, arrivals
    )


def _fit_alone(
    observation: Observation, settings: Fast, statistics: Statistics
) -> tuple[list[Mode], list[Arrival]]:
    """Return a channel's modes with one slope and with two, and its sounds."""
    search, rough, arrivals = _approach(observation, settings, statistics)
    blocks, centres = (
        rough.linearised.scatter.blocks,
        observation.basis.centres,
    )

    scatter = Scatter.measured(blocks, rough.state.decay, centres, statistics)
    search = replace(search, prior=search.prior.for_room(scatter.room_scale))
    single = search.start_at(rough.state.decay, scatter)
    if dry := without_hidden_slope(single):
        scatter = Scatter.measured(blocks, dry, centres, statistics)
        single = search.start_at(dry, scatter)
    if settings.max_slopes == 1:
        return [single], arrivals
    return [single, search.climb(with_slow_slope(single), scatter)], arrivals


def _approach(
    observation: Observation, settings: Fast, statistics: Statistics
) -> tuple[Search, Mode, list[Arrival]]:
    """Take the first steps from a grid, and find the echoes."""
    blocks, centres = measure_blocks(observation), observation.basis.centres
    floor = rough_floor(blocks) - _NO_FLOOR * observation.is_noise_free
    # What never falls to the noise that was seen before it is the room. If
    # that holds for most bands, the lead-in was turned down instead.
    before = np.log(observation.noise_before)
    is_room = floor > before + _FLOOR_RISE
    is_room &= is_room.mean() < 1 / 2
    floor = np.where(is_room, before, floor)
    prior = room_prior(observation, blocks.first_level, floor, statistics)
    prior = prior.knowing_floor(floor, is_room)
    search = Search(prior, Limits.of(settings))
    decay = Decay(search.on_grid(blocks, floor))
    scatter = Scatter.measured(blocks, decay, centres, statistics)
    mode = search.start_at(decay, scatter, _FIRST_STEPS)
    sudden_sounds = settings.sudden_sounds
    if sudden_sounds == "auto" and observation.is_dispersed:
        sudden_sounds = "echo"
    arrivals = find_arrivals(observation, mode.state.decay, sudden_sounds)
    if (echoes := as_echoes(arrivals)).size:
        decay = replace(mode.state.decay, echoes=echoes)
        mode = search.start_at(decay, scatter, _FIRST_STEPS)
    return search, mode, arrivals
