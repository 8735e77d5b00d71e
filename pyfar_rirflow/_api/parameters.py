"""The table of room acoustic parameters: its arguments and its rows."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyfar as pf

from pyfar_rirflow._api import checks
from pyfar_rirflow._api.interval import interval_of
from pyfar_rirflow._api.output import Output
from pyfar_rirflow._api.problem import with_progress
from pyfar_rirflow._api.reference import free_field_energy
from pyfar_rirflow._api.table import Table
from pyfar_rirflow._core.findings import Finding, sentences, warn_of
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._fast.summary import Summary
from pyfar_rirflow._parameters import status
from pyfar_rirflow._parameters.bands import Bands, Broadband, shared_bands
from pyfar_rirflow._parameters.catalogue import (
    BROADBAND,
    NO_BAND,
    ON_REQUEST,
    PARAMETERS,
    USUAL,
)
from pyfar_rirflow._parameters.evaluation import Evaluation
from pyfar_rirflow._parameters.evidence import Evidence


class ParameterTable:
    """The checked arguments of ``Posterior.parameters``."""

    def __init__(
        self,
        output: Output,
        summary: Summary,
        num_fractions: int,
        include: str | Iterable[str],
        reference: pf.Signal | None,
    ) -> None:
        self._output, self._summary = output, summary
        bands = chosen_bands(output, num_fractions)
        asked = _requested(include, output.cshape)
        chosen = {*USUAL, *(x for each in asked for x in ON_REQUEST[each])}
        free_field, self._findings = None, list[Finding]()
        if reference is not None:
            chosen.add("G")
            free_field, self._findings = free_field_energy(
                reference, output, bands
            )
        seconds = np.nan_to_num(summary.directs)
        onsets = np.round(seconds * output.sampling_rate).astype(int)
        names = tuple(name for name in PARAMETERS if name in chosen)
        self._evaluations = [Evaluation(names, bands, onsets, free_field)]
        wanted = BROADBAND if "broadband" in asked else ("DRR",)
        if names := tuple(name for name in names if name in wanted):
            broadband = Broadband(output.sampling_rate)
            self._evaluations.append(Evaluation(names, broadband, onsets))

    def of(
        self,
        estimates: Sequence[tuple[Array, Estimate]],
        n_draws: int,
        rng: np.random.Generator,
        level: float,
        progress: bool,
    ) -> Table:
        """Evaluate the draws, and say what each value rests on."""
        parts = []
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
            channel=self._output.channel_names[channel],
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


def chosen_bands(output: Output, num_fractions: int) -> Bands:
    """Return the octaves or the third octaves."""
    if checks.positive_integer(num_fractions, "num_fractions") not in (1, 3):
        raise ValueError(
            f"num_fractions is {num_fractions}. Pass 1 for octaves, or 3 for "
            "third octaves."
        )
    return shared_bands(output.sampling_rate, int(num_fractions))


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
                f"{checks.counted(cshape)}. Pass {pairs[name]}, on the last "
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
