"""Write tables one after the other, so that none has to be kept."""

import io
import json
import math
from collections.abc import Iterable
from typing import TextIO

from tqdm import tqdm

import pyfar_rirflow as rf


def _write_text(tables: Iterable[rf.Table], stream: TextIO) -> None:
    for index, table in enumerate(tables):
        columns = dict(table)
        title = columns.pop("file")[0]
        _put("\n" * bool(index) + f"{title}\n{rf.Table(columns)}\n", stream)


def _write_csv(tables: Iterable[rf.Table], stream: TextIO) -> None:
    for index, table in enumerate(tables):
        text = io.StringIO(newline=None)
        table.to_csv(text)
        heading, end, rows = text.getvalue().partition("\n")
        _put(rows if index else heading + end + rows, stream)


def _write_json(tables: Iterable[rf.Table], stream: TextIO) -> None:
    before = "[\n  "
    for table in tables:
        columns = (map(_or_null, column.tolist()) for column in table.values())
        rows = (
            json.dumps(dict(zip(table, row, strict=True)))
            for row in zip(*columns, strict=True)
        )
        _put(before + ",\n  ".join(rows), stream)
        before = ",\n  "
    _put("\n]\n", stream)


def _or_null(value: object) -> object:
    """Replace NaN and infinity, for which JSON has no spelling."""
    undefined = isinstance(value, float) and not math.isfinite(value)
    return None if undefined else value


def _put(text: str, stream: TextIO) -> None:
    tqdm.write(text, file=stream, end="")  # steps round the progress bar


WRITERS = {"table": _write_text, "csv": _write_csv, "json": _write_json}
