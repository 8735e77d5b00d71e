"""The level over time, before and after."""

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes

from pyfar_rirflow.plot import _canvas, _levels
from pyfar_rirflow.plot._canvas import Style

_FRAME_SECONDS = 0.004
_SPAN_DB = 120


def time(
    measured: pf.Signal | None,
    restored: pf.Signal,
    *,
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
        The responses before. Pass ``None`` if there are none, as after a
        deconvolution.
    restored : pyfar.Signal
        The responses after.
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
        >>> ax = rf.plot.time(noisy, rf.denoise(noisy))
    """
    signals = _levels.named_channels(measured, restored)
    rate = restored.sampling_rate
    with pf.plot.context(style):
        ax = _canvas.one_panel(ax)
        for name, channels in signals.items():
            times, levels = _levels.short_time_level(
                _levels.mean_power(channels), rate, _FRAME_SECONDS
            )
            ax.plot(times, levels, color=_canvas.COLORS[name], label=name)
        shown = np.hstack([line.get_ydata() for line in ax.lines])
        _canvas.limit_levels(ax, shown, _SPAN_DB)
        _canvas.label_time(ax, _levels.longest(signals) / rate)
        ax.set_ylabel("Level in dB")
        ax.legend(loc="upper right")
    return ax
