"""The mean of room parameters over positions, and their single numbers.

With n positions whose values have the standard deviation s, the interval of
the mean reaches this far to each side:

    sqrt((t s)^2 / n + u^2)

t is Student's factor for n - 1 degrees of freedom, and u is how far the
positions' own intervals reach to that side, on average.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._parameters.definitions import NO_BAND, PARAMETERS
from pyfar_rirflow._parameters.filters import band_centres
from pyfar_rirflow._parameters.status import DOUBTFUL, EXTRAPOLATED, STATUSES
from pyfar_rirflow._parameters.table import Table, from_records

# A position is an outlier if its T20 differs from the median by this factor,
# which is chosen by hand. Within one room, T20 differs by a tenth or so.
_T20_OUTLIER_RATIO = 2


class _ParameterRow(NamedTuple):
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


def average_positions(
    tables: Table | Iterable[Table], *, joint_axis: int | None = -1
) -> Table:
    """Average room parameters over source and receiver positions.

    The mean is the arithmetic one, over the positions that have a value.
    Doubtful values are left out, unless there are no others. The mean's
    interval has two parts, whose squares are added. The first is Student's
    interval for the choice of positions. The second is the mean of the
    positions' own intervals. It does not shrink with more positions, because
    they share their noise and their model.

    Rows with the frequency 0 hold the single numbers: the mean of the octaves
    at 500 and 1000 Hz, or of their six thirds. JLF uses 125 to 1000 Hz, and
    IACC 500 to 2000 Hz. A position counts only if it has all these bands.
    Where the tables have a broadband value, its mean is the single number.

    Parameters
    ----------
    tables : Table or iterable of Table
        From :py:meth:`Posterior.parameters`, all with the same
        ``num_fractions`` and ``level``. Data frames are accepted too.
    joint_axis : int or None, optional
        The channels along this axis are one position, such as the two ears,
        and are averaged first. With ``None``, each channel is a position.

    Returns
    -------
    Table
        With a row for each ``frequency`` and ``parameter``. The further
        columns are

        ``unit``, ``mean``, ``lower``, ``upper``, ``probability``
            The mean and its interval.
        ``deviation``
            The standard deviation between the positions; NaN for just one.
        ``n_positions``, ``n_extrapolated``
            How many positions are in the mean, and how many of these are
            extrapolated.
        ``status``
            ``"extrapolated"`` if any position is, and else ``"measured"``.
            It is ``"doubtful"`` if all values are. Where no position has a
            value, it is the most frequent reason.
        ``n_left_out``
            How many positions have no value, or a doubtful one.

    Warns
    -----
    RestorationWarning
        If the T20 of a position is over twice the median, or under half.

    Examples
    --------
    .. plot::

        >>> import pyfar_rirflow as rf
        >>> tables = []
        >>> for seat in range(4):
        ...     room = rf.synthetic.room(sampling_rate=16000, seed=seat)
        ...     noisy = rf.synthetic.add_noise(room, 45, seed=seat)
        ...     tables.append(rf.posterior(noisy).parameters(n_draws=10))
        >>> ax = rf.plot.parameters(rf.average_positions(tables), "T30")
    """
    # A single table or data frame is iterable too, but it has keys.
    is_single = hasattr(tables, "keys") or not isinstance(tables, Iterable)
    given: list[Any] = [tables] if is_single else list(tables)
    average = mean_over_positions(given, joint_axis)
    for index, sentence in outliers(given).items():
        warn(f"Table {index}: {sentence}")
    return average


def mean_over_positions(tables: list[Table], joint_axis: int | None) -> Table:
    """Return the table of `average_positions`, but warn of no outliers."""
    rows_of_tables = [_checked_rows(table) for table in tables]
    _check_alike(rows_of_tables)
    # For each parameter and frequency, collect one row from each position.
    positions = defaultdict(list)
    for rows in rows_of_tables:
        for row in _joined_channels(rows, joint_axis):
            positions[row.parameter, row.frequency].append(row)
    # A single number has the frequency 0, but comes after the bands.
    order = list(PARAMETERS)
    keys = sorted(
        positions, key=lambda key: (order.index(key[0]), key[1] or math.inf)
    )
    return from_records([_average_row(positions[key]) for key in keys])


def outliers(tables: list[Table]) -> dict[int, str]:
    """Return a sentence for each table whose T20 is unlike the others'."""
    t20s = [
        (index, row.median)
        for index, table in enumerate(tables)
        for row in _trusted(_rows_and_single_numbers(_checked_rows(table)))
        if row.parameter == "T20" and row.frequency == NO_BAND
    ]
    if not t20s:
        return {}
    median = np.median([t20 for _, t20 in t20s])
    return {
        index: f"Its T20 is {t20:.2f} s as a single number, but the median "
        f"of all positions is {median:.2f} s. If it is faulty or from another "
        "room, leave it out of the mean."
        for index, t20 in t20s
        if max(t20 / median, median / t20) > _T20_OUTLIER_RATIO
    }


def with_single_numbers(table: Table) -> Table:
    """Return the values of a table, and each channel's single numbers."""
    rows = _rows_and_single_numbers(_checked_rows(table))
    return from_records([row._asdict() for row in rows])


def count_positions(table: Table, joint_axis: int | None) -> int:
    """Return how many positions `average_positions` finds in a table."""
    return len({_position(name, joint_axis) for name in set(table["channel"])})


def _checked_rows(table: Any) -> list[_ParameterRow]:
    """Return the rows of the user's table or data frame, or refuse it."""
    names = _ParameterRow._fields
    try:
        columns = [np.asarray(table[name]).tolist() for name in names]
    except (KeyError, IndexError, TypeError):
        raise TypeError(
            f"Each table must have the columns {', '.join(names)}. "
            "Pass the results of Posterior.parameters()."
        ) from None
    # A table that was read from a file may have numbers as its channels.
    rows = [
        _ParameterRow(str(channel), *cells)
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


def _check_alike(tables: list[list[_ParameterRow]]) -> None:
    """Refuse tables that cannot be averaged with each other."""
    if not any(tables):
        raise ValueError("There is nothing to average. Pass at least one row.")
    if len({_num_fractions(rows) for rows in tables if rows}) > 1:
        raise ValueError(
            "The tables mix octaves and third octaves. Use one num_fractions."
        )
    if len({row.probability for rows in tables for row in rows}) > 1:
        raise ValueError(
            "The tables' intervals differ in probability. Use one level."
        )


def _num_fractions(rows: list[_ParameterRow]) -> int:
    """Return 1 for rows in octaves, and 3 for rows in third octaves."""
    frequencies = {row.frequency for row in rows}
    return 1 if frequencies <= {NO_BAND, *band_centres(1)} else 3


def _joined_channels(
    rows: list[_ParameterRow], joint_axis: int | None
) -> list[_ParameterRow]:
    """Average the channels of each position in the rows of one table."""
    channels = defaultdict(list)
    for row in _rows_and_single_numbers(rows):
        position = _position(row.channel, joint_axis)
        channels[row.parameter, row.frequency, position].append(row)
    # If one channel is faulty, the position gets the value of the others.
    return [_mean(_usable(group) or group) for group in channels.values()]


def _position(channel: str, joint_axis: int | None) -> tuple[str, ...]:
    """Return the index in a channel's name, without the joint axis."""
    index = channel.split(",")
    if joint_axis is not None:
        if joint_axis not in range(-len(index), len(index)):
            raise ValueError(
                f"joint_axis is {joint_axis!r}, but the channels have "
                f"{len(index)} axes. Pass one of them, or None."
            )
        del index[joint_axis]
    return tuple(index)


def _rows_and_single_numbers(rows: list[_ParameterRow]) -> list[_ParameterRow]:
    """Add the mean of the middle bands, where there is no broadband value."""
    centres = band_centres(_num_fractions(rows))
    spectra: dict[tuple[str, str], dict[int, _ParameterRow]]
    spectra = defaultdict(dict)
    for row in rows:
        spectra[row.channel, row.parameter][row.frequency] = row
    single_numbers = []
    for (_, name), by_frequency in spectra.items():
        mid = centres[PARAMETERS[name].is_mid(centres)]
        if NO_BAND not in by_frequency and by_frequency.keys() >= set(mid):
            mean = _mean([by_frequency[frequency] for frequency in mid])
            single_numbers.append(mean._replace(frequency=NO_BAND))
    return rows + single_numbers


def _trusted(rows: list[_ParameterRow]) -> list[_ParameterRow]:
    """Return the rows that have a value which is not doubtful."""
    return [
        row
        for row in rows
        if not math.isnan(row.median) and row.status != STATUSES[DOUBTFUL]
    ]


def _usable(rows: list[_ParameterRow]) -> list[_ParameterRow]:
    """Return the rows of a mean: doubtful ones only if there are no others."""
    return _trusted(rows) or [x for x in rows if not math.isnan(x.median)]


def _mean(rows: list[_ParameterRow]) -> _ParameterRow:
    """Average the values and their limits, and keep the worst status.

    The errors are taken as fully correlated, so the interval does not shrink.
    """
    return rows[0]._replace(
        median=sum(row.median for row in rows) / len(rows),
        lower=sum(row.lower for row in rows) / len(rows),
        upper=sum(row.upper for row in rows) / len(rows),
        status=max((row.status for row in rows), key=STATUSES.index),
    )


def _average_row(rows: list[_ParameterRow]) -> dict[str, object]:
    """Return a row of `average_positions`, from one row of each position."""
    usable = _usable(rows)
    statuses = Counter(row.status for row in rows)
    mean = _mean(usable or rows)
    n = len(usable)
    s = math.nan
    student_reach = 0.0
    if n > 1:
        s = float(np.std([row.median for row in usable], ddof=1))
        t = special.stdtrit(n - 1, (1 + mean.probability) / 2)
        student_reach = t * s / math.sqrt(n)
    below = math.hypot(student_reach, mean.median - mean.lower)
    above = math.hypot(student_reach, mean.upper - mean.median)
    # With few positions t is large. It must not carry a limit to values
    # without a meaning, such as a negative time.
    least, greatest = PARAMETERS[mean.parameter].limits
    lower = max(mean.median - below, min(mean.lower, least))
    upper = min(mean.median + above, max(mean.upper, greatest))
    return {
        "frequency": mean.frequency,
        "parameter": mean.parameter,
        "unit": mean.unit,
        "mean": mean.median,
        "lower": lower,
        "upper": upper,
        "probability": mean.probability,
        "deviation": s,
        "n_positions": n,
        "n_extrapolated": statuses[STATUSES[EXTRAPOLATED]],
        "status": mean.status if usable else statuses.most_common(1)[0][0],
        "n_left_out": len(rows) - n,
    }
