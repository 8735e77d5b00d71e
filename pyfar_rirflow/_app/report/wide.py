"""The values of a report as labels, with one row for each response."""

from typing import Any

import numpy as np

from pyfar_rirflow._app.report.report import PositionResult, Report
from pyfar_rirflow._parameters.definitions import NO_BAND, PARAMETERS
from pyfar_rirflow._parameters.table import Table, records


def wide_table(report: Report) -> Table:
    """Return a row for each channel of each signal.

    A cell is ``None`` if its response lacks the band or the axis.
    """
    names = ["file", "channel", "onset"]
    for parameter, frequency in _labelled_bands(report):
        label = _column_of(parameter, frequency)
        names += [label, f"{label}_status"]
    names += dict.fromkeys(x for y in report.positions for x in y.axes)
    rows = [row for x in report.positions for row in _response_rows(x)]
    return Table(
        {name: np.array([x.get(name) for x in rows], object) for name in names}
    )


def _labelled_bands(report: Report) -> list[tuple[str, int]]:
    """Return each parameter with each frequency that any response has."""
    pairs: set[tuple[str, int]] = set()
    for position in report.positions:
        parameters = position.table["parameter"].tolist()
        frequencies = position.table["frequency"].tolist()
        pairs.update(zip(parameters, frequencies, strict=True))
    rank = list(PARAMETERS).index
    return sorted(pairs, key=lambda x: (rank(x[0]), x[1] == NO_BAND, x[1]))


def _column_of(parameter: str, frequency: int) -> str:
    return parameter if frequency == NO_BAND else f"{parameter}_{frequency}"


def _response_rows(position: PositionResult) -> list[dict[str, Any]]:
    """Return the row of each channel of one signal."""
    summary = position.summary
    onsets = (summary.directs + position.delays).reshape(summary.cshape)
    rows: dict[str, dict[str, Any]] = {}
    for record in records(position.table):
        channel = record["channel"]
        if channel not in rows:
            index = tuple(map(int, channel.split(",")))
            rows[channel] = {
                "file": position.name,
                "channel": channel,
                "onset": float(onsets[index]),
                **dict(zip(position.axes, index, strict=False)),
            }
        label = _column_of(record["parameter"], record["frequency"])
        rows[channel][label] = record["median"]
        rows[channel][f"{label}_status"] = record["status"]
    return list(rows.values())
