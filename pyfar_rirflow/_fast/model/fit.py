"""Fit the decay model to observations, with one slope and with two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.blocks import measure_blocks
from pyfar_rirflow._fast.model.decay import Decay
from pyfar_rirflow._fast.model.distribution import Fit, Gaussian
from pyfar_rirflow._fast.model.echoes import Arrival, as_echoes, find_arrivals
from pyfar_rirflow._fast.model.likelihood import State
from pyfar_rirflow._fast.model.prior import Limits, room_prior
from pyfar_rirflow._fast.model.scatter import Scatter
from pyfar_rirflow._fast.model.search import (
    Mode,
    Search,
    rough_floor,
    with_slow_slope,
    without_hidden_slope,
)
from pyfar_rirflow._fast.model.sharing import same_room, share_rates
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.settings import Fast

# The prior of a band's having a slow slope, and of that changing per octave.
_SLOW_PROBABILITY = 0.25
_SWITCH_PER_OCTAVE = 0.15
# In a lumpy room the bands share their misfit, so each counts for less.
_SHARED_MISFIT = 1.5
_FLOOR_RISE = 2.3  # in nepers; the quietest noise does not rise by 10 dB
_INDEPENDENT_CHANNELS = 4  # more in one room hear little that is new


@dataclass(frozen=True)
class _Alone:
    """A channel's modes, with one slope and with two, before sharing."""

    modes: tuple[Mode, ...]
    arrivals: list[Arrival]

    def evidence(self) -> Array:
        """Return what speaks for a slow slope in each band, in two parts.

        Each channel of a room adds to the first. The second, the price of the
        freedom that the slope gives, is paid once for the room.
        """
        single, double = self.modes[0], self.modes[-1]
        misfit, volume = single.linearised.costs() - double.linearised.costs()
        complexity = (single.complexity - double.complexity) / misfit.size
        parts = np.array([misfit + volume / 2, complexity + volume / 2])
        lumpiness = single.linearised.scatter.lumpiness
        return np.asarray(parts / (1 + _SHARED_MISFIT * lumpiness**2))


def fit_decays(
    observations: Sequence[Observation], settings: Fast
) -> tuple[list[Fit], Array]:
    """Return each channel's fit, and which pairs of them are in one room."""
    alone = [_fit_alone(observation, settings) for observation in observations]
    by_slopes = list(zip(*(each.modes for each in alone), strict=True))
    pairs = same_room(by_slopes[0])
    shared = zip(
        *(share_rates(modes, pairs) for modes in by_slopes), strict=True
    )
    n_channels = pairs.sum(axis=1, keepdims=True)
    per_channel, once = (
        pairs
        / n_channels
        @ np.stack([each.evidence() for each in alone], axis=1)
    )
    log_ratios = (
        np.minimum(n_channels, _INDEPENDENT_CHANNELS) * per_channel + once
    )
    centres = observations[0].basis.centres
    return [
        Fit(
            tuple(map(Gaussian.about, modes)),
            slow_probability(ratios, centres) * (settings.max_slopes > 1),
            modes[0].linearised.scatter,
            each.arrivals,
        )
        for modes, ratios, each in zip(shared, log_ratios, alone, strict=True)
    ], pairs


def fit_roughly(observation: Observation, settings: Fast) -> Fit:
    """Fit one channel with one slope, and only in the first steps."""
    _, mode, arrivals = _approach(observation, settings)
    no_slow = np.zeros(observation.basis.n_bands)
    return Fit(
        (Gaussian.about(mode),), no_slow, mode.linearised.scatter, arrivals
    )


def _approach(
    observation: Observation, settings: Fast
) -> tuple[Search, Mode, list[Arrival]]:
    blocks, centres = measure_blocks(observation), observation.basis.centres
    floor = rough_floor(blocks) - 20 * observation.is_noise_free
    # What never falls to the noise that was seen before it is the room.
    before = np.log(observation.noise_before)
    is_room = floor > before + _FLOOR_RISE
    is_faded = observation.is_faded
    is_room &= ~is_faded | (is_faded.mean() > 1 / 2)  # a lone fade is chance
    is_room &= is_room.mean() < 1 / 2  # or else the lead-in was turned down
    floor = np.where(is_room, before, floor)
    prior = room_prior(observation, blocks.first_level, floor)
    prior = prior.knowing_floor(floor, is_room, is_room & ~is_faded)
    search = Search(prior, Limits.of(settings))
    decay = Decay(search.on_grid(blocks, floor))
    search = replace(search, prior=search.prior.admitting(decay.parameters))
    scatter = Scatter.learnt(blocks, decay, centres)
    first_steps = search.climb if is_room.any() else search.approach
    mode = first_steps(scatter, State.plain(decay, scatter))
    arrivals = find_arrivals(
        observation, mode.state.decay, settings.sudden_sounds
    )
    if (echoes := as_echoes(arrivals)).size:
        decay = replace(mode.state.decay, echoes=echoes)
        mode = search.approach(scatter, State.plain(decay, scatter))
    return search, mode, arrivals


def _fit_alone(observation: Observation, settings: Fast) -> _Alone:
    search, mode, arrivals = _approach(observation, settings)
    blocks, centres = mode.linearised.scatter.blocks, observation.basis.centres
    scatter = Scatter.learnt(blocks, mode.state.decay, centres)
    single = search.climb(scatter, State.plain(mode.state.decay, scatter))
    if (dry := without_hidden_slope(single)) is not None:
        search = replace(search, prior=search.prior.admitting(dry.parameters))
        scatter = Scatter.learnt(blocks, dry, centres)
        single = search.climb(scatter, State.plain(dry, scatter))
    if settings.max_slopes == 1:
        return _Alone((single,), arrivals)
    return _Alone(
        (single, search.climb(scatter, with_slow_slope(single))), arrivals
    )


def slow_probability(log_ratios: Array, centres: Array) -> Array:
    """Return each band's probability of a slow slope, given its evidence.

    Having one is a Markov chain over the bands, which the forward-backward
    algorithm sums out. So a coupled room needs little evidence in each band,
    and a single mode needs much.
    """
    stationary = np.array([1 - _SLOW_PROBABILITY, _SLOW_PROBABILITY])
    switches = 1 - np.exp(-_SWITCH_PER_OCTAVE * np.diff(np.log2(centres)))
    evidence = np.exp(np.outer(log_ratios.clip(-50, 50), [0, 1]))

    def messages(evidence: Array, switches: Array) -> Array:
        beliefs = [stationary]
        for seen, switch in zip(evidence, switches, strict=False):
            belief = beliefs[-1] * seen
            beliefs.append(
                (1 - switch) * belief / belief.sum() + switch * stationary
            )
        return np.array(beliefs)

    joint = messages(evidence, switches) * evidence / stationary
    joint *= messages(evidence[::-1], switches[::-1])[::-1]
    return np.asarray(joint[:, 1] / joint.sum(axis=1))
