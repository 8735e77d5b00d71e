"""Spectrograms, before and after."""

import math

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow.plot import _canvas, _levels
from pyfar_rirflow.plot._canvas import Panels, Style

_WINDOW_SECONDS = 0.03
_OCTAVES = np.array([31.5, 63, *(125 * 2 ** np.arange(12))])
_MAX_ROWS = 200
_SPAN_DB = 100


def spectrograms(
    measured: pf.Signal | None,
    restored: pf.Signal,
    *,
    ax: Panels | Axes | None = None,
    style: Style = "light",
) -> Array:
    """Plot spectrograms before and after a restoration, on one colour scale.

    The scale covers 100 dB, and 0 dB is the loudest point of both.

    Parameters
    ----------
    measured, restored : pyfar.Signal
        As in :py:func:`time`; ``measured`` may be ``None``.
    ax : array_like of matplotlib.axes.Axes, optional
        One axes per signal. By default they are made in the current figure
        if that is empty, and else in a new one.
    style : str, optional
        As in :py:func:`time`.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One axes per signal.

    Examples
    --------
    .. plot::

        >>> import pyfar_rirflow as rf
        >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 30)
        >>> axes = rf.plot.spectrograms(noisy, rf.denoise(noisy))
    """
    signals = _levels.named_channels(measured, restored)
    rate, n_samples = restored.sampling_rate, _levels.longest(signals)
    window = _window_length(n_samples, rate)
    cells = {k: _cell_powers(x, rate, window) for k, x in signals.items()}
    peak = max(power.max() for *_, power in cells.values()) or 1.0
    scale = Normalize(-_SPAN_DB, 0)
    with pf.plot.context(style):
        panels = _canvas.several_panels(ax, [list(signals)], (9, 4))
        for panel, name in zip(panels, cells, strict=True):
            times, frequencies, power = cells[name]
            # Silence gets the darkest colour, where NaN would leave a hole.
            levels = _levels.decibels(np.maximum(power / peak, 1e-30))
            mesh = panel.pcolormesh(
                times, frequencies, levels, norm=scale, rasterized=True
            )
            panel.set_title(_canvas.titled(name.capitalize(), signals[name]))
            _canvas.label_time(panel, n_samples / rate)
            _label_frequency(panel, max(frequencies[0], 20), rate / 2)
        panel.figure.colorbar(mesh, ax=list(panels), label="Level in dB")
    return panels


def _window_length(n_samples: int, sampling_rate: float) -> int:
    length = min(_WINDOW_SECONDS * sampling_rate, n_samples / 8)
    length = max(length, 2 * n_samples / _levels.MAX_POINTS, 8)
    return int(2 ** round(math.log2(length)))


def _cell_powers(
    channels: Array, sampling_rate: float, window: int
) -> tuple[Array, Array, Array]:
    """Return the cells' edges in time and in frequency, and their powers."""
    hop = window // 2

    def magnitudes(rows: Array) -> Array:
        # Unpadded, the window's flank would hide the direct sound.
        padded = pf.Signal(np.pad(rows, [(0, 0), (hop, hop)]), sampling_rate)
        found = pf.dsp.spectrogram(padded, "hann", window, normalize=False)
        return np.reshape(found[2], (len(rows), hop + 1, -1))

    power = _levels.mean_power(channels, magnitudes)
    # On a logarithmic axis most bins are narrower than a pixel.
    bins = np.unique(np.geomspace(1, hop + 1, _MAX_ROWS).round().astype(int))
    return (
        (np.arange(power.shape[1] + 1) - 0.5) * hop / sampling_rate,
        (bins - 0.5) * sampling_rate / window,
        _levels.block_means(power.T, bins).T,
    )


def _label_frequency(ax: Axes, lowest: float, highest: float) -> None:
    ax.set_yscale("log")
    _canvas.label_octaves(ax.yaxis, _OCTAVES)
    ax.set_ylim(lowest, highest)
    ax.grid(linestyle="dotted", color="white")
