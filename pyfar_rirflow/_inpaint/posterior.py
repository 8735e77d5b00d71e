"""Draw the missing samples of responses, given the samples around them.

With the precision P of all samples, the mean of the missing ones m follows
from the present ones p by

    P_mm x_m = -P_mp x_p

Conjugate gradients solve that. By Matheron's rule, a draw of the posterior is
a draw of the prior, plus this mean for the difference between the measurement
and that draw.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import LinearOperator, cg

from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._draw.wiener import prior_draw
from pyfar_rirflow._dsp.basis import CELL_SIZE, BandBasis, cells_of
from pyfar_rirflow._dsp.spans import long_gaps, runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.decay import Decay

# All constants are chosen by hand.
_MOST_GAP_ITERATIONS = 60  # of conjugate gradients
# Both are the norm of the residual over that of the right side.
_GAP_TOLERANCE = 1e-6  # at which the solver stops
_UNFINISHED_GAP_RESIDUAL = 0.1  # over which the user is warned
# No variance is under this share of the largest. Otherwise the faint tails of
# the basis functions would count as exact observations.
_LEAST_GAP_VARIANCE_SHARE = 1e-10


@dataclass(frozen=True, kw_only=True)
class GapPosterior(GroupPosterior):
    """A posterior whose draws keep the measured samples, and their floor.

    Attributes
    ----------
    samples, missing
        What was measured, and true within its gaps, (channel, sample).
    unfinished
        The channels in which the solver of some draw has not converged.
    """

    samples: Array
    missing: Array
    unfinished: set[int] = field(default_factory=set)

    def findings(self) -> list[tuple[Finding, ...]]:
        """Leave out the findings about the noise, since the noise stays."""
        findings = []
        for index, channel in enumerate(self.channels):
            found = [
                each
                for each in channel.observation.findings
                if each.kind not in ("hum", "quantisation")
            ]
            if index in self.unfinished:
                found.append(Finding("unfinished inpainting"))
            findings.append(tuple(found))
        return findings

    def synthetic_after(self, channel: int, above_floor: Array) -> Array:
        """Count only a gap at the end as synthetic, since the floor stays."""
        missing = self.missing[channel]
        start = runs_of(missing)[-1, 0] if missing[-1] else np.inf
        starts = np.full(above_floor.shape, start)
        return self.channels[channel].observation.seconds(starts)

    def untreated(self) -> Array:
        """Return the responses with zeros in their gaps, (channel, sample)."""
        return self.samples.copy()

    def draw(
        self,
        rng: np.random.Generator | None,
        decays: Sequence[Decay] | None = None,
    ) -> Array:
        """Fill the gaps with a draw, or with the mean without a generator.

        The result is (channel, sample). ``decays`` replace the fitted ones.
        """
        basis = self.basis
        result = self.samples.copy()
        normal = np.zeros((2, len(result), basis.size))
        if rng:
            self._correlate(rng.standard_normal(out=normal), rng)
        for index in np.flatnonzero(self.missing.any(axis=1)).tolist():
            channel = self.channels[index]
            observation = channel.observation
            missing = self.missing[index]
            decay = decays[index] if decays else None
            d, n = _prior_variances(channel, decay, missing)

            # Draw response, floor and hum from the prior.
            response = basis.synthesise(np.sqrt(d) * normal[0, index])
            prior = observation.silence_lead_in(response)
            prior += basis.synthesise(np.sqrt(n) * normal[1, index])
            prior += observation.hum.waveform(basis.n_samples)

            # Move that draw onto the measured samples.
            residual = result[index] / observation.scale - prior
            mean, has_converged = conditional_mean(
                basis, d + n, residual, missing
            )
            drawn = prior[missing] + mean
            result[index, missing] = observation.scale * drawn
            if not has_converged:
                self.unfinished.add(index)
        return result

    def coefficients(
        self,
        rng: np.random.Generator | None,
        decays: Sequence[Decay] | None = None,
    ) -> Iterator[tuple[int, Array]]:
        """Yield each channel's index and its draw, (coefficient,)."""
        for index, samples in enumerate(self.draw(rng, decays)):
            scale = self.channels[index].observation.scale
            yield index, self.basis.analyse(samples / scale)

    def _correlate(self, normal: Array, rng: np.random.Generator) -> None:
        """Give unit normals the correlation between the channels, in place.

        ``normal`` is (2, channel, coefficient), for response and floor.
        """
        response, floor = normal
        for room in self.rooms:
            bands = zip(room.correlations, self.basis.slices, strict=True)
            for correlations, band in bands:
                place = room.numbers, band
                response[place] = prior_draw(
                    correlations, lambda *shape: rng.standard_normal(shape)
                )
                floor[place] = (
                    np.linalg.cholesky(correlations.noise) @ floor[place]
                )


def _prior_variances(
    channel: ChannelVariances, decay: Decay | None, missing: Array
) -> tuple[Array, Array]:
    """Return the variances d of the response and n of the floor.

    Both are (coefficient,), and ``missing`` is (sample,).
    """
    observation = channel.observation
    basis = observation.basis
    d = channel.signal_variance(decay)
    # In the lead-in, the response has only the tails of the basis functions.
    ringing = CELL_SIZE * basis.spread(basis.spacing)  # in samples
    lead = (observation.start - basis.positions) / ringing
    loudest = basis.spread(np.maximum.reduceat(d, basis.bounds[:-1]))
    d = np.where(lead > 0, loudest / (1 + 2 * np.abs(lead)) ** 6, d)

    floor = cells_of(basis).spread(channel.floor)
    n = np.where(basis.spread(channel.has_floor), floor, 0)
    # Trailing zeros that are no gap are padding, which has no floor.
    if not missing[observation.sounding.stop :].any():
        n[basis.positions > observation.sounding.stop + ringing] = 0
    return d, n


def conditional_mean(
    basis: BandBasis, variance: Array, samples: Array, missing: Array
) -> tuple[Array, bool]:
    """Return the mean x_m of the missing samples, and if it has converged.

    The prior ``variance`` is (coefficient,). ``samples`` and the mask
    ``missing`` are (sample,).
    """
    variance = variance + _LEAST_GAP_VARIANCE_SHARE * variance.max()
    precision = 1 / variance
    in_long_gap = long_gaps(missing, basis.sampling_rate)[missing]
    positions = np.flatnonzero(missing)
    # This approximates the diagonal of P_mm.
    diagonal = sum(
        np.interp(positions, basis.positions[band], precision[band]) / spacing
        for band, spacing in zip(basis.slices, basis.spacing, strict=True)
    )

    def weighted(weights: Array, x: Array) -> Array:
        """Weight the coefficients of all samples; return the missing ones."""
        return basis.synthesise(weights * basis.analyse(x))[missing]

    def with_zeros(x_m: Array) -> Array:
        """Put values in the gaps of a signal that is otherwise zero."""
        x = np.zeros(missing.size)
        x[missing] = x_m
        return x

    def times_precision(x_m: Array) -> Array:
        return weighted(precision, with_zeros(x_m))

    def precondition(x_m: Array) -> Array:
        # Within a long gap, the covariance nearly inverts P_mm. A dropout is
        # known far better from its neighbours, so it takes the diagonal.
        if not in_long_gap.any():
            return x_m / diagonal
        long_part = with_zeros(np.where(in_long_gap, x_m, 0))
        covaried = weighted(variance, long_part)
        return np.where(in_long_gap, covaried, x_m / diagonal)

    shape = positions.size, positions.size
    P_mm = LinearOperator(shape, times_precision, dtype=float)
    right_side = -weighted(precision, np.where(missing, 0, samples))
    x_m, was_cut_short = cg(
        P_mm,
        right_side,
        rtol=_GAP_TOLERANCE,
        maxiter=_MOST_GAP_ITERATIONS,
        M=LinearOperator(shape, precondition, dtype=float),
    )
    if not was_cut_short:
        return x_m, True
    residual = norm(P_mm @ x_m - right_side)
    return x_m, not residual > _UNFINISHED_GAP_RESIDUAL * norm(right_side)
