"""The mean of missing samples under a prior on the coefficients.

With the precision P of all samples, the missing ones m follow from the present
ones p by ``P_mm x_m = -P_mp x_p``. Conjugate gradients solve that.
"""

from functools import partial

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import LinearOperator, cg

from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.spans import long_gaps
from pyfar_rirflow._dsp.types import Array

_MAX_ITERATIONS = 60


def conditional_mean(
    basis: BandBasis, variance: Array, samples: Array, missing: Array
) -> tuple[Array, bool]:
    """Return the mean of the missing samples, and whether it has converged.

    ``variance`` is that of the coefficients.
    """
    # The tails of the basis functions must not count as observations.
    variance = variance + 1e-10 * variance.max()
    is_lasting = long_gaps(missing, basis.sampling_rate)[missing]
    where = np.flatnonzero(missing)
    diagonal = sum(
        np.interp(where, basis.positions[band], 1 / variance[band]) / spacing
        for band, spacing in zip(basis.slices, basis.spacing, strict=True)
    )

    def filtered(weights: Array, values: Array) -> Array:
        return np.asarray(
            basis.synthesise(weights * basis.analyse(values))[missing]
        )

    def within_gaps(weights: Array, values: Array) -> Array:
        full = np.zeros(missing.size)
        full[missing] = values
        return filtered(weights, full)

    def precondition(values: Array) -> Array:
        # Within a long gap, the covariance inverts the precision. A dropout
        # is known from its neighbours far better than that.
        spread = (
            within_gaps(variance, values * is_lasting)
            if is_lasting.any()
            else 0
        )
        return np.where(is_lasting, spread, values / diagonal)

    precision, preconditioner = (
        LinearOperator((where.size,) * 2, function, dtype=float)
        for function in (partial(within_gaps, 1 / variance), precondition)
    )
    pull = filtered(1 / variance, np.where(missing, 0, samples))
    mean, unfinished = cg(
        precision, -pull, rtol=1e-6, maxiter=_MAX_ITERATIONS, M=preconditioner
    )
    is_far = unfinished and norm(precision @ mean + pull) > 0.1 * norm(pull)
    return np.asarray(mean), not is_far
