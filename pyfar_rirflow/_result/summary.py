"""What the fit found, in the units of acousticians and without samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._deconvolve.excerpt import Excerpt
from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.octaves import (
    OCTAVES,
    nearest_octave,
    nominal_centres,
    nominal_edges,
)
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, of_channel, sentences
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._fit.decay import (
    DB_PER_LOG_POWER,
    EARLY,
    MAIN,
    SIXTY_DB,
    SLOW,
    SLOWEST_EARLY_TERM_SECONDS,
)

# A decay has a first slope, a slower one, and the early reflections.
_N_REPORTED_TERMS = 3

# The other values are chosen by hand. They change only how a fit is reported.
# A slow slope is reported from this probability on.
_REPORTED_SLOW_PROBABILITY = 0.75
# Two decay times with a smaller ratio are one slope with a bend.
_DISTINCT_SLOPES_RATIO = 1.35
# An early term that starts this far above the main slope is a slope itself.
_EARLY_SLOPE_DB = 10
# Even a long sweep in a quiet hall hardly gives this range in these bands.
_FLOORLESS_RANGE_DB = 100
_FLOORLESS_BANDS_HZ = 100, 6000
# The intersection with the floor is searched at this many times.
_N_INTERSECTION_TIMES = 400


@dataclass(frozen=True)
class Summary:
    """All channels of a measurement, in seconds, Hz and dB.

    Arrays are (band, channel), and NaN for a silent channel.

    Attributes
    ----------
    band_edges
        The nominal limits of the model's bands.
    onsets, directs
        Of the shape (channel,): when the decay begins, and when the direct
        sound arrives. A weak direct sound may come before the decay.
    delays
        Of the shape (channel,): the samples of silence before each response,
        which stand for what was cut from a recording. All times include them.
    passbands
        The lowest and the highest frequency that was excited, (2, channel).
    times, levels
        Of the shape (band, channel, term): the first slope, a slower one, and
        the early reflections. An absent term is NaN.
    noise_level
        The level of the noise floor, or NaN where none was reached.
    dynamic_range
        How many dB of the decay were measured.
    drawn_from
        Where the decay meets the noise floor, or was no longer observed.
    measured_for
        The time from the onset to where the result turns synthetic.
    gaps
        For inpainting: the start and the stop of each gap.
    excerpt
        For a deconvolution: the part of the recording that was used.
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
    delays: Array
    passbands: Array
    times: Array
    levels: Array
    noise_level: Array
    dynamic_range: Array
    drawn_from: Array
    measured_for: Array
    gaps: Array | None = None
    excerpt: Excerpt | None = None
    is_paper: bool = False
    is_unchanged: bool = False
    was_restored: bool = False

    @classmethod
    def joined(
        cls,
        channels: "dict[int, Summary]",
        cshape: tuple[int, ...],
        band_edges: Array,
    ) -> "Summary":
        """Join the summaries of single channels, given by flat index.

        A channel that is left out is silent.
        """

        def stacked(name: str, n_rows: int, *rest: int) -> Array:
            values = np.full((n_rows, math.prod(cshape), *rest), np.nan)
            for index, channel in channels.items():
                values[:, index : index + 1] = getattr(channel, name)
            return values

        findings: list[Finding] = []
        for index, channel in channels.items():
            findings += of_channel(channel.findings, _index(index, cshape))
        n_bands = band_edges.size - 1
        return cls(
            cshape=cshape,
            band_edges=band_edges,
            findings=tuple(findings),
            onsets=stacked("onsets", 1)[0],
            directs=stacked("directs", 1)[0],
            delays=np.nan_to_num(stacked("delays", 1)[0]).astype(int),
            passbands=stacked("passbands", 2),
            times=stacked("times", n_bands, _N_REPORTED_TERMS),
            levels=stacked("levels", n_bands, _N_REPORTED_TERMS),
            noise_level=stacked("noise_level", n_bands),
            dynamic_range=stacked("dynamic_range", n_bands),
            drawn_from=stacked("drawn_from", n_bands),
            measured_for=stacked("measured_for", n_bands),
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

    def later_by(self, seconds: float) -> "Summary":
        """Move the times in the response, and leave those in the recording."""
        findings = []
        for finding in self.findings:
            if finding.kind == "open onset":  # Its size is a time as well.
                finding = replace(finding, size=finding.size + seconds)
            # A finding without a time stays itself, as NaN equals nothing.
            is_timed = math.isfinite(finding.time)
            if is_timed and not KINDS[finding.kind].in_recording:
                finding = replace(finding, time=finding.time + seconds)
            findings.append(finding)
        return replace(
            self,
            findings=tuple(findings),
            onsets=self.onsets + seconds,
            directs=self.directs + seconds,
            drawn_from=self.drawn_from + seconds,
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
        total = DB_PER_LOG_POWER * np.logaddexp.reduce(
            np.where(np.isnan(terms), -np.inf, terms / DB_PER_LOG_POWER),
            axis=-2,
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


def summarise(
    posterior: GroupPosterior, n_observed: Sequence[int] | None = None
) -> dict[int, Summary]:
    """Return a summary of each channel of a group, by its flat index.

    ``n_observed`` has the length of each channel before it was padded.
    """
    findings = posterior.findings()
    n_observed = n_observed or [posterior.basis.n_samples] * len(findings)
    return {
        int(index): _summarise(
            posterior, number, findings[number], n_observed[number]
        )
        for number, index in enumerate(posterior.indices)
    }


def _index(channel: int, cshape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(channel, cshape)))


def _summarise(
    posterior: GroupPosterior,
    number: int,
    findings: tuple[Finding, ...],
    n_observed: int,
) -> Summary:
    """Return the summary of the channel with this number in its group."""
    channel = posterior.channels[number]
    observation = channel.observation
    basis = observation.basis
    gain_db = 10 * np.log10(observation.scale**2 / basis.spacing)
    onset = observation.onset / basis.sampling_rate
    times, levels = _slopes(channel)
    seconds, dynamic_range = _measured_part(channel, n_observed)
    if observation.has("no decay"):
        times[:] = levels[:] = np.nan
        dynamic_range[:] = 0
    findings += _floorless_findings(channel, dynamic_range)
    floor_db = 10 * np.log10(channel.steady_noise) + gain_db
    return Summary(
        cshape=(1,),
        band_edges=nominal_edges(basis.edges),
        findings=findings,
        onsets=np.array([onset]),
        directs=np.array([observation.direct / basis.sampling_rate]),
        delays=np.zeros(1, int),
        passbands=np.array(posterior.passband)[:, None],
        times=times[:, None],
        levels=(levels + gain_db[:, None])[:, None],
        noise_level=np.where(channel.has_floor, floor_db, np.nan)[:, None],
        dynamic_range=dynamic_range[:, None],
        drawn_from=(onset + seconds)[:, None],
        measured_for=posterior.synthetic_after(number, seconds)[:, None],
    )


def _floorless_findings(
    channel: ChannelVariances, dynamic_range: Array
) -> tuple[Finding, ...]:
    """Name a decay with more range in dB, (band,), than a measurement has."""
    centres = channel.observation.basis.centres
    low, high = _FLOORLESS_BANDS_HZ
    range_db = np.median(dynamic_range[(centres > low) & (centres < high)])
    if range_db > _FLOORLESS_RANGE_DB:
        return (Finding("no noise floor", size=float(range_db)),)
    return ()


def _slopes(channel: ChannelVariances) -> tuple[Array, Array]:
    """Return the decay times and the levels, (band, term)."""
    levels = DB_PER_LOG_POWER * channel.decay.log_levels.T
    times = SIXTY_DB / channel.decay.rates.T
    has_slow = channel.fit.slow_probability > _REPORTED_SLOW_PROBABILITY
    has_slow &= times[:, SLOW] > _DISTINCT_SLOPES_RATIO * times[:, MAIN]
    levels[~has_slow, SLOW] = times[~has_slow, SLOW] = np.nan
    # An early term that is slower than the early reflections, and much louder
    # than the main slope, is reported as the first slope.
    shortest = max(
        SLOWEST_EARLY_TERM_SECONDS,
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


def _measured_part(
    channel: ChannelVariances, n_observed: int
) -> tuple[Array, Array]:
    """Return the seconds and the dB for which each band's decay was seen."""
    observation = channel.observation
    decay = channel.decay
    basis = observation.basis
    length = (n_observed - observation.onset) / basis.sampling_rate
    time = length * np.linspace(0, 1, _N_INTERSECTION_TIMES) ** 2
    variance = decay.variance(
        np.broadcast_to(time, (basis.n_bands, time.size))
    )
    positions = observation.onset + time * basis.sampling_rate
    if n_observed < basis.n_samples:
        # The coefficient at the very end may belong to the padding.
        positions = np.minimum(positions, n_observed - basis.spacing[:, None])
    indices = basis.indices(positions)
    floor = np.where(channel.has_floor, channel.steady_noise, 0)
    is_measured = np.isfinite(channel.noise_variance()[indices])
    is_measured &= variance > floor[:, None]
    last = np.where(is_measured, np.arange(time.size), 0).max(axis=1)
    seen = np.minimum(time[last], observation.seconds(observation.faded_from))
    ends = decay.variance(np.stack([np.zeros_like(seen), seen], axis=1))
    return (
        np.where(last < time.size - 1, time[last], np.inf),
        10 * np.log10(ends[:, 0] / ends[:, 1]).clip(0),
    )
