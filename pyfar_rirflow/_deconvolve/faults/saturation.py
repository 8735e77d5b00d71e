"""Correct a saturation, which is a memoryless nonlinearity.

It may bend both sides of the waveform or only one. The curve that undoes it is
a monotone quadratic spline whose slope is 1 at zero:

    T(y) = y + sum_j a_j max(s_j y - k_j, 0)^2

with knots k_j on the sides s_j = 1 and -1. The residual is linear in the a_j,
so the cost is convex in them, and Newton's method finds them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pyfar_rirflow._deconvolve.faults.cost import PARAMETER_PENALTY, Correction
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible

# The median of the chi-squared distribution with one degree of freedom.
_MEDIAN_GAUSSIAN_SQUARE = 0.455

# The other constants are chosen by hand.

# The knots as shares of the peak. They are densest at the top, where the
# inverse of a saturation is steepest.
_SATURATION_KNOTS = np.array([0, 0.3, 0.55, 0.72, 0.84, 0.92, 0.965, 0.99])
_N_AMPLITUDE_BINS = 1000
_SATURATION_NEWTON_STEPS = 20


def candidates(fit: RecordingFit) -> Iterator[Correction]:
    """Propose a curve, if the residual holds powers of the room's sound."""
    channel = fit.channel
    samples = fit.channel.samples
    if channel.clipping.any() or not _has_harmonics(fit):
        return
    cells = fit.residual_cells
    ends = (samples.min(), samples.max())
    peaks = np.repeat(ends, _SATURATION_KNOTS.size)
    knots = np.tile(_SATURATION_KNOTS, 2)

    def beyond_knots(values: Array) -> Iterator[tuple[float, Array]]:
        for peak, knot in zip(peaks, knots, strict=True):
            yield peak, np.maximum(values / peak - knot, 0)

    added = (fit.residual_of(p * x**2) for p, x in beyond_knots(samples))
    # Quiet frames tell nothing of the curve, but would steepen it at zero.
    is_used = cells.is_raised.any(axis=0) | ~cells.is_raised.any()
    residual, *terms = (
        fit.whitened(x, np.where(is_used, cells.variance, np.inf))
        for x in chain([fit.residual], added)
    )
    # Samples of like amplitude share their slope. Hidden ones do not count.
    size = fit.frame_size
    shown = np.repeat(
        np.where(is_used, cells.counts.sum(axis=0), 0) / size, size
    )
    counts, limits = np.histogram(
        samples[: shown.size], _N_AMPLITUDE_BINS, ends, weights=shown
    )
    slopes = [2 * x for _, x in beyond_knots((limits[1:] + limits[:-1]) / 2)]
    factors = _most_likely(
        np.array(terms), residual, np.transpose(slopes), counts + 1
    )
    bent = samples.copy()
    slope = np.ones(samples.size)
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
        corrected = replace(channel, samples=bent).with_cause(found)
        yield Correction(corrected, factors.size, np.log(slope))


def _has_harmonics(fit: RecordingFit) -> bool:
    """Tell whether the square or the cube of the fit is worth a parameter."""
    cells = fit.residual_cells
    fitted = fit.fitted
    # Noise may sound throughout, so its distortion raises no single cell.
    if fit.excitation.is_sweep and not cells.is_raised.any():
        return False
    share = fitted / np.abs(fitted).max()
    residual, *powers = fit.whitened(
        np.array([fit.residual, fitted * share, fitted * share**2]),
        np.where(cells.is_raised, cells.power, cells.variance),
    )
    return any(
        (x @ residual) ** 2 > PARAMETER_PENALTY * (x @ x) for x in powers
    )


def _most_likely(
    terms: Array, residual: Array, slopes: Array, counts: Array
) -> Array:
    """Minimise |residual + a terms|^2 / s - 2 sum counts log(1 + slopes a).

    The variance s is read from the median, which a door does not raise.
    ``terms`` is (knot, coefficient), and ``residual`` is (coefficient,).
    ``slopes`` is (amplitude, knot), and ``counts`` is (amplitude,). The result
    is a, (knot,).
    """
    gram = terms @ terms.T
    cross = terms @ residual
    factors = np.zeros(len(terms))
    shown = np.flatnonzero(residual)[::7]
    for _ in range(_SATURATION_NEWTON_STEPS):
        relative = slopes / (1 + slopes @ factors)[:, None]
        left = (residual + factors @ terms)[shown]
        variance = np.median(left**2) / _MEDIAN_GAUSSIAN_SQUARE
        gradient = (gram @ factors + cross) / variance - counts @ relative
        hessian = gram / variance + relative.T @ (counts[:, None] * relative)
        step = -np.linalg.lstsq(hessian, gradient)[0]
        # No slope may fall to less than half, so the curve stays monotone.
        factors += step / max(1, -2 * (relative @ step).min())
    return factors
