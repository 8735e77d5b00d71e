"""What a report on room parameters holds, whatever its format.

`evaluate_position` turns the posterior of one signal into a `PositionResult`.
The signals of a set share their draws, so they take its steps one by one. A
`Report` holds all results, and averages them over the positions.
"""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

import pyfar_rirflow
from pyfar_rirflow._api.posterior import Posterior, result_of
from pyfar_rirflow._app.report.grid import Grid, mean_grid
from pyfar_rirflow._dsp.octaves import ISO_3382_OCTAVES_HZ
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import by_kind, sentences
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._findings.messages import printable, printable_lines
from pyfar_rirflow._parameters.curves import drawn_curves, levels_at
from pyfar_rirflow._parameters.filters import shared_bands
from pyfar_rirflow._parameters.interval import Interval, interval_of
from pyfar_rirflow._parameters.positions import (
    mean_over_positions,
    outliers,
    split_positions,
    with_one_single_number,
)
from pyfar_rirflow._parameters.status import NO_DECAY, STATUSES
from pyfar_rirflow._parameters.table import Table, from_records, records
from pyfar_rirflow._result.note import without_note
from pyfar_rirflow._result.result import Result
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow._threads import with_one_blas_thread

_LONGEST_TARGET_SECONDS = 30  # the longest decay time that the fit allows
# The five numbers below are chosen by hand.
N_TYPABLE_SEEDS = 10**6  # A seed that is chosen for the user is short to type.
MAX_PAGE_CHANNELS = 4  # per file; a workbook has all channels
_N_CURVE_POINTS = 150
_N_CURVE_DRAWS = 20  # enough for the eye
_MAX_HEADER_CHARACTERS = 10000  # well within a cell of a workbook

_DEFAULT_REPORT_TITLE = "Room acoustic parameters"
EXPLANATIONS = {
    "What is synthetic": (
        "Noise hides the end of a measured decay. That part was replaced by "
        "many plausible continuations, called draws, of the decay above the "
        "noise. Each value is the median over the draws. An echo or a slower "
        "decay that lies wholly under the noise cannot be seen."
    ),
    "Measured or extrapolated": (
        "ISO 3382 asks for a range of 45 dB for T30 and of 35 dB for T20, so "
        "that the noise lies 10 dB under the evaluated part of the decay. "
        "This program holds EDT and the other parameters to 20 dB, and to 10 "
        "dB under the start of their late part. Those rules are its own, and "
        "other programs ask for 25 dB for EDT. With less range a value is "
        "extrapolated: an estimate, and no measurement."
    ),
    "Doubtful": (
        "A finding, such as clipping or a disturbance, puts the value in "
        "doubt. The mean leaves such values out, and says how many. If all "
        "are doubtful, so is the mean."
    ),
    "Intervals": (
        "The interval of a single measurement holds only what the noise "
        "leaves unknown. The interval of the mean also holds the variation "
        "between positions (Student's t), and for T20 and T30 at least their "
        "standard uncertainty. Neither holds the errors of the equipment."
    ),
    "Standard uncertainty": (
        "Even in a diffuse room, T20 and T30 scatter between positions. u is "
        "the standard deviation of their mean that ISO 3382-1 (clause 7) "
        "expects from the bandwidth and the number of positions, with n = 10 "
        "for an integrated impulse response. For Mid, this program takes the "
        "bands as independent. Broadband values have no u. Positions in a "
        "real room may differ by more."
    ),
    "Single numbers": (
        "The column Mid is the mean of the octaves at 500 and 1000 Hz, or of "
        "their thirds. JLF uses 125 to 1000 Hz, and IACC 500 to 2000 Hz. A "
        "position that is left out of one of these bands is left out of all "
        "of them. A column Broad holds the values of the unfiltered "
        "response, and STI, which leaves out noise and masking."
    ),
    "Just-noticeable differences": (
        "A smaller difference is hardly audible. Those of G, EDT, C80, D50, "
        "Ts, JLF and IACC are from ISO 3382-1. This program gives T20 and "
        "T30 that of EDT, and C50 that of C80. That of STI is from Bradley "
        "et al. (1999), and that of DRR from Larsen et al. (2008)."
    ),
    "Non-linearity": (
        "It is 1000 (1 - r²), with the correlation r between the decay curve "
        "and the line of T30 (ISO 3382-2, annex B). Over 10 ‰, the decay is "
        "not straight, and one reverberation time describes it badly."
    ),
    "Procedure": (
        "Each response is evaluated from its onset by backward integration, "
        "in Butterworth bands of order 3. Decays are filtered in reversed "
        "time. Early and late parts are cut before they are filtered. The "
        "conventional decay time is that of the untreated response, by "
        "Lundeby's method."
    ),
}


@dataclass(frozen=True)
class ReportHeader:
    """What the user puts at the top of a report.

    ``target`` is the range in seconds in which the mid-band T30 should lie.
    """

    title: str
    date: str
    notes: str
    target: tuple[float, float] | None


class OctaveDecays(NamedTuple):
    """The decay curves of one channel, small enough to keep for each file.

    Attributes
    ----------
    octaves
        The centre frequencies in Hz, (octave,).
    times
        In seconds after the onset, (time,).
    levels
        In dB, (octave, time); NaN in an octave without a decay.
    drawn_from
        The seconds after the onset at which each octave turns synthetic.
    """

    octaves: Array
    times: Array
    levels: Interval
    drawn_from: Array


@dataclass(frozen=True, kw_only=True)
class PositionResult:
    """The room parameters of one signal, and what a report says about it.

    Attributes
    ----------
    table
        The result of ``Posterior.parameters``.
    seconds
        The length of the response.
    decays
        The decay curves by the channel's name. Only a page has them.
    findings
        One sentence for each kind of finding.
    warnings
        On the command line, these are the warnings of the whole file.
    axes
        For a SOFA file, the names of the axes of the ``cshape``.
    delays
        The seconds by which a SOFA file's channels are later than stored.
    """

    name: str = ""
    table: Table
    summary: Summary
    sampling_rate: float
    seconds: float
    comment: str
    decays: dict[str, OctaveDecays]
    findings: dict[str, str]
    warnings: Sequence[str]
    axes: tuple[str, ...] = ()
    delays: Array | float = 0.0

    @property
    def notes(self) -> list[str]:
        """The findings that are no warnings."""
        return [
            x for kind, x in self.findings.items() if not KINDS[kind].advice
        ]


@dataclass(frozen=True, kw_only=True)
class Report:
    """The results of all positions in a room.

    Attributes
    ----------
    failures
        The files that gave no result, each with the cause.
    settings
        What it takes to get the same numbers again.
    joint_axis
        The axis whose channels count as one position, or ``None``.
    """

    header: ReportHeader
    positions: list[PositionResult]
    failures: dict[str, str]
    settings: dict[str, str]
    joint_axis: int | None

    @cached_property
    def values(self) -> Table:
        """All rows, with their file, and the indices along SOFA's axes."""
        all_axes = [x for position in self.positions for x in position.axes]
        rows = []
        for position in self.positions:
            for record in records(position.table):
                cause = record.pop("cause")
                indices = map(int, record["channel"].split(","))
                row = {"file": position.name} | record
                row |= dict.fromkeys(all_axes)
                row |= dict(zip(position.axes, indices, strict=False))
                # In the file format, the cause follows the axes.
                row["cause"] = cause
                rows.append(row)
        return from_records(rows)

    @cached_property
    def average(self) -> Table:
        """The mean over the positions, as `average_positions` gives it."""
        return with_one_single_number(self.means)

    @cached_property
    def means(self) -> Table:
        """The mean, with both the mid-band and the broadband values."""
        return mean_over_positions(self._tables, self.joint_axis)

    @cached_property
    def mean_grid(self) -> Grid:
        """The mean over the positions, with the bands as columns."""
        return mean_grid(self.means)

    @cached_property
    def outliers(self) -> dict[str, str]:
        """The names of the positions unlike the rest, each with a sentence."""
        return {
            self.positions[index].name: sentence
            for index, sentence in outliers(self._tables).items()
        }

    @property
    def outlier_warnings(self) -> list[str]:
        """The sentence on each outlier, after the name of its position."""
        return [f"{name}: {text}" for name, text in self.outliers.items()]

    @cached_property
    def position_tables(self) -> list[Table]:
        """The table of each position; a SOFA file may hold several."""
        return [
            position
            for table in self._tables
            for position in split_positions(table, self.joint_axis)
        ]

    @property
    def n_positions(self) -> int:
        """How many positions gave a result."""
        return len(self.position_tables)

    @property
    def title_of_mean(self) -> str:
        """The heading of the table of the mean."""
        if self.n_positions == 1:
            return "The room, from one position"
        title = f"Mean of {self.n_positions} positions"
        if self.means["n_left_out"][self.means["n_positions"] > 0].any():
            title += ", less those left out"
        return title

    @property
    def _tables(self) -> list[Table]:
        return [position.table for position in self.positions]


def evaluate_position(
    posterior: Posterior,
    arguments: dict[str, Any],
    seed: int,
    *,
    for_page: bool,
) -> PositionResult:
    """Return the room parameters and the findings of one position.

    Parameters
    ----------
    arguments
        The keyword arguments of ``Posterior.parameters``, without the seed.
    for_page
        Whether to add what only a page shows: decay curves and non-linearity.
    """
    result = result_of(posterior)
    include = measures_of(result, arguments["include"], for_page=for_page)
    arguments = arguments | {"include": include}
    table = posterior.parameters(**arguments, seed=seed)
    decays = octave_decays([result], [table], seed)[0] if for_page else {}
    return position_result(result, table, decays, printable)


def measures_of(
    result: Result, include: list[str], *, for_page: bool
) -> list[str]:
    """Return the further measures, or refuse a signal without parameters."""
    summary = result.summary
    if summary.is_no_response and summary.dynamic_range.any():
        raise ValueError(
            "It is no impulse response, so it has no room parameters."
        )
    return [*include, "nonlinearity"] if for_page else include


def position_result(
    result: Result,
    table: Table,
    decays: dict[str, OctaveDecays],
    spell: Callable[[str], str],
) -> PositionResult:
    """Add the findings, which ``spell`` words for Python or for commands."""
    summary = result.summary
    findings = {
        kind: spell(sentences(alike, summary.onsets.size)[0])
        for kind, alike in by_kind(summary.notable_findings).items()
    }
    return PositionResult(
        table=table,
        summary=summary,
        sampling_rate=result.sampling_rate,
        seconds=result.n_samples / result.sampling_rate,
        comment=printable_lines(without_note(result.comment)),
        decays=decays,
        findings=findings,
        warnings=[x for kind, x in findings.items() if KINDS[kind].advice],
    )


def describe_settings(arguments: dict[str, Any], seed: int) -> dict[str, str]:
    """Return what it takes to get the same numbers again, by its heading.

    ``arguments`` are those of `evaluate_position`.
    """
    hosts = " and ".join(f"{x} {version(x)}" for x in ("pyfar", "pyrato"))
    is_octaves = arguments["num_fractions"] == 1
    percent = 100 * arguments["level"]
    entries = {
        "Software": f"pyfar_rirflow {pyfar_rirflow.__version__}, with {hosts}",
        "Bands": "octaves" if is_octaves else "third octaves",
        "Positions": "each measurement is one; its channels are averaged",
        "Intervals": f"{percent:g} %, from {arguments['n_draws']} draws",
        "Seed": str(seed),
        "Further measures": ", ".join(arguments["include"]),
    }
    return {name: text for name, text in entries.items() if text}


def checked_header(
    title: str | None,
    date: str | datetime.date | None,
    notes: str | None,
    target: tuple[float, float] | None,
) -> ReportHeader:
    """Check the user's values, and fill in the defaults."""
    if date is None:
        date = datetime.date.today()
    if isinstance(date, datetime.date):
        date = date.isoformat()
    title = _checked_text(title, "title") or _DEFAULT_REPORT_TITLE
    return ReportHeader(
        title=printable(title),
        date=printable(_checked_text(date, "date")),
        notes=printable_lines(_checked_text(notes, "notes")),
        target=None if target is None else _checked_target(target),
    )


def _checked_text(text: str | None, name: str) -> str:
    if not isinstance(text, str | None):
        raise TypeError(f"{name} must be text, not {type(text).__name__}.")
    if text and len(text) > _MAX_HEADER_CHARACTERS:
        raise ValueError(
            f"There are {len(text)} characters in the {name}. Shorten that to "
            f"{_MAX_HEADER_CHARACTERS}."
        )
    return (text or "").strip()


def _checked_target(target: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, target)
        is_valid = 0 <= low < high <= _LONGEST_TARGET_SECONDS
    except (TypeError, ValueError):
        is_valid = False
    if isinstance(target, str) or not is_valid:
        raise ValueError(
            f"The target is {target!r}. Give the shortest and then the "
            "longest reverberation time in seconds, such as 0.5 and 0.7."
        )
    return low, high


@with_one_blas_thread
def octave_decays(
    results: Sequence[Result], tables: Sequence[Table], seed: int
) -> list[dict[str, OctaveDecays]]:
    """Draw the decay curves of the first channels in each table.

    The results share their posteriors, and each has its table of parameters.
    """
    bands = shared_bands(results[0].sampling_rate, 1)
    is_shown = np.isin(bands.centres, ISO_3382_OCTAVES_HZ)
    octaves = bands.centres[is_shown]
    # The model has bands of its own, so each octave takes the nearest one.
    frequencies = results[0].summary.frequencies
    nearest_band = np.abs(np.log(frequencies / octaves[:, None])).argmin(
        axis=1
    )
    channels = [
        _shown_channels(result, table, octaves)
        for result, table in zip(results, tables, strict=True)
    ]

    rng = np.random.default_rng(seed)
    decays: list[dict[str, OctaveDecays]] = [{} for _ in results]
    for index, channel, curves in drawn_curves(
        results, channels, bands, _N_CURVE_DRAWS, rng
    ):
        result = results[index]
        table = tables[index]
        name = result.channel_names[channel]
        times = np.linspace(0, _longest_decay(result, table), _N_CURVE_POINTS)
        levels = levels_at(curves, times)[:, is_shown]  # (draw, octave, time)
        levels[:, ~_has_decay(table, name, octaves)] = np.nan
        decays[index][name] = OctaveDecays(
            octaves=octaves,
            times=times,
            levels=interval_of(levels, table["probability"][0]),
            drawn_from=result.summary.measured_for[nearest_band, channel],
        )
    return decays


def _shown_channels(result: Result, table: Table, octaves: Array) -> list[int]:
    """Return the flat indices of a page's channels that have a decay."""
    shown = list(dict.fromkeys(table["channel"].tolist()))[:MAX_PAGE_CHANNELS]
    drawn = [name for name in shown if _has_decay(table, name, octaves).any()]
    return np.flatnonzero(np.isin(result.channel_names, drawn)).tolist()


def _has_decay(table: Table, channel: str, octaves: Array) -> Array:
    """Tell for each of the ``octaves``, (octave,) in Hz, if it has a decay.

    The status of D50 stands for the band.
    """
    rows = (table["channel"] == channel) & (table["parameter"] == "D50")
    rows &= np.isin(table["status"], STATUSES[:NO_DECAY])
    return np.isin(octaves, table["frequency"][rows])


def _longest_decay(result: Result, table: Table) -> float:
    """Return the longest T20 or T30 in seconds, up to the signal's length."""
    rows = np.isin(table["parameter"], ["T20", "T30"])
    rows &= np.isin(table["frequency"], ISO_3382_OCTAVES_HZ)
    rows &= ~np.isnan(table["median"])
    longest = table["median"][rows].max(initial=0)
    length = result.n_lags / result.sampling_rate
    return float(min(longest or length, length))
