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
from pyfar_rirflow._fit.echoes import Arrival, as_echoes, find_arrivals
from pyfar_rirflow._fit.laplace import ChannelFit, LaplaceApproximation
from pyfar_rirflow._fit.levels import BlockLevels, measure_blocks
from pyfar_rirflow._fit.prior import RateLimits, frequency_kernel, room_prior
from pyfar_rirflow._fit.room import (
    OwnFit,
    count_independent,
    find_rooms,
    fit_common_slopes,
)
from pyfar_rirflow._fit.search import (
    UNSEEN_FLOOR_DEPTH,
    Mode,
    Search,
    rough_floor,
    with_slow_slope,
    without_hidden_slope,
)
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._fit.slopes import log_evidence_parts, slow_probability
from pyfar_rirflow._fit.statistics import STATISTICS, Statistics
from pyfar_rirflow._fit.variance_components import VarianceComponents
from pyfar_rirflow._observe.observation import Observation

# Both constants are chosen by hand.
# The quietest noise does not rise by 10 dB, which is this much in log power.
_LARGEST_FLOOR_RISE = 2.3
_N_ROUGH_STEPS = 3  # of Gauss-Newton; they are enough to find the echoes


class GroupFit(NamedTuple):
    """The fitted decays of the channels of one measurement.

    ``rooms`` is (channel,). Channels that decay alike have the same number.
    """

    channels: list[ChannelFit]
    rooms: Array


def fit_decays(
    observations: Sequence[Observation],
    settings: Fast,
    statistics: Statistics = STATISTICS,
) -> GroupFit:
    """Fit each channel alone, and then those of each room jointly."""
    own_fits = [_fit_alone(x, settings, statistics) for x in observations]
    rooms = find_rooms(own_fits)
    centres = observations[0].basis.centres
    fits: dict[int, ChannelFit] = {}
    for room in np.unique(rooms):
        channels = np.flatnonzero(rooms == room).tolist()
        members = [own_fits[channel] for channel in channels]
        joint = _fit_room(members, centres, statistics)
        fits.update(zip(channels, joint, strict=True))
    return GroupFit([fits[channel] for channel in sorted(fits)], rooms)


def fit_roughly(observation: Observation, settings: Fast) -> ChannelFit:
    """Fit one channel quickly: with one slope, and in a few steps."""
    _, mode, arrivals = _first_steps(observation, settings, STATISTICS)
    return ChannelFit(
        gaussians=(LaplaceApproximation.about(mode),),
        slow_probability=np.zeros(observation.basis.n_bands),
        components=mode.linearised.components,
        arrivals=arrivals,
        verdict=settings.sudden_sounds,
    )


def _fit_room(
    members: list[OwnFit], centres: Array, statistics: Statistics
) -> list[ChannelFit]:
    """Share the slopes of one room, and the evidence for a slow one."""
    if len(members) == 1:
        return [members[0].fit]
    n_independent = count_independent(members)
    n_models = len(members[0].fit.gaussians)
    slow = np.zeros(centres.size)
    if n_models == 2:
        per_channel, per_room = np.mean([x.evidence for x in members], axis=0)
        log_ratios = n_independent * per_channel + per_room
        slow = slow_probability(log_ratios, centres, statistics)

    kernel = frequency_kernel(centres, statistics)
    models = [
        fit_common_slopes(members, model, n_independent, kernel)
        for model in range(n_models)
    ]
    return [
        replace(own.fit, gaussians=tuple(gaussians), slow_probability=slow)
        for own, *gaussians in zip(members, *models, strict=True)
    ]


def _fit_alone(
    observation: Observation, settings: Fast, statistics: Statistics
) -> OwnFit:
    """Fit one channel with one slope and, if that is allowed, with two."""
    search, rough, arrivals = _first_steps(observation, settings, statistics)
    blocks = rough.linearised.components.blocks
    centres = observation.basis.centres

    # The rough decay allows a better measurement of the fluctuations.
    decay = rough.state.decay
    components = VarianceComponents.measured(
        blocks, decay, centres, statistics
    )
    prior = search.prior.for_room(components.room_scale)
    search = replace(search, prior=prior)
    single = search.start_at(decay, components)
    if dry := without_hidden_slope(single):
        components = VarianceComponents.measured(
            blocks, dry, centres, statistics
        )
        single = search.start_at(dry, components)

    modes = [single]
    evidence = np.zeros((2, centres.size))
    slow = np.zeros(centres.size)
    if settings.max_slopes == 2:
        modes.append(search.gauss_newton(with_slow_slope(single), components))
        evidence = log_evidence_parts(*modes)
        slow = slow_probability(evidence.sum(axis=0), centres, statistics)
    gaussians = tuple(map(LaplaceApproximation.about, modes))
    fit = ChannelFit(
        gaussians, slow, components, arrivals, settings.sudden_sounds
    )
    residuals = modes[-1].linearised.standard_residuals()
    return OwnFit(fit, search, evidence, residuals)


def _first_steps(
    observation: Observation, settings: Fast, statistics: Statistics
) -> tuple[Search, Mode, list[Arrival]]:
    """Fit one slope roughly, starting from a grid, and find the echoes."""
    blocks = measure_blocks(observation)
    floor, is_known = _initial_floor(observation, blocks)
    prior = room_prior(observation, blocks.first_level, floor, statistics)
    prior = prior.knowing_floor(floor, is_known)
    search = Search(prior, RateLimits.of(settings))
    decay = search.on_grid(blocks, floor)
    components = VarianceComponents.measured(
        blocks, decay, observation.basis.centres, statistics
    )
    mode = search.start_at(decay, components, _N_ROUGH_STEPS)

    arrivals = find_arrivals(
        observation, mode.state.decay, settings.sudden_sounds
    )
    echoes = as_echoes(arrivals)
    if echoes.size:
        decay = replace(mode.state.decay, echoes=echoes)
        mode = search.start_at(decay, components, _N_ROUGH_STEPS)
    return search, mode, arrivals


def _initial_floor(
    observation: Observation, blocks: BlockLevels
) -> tuple[Array, Array]:
    """Return the floor's level, and where the lead-in fixes it, (band,)."""
    floor = rough_floor(blocks)
    if observation.is_noise_free:
        floor -= UNSEEN_FLOOR_DEPTH
    # If a band never falls to the noise of its lead-in, the room still sounds
    # at its end. If that holds for most bands, the lead-in was turned down.
    before = np.log(observation.noise_before)
    is_known = floor > before + _LARGEST_FLOOR_RISE
    is_known &= is_known.mean() < 1 / 2
    return np.where(is_known, before, floor), is_known
