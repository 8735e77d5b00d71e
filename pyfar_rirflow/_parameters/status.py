"""The fitted decay, moved from the model's bands to those of the filters.

What a value rests on, or why there is none.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._parameters.definitions import (
    MARGIN_DB,
    PARAMETERS,
    Parameter,
)
from pyfar_rirflow._parameters.filters import Bands, shared_bands
from pyfar_rirflow._parameters.measures import SPEECH_OCTAVES
from pyfar_rirflow._result.summary import Summary

_INTEGRATION_SECONDS = np.geomspace(1e-4, 100, 100)


@dataclass(frozen=True)
class Evidence:
    """What the fit says of the filters' bands; (channel, band) throughout.

    ``durations`` holds the seconds from each onset to the response's end.
    """

    summary: Summary
    bands: Bands
    durations: Array

    @cached_property
    def dynamic_range(self) -> Array:
        """How many dB of the decay were measured."""
        last = self._initial * _power(-self.summary.dynamic_range)
        return self._ratio_db(self._initial, last)

    def needed_db(self, parameter: Parameter) -> Array:
        """Return the range that makes a parameter a measurement.

        It also reaches the margin under the energy of the late part.
        """
        start = np.full(self.durations.shape, parameter.late_from)
        late_db = self._fall_db(start) + MARGIN_DB
        return np.asarray(np.maximum(parameter.needed_db, late_db))

    @cached_property
    def floor_db(self) -> Array:
        """The energy of the whole noise floor, relative to the decay's."""
        floor = _power(self.summary.noise_level) * self.durations
        return self._ratio_db(floor, self._energy_after(0 * self.durations))

    @cached_property
    def _initial(self) -> Array:
        at_onset = np.zeros((self.durations.size, 1))
        return _power(self.summary.level_after(at_onset)[..., 0])

    @cached_property
    def _overlap(self) -> Array:
        """The share of each band of the model that lies in each band."""
        edges = self.summary.band_edges[:, None]
        inside = np.clip(edges, self.bands.lower, self.bands.upper)
        return np.asarray(np.diff(inside, axis=0) / np.diff(edges, axis=0))

    @cached_property
    def share_in_band(self) -> Array:
        """The share of each filter's output that comes from its own band."""
        gains = self.bands.mean_gains(self.summary.band_edges)
        passed = self._initial.T @ gains.T
        with np.errstate(invalid="ignore"):  # a silent channel
            return np.asarray(self._initial.T @ self._overlap / passed)

    @cached_property
    def fall_to_end_db(self) -> Array:
        """How far the decay curve has fallen where the response ends."""
        return self._fall_db(self.durations)

    def _fall_db(self, seconds: Array) -> Array:
        """Return how far the decay curve has fallen after a time."""
        return self._ratio_db(*map(self._energy_after, (0 * seconds, seconds)))

    def _energy_after(self, seconds: Array) -> Array:
        times = seconds[:, None] + _INTEGRATION_SECONDS
        power = _power(self.summary.level_after(times))
        return np.asarray(np.trapezoid(power, _INTEGRATION_SECONDS))

    def _ratio_db(self, one: Array, other: Array) -> Array:
        with np.errstate(all="ignore"):
            ratio = (one.T @ self._overlap) / (other.T @ self._overlap)
            return np.asarray(10 * np.log10(ratio))


def _power(level: Array) -> Array:
    """Convert from dB; NaN is the model's word for nothing."""
    return np.nan_to_num(10 ** (level / 10))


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
