"""Inpainting: draw the missing samples, given those around them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.basis import CELL_SIZE, BandBasis, band_basis, cells_of
from pyfar_rirflow._dsp.onset import FRAME_SECONDS
from pyfar_rirflow._dsp.spans import bridged, long_gaps, runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.decay import Decay
from pyfar_rirflow._fit.fit import GroupFit, fit_decays
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._inpaint.conditioning import conditional_mean
from pyfar_rirflow._observe.observation import (
    GivenNoise,
    Observation,
    observe_channel,
)

_HIDDEN_ONSET_SECONDS = 0.1  # how much of a gap before the onset is filled
# A coefficient is observed if most samples within 1.5 of its spacings are.
_REACH, _LEAST_PRESENT = 1.5, 0.85
_MANY_DROPOUTS = 1e-3  # as a share of the samples


@dataclass(frozen=True, kw_only=True)
class GapPosterior(GroupPosterior):
    """An estimate whose draws keep the observed samples, and their floor."""

    samples: Array
    missing: Array
    unfinished: set[int] = field(default_factory=set)

    def findings(self) -> list[tuple[Finding, ...]]:
        """Leave out what concerns the noise, since all of that stays."""
        return [
            (
                *(
                    f
                    for f in channel.observation.findings
                    if f.kind not in ("hum", "quantisation")
                ),
                *[Finding("unfinished inpainting")]
                * (index in self.unfinished),
            )
            for index, channel in enumerate(self.channels)
        ]

    def synthetic_after(self, channel: int, above_floor: Array) -> Array:
        """Count only a gap at the end, since the noise floor stays."""
        missing = self.missing[channel]
        start = runs_of(missing)[-1, 0] if missing[-1] else np.inf
        starts = np.full(above_floor.shape, start)
        return self.channels[channel].observation.seconds(starts)

    def untreated(self) -> Array:
        """Return the responses with zeros in their gaps."""
        return self.samples.copy()

    def draw(
        self,
        rng: np.random.Generator | None,
        decays: Sequence[Decay] | None = None,
    ) -> Array:
        """Move a draw of the prior onto the observed samples (Matheron)."""
        basis, result = self.basis, self.samples.copy()
        normal = np.zeros((2, len(result), basis.size))
        if rng:
            self._correlate(rng.standard_normal(out=normal))
        for index in np.flatnonzero(self.missing.any(axis=1)).tolist():
            channel, missing = self.channels[index], self.missing[index]
            observation = channel.observation
            signal, floor = _variances(
                channel, decays[index] if decays else None, missing
            )
            prior = observation.silence_lead_in(
                basis.synthesise(np.sqrt(signal) * normal[0, index])
            )
            prior += basis.synthesise(np.sqrt(floor) * normal[1, index])
            prior += observation.hum.waveform(basis.n_samples)
            miss = result[index] / observation.scale - prior
            fill, has_converged = conditional_mean(
                basis, signal + floor, miss, missing
            )
            result[index, missing] = observation.scale * (
                prior[missing] + fill
            )
            if not has_converged:
                self.unfinished.add(index)
        return result

    def coefficients(
        self,
        rng: np.random.Generator | None,
        decays: Sequence[Decay] | None = None,
    ) -> Iterator[tuple[int, Array]]:
        """Yield each channel with the coefficients of such a draw."""
        for index, samples in enumerate(self.draw(rng, decays)):
            scale = self.channels[index].observation.scale
            yield index, self.basis.analyse(samples / scale)

    def _correlate(self, normal: Array) -> None:
        """Give unit coefficients the correlation of tail and floor."""
        for cluster in self.clusters:
            for values, correlation in zip(
                normal, (cluster.signal, cluster.noise), strict=True
            ):
                for root, band in zip(
                    np.linalg.cholesky(correlation),
                    self.basis.slices,
                    strict=True,
                ):
                    values[cluster.channels, band] = (
                        root @ values[cluster.channels, band]
                    )


def observe_around_gaps(
    samples: Array,
    missing: Array,
    sampling_rate: float,
    noise: Sequence[Array | None],
    settings: Fast,
) -> list[Observation]:
    """Observe a group of channels; both arrays are (channel, sample).

    A hard edge spreads the strong bands over the weak ones, and brief gaps are
    too many to leave out. So the gaps are first filled from a simpler fit.
    """
    basis = band_basis(samples.shape[1], sampling_rate)
    lasting = long_gaps(missing, sampling_rate)
    given = [GivenNoise.of(each, basis) for each in noise]

    def observe(filled: Array) -> list[Observation]:
        return [
            _observe_around(basis, *row)
            for row in zip(filled, given, missing, lasting, strict=True)
        ]

    filled = np.array(list(map(_bridged, samples, missing, lasting)))
    for _ in range(3 if (missing & ~lasting).mean() > _MANY_DROPOUTS else 1):
        observations = observe(filled)
        fit = fit_decays(observations, replace(settings, max_slopes=1))
        first = gap_posterior(
            np.arange(len(samples)), observations, fit, samples, missing
        )
        filled = first.draw(None)
    observations = observe(filled)
    for index in first.unfinished:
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
    """Return the posterior of ``samples`` where they are ``missing``."""
    channels = list(map(ChannelVariances.of, observations, fit.channels))
    return GapPosterior(
        indices,
        channels,
        fit.same_room,
        samples.shape[1],
        samples=samples,
        missing=missing,
    )


def _observe_around(
    basis: BandBasis,
    filled: Array,
    given: GivenNoise | None,
    missing: Array,
    lasting: Array,
) -> Observation:
    """Observe the coefficients that hardly depend on the lasting gaps."""
    observation = observe_channel(filled, basis, given, ~lasting)
    before = np.concatenate([[0], np.cumsum(lasting)])
    reach = _REACH * basis.spread(basis.spacing)
    first, last = (
        np.clip(basis.positions + side, 0, lasting.size).astype(int)
        for side in (-reach, reach)
    )
    is_observed = (
        before[last] - before[first] <= (1 - _LEAST_PRESENT) * 2 * reach
    )
    observation = observation.masked(is_observed & (last > first))
    end = (
        np.flatnonzero(~missing & (filled != 0)).max(initial=observation.onset)
        + 1
    )
    observation = replace(
        observation, faded_from=np.minimum(observation.faded_from, end)
    )

    # A response may begin within a gap that borders on its onset.
    start, onset, rate = (
        observation.start,
        observation.onset,
        basis.sampling_rate,
    )
    near = lasting[max(start - 1, 0) : onset + round(FRAME_SECONDS * rate)]
    if near.any() or missing[max(onset - 1, 0) : onset + 2].all():
        start = max(start - round(_HIDDEN_ONSET_SECONDS * rate), 0)
        observation = replace(observation, start=start).with_findings(
            Finding("hidden direct sound", time=onset / rate)
        )
    return observation


def _variances(
    channel: ChannelVariances, decay: Decay | None, missing: Array
) -> tuple[Array, Array]:
    """Return the prior variances of response and floor."""
    observation, basis = channel.observation, channel.observation.basis
    signal = channel.signal_variance(decay)
    # Before the start, there are only the tails of the basis functions.
    ringing = CELL_SIZE * basis.spread(basis.spacing)
    lead = (observation.start - basis.positions) / ringing
    loudest = basis.spread(np.maximum.reduceat(signal, basis.bounds[:-1]))
    signal = np.where(lead > 0, loudest / (1 + 2 * np.abs(lead)) ** 6, signal)
    floor = cells_of(basis).spread(channel.floor) * basis.spread(
        channel.has_floor
    )
    if not missing[observation.sounding.stop :].any():
        floor[basis.positions > observation.sounding.stop + ringing] = 0
    return signal, floor


def _bridged(samples: Array, missing: Array, lasting: Array) -> Array:
    """Draw lines across brief gaps; give lasting ones the offset."""
    present, filled = np.flatnonzero(~missing), bridged(samples, missing)
    filled[lasting] = np.median(samples[present])
    filled[present[-1] + 1 :] = 0
    return filled
