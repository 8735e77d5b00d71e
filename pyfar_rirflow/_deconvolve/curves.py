"""Correct by a monotone curve: saturation, on both sides or on one.

The curve is a quadratic spline whose slope is 1 at zero:

    T(y) = y + sum_j a_j max(s_j y - k_j, 0)^2

with knots k_j on the sides s_j = 1 and -1. The residual is linear in the a_j,
so the cost is convex in them, and Newton's method finds them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pyfar_rirflow._deconvolve.cells import PENALTY
from pyfar_rirflow._deconvolve.explanation import Correction, Explanation
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible

# As shares of the peak. The inverse of a saturation is steepest at the top.
_KNOTS = np.array([0, 0.3, 0.55, 0.72, 0.84, 0.92, 0.965, 0.99])
_MEDIAN_SQUARE = 0.455  # of a Gaussian value, over its variance
_N_AMPLITUDES, _NEWTON_STEPS = 1000, 20


def candidates(explanation: Explanation) -> Iterator[Correction]:
    """Propose a curve, if the residual holds powers of the room's sound."""
    track, samples = explanation.track, explanation.track.samples
    if track.clipping.any() or not _has_harmonics(explanation):
        return
    cells, ends = explanation.residual_cells, (samples.min(), samples.max())
    peaks, knots = np.repeat(ends, _KNOTS.size), np.tile(_KNOTS, 2)

    def beyond_knots(values: Array) -> Iterator[tuple[float, Array]]:
        for peak, knot in zip(peaks, knots, strict=True):
            yield peak, np.maximum(values / peak - knot, 0)

    added = (
        explanation.unexplained(p * x**2) for p, x in beyond_knots(samples)
    )
    # Quiet frames tell nothing of the curve, but would steepen it at zero.
    is_used = cells.is_raised.any(axis=0) | ~cells.is_raised.any()
    residual, *terms = (
        explanation.whitened(x, np.where(is_used, cells.variance, np.inf))
        for x in chain([explanation.residual], added)
    )
    # Samples of like amplitude share their slope. Hidden ones do not count.
    size = explanation.frame_size
    shown = np.repeat(is_used * cells.counts.sum(axis=0) / size, size)
    counts, limits = np.histogram(
        samples[: shown.size], _N_AMPLITUDES, ends, weights=shown
    )
    slopes = [2 * x for _, x in beyond_knots((limits[1:] + limits[:-1]) / 2)]
    factors = _most_likely(
        np.array(terms), residual, np.transpose(slopes), counts + 1
    )
    bent, slope = samples.copy(), np.ones(samples.size)
    for factor, (peak, over) in zip(
        factors, beyond_knots(samples), strict=True
    ):
        bent += factor * peak * over**2
        slope += 2 * factor * over
    if slope.min() > 0:
        loss_db = 20 * np.log10(np.ptp(bent) / np.ptp(samples))
        share_db = 20 * np.log10(np.std(bent - samples) / bent.std())
        is_faint = is_negligible(share_db) or loss_db < 0
        found = Finding("saturation", size=loss_db, is_negligible=is_faint)
        corrected = replace(track, samples=bent).with_cause(found)
        yield Correction(corrected, factors.size, np.log(slope))


def _has_harmonics(explanation: Explanation) -> bool:
    """Tell whether the square or the cube of the fit is worth a parameter."""
    cells, fitted = explanation.residual_cells, explanation.fitted
    # Noise may sound throughout, so its distortion raises no single cell.
    if explanation.excitation.is_smooth and not cells.is_raised.any():
        return False
    share = fitted / np.abs(fitted).max()
    residual, *powers = explanation.whitened(
        np.array([explanation.residual, fitted * share, fitted * share**2]),
        np.where(cells.is_raised, cells.power, cells.variance),
    )
    return any((x @ residual) ** 2 > PENALTY * (x @ x) for x in powers)


def _most_likely(
    terms: Array, residual: Array, slopes: Array, counts: Array
) -> Array:
    """Minimise |residual + a terms|^2 / s - 2 sum counts log(1 + slopes a).

    The variance s is read from the median, which a door does not raise.
    """
    gram, pull = terms @ terms.T, terms @ residual
    factors, shown = np.zeros(len(terms)), np.flatnonzero(residual)[::7]
    for _ in range(_NEWTON_STEPS):
        relative = slopes / (1 + slopes @ factors)[:, None]
        left = (residual + factors @ terms)[shown]
        variance = np.median(left**2) / _MEDIAN_SQUARE
        gradient = (gram @ factors + pull) / variance - counts @ relative
        hessian = gram / variance + relative.T @ (counts[:, None] * relative)
        step = -np.linalg.lstsq(hessian, gradient)[0]
        # No slope may fall to less than half, so the curve stays monotone.
        factors += step / max(1, -2 * (relative @ step).min())
    return factors
