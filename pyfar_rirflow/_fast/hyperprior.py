"""What is believed about the decay parameters before the fit.

All of it is weak: it decides only where the measurement does not. Links
between neighbouring bands have heavy tails, so that a band which really
differs (a loudspeaker's cut-off, a mode) does not pull the others along.
"""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.decay import (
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

P = dict(
    early_t=0.1, early_sd=0.8, main_t=0.7, main_sd=3.0, lvl_sd=8.0,
    lk_early=1.0, lk_level=0.7, lk_rate=0.25, lk_erate=0.3, lk_noise=0.5,
    lk_slevel=1.5, lk_srate=0.15, dof=3, air=0.45, air_f=2500., ref=1.0,
    slow_mu=0.6, slow_sd=0.35, low=2, elvl_sd=3.0, lfd=0.0,
)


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

    def linearise(self, decay: Decay) -> tuple[Array, Array, Array]:
        """Return the gradient, each band's curvature, and that of the links."""
        parameters, has_slow = decay.parameters, decay.has_slow
        gradient = self.anchor_precision * (self.anchor - parameters)
        curvature = self.anchor_precision[..., None] * np.eye(N_PARAMETERS)

        steps = np.diff(parameters, axis=1) - self.drift
        links = self.link_precision * (
            (P["dof"] + 1) / (P["dof"] + self.link_precision * steps**2)
        )
        links[..., LEVEL + SLOW] *= has_slow[:, 1:] & has_slow[:, :-1]
        gradient[:, :-1] += links * steps
        gradient[:, 1:] -= links * steps
        diagonal = np.einsum("...ii->...i", curvature)
        diagonal[:, :-1] += links
        diagonal[:, 1:] += links

        main, slow = RATE + MAIN, RATE + SLOW
        precision = P["slow_sd"] ** -2.0
        miss = parameters[..., main] - parameters[..., slow] - P["slow_mu"]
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
    anchor[..., LEVEL:RATE] = source[..., None] + np.array([0.5, -1, -4])
    spread[..., LEVEL:RATE] = P["elvl_sd"], P["lvl_sd"], 4.0
    anchor[..., RATE + EARLY] = np.log(SIXTY_DB / P["early_t"])
    spread[..., RATE + EARLY] = P["early_sd"]
    anchor[..., RATE + MAIN] = np.log(SIXTY_DB / P["main_t"])
    spread[..., RATE + MAIN] = P["main_sd"]
    is_told = np.isfinite(noise_spread)
    anchor[..., NOISE] = np.log(np.where(is_told, expected_noise, noise / 20))
    spread[..., NOISE] = np.where(is_told, noise_spread, 6.0)

    octaves = np.diff(np.log2(centres))
    drift = np.zeros((shape[0], octaves.size, N_PARAMETERS))
    drift[..., LEVEL:RATE] = P["ref"] * np.diff(source)[..., None]
    # Air absorbs more with every octave.
    air = P["air"] * octaves / (1 + (P["air_f"] / centres[1:]) ** 2)
    drift[..., RATE + MAIN] = drift[..., RATE + SLOW] = air + P["lfd"] * octaves * (centres[1:] < 600)
    drift[..., NOISE] = np.diff(np.log(expected_noise))
    per_octave = np.array(
        [P["lk_early"], P["lk_level"], P["lk_slevel"], P["lk_erate"], P["lk_rate"], P["lk_srate"], P["lk_noise"]]
    )
    # Few modes make the low bands of a room differ more.
    variance = np.outer(octaves * np.where(centres[1:] < 400, P["low"], 1), per_octave**2)
    return Hyperprior(anchor, spread**-2.0, drift, 1 / variance)
