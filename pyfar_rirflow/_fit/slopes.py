"""Judge the slopes with the help of the other bands and channels.

One slope or two. Each channel is fitted both ways. Laplace's approximation
gives the log evidence of a fit, as its log posterior at the mode less half the
log determinant of its precision (Rasmussen and Williams, Gaussian Processes
for Machine Learning, 2006, section 3.4). Having a slow slope is a Markov chain
over the bands, which the forward-backward algorithm sums out (Rabiner, Proc.
IEEE 77(2), 1989). So a coupled room needs little evidence in each band, and a
single room mode needs much.

Channels that decay alike are in one room, and share their evidence and their
rates. Each channel's log rate r_i has the variance v_i. The rate of the room
is their mean with the weights 1 / v_i, and the positions differ from it by

    t^2 = the weighted mean of (r_i - mean)^2 - v_i

That is a random-effects model (DerSimonian and Laird, Controlled Clinical
Trials 7(3), 1986). Each channel then observes the mean with the variance t^2
in each band, and with t^2 more that all bands share. The level and the rate of
the slow slope are shared likewise, as ratios to those of the main slope.
"""

from collections.abc import Sequence

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import LOG_RATE, SLOW_LEVEL, SLOWER
from pyfar_rirflow._fit.search import Mode
from pyfar_rirflow._fit.statistics import Statistics

# All constants are chosen by hand.
_MOST_INDEPENDENT_CHANNELS = 4  # more in one room hear little that is new
# These three are differences of log rates, so 0.1 is about 10 %.
_SAME_ROOM_DIFFERENCE = 0.2  # the largest RMS over the bands within one room
_LEAST_RATE_ERROR = 0.1  # that is assumed when two channels are compared
_LEAST_POSITION_SPREAD = 0.02  # the least value of t


def log_evidence_ratios(
    modes: Sequence[Sequence[Mode]], same_room: Array
) -> Array:
    """Return the log evidence for two slopes over one, (channel, band).

    ``modes`` holds each channel's modes with one slope and with two.
    ``same_room`` is (channel, channel).
    """
    n_channels = same_room.sum(axis=1, keepdims=True)
    parts = np.stack([_evidence(x[0], x[-1]) for x in modes], axis=1)
    room_average = np.where(same_room, 1 / n_channels, 0)
    per_channel, per_room = room_average @ parts
    n_independent = np.minimum(n_channels, _MOST_INDEPENDENT_CHANNELS)
    return n_independent * per_channel + per_room


def _evidence(single: Mode, double: Mode) -> Array:
    """Return the log evidence ratio of one channel in two parts, (2, band).

    Each channel of a room adds to the first. The second is the price of the
    further parameters, which is paid once for the room.
    """
    misfit, log_det = single.linearised.costs() - double.linearised.costs()
    complexity = (single.complexity - double.complexity) / misfit.size
    parts = np.array([misfit, complexity + log_det])
    # The fit takes the bands as independent, but a reflection fills many.
    components = single.linearised.components
    in_ordinary_room = components.statistics.misfit_shared_by_bands
    return parts / (1 + in_ordinary_room * components.room_scale**2)


def slow_probability(
    log_ratios: Array, centres: Array, statistics: Statistics
) -> Array:
    """Return the probability of a slow slope, given its log evidence ratio.

    All arrays are (band,), and ``centres`` is in Hz.
    """
    # The two states of the chain are one slope and two slopes.
    odds = statistics.slow_odds
    stationary = np.array([1, odds]) / (1 + odds)
    evidence = np.exp(np.outer(log_ratios.clip(-50, 50), [0, 1]))
    # With this probability, the next band draws its state anew.
    octaves_apart = np.diff(np.log2(centres))
    switches = 1 - np.exp(-octaves_apart / statistics.switch_length)

    def predictions(evidence: Array, switches: Array) -> Array:
        """Predict each band from those before it, (band, state)."""
        beliefs = [stationary]
        for seen, switch in zip(evidence, switches, strict=False):
            belief = beliefs[-1] * seen
            beliefs.append(
                (1 - switch) * belief / belief.sum() + switch * stationary
            )
        return np.array(beliefs)

    forward = predictions(evidence, switches)
    backward = predictions(evidence[::-1], switches[::-1])[::-1]
    joint = forward * evidence / stationary * backward
    return joint[:, 1] / joint.sum(axis=1)


def find_same_room(modes: Sequence[Mode]) -> Array:
    """Return which pairs of channels decay alike, (channel, channel)."""
    if len(modes) == 1:
        return np.ones((1, 1), bool)
    r, v = _marginals(modes, [LOG_RATE])
    weight = (v + v[:, None] + _LEAST_RATE_ERROR**2) ** -2
    squares = (weight * (r - r[:, None]) ** 2).sum(axis=-1)
    return squares / weight.sum(axis=-1) < _SAME_ROOM_DIFFERENCE**2


def share_rates(modes: Sequence[Mode], same_room: Array) -> list[Mode]:
    """Move each channel's rates to those of its room, as far as they agree.

    ``modes`` has one mode per channel. ``same_room`` is (channel, channel).
    """
    if same_room.sum() == len(modes):
        return list(modes)
    shared = [LOG_RATE, SLOW_LEVEL, SLOWER]
    r, v = _marginals(modes, shared)
    weight = 1 / (v + _LEAST_POSITION_SPREAD**2)
    room_weight = same_room @ weight
    mean = same_room @ (weight * r) / room_weight
    # A channel is part of the mean, so it is expected nearer to it than v.
    expected = v * (1 - weight / room_weight)
    excess = np.average((r - mean) ** 2 - expected, axis=1, weights=weight**2)
    t_squared = _LEAST_POSITION_SPREAD**2 + np.maximum(excess, 0)

    moved = list(modes)
    for i in np.flatnonzero(same_room.sum(axis=1) > 1).tolist():
        moved[i] = modes[i].conditioned(shared, mean[i], t_squared[i])
    return moved


def _marginals(modes: Sequence[Mode], which: list[int]) -> tuple[Array, Array]:
    """Return means and variances of parameters, (channel, band * which)."""
    means = [mode.state.decay.parameters[:, which].ravel() for mode in modes]
    variances = [mode.covariances(which)[1].diagonal() for mode in modes]
    return np.array(means), np.array(variances)
