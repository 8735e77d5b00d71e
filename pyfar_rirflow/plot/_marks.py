"""Mark the findings, the filled gaps and the synthetic part in a plot."""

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
from pyfar_rirflow.plot import _axes

# Each kind of finding gets one of these markers, and a row of its own.
_FINDING_MARKERS = "^osDP*X"
_FINDING_ROW_HEIGHT = 0.06  # of the height of the axes; chosen by hand


def checked_summary(
    posterior: Posterior | None, restored: pf.Signal
) -> Summary | None:
    """Return what the fit found, if the posterior belongs to the signal."""

    def described(x: pf.Signal | Posterior) -> str:
        return (
            f"the cshape {x.cshape} and {x.n_samples} samples at "
            f"{x.sampling_rate:g} Hz"
        )

    if posterior is None:
        return None
    _axes.check_posterior(posterior)
    given = described(restored)
    fitted = described(posterior)
    if given != fitted:
        raise ValueError(
            f"restored has {given}, but the posterior has {fitted}. Pass the "
            "whole response, before it is trimmed or resampled."
        )
    return result_of(posterior).summary


def mark_response(ax: Axes, summary: Summary) -> None:
    """Mark gaps, synthetic part and findings along the response's time."""
    if summary.gaps is not None and summary.gaps.size:
        _shade(ax, summary.gaps, "filled gap")
    start = _upper_median(_synthetic_from(summary))
    _, end = ax.get_xlim()
    if start < end:
        _shade(ax, np.array([[start, end]]), "synthetic in most bands")
    mark_findings(ax, summary, in_recording=False)


def mark_spectrogram(ax: Axes, summary: Summary) -> None:
    """Draw where each band turns synthetic, and say so in the title."""
    starts = _synthetic_from(summary)
    _, end = ax.get_xlim()
    if not (starts < end).any():
        return
    edges = summary.band_edges.clip(*ax.get_ylim())
    is_shown = (starts < end) & (np.diff(edges) > 0)
    # The line is a staircase, with a vertical piece for each band.
    ax.plot(
        np.repeat(np.where(is_shown, starts, np.nan), 2),
        np.repeat(edges, 2)[1:-1],
        color=_axes.SIGNAL_COLORS["restored"],
        path_effects=[withStroke(linewidth=3, foreground="white")],
        label="synthetic from",
        scalex=False,
        scaley=False,
    )
    ax.set_title(f"{ax.get_title()}\nsynthetic to the right of the line")


def _synthetic_from(summary: Summary) -> Array:
    """Return the time in s at which each band turns synthetic, (band,).

    It is the median over the channels in which the band was excited and has a
    decay, and NaN if there is no such channel.
    """
    edges = summary.band_edges[:, None]
    low, high = summary.passbands
    is_excited = (edges[1:] > low) & (edges[:-1] < high)
    has_decay = np.isfinite(summary.times[..., 0])
    starts = summary.onsets + summary.measured_for
    starts = np.where(is_excited & has_decay, starts, np.nan)
    return np.array([_upper_median(band) for band in starts])


def _upper_median(times: Array) -> float:
    """Return the median of ``times``, (n,) in s, and ignore NaN.

    Two middle values are not averaged. The later one is taken, and it may be
    infinite.
    """
    known = np.sort(times[~np.isnan(times)])
    return float(known[known.size // 2]) if known.size else np.nan


def _shade(ax: Axes, spans: Array, label: str) -> None:
    """Shade ``spans``, (span, 2), each from its start to its stop in s."""
    ax.broken_barh(
        [(start, stop - start) for start, stop in spans],
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolor=(_axes.SIGNAL_COLORS["restored"], _axes.SHADING_OPACITY),
        edgecolor=(_axes.SIGNAL_COLORS["restored"], 0.6),
        linewidth=0.8,  # The edge shows a gap that is under a pixel wide.
        label=label,
    )


def mark_findings(ax: Axes, summary: Summary, *, in_recording: bool) -> None:
    """Mark the findings in the recording, or those in the response."""
    timed = [
        (kind, times)
        for kind, alike in by_kind(summary.notable_findings).items()
        if (times := distinct_times(alike))
    ]
    color = plt.rcParams["text.color"]
    # With this transform, x is in s and y is a share of the axes.
    place = ax.get_xaxis_transform()
    height = 0.0
    # The markers are dealt out to the kinds of both the recording and the
    # response, so that a marker has one meaning in a figure that shows both.
    markers = itertools.cycle(_FINDING_MARKERS)
    for (kind, times), marker in zip(timed, markers, strict=False):
        if KINDS[kind].in_recording != in_recording:
            continue
        height += _FINDING_ROW_HEIGHT
        heights = np.full(len(times), height)
        ax.plot(
            times, heights, marker, color=color, transform=place, label=kind
        )
        ax.vlines(times, 0, 1, color, "dotted", transform=place, lw=0.8)
