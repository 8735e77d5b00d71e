"""Marks for gaps, findings, and where the synthetic part begins."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from pyfar_rirflow._api.posterior import Posterior, result_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import by_kind, distinct_times
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow.plot import _canvas

_MARKERS = "^osDP*X"
_MARKER_HEIGHT = 0.06  # of the axes; each kind has a row of its own


def checked_summary(
    posterior: Posterior | None, restored: pf.Signal
) -> Summary | None:
    """Return what there is to mark."""
    if posterior is None:
        return None
    _canvas.check_posterior(posterior)
    given, fitted = (
        f"the cshape {x.cshape} and {x.n_samples} samples at "
        f"{x.sampling_rate:g} Hz"
        for x in (restored, posterior)
    )
    if given != fitted:
        raise ValueError(
            f"restored has {given}, but the posterior has {fitted}. Pass the "
            "whole response, before it is trimmed or resampled."
        )
    return result_of(posterior).summary


def mark_response(ax: Axes, summary: Summary) -> None:
    """Mark a plot of levels along the time of the response."""
    if summary.gaps is not None and summary.gaps.size:
        _shade(ax, summary.gaps, "filled gap")
    start, end = _median(_synthetic_from(summary)), ax.get_xlim()[1]
    if start < end:
        _shade(ax, np.array([[start, end]]), "synthetic in most bands")
    mark_findings(ax, summary, in_recording=False)


def mark_spectrogram(ax: Axes, summary: Summary) -> None:
    """Draw where each band turns synthetic, and say so in the title."""
    starts, end = _synthetic_from(summary), ax.get_xlim()[1]
    if not (starts < end).any():
        return
    edges = summary.band_edges.clip(*ax.get_ylim())
    is_shown = (starts < end) & (np.diff(edges) > 0)
    ax.plot(
        np.repeat(np.where(is_shown, starts, np.nan), 2),
        np.repeat(edges, 2)[1:-1],
        color=_canvas.COLORS["restored"],
        path_effects=[withStroke(linewidth=3, foreground="white")],
        label="synthetic from",
        scalex=False,
        scaley=False,
    )
    ax.set_title(f"{ax.get_title()}\nsynthetic to the right of the line")


def _synthetic_from(summary: Summary) -> Array:
    """Return the seconds of each band, as the median over the channels."""
    edges, (low, high) = summary.band_edges[:, None], summary.passbands
    is_shown = (edges[1:] > low) & (edges[:-1] < high)
    is_shown &= np.isfinite(summary.times[..., 0])
    starts = np.where(is_shown, summary.onsets + summary.measured_for, np.nan)
    return np.array(list(map(_median, starts)))


def _median(times: Array) -> float:
    """Pass over NaN, and take the later of two, which may be infinite."""
    known = np.sort(times[~np.isnan(times)])
    return float(known[known.size // 2]) if known.size else np.nan


def _shade(ax: Axes, spans: Array, label: str) -> None:
    ax.broken_barh(
        [(start, stop - start) for start, stop in spans],
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolor=(_canvas.COLORS["restored"], 0.15),
        edgecolor=(_canvas.COLORS["restored"], 0.6),
        linewidth=0.8,  # the edge shows a gap that is under a pixel wide
        label=label,
    )


def mark_findings(ax: Axes, summary: Summary, *, in_recording: bool) -> None:
    """Mark the findings whose times are of the recording, or the response."""
    timed = [
        (kind, times)
        for kind, alike in by_kind(summary.notable_findings).items()
        if (times := distinct_times(alike))
    ]
    color, place = plt.rcParams["text.color"], ax.get_xaxis_transform()
    height = 0.0
    # The kinds are counted over both panels, so that each marker has one
    # meaning in the figure.
    for (kind, times), marker in zip(timed, itertools.cycle(_MARKERS)):
        if KINDS[kind].in_recording != in_recording:
            continue
        height += _MARKER_HEIGHT
        heights = np.full(len(times), height)
        ax.plot(
            times, heights, marker, color=color, transform=place, label=kind
        )
        ax.vlines(times, 0, 1, color, "dotted", transform=place, lw=0.8)
