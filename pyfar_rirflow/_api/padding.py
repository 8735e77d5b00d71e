"""Bring the observation of a short response into the basis of a longer one.

The channels of a set must share one basis. A response is observed at its own
length first, so that its end cannot pass for a fade, a gate or rounding. What
is added after that end counts as unobserved.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyfar_rirflow._dsp.basis import BandBasis, cells_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import Observation


def padded(observation: Observation, basis: BandBasis) -> Observation:
    """Return the observation in a basis that is at least as long."""
    own = observation.basis
    if own.n_samples == basis.n_samples:
        return replace(observation, basis=basis)
    # These are the old band of each new one, and likewise for coefficients.
    bands = np.searchsorted(own.edges, basis.centres) - 1
    steps = basis.positions // basis.spread(own.spacing[bands])
    steps = np.minimum(steps.astype(int), basis.spread(own.widths[bands] - 1))
    nearest = basis.spread(own.bounds[bands]) + steps

    def per_band(values: Any) -> Any:
        return values[bands] if np.ndim(values) else values

    def per_cell(values: Any) -> Any:
        if not np.ndim(values):
            return values
        return cells_of(own).spread(values)[nearest[cells_of(basis).starts]]

    given = observation.given_noise
    ringing: Array | float = observation.ringing
    if np.ndim(ringing):
        ringing = np.pad(ringing, (0, basis.n_samples - own.n_samples))
    longer = replace(
        observation,
        basis=basis,
        coefficients=basis.analyse(own.synthesise(observation.coefficients)),
        observed=observation.observed[nearest],
        faded_from=per_band(observation.faded_from),
        is_faded=per_band(observation.is_faded),
        noise_colour=per_band(observation.noise_colour),
        least_level_variance=per_band(observation.least_level_variance),
        noise_before=per_band(observation.noise_before),
        is_surely_room=per_cell(observation.is_surely_room),
        most_noise=per_cell(observation.most_noise),
        given_noise=given and replace(given, power=per_band(given.power)),
        ringing=ringing,
    )
    # A continuation would leak into the end of a channel that must stay.
    if observation.is_noise_free or observation.has("no decay"):
        return longer
    return longer.masked(basis.positions < own.n_samples)
