"""Plots of the decay in bands: energy decay curves, and the fitted model."""

import math
from typing import Any, TypeAlias

import numpy as np
import pyfar as pf
import pyrato
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from scipy.signal import butter, sosfiltfilt

from pyfar_rirflow._api.arguments import real_array
from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._checks import number_in, time_data
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.filters import shared_bands
from pyfar_rirflow.plot import _axes
from pyfar_rirflow.plot._axes import Channel, Style

# These are the properties of lines, by their entry in the legend.
_LineStyles: TypeAlias = dict[str, dict[str, Any]]

# All of the following values are chosen by hand.
_DEFAULT_CURVE_OCTAVES_HZ = (250, 1000, 4000)
_LOWEST_CURVE_DB = -80
# Red and blue mean measured and restored in every plot, so up to three octaves
# differ by their dashes. More octaves get colours other than red and blue.
_OCTAVE_DASHES = ("-", "--", ":")
_OCTAVE_COLORS = (
    *map(pf.plot.color, "ypgtol"),  # pyfar's colours, by their first letters
    "saddlebrown",
    "hotpink",
    "olive",
)
_FIT_PLOT_POINTS = 250  # along the fitted decay
_FIT_PLOT_FILTER_ORDER = 8  # of the Butterworth filter for the measured band
_FIT_PLOT_BELOW_FLOOR_DB = 30  # shown below the noise floor
# A frame of the measured level has at least this product of bandwidth and
# duration. A smaller one makes the level too ragged.
_FIT_PLOT_TIME_BANDWIDTH = 4
_FIT_PLOT_MIN_FRAME_SECONDS = 0.005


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
    signals = _axes.named_channels(measured, restored)
    rate = restored.sampling_rate
    filters = _octave_filters(frequencies, rate)
    with pf.plot.context(style):
        ax = _axes.one_panel(ax)
        of_signal, of_octave = _line_styles(list(signals), list(filters))
        # A disturbance may have more energy than the response, so a measured
        # curve may start above 0 dB.
        top = 0.0
        for centre, band in filters.items():
            octave = _axes.frequency_text(centre)
            curves = {
                name: _decay_curve(channels, band)
                for name, channels in signals.items()
            }
            _, restored_energy = curves["restored"]
            reference = _axes.decibels(restored_energy[:1])
            for name, (times, energy) in curves.items():
                levels = _axes.decibels(energy) - reference
                top = np.fmax(top, levels[0])
                ax.plot(
                    times,
                    levels,
                    label=f"{name}, {octave}",
                    **of_signal[name],
                    **of_octave[octave],
                )
        _axes.label_time(ax, _axes.longest(signals) / rate)
        ax.set_ylabel("Energy decay in dB")
        ax.set_ylim(_LOWEST_CURVE_DB, top + _axes.AXIS_MARGIN_DB)
        ax.set_title(_axes.titled("Decay per octave", *signals.values()))
        entries = of_octave if measured is None else of_octave | of_signal
        handles = [
            Line2D([], [], **{"color": "gray", **properties})
            for properties in entries.values()
        ]
        _axes.add_legend(ax, handles, list(entries))
    return ax


def _line_styles(
    names: list[str], centres: list[float]
) -> tuple[_LineStyles, _LineStyles]:
    """Return the line properties of each signal, and of each octave."""
    octaves = list(map(_axes.frequency_text, centres))
    of_signal: _LineStyles = {}
    of_octave: _LineStyles = {}
    if len(octaves) <= len(_OCTAVE_DASHES):
        for name in names:
            of_signal[name] = {"color": _axes.SIGNAL_COLORS[name]}
        for number, octave in enumerate(octaves):
            of_octave[octave] = {"linestyle": _OCTAVE_DASHES[number]}
    else:
        for name in names:
            dashes = "--" if name == "measured" else "-"
            of_signal[name] = {"linestyle": dashes}
        for number, octave in enumerate(octaves):
            of_octave[octave] = {"color": _OCTAVE_COLORS[number]}
    return of_signal, of_octave


def _octave_filters(
    frequencies: ArrayLike | None, sampling_rate: float
) -> dict[float, pf.FilterSOS]:
    """Check nominal centres, (octave,) in Hz, and return a filter for each."""
    bands = shared_bands(sampling_rate, 1)
    sections = dict(
        zip(bands.centres.tolist(), bands.filters.coefficients, strict=True)
    )
    if frequencies is None:
        frequencies = [f for f in _DEFAULT_CURVE_OCTAVES_HZ if f in sections]
    chosen = real_array(frequencies, "frequencies", "in Hz").ravel().tolist()
    if not chosen or not set(chosen) <= set(sections):
        raise ValueError(
            f"frequencies is {frequencies!r}, but the octaves at this "
            f"sampling rate are {list(sections)}. Choose among them."
        )
    return {f: pf.FilterSOS(sections[f][None], sampling_rate) for f in chosen}


def _decay_curve(channels: Array, band: pf.FilterSOS) -> tuple[Array, Array]:
    """Return times in s, and the band's energy that remains after each.

    This is the backward integration after Schroeder, of the mean power of
    ``channels``, (channel, sample).
    """

    def filtered(rows: Array) -> Array:
        output = band.process(pf.Signal(rows, band.sampling_rate))
        return np.reshape(output.time, rows.shape)

    power = pf.Signal(_axes.mean_power(channels, filtered), band.sampling_rate)
    curve = pyrato.edc.schroeder_integration(power, is_energy=True)
    step = math.ceil(power.n_samples / _axes.MAX_TIME_POINTS)
    # The copies let the arrays of full length be freed.
    return curve.times[::step].copy(), curve.time[0, ::step].copy()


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
        From :py:func:`~pyfar_rirflow.posterior` or one of the
        ``posterior_*`` functions.
    measured : pyfar.Signal, optional
        The responses that were fitted. Their level in the band is drawn
        behind the fit.
    frequency : float, optional
        The plot shows the model's band that holds this frequency in Hz. The
        default is 1000.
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
    _axes.check_posterior(posterior)
    rate = posterior.sampling_rate
    edges = posterior.band_edges
    index = _index_within(channel, posterior.cshape)
    frequency = number_in(frequency, "frequency", 0, rate / 2)
    band = int(np.searchsorted(edges[1:-1], frequency, side="right"))
    low = edges[band]
    high = edges[band + 1]
    samples = None
    if measured is not None:
        samples = _fitted_samples(measured, posterior)[index]

    end = posterior.n_samples / rate
    onset = np.nan_to_num(posterior.onset[index])
    times = np.linspace(onset, end, _FIT_PLOT_POINTS)
    fitted = posterior.fitted_level(times)[band, *index]
    floor = posterior.noise_level[band, *index]
    drawn_from = posterior.drawn_from[band, *index]
    with pf.plot.context(style):
        ax = _axes.one_panel(ax)
        blue = _axes.SIGNAL_COLORS["restored"]
        ax.plot(times, fitted, color=blue, label="fitted decay", zorder=3)
        # The vertical axis must cover all of these levels.
        shown = fitted
        span_db = _axes.LEVEL_AXIS_SPAN_DB
        if samples is not None:
            times, levels = _band_level(samples, rate, low, high)
            red = _axes.SIGNAL_COLORS["measured"]
            ax.plot(times, levels, color=red, linewidth=0.8, label="measured")
            shown = np.append(shown, levels)
        if np.isfinite(floor):
            yellow = pf.plot.color("y")
            ax.axhline(floor, color=yellow, ls="--", label="noise floor")
            shown = np.append(shown, [floor, floor - _FIT_PLOT_BELOW_FLOOR_DB])
            span_db = np.nanmax(shown) - floor + _FIT_PLOT_BELOW_FLOOR_DB
        if np.isfinite(drawn_from):
            ax.axvspan(
                drawn_from,
                end,
                color=blue,
                alpha=_axes.SHADING_OPACITY,
                lw=0,
                label="synthetic",
            )
        _axes.limit_levels(ax, shown, span_db)
        _axes.label_time(ax, end)
        title = f"{_axes.frequency_text(low)} to {_axes.frequency_text(high)}"
        if np.prod(posterior.cshape) > 1:
            title += f", channel {','.join(map(str, index))}"
        ax.set(title=title, ylabel="Level in dB")
        _axes.add_legend(ax, *ax.get_legend_handles_labels())
    return ax


def _index_within(
    channel: Channel | None, cshape: tuple[int, ...]
) -> tuple[int, ...]:
    """Check a channel's index; the default is that of the first channel."""
    if channel is None:
        index = (0,) * len(cshape)
    else:
        index = _axes.channel_index(channel)
    if len(index) != len(cshape) or not all(
        0 <= part < size for part, size in zip(index, cshape, strict=True)
    ):
        raise ValueError(
            f"channel {channel} is not in the cshape {cshape}. Give one "
            "index for each axis, counted from 0."
        )
    return index


def _fitted_samples(measured: pf.Signal, posterior: Posterior) -> Array:
    """Return (*cshape, sample), if the signal can be the one of the fit."""

    def described(x: pf.Signal | Posterior) -> str:
        return f"the cshape {x.cshape} at {x.sampling_rate:g} Hz"

    samples = time_data(measured, "measured")
    given = described(measured)
    fitted = described(posterior)
    if given != fitted:
        raise ValueError(
            f"measured has {given}, but the posterior has {fitted}. Pass the "
            "whole signal that was fitted, and choose with channel."
        )
    return samples


def _band_level(
    samples: Array, sampling_rate: float, low: float, high: float
) -> tuple[Array, Array]:
    """Return times in s, and the level in dB from ``low`` to ``high`` Hz.

    ``samples`` is one channel, (sample,).
    """
    cutoffs = [edge for edge in (low, high) if 0 < edge < sampling_rate / 2]
    if len(cutoffs) == 2:
        kind = "bandpass"
    elif low > 0:
        kind = "highpass"
    else:
        kind = "lowpass"
    sections = butter(
        _FIT_PLOT_FILTER_ORDER,
        np.squeeze(cutoffs),
        kind,
        output="sos",
        fs=sampling_rate,
    )
    # The filter runs forwards and backwards, since its delay would shift the
    # level against the fit. A zero at each end lets it start from rest.
    band = sosfiltfilt(sections, np.pad(samples, 1), padtype=None)[1:-1]
    frame_seconds = max(
        _FIT_PLOT_TIME_BANDWIDTH / (high - low), _FIT_PLOT_MIN_FRAME_SECONDS
    )
    return _axes.short_time_level(band**2, sampling_rate, frame_seconds)
