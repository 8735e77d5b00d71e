"""What a reader of a report needs first: the result, and what to repeat."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyfar_rirflow._app.report.content import Measurement, Report
from pyfar_rirflow._findings.finding import distinct_times
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._findings.messages import listed
from pyfar_rirflow._parameters.definitions import NO_BAND, PARAMETERS
from pyfar_rirflow._parameters.positions import mean_over_positions
from pyfar_rirflow._parameters.table import Table, records

# The limits of the octaves from 125 Hz to 4 kHz, which ISO 3382 asks for.
_REQUIRED_HZ = 90, 5600


class Topic(NamedTuple):
    """A finding or a warning, with all positions that have it."""

    name: str
    text: str
    positions: list[str]
    is_warning: bool


class Overview(NamedTuple):
    """The first screen of a report.

    Attributes
    ----------
    result, basis
        The mid-band reverberation time, and a sentence on what it rests on.
    verdict, reason
        ``"met"``, ``"missed"`` or ``"undecided"``, and a sentence on why.
        Both are empty without a target.
    repeats
        The positions that should be measured again, by the reason.
    """

    result: str
    basis: str
    verdict: str
    reason: str
    repeats: dict[str, list[str]]


def overview(report: Report) -> Overview:
    """Sum up a report."""
    tables = [_t30_in_bands(each.table) for each in report.measurements]
    mid = records(mean_over_positions(tables, report.joint_axis))[-1]
    repeats, target = _repeats(report), report.front.target
    if mid["frequency"] != NO_BAND or math.isnan(mid["mean"]):
        reason = "There is no value to compare with the target."
        return Overview(
            "No value",
            "No position has a T30 at both 500 and 1000 Hz.",
            "undecided" if target else "",
            reason if target else "",
            repeats,
        )
    verdict = _verdict(mid, *target) if target else ("", "")
    return Overview(f"{mid['mean']:.2f} s", _basis(mid), *verdict, repeats)


def topics(report: Report) -> list[Topic]:
    """Return each finding and each other warning once, the warnings first."""
    found = []
    for kind, row in KINDS.items():
        having = [x for x in report.measurements if kind in x.findings]
        if having:
            example = f"In {having[0].name}: " * (len(having) > 1)
            text = example + having[0].findings[kind]
            places = [_place(each, kind) for each in having]
            found.append(Topic(kind, text, places, bool(row.advice)))
    others = defaultdict(list)
    for each in report.measurements:
        for warning in each.warnings:
            if not any(map(warning.endswith, each.findings.values())):
                others[warning].append(each.name)
    found += [Topic("warning", *each, True) for each in others.items()]
    return sorted(found, key=lambda topic: not topic.is_warning)


def _t30_in_bands(table: Table) -> Table:
    rows = (table["parameter"] == "T30") & (table["frequency"] != NO_BAND)
    return Table({name: column[rows] for name, column in table.items()})


def _basis(mid: dict[str, Any]) -> str:
    count, status = mid["n_positions"], mid["status"]
    interval = (
        f"Its {100 * mid['probability']:g} % interval is {mid['lower']:.2f} "
        f"to {mid['upper']:.2f} s"
    )
    if count == 1:
        return (
            f"This is T30 at 500 and 1000 Hz, and it is {status}. {interval}. "
            "It rests on one position, and others may differ by more."
        )
    if status == "extrapolated":
        status += f" at {mid['n_extrapolated']} of them"
    return (
        f"This is the mean T30 of {count} positions at 500 and 1000 Hz, and "
        f"it is {status}. {interval}."
    )


def _verdict(mid: dict[str, Any], low: float, high: float) -> tuple[str, str]:
    target = f"the target of {low:g} to {high:g} s"
    if mid["status"] == "doubtful":
        return (
            "undecided",
            f"A doubtful value cannot show whether {target} is met.",
        )
    if low <= mid["lower"] and mid["upper"] <= high:
        return "met", f"The whole interval lies within {target}."
    if mid["lower"] > high or mid["upper"] < low:
        side = "above" if mid["lower"] > high else "under"
        return "missed", f"The whole interval lies {side} {target}."
    side = "within" if low <= mid["mean"] <= high else "outside"
    return "undecided", (
        f"The value lies {side} {target}, but its interval crosses a limit. "
        "More positions or less noise would narrow the interval."
    )


def _repeats(report: Report) -> dict[str, list[str]]:
    repeats = defaultdict(list)
    for name in report.failures:
        repeats["The file gave no result"].append(name)
    for each in report.measurements:
        for reason, detail in _reasons(each.table):
            repeats[reason].append(each.name + detail)
    for name in report.unusual:
        repeats["The reverberation is unlike that of the others"].append(name)
    return dict(repeats)


def _reasons(table: Table) -> Iterator[tuple[str, str]]:
    """Yield why a position should be measured again, each with a detail."""
    frequency, status = table["frequency"], table["status"]
    is_required = (frequency > _REQUIRED_HZ[0]) & (frequency < _REQUIRED_HZ[1])
    for kind in np.unique(
        table["cause"][is_required & (status == "doubtful")]
    ):
        yield f"Values are doubtful ({kind})", ""
    is_mid = PARAMETERS["T30"].is_mid(frequency)
    is_mid &= table["parameter"] == "T30"
    if (is_short := is_mid & (status == "extrapolated")).any():
        yield (
            "There is too much noise: T30 needs a range of "
            f"{PARAMETERS['T30'].needed_db:g} dB at 500 and 1000 Hz",
            f" ({math.floor(table['dynamic_range'][is_short].min())} dB)",
        )
    for missing in np.unique(status[is_mid & np.isnan(table["median"])]):
        yield f"There is no T30 at 500 or 1000 Hz ({missing})", ""


def _place(measurement: Measurement, kind: str) -> str:
    """Name a position, with the times or frequencies of its finding."""
    alike = [x for x in measurement.summary.notable_findings if x.kind == kind]
    frequencies = sorted({round(f) for x in alike for f in x.frequencies})
    details = [f"{time:.2f} s" for time in distinct_times(alike)]
    details += [f"{frequency} Hz" for frequency in frequencies]
    return measurement.name + f" ({listed(details)})" * bool(details)
