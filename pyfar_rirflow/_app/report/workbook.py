"""The report on room parameters as a workbook."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pyfar_rirflow._app.report.content import NOTES, Report
from pyfar_rirflow._app.report.grid import Cell, Grid, Row, channel_grids
from pyfar_rirflow._app.report.overview import overview
from pyfar_rirflow._parameters.definitions import PARAMETERS
from pyfar_rirflow._parameters.table import records

_MAX_ROWS = 2**20  # of a sheet
# XML has no way to write these, and a reader decodes what looks like _x0041_.
_NOT_TEXT = re.compile(
    r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
)
_STATUS_COLORS = {"extrapolated": "FFF3D6", "doubtful": "F9D9D4"}
_Rows = Iterator[list[object]]


class _Line(str):
    """Text that runs on over the empty cells beside it."""


class _Number(NamedTuple):
    value: float
    decimals: int
    status: str


def write_workbook(report: Report, file: Path) -> None:
    """Write the summary, the positions, all values, the files and the rest."""
    import openpyxl  # slow to import

    if sum(len(x.table["median"]) for x in report.measurements) >= _MAX_ROWS:
        raise ValueError(
            f"A sheet holds {_MAX_ROWS} rows, and there are more values. "
            "Write a .csv file."
        )
    book = openpyxl.Workbook(write_only=True)
    for title, rows, widths in (
        ("Summary", _summary(report), [18, 14]),
        ("Positions", _positions(report), [36, 10, 18]),
        ("Values", _values(report), [36, *[14] * 9, 22, 14]),
        ("Files", _files(report), [36, 20, 12, 40, 80]),
        ("About", _about(report), [26, 100]),
        ("Overview", _overview(report), [30, 100]),
    ):
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for letter, width in zip("ABCDEFGHIJKL", widths, strict=False):
            sheet.column_dimensions[letter].width = width
        for index, row in enumerate(rows):
            sheet.append([_cell(sheet, x, is_heading=not index) for x in row])
    book.save(file)


def _summary(report: Report) -> _Rows:
    grid = report.mean_grid
    frequencies = grid.frequencies
    yield ["Parameter", "Frequency in Hz", *_headings(grid)]
    for row in grid.rows:
        for label, field in (
            ("mean", "value"),
            ("lower limit", "lower"),
            ("upper limit", "upper"),
            ("deviation", "deviation"),
        ):
            yield [row.label, label, *_numbers(row, frequencies, field)]
        cells = [row.cells.get(x) for x in frequencies]
        yield [row.label, "positions", *(x and x.n_positions for x in cells)]
        yield [row.label, "status", *(x and x.status for x in cells)]
    # These rows come last, so that programs find the others in their place.
    for row in grid.rows:
        cells = [row.cells.get(x) for x in frequencies]
        yield [row.label, "left out", *(x and x.n_left_out for x in cells)]
    for name in report.failures:
        yield [_Line(f"{name} is left out; see the sheet Files.")]
    for sentence in report.outliers:
        yield [_Line(sentence)]


def _positions(report: Report) -> _Rows:
    frequencies = report.mean_grid.frequencies
    yield ["File", "Channel", "Parameter", *_headings(report.mean_grid)]
    for measurement in report.measurements:
        for channel, grid in channel_grids(measurement.table).items():
            for row in grid.rows:
                values = _numbers(row, frequencies, "value")
                yield [measurement.name, channel, row.label, *values]


def _values(report: Report) -> _Rows:
    yield list(report.values)
    for row in records(report.values):
        yield [None if cell == "" else cell for cell in row.values()]


def _files(report: Report) -> _Rows:
    yield ["File", "Sampling rate in Hz", "Length in s", "Comment", "Findings"]
    for x in report.measurements:
        texts = x.comment or None, "\n".join([*x.warnings, *x.notes]) or None
        yield [x.name, x.sampling_rate, x.seconds, *texts]
    for name, cause in report.failures.items():
        yield [name, None, None, None, f"Left out: {cause}"]


def _about(report: Report) -> _Rows:
    yield ["Topic", "Note"]
    marks = {
        "Cells": "Extrapolated values are in italics on yellow, and "
        "doubtful ones on red."
    }
    yield from map(list, (report.settings | marks | NOTES).items())


def _overview(report: Report) -> _Rows:
    front, found = report.front, overview(report)
    yield ["Title", front.title]
    yield ["Date", front.date or None]
    yield ["Notes", front.notes or None]
    yield ["Mid-band reverberation time", f"{found.result}. {found.basis}"]
    if front.target:
        yield [f"Target {found.verdict}", found.reason]
    for reason, positions in found.repeats.items():
        yield ["Measure again", f"{reason}: {'; '.join(positions)}"]
    for row in report.mean_grid.rows:
        if noticeable := PARAMETERS[row.name].noticeable:
            yield [f"Just noticeable in {row.name}", noticeable]


def _headings(grid: Grid) -> list[int | str]:
    return [x or grid.heading(x) for x in grid.frequencies]


def _numbers(
    row: Row, frequencies: list[int], field: str
) -> Iterable[_Number | None]:
    def number(cell: Cell) -> _Number:
        return _Number(getattr(cell, field), row.decimals, cell.status)

    cells = map(row.cells.get, frequencies)
    return (number(cell) if cell else None for cell in cells)


def _cell(sheet: Any, content: object, *, is_heading: bool) -> Any:
    from openpyxl import styles
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet)
    if isinstance(content, _Number):
        cell.number_format = f"{0:.{content.decimals}f}"
        if color := _STATUS_COLORS.get(content.status):
            cell.font = styles.Font(name="Calibri", size=11, italic=True)
            cell.fill = styles.PatternFill("solid", color)
        content = content.value
    if isinstance(content, str):
        cell.value = _NOT_TEXT.sub(lambda x: f"_x{ord(x[0]):04X}_", content)
        # openpyxl takes "=..." for a formula, and "#N/A" for an error.
        cell.data_type, cell.quotePrefix = "s", True
        wraps = not isinstance(content, _Line)
        cell.alignment = styles.Alignment(wrap_text=wraps, vertical="top")
    elif not isinstance(content, float) or math.isfinite(content):
        cell.value = content
    if is_heading:
        cell.font = styles.Font(name="Calibri", size=11, bold=True)
    return cell
