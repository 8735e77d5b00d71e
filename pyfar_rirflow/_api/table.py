"""A table of results."""

import csv
import io
import os
from pathlib import Path
from typing import TextIO

import numpy as np

from pyfar_rirflow._core.types import Array

# What makes a spreadsheet read a cell as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_REPR_ROWS = 70


class Table(dict[str, Array]):
    """Columns by name: a ``dict`` of one-dimensional arrays of one length.

    ``pandas.DataFrame(table)`` makes a data frame of it, and ``print(table)``
    shows every row.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 30, seed=2)
    >>> table = rf.posterior(noisy).parameters(n_draws=10, seed=0)
    >>> t30 = table["median"][table["parameter"] == "T30"]
    """

    def to_csv(self, file: str | os.PathLike[str] | TextIO) -> None:
        """Write the table as comma-separated values, in UTF-8.

        Text that a spreadsheet would take for a formula gets a leading
        apostrophe. NaN is an empty cell.

        Parameters
        ----------
        file : path or text file
            Where to write. An existing file is replaced.
        """
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [_csv_cell(cell) for cell in row] for row in self._rows()
        )
        if isinstance(file, str | os.PathLike):
            Path(file).write_text(text.getvalue(), "utf-8", newline="")
        else:
            file.write(text.getvalue())

    def __str__(self) -> str:
        rows = [
            [f"{x:.5g}" if isinstance(x, float) else str(x) for x in row]
            for row in self._rows()
        ]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        return "\n".join(
            "  ".join(map(str.rjust, row, widths)) for row in rows
        )

    def __repr__(self) -> str:
        lines = str(self).split("\n")
        if len(lines) > _REPR_ROWS:
            lines[_REPR_ROWS:] = [f"... {len(lines) - 1} rows in all"]
        return "\n".join(lines)

    def _rows(self) -> list[tuple[object, ...]]:
        columns = (np.asarray(column).tolist() for column in self.values())
        return [tuple(self), *zip(*columns, strict=True)]


def _csv_cell(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return "" if isinstance(cell, float) and np.isnan(cell) else cell
