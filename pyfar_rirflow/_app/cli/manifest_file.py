"""The manifest as a JSON or CSV file, also after a spreadsheet has saved it.

The manual's page on the command line describes the columns. Later versions
may add columns at the end, but change none.
"""

import codecs
import csv
import io
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._parameters.table import Table, unguarded


class ManifestEntry(NamedTuple):
    """What came of one input. The fields are the columns of the manifest.

    Version 1 of the format has only the columns without a default.
    """

    file: str
    outcome: str
    output: str | None
    findings: list[str]
    dynamic_range: float | None
    warnings: list[str]
    error: str | None
    working_directory: str | None = None
    seed: int | None = None
    input_checksum: str | None = None
    output_checksum: str | None = None
    options_checksum: str | None = None


# The cells of an entry by their column, and those that the user has added. The
# lists of a CSV file stay text.
ManifestRow: TypeAlias = dict[str, Any]

_REQUIRED_COLUMNS = [
    x for x in ManifestEntry._fields if x not in ManifestEntry._field_defaults
]
_CHECKSUM_COLUMNS = "input_checksum", "output_checksum", "options_checksum"
_MANIFEST_OUTCOMES = "restored", "unchanged", "failed"
_CELL_SEPARATORS = ",;\t|"


def read_rows(path: Path) -> list[ManifestRow]:
    """Return the rows, or raise a ``ValueError`` that says what is wrong."""
    text = _decoded_text(path.read_bytes())
    if not text.strip():
        raise ValueError("It is empty.")
    read = _json_rows if _is_json(path) else _csv_rows
    return [_checked_row(row, place) for place, row in read(text)]


def write_rows(path: Path, rows: list[ManifestRow]) -> None:
    """Replace the file."""
    with atomic.replacing(path, overwrite=True) as partial:
        if _is_json(path):
            partial.write_text(json.dumps(rows, indent=2) + "\n", "utf-8")
        else:
            _csv_table(rows).to_csv(partial)


def _is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _decoded_text(content: bytes) -> str:
    if content.startswith(b"PK\x03\x04"):
        raise ValueError("It was saved as a workbook, and not as text.")
    try:
        # This tells UTF-8, UTF-16 and UTF-32 apart in any text, not only JSON.
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # Spreadsheets on Windows save in this code page in western countries.
        text = content.decode("cp1252", errors="replace")
    return text.lstrip(codecs.BOM_UTF8.decode()).rstrip("\x1a")


def _json_rows(text: str) -> Iterator[tuple[str, ManifestRow]]:
    """Yield each object, after the words that say where it stands."""
    try:
        rows = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"Its JSON is cut off or broken in line {error.lineno}, column "
            f"{error.colno} ({error.msg})."
        ) from None
    except RecursionError:
        raise ValueError("Its JSON is nested too deeply.") from None
    if not isinstance(rows, list):
        raise ValueError("It holds no list of entries.")
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, dict):
            raise ValueError(f"Entry {number} is no object.")
        cells = {_column_name(key): x for key, x in row.items()}
        _check_columns(list(cells), f"Entry {number}")
        yield f"Entry {number}", cells


def _csv_rows(text: str) -> Iterator[tuple[str, ManifestRow]]:
    """Yield each row, after the words that say where it stands."""
    lines = io.StringIO(text, newline="").readlines()
    n_above, separator = _heading_line(lines)
    # The warnings of one file may exceed the usual limit of a cell.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(
        lines[n_above:],
        delimiter=separator,
        # Unless the heading has such spaces, one may begin a file's name.
        skipinitialspace=lines[n_above].count(f"{separator} ") > 1,
        strict=True,
    )
    try:
        names = [_column_name(x) for x in next(reader)]
        _check_columns(names, "Its heading")
        for cells in reader:
            number = n_above + reader.line_num
            place = f"Line {number}"
            if not "".join(cells).strip():
                continue
            if "".join(cells[len(names) :]).strip():
                raise ValueError(f"{place} has more cells than the heading.")
            # Some programs leave out the empty cells at the end of a line.
            n_missing = len(names) - len(cells)
            if n_missing > 0 and not lines[number - 1].endswith(("\n", "\r")):
                raise ValueError(f"{place} is cut off.")
            yield place, _named_cells(names, cells + [""] * n_missing, place)
    except csv.Error as error:
        raise ValueError(
            f"Line {n_above + reader.line_num} is cut off, or has a stray "
            f"quotation mark ({error})."
        ) from None


def _heading_line(lines: list[str]) -> tuple[int, str]:
    """Return the index of the line that names the columns, and its separator.

    A title or empty rows may stand above it.
    """
    for index, line in enumerate(lines):
        for separator in _CELL_SEPARATORS:
            names = {_column_name(x) for x in line.split(separator)}
            if names >= {"file", "outcome"}:
                return index, separator
    raise ValueError("No line names the columns file and outcome.")


def _named_cells(
    names: list[str], cells: list[str], place: str
) -> ManifestRow:
    row: ManifestRow = {}
    for name, cell in zip(names, cells, strict=False):
        if name:
            # `Table.to_csv` may repeat the first column at the end.
            row.setdefault(name, unguarded(cell) or None)
        elif cell.strip():
            raise ValueError(f"{place} has {cell!r} under no heading.")
    return row


def _column_name(heading: str) -> str:
    """Return one of our columns as we spell it, and the user's as it is."""
    name = heading.strip().strip('"').strip().lower().replace(" ", "_")
    return name if name in ManifestEntry._fields else unguarded(heading)


def _check_columns(names: list[str], place: str) -> None:
    if missing := [x for x in _REQUIRED_COLUMNS if x not in names]:
        raise ValueError(f"{place} lacks the columns {', '.join(missing)}.")


def _checked_row(cells: ManifestRow, place: str) -> ManifestRow:
    """Return a row with all columns, and with its values as we write them."""
    row: ManifestRow = dict.fromkeys(ManifestEntry._fields) | cells
    for name in ("file", "output", "working_directory", *_CHECKSUM_COLUMNS):
        if not isinstance(row[name], str | None) or "\0" in (row[name] or ""):
            raise ValueError(f"{place} has {row[name]!r} as its {name}.")
    if not row["file"]:
        raise ValueError(f"{place} names no file.")
    for name in _CHECKSUM_COLUMNS:
        row[name] = row[name] and row[name].strip().lower()
    row["outcome"] = str(row["outcome"] or "").strip().lower()
    if row["outcome"] not in _MANIFEST_OUTCOMES:
        raise ValueError(
            f"{place} has the outcome {row['outcome']!r}, which is none of "
            f"{', '.join(_MANIFEST_OUTCOMES)}."
        )
    # A program may have taken the seeds for decimal numbers.
    if seed := re.fullmatch(r"(\d+)([.,]0*)?", str(row["seed"])):
        row["seed"] = int(seed[1])
    row["dynamic_range"] = _decibels(row["dynamic_range"], place)
    return row


def _decibels(cell: object, place: str) -> float | None:
    """Read a dynamic range. It is under 1000 dB, so a comma is decimal."""
    text = "" if cell is None else str(cell).strip()
    try:
        value = float(text.replace(",", ".") or math.nan)
    except ValueError:
        raise ValueError(
            f"{place} has {cell!r} as its dynamic_range, which is no number."
        ) from None
    return value if math.isfinite(value) else None


def _csv_table(rows: list[ManifestRow]) -> Table:
    """Return the rows as text. Even without rows, there are the columns."""
    added = (name for row in rows for name in row)
    names = dict.fromkeys([*ManifestEntry._fields, *added])
    return Table(
        {
            name: np.array([_cell_text(row.get(name)) for row in rows], object)
            for name in names
        }
    )


def _cell_text(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(value)
    return "" if value is None else str(value)
