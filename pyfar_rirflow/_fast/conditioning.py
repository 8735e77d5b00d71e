"""The mean of missing samples under a prior on the coefficients."""

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import LinearOperator, cg

from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.basis import BandBasis

_MAX_ITERATIONS = 60


def conditional_mean(
    basis: BandBasis, variance: Array, samples: Array, missing: Array
) -> Array:
    """Return the mean of the missing samples, given the others.

    ``variance`` is that of the coefficients. The covariance of the gaps
    inverts their precision except near the edges, so it preconditions well.
    """
    # The tails of the basis functions must not count as observations.
    variance = variance + 1e-10 * variance.max()

    def within_gaps(weights: Array) -> LinearOperator:
        def apply(values: Array) -> Array:
            full = np.zeros(missing.size)
            full[missing] = values
            return np.asarray(filtered(weights, full)[missing])

        return LinearOperator((missing.sum(),) * 2, apply, dtype=float)

    def filtered(weights: Array, values: Array) -> Array:
        return basis.synthesise(weights * basis.analyse(values))

    pull = filtered(1 / variance, np.where(missing, 0, samples))[missing]
    precision = within_gaps(1 / variance)
    mean, unfinished = cg(
        precision,
        -pull,
        rtol=1e-5,
        maxiter=_MAX_ITERATIONS,
        M=within_gaps(variance),
    )
    if unfinished and norm(precision @ mean + pull) > 0.1 * norm(pull):
        warn(
            "The inpainting did not converge, so the fill may click where it "
            "joins. Join gaps that lie close together into longer ones."
        )
    return np.asarray(mean)
