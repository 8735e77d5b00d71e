"""A fit that is small enough to be checked with dense matrices."""

import functools

from rooms import gaussian, noisy, room

from pyfar_rirflow._draw.posterior import group_posterior
from pyfar_rirflow._fit.fit import fit_decays
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._observe.observation import observe_responses


@functools.cache
def small_posterior():
    """Return 400 noisy samples, and the posterior of their channel."""
    samples = noisy(room(0.06, 0.1, 4000), 3e-3)
    samples[:40] = gaussian(40, 5)  # no lead-in, which would be silenced
    observations = observe_responses(samples[None], 4000, [None], [None])
    fit = fit_decays(observations, Fast())
    return samples, group_posterior([0], observations, fit, samples.size)
