"""The rows of the tables that are to be averaged, and their checks."""

from typing import Any, NamedTuple

import numpy as np

from pyfar_rirflow._parameters.definitions import NO_BAND, PARAMETERS
from pyfar_rirflow._parameters.filters import band_centres
from pyfar_rirflow._result.axes import JointAxis, joint_axes


class ParameterRow(NamedTuple):
    """The columns of a table of parameters that a mean needs."""

    channel: str
    frequency: int
    parameter: str
    unit: str
    median: float
    lower: float
    upper: float
    probability: float
    status: str


def checked_rows(table: Any) -> list[ParameterRow]:
    """Return the rows of the user's table or data frame, or refuse it."""
    names = ParameterRow._fields
    try:
        columns = [np.asarray(table[name]).tolist() for name in names]
    except (KeyError, IndexError, TypeError):
        raise TypeError(
            f"Each table must have the columns {', '.join(names)}. "
            "Pass the results of Posterior.parameters()."
        ) from None
    # A table that was read from a file may have numbers as its channels.
    rows = [
        ParameterRow(str(channel), *cells)
        for channel, *cells in zip(*columns, strict=True)
    ]
    if unknown := {row.parameter for row in rows} - PARAMETERS.keys():
        raise ValueError(
            f"{unknown.pop()!r} is no parameter of Posterior.parameters(). "
            "Leave its rows out."
        )
    keys = {(row.channel, row.frequency, row.parameter) for row in rows}
    if len(keys) < len(rows):
        raise ValueError(
            "A table has several rows for one channel, frequency and "
            "parameter. Pass a list with one table for each measurement."
        )
    return rows


def check_alike(tables: list[list[ParameterRow]]) -> None:
    """Refuse tables that cannot be averaged with each other."""
    if not any(tables):
        raise ValueError("There is nothing to average. Pass at least one row.")
    if len({num_fractions_of(rows) for rows in tables if rows}) > 1:
        raise ValueError(
            "The tables mix octaves and third octaves. Use one num_fractions."
        )
    if len({row.probability for rows in tables for row in rows}) > 1:
        raise ValueError(
            "The tables' intervals differ in probability. Use one level."
        )


def num_fractions_of(rows: list[ParameterRow]) -> int:
    """Return 1 for rows in octaves, and 3 for rows in third octaves."""
    frequencies = {row.frequency for row in rows}
    return 1 if frequencies <= {NO_BAND, *band_centres(1)} else 3


def position_of(channel: str, joint_axis: JointAxis) -> tuple[str, ...]:
    """Return the index in a channel's name, without the joint axes."""
    index = channel.split(",")
    joint = joint_axes(joint_axis, len(index))
    return tuple(x for axis, x in enumerate(index) if axis not in joint)
