"""Plots of signals before and after: level, spectrograms, and the summary."""

import math
import textwrap

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow.plot import _axes, _marks
from pyfar_rirflow.plot._axes import Panels, Style
from pyfar_rirflow.plot._decay import decay_curves
from pyfar_rirflow.plot._division import division_and_result

# The ticks of a spectrogram stand at the nominal centres of the octaves.
_SPECTROGRAM_TICKS_HZ = np.array([31.5, 63, *(125 * 2 ** np.arange(12))])
# These sizes are those of the caption's font, DejaVu Sans in 9 points.
_CAPTION_FONT_POINTS = 9
_CAPTION_LETTERS_PER_INCH = 14
_CAPTION_LINE_INCHES = 0.15

# All of the following values are chosen by hand.
_LEVEL_PLOT_FRAME_SECONDS = 0.004
_SPECTROGRAM_WINDOW_SECONDS = 0.03
_SPECTROGRAM_MIN_WINDOW_SAMPLES = 8
_SPECTROGRAM_MIN_WINDOWS = 8  # A shorter signal gets a shorter window.
_SPECTROGRAM_MAX_ROWS = 200
_SPECTROGRAM_LOWEST_HZ = 20
_SPECTROGRAM_SPAN_DB = 100
_SPECTROGRAM_SILENCE = 1e-30  # of the highest power; far below the scale
_SPECTROGRAM_FIGURE_INCHES = (9, 4)
_SUMMARY_WIDTH_INCHES = 10
_SUMMARY_ROW_INCHES = 3.5
_SUMMARY_RECORDING_INCHES = 1.8  # the height of the row of the recording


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
        The responses before the restoration. Pass ``None`` to show only
        ``restored``.
    restored : pyfar.Signal
        The responses after the restoration.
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
    signals = _axes.named_channels(measured, restored)
    found = _marks.checked_summary(posterior, restored)
    with pf.plot.context(style):
        ax = _axes.one_panel(ax)
        _plot_responses(ax, signals, restored.sampling_rate, found)
    return ax


def _plot_responses(
    ax: Axes, signals: dict[str, Array], rate: float, found: Summary | None
) -> None:
    """Plot the levels of responses, each (channel, sample), with marks."""
    _plot_levels(ax, signals, rate, "Level")
    if found:
        _marks.mark_response(ax, found)
    _axes.add_legend(ax, *ax.get_legend_handles_labels())


def _plot_recording(
    ax: Axes, channels: Array, rate: float, found: Summary
) -> None:
    """Plot the level of a recording, (channel, sample), with its findings."""
    _plot_levels(ax, {"measured": channels}, rate, "Recording")
    ax.set_xlabel("Time in the recording in s")
    _marks.mark_findings(ax, found, in_recording=True)
    # The title names the one curve, so the legend lists only the marks.
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) > 1:
        _axes.add_legend(ax, handles[1:], labels[1:])


def _plot_levels(
    ax: Axes, signals: dict[str, Array], rate: float, title: str
) -> None:
    """Plot the level over time of each signal, (channel, sample)."""
    for name, channels in signals.items():
        times, levels = _axes.short_time_level(
            _axes.mean_power(channels), rate, _LEVEL_PLOT_FRAME_SECONDS
        )
        ax.plot(times, levels, color=_axes.SIGNAL_COLORS[name], label=name)
    # Curves that were in the axes before stay in view too.
    curves = [x for x in ax.lines if x.get_transform() == ax.transData]
    shown = np.hstack([curve.get_ydata() for curve in curves])
    _axes.limit_levels(ax, shown, _axes.LEVEL_AXIS_SPAN_DB)
    _axes.label_time(ax, _axes.longest(signals) / rate)
    ax.set_ylabel("Level in dB")
    ax.set_title(_axes.titled(title, *signals.values()))


def spectrograms(
    measured: pf.Signal | None,
    restored: pf.Signal,
    *,
    ax: Panels | Axes | None = None,
    style: Style = "light",
) -> Array:
    """Plot spectrograms before and after a restoration, on one colour scale.

    The scale covers 100 dB, and 0 dB is the loudest point of both signals.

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
    signals = _axes.named_channels(measured, restored)
    rate = restored.sampling_rate
    n_samples = _axes.longest(signals)
    window_length = _window_length(n_samples, rate)
    grids = {
        name: _spectrogram(channels, rate, window_length)
        for name, channels in signals.items()
    }
    peak = max(power.max() for _, _, power in grids.values()) or 1.0
    scale = Normalize(-_SPECTROGRAM_SPAN_DB, 0)
    with pf.plot.context(style):
        layout = [list(signals)]
        panels = _axes.several_panels(ax, layout, _SPECTROGRAM_FIGURE_INCHES)
        for panel, name in zip(panels, grids, strict=True):
            times, frequencies, power = grids[name]
            # Silence gets the darkest colour, where NaN would leave a hole.
            power = np.maximum(power / peak, _SPECTROGRAM_SILENCE)
            levels = _axes.decibels(power)
            mesh = panel.pcolormesh(
                times, frequencies, levels, norm=scale, rasterized=True
            )
            panel.set_title(_axes.titled(name.capitalize(), signals[name]))
            _axes.label_time(panel, n_samples / rate)
            panel.set_yscale("log")
            _axes.label_octaves(panel.yaxis, _SPECTROGRAM_TICKS_HZ)
            lowest = max(frequencies[0], _SPECTROGRAM_LOWEST_HZ)
            panel.set_ylim(lowest, rate / 2)
            panel.grid(linestyle="dotted", color="white")
        panel.figure.colorbar(mesh, ax=list(panels), label="Level in dB")
    return panels


def _window_length(n_samples: int, sampling_rate: float) -> int:
    """Return a power of two that gives neither too few nor too many frames."""
    length = min(
        _SPECTROGRAM_WINDOW_SECONDS * sampling_rate,
        n_samples / _SPECTROGRAM_MIN_WINDOWS,
    )
    length = max(
        length,
        2 * n_samples / _axes.MAX_TIME_POINTS,  # The windows overlap by half.
        _SPECTROGRAM_MIN_WINDOW_SAMPLES,
    )
    return 2 ** round(math.log2(length))


def _spectrogram(
    channels: Array, sampling_rate: float, window_length: int
) -> tuple[Array, Array, Array]:
    """Return the mean spectrogram of ``channels``, (channel, sample).

    The results are the edges of the frames in s, the edges of the rows in Hz,
    and the power, (row, frame).
    """
    hop = window_length // 2
    n_bins = hop + 1

    def magnitudes(rows: Array) -> Array:
        # Without padding, the window's flank would hide the direct sound.
        padded = pf.Signal(np.pad(rows, [(0, 0), (hop, hop)]), sampling_rate)
        _, _, spectra = pf.dsp.spectrogram(
            padded, "hann", window_length, normalize=False
        )
        return np.reshape(spectra, (len(rows), n_bins, -1))

    power = _axes.mean_power(channels, magnitudes)
    # On a logarithmic axis most bins are narrower than a pixel, so they are
    # averaged in rows of about equal height.
    edges = np.geomspace(1, n_bins, _SPECTROGRAM_MAX_ROWS)
    edges = np.unique(edges.round().astype(int))
    times = (np.arange(power.shape[1] + 1) - 0.5) * hop / sampling_rate
    frequencies = (edges - 0.5) * sampling_rate / window_length
    return times, frequencies, _axes.block_means(power.T, edges).T


def summary(
    measured: pf.Signal | None,
    restored: pf.Signal,
    *,
    posterior: Posterior | None = None,
    excitation: pf.Signal | None = None,
    ax: Panels | None = None,
    style: Style = "light",
) -> Array:
    """Plot `time`, `decay_curves` and `spectrograms` in one figure.

    Parameters
    ----------
    measured, restored : pyfar.Signal
        As in :py:func:`time`; ``measured`` may be ``None``.
    posterior : Posterior, optional
        Adds the marks of :py:func:`time`, and a line in the spectrogram where
        each band turns synthetic. Unless you pass ``ax``, a caption lists the
        findings.
    excitation : pyfar.Signal, optional
        The excitation of a deconvolution; it needs ``posterior`` as well. Then
        ``measured`` is the recording, and a further panel shows its level and
        what was found in it. The other panels compare ``restored`` with the
        plain spectral division of the recording by the excitation, in the
        same length and frequency range. Of a long recording, they leave out
        the idle seconds before the playback.
    ax : array_like of matplotlib.axes.Axes, optional
        Four axes; three without ``measured``, or five with ``excitation``. By
        default they are made in the current figure if that is empty, and else
        in a new one.
    style : str, optional
        As in :py:func:`time`.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        A flat array: the recording if there is one, the level, the decay
        curves, and each spectrogram.

    Examples
    --------
    .. plot::

        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(n_channels=2, seed=1)
        >>> noisy = rf.synthetic.add_noise(room, 30, color="pink")
        >>> axes = rf.plot.summary(
        ...     noisy, rf.denoise(noisy), posterior=rf.posterior(noisy))
    """
    _axes.named_channels(measured, restored)  # This checks the signals.
    if excitation is not None and posterior is None:
        raise ValueError(
            "excitation needs posterior as well. Pass the result of "
            "posterior_deconvolve(measured, excitation)."
        )
    found = _marks.checked_summary(posterior, restored)
    if found and excitation is not None:
        recording = measured
        before, after, start = division_and_result(
            recording, excitation, restored, found
        )
    else:
        recording = None
        before = measured
        after = restored
        start = 0
    panels = draw_summary(before, after, found, recording, start, ax, style)
    if found and ax is None:
        with pf.plot.context(style):
            add_caption(panels[0].figure, found.sentences())
    return panels


def draw_summary(
    before: pf.Signal | None,
    after: pf.Signal,
    found: Summary | None,
    recording: pf.Signal | None,
    start: int,
    ax: Panels | None = None,
    style: Style = "light",
) -> Array:
    """Draw the panels of `summary`, and return them.

    ``found`` is what the fit found, for the marks. Only a deconvolution has a
    ``recording``; its ``before`` is the plain spectral division. The two
    responses begin at the second ``start``.
    """
    found = found and found.later_by(-start)
    signals = _axes.named_channels(before, after)
    rate = after.sampling_rate
    # A name that stands twice in a row makes a panel of the full width.
    lower_left = "restored" if before is None else "measured"
    layout = [["time", "decay"], [lower_left, "restored"]]
    heights = [_SUMMARY_ROW_INCHES, _SUMMARY_ROW_INCHES]
    if recording is not None:
        layout.insert(0, ["recording", "recording"])
        heights.insert(0, _SUMMARY_RECORDING_INCHES)
    with pf.plot.context(style):
        size = (_SUMMARY_WIDTH_INCHES, sum(heights))
        panels = _axes.several_panels(ax, layout, size, heights)
        level, decay, *spectra = panels if recording is None else panels[1:]
        _plot_responses(level, signals, rate, found)
        decay_curves(before, after, ax=decay, style=style)
        spectrograms(before, after, ax=spectra, style=style)
        if found:
            _marks.mark_spectrogram(spectra[-1], found)
        if start:
            for panel in (level, decay, *spectra):
                panel.set_xlabel(f"Time in s after {start} s")
        if found and recording is not None:
            (channels,) = _axes.named_channels(None, recording).values()
            _plot_recording(panels[0], channels, rate, found)
            title = _axes.titled("Plain division", signals["measured"])
            spectra[0].set_title(title)
            for panel in (level, decay):
                _rename_in_legend(panel, "measured", "plain division")
    return panels


def add_caption(figure: Figure, sentences: list[str]) -> None:
    """Write sentences under the panels, and make the figure taller."""
    width, height = figure.get_size_inches()
    n_letters = round(width * _CAPTION_LETTERS_PER_INCH)
    lines = []
    for sentence in sentences:
        lines += textwrap.wrap(sentence, n_letters)
    if lines:
        height += _CAPTION_LINE_INCHES * len(lines)
        figure.set_size_inches(width, height)
        figure.supxlabel(
            "\n".join(lines),
            x=0.01,
            ha="left",
            fontsize=_CAPTION_FONT_POINTS,
            fontweight="normal",
            parse_math=False,
        )


def _rename_in_legend(ax: Axes, old: str, new: str) -> None:
    if legend := ax.get_legend():
        for text in legend.get_texts():
            text.set_text(text.get_text().replace(old, new))
