"""The fitted decay of one band, and where the result turns synthetic."""

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes
from scipy.signal import butter, sosfiltfilt

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._checks import number_in, time_data
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow.plot import _canvas, _levels
from pyfar_rirflow.plot._canvas import Channel, Style, channel_index
from pyfar_rirflow.plot._legend import add_legend

_FILTER_ORDER = 8
_VALUES_PER_FRAME = 4  # independent ones; fewer make the level too ragged
_UNDER_THE_FLOOR_DB = 30


def fit(
    posterior: Posterior,
    measured: pf.Signal | None = None,
    *,
    frequency: float = 1000,
    channel: Channel | None = None,
    ax: Axes | None = None,
    style: Style = "light",
) -> Axes:
    """Plot the fitted decay of a band, its floor, and the synthetic part.

    The shading starts at :py:attr:`~pyfar_rirflow.Posterior.drawn_from`. A
    band that never reaches a floor has neither floor nor shading.

    Parameters
    ----------
    posterior : Posterior
        From :py:func:`~pyfar_rirflow.posterior` or one of its relatives.
    measured : pyfar.Signal, optional
        The responses that were fitted. Their level in the band is drawn
        behind the fit.
    frequency : float, optional
        In Hz; the band of the model that holds it is shown. The default is
        1000.
    channel : int or tuple of int, optional
        An index into the ``cshape``. The default is the first channel.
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
        >>> ax = rf.plot.fit(rf.posterior(noisy), noisy, frequency=2000)
    """
    _canvas.check_posterior(posterior)
    rate, edges = posterior.sampling_rate, posterior.band_edges
    index = _index_within(channel, posterior.cshape)
    frequency = number_in(frequency, "frequency", 0, rate / 2)
    band = int(np.searchsorted(edges[1:-1], frequency, side="right"))
    low, high = edges[band : band + 2]
    samples = None if measured is None else _samples(measured, posterior)

    end = posterior.n_samples / rate
    onset = np.nan_to_num(posterior.onset[index])
    times = np.linspace(onset, end, _levels.MAX_POINTS // 4)
    shown = posterior.fitted_level(times)[band, *index]
    floor = posterior.noise_level[band, *index]
    drawn_from = posterior.drawn_from[band, *index]
    with pf.plot.context(style):
        ax = _canvas.one_panel(ax)
        color = _canvas.COLORS["restored"]
        ax.plot(times, shown, color=color, label="fitted decay", zorder=3)
        if samples is not None:
            times, levels = _band_level(samples[index], rate, low, high)
            ax.plot(
                times,
                levels,
                color=_canvas.COLORS["measured"],
                linewidth=0.8,
                label="measured",
            )
            shown = np.append(shown, levels)
        span = 120.0
        if np.isfinite(floor):
            yellow = pf.plot.color("y")
            ax.axhline(floor, color=yellow, ls="--", label="noise floor")
            shown = np.append(shown, [floor, floor - _UNDER_THE_FLOOR_DB])
            span = np.nanmax(shown) - floor + _UNDER_THE_FLOOR_DB
        if np.isfinite(drawn_from):
            ax.axvspan(
                drawn_from,
                end,
                color=color,
                alpha=0.15,
                lw=0,
                label="synthetic",
            )
        _canvas.limit_levels(ax, shown, span)
        _canvas.label_time(ax, end)
        title = " to ".join(map(_canvas.frequency_text, (low, high)))
        if np.prod(posterior.cshape) > 1:
            title += f", channel {','.join(map(str, index))}"
        ax.set(title=title, ylabel="Level in dB")
        add_legend(ax)
    return ax


def _index_within(
    channel: Channel | None, cshape: tuple[int, ...]
) -> tuple[int, ...]:
    index = (0,) * len(cshape) if channel is None else channel_index(channel)
    if len(index) != len(cshape) or not all(
        0 <= part < size for part, size in zip(index, cshape, strict=True)
    ):
        raise ValueError(
            f"channel {channel} is not in the cshape {cshape}. Give one "
            "index for each axis, counted from 0."
        )
    return index


def _samples(measured: pf.Signal, posterior: Posterior) -> Array:
    samples = time_data(measured, "measured")
    given, fitted = (
        f"the cshape {x.cshape} at {x.sampling_rate:g} Hz"
        for x in (measured, posterior)
    )
    if given != fitted:
        raise ValueError(
            f"measured has {given}, but the posterior has {fitted}. Pass the "
            "whole signal that was fitted, and choose with channel."
        )
    return samples


def _band_level(
    samples: Array, sampling_rate: float, low: float, high: float
) -> tuple[Array, Array]:
    inner = [edge for edge in (low, high) if 0 < edge < sampling_rate / 2]
    kind = "bandpass" if len(inner) == 2 else "highpass" if low else "lowpass"
    sections = butter(
        _FILTER_ORDER, np.squeeze(inner), kind, output="sos", fs=sampling_rate
    )
    # The filter runs forwards and backwards, since its delay would shift the
    # level against the fit.
    band = sosfiltfilt(sections, np.pad(samples, 1), padtype=None)[1:-1]
    seconds = max(_VALUES_PER_FRAME / (high - low), 0.005)
    return _levels.short_time_level(band**2, sampling_rate, seconds)
