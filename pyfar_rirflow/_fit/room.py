"""Fit the channels of one room jointly, so that they get common slopes.

The parameters p of a channel are those of its room, q, plus a difference:

    p ~ N(q, T),  T = a^2 + b^2 K  for each parameter

K is the kernel over frequency of ``prior.py``. The spread a is large for the
levels and small for the rates, as in the common-slope model (Götz, Schlecht
and Pulkki, IEEE/ACM TASLP 31, 2023). But a and b are estimated for each
channel, so a position that decays differently keeps its own rates.

Near its present parameters, the likelihood of a channel and its share of the
prior are a Gaussian with the precision G and the mean G^-1 g. With Q = T^-1,

    p = (G + Q)^-1 (g + Q q) = p_0 + J q
    sum (Q - Q J) q = sum Q p_0

The spreads follow from the fixed point of MacKay (Neural Computation 4(3),
1992): each variance is scaled by the misfit that it explains, over the number
of degrees of freedom that it has.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import ABSENT_LEVEL, MAIN
from pyfar_rirflow._fit.likelihood import Linearised
from pyfar_rirflow._fit.prior import Prior, band_after_band
from pyfar_rirflow._fit.search import Mode, Search

# All constants are chosen by hand. Rates and times are compared by their
# natural logarithms, so 0.1 is about 10 %. One unit of a level is 4.3 dB.
_SAME_ROOM_DIFFERENCE = 0.2  # the largest RMS over the bands within one room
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


def find_rooms(modes: Sequence[Mode]) -> Array:
    """Give the channels that decay alike one number, (channel,).

    They agree in their main slope or in their centre time. The second holds
    in coupled rooms, where either slope may have become the main one.
    """
    if len(modes) == 1:
        return np.zeros(1, int)
    a = np.exp([mode.state.decay.log_levels for mode in modes])
    r = np.array([mode.state.decay.rates for mode in modes])
    centre_time = (a / r**2).sum(axis=1) / (a / r).sum(axis=1)
    v = np.array([mode.rate_variances() for mode in modes])
    weight = (v + v[:, None] + _LEAST_RATE_ERROR**2) ** -2
    is_alike = False
    for x in np.log([r[:, MAIN], centre_time]):
        square = np.average((x - x[:, None]) ** 2, axis=-1, weights=weight)
        is_alike |= square < _SAME_ROOM_DIFFERENCE**2
    return connected_components(is_alike, directed=False)[1]


def count_independent(modes: Sequence[Mode]) -> float:
    """Return how many independent channels those of one room are worth.

    Channels that hear the same reflections or the same noise have the same
    residuals. This is their number over Kish's design effect.
    """
    z = np.array([mode.linearised.standard_residuals() for mode in modes])
    design_effect = np.sum(z.sum(axis=0) ** 2) / np.sum(z**2)
    return len(modes) / max(design_effect, 1)


def fit_common_slopes(
    searches: Sequence[Search],
    modes: Sequence[Mode],
    n_independent: float,
    kernel: Array,
) -> list[Mode]:
    """Move the modes of one room's channels to their joint maximum.

    ``kernel`` is K, (band, band). Each mode keeps the precision of its channel
    alone, since the errors of the model are much the same in all channels.
    """
    modes = list(modes)
    n = len(modes)
    if n == 1:
        return modes
    kernels = np.array([np.ones(kernel.shape), kernel])
    shape = modes[0].step.shape
    # These are a^2 and b^2, (channel, kernel, parameter).
    variances = np.tile(_POSITION_SPREADS**2, (n, 1, 1))
    for _ in range(_N_ROOM_STEPS):
        given_room = []
        for i, (search, mode) in enumerate(zip(searches, modes, strict=True)):
            linearised = Linearised(mode.linearised.components, mode.state)
            modes[i], _ = search.step(linearised)
            T = np.tensordot(variances[i].T, kernels, 1)
            Q = band_after_band(np.linalg.inv(T))
            p_0, J = _given_room(linearised, search.prior, n_independent, Q)
            given_room.append((p_0, J, Q @ p_0, Q - Q @ J))
        precision = sum(M for *_, M in given_room)
        q = np.linalg.solve(precision, sum(Q_p for *_, Q_p, _ in given_room))

        misfit, freedom = np.empty((2, *variances.shape))
        for i, (p_0, J, Q_p, M) in enumerate(given_room):
            p = modes[i].linearised.state.decay.parameters
            step = (p_0 + J @ q).reshape(shape) - p
            step[p < ABSENT_LEVEL / 2] = 0
            modes[i] = replace(modes[i], step=searches[i].limited(p, step))
            # alpha = Q (p - q)
            alpha = (Q_p - M @ q).reshape(shape)
            misfit[i] = (alpha * (kernels @ alpha)).sum(axis=1)
            freedom[i] = np.einsum(
                "akbk,jab->jk", M.reshape(2 * shape), kernels
            )
        # One channel's worth of the misfit has gone into q.
        misfit *= variances**2 * n / (n - 1)
        freedom *= variances
        of_room = misfit.sum(axis=0) + _GUESS_FREEDOM * _POSITION_SPREADS**2
        of_room /= freedom.sum(axis=0) + _GUESS_FREEDOM
        variances = (misfit + _ROOM_FREEDOM * of_room) / (
            freedom + _ROOM_FREEDOM
        )
    return modes


def _given_room(
    linearised: Linearised, prior: Prior, n_independent: float, Q: Array
) -> tuple[Array, Array]:
    """Return p_0 and J of one channel, with its parameters flattened.

    The channels divide the prior among them, or it would count many times.
    """
    p = linearised.state.decay.parameters
    K_inv = prior.precision / n_independent
    g = K_inv @ prior.mean.ravel() + linearised.gradient.ravel()
    g += (linearised.curvature @ p[..., None]).ravel()
    L = linearised.precision_root(K_inv + Q)
    solved, _ = lapack.dpotrs(L, np.column_stack([g, Q]), lower=1)
    return solved[:, 0], solved[:, 1:]
