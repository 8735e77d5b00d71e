"""From the draws of a posterior to the table of room acoustic parameters.

`plan_evaluations` checks what the user asks for, and `parameter_table`
computes it. The signals of a set share their draws, so they take its halves
apart: `evaluate_draws` once, and `table_of_values` each. Channels are flat
indices into the cshape.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyfar as pf

from pyfar_rirflow import _checks
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, sentences, warn_of
from pyfar_rirflow._parameters import formulas, status
from pyfar_rirflow._parameters.calibration import (
    CALIBRATION,
    Widening,
    calibrated,
)
from pyfar_rirflow._parameters.corrections import ChannelCorrections
from pyfar_rirflow._parameters.definitions import (
    BROADBAND,
    NO_BAND,
    ON_REQUEST,
    PARAMETERS,
    USUAL,
)
from pyfar_rirflow._parameters.draws import GroupEnergies
from pyfar_rirflow._parameters.filters import (
    Bands,
    Broadband,
    FilteredResponse,
    chosen_bands,
    shared_bands,
)
from pyfar_rirflow._parameters.interval import Interval, interval_of
from pyfar_rirflow._parameters.reference import free_field_energy
from pyfar_rirflow._parameters.status import BandRange, Judgement
from pyfar_rirflow._parameters.table import Table, concatenated
from pyfar_rirflow._progress import with_progress
from pyfar_rirflow._result.result import Result
from pyfar_rirflow._threads import with_one_blas_thread

# The measures that need two channels, and what those channels must be.
_MICROPHONE_PAIRS = {
    "IACC": "the left and the right ear",
    "JLF": "an omnidirectional and then a figure-of-eight microphone",
}


@dataclass(frozen=True)
class Evaluation:
    """Which parameters are evaluated, in one set of bands.

    Their values are arrays of (channel, parameter, band). The value of a pair
    is stored under its first channel, and STI is repeated in all bands.

    Attributes
    ----------
    names
        Keys of `PARAMETERS`, in the order of that list.
    onsets
        The sample of the direct sound in a draw, (channel,).
    free_field_energy
        The reference of G, (channel, band), if the user gave one.
    reference_findings
        What is wrong with that reference.
    corrections
        The flat gains and delays, which the parameters of a pair need.
    """

    names: tuple[str, ...]
    bands: Bands
    onsets: Array
    free_field_energy: Array | None = None
    reference_findings: tuple[Finding, ...] = ()
    corrections: ChannelCorrections | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of channels, parameters and bands."""
        return self.onsets.size, len(self.names), self.bands.centres.size

    def store(self, found: dict[str, Array], values: Array) -> None:
        """Write the wanted parameters into (..., parameter, band)."""
        for index, name in enumerate(self.names):
            if name in found:
                values[..., index, :] = found[name]


@dataclass(frozen=True)
class DrawnValues:
    """What the draws give for one evaluation of one signal.

    Attributes
    ----------
    values
        Of the shape (draw, channel, parameter, band).
    lengths
        The samples after which the energy of every draw is negligible,
        (channel,).
    conventional
        The decay times of the noisy response in s, (channel, parameter, band).
        They are NaN for the other parameters.
    """

    evaluation: Evaluation
    values: Array
    lengths: Array
    conventional: Array

    @classmethod
    def empty(cls, evaluation: Evaluation, n_draws: int) -> "DrawnValues":
        """Return the arrays, which are yet to be filled."""
        return cls(
            evaluation,
            values=np.full((n_draws, *evaluation.shape), np.nan),
            lengths=np.zeros_like(evaluation.onsets),
            conventional=np.full(evaluation.shape, np.nan),
        )


def parameter_table(
    result: Result,
    evaluations: list[Evaluation],
    n_draws: int,
    rng: np.random.Generator,
    level: float,
    progress: bool,
    calibration: Mapping[str, Widening] = CALIBRATION,
) -> Table:
    """Return a row for each channel, parameter and band.

    ``level`` is the probability of the intervals.
    """
    (drawn,) = evaluate_draws([result], [evaluations], n_draws, rng, progress)
    return table_of_values(result, drawn, level, calibration)


@with_one_blas_thread
def evaluate_draws(
    results: Sequence[Result],
    evaluations: Sequence[list[Evaluation]],
    n_draws: int,
    rng: np.random.Generator,
    progress: bool,
) -> list[list[DrawnValues]]:
    """Return the values of each result, for each of its ``evaluations``.

    The results share their posteriors, and are evaluated in the same bands.
    """
    drawn = [[DrawnValues.empty(x, n_draws) for x in y] for y in evaluations]
    for in_same_bands in zip(*drawn, strict=True):
        # 1. Draw responses, and compute each parameter of each draw.
        _evaluate_channels(results, in_same_bands, n_draws, rng, progress)
        _evaluate_pairs(results, in_same_bands, n_draws, rng)
        # 2. For comparison, evaluate the noisy response by Lundeby's method.
        _evaluate_noisy(results, in_same_bands)
    return drawn


@with_one_blas_thread
def table_of_values(
    result: Result,
    drawn: list[DrawnValues],
    level: float,
    calibration: Mapping[str, Widening] = CALIBRATION,
) -> Table:
    """Turn what `evaluate_draws` gave for one result into its table."""
    tables = []
    for own in drawn:
        evaluation = own.evaluation
        # 3. Take the median and the interval over the draws.
        values = np.where(np.isfinite(own.values), own.values, np.nan)
        interval = interval_of(values, level)
        # 4. Judge whether enough of the decay was measured for each value.
        judgement = _judge_values(
            result, evaluation, interval.median, own.lengths
        )
        # 5. Add what the model does not know about real rooms.
        interval = calibrated(
            interval, evaluation.names, judgement.ranges, level, calibration
        )
        # Lundeby's method extrapolates, so a short signal is no obstacle.
        is_short = judgement.statuses == status.SIGNAL_TOO_SHORT
        has_decay = judgement.has_value | is_short
        conventional = np.where(has_decay, own.conventional, np.nan)
        tables.append(
            table_rows(
                result.channel_names,
                _has_row(evaluation),
                evaluation,
                interval,
                level,
                judgement,
                conventional,
            )
        )
    return concatenated(tables)


@with_one_blas_thread
def plan_evaluations(
    result: Result,
    num_fractions: int,
    include: str | Iterable[str],
    reference: pf.Signal | None,
    corrections: ChannelCorrections | None = None,
) -> list[Evaluation]:
    """Check these arguments of ``Posterior.parameters``, and say what to do.

    The first evaluation is in octaves or third octaves. A second one follows
    if there are broadband values.
    """
    bands = chosen_bands(result.sampling_rate, num_fractions)
    included = _checked_include(include, result.cshape)
    chosen = set(USUAL)
    for request in included:
        chosen.update(ON_REQUEST[request])
    corrections = corrections or ChannelCorrections.none()
    corrections = corrections.flat(result.cshape)
    free_field = None
    findings: tuple[Finding, ...] = ()
    if reference is not None:
        chosen.add("G")
        free_field, findings = free_field_energy(reference, result, bands)
        # G is a ratio, so a channel's gain may as well lower its reference.
        free_field = free_field / corrections.gains[:, None] ** 2
    names = tuple(name for name in PARAMETERS if name in chosen)
    onsets = np.nan_to_num(result.direct_lags).astype(int)
    evaluations = [
        Evaluation(names, bands, onsets, free_field, findings, corrections)
    ]

    # DRR always comes with its broadband value.
    wanted = BROADBAND if "broadband" in included else ("DRR",)
    broadband_names = tuple(name for name in names if name in wanted)
    if broadband_names:
        broadband = Broadband(result.sampling_rate)
        evaluations.append(Evaluation(broadband_names, broadband, onsets))
    return evaluations


def _checked_include(
    include: str | Iterable[str], cshape: tuple[int, ...]
) -> list[str]:
    """Return the keys of `ON_REQUEST` that the user asks for."""
    if isinstance(include, Iterable) and not isinstance(include, str):
        included = [str(name) for name in include]
    else:
        included = [str(include)]
    for name in included:
        if name not in ON_REQUEST:
            raise ValueError(
                f"include has no {name!r}. Choose from "
                f"{', '.join(ON_REQUEST)}. For G, pass a reference."
            )
    if "IACC" in included and "JLF" in included:
        raise ValueError(
            f"IACC needs {_MICROPHONE_PAIRS['IACC']}, but JLF "
            f"{_MICROPHONE_PAIRS['JLF']}. Ask for the one that fits the "
            "measurement."
        )
    for name, microphones in _MICROPHONE_PAIRS.items():
        if name in included and cshape[-1] != 2:
            raise ValueError(
                f"{name} needs two channels, but there are "
                f"{_checks.counted(cshape)}. Pass {microphones}, on the last "
                "channel axis."
            )
    return included


# An early or a late part may have no energy. Its parameters become NaN.
@np.errstate(divide="ignore", invalid="ignore")
def _evaluate_channels(
    results: Sequence[Result],
    drawn: Sequence[DrawnValues],
    n_draws: int,
    rng: np.random.Generator,
    progress: bool,
) -> None:
    """Fill in the lengths, and the parameters of single channels."""
    bands = drawn[0].evaluation.bands
    posteriors = results[0].posteriors
    for posterior in with_progress(posteriors, progress, "measurement"):
        group = GroupEnergies(posterior, results, bands, n_draws, rng)
        for result, own in zip(results, drawn, strict=True):
            evaluation = own.evaluation
            for number, channel in result.channels_in(posterior).items():
                own.lengths[channel] = group.lengths[number]
                found = _channel_parameters(evaluation, group, number, channel)
                evaluation.store(found, own.values[:, channel])


@np.errstate(divide="ignore", invalid="ignore")
def _evaluate_pairs(
    results: Sequence[Result],
    drawn: Sequence[DrawnValues],
    n_draws: int,
    rng: np.random.Generator,
) -> None:
    """Fill in the parameters of pairs, which alone need the waveforms."""
    with_pairs = [
        (result, own)
        for result, own in zip(results, drawn, strict=True)
        if any(PARAMETERS[name].is_of_pair for name in own.evaluation.names)
    ]
    if not with_pairs:
        return
    for draw in range(n_draws):
        groups = list(results[0].draw_groups(rng))
        for result, own in with_pairs:
            samples = result.own_part(groups)[:, : own.lengths.max()]
            for first in range(0, result.n_channels, 2):
                found = _pair_parameters(own.evaluation, samples, first)
                own.evaluation.store(found, own.values[draw, first])


def _channel_parameters(
    evaluation: Evaluation, group: GroupEnergies, number: int, channel: int
) -> dict[str, Array]:
    """Return the parameters of one channel by name, each (draw, band).

    ``number`` is the channel's index in its group, and ``channel`` its index
    in the whole signal.
    """
    draws = group.of_channel(number, evaluation.bands)
    found = formulas.usual_parameters(draws)
    if evaluation.free_field_energy is not None:
        reference = evaluation.free_field_energy[channel]
        found["G"] = formulas.strength(draws, reference)
    if "DRR" in evaluation.names:
        found["DRR"] = formulas.direct_to_reverberant_ratio(draws)
    if "STI" in evaluation.names:
        octaves = shared_bands(evaluation.bands.sampling_rate, 1)
        if evaluation.bands is not octaves:
            draws = group.of_channel(number, octaves)
        found["STI"] = formulas.speech_transmission_index(draws)[:, None]
    return found


def _pair_parameters(
    evaluation: Evaluation, samples: Array, first: int
) -> dict[str, Array]:
    """Return JLF or IACC of the channel ``first`` and the next, each (band,).

    ``samples`` is one draw of all channels, (channel, sample).
    """
    assert evaluation.corrections
    pair, onsets = evaluation.corrections.applied(
        samples, evaluation.onsets, slice(first, first + 2)
    )
    is_lateral = "JLF" in evaluation.names
    # The figure of eight has its null towards the direct sound, so only the
    # omnidirectional channel tells the onset.
    onset = onsets[0] if is_lateral else onsets.min()
    if not pair[:, onset + 1 :].any(axis=1).all():
        return {}
    one = FilteredResponse(pair[0], onset, evaluation.bands)
    other = FilteredResponse(pair[1], onset, evaluation.bands)
    if is_lateral:
        return {"JLF": formulas.lateral_fraction(one, other)}
    return formulas.interaural_correlations(one, other)


def _judge_values(
    result: Result, evaluation: Evaluation, medians: Array, lengths: Array
) -> Judgement:
    """Give each value its status, and warn of findings that are new here.

    ``medians`` is (channel, parameter, band), and ``lengths`` is (channel,)
    in samples.
    """
    bands = evaluation.bands
    durations = np.maximum(lengths - evaluation.onsets, 0)
    band_range = BandRange(
        result.summary, bands, durations / bands.sampling_rate
    )
    new_findings = [
        *evaluation.reference_findings,
        *status.kept_floor_findings(band_range),
    ]
    # These warnings name frequencies, so the evaluation in bands gives them.
    if not isinstance(bands, Broadband):
        warn_of(sentences(new_findings, result.n_channels))
    findings = [*result.summary.findings, *new_findings]
    return status.judge(evaluation.names, medians, band_range, findings)


def _evaluate_noisy(
    results: Sequence[Result], drawn: Sequence[DrawnValues]
) -> None:
    """Fill in the conventional decay times; the lengths must be known."""
    for posterior in results[0].posteriors:
        noisy = posterior.untreated()
        for result, own in zip(results, drawn, strict=True):
            if result.summary.was_restored:  # Its original noise is gone.
                continue
            for number, channel in result.channels_in(posterior).items():
                samples = noisy[number, : own.lengths[channel]]
                found = _conventional_times(own.evaluation, samples, channel)
                own.evaluation.store(found, own.conventional[channel])


def _conventional_times(
    evaluation: Evaluation, noisy: Array, channel: int
) -> dict[str, Array]:
    """Return the decay times of (sample,) by name, each (band,), if any."""
    samples = np.trim_zeros(noisy, "b")
    onset = evaluation.onsets[channel]
    if not samples[onset + 1 :].any():
        return {}
    response = FilteredResponse(samples, onset, evaluation.bands)
    return formulas.conventional_decay_times(response)


def table_rows(
    channel_names: Array,
    has_row: Array,
    evaluation: Evaluation,
    interval: Interval,
    level: float,
    judgement: Judgement,
    conventional: Array,
) -> Table:
    """Turn arrays of (channel, parameter, band) into the table's columns.

    ``has_row`` tells which of their values the table lists.
    """
    rows = np.nonzero(has_row)
    channel, parameter, band = rows
    names = np.array(evaluation.names)
    units = np.array([PARAMETERS[name].unit for name in evaluation.names])
    frequency = evaluation.bands.centres[band]
    is_broadband = isinstance(evaluation.bands, Broadband)
    has_no_band = (names[parameter] == "STI") | is_broadband
    has_value = judgement.has_value[rows]
    return Table(
        channel=channel_names[channel],
        frequency=np.where(has_no_band, NO_BAND, frequency),
        parameter=names[parameter],
        unit=units[parameter],
        median=np.where(has_value, interval.median[rows], np.nan),
        lower=np.where(has_value, interval.lower[rows], np.nan),
        upper=np.where(has_value, interval.upper[rows], np.nan),
        probability=np.full(channel.size, level),
        dynamic_range=judgement.ranges[rows],
        status=np.array(status.STATUSES)[judgement.statuses[rows]],
        conventional=conventional[rows],
        cause=judgement.causes[rows],
    )


def _has_row(evaluation: Evaluation) -> Array:
    """Tell which (channel, parameter, band) the table lists."""
    names = evaluation.names
    has_row = np.ones(evaluation.shape, bool)
    # The value of a pair is listed under its first channel.
    is_of_pair = [PARAMETERS[name].is_of_pair for name in names]
    has_row[1::2, is_of_pair] = False
    # A figure of eight has no parameters of its own.
    if "JLF" in names:
        has_row[1::2] = False
    # STI is one number for all bands.
    if "STI" in names:
        has_row[:, names.index("STI"), 1:] = False
    return has_row
