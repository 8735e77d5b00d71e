"""Observe responses around their gaps, and set up the posterior of the gaps.

A long gap is left out of the fit. A dropout of under a millisecond is filled,
and then counts as observed, since there may be too many to leave out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.basis import BandBasis, band_basis
from pyfar_rirflow._dsp.onset import FRAME_SECONDS
from pyfar_rirflow._dsp.spans import bridged, long_gaps
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.fit import GroupFit, fit_decays
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._inpaint.posterior import GapPosterior
from pyfar_rirflow._observe.observation import (
    GivenNoise,
    Observation,
    observe_channel,
)

# All constants are chosen by hand.
_HIDDEN_ONSET_SECONDS = 0.1  # how much of a gap before the onset is filled
# A coefficient is observed if this share of the samples is present, within
# this many times the spacing of its band's coefficients to either side.
_LEAST_PRESENT_SHARE = 0.85
_COEFFICIENT_REACH = 1.5
# If dropouts take this share of the samples, they are filled several times.
_MANY_DROPOUTS_SHARE = 1e-3
_N_DROPOUT_FILLS = 3


def observe_around_gaps(
    samples: Array,
    missing: Array,
    sampling_rate: float,
    noise: Sequence[Array | None],
    settings: Fast,
) -> list[Observation]:
    """Observe a group of channels; both arrays are (channel, sample).

    The hard edge of a gap would spread the strong bands over the weak ones.
    So the gaps are first filled with the mean under a fit of one slope.
    """
    basis = band_basis(samples.shape[1], sampling_rate)
    in_long_gap = long_gaps(missing, sampling_rate)
    given = [GivenNoise.of(each, basis) for each in noise]
    channels = np.arange(len(samples))

    def observe(filled: Array) -> list[Observation]:
        return [
            _observe_filled(
                basis, filled[k], given[k], missing[k], in_long_gap[k]
            )
            for k in channels
        ]

    filled = np.array(list(map(_first_fill, samples, missing, in_long_gap)))
    has_many_dropouts = (missing & ~in_long_gap).mean() > _MANY_DROPOUTS_SHARE
    for _ in range(_N_DROPOUT_FILLS if has_many_dropouts else 1):
        observations = observe(filled)
        fit = fit_decays(observations, replace(settings, max_slopes=1))
        rough = gap_posterior(channels, observations, fit, samples, missing)
        filled = rough.draw(None)
    observations = observe(filled)
    for index in rough.unfinished:
        observations[index] = observations[index].with_findings(
            Finding("unfinished inpainting")
        )
    return observations


def gap_posterior(
    indices: Array,
    observations: Sequence[Observation],
    fit: GroupFit,
    samples: Array,
    missing: Array,
) -> GapPosterior:
    """Return the posterior of ``samples`` where they are ``missing``.

    Both are (channel, sample). ``indices`` are those of the channels in the
    whole signal, (channel,).
    """
    channels = list(map(ChannelVariances.of, observations, fit.channels))
    return GapPosterior(
        indices,
        channels,
        fit.rooms,
        samples.shape[1],
        samples=samples,
        missing=missing,
    )


def _first_fill(samples: Array, missing: Array, in_long_gap: Array) -> Array:
    """Fill dropouts with straight lines, and long gaps with the DC offset.

    A gap at the end is filled with zeros. All arrays are (sample,).
    """
    present = np.flatnonzero(~missing)
    filled = bridged(samples, missing)
    filled[in_long_gap] = np.median(samples[present])
    filled[present[-1] + 1 :] = 0
    return filled


def _observe_filled(
    basis: BandBasis,
    filled: Array,
    given: GivenNoise | None,
    missing: Array,
    in_long_gap: Array,
) -> Observation:
    """Observe a channel whose gaps are filled; all arrays are (sample,)."""
    observation = observe_channel(filled, basis, given, ~in_long_gap)
    observation = observation.masked(_is_clear_of_gaps(basis, in_long_gap))
    onset = observation.onset
    # The response is only known up to the last sample that was measured.
    end = np.flatnonzero(~missing & (filled != 0)).max(initial=onset) + 1
    faded_from = np.minimum(observation.faded_from, end)
    observation = replace(observation, faded_from=faded_from)

    # A response may begin within a gap that borders on its onset.
    rate = basis.sampling_rate
    start = observation.start
    near = in_long_gap[max(start - 1, 0) : onset + round(FRAME_SECONDS * rate)]
    if near.any() or missing[max(onset - 1, 0) : onset + 2].all():
        start = max(start - round(_HIDDEN_ONSET_SECONDS * rate), 0)
        observation = replace(observation, start=start).with_findings(
            Finding("hidden direct sound", time=onset / rate)
        )
    return observation


def _is_clear_of_gaps(basis: BandBasis, in_gap: Array) -> Array:
    """Mark the coefficients that hardly depend on the gaps, (coefficient,).

    ``in_gap`` is (sample,).
    """
    reach = _COEFFICIENT_REACH * basis.spread(basis.spacing)
    first = np.clip(basis.positions - reach, 0, in_gap.size).astype(int)
    last = np.clip(basis.positions + reach, 0, in_gap.size).astype(int)
    n_missing_before = np.concatenate([[0], np.cumsum(in_gap)])
    n_missing = n_missing_before[last] - n_missing_before[first]
    most_missing = (1 - _LEAST_PRESENT_SHARE) * 2 * reach
    return (n_missing <= most_missing) & (last > first)
