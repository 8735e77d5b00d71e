"""Room parameters with the bands as columns, and their text for a terminal.

A `Table` has one row for each value. People read a grid, which has one row for
each parameter. The page, the workbook and the text are all made from it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyfar_rirflow._parameters.definitions import (
    BROADBAND,
    NO_BAND,
    PARAMETERS,
)
from pyfar_rirflow._parameters.positions import with_single_numbers
from pyfar_rirflow._parameters.status import STATUSES
from pyfar_rirflow._parameters.table import Table, records

# The sign that follows a value of each status.
STATUS_SIGNS = dict(
    zip(STATUSES, ["", "*", "?", "(f)", "(s)", "(n)", "(x)"], strict=True)
)
# The fields of a cell that have the unit of its parameter.
_FIELDS_WITH_UNIT = {"value", "lower", "upper", "deviation"}
# The numbers below are chosen by hand.
_DECIMALS_BY_UNIT = {"s": 2, "ms": 0, "dB": 1, "1": 2, "%": 0, "‰": 0}
_BANDS_PER_LINE = 9  # With Mid, they fill a terminal or a printed page.
_COLUMN_CHARACTERS = 7  # six for the number, and one for its sign of status


class GridCell(NamedTuple):
    """One value with its interval. A field that its table lacks is NaN."""

    value: float
    lower: float
    upper: float
    status: str
    deviation: float = math.nan
    n_positions: float = math.nan
    n_left_out: float = math.nan
    dynamic_range: float = math.nan
    conventional: float = math.nan


@dataclass(frozen=True)
class GridRow:
    """One parameter in the unit that people read it in, by frequency in Hz."""

    name: str
    unit: str
    cells: dict[int, GridCell]

    @property
    def label(self) -> str:
        """The name with the unit."""
        return self.name if self.unit == "1" else f"{self.name} in {self.unit}"

    @property
    def decimals(self) -> int:
        """How many decimals are worth reading."""
        return _DECIMALS_BY_UNIT[self.unit]

    def at(self, frequencies: list[int]) -> list[GridCell | None]:
        """Return the cells of these columns; ``None`` where there is none."""
        return [self.cells.get(frequency) for frequency in frequencies]

    def text(self, number: float) -> str:
        """Return a number with this row's decimals, or nothing for NaN."""
        return "" if math.isnan(number) else f"{number:z.{self.decimals}f}"


@dataclass(frozen=True)
class Grid:
    """The parameters of one channel, or of the mean over the positions.

    The last column, at the frequency `NO_BAND`, holds the single numbers. They
    are broadband values if ``is_broadband``, and else mid-band means.
    """

    rows: list[GridRow]
    is_broadband: bool

    @property
    def frequencies(self) -> list[int]:
        """The columns in Hz, with the single numbers last."""
        found = {frequency for row in self.rows for frequency in row.cells}
        return sorted(found, key=lambda x: math.inf if x == NO_BAND else x)

    @property
    def statuses(self) -> set[str]:
        """The statuses that occur."""
        return {x.status for row in self.rows for x in row.cells.values()}

    def heading(self, frequency: int) -> str:
        """Return the name of a column."""
        if frequency == NO_BAND:
            return "Broad" if self.is_broadband else "Mid"
        if frequency >= 1000:
            return f"{frequency / 1000:g}k"
        return f"{frequency}"

    def blocks(self) -> Iterator[list[int]]:
        """Yield the columns in parts that fit a line."""
        n_bands = len([x for x in self.frequencies if x != NO_BAND])
        for start in range(0, n_bands, _BANDS_PER_LINE):
            stop = start + _BANDS_PER_LINE
            if stop < n_bands:
                yield self.frequencies[start:stop]
            else:  # The single numbers join the last bands.
                yield self.frequencies[start:]


def has_broadband(table: Table) -> bool:
    """Tell whether a position's table was made with broadband values."""
    return NO_BAND in table["frequency"][table["parameter"] == "T30"]


def mean_grid(average: Table, is_broadband: bool) -> Grid:
    """Arrange the result of ``average_positions``."""
    return _arrange(records(average), "mean", is_broadband)


def channel_grids(table: Table) -> dict[str, Grid]:
    """Arrange each channel of a table, and add its single numbers."""
    n_rows = len(table["channel"])
    single_numbers = records(with_single_numbers(table))[n_rows:]
    by_channel: dict[str, list[dict[str, Any]]] = {}
    for record in records(table) + single_numbers:
        by_channel.setdefault(record["channel"], []).append(record)
    is_broadband = has_broadband(table)
    return {
        channel: _arrange(own_records, "median", is_broadband)
        for channel, own_records in by_channel.items()
    }


def _arrange(
    table_records: list[dict[str, Any]], value_column: str, is_broadband: bool
) -> Grid:
    """Make a cell of each row of a table."""
    rows: dict[str, GridRow] = {}
    for record in table_records:
        name = record["parameter"]
        is_single_number = record["frequency"] == NO_BAND
        is_mid_band = is_single_number and name not in (*BROADBAND, "STI")
        if is_broadband and is_mid_band:
            # In the column "Broad", it would pass for a broadband value.
            continue
        fields = {x: record[x] for x in GridCell._fields if x in record}
        fields["value"] = record[value_column]
        unit = PARAMETERS[name].unit.replace("permille", "‰")
        if name == "Ts":
            unit = "ms"
            for field in fields.keys() & _FIELDS_WITH_UNIT:
                fields[field] *= 1000
        row = rows.setdefault(name, GridRow(name, unit, {}))
        row.cells[record["frequency"]] = GridCell(**fields)
    return Grid(list(rows.values()), is_broadband)


def grids_text(
    titled_grids: list[tuple[str, Grid]], probability: float
) -> str:
    """Return grids under their titles, and a legend of the signs in them."""
    paragraphs = []
    statuses: set[str] = set()
    for title, grid in titled_grids:
        blocks = [_block_text(grid, columns) for columns in grid.blocks()]
        paragraphs.append(f"{title}\n" + "\n\n".join(blocks))
        statuses |= grid.statuses
    legend = [f"+/-  covers the {100 * probability:g} % interval"]
    for status, sign in STATUS_SIGNS.items():
        if sign and status in statuses:
            legend.append(f"{sign:5}{status}")
    paragraphs.append("\n".join(legend))
    return "\n\n".join(paragraphs) + "\n"


def _block_text(grid: Grid, frequencies: list[int]) -> str:
    """Return these columns of a grid, aligned to the right.

    A space after a number takes the place of the sign of a status.
    """
    lines = [("Hz", [f"{grid.heading(x)} " for x in frequencies])]
    for row in grid.rows:
        cells = row.at(frequencies)
        if any(cells):
            lines += _row_lines(row, cells)
    first_cells = grid.rows[0].at(frequencies)
    ranges = [x.dynamic_range if x else math.nan for x in first_cells]
    if any(map(math.isfinite, ranges)):
        texts = [f"{x:.0f} " if math.isfinite(x) else "" for x in ranges]
        lines.append(("Range dB", texts))
    label_width = max(len(label) for label, _ in lines)
    aligned = []
    for label, texts in lines:
        columns = "".join(text.rjust(_COLUMN_CHARACTERS) for text in texts)
        aligned.append((label.ljust(label_width) + columns).rstrip())
    return "\n".join(aligned)


def _row_lines(
    row: GridRow, cells: list[GridCell | None]
) -> Iterator[tuple[str, list[str]]]:
    """Yield the label and the texts of each line that a parameter takes."""
    yield row.label, [_value_text(row, x) if x else "" for x in cells]
    yield "  +/-", [f"{_margin_text(row, x)} " if x else "" for x in cells]
    if any(x and x.n_positions > 1 for x in cells):
        yield "  SD", [f"{row.text(x.deviation)} " if x else "" for x in cells]
    counts = [x.n_left_out if x and x.n_positions > 0 else 0 for x in cells]
    if any(counts):
        yield "  left out", [f"{count or ''} " for count in counts]


def _value_text(row: GridRow, cell: GridCell) -> str:
    sign = STATUS_SIGNS[cell.status]
    if math.isnan(cell.value):
        return f"{sign} "
    return row.text(cell.value) + (sign or " ")


def _margin_text(row: GridRow, cell: GridCell) -> str:
    """Return the longer side of the interval, rounded up."""
    if math.isnan(cell.value):
        return ""
    margin = max(cell.upper - cell.value, cell.value - cell.lower)
    return row.text(math.ceil(margin * 10**row.decimals) / 10**row.decimals)
