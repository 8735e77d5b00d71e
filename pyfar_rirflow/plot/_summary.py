"""One figure that shows what a restoration did."""

import textwrap

import pyfar as pf
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow.plot import _canvas, _levels, _marks
from pyfar_rirflow.plot._canvas import Panels, Style
from pyfar_rirflow.plot._decay_curves import decay_curves
from pyfar_rirflow.plot._division import plain_division
from pyfar_rirflow.plot._spectrograms import spectrograms
from pyfar_rirflow.plot._time import draw_recording, draw_responses

_WIDTH_INCHES, _ROW_INCHES, _RECORDING_INCHES = 10, 3.5, 1.8
# These sizes are those of the caption's font, DejaVu Sans in 9 points.
_LETTERS_PER_INCH, _LINE_INCHES = 14, 0.15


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
        For a deconvolution, together with ``posterior``. Then ``measured`` is
        the recording. A further panel shows its level and what was found in
        it. The response before is the plain spectral division of the two,
        with the length and the frequency range of ``restored``.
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
    _levels.named_channels(measured, restored)  # checks them
    if excitation is not None and posterior is None:
        raise ValueError(
            "excitation needs posterior as well. Pass the result of "
            "posterior_deconvolve(measured, excitation)."
        )
    found = _marks.checked_summary(posterior, restored)
    before, recording = measured, None
    if found and excitation is not None:
        recording = measured
        before = plain_division(recording, excitation, restored, found)
    panels = draw_summary(before, restored, found, recording, ax, style)
    if found and ax is None:
        with pf.plot.context(style):
            add_caption(panels[0].figure, found.sentences())
    return panels


def draw_summary(
    before: pf.Signal | None,
    after: pf.Signal,
    found: Summary | None,
    recording: pf.Signal | None,
    ax: Panels | None = None,
    style: Style = "light",
) -> Array:
    """Draw all panels, and return them."""
    signals, rate = _levels.named_channels(before, after), after.sampling_rate
    layout = [["time", "decay"], [next(iter(signals)), "restored"]]
    heights = [_ROW_INCHES] * 2
    if recording is not None:
        layout.insert(0, ["recording"] * 2)
        heights.insert(0, _RECORDING_INCHES)
    with pf.plot.context(style):
        size = _WIDTH_INCHES, sum(heights)
        panels = _canvas.several_panels(ax, layout, size, heights)
        level, decay, *spectra = panels[-2 - len(signals) :]
        draw_responses(level, signals, rate, found)
        decay_curves(before, after, ax=decay, style=style)
        spectrograms(before, after, ax=spectra, style=style)
        if found:
            _marks.mark_spectrogram(spectra[-1], found)
        if found and recording is not None:
            (channels,) = _levels.named_channels(None, recording).values()
            draw_recording(panels[0], channels, rate, found)
            title = _canvas.titled("Plain division", signals["measured"])
            spectra[0].set_title(title)
            for panel in (level, decay):
                _rename(panel, "measured", "plain division")
    return panels


def add_caption(figure: Figure, sentences: list[str]) -> None:
    """Write under the panels, and make the figure taller for it."""
    width, height = figure.get_size_inches()
    lines = [
        line
        for sentence in sentences
        for line in textwrap.wrap(sentence, round(width * _LETTERS_PER_INCH))
    ]
    if lines:
        figure.set_size_inches(width, height + _LINE_INCHES * len(lines))
        figure.supxlabel(
            "\n".join(lines),
            x=0.01,
            ha="left",
            fontsize=9,
            fontweight="normal",
            parse_math=False,
        )


def _rename(ax: Axes, old: str, new: str) -> None:
    legend = ax.get_legend()
    for text in legend.get_texts() if legend else ():
        text.set_text(text.get_text().replace(old, new))
