"""What all plots share: levels to draw, axes, labels and the legend.

A signal of any size is reduced to the mean power of its channels, and to
about a thousand points in time.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._checks import check_same_rate, time_data
from pyfar_rirflow._dsp.types import Array

Style: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | list[Any]
Channel: TypeAlias = int | tuple[int, ...]
Panels: TypeAlias = Sequence[Axes] | Array

SIGNAL_COLORS = {
    "measured": pf.plot.color("r"),
    "restored": pf.plot.color("b"),
}

# All of the following values are chosen by hand.
MAX_TIME_POINTS = 1000
SHADING_OPACITY = 0.15  # of the synthetic part of a response
AXIS_MARGIN_DB = 5  # between a curve and the end of its axis
LEVEL_AXIS_SPAN_DB = 120  # at most, below the highest level
_PLOT_BATCH_SAMPLES = 2**20  # limits the memory for a signal of many channels
_MAX_LEGEND_ROWS = 3
# The legend is taken to be larger by this factor, since the layout may still
# shrink the axes while the legend keeps its size.
_LEGEND_MARGIN = 1.2
# The legend gets at most this share of the height, even in tiny axes.
_MAX_LEGEND_SHARE = 0.6
# Each straight piece of a curve is compared with the legend at so many points.
_POINTS_PER_SEGMENT = 20


def check_posterior(posterior: object) -> None:
    """Refuse an argument that is not a `Posterior`."""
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


def named_channels(
    measured: pf.Signal | None, restored: pf.Signal
) -> dict[str, Array]:
    """Check the signals, and return each by its name as (channel, sample)."""
    samples = {"restored": time_data(restored, "restored", min_seconds=0)}
    if measured is not None:
        before = time_data(measured, "measured", min_seconds=0)
        check_same_rate(restored, measured, "restored", "measured")
        samples = {"measured": before} | samples
    return {name: x.reshape(-1, x.shape[-1]) for name, x in samples.items()}


def longest(signals: dict[str, Array]) -> int:
    """Return the length of the longer signal; each is (channel, sample)."""
    return max(channels.shape[-1] for channels in signals.values())


def mean_power(
    channels: Array, transform: Callable[[Array], Array] = np.asarray
) -> Array:
    """Return the mean of ``transform(channels) ** 2`` over the channels.

    ``channels`` is (channel, sample). The transform gets a few channels at a
    time, and keeps them on its first axis.
    """
    step = max(_PLOT_BATCH_SAMPLES // channels.shape[-1], 1)
    batches = (
        transform(channels[start : start + step])
        for start in range(0, len(channels), step)
    )
    # The sums are made in place, since a recording may be long.
    powers = (np.einsum("i...,i...->...", x, x) for x in batches)
    total = next(powers)
    for power in powers:
        total += power
    total /= len(channels)
    return total


def block_means(values: Array, edges: Array) -> Array:
    """Average (..., n) along the last axis between the indices ``edges``."""
    sums = np.add.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1)
    return sums / np.diff(edges)


def short_time_level(
    power: Array, sampling_rate: float, frame_seconds: float
) -> tuple[Array, Array]:
    """Return the middle of each frame in s, and its level in dB.

    ``power`` holds squared samples, (sample,). A long signal gets longer
    frames, so that there are at most `MAX_TIME_POINTS`.
    """
    length = max(frame_seconds * sampling_rate, power.size / MAX_TIME_POINTS)
    n_frames = max(round(power.size / length), 1)
    edges = np.linspace(0, power.size, n_frames + 1).astype(int)
    times = (edges[:-1] + edges[1:]) / (2 * sampling_rate)
    return times, decibels(block_means(power, edges))


def decibels(power: Array) -> Array:
    """Return powers of any shape in dB; silence is NaN and breaks a line."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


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
    """Return the given axes or new ones, as a flat array.

    ``layout`` names the panels row by row, as for ``subplot_mosaic``. A new
    figure gets the ``size`` in inches, and new rows get relative ``heights``.
    """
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
    """Put the ticks of a logarithmic axis at ``centres``, (band,) in Hz."""
    # pyfar's logarithmic formatter raises a warning in matplotlib 3.11.
    labels = [f"{f / 1000:g}k" if f >= 1000 else f"{f:g}" for f in centres]
    axis.set_ticks(centres, labels)
    axis.set_ticks([], minor=True)
    axis.set_label_text("Frequency in Hz")


def limit_levels(ax: Axes, levels: Array, span_db: float) -> None:
    """Show ``levels``, (point,) in dB, down to ``span_db`` below their top."""
    levels = levels[np.isfinite(levels)]
    if levels.size:
        top = levels.max()
        bottom = max(levels.min() - AXIS_MARGIN_DB, top - span_db)
        ax.set_ylim(bottom, top + AXIS_MARGIN_DB)


def frequency_text(frequency: float) -> str:
    """Return a frequency in Hz as text, with three digits and a unit."""
    rounded = float(f"{frequency:.3g}")
    return f"{rounded / 1000:g} kHz" if rounded >= 1000 else f"{rounded:g} Hz"


def add_legend(ax: Axes, handles: Sequence[Any], labels: list[str]) -> None:
    """Add a legend that covers no curve.

    It goes to the upper right corner, or else to the lower left one. If
    neither is free, the vertical axis is extended upwards.
    """
    legend = ax.legend(
        handles,
        labels,
        loc="upper right",
        ncols=math.ceil(len(handles) / _MAX_LEGEND_ROWS),
        fontsize="small",
        columnspacing=1,
    )
    # All positions and sizes here are shares of the axes.
    corner = ax.transAxes.inverted().transform(legend.get_window_extent().p0)
    width, height = _LEGEND_MARGIN * (1 - corner)
    bottom, top = ax.get_ylim()
    x, y = _curve_points(ax).T
    y_at_right = y[(x > 1 - width) & (x <= 1)]
    in_upper_right = (y_at_right > 1 - height) & (y_at_right <= 1)
    if not in_upper_right.any():
        return
    in_lower_left = (x < width) & (y >= 0) & (y < height)
    if not in_lower_left.any():
        legend.set_loc("lower left")
        return
    stretch = np.nanmax(y_at_right) / (1 - min(height, _MAX_LEGEND_SHARE))
    ax.set_ylim(bottom, bottom + (top - bottom) * max(stretch, 1))


def _curve_points(ax: Axes) -> Array:
    """Return (point, 2) along curves and error bars, as shares of the axes."""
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
        between = np.linspace(pixels[:-1], pixels[1:], _POINTS_PER_SEGMENT)
        points += [pixels, between.reshape(-1, 2)]
    return ax.transAxes.inverted().transform(np.concatenate(points))
