"""The mean of room parameters over positions, and their single numbers.

With n positions whose values have the standard deviation s, the interval of
the mean reaches this far to each side:

    sqrt(max(t s / sqrt(n), z sigma)^2 + u^2)

t is Student's factor for n - 1 degrees of freedom, and u is how far the
positions' own intervals reach to that side, on average. T20 and T30 have a
standard uncertainty sigma, and z is the factor of the normal distribution.
That term is what remains if there is one position, or if a few agree by
chance.
"""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._parameters.definitions import (
    MID_BANDS,
    NO_BAND,
    PARAMETERS,
)
from pyfar_rirflow._parameters.filters import band_centres
from pyfar_rirflow._parameters.rows import (
    ParameterRow,
    check_alike,
    checked_rows,
    num_fractions_of,
    position_of,
)
from pyfar_rirflow._parameters.status import DOUBTFUL, EXTRAPOLATED, STATUSES
from pyfar_rirflow._parameters.table import Table, from_records, records
from pyfar_rirflow._parameters.uncertainty import standard_uncertainty
from pyfar_rirflow._result.axes import JointAxis

# A position is an outlier if its T20 differs from the median by this factor,
# which is chosen by hand. Within one room, T20 differs by a tenth or so.
_T20_OUTLIER_RATIO = 2

# The rows of one parameter in one channel or position, by their frequency.
_RowsByFrequency: TypeAlias = dict[int, ParameterRow]


def average_positions(
    tables: Table | Iterable[Table], *, joint_axis: JointAxis = -1
) -> Table:
    """Average room parameters over source and receiver positions.

    The mean is the arithmetic one, over the positions that have a value.
    Doubtful values are left out, unless there are no others. The mean's
    interval has two parts, whose squares are added. The first is Student's
    interval for the choice of positions. For T20 and T30, it is at least as
    wide as their ``standard_uncertainty`` implies, even for one position. The
    second is the mean of the positions' own intervals. It does not shrink
    with more positions, because they share their noise and their model.

    Rows with the frequency 0 hold the single numbers: the mean of the octaves
    at 500 and 1000 Hz, or of their six thirds. JLF uses 125 to 1000 Hz, and
    IACC 500 to 2000 Hz. These bands and their single number hold the same
    positions: one that is left out of one band is left out of all of them.
    Where the tables have a broadband value, its mean is the single number.

    Parameters
    ----------
    tables : Table or iterable of Table
        From :py:meth:`Posterior.parameters`, all with the same
        ``num_fractions`` and ``level``. Data frames are accepted too.
    joint_axis : int, tuple of int or None, optional
        The channels along these axes are one position, such as the two ears,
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
            It is ``"doubtful"`` if it holds doubtful values. Where no
            position has a value, it is the most frequent reason.
        ``n_left_out``
            How many positions are not in the mean.
        ``standard_uncertainty``
            For T20 and T30, the standard deviation of the mean that ISO
            3382-1 (clause 7) expects from the bandwidth and ``n_positions``.
            For a single number, the bands are taken as independent. It is
            NaN for broadband values and for the other parameters.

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
    return with_one_single_number(average)


def mean_over_positions(tables: list[Table], joint_axis: JointAxis) -> Table:
    """Return the mean, with the single numbers of both kinds.

    The mid-band mean has the frequency `MID_BANDS`, and a broadband value has
    the frequency `NO_BAND`.
    """
    rows_of_tables = [checked_rows(table) for table in tables]
    check_alike(rows_of_tables)
    num_fractions = max(map(num_fractions_of, rows_of_tables))
    n_positions = sum(
        len({position_of(row.channel, joint_axis) for row in rows})
        for rows in rows_of_tables
    )
    positions = defaultdict(list)
    for rows in rows_of_tables:
        for name, spectrum in _joined_channels(rows, joint_axis):
            positions[name].append(spectrum)
    averages = []
    for name in sorted(positions, key=list(PARAMETERS).index):
        averages += _averages(
            name, positions[name], n_positions, num_fractions
        )
    return from_records(averages)


def with_one_single_number(average: Table) -> Table:
    """Turn the result of `mean_over_positions` into the public table."""
    broadband = set(average["parameter"][average["frequency"] == NO_BAND])
    rows = []
    for row in records(average):
        if row["frequency"] != MID_BANDS:
            rows.append(row)
        elif row["parameter"] not in broadband:
            rows.append(row | {"frequency": NO_BAND})
    return from_records(rows)


def outliers(tables: list[Table]) -> dict[int, str]:
    """Return a sentence for each table whose T20 is unlike the others'."""
    t20s = []
    for index, table in enumerate(tables):
        for (_, name), spectrum in _spectra(checked_rows(table)).items():
            row = spectrum.get(MID_BANDS) or spectrum.get(NO_BAND)
            if name == "T20" and row and _is_trusted(row):
                t20s.append((index, row.median))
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


def mid_band_records(table: Table) -> list[dict[str, Any]]:
    """Return the mid-band mean of each channel and parameter of a table."""
    spectra = _spectra(checked_rows(table)).values()
    return [x[MID_BANDS]._asdict() for x in spectra if MID_BANDS in x]


def split_positions(table: Table, joint_axis: JointAxis) -> list[Table]:
    """Return a table for each position that `average_positions` finds."""
    indices = defaultdict(list)
    for index, channel in enumerate(table["channel"].tolist()):
        indices[position_of(channel, joint_axis)].append(index)
    return [
        Table({name: column[own] for name, column in table.items()})
        for own in indices.values()
    ]


@functools.cache
def _mid_centres(name: str, num_fractions: int) -> tuple[int, ...]:
    """Return the bands of a parameter's mid-band mean, by centres in Hz."""
    centres = band_centres(num_fractions)
    return tuple(centres[PARAMETERS[name].is_mid(centres)].tolist())


def _spectra(
    rows: list[ParameterRow],
) -> dict[tuple[str, str], _RowsByFrequency]:
    """Group rows by channel and parameter, and add the mid-band means."""
    num_fractions = num_fractions_of(rows)
    spectra: dict[tuple[str, str], _RowsByFrequency] = defaultdict(dict)
    for row in rows:
        spectra[row.channel, row.parameter][row.frequency] = row
    for (_, name), spectrum in spectra.items():
        mid = _mid_centres(name, num_fractions)
        if spectrum.keys() >= set(mid):
            mean = _mean([spectrum[frequency] for frequency in mid])
            spectrum[MID_BANDS] = mean._replace(frequency=MID_BANDS)
    return spectra


def _joined_channels(
    rows: list[ParameterRow], joint_axis: JointAxis
) -> list[tuple[str, _RowsByFrequency]]:
    """Average the channels of each position in the rows of one table.

    The result has an entry for each position and parameter, with its name.
    """
    num_fractions = num_fractions_of(rows)
    groups = defaultdict(list)
    for (channel, name), spectrum in _spectra(rows).items():
        groups[name, position_of(channel, joint_axis)].append(spectrum)
    joined = []
    for (name, _), channels in groups.items():
        # If one channel is faulty, the position gets the value of the others.
        chosen = _rows_of_means(channels, _mid_centres(name, num_fractions))
        joined.append((name, {f: _mean(x) for f, x in chosen.items()}))
    return joined


def _rows_of_means(
    spectra: list[_RowsByFrequency], mid: tuple[int, ...]
) -> dict[int, list[ParameterRow]]:
    """Choose the rows that make up the mean at each frequency.

    The bands in ``mid`` take the spectra that their mid-band mean takes, so
    that it is the mean of their means. Where no spectrum has a value, the
    result holds the rows without one, whose statuses tell why.
    """
    in_mid = _usable(spectra, MID_BANDS)
    # The single numbers come after the bands.
    frequencies = sorted(
        {frequency for spectrum in spectra for frequency in spectrum},
        key=lambda frequency: (frequency in (MID_BANDS, NO_BAND), frequency),
    )
    rows = {}
    for frequency in frequencies:
        if in_mid and frequency in mid:
            chosen = in_mid
        else:
            chosen = _usable(spectra, frequency) or spectra
        rows[frequency] = [x[frequency] for x in chosen if frequency in x]
    return rows


def _usable(
    spectra: list[_RowsByFrequency], frequency: int
) -> list[_RowsByFrequency]:
    """Return the spectra with a value: doubtful ones only if all are."""
    with_value = [
        spectrum
        for spectrum in spectra
        if frequency in spectrum and not math.isnan(spectrum[frequency].median)
    ]
    return [x for x in with_value if _is_trusted(x[frequency])] or with_value


def _is_trusted(row: ParameterRow) -> bool:
    """Tell whether a row has a value which is not doubtful."""
    return not math.isnan(row.median) and row.status != STATUSES[DOUBTFUL]


def _mean(rows: list[ParameterRow]) -> ParameterRow:
    """Average the values and their limits, and keep the worst status.

    The errors are taken as fully correlated, so the interval does not shrink.
    """
    return rows[0]._replace(
        median=sum(row.median for row in rows) / len(rows),
        lower=sum(row.lower for row in rows) / len(rows),
        upper=sum(row.upper for row in rows) / len(rows),
        status=max((row.status for row in rows), key=STATUSES.index),
    )


def _averages(
    name: str,
    positions: list[_RowsByFrequency],
    n_measured: int,
    num_fractions: int,
) -> list[dict[str, object]]:
    """Return the rows of one parameter's mean over ``n_measured`` positions.

    ``positions`` holds those of them whose table has the parameter.
    """
    mid = _mid_centres(name, num_fractions)
    chosen = _rows_of_means(positions, mid)
    averages = []
    for frequency, rows in chosen.items():
        bands = {MID_BANDS: mid, NO_BAND: ()}.get(frequency, (frequency,))
        times = {band: _mean(chosen[band]).median for band in bands}
        sigma = standard_uncertainty(name, times, len(rows), num_fractions)
        averages.append(_average_row(rows, sigma, n_measured))
    return averages


def _average_row(
    rows: list[ParameterRow], sigma: float, n_measured: int
) -> dict[str, object]:
    """Return a row of the mean, from one row of each position in it.

    ``sigma`` is the standard uncertainty of the mean, or NaN.
    """
    statuses = Counter(row.status for row in rows)
    mean = _mean(rows)
    n = len(rows)
    if math.isnan(mean.median):
        n = 0
        sigma = math.nan
    quantile = (1 + mean.probability) / 2
    s = math.nan
    reach = 0.0
    if n > 1:
        s = float(np.std([row.median for row in rows], ddof=1))
        t = special.stdtrit(n - 1, quantile)
        reach = t * s / math.sqrt(n)
    if not math.isnan(sigma):
        z = special.ndtri(quantile)
        reach = max(reach, z * sigma)
    below = math.hypot(reach, mean.median - mean.lower)
    above = math.hypot(reach, mean.upper - mean.median)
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
        "n_extrapolated": statuses[STATUSES[EXTRAPOLATED]] if n else 0,
        "status": mean.status if n else statuses.most_common(1)[0][0],
        "n_left_out": n_measured - n,
        "standard_uncertainty": sigma,
    }
