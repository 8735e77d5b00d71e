"""Fit the channels of one room jointly, so that they get common slopes.

The parameters p of a channel are those of its room, q, plus a difference:

    p ~ N(q, T),  T = a^2 + b^2 K  for each parameter

K is the kernel over frequency of ``prior.py``. The spread a is large for the
levels and small for the rates, as in the common-slope model (Götz, Schlecht
and Pulkki, IEEE/ACM TASLP 31, 2023). But a and b are estimated for each
channel, so a position that decays differently keeps its own rates.

Near its present parameters, the likelihood of a channel and its share of the
prior are a Gaussian with the precision G and the mean G^-1 g. With Q = T^-1
and A = G + Q, each channel pulls at q with

    alpha = h - M q,  h = Q A^-1 g,  M = Q - Q A^-1 Q

The maximum is where the sum of all alpha is zero, and there p = q + T alpha.

The spreads follow from the fixed point of MacKay (Neural Computation 4(3),
1992): each variance is the size of the differences that it explains, over the
degrees of freedom that they have.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import ABSENT_LEVEL, MAIN
from pyfar_rirflow._fit.laplace import ChannelFit, LaplaceApproximation
from pyfar_rirflow._fit.likelihood import Linearised
from pyfar_rirflow._fit.prior import Prior, band_after_band
from pyfar_rirflow._fit.search import Search

# All constants are chosen by hand. Rates and times are compared by their
# natural logarithms, so 0.1 is about 10 %. One unit of a level is 4.3 dB.
_SAME_ROOM_DIFFERENCE = 0.2  # the largest RMS over the bands within one room
# Relative to their peaks, the decays of one room start within this level of
# each other. The rounding error behind a pure impulse lies far lower.
_SAME_ROOM_LEVEL = 20
_LEAST_RATE_ERROR = 0.1  # that is assumed when two channels are compared
# The first guesses of a and b, for each parameter of `Decay`.
_POSITION_SPREADS = np.array(
    [
        [10, 0.03, 10, 0.05, 1, 0.05, 10, 1],
        [0.15, 0.03, 0.15, 0.05, 0.15, 0.05, 2, 1],
    ]
)
# The degrees of freedom for which that guess counts in the room's spreads, and
# for which the room's spreads count in those of a channel.
_GUESS_FREEDOM = 0.3
_ROOM_FREEDOM = 2
_N_ROOM_STEPS = 3


class OwnFit(NamedTuple):
    """The fit of one channel alone, and what its room needs of it.

    ``evidence`` is that of `log_evidence_parts`, and ``residuals`` are those
    of the levels over their spread, (band, block).
    """

    fit: ChannelFit
    search: Search
    evidence: Array
    residuals: Array


def find_rooms(channels: Sequence[OwnFit]) -> Array:
    """Give the channels that decay alike one number, (channel,).

    They agree in their main slope or in their centre time. The second holds
    in coupled rooms, where either slope may have become the main one.
    """
    if len(channels) == 1:
        return np.zeros(1, int)
    singles = [channel.fit.gaussians[0] for channel in channels]
    a = np.exp([single.state.decay.log_levels for single in singles])
    r = np.array([single.state.decay.rates for single in singles])
    centre_time = (a / r**2).sum(axis=1) / (a / r).sum(axis=1)
    v = np.array([single.rate_variances() for single in singles])
    weight = (v + v[:, None] + _LEAST_RATE_ERROR**2) ** -2
    squares = [
        np.average((x - x[:, None]) ** 2, axis=-1, weights=weight)
        for x in np.log([r[:, MAIN], centre_time])
    ]
    is_alike = np.min(squares, axis=0) < _SAME_ROOM_DIFFERENCE**2
    level = np.median(np.log(a[:, MAIN]), axis=1)
    is_alike &= np.abs(level - level[:, None]) < _SAME_ROOM_LEVEL
    return connected_components(is_alike, directed=False)[1]


def count_independent(channels: Sequence[OwnFit]) -> float:
    """Return how many independent channels those of one room are worth.

    Channels that hear the same reflections or the same noise have the same
    residuals. This is their number over Kish's design effect.
    """
    z = np.array([channel.residuals for channel in channels])
    design_effect = np.sum(z.sum(axis=0) ** 2) / np.sum(z**2)
    return len(channels) / max(design_effect, 1)


def fit_common_slopes(
    channels: Sequence[OwnFit], model: int, n_independent: float, kernel: Array
) -> list[LaplaceApproximation]:
    """Find the joint maximum of one room, for one of the fits' ``gaussians``.

    ``kernel`` is K, (band, band). Each channel keeps the precision that it has
    alone, since the errors of the model are much the same in all channels.
    """
    states = [channel.fit.gaussians[model].state for channel in channels]
    shape = states[0].decay.parameters.shape
    kernels = np.array([np.ones(kernel.shape), kernel])
    # These are a^2 and b^2, (channel, kernel, parameter).
    variances = np.tile(_POSITION_SPREADS**2, (len(channels), 1, 1))
    for _ in range(_N_ROOM_STEPS):
        likelihoods = []
        pulls = []
        for channel, state, own in zip(
            channels, states, variances, strict=True
        ):
            likelihood = Linearised(channel.fit.components, state)
            Q = band_after_band(np.linalg.inv(np.tensordot(own.T, kernels, 1)))
            likelihoods.append(likelihood)
            pulls.append(
                _pull(likelihood, channel.search.prior, n_independent, Q)
            )
        q = np.linalg.solve(sum(M for _, M in pulls), sum(h for h, _ in pulls))

        steps = []
        misfit, freedom = np.empty((2, *variances.shape))
        for i, (h, M) in enumerate(pulls):
            alpha = (h - M @ q).reshape(shape)
            # These are the two parts of T alpha, (kernel, band, parameter).
            differences = variances[i, :, None] * (kernels @ alpha)
            misfit[i] = variances[i] * (alpha * differences).sum(axis=1)
            traces = np.einsum("akbk,jab->jk", M.reshape(2 * shape), kernels)
            freedom[i] = variances[i] * traces

            p = states[i].decay.parameters
            step = q.reshape(shape) + differences.sum(axis=0) - p
            step[p < ABSENT_LEVEL / 2] = 0
            steps.append(channels[i].search.limited(p, step))
            states[i] = likelihoods[i].moved(steps[i])
        variances = _position_variances(misfit, freedom)

    gaussians = []
    for channel, likelihood, step in zip(
        channels, likelihoods, steps, strict=True
    ):
        alone, _ = channel.search.step(likelihood)
        gaussians.append(LaplaceApproximation.about(replace(alone, step=step)))
    return gaussians


def _pull(
    likelihood: Linearised, prior: Prior, n_independent: float, Q: Array
) -> tuple[Array, Array]:
    """Return h and M of one channel, for its flat parameters.

    The channels divide the prior among them, or it would count many times.
    """
    p = likelihood.state.decay.parameters
    K_inv = prior.precision / n_independent
    g = K_inv @ prior.mean.ravel() + likelihood.gradient.ravel()
    g += (likelihood.curvature @ p[..., None]).ravel()
    # With A = L L', the product Q A^-1 Q is (L^-1 Q)' (L^-1 Q).
    L = likelihood.precision_root(K_inv + Q)
    L_inv_g = solve_triangular(L, g, lower=True, check_finite=False)
    L_inv_Q = solve_triangular(L, Q.T, lower=True, check_finite=False)
    return L_inv_g @ L_inv_Q, Q - L_inv_Q.T @ L_inv_Q


def _position_variances(misfit: Array, freedom: Array) -> Array:
    """Return the next a^2 and b^2; all are (channel, kernel, parameter)."""
    # One channel's worth of the misfit has gone into q.
    misfit = misfit * len(misfit) / (len(misfit) - 1)
    of_room = misfit.sum(axis=0) + _GUESS_FREEDOM * _POSITION_SPREADS**2
    of_room /= freedom.sum(axis=0) + _GUESS_FREEDOM
    return (misfit + _ROOM_FREEDOM * of_room) / (freedom + _ROOM_FREEDOM)
