"""Room parameters for a terminal."""

import math
from collections.abc import Iterable, Iterator

from pyfar_rirflow._app.report.content import Report
from pyfar_rirflow._app.report.grid import (
    MARKS,
    Cell,
    Grid,
    Row,
    channel_grids,
)
from pyfar_rirflow._app.report.overview import overview

_WIDTH = 6  # of a number; the mark of extrapolation takes one more


def report_text(report: Report, *, only_mean: bool) -> str:
    """Return each channel's values, and then the mean of several."""
    titled = []
    for each in [] if only_mean else report.measurements:
        grids = channel_grids(each.table)
        titled += [
            (
                f"{each.name}, channel {name}"
                if len(grids) > 1
                else each.name,
                grid,
            )
            for name, grid in grids.items()
        ]
    if only_mean or report.n_positions > 1:
        titled.append((report.title_of_mean, report.mean_grid))
    statuses = {status for _, grid in titled for status in grid.statuses}
    parts = [f"{title}\n{_grid_text(grid)}" for title, grid in titled]
    legend = _legend_text(statuses, report.average["probability"][0])
    parts.append(legend)
    if report.front.target:
        found = overview(report)
        parts.append(f"Target {found.verdict}: {found.result}. {found.reason}")
    return "\n\n".join(parts) + "\n"


def _grid_text(grid: Grid) -> str:
    """Return the values, with the reach of each interval under them."""
    blocks = []
    for frequencies in grid.blocks():
        lines = [("Hz", [f"{grid.heading(x)} " for x in frequencies])]
        for row in grid.rows:
            if row.cells.keys() & set(frequencies):
                lines += _lines(row, [row.cells.get(x) for x in frequencies])
        first = [grid.rows[0].cells.get(x) for x in frequencies]
        ranges = [x.dynamic_range if x else math.nan for x in first]
        if any(map(math.isfinite, ranges)):
            texts = [f"{x:.0f} " if math.isfinite(x) else "" for x in ranges]
            lines.append(("Range dB", texts))
        width = max(len(label) for label, _ in lines)
        blocks.append(
            "\n".join(
                (
                    label.ljust(width)
                    + "".join(text.rjust(_WIDTH + 1) for text in texts)
                ).rstrip()
                for label, texts in lines
            )
        )
    return "\n\n".join(blocks)


def _legend_text(statuses: Iterable[str], probability: float) -> str:
    """Explain the lines, and the marks of these statuses."""
    lines = [f"+/-  covers the {100 * probability:g} % interval"]
    lines += [
        f"{mark:5}{status}"
        for status, mark in MARKS.items()
        if mark and status in statuses
    ]
    return "\n".join(lines)


def _lines(
    row: Row, cells: list[Cell | None]
) -> Iterator[tuple[str, list[str]]]:
    yield row.label, [_value(row, cell) if cell else "" for cell in cells]
    yield "  +/-", [f"{_reach(row, cell)} " if cell else "" for cell in cells]
    if any(cell and cell.n_positions > 1 for cell in cells):
        texts = [f"{row.text(x.deviation)} " if x else "" for x in cells]
        yield "  SD", texts
    counts = [x.n_left_out if x and x.n_positions > 0 else 0 for x in cells]
    if any(counts):
        yield "  left out", [f"{count or ''} " for count in counts]


def _value(row: Row, cell: Cell) -> str:
    if math.isnan(cell.value):
        return f"{MARKS[cell.status]} "
    return row.text(cell.value) + (MARKS[cell.status] or " ")


def _reach(row: Row, cell: Cell) -> str:
    """Return the longer side of the interval, rounded up."""
    if math.isnan(cell.value):
        return ""
    reach = max(cell.upper - cell.value, cell.value - cell.lower)
    return row.text(math.ceil(reach * 10**row.decimals) / 10**row.decimals)
