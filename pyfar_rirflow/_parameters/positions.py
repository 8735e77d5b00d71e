"""Room parameters over positions, and their single numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._parameters.definitions import NO_BAND, PARAMETERS
from pyfar_rirflow._parameters.filters import band_centres
from pyfar_rirflow._parameters.status import DOUBTFUL, EXTRAPOLATED, STATUSES
from pyfar_rirflow._parameters.table import Table, from_records

# Between the positions of one room, T20 differs by a tenth or so.
_OUTLIER_RATIO = 2


class _Row(NamedTuple):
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
    is_one = hasattr(tables, "keys") or not isinstance(tables, Iterable)
    given: list[Any] = [tables] if is_one else list(tables)
    average = mean_over_positions(given, joint_axis)
    for index, sentence in outliers(given).items():
        warn(f"Table {index}: {sentence}")
    return average


def mean_over_positions(tables: list[Table], joint_axis: int | None) -> Table:
    """Return what `average_positions` does, without its warning."""
    each = [_rows(table) for table in tables]
    _check_alike(each)
    positions = defaultdict(list)
    for rows in each:
        channels = defaultdict(list)
        for row in _with_single_numbers(rows):
            position = _position(row.channel, joint_axis)
            channels[row.parameter, row.frequency, position].append(row)
        for (name, frequency, _), group in channels.items():
            # A faulty channel does not take the others' value away.
            positions[name, frequency].append(_mean(_usable(group) or group))
    order = list(PARAMETERS)
    keys = sorted(
        positions, key=lambda key: (order.index(key[0]), key[1] or math.inf)
    )
    return from_records([_over_positions(positions[key]) for key in keys])


def outliers(tables: list[Table]) -> dict[int, str]:
    """Describe the tables whose reverberation is unlike that of the rest."""
    times = [
        (index, row.median)
        for index, table in enumerate(tables)
        for row in _trusted(_with_single_numbers(_rows(table)))
        if (row.parameter, row.frequency) == ("T20", NO_BAND)
    ]
    usual = np.median([time for _, time in times] or 0)
    return {
        index: f"Its T20 is {time:.2f} s as a single number, but the median "
        f"of all positions is {usual:.2f} s. If it is faulty or from another "
        "room, leave it out of the mean."
        for index, time in times
        if max(time / usual, usual / time) > _OUTLIER_RATIO
    }


def with_single_numbers(table: Table) -> Table:
    """Return the values of a table, and each channel's single numbers."""
    return from_records(
        [x._asdict() for x in _with_single_numbers(_rows(table))]
    )


def count_positions(table: Table, joint_axis: int | None) -> int:
    """Return how many positions `average_positions` finds in a table."""
    return len({_position(name, joint_axis) for name in set(table["channel"])})


def _rows(table: Any) -> list[_Row]:
    try:
        columns = [np.asarray(table[name]).tolist() for name in _Row._fields]
    except (KeyError, IndexError, TypeError):
        raise TypeError(
            f"Each table must have the columns {', '.join(_Row._fields)}. "
            "Pass the results of Posterior.parameters()."
        ) from None
    rows = [_Row(str(x), *rest) for x, *rest in zip(*columns, strict=True)]
    if unknown := {row.parameter for row in rows} - PARAMETERS.keys():
        raise ValueError(
            f"{unknown.pop()!r} is no parameter of Posterior.parameters(). "
            "Leave its rows out."
        )
    if len({row[:3] for row in rows}) < len(rows):
        raise ValueError(
            "A table has several rows for one channel, frequency and "
            "parameter. Pass a list with one table for each measurement."
        )
    return rows


def _check_alike(each: list[list[_Row]]) -> None:
    if not any(each):
        raise ValueError("There is nothing to average. Pass at least one row.")
    if len({_num_fractions(rows) for rows in each if rows}) > 1:
        raise ValueError(
            "The tables mix octaves and third octaves. Use one num_fractions."
        )
    if len({row.probability for rows in each for row in rows}) > 1:
        raise ValueError(
            "The tables' intervals differ in probability. Use one level."
        )


def _num_fractions(rows: list[_Row]) -> int:
    frequencies = {row.frequency for row in rows}
    return 1 if frequencies <= {NO_BAND, *band_centres(1)} else 3


def _position(channel: str, joint_axis: int | None) -> tuple[str, ...]:
    index = channel.split(",")
    if joint_axis is not None:
        if joint_axis not in range(-len(index), len(index)):
            raise ValueError(
                f"joint_axis is {joint_axis!r}, but the channels have "
                f"{len(index)} axes. Pass one of them, or None."
            )
        del index[joint_axis]
    return tuple(index)


def _with_single_numbers(rows: list[_Row]) -> Iterator[_Row]:
    yield from rows
    centres = band_centres(_num_fractions(rows))
    curves: dict[tuple[str, str], dict[int, _Row]] = defaultdict(dict)
    for row in rows:
        curves[row.channel, row.parameter][row.frequency] = row
    for (_, name), curve in curves.items():
        mid = centres[PARAMETERS[name].is_mid(centres)]
        if NO_BAND not in curve and curve.keys() >= set(mid):
            yield _mean([curve[x] for x in mid])._replace(frequency=NO_BAND)


def _trusted(rows: Iterable[_Row]) -> list[_Row]:
    return [
        row
        for row in rows
        if not math.isnan(row.median) and row.status != STATUSES[DOUBTFUL]
    ]


def _usable(rows: Sequence[_Row]) -> list[_Row]:
    """Return the rows of a mean: doubtful ones only if there are no others."""
    return _trusted(rows) or [x for x in rows if not math.isnan(x.median)]


def _mean(rows: Sequence[_Row]) -> _Row:
    """Average values whose errors are taken to move together."""
    return rows[0]._replace(
        median=sum(row.median for row in rows) / len(rows),
        lower=sum(row.lower for row in rows) / len(rows),
        upper=sum(row.upper for row in rows) / len(rows),
        status=max((row.status for row in rows), key=STATUSES.index),
    )


def _over_positions(rows: list[_Row]) -> dict[str, object]:
    valued = _usable(rows)
    statuses = Counter(row.status for row in rows)
    mean, count = _mean(valued or rows), len(valued)
    deviation, reach = math.nan, 0.0
    if count > 1:
        deviation = float(np.std([row.median for row in valued], ddof=1))
        factor = special.stdtrit(count - 1, (1 + mean.probability) / 2)
        reach = factor * deviation / math.sqrt(count)
    below = math.hypot(reach, mean.median - mean.lower)
    above = math.hypot(reach, mean.upper - mean.median)
    # Few positions must not widen the interval beyond what has a meaning.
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
        "deviation": deviation,
        "n_positions": count,
        "n_extrapolated": statuses[STATUSES[EXTRAPOLATED]],
        "status": mean.status if valued else statuses.most_common(1)[0][0],
        "n_left_out": len(rows) - count,
    }
