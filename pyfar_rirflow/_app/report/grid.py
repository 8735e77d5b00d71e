"""Room parameters with the bands as columns."""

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

# The sign of each status, in the order of the statuses.
MARKS = dict(
    zip(STATUSES, ["", "*", "?", "(f)", "(s)", "(n)", "(x)"], strict=True)
)
_DECIMALS = {"s": 2, "ms": 0, "dB": 1, "1": 2, "%": 0, "‰": 0}
_IN_THE_UNIT = {"value", "lower", "upper", "deviation"}  # fields of a cell
_BANDS_IN_A_BLOCK = 9  # with Mid, they fill a terminal or a printed page


class Cell(NamedTuple):
    """One value; what its table does not tell is NaN."""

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
class Row:
    """One parameter, by frequency, in the unit that people read it in."""

    name: str
    unit: str
    cells: dict[int, Cell]

    @property
    def label(self) -> str:
        """The name with the unit."""
        return self.name if self.unit == "1" else f"{self.name} in {self.unit}"

    @property
    def decimals(self) -> int:
        """How many decimals are worth reading."""
        return _DECIMALS[self.unit]

    def text(self, number: float) -> str:
        """Return a number of this row, or nothing for NaN."""
        return "" if math.isnan(number) else f"{number:z.{self.decimals}f}"


@dataclass(frozen=True)
class Grid:
    """The rows of one channel, or of the mean."""

    rows: list[Row]
    is_broadband: bool  # whether its single numbers are

    def heading(self, frequency: int) -> str:
        """Return the name of a column."""
        if frequency == NO_BAND:
            return "Broad" if self.is_broadband else "Mid"
        return (
            f"{frequency / 1000:g}k" if frequency >= 1000 else f"{frequency}"
        )

    @property
    def frequencies(self) -> list[int]:
        """The columns, with the single numbers last."""
        found = {frequency for row in self.rows for frequency in row.cells}
        return sorted(found, key=lambda frequency: frequency or math.inf)

    @property
    def statuses(self) -> set[str]:
        """The statuses that occur."""
        return {x.status for row in self.rows for x in row.cells.values()}

    def blocks(self) -> Iterator[list[int]]:
        """Yield the columns in parts that fit a line."""
        bands = [x for x in self.frequencies if x != NO_BAND]
        for start in range(0, len(bands), _BANDS_IN_A_BLOCK):
            stop = start + _BANDS_IN_A_BLOCK
            yield self.frequencies[start : stop if stop < len(bands) else None]


def is_broadband(table: Table) -> bool:
    """Tell whether a position's table has the usual values as broadband."""
    return NO_BAND in table["frequency"][table["parameter"] == "T30"]


def mean_grid(average: Table, broadband: bool) -> Grid:
    """Arrange the result of ``average_positions``."""
    return _grid(records(average), "mean", broadband)


def channel_grids(table: Table) -> dict[str, Grid]:
    """Arrange each channel of a table, and add its single numbers."""
    single = records(with_single_numbers(table))[len(table["channel"]) :]
    channels: dict[str, list[dict[str, Any]]] = {}
    for record in records(table) + single:
        channels.setdefault(record["channel"], []).append(record)
    broadband = is_broadband(table)
    return {
        name: _grid(each, "median", broadband)
        for name, each in channels.items()
    }


def _grid(
    table: list[dict[str, Any]], value_column: str, broadband: bool
) -> Grid:
    rows: dict[str, Row] = {}
    for record in table:
        name = record["parameter"]
        is_mid = record["frequency"] == NO_BAND and name not in (
            *BROADBAND,
            "STI",
        )
        if broadband and is_mid:  # it would pass for a broadband value
            continue
        fields = {"value": record[value_column]} | {
            field: record[field] for field in Cell._fields if field in record
        }
        unit = PARAMETERS[name].unit.replace("permille", "‰")
        if name == "Ts":
            unit = "ms"
            for field in fields.keys() & _IN_THE_UNIT:
                fields[field] *= 1000
        row = rows.setdefault(name, Row(name, unit, {}))
        row.cells[record["frequency"]] = Cell(**fields)
    return Grid(list(rows.values()), broadband)
