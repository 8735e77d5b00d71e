"""One figure that shows what a restoration did."""

import pyfar as pf

from pyfar_rirflow._core.types import Array
from pyfar_rirflow.plot import _canvas, _levels
from pyfar_rirflow.plot._canvas import Panels, Style
from pyfar_rirflow.plot._decay_curves import decay_curves
from pyfar_rirflow.plot._spectrograms import spectrograms
from pyfar_rirflow.plot._time import time


def summary(
    measured: pf.Signal | None,
    restored: pf.Signal,
    *,
    ax: Panels | None = None,
    style: Style = "light",
) -> Array:
    """Plot `time`, `decay_curves` and `spectrograms` in one figure.

    Parameters
    ----------
    measured, restored : pyfar.Signal
        As in :py:func:`time`; ``measured`` may be ``None``.
    ax : array_like of matplotlib.axes.Axes, optional
        Four axes, or three without ``measured``. By default they are made in
        the current figure if that is empty, and else in a new one.
    style : str, optional
        As in :py:func:`time`.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        A flat array: the level, the decay curves, and each spectrogram.

    Examples
    --------
    .. plot::

        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(n_channels=2, seed=1)
        >>> noisy = rf.synthetic.add_noise(room, 30, color="pink")
        >>> axes = rf.plot.summary(noisy, rf.denoise(noisy))
    """
    signals = _levels.named_channels(measured, restored)
    layout = [
        ["time", "decay"],
        ["restored" if measured is None else "measured", "restored"],
    ]
    count = len(signals["restored"])
    note = f", mean of {count} channels" if count > 1 else ""
    with pf.plot.context(style):
        panels = _canvas.several_panels(ax, layout, (10, 7))
        time(measured, restored, ax=panels[0], style=style)
        decay_curves(measured, restored, ax=panels[1], style=style)
        spectrograms(measured, restored, ax=panels[2:], style=style)
        panels[0].set_title(f"Level{note}")
        panels[1].set_title("Decay per octave")
    return panels
