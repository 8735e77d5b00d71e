"""What the fit found, in the units of acousticians and without samples."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyfar_rirflow._core.findings import Finding, of_channel, sentences
from pyfar_rirflow._core.kinds import KINDS
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.draw.channel import Channel
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._fast.model.decay import (
    DB_PER_NEPER,
    EARLY,
    EARLY_DECAY_TIME,
    MAIN,
    SIXTY_DB,
    SLOW,
)
from pyfar_rirflow._fast.transform.nominal_bands import (
    OCTAVES,
    nearest_octave,
    nominal_centres,
    nominal_edges,
)

_SHOWN = 0.75  # the probability from which a slow slope is reported
_DISTINCT = 1.35  # a lesser ratio of two decay times is only a bend
_N_TIMES = 400
_EARLY_SLOPE_DB = 10


class ChannelSummary(NamedTuple):
    """One channel's part of a `Summary`."""

    edges: Array
    findings: tuple[Finding, ...]
    onset: float
    direct: float
    passband: tuple[float, float]
    times: Array
    levels: Array
    noise_level: Array
    dynamic_range: Array
    drawn_from: Array
    measured_for: Array


@dataclass(frozen=True)
class Summary:
    """All channels of a measurement, in seconds, Hz and dB.

    Arrays are (band, channel), and NaN for a silent channel.

    Attributes
    ----------
    band_edges
        The nominal limits of the model's bands.
    onsets, directs
        Of the shape (channel,): the beginning of the decay, and the direct
        sound. A weak one may come earlier.
    passbands
        The lowest and the highest frequency that was excited, (2, channel).
    times, levels
        Of the shape (band, channel, term): the first slope, a slower one, and
        the early reflections. An absent term is NaN.
    drawn_from
        Where the decay meets the noise floor, or was no longer observed.
    measured_for
        The time from the onset to where the result turns synthetic.
    gaps
        For inpainting: the start and the stop of each gap.
    is_paper
        Whether the paper's method made the result, and not this fit.
    is_unchanged
        Whether the result is the input, since there was nothing to restore.
    was_restored
        Whether the input is itself the result of a restoration.
    """

    cshape: tuple[int, ...]
    band_edges: Array
    findings: tuple[Finding, ...]
    onsets: Array
    directs: Array
    passbands: Array
    times: Array
    levels: Array
    noise_level: Array
    dynamic_range: Array
    drawn_from: Array
    measured_for: Array
    gaps: Array | None
    is_paper: bool = False
    is_unchanged: bool = False
    was_restored: bool = False

    @classmethod
    def of(
        cls,
        channels: dict[int, ChannelSummary],
        cshape: tuple[int, ...],
        edges: Array,
        gaps: Array | None,
    ) -> "Summary":
        """Join the channels, which are given by their flat indices."""

        def stacked(name: str, n_rows: int, *rest: int) -> Array:
            values = np.full((n_rows, math.prod(cshape), *rest), np.nan)
            for index, channel in channels.items():
                values[:, index] = getattr(channel, name)
            return values

        n_bands = edges.size - 1
        findings = (
            finding
            for index, channel in channels.items()
            for finding in of_channel(channel.findings, _index(index, cshape))
        )
        return cls(
            cshape,
            nominal_edges(edges),
            tuple(findings),
            stacked("onset", 1)[0],
            stacked("direct", 1)[0],
            stacked("passband", 2),
            stacked("times", n_bands, 3),
            stacked("levels", n_bands, 3),
            stacked("noise_level", n_bands),
            stacked("dynamic_range", n_bands),
            stacked("drawn_from", n_bands),
            stacked("measured_for", n_bands),
            gaps,
        )

    @property
    def frequencies(self) -> Array:
        """The nominal middle of each band."""
        return nominal_centres(self.band_edges)

    @property
    def octave_of_band(self) -> Array:
        """For each band, the index of its octave in `OCTAVES`."""
        return nearest_octave(self.frequencies)

    @property
    def notable_findings(self) -> list[Finding]:
        """The findings that are large enough to be mentioned."""
        return [x for x in self.findings if not x.is_negligible]

    @property
    def is_no_response(self) -> bool:
        """Whether all channels with a sound are no impulse responses."""
        faulty = {
            x.channel for x in self.findings if KINDS[x.kind].is_no_response
        }
        return 0 < len(faulty) == np.isfinite(self.onsets).sum()

    def sentences(
        self, *, warnings: bool | None = None, with_advice: bool = True
    ) -> list[str]:
        """Say the notable findings: all, the warnings, or the others."""
        return sentences(
            (
                finding
                for finding in self.notable_findings
                if warnings in (None, finding.is_warning)
            ),
            self.onsets.size,
            with_done=not self.is_paper,
            with_advice=with_advice,
        )

    def index_of(self, channel: int) -> tuple[int, ...]:
        """Return a flat index as an index into the cshape."""
        return _index(channel, self.cshape)

    def level_after(self, seconds: Array) -> Array:
        """Return the fitted level at times after the onsets.

        ``seconds`` is (channel, time), and the result (band, channel, time).
        """
        terms = self.levels[..., None] - 60 * (
            seconds[:, None, :] / self.times[..., None]
        )
        total = DB_PER_NEPER * np.logaddexp.reduce(
            np.where(np.isnan(terms), -np.inf, terms / DB_PER_NEPER), axis=-2
        )
        return np.where((seconds >= 0) & (total > -np.inf), total, np.nan)

    def per_octave(self, values: Array) -> Array:
        """Average (band, channel) to (channel, octave), for `OCTAVES`."""
        means = np.full((values.shape[1], OCTAVES.size), np.nan)
        octaves = self.octave_of_band
        is_inside = np.abs(np.log2(self.frequencies / OCTAVES[octaves])) < 0.5
        for octave in np.unique(octaves[is_inside]):
            means[:, octave] = values[is_inside & (octaves == octave)].mean(0)
        return means


def summarise(group: Array, estimate: Estimate) -> dict[int, ChannelSummary]:
    """Describe the channels of a group, by their flat indices."""
    findings = estimate.findings()
    return {
        int(index): _summarise(estimate, number, findings[number])
        for number, index in enumerate(group)
    }


def _index(channel: int, cshape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(channel, cshape)))


def _summarise(
    estimate: Estimate, number: int, findings: tuple[Finding, ...]
) -> ChannelSummary:
    channel = estimate.channels[number]
    observation = channel.observation
    basis, has_decay = observation.basis, not observation.has("no decay")
    gain = 10 * np.log10(observation.scale**2 / basis.spacing)
    onset = observation.onset / basis.sampling_rate
    times, levels = _slopes(channel)
    seconds, dynamic_range = _measured_part(channel)
    floor = 10 * np.log10(channel.steady_noise) + gain
    return ChannelSummary(
        basis.edges,
        findings,
        onset,
        observation.direct / basis.sampling_rate,
        estimate.passband,
        np.where(has_decay, times, np.nan),
        np.where(has_decay, levels + gain[:, None], np.nan),
        np.where(channel.has_floor, floor, np.nan),
        dynamic_range * has_decay,
        onset + seconds,
        estimate.synthetic_after(number, seconds),
    )


def _slopes(channel: Channel) -> tuple[Array, Array]:
    """Return the decay times and the levels, (band, term)."""
    levels = DB_PER_NEPER * channel.decay.log_levels.T
    times = SIXTY_DB / channel.decay.rates.T
    has_slow = channel.fit.slow_probability > _SHOWN
    has_slow &= times[:, SLOW] > _DISTINCT * times[:, MAIN]
    levels[~has_slow, SLOW] = times[~has_slow, SLOW] = np.nan
    # Where the early term lasts and rules the beginning, it is a slope.
    shortest = max(
        EARLY_DECAY_TIME,
        SIXTY_DB / np.exp(channel.fit.gaussians[0].limits.fastest),
    )
    is_slope = (times[:, EARLY] > 1.001 * shortest) & ~has_slow
    is_slope &= levels[:, EARLY] > levels[:, MAIN] + _EARLY_SLOPE_DB
    order = np.where(
        is_slope[:, None], [EARLY, MAIN, SLOW], [MAIN, SLOW, EARLY]
    )
    return (
        np.take_along_axis(times, order, axis=1),
        np.take_along_axis(levels, order, axis=1),
    )


def _measured_part(channel: Channel) -> tuple[Array, Array]:
    """Return the seconds and the dB for which each band's decay was seen."""
    observation, decay = channel.observation, channel.decay
    basis = observation.basis
    length = (basis.n_samples - observation.onset) / basis.sampling_rate
    time = length * np.linspace(0, 1, _N_TIMES) ** 2
    variance = decay.variance(
        np.broadcast_to(time, (basis.n_bands, time.size))
    )
    indices = basis.indices(observation.onset + time * basis.sampling_rate)
    floor = channel.steady_noise * channel.has_floor
    is_measured = np.isfinite(channel.noise_variance()[indices])
    is_measured &= variance > floor[:, None]
    last = np.where(is_measured, np.arange(time.size), 0).max(axis=1)
    seen = np.minimum(time[last], observation.seconds(observation.faded_from))
    ends = decay.variance(np.stack([0 * seen, seen], axis=1))
    return (
        np.where(last < time.size - 1, time[last], np.inf),
        10 * np.log10(ends[:, 0] / ends[:, 1]).clip(0),
    )
