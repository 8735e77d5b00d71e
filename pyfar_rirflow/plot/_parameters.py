"""A room acoustic parameter over frequency, with its intervals."""

from typing import Any

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.definitions import NO_BAND
from pyfar_rirflow._parameters.filters import band_centres
from pyfar_rirflow._parameters.table import Table
from pyfar_rirflow.plot import _canvas
from pyfar_rirflow.plot._canvas import Channel, Style, channel_index
from pyfar_rirflow.plot._legend import add_legend

_TEXTS = ("channel", "parameter", "unit")
_NUMBERS = ("frequency", "median", "lower", "upper")
STATUS_MARKERS: dict[str, dict[str, Any]] = {
    "measured": {"marker": "o"},
    "extrapolated": {"marker": "o", "markerfacecolor": "none"},
    "doubtful": {"marker": "x"},
}
_MARKED = "extrapolated", "doubtful"
_MAX_COLORS = 8  # in pyfar's styles
_MAX_LABELS = 10  # more would overlap, so only the octaves get one
_SPREAD_OCTAVES = 0.3  # keeps the channels' intervals apart


def parameters(
    table: Table,
    parameter: str = "T30",
    *,
    channel: Channel | None = None,
    ax: Axes | None = None,
    style: Style = "light",
) -> Axes:
    """Plot a room acoustic parameter over frequency, with its intervals.

    Up to eight channels get a colour each, and more share one. A band in
    which the parameter is undefined is left empty. An extrapolated value is
    an open circle, and a doubtful one is a cross.

    Parameters
    ----------
    table : Table
        From :py:meth:`pyfar_rirflow.Posterior.parameters` or
        :py:func:`pyfar_rirflow.average_positions`, or a data frame made of it.
    parameter : str, optional
        ``"T20"``, ``"T30"`` (the default), ``"EDT"``, ``"C50"``, ``"C80"``,
        ``"D50"``, ``"Ts"``, or a further one that the table has per band.
    channel : int or tuple of int, optional
        An index into the ``cshape``. By default all channels are shown.
    ax, style : optional
        As in :py:func:`time`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    .. plot::

        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(n_channels=2, seed=1)
        >>> noisy = rf.synthetic.add_noise(room, 30, seed=2)
        >>> table = rf.posterior(noisy).parameters(n_draws=10, seed=0)
        >>> ax = rf.plot.parameters(table, "T30")
    """
    rows = _rows_with(_columns(table), "parameter", parameter)
    has_band = rows["frequency"] != NO_BAND
    if not has_band.any():
        raise ValueError(
            f"{parameter} has no bands to plot. Read it from the table."
        )
    rows = {key: column[has_band] for key, column in rows.items()}
    if channel is not None:
        name = ",".join(map(str, channel_index(channel)))
        rows = _rows_with(rows, "channel", name)
    names = list(dict.fromkeys(rows["channel"].tolist()))
    curves = [_curve(_rows_with(rows, "channel", name)) for name in names]
    is_crowd = len(names) > _MAX_COLORS
    shifts = np.linspace(-0.5, 0.5, len(names) + 2)[1:-1] * _SPREAD_OCTAVES
    with pf.plot.context(style):
        ax = _canvas.one_panel(ax)
        for name, curve, shift in zip(names, curves, shifts, strict=True):
            frequencies, median, lower, upper, statuses = curve
            bars = ax.errorbar(
                frequencies * 2**shift,
                median,
                np.abs([median - lower, upper - median]),
                marker="o",
                label=_plain(f"Channel {name}"),
                color=pf.plot.color("b") if is_crowd else None,
                alpha=0.3 if is_crowd else 1,
                linewidth=0.8 if is_crowd else None,
                markersize=2 if is_crowd else 4,
                capsize=0 if is_crowd else 3,
            )
            _mark_statuses(ax, bars.lines[0], statuses)
        centres = np.unique(rows["frequency"])
        ax.set(xscale="log", xlim=(centres[0] / 1.4, centres[-1] * 1.4))
        if centres.size > _MAX_LABELS:
            centres = centres[np.isin(centres, band_centres(1))]
        _canvas.label_octaves(ax.xaxis, centres)
        unit = rows["unit"][0]
        ax.set_ylabel(_plain(parameter + f" in {unit}" * (unit != "1")))
        _legend(ax, len(names), set(rows["status"]))
    return ax


def _mark_statuses(ax: Axes, line: Line2D, statuses: Array) -> None:
    """Give the values that are not measurements their own markers."""
    line.set_markevery(list(~np.isin(statuses, _MARKED)))
    for status in _MARKED:
        if (is_chosen := statuses == status).any():
            ax.plot(
                *np.asarray(line.get_xydata())[is_chosen].T,
                STATUS_MARKERS[status]["marker"],
                color=line.get_color(),
                alpha=line.get_alpha(),
                markersize=1.5 * line.get_markersize(),
                markerfacecolor=ax.get_facecolor(),
                zorder=line.get_zorder() + 0.1,
            )


def _legend(ax: Axes, n_channels: int, statuses: set[str]) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if n_channels > _MAX_COLORS:
        handles, labels = handles[-1:], [f"{n_channels} channels"]
    elif n_channels == 1:
        handles, labels = [], []
    for status in filter(statuses.__contains__, _MARKED):
        marker = STATUS_MARKERS[status]
        handles.append(Line2D([], [], color="gray", ls="none", **marker))
        labels.append(status)
    if handles:
        add_legend(ax, handles, labels)


def _columns(table: Table) -> dict[str, Array]:
    try:
        given = {name: table[name] for name in table.keys()}
        if "mean" in given:
            channel = np.full(len(given["mean"]), "mean")
            given |= {"median": given["mean"], "channel": channel}
        texts = {name: np.asarray(given[name], str) for name in _TEXTS}
        numbers = {name: np.asarray(given[name], float) for name in _NUMBERS}
    except (AttributeError, KeyError, TypeError):
        raise TypeError(
            f"table must have the columns {', '.join(_TEXTS + _NUMBERS)}. "
            "Pass the result of Posterior.parameters()."
        ) from None
    status = np.asarray(given.get("status", [""] * texts["unit"].size), str)
    return texts | numbers | {"status": status}


def _rows_with(
    columns: dict[str, Array], name: str, value: str
) -> dict[str, Array]:
    is_chosen = columns[name] == str(value)
    if not is_chosen.any():
        known = list(dict.fromkeys(columns[name].tolist()))
        more = " ..." if len(known) > 10 else ""
        raise ValueError(
            f"The table has no {name} {value!r}. Choose from "
            f"{'; '.join(known[:10])}{more}."
        )
    return {key: column[is_chosen] for key, column in columns.items()}


def _curve(rows: dict[str, Array]) -> list[Array]:
    """Return the numbers of one channel, by rising frequency."""
    frequencies, order = np.unique(rows["frequency"], return_index=True)
    if frequencies.size < rows["frequency"].size:
        raise ValueError(
            "The table has several rows for one channel and frequency. Pass "
            "the rows of one measurement."
        )
    return [rows[name][order] for name in (*_NUMBERS, "status")]


def _plain(text: str) -> str:
    """Keep matplotlib from reading a table's text as a formula."""
    return text.replace("$", r"\$")
