"""Judge between one slope and two, with the help of other bands and channels.

Each channel is fitted both ways. Laplace's approximation
gives the log evidence of a fit, as its log posterior at the mode less half the
log determinant of its precision (Rasmussen and Williams, Gaussian Processes
for Machine Learning, 2006, section 3.4). Having a slow slope is a Markov chain
over the bands, which the forward-backward algorithm sums out (Rabiner, Proc.
IEEE 77(2), 1989). So a coupled room needs little evidence in each band, and a
single room mode needs much.
"""

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.search import Mode
from pyfar_rirflow._fit.statistics import Statistics


def log_evidence_parts(single: Mode, double: Mode) -> Array:
    """Return the log evidence ratio of one channel in two parts, (2, band).

    It is that of two slopes over one. Each independent channel of a room adds
    to the first part. The second is the price of the further parameters,
    which is paid once for the room.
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
