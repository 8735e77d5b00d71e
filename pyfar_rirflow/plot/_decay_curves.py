"""Energy decay curves per octave, before and after."""

import math
from typing import Any, TypeAlias

import numpy as np
import pyfar as pf
import pyrato
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from pyfar_rirflow._api.arguments import real_array
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.filters import shared_bands
from pyfar_rirflow.plot import _canvas, _levels
from pyfar_rirflow.plot._canvas import Style
from pyfar_rirflow.plot._legend import add_legend

_Looks: TypeAlias = dict[str, dict[str, Any]]
_NEUTRAL: dict[str, Any] = {"color": "gray"}
_DEFAULT_OCTAVES = (250, 1000, 4000)
# Red and blue mean measured and restored in every plot, so a few octaves
# differ by their dashes. More of them need colours, and get other ones.
_DASHES = ("-", "--", ":")
_OCTAVE_COLORS = (
    *map(pf.plot.color, "ypgtol"),
    *("saddlebrown", "hotpink", "olive"),
)


def decay_curves(
    measured: pf.Signal | None,
    restored: pf.Signal,
    *,
    frequencies: ArrayLike | None = None,
    ax: Axes | None = None,
    style: Style = "light",
) -> Axes:
    """Plot energy decay curves per octave, before and after a restoration.

    The curves are pyrato's Schroeder integrals, with no treatment of the
    noise. In each band, 0 dB is the whole energy of the restored response.

    Parameters
    ----------
    measured, restored : pyfar.Signal
        As in :py:func:`time`; ``measured`` may be ``None``.
    frequencies : float or array_like, optional
        Nominal centres of octaves in Hz, from 63 to 16000. The default is
        250, 1000 and 4000, as far as the sampling rate allows.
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
        >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 30)
        >>> ax = rf.plot.decay_curves(
        ...     noisy, rf.denoise(noisy), frequencies=[125, 1000, 8000])
    """
    signals = _levels.named_channels(measured, restored)
    rate = restored.sampling_rate
    filters = _chosen_filters(frequencies, rate)
    with pf.plot.context(style):
        ax = _canvas.one_panel(ax)
        of_signal, of_octave = _looks(list(signals), list(filters))
        top = 0.0  # a disturbance may have more energy than the response
        for centre, band in filters.items():
            text = _canvas.frequency_text(centre)
            curves = {k: _decay_curve(x, band) for k, x in signals.items()}
            reference = _levels.decibels(curves["restored"][1][:1])
            for name, (times, energy) in curves.items():
                levels = _levels.decibels(energy) - reference
                top = np.fmax(top, levels[0])
                ax.plot(
                    times,
                    levels,
                    label=f"{name}, {text}",
                    **of_signal[name],
                    **of_octave[text],
                )
        _canvas.label_time(ax, _levels.longest(signals) / rate)
        ax.set(ylabel="Energy decay in dB", ylim=(-80, top + 5))
        ax.set_title(_canvas.titled("Decay per octave", *signals.values()))
        looks = of_octave if measured is None else of_octave | of_signal
        keys = [Line2D([], [], **_NEUTRAL | x) for x in looks.values()]
        add_legend(ax, keys, list(looks))
    return ax


def _looks(names: list[str], centres: list[float]) -> tuple[_Looks, _Looks]:
    """Return the line properties of each signal, and of each octave."""
    texts = list(map(_canvas.frequency_text, centres))
    if len(centres) <= len(_DASHES):
        return (
            {name: {"color": _canvas.COLORS[name]} for name in names},
            {x: {"linestyle": _DASHES[n]} for n, x in enumerate(texts)},
        )
    return (
        {x: {"linestyle": _DASHES[x == "measured"]} for x in names},
        {x: {"color": _OCTAVE_COLORS[n]} for n, x in enumerate(texts)},
    )


def _chosen_filters(
    frequencies: ArrayLike | None, sampling_rate: float
) -> dict[float, pf.FilterSOS]:
    bands = shared_bands(sampling_rate, 1)
    sections = dict(
        zip(bands.centres.tolist(), bands.filters.coefficients, strict=True)
    )
    if frequencies is None:
        frequencies = [f for f in _DEFAULT_OCTAVES if f in sections]
    chosen = real_array(frequencies, "frequencies", "in Hz").ravel().tolist()
    if not chosen or not set(chosen) <= set(sections):
        raise ValueError(
            f"frequencies is {frequencies!r}, but the octaves at this "
            f"sampling rate are {list(sections)}. Choose among them."
        )
    return {f: pf.FilterSOS(sections[f][None], sampling_rate) for f in chosen}


def _decay_curve(channels: Array, band: pf.FilterSOS) -> tuple[Array, Array]:
    """Return times, and the energy that remains after each."""

    def filtered(rows: Array) -> Array:
        output = band.process(pf.Signal(rows, band.sampling_rate))
        return np.reshape(output.time, rows.shape)

    power = pf.Signal(
        _levels.mean_power(channels, filtered), band.sampling_rate
    )
    curve = pyrato.edc.schroeder_integration(power, is_energy=True)
    step = math.ceil(power.n_samples / _levels.MAX_POINTS)
    return curve.times[::step].copy(), curve.time[0, ::step].copy()
