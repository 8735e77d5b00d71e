"""The probability that a band has a second, slower slope.

Each channel is fitted with one slope and with two. Laplace's approximation
gives the log evidence of a fit, as its log posterior at the mode less half the
log determinant of its precision (Rasmussen and Williams, Gaussian Processes
for Machine Learning, 2006, section 3.4).

Having a slow slope is a Markov chain over the bands, which the
forward-backward algorithm sums out (Rabiner, Proc. IEEE 77(2), 1989). So a
coupled room needs little evidence in each band, and a single mode needs much.

Channels that decay alike are in one room, and share their evidence.

Each channel's log rate r_i has the variance v_i. The rate of the room is their
mean with the weights 1 / v_i, and the positions differ from it by

    t^2 = the weighted mean of (r_i - mean)^2 - v_i

That is a random-effects model (DerSimonian and Laird, Controlled Clinical
Trials 7(3), 1986). Each channel then observes the mean with the variance t^2
in each band, and with t^2 more that all bands share. The level and the rate of
the slow slope are shared likewise, as ratios to those of the main slope.
"""

from collections.abc import Sequence

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import RATE, SLOW_LEVEL, SLOWER
from pyfar_rirflow._fit.laplace import Mode
from pyfar_rirflow._fit.statistics import Statistics

_INDEPENDENT_CHANNELS = 4  # more in one room hear little that is new


def log_evidence_ratios(
    fits: Sequence[Sequence[Mode]], same_room: Array
) -> Array:
    """Return how much each (channel, band) speaks for a slow slope.

    ``fits`` holds each channel's modes with one slope and with two.
    """
    n_channels = same_room.sum(axis=1, keepdims=True)
    parts = np.stack([_evidence(x[0], x[-1]) for x in fits], axis=1)
    per_channel, once = same_room / n_channels @ parts
    n_independent = np.minimum(n_channels, _INDEPENDENT_CHANNELS)
    return np.asarray(n_independent * per_channel + once)


def _evidence(single: Mode, double: Mode) -> Array:
    """Return the log ratio of each band, in two parts.

    Each channel of a room adds to the first. The second is the price of the
    further parameters, which is paid once for the room.
    """
    misfit, volume = single.linearised.costs() - double.linearised.costs()
    complexity = (single.complexity - double.complexity) / misfit.size
    parts = np.array([misfit, complexity + volume])
    # The fit takes the bands as independent, but a reflection fills many.
    scatter = single.linearised.scatter
    shared = scatter.statistics.misfit_shared_by_bands * scatter.room_scale**2
    return np.asarray(parts / (1 + shared))


def slow_probability(
    log_ratios: Array, centres: Array, statistics: Statistics
) -> Array:
    """Return each band's probability of a slow slope, given its evidence."""
    odds = statistics.slow_odds
    stationary = np.array([1, odds]) / (1 + odds)
    steps = np.diff(np.log2(centres))
    switches = 1 - np.exp(-steps / statistics.switch_length)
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


# Differences of log rates: the RMS over the bands up to which channels are in
# one room, and the least that positions differ by.
_SAME_ROOM, _LEAST_SCATTER = 0.2, 0.02
_MISFIT = 0.1  # what no rate is known better than, when they are compared


def same_room(modes: Sequence[Mode]) -> Array:
    """Return which pairs of channels have nearly the same decay rates."""
    if len(modes) == 1:
        return np.ones((1, 1), bool)
    rates, variances = _marginals(modes, [RATE])
    weight = (variances + variances[:, None] + _MISFIT**2) ** -2
    squares = (weight * (rates - rates[:, None]) ** 2).sum(axis=-1)
    return np.asarray(squares / weight.sum(axis=-1) < _SAME_ROOM**2)


def share_rates(modes: Sequence[Mode], pairs: Array) -> list[Mode]:
    """Move each channel's rates to its room's, as far as they agree."""
    if pairs.sum() == len(modes):
        return list(modes)
    shared = [RATE, SLOW_LEVEL, SLOWER]
    rates, variances = _marginals(modes, shared)
    weight = 1 / (variances + _LEAST_SCATTER**2)
    mean = pairs @ (weight * rates) / (pairs @ weight)
    expected = variances * (1 - weight / (pairs @ weight))
    excess = np.average((rates - mean) ** 2 - expected, 1, weight**2)
    spread = _LEAST_SCATTER**2 + np.maximum(excess, 0)
    return [
        mode.conditioned(shared, *observed) if n_channels > 1 else mode
        for mode, n_channels, *observed in zip(
            modes, pairs.sum(axis=1), mean, spread, strict=True
        )
    ]


def _marginals(modes: Sequence[Mode], which: list[int]) -> tuple[Array, Array]:
    """Return means and variances, (channel, band and parameter)."""
    means = [mode.state.decay.parameters[:, which].ravel() for mode in modes]
    variances = [mode.covariances(which)[1].diagonal() for mode in modes]
    return np.array(means), np.array(variances)
