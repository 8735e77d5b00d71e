"""A legend that covers no curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pyfar_rirflow._dsp.types import Array

_MAX_ROWS = 3
# The layout may still shrink the axes, while the legend keeps its size.
_MARGIN = 1.2
_MAX_SHARE = 0.6  # of the height; in tiny axes the curves need some too
_N_POINTS = 20  # between the ends of a straight line


def add_legend(ax: Axes, *entries: Sequence[Any]) -> None:
    """Put it in a free corner, or else raise the axis to make room.

    ``entries`` are the handles and the labels, by default those of the axes.
    """
    handles, labels = entries or ax.get_legend_handles_labels()
    legend = ax.legend(
        handles,
        labels,
        loc="upper right",
        ncols=-(-len(handles) // _MAX_ROWS),
        fontsize="small",
        columnspacing=1,
    )
    corner = ax.transAxes.inverted().transform(legend.get_window_extent().p0)
    width, height = _MARGIN * (1 - corner)
    bottom, top = ax.get_ylim()
    x, y = _points(ax).T
    at_right = y[(x > 1 - width) & (x <= 1)]
    if not ((at_right > 1 - height) & (at_right <= 1)).any():
        return
    if ((x < width) & (y >= 0) & (y < height)).any():
        factor = np.nanmax(at_right) / (1 - min(height, _MAX_SHARE))
        ax.set_ylim(bottom, bottom + (top - bottom) * max(factor, 1))
    else:
        legend.set_loc("lower left")


def _points(ax: Axes) -> Array:
    """Return points along all curves and error bars, as shares of the axes."""
    paths = [(line.get_xydata(), line.get_transform()) for line in ax.lines]
    paths += [
        (segment, ax.transData)
        for bars in ax.collections
        if isinstance(bars, LineCollection)
        and bars.get_transform() == ax.transData
        for segment in bars.get_segments()
    ]
    points = [np.empty((0, 2))]
    for path, transform in paths:
        pixels = transform.transform(np.reshape(path, (-1, 2)))
        between = np.linspace(pixels[:-1], pixels[1:], _N_POINTS)
        points += [pixels, between.reshape(-1, 2)]
    return ax.transAxes.inverted().transform(np.concatenate(points))
