"""A room acoustic parameter over frequency, with its intervals."""

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes

from pyfar_rirflow._api.table import Table
from pyfar_rirflow._core.types import Array
from pyfar_rirflow.plot import _canvas
from pyfar_rirflow.plot._canvas import Style
from pyfar_rirflow.plot._channels import Channel, channel_index

_TEXTS = ("channel", "parameter", "unit")
_NUMBERS = ("frequency", "median", "lower", "upper")
_MAX_COLORS = 8  # in pyfar's styles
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
    which the parameter is undefined is left empty.

    Parameters
    ----------
    table : Table
        From :py:meth:`pyfar_rirflow.Posterior.parameters`, or a data frame
        made of it.
    parameter : str, optional
        ``"T20"``, ``"T30"`` (the default), ``"EDT"``, ``"C50"``, ``"C80"``,
        ``"D50"`` or ``"Ts"``.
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
            frequencies, median, lower, upper = curve
            ax.errorbar(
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
        centres = np.unique(rows["frequency"])
        ax.set(xscale="log", xlim=(centres[0] / 1.4, centres[-1] * 1.4))
        _canvas.label_octaves(ax.xaxis, centres)
        unit = rows["unit"][0]
        ax.set_ylabel(_plain(parameter + f" in {unit}" * (unit != "1")))
        if is_crowd:
            ax.legend(ax.containers[-1:], [f"{len(names)} channels"])
        elif len(names) > 1:
            ax.legend()
    return ax


def _columns(table: Table) -> dict[str, Array]:
    try:
        texts = {name: np.asarray(table[name], str) for name in _TEXTS}
        numbers = {name: np.asarray(table[name], float) for name in _NUMBERS}
    except (KeyError, IndexError, TypeError):
        raise TypeError(
            f"table must have the columns {', '.join(_TEXTS + _NUMBERS)}. "
            "Pass the result of Posterior.parameters()."
        ) from None
    return texts | numbers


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
    return [rows[name][order] for name in _NUMBERS]


def _plain(text: str) -> str:
    """Keep matplotlib from reading a table's text as a formula."""
    return text.replace("$", r"\$")
