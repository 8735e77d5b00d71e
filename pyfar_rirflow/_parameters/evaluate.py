"""Evaluate the chosen parameters on all channels of a posterior.

The table of room acoustic parameters: its arguments and its rows.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyfar as pf

from pyfar_rirflow import _checks
from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, sentences, warn_of
from pyfar_rirflow._parameters import measures, status
from pyfar_rirflow._parameters.decay_times import (
    conventional_decay_times,
    decay_times,
)
from pyfar_rirflow._parameters.definitions import (
    BROADBAND,
    NO_BAND,
    ON_REQUEST,
    PARAMETERS,
    USUAL,
)
from pyfar_rirflow._parameters.draws import Blocks, Draws
from pyfar_rirflow._parameters.filters import (
    Bands,
    Broadband,
    Response,
    shared_bands,
)
from pyfar_rirflow._parameters.interval import interval_of
from pyfar_rirflow._parameters.reference import free_field_energy
from pyfar_rirflow._parameters.status import Evidence
from pyfar_rirflow._parameters.table import Table
from pyfar_rirflow._progress import with_progress
from pyfar_rirflow._result.result import Result


@dataclass(frozen=True)
class Evaluation:
    """What is evaluated. Values are (channel, parameter, band).

    The value of a pair is that of its first channel, and STI is the same in
    all bands.

    Attributes
    ----------
    onsets
        In samples, for each channel.
    free_field_energy
        The reference of G, (channel, band).
    """

    names: tuple[str, ...]
    bands: Bands
    onsets: Array
    free_field_energy: Array | None = None

    @np.errstate(divide="ignore", invalid="ignore")  # a part without energy
    def of_posterior(
        self,
        estimates: Iterable[GroupPosterior],
        n_draws: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Return the values of each draw, and the length of each channel."""
        values = np.full((n_draws, *self._shape), np.nan)
        lengths, done = np.zeros_like(self.onsets), []
        for estimate in estimates:
            group = estimate.indices
            blocks = Blocks(estimate, self.bands, n_draws, rng)
            lengths[group] = blocks.lengths
            for number, channel in enumerate(group):
                found = self._of_channel(blocks, number, channel)
                self._put(values[:, channel], found)
            done.append(estimate)
        if done and any(PARAMETERS[name].is_of_pair for name in self.names):
            # Only these measures need the waveforms.
            draw = np.zeros((lengths.size, done[0].n_samples))
            for of_draw in values:
                for estimate in done:
                    group = estimate.indices
                    draw[group] = estimate.draw(rng, estimate.draw_decays(rng))
                for first, found in self._of_pairs(draw[:, : lengths.max()]):
                    self._put(of_draw[first], found)
        return np.where(np.isfinite(values), values, np.nan), lengths

    def conventional(
        self, estimates: Sequence[GroupPosterior], lengths: Array
    ) -> Array:
        """Evaluate the decay times of the noisy responses, up to lengths."""
        values = np.full(self._shape, np.nan)
        for estimate in estimates:
            group = estimate.indices
            for channel, row in zip(group, estimate.untreated(), strict=True):
                samples = np.trim_zeros(row[: lengths[channel]], "b")
                if response := self._response(samples, self.onsets[channel]):
                    self._put(
                        values[channel], conventional_decay_times(response)
                    )
        return values

    @property
    def _shape(self) -> tuple[int, int, int]:
        return self.onsets.size, len(self.names), self.bands.centres.size

    def _put(self, values: Array, found: dict[str, Array]) -> None:
        for name in found.keys() & self.names:
            values[..., self.names.index(name), :] = found[name]

    def _response(self, samples: Array, onset: int) -> Response | None:
        if not samples[onset + 1 :].any():
            return None
        return Response(samples, onset, self.bands)

    def _of_channel(
        self, blocks: Blocks, number: int, channel: int
    ) -> dict[str, Array]:
        draws = blocks.draws(number, self.bands)
        found = usual_parameters(draws)
        if self.free_field_energy is not None:
            reference = self.free_field_energy[channel]
            found["G"] = measures.strength(draws, reference)
        if "DRR" in self.names:
            found["DRR"] = measures.direct_to_reverberant_ratio(draws)
        if "STI" in self.names:
            octaves = shared_bands(self.bands.sampling_rate, 1)
            if self.bands is not octaves:
                draws = blocks.draws(number, octaves)
            found["STI"] = measures.speech_transmission_index(draws)[:, None]
        return found

    def _of_pairs(self, draw: Array) -> Iterator[tuple[int, dict[str, Array]]]:
        for first in range(0, len(draw), 2):
            # The direct sound lies in the null of a figure of eight.
            onsets = self.onsets[first : first + 1 + ("JLF" not in self.names)]
            one, other = (
                self._response(x, onsets.min())
                for x in draw[first : first + 2]
            )
            if one and other and "JLF" in self.names:
                yield first, {"JLF": measures.lateral_fraction(one, other)}
            elif one and other:
                yield first, measures.interaural_correlations(one, other)


def usual_parameters(draws: Draws) -> dict[str, Array]:
    """Return those that need nothing but one channel, (draw, band)."""
    found = decay_times(draws.decay_curves)
    found |= measures.clarity_and_definition(draws)
    found["Ts"] = measures.centre_time(draws)
    found["curvature"] = 100 * (found["T30"] / found["T20"] - 1)
    return found


class ParameterTable:
    """The checked arguments of ``Posterior.parameters``."""

    def __init__(
        self,
        result: Result,
        num_fractions: int,
        include: str | Iterable[str],
        reference: pf.Signal | None,
    ) -> None:
        summary = result.summary
        self._result, self._summary = result, summary
        bands = chosen_bands(result, num_fractions)
        asked = _requested(include, result.cshape)
        chosen = {*USUAL, *(x for each in asked for x in ON_REQUEST[each])}
        free_field, self._findings = None, list[Finding]()
        if reference is not None:
            chosen.add("G")
            free_field, self._findings = free_field_energy(
                reference, result, bands
            )
        seconds = np.nan_to_num(summary.directs)
        onsets = np.round(seconds * result.sampling_rate).astype(int)
        names = tuple(name for name in PARAMETERS if name in chosen)
        self._evaluations = [Evaluation(names, bands, onsets, free_field)]
        wanted = BROADBAND if "broadband" in asked else ("DRR",)
        if names := tuple(name for name in names if name in wanted):
            broadband = Broadband(result.sampling_rate)
            self._evaluations.append(Evaluation(names, broadband, onsets))

    def of(
        self,
        n_draws: int,
        rng: np.random.Generator,
        level: float,
        progress: bool,
    ) -> Table:
        """Evaluate the draws, and say what each value rests on."""
        parts = []
        estimates = self._result.posteriors
        for evaluation in self._evaluations:
            groups = with_progress(estimates, progress, "measurement")
            values, lengths = evaluation.of_posterior(groups, n_draws, rng)
            conventional = evaluation.conventional(estimates, lengths)
            parts.append(
                self._rows(evaluation, values, lengths, conventional, level)
            )
        return Table(
            {
                name: np.concatenate([x[name] for x in parts])
                for name in parts[0]
            }
        )

    def _rows(
        self,
        evaluation: Evaluation,
        values: Array,
        lengths: Array,
        conventional: Array,
        level: float,
    ) -> Table:
        summary, bands, names = (
            self._summary,
            evaluation.bands,
            evaluation.names,
        )
        is_broadband = isinstance(bands, Broadband)
        found = interval_of(values, level)
        durations = np.maximum(lengths - evaluation.onsets, 0)
        evidence = Evidence(summary, bands, durations / bands.sampling_rate)
        findings = [*self._findings, *_kept_floor(evidence)]
        if not is_broadband:  # the bands name the frequencies
            warn_of(sentences(findings, lengths.size))
        ranges, statuses, causes = status.judge(
            names, found.median, evidence, [*summary.findings, *findings]
        )
        # Lundeby's method extrapolates, so a short signal is no obstacle.
        is_possible = statuses <= status.DOUBTFUL
        is_possible |= statuses == status.SIGNAL_TOO_SHORT
        if summary.was_restored:  # so its noise is gone, and its range unsure
            is_possible[:] = False
            ranges[causes == "unknown range"] = np.nan

        rows = np.nonzero(_has_row(names, statuses.shape))
        channel, parameter, band = rows
        has_value = statuses[rows] <= status.DOUBTFUL
        name = np.array(names)[parameter]
        has_no_band = (name == "STI") | is_broadband
        return Table(
            channel=self._result.channel_names[channel],
            frequency=np.where(has_no_band, NO_BAND, bands.centres[band]),
            parameter=name,
            unit=np.array([PARAMETERS[x].unit for x in names])[parameter],
            **{
                column: np.where(has_value, limits[rows], np.nan)
                for column, limits in found._asdict().items()
            },
            probability=np.full(name.size, level),
            dynamic_range=ranges[rows],
            status=np.array(status.STATUSES)[statuses[rows]],
            conventional=np.where(is_possible, conventional, np.nan)[rows],
            cause=causes[rows],
        )


def chosen_bands(result: Result, num_fractions: int) -> Bands:
    """Return the octaves or the third octaves."""
    if _checks.positive_integer(num_fractions, "num_fractions") not in (1, 3):
        raise ValueError(
            f"num_fractions is {num_fractions}. Pass 1 for octaves, or 3 for "
            "third octaves."
        )
    return shared_bands(result.sampling_rate, int(num_fractions))


def _kept_floor(evidence: Evidence) -> list[Finding]:
    """Name the bands in which an inpainted response keeps a high floor."""
    summary = evidence.summary
    is_high = evidence.floor_db > -PARAMETERS["T30"].needed_db
    return [
        Finding(
            "kept floor",
            summary.index_of(channel),
            frequencies=tuple(evidence.bands.centres[bands].tolist()),
        )
        for channel, bands in enumerate(is_high)
        if summary.gaps is not None and bands.any()
    ]


def _requested(
    include: str | Iterable[str], cshape: tuple[int, ...]
) -> list[str]:
    is_many = isinstance(include, Iterable) and not isinstance(include, str)
    asked = list(map(str, include)) if is_many else [str(include)]
    for name in asked:
        if name not in ON_REQUEST:
            raise ValueError(
                f"include has no {name!r}. Choose from "
                f"{', '.join(ON_REQUEST)}. For G, pass a reference."
            )
    pairs = {
        "IACC": "the left and the right ear",
        "JLF": "an omnidirectional and then a figure-of-eight microphone",
    }
    if pairs.keys() <= set(asked):
        raise ValueError(
            f"IACC needs {pairs['IACC']}, but JLF {pairs['JLF']}. Ask for "
            "the one that fits the measurement."
        )
    for name in pairs.keys() & asked:
        if cshape[-1] != 2:
            raise ValueError(
                f"{name} needs two channels, but there are "
                f"{_checks.counted(cshape)}. Pass {pairs[name]}, on the last "
                "channel axis."
            )
    return asked


def _has_row(names: tuple[str, ...], shape: tuple[int, ...]) -> Array:
    has_row = np.ones(shape, bool)
    has_row[1::2, [PARAMETERS[name].is_of_pair for name in names]] = False
    if "JLF" in names:  # the other parameters need an omnidirectional channel
        has_row[1::2] = False
    if "STI" in names:
        has_row[:, names.index("STI"), 1:] = False
    return has_row
