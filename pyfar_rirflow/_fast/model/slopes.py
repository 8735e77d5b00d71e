"""The probability that a band has a second, slower slope.

Each channel is fitted with one slope and with two. Laplace's approximation
gives the log evidence of a fit, as its log posterior at the mode less half the
log determinant of its precision (Rasmussen and Williams, Gaussian Processes
for Machine Learning, 2006, section 3.4).

Having a slow slope is a Markov chain over the bands, which the
forward-backward algorithm sums out (Rabiner, Proc. IEEE 77(2), 1989). So a
coupled room needs little evidence in each band, and a single mode needs much.
"""

from collections.abc import Sequence

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.search import Mode
from pyfar_rirflow._fast.model.statistics import Statistics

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
