"""Axes, scales and colours that the plots share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._dsp.types import Array

Style: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | list[Any]
Channel: TypeAlias = int | tuple[int, ...]
Panels: TypeAlias = Sequence[Axes] | Array
COLORS = {"measured": pf.plot.color("r"), "restored": pf.plot.color("b")}


def check_posterior(posterior: object) -> None:
    """Refuse anything else."""
    if not isinstance(posterior, Posterior):
        raise TypeError(
            f"posterior must be a Posterior, not {type(posterior).__name__}. "
            "Pass the result of posterior(signal)."
        )


def channel_index(channel: Channel) -> tuple[int, ...]:
    """Return an index into a cshape as a tuple."""
    index = np.atleast_1d(channel)
    if index.dtype.kind not in "iu" or index.ndim > 1:
        raise TypeError(
            "channel must be an integer, or a tuple with one for each axis "
            f"of the cshape, not {channel!r}."
        )
    return tuple(index.tolist())


def one_panel(ax: Axes | None) -> Axes:
    """Return the given axes, or the current ones."""
    if ax is None:
        return plt.gca()
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes or None, not {type(ax).__name__}."
        )
    return ax


def several_panels(
    ax: Panels | Axes | None,
    layout: list[Any],
    size: tuple[float, float],
    heights: Sequence[float] | None = None,
) -> Array:
    """Return a flat array with one axes for each name in the layout."""
    if ax is None:
        # A figure that already shows something is the user's, so it is not
        # cleared.
        is_free = plt.get_fignums() and not plt.gcf().axes
        figure = plt.gcf() if is_free else plt.figure(figsize=size)
        named = figure.subplot_mosaic(layout, height_ratios=heights)
        return np.array(list(named.values()))
    panels = np.ravel(np.array(ax, dtype=object))
    count = len({name for row in layout for name in row})
    if not all(isinstance(panel, Axes) for panel in panels):
        raise TypeError(f"ax must hold {count} matplotlib Axes, or be None.")
    if panels.size != count:
        raise ValueError(
            f"ax holds {panels.size} axes, but this plot has {count} panels. "
            f"Pass {count} axes, or None."
        )
    return panels


def titled(title: str, *signals: Array) -> str:
    """Add to a title that these signals, (channel, sample), are averaged."""
    counts = {len(channels) for channels in signals}
    if counts == {1}:
        return title
    number = counts.pop() if len(counts) == 1 else "the"
    return f"{title}, mean of {number} channels"


def label_time(ax: Axes, seconds: float) -> None:
    """Make the horizontal axis show this much time."""
    ax.set(xlabel="Time in s", xlim=(0, seconds))


def label_octaves(axis: Axis, centres: Array) -> None:
    """Put the ticks of a logarithmic axis at these frequencies."""
    # pyfar's logarithmic formatter raises a warning in matplotlib 3.11.
    labels = [f"{f / 1000:g}k" if f >= 1000 else f"{f:g}" for f in centres]
    axis.set_ticks(centres, labels)
    axis.set_ticks([], minor=True)
    axis.set_label_text("Frequency in Hz")


def limit_levels(ax: Axes, levels: Array, span: float) -> None:
    """Show the levels, but no more than ``span`` dB under the highest."""
    levels = levels[np.isfinite(levels)]
    if levels.size:
        top = levels.max()
        ax.set_ylim(max(levels.min() - 5, top - span), top + 5)


def frequency_text(frequency: float) -> str:
    """Return a frequency to three digits, with its unit."""
    rounded = float(f"{frequency:.3g}")
    return f"{rounded / 1000:g} kHz" if rounded >= 1000 else f"{rounded:g} Hz"
