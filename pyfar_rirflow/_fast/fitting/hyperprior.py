"""What is believed about the decay parameters before the fit.

All of it is weak: it decides only where the measurement does not. Links
between neighbouring bands have heavy tails, so that a band which really
differs (a loudspeaker's cut-off, a mode) does not pull the others along.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import (
    EARLY,
    LEVEL,
    MAIN,
    N_PARAMETERS,
    NOISE,
    RATE,
    SIXTY_DB,
    SLOW,
    Decay,
)

# All values are natural logarithms, or steps in them over one octave.
_LINK_SPREADS = np.array([1.0, 0.7, 1.5, 0.45, 0.25, 0.15, 0.3])
_LINK_DEGREES_OF_FREEDOM = 3
_SLOWER_BY, _SLOWER_BY_SPREAD = 0.6, 0.35
_AIR_STEP, _AIR_FROM_HZ = 1.0, 6000
_FEW_MODES_UNDER_HZ = 400


@dataclass(frozen=True)
class Hyperprior:
    """Gaussian anchors per band, and Student-t links between the bands.

    Attributes
    ----------
    anchor, anchor_precision
        Of shape (channel, band, parameter).
    drift, link_precision
        The expected step from each band to the next, and its precision.
    """

    anchor: Array
    anchor_precision: Array
    drift: Array
    link_precision: Array

    def anchored(
        self, where: tuple[Any, ...], values: Array, precision: Array | float
    ) -> "Hyperprior":
        """Return a copy with other anchors at an index."""
        anchor, precisions = self.anchor.copy(), self.anchor_precision.copy()
        anchor[where], precisions[where] = values, precision
        return replace(self, anchor=anchor, anchor_precision=precisions)

    def linearise(self, decay: Decay) -> tuple[Array, Array, Array]:
        """Return the gradient, and the curvature of bands and of links."""
        parameters, has_slow = decay.parameters, decay.has_slow
        gradient = self.anchor_precision * (self.anchor - parameters)
        curvature = self.anchor_precision[..., None] * np.eye(N_PARAMETERS)

        steps = np.diff(parameters, axis=1) - self.drift
        links = (
            self.link_precision
            * (_LINK_DEGREES_OF_FREEDOM + 1)
            / (_LINK_DEGREES_OF_FREEDOM + self.link_precision * steps**2)
        )
        links[..., LEVEL + SLOW] *= has_slow[:, 1:] & has_slow[:, :-1]
        gradient[:, :-1] += links * steps
        gradient[:, 1:] -= links * steps
        diagonal = np.einsum("...ii->...i", curvature)
        diagonal[:, :-1] += links
        diagonal[:, 1:] += links

        main, slow = RATE + MAIN, RATE + SLOW
        precision = _SLOWER_BY_SPREAD**-2.0
        miss = parameters[..., main] - parameters[..., slow] - _SLOWER_BY
        gradient[..., slow] += precision * miss
        gradient[..., main] -= precision * miss * has_slow
        curvature[..., slow, slow] += precision
        curvature[..., main, main] += precision * has_slow
        curvature[..., slow, main] -= precision * has_slow
        curvature[..., main, slow] -= precision * has_slow
        return gradient, curvature, links


def room_hyperprior(
    centres: Array,
    first_power: Array,
    noise: Array,
    expected_noise: Array,
    noise_spread: Array,
) -> Hyperprior:
    """Build the hyperprior of a group of channels.

    ``first_power`` and ``noise`` are rough levels per channel and band. The
    first carries the source's spectrum, which the reverberation inherits.
    """
    shape = (*noise.shape, N_PARAMETERS)
    source = np.log(np.maximum(first_power - noise, 0.03 * noise))
    anchor, spread = np.zeros(shape), np.full(shape, np.inf)
    anchor[..., LEVEL:RATE] = source[..., None] + np.array([0, -3, -4])
    spread[..., LEVEL:RATE] = 3.0, 3.5, 4.0
    anchor[..., RATE + EARLY] = np.log(SIXTY_DB / 0.1)
    spread[..., RATE + EARLY] = 1.0
    anchor[..., RATE + MAIN] = np.log(SIXTY_DB / 0.7)
    spread[..., RATE + MAIN] = 1.5
    is_told = np.isfinite(noise_spread)
    anchor[..., NOISE] = np.log(np.where(is_told, expected_noise, noise / 20))
    spread[..., NOISE] = np.where(is_told, noise_spread, 6.0)

    octaves = np.diff(np.log2(centres))
    drift = np.zeros((shape[0], octaves.size, N_PARAMETERS))
    drift[..., LEVEL:RATE] = np.diff(source)[..., None]
    # Air absorbs more with every octave.
    air = _AIR_STEP * octaves / (1 + (_AIR_FROM_HZ / centres[1:]) ** 2)
    drift[..., RATE + MAIN] = drift[..., RATE + SLOW] = air
    drift[..., NOISE] = np.diff(np.log(expected_noise))
    # Noise has an overall tilt, about which it varies little.
    tilts = (np.diff(np.log(noise)) - drift[..., NOISE]) / octaves
    if octaves.size > 8:
        drift[..., NOISE] += np.median(tilts[:, 4:], axis=1)[:, None] * octaves
    # Few modes make the low bands of a room differ more.
    distance = octaves * np.where(centres[1:] < _FEW_MODES_UNDER_HZ, 4, 1)
    variance = np.outer(distance, _LINK_SPREADS**2)
    return Hyperprior(anchor, spread**-2.0, drift, 1 / variance)
