"""The level over time, before and after."""

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow.plot import _canvas, _levels, _marks
from pyfar_rirflow.plot._canvas import Style
from pyfar_rirflow.plot._legend import add_legend

_FRAME_SECONDS = 0.004
_SPAN_DB = 120


def time(
    measured: pf.Signal | None,
    restored: pf.Signal,
    *,
    posterior: Posterior | None = None,
    ax: Axes | None = None,
    style: Style = "light",
) -> Axes:
    """Plot the level over time, before and after a restoration.

    The level is the mean square in frames of 4 ms, or of a thousandth of the
    signal if that is longer, in dB relative to 1. For the waveform itself,
    use :py:func:`pyfar.plot.time`.

    Parameters
    ----------
    measured : pyfar.Signal or None
        The responses before. Pass ``None`` to show only ``restored``.
    restored : pyfar.Signal
        The responses after.
    posterior : Posterior, optional
        The posterior of the same measurement. With it, the plot marks the
        findings in the response, and shades the gaps or the part that is
        synthetic in most bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is the current axes.
    style : str, optional
        ``"light"``, the default, ``"dark"``, or whatever else
        :py:func:`pyfar.plot.context` takes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    .. plot::

        >>> import pyfar_rirflow as rf
        >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 30)
        >>> ax = rf.plot.time(
        ...     noisy, rf.denoise(noisy), posterior=rf.posterior(noisy))
    """
    signals = _levels.named_channels(measured, restored)
    summary = _marks.checked_summary(posterior, restored)
    with pf.plot.context(style):
        ax = _canvas.one_panel(ax)
        draw_responses(ax, signals, restored.sampling_rate, summary)
    return ax


def draw_responses(
    ax: Axes, signals: dict[str, Array], rate: float, summary: Summary | None
) -> None:
    """Draw the levels of responses, with their marks."""
    _draw_levels(ax, signals, rate, "Level")
    if summary:
        _marks.mark_response(ax, summary)
    add_legend(ax)


def draw_recording(
    ax: Axes, channels: Array, rate: float, summary: Summary
) -> None:
    """Draw the level of a recording, with what was found in it."""
    _draw_levels(ax, {"measured": channels}, rate, "Recording")
    ax.set_xlabel("Time in the recording in s")
    _marks.mark_findings(ax, summary, in_recording=True)
    handles, labels = ax.get_legend_handles_labels()
    if labels[1:]:  # the title names the one curve
        add_legend(ax, handles[1:], labels[1:])


def _draw_levels(
    ax: Axes, signals: dict[str, Array], rate: float, title: str
) -> None:
    for name, channels in signals.items():
        times, levels = _levels.short_time_level(
            _levels.mean_power(channels), rate, _FRAME_SECONDS
        )
        ax.plot(times, levels, color=_canvas.COLORS[name], label=name)
    shown = np.hstack(
        [
            line.get_ydata()
            for line in ax.lines
            if line.get_transform() == ax.transData
        ]
    )
    _canvas.limit_levels(ax, shown, _SPAN_DB)
    _canvas.label_time(ax, _levels.longest(signals) / rate)
    ax.set_ylabel("Level in dB")
    ax.set_title(_canvas.titled(title, *signals.values()))
