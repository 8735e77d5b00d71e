"""What a value rests on, or why there is none."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.kinds import KINDS
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._parameters.bands import shared_bands
from pyfar_rirflow._parameters.catalogue import PARAMETERS, Parameter
from pyfar_rirflow._parameters.evidence import Evidence
from pyfar_rirflow._parameters.measures import SPEECH_OCTAVES

# From the best to the worst. Only the first three come with a value.
STATUSES = (
    "measured",
    "extrapolated",
    "doubtful",
    "too short for the filter",
    "signal too short",
    "no decay",
    "never excited",
)
(
    MEASURED,
    EXTRAPOLATED,
    DOUBTFUL,
    TOO_SHORT_FOR_FILTER,
    SIGNAL_TOO_SHORT,
    NO_DECAY,
    NEVER_EXCITED,
) = range(len(STATUSES))

_LEAST_RANGE_DB = 3  # under this, the noise is half of what was measured
# Under this share of a filter's output, it shows the neighbouring bands.
_LEAST_SHARE_IN_BAND = 0.1
_KIND_NAMES = np.array([*KINDS, ""])
_NO_CAUSE = len(KINDS)


class Judgement(NamedTuple):
    """The measured range in dB, the status, and the kind of a finding.

    The kind is the one that makes the value doubtful, or else empty.
    """

    ranges: Array
    statuses: Array
    causes: Array


def judge(
    names: tuple[str, ...],
    values: Array,
    evidence: Evidence,
    findings: Iterable[Finding],
) -> Judgement:
    """Judge the values of these parameters, (channel, parameter, band)."""
    findings = [x for x in findings if not x.is_negligible]
    ranges = np.empty(values.shape)
    statuses, causes = np.empty((2, *values.shape), int)
    for index, name in enumerate(names):
        parameter = PARAMETERS[name]
        of_bands = _of_speech if name == "STI" else _of_bands
        measured, status, cause = of_bands(parameter, evidence, findings)
        if parameter.is_of_pair:
            measured, cause = map(_least_of_pairs, (measured, cause))
            status = -_least_of_pairs(-status)
        if parameter.least_periods:
            # Judged alone, EDT would pass only where it is long by accident.
            t20 = np.nan_to_num(values[:, names.index("T20")], nan=np.inf)
            periods = np.minimum(values[:, index], t20) * evidence.bands.widths
            is_short = ~(periods >= parameter.least_periods)
            status = np.maximum(status, is_short * TOO_SHORT_FOR_FILTER)
        if name in ("curvature", "nonlinearity"):
            both = [names.index("T20"), names.index("T30")]
            status = statuses[:, both].max(axis=1)
        ranges[:, index], statuses[:, index] = measured, status
        causes[:, index] = cause
    # What else has no value has no energy in its late part.
    statuses[np.isnan(values) & (statuses <= DOUBTFUL)] = SIGNAL_TOO_SHORT
    causes[statuses != DOUBTFUL] = _NO_CAUSE
    return Judgement(ranges, statuses, _KIND_NAMES[causes])


def has_decay(evidence: Evidence) -> Array:
    """Tell in which (channel, band) a decay was excited and measured."""
    statuses = _of_bands(PARAMETERS["D50"], evidence, [])[1]
    return np.asarray(statuses < NO_DECAY)


def _of_bands(
    parameter: Parameter, evidence: Evidence, findings: list[Finding]
) -> tuple[Array, Array, Array]:
    """Return the range, the status and the cause, (channel, band)."""
    needed_db, centres = evidence.needed_db(parameter), evidence.bands.centres
    low, high = evidence.summary.passbands[..., None]
    causes = _causes(parameter, evidence, findings)
    conditions, statuses = zip(
        ((centres < low) | (centres > high), NEVER_EXCITED),
        (~(evidence.dynamic_range > _LEAST_RANGE_DB), NO_DECAY),
        (evidence.share_in_band < _LEAST_SHARE_IN_BAND, NEVER_EXCITED),
        (evidence.fall_to_end_db < needed_db, SIGNAL_TOO_SHORT),
        (causes != _NO_CAUSE, DOUBTFUL),
        (evidence.dynamic_range < needed_db, EXTRAPOLATED),
        strict=True,
    )
    status = np.select(conditions, statuses, MEASURED)
    return evidence.dynamic_range, status, causes


def _of_speech(
    parameter: Parameter, evidence: Evidence, findings: list[Finding]
) -> tuple[Array, Array, Array]:
    """Return the same for the worst of the octaves of speech, (channel, 1)."""
    octaves = shared_bands(evidence.bands.sampling_rate, 1)
    is_speech = np.isin(octaves.centres, SPEECH_OCTAVES)
    ranges, statuses, causes = (
        x[:, is_speech, None]
        for x in _of_bands(
            parameter, replace(evidence, bands=octaves), findings
        )
    )
    if is_speech.sum() < len(SPEECH_OCTAVES):  # the sampling rate is too low
        statuses[:] = NEVER_EXCITED
    return ranges.min(axis=1), statuses.max(axis=1), causes.min(axis=1)


def _causes(
    parameter: Parameter, evidence: Evidence, findings: list[Finding]
) -> Array:
    """Return the first row of the table of kinds that doubts each value."""
    bands, centres = evidence.bands, evidence.bands.centres
    causes = np.full((*evidence.summary.cshape, centres.size), _NO_CAUSE)
    for finding in findings:
        if KINDS[finding.kind].doubts & parameter.rests_on:
            octaves = np.array(finding.frequencies or centres)[:, None]
            # A band may lie in an octave, or hold it.
            is_inside = np.abs(np.log2(centres / octaves)) < 0.5
            holds = (bands.lower < octaves) & (octaves < bands.upper)
            is_hit = (is_inside | holds).any(axis=0)
            own, row = causes[finding.channel], list(KINDS).index(finding.kind)
            own[is_hit] = np.minimum(own[is_hit], row)
    return causes.reshape(-1, centres.size)


def _least_of_pairs(values: Array) -> Array:
    return np.asarray(np.minimum(values[::2], values[1::2]).repeat(2, axis=0))
