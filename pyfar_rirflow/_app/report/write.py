"""Write a report on room parameters, in the format that its suffix names."""

import datetime
import io
import json
import math
import os
import secrets
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias, cast

import pyfar as pf

from pyfar_rirflow._api.arguments import generator
from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._api.posteriors import posterior
from pyfar_rirflow._app.batch.outcome import attempt
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._app.report.grid import Grid, channel_grids, grids_text
from pyfar_rirflow._app.report.overview import overview_of
from pyfar_rirflow._app.report.parameter_page import parameter_page
from pyfar_rirflow._app.report.report import (
    N_TYPABLE_SEEDS,
    PositionResult,
    Report,
    checked_header,
    describe_settings,
    evaluate_position,
)
from pyfar_rirflow._app.report.wide import wide_table
from pyfar_rirflow._app.report.workbook import write_workbook
from pyfar_rirflow._findings.finding import one_line, warn_of
from pyfar_rirflow._findings.messages import (
    joined,
    message_of,
    printable,
    warn,
)
from pyfar_rirflow._parameters.interval import check_interval
from pyfar_rirflow._parameters.table import Table, records

Position: TypeAlias = pf.Signal | Posterior
# A table has a row for each value, each value of the mean, or each response.
TableLayout: TypeAlias = Literal["long", "mean", "wide"]

REPORT_FORMATS = {
    ".html": "page",
    ".htm": "page",
    ".xlsx": "workbook",
    ".csv": "csv",
    ".json": "json",
    ".txt": "table",
}
# These formats hold only the values, and can also be printed.
TABLE_FORMATS = "table", "csv", "json"
_TERMINAL_CHARACTERS = 79  # in a line of the usual terminal


def write_report(
    positions: Position | Iterable[Position] | Mapping[str, Position],
    file: str | os.PathLike[str],
    *,
    title: str | None = None,
    date: str | datetime.date | None = None,
    notes: str | None = None,
    target: tuple[float, float] | None = None,
    num_fractions: int = 1,
    include: str | Iterable[str] = (),
    reference: pf.Signal | None = None,
    n_draws: int = 50,
    level: float = 0.9,
    seed: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report of the command ``analyze``: a page or a workbook.

    Parameters
    ----------
    positions : pyfar.Signal or Posterior, or a list or dict of them
        The response of each position. The keys of a dict are their names. For
        a recording of a sweep, pass its :py:func:`posterior_deconvolve`.
    file : path
        Ends in ``.html`` or ``.xlsx``.
    title, date, notes : str, optional
        They stand at the top. The default date is today's.
    target : (float, float), optional
        The range in seconds in which the mid-band T30 should lie.
    num_fractions, include, reference, n_draws, level : optional
        As in :py:meth:`Posterior.parameters`.
    seed : int, optional
        The report names it, so that the same numbers can be found again.
    overwrite : bool, optional
        Whether to replace a file that exists.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> seats = {
    ...     f"Seat {n}": rf.synthetic.add_noise(rf.synthetic.room(seed=n), 60)
    ...     for n in (1, 2, 3)}
    >>> rf.write_report(
    ...     seats, "aula.html", title="Aula", target=(0.8, 1.1),
    ...     overwrite=True)  # doctest: +SKIP
    """
    header = checked_header(title, date, notes, target)
    path = Path(file)
    report_format = format_of(path)
    if report_format not in ("page", "workbook"):
        raise ValueError(
            f"{path} cannot hold a report. End it with .html or .xlsx."
        )
    if not overwrite:
        atomic.refuse_existing(path)
    if seed is None:
        seed = secrets.randbelow(N_TYPABLE_SEEDS)
    rng = generator(seed)
    named = _named(positions)
    include = [include] if isinstance(include, str) else list(include)
    n_draws, level = check_interval(n_draws, level)
    arguments = {
        "num_fractions": num_fractions,
        "include": include,
        "reference": reference,
        "n_draws": n_draws,
        "level": level,
        "progress": False,
    }
    for_page = report_format == "page"
    results = []
    for name, position in named.items():
        own_seed = int(rng.integers(N_TYPABLE_SEEDS))
        results.append(
            _evaluate(name, position, arguments, own_seed, for_page)
        )
    report = Report(
        header=header,
        positions=results,
        failures={},
        settings=describe_settings(arguments, seed),
        joint_axis=-1,
    )
    warn_of(report.outlier_warnings)
    write(report, path, overwrite=overwrite)


def format_of(path: Path) -> str | None:
    """Return the format that a file's suffix names, if any."""
    return REPORT_FORMATS.get(path.suffix.lower())


def write(
    report: Report,
    path: Path,
    *,
    overwrite: bool,
    table_format: str | None = None,
    layout: TableLayout = "long",
) -> None:
    """Write a report in the format of the suffix, or in ``table_format``.

    ``layout`` applies to tables, and not to a page or a workbook.
    """
    report_format = table_format or REPORT_FORMATS[path.suffix.lower()]
    with atomic.replacing(path, overwrite=overwrite) as partial:
        if report_format == "workbook":
            write_workbook(report, partial)
        elif report_format == "page":
            partial.write_text(parameter_page(report), "utf-8")
        elif report_format == "csv":
            # Given a path, the table adds the byte order mark if it needs one.
            _table_of(report, layout).to_csv(partial)
        else:
            text = table_text(report, report_format, layout)
            partial.write_text(text, "utf-8")


def table_text(report: Report, table_format: str, layout: TableLayout) -> str:
    """Return the values of a report in one of the `TABLE_FORMATS`."""
    if table_format == "table":
        return _terminal_text(report, only_mean=layout == "mean")
    table = _table_of(report, layout)
    if table_format == "json":
        return json_text(table)
    text = io.StringIO()
    table.to_csv(text)
    return text.getvalue()


def json_text(table: Table) -> str:
    """Return an object per row; NaN and infinity become null."""
    rows = (
        {
            name: None if isinstance(x, float) and not math.isfinite(x) else x
            for name, x in row.items()
        }
        for row in records(table)
    )
    return "[\n  " + ",\n  ".join(map(json.dumps, rows)) + "\n]\n"


def _table_of(report: Report, layout: TableLayout) -> Table:
    if layout == "wide":
        return wide_table(report)
    return report.average if layout == "mean" else report.values


def _terminal_text(report: Report, only_mean: bool) -> str:
    """Return each channel's values, their mean, and then the sentences."""
    titled_grids = []
    if not only_mean:
        for position in report.positions:
            grids = channel_grids(position.table)
            for channel, grid in grids.items():
                title = position.name
                if len(grids) > 1:
                    title += f", channel {channel}"
                titled_grids.append((title, grid))
    if only_mean or report.n_positions > 1:
        titled_grids.append((report.title_of_mean, report.mean_grid))
    else:
        # The interval of a channel is not that of the room's decay times.
        rows = [report.mean_grid.row(name) for name in ("T20", "T30")]
        titled_grids.append((report.title_of_mean, Grid(rows)))
    text = grids_text(titled_grids, report.average["probability"][0])
    for paragraph in (_finding_lines(report), _verdict_lines(report)):
        if paragraph:
            text += "\n" + "\n".join(map(_wrapped, paragraph)) + "\n"
    return text


def _finding_lines(report: Report) -> list[str]:
    """Return a line for each position that has findings."""
    return [
        f"Found in {position.name}: {one_line(findings)}"
        for position in report.positions
        if (findings := position.summary.notable_findings)
    ]


def _verdict_lines(report: Report) -> list[str]:
    """Return the first screen of a report, if there is a target."""
    if not report.header.target:
        return []
    overview = overview_of(report)
    summary = (
        f"Target {overview.verdict}: {overview.result}. {overview.reason}",
        overview.basis,
    )
    # Not every console's code page has the sign.
    lines = [line.replace("±", "+/-") for line in summary]
    for reason, positions in overview.repeats.items():
        lines.append(f"Measure again. {reason}: {', '.join(positions)}")
    return lines


def _wrapped(line: str) -> str:
    """Break a line for the terminal, but not within the name of a file."""
    return textwrap.fill(
        line,
        _TERMINAL_CHARACTERS,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _named(
    positions: Position | Iterable[Position] | Mapping[str, Position],
) -> dict[str, Position]:
    """Check the positions, and return them by their names."""
    if isinstance(positions, pf.Signal) or not isinstance(positions, Iterable):
        positions = [positions]
    if not isinstance(positions, Mapping):
        positions = {f"Position {n}": x for n, x in enumerate(positions, 1)}
    if not positions:
        raise ValueError("positions is empty. Pass at least one response.")
    for given in positions.values():
        if not isinstance(given, pf.Signal | Posterior):
            raise TypeError(
                "Each position must be a pyfar.Signal or a Posterior, not "
                f"{type(given).__name__}. Read a file with "
                "pyfar_rirflow.read."
            )
    return {printable(name): given for name, given in positions.items()}


def _evaluate(
    name: str,
    position: Position,
    arguments: dict[str, Any],
    seed: int,
    for_page: bool,
) -> PositionResult:
    """Evaluate one position, and name it in its warnings and its error."""

    def task() -> PositionResult:
        is_fitted = isinstance(position, Posterior)
        fitted = position if is_fitted else posterior(position)
        return evaluate_position(fitted, arguments, seed, for_page=for_page)

    outcome = attempt(task)
    prefix = f"In '{name}':"
    for warning in outcome.warnings:
        warn(joined([prefix, warning]))
    if isinstance(outcome.error, ValueError):
        raise ValueError(joined([prefix, message_of(outcome.error)]))
    if outcome.result is None:
        raise cast(Exception, outcome.error)
    return replace(outcome.result, name=name)
