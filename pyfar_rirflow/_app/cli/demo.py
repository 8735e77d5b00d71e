"""The command ``demo``: restore a room whose true decay is known."""

import argparse
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
import pyrato as ra
from matplotlib.figure import Figure

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import flags, previews, terminal
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._dsp.lundeby import lundeby_decay_curve, pyrato_may_fail
from pyfar_rirflow._dsp.octaves import USUAL_OCTAVES_HZ
from pyfar_rirflow._findings.messages import printable

# The room is chosen by hand to be like an ordinary file. Measurement programs
# often fade out the end of a response.
_DEMO_SNR_DB = 35
_DEMO_RATE_HZ = 32000
_DEMO_SECONDS = 2.5
_DEMO_FADE_SECONDS = 0.5
_DEMO_INTRODUCTION = f"""\
A synthetic room has pink noise at {_DEMO_SNR_DB} dB SNR, and its last \
{_DEMO_FADE_SECONDS} s are faded out.
Lundeby's method estimates the noise from the end, so the fade misleads it.

T30 in s
"""
# This is the order of the room parameters' filters. pyfar's default of 14
# rings for too long.
_DEMO_FILTER_ORDER = 3
_DEMO_PLOTTED_HZ = (250, 1000, 4000)
_IMAGE_FORMATS = ("png", "pdf", "svg")
_DEMO_LINE_STYLES: dict[str, dict[str, object]] = {
    "true": {"color": "k", "linestyle": "--", "zorder": 3},
    "measured": {"color": pf.plot.color("r")},
    "Lundeby": {"color": pf.plot.color("y")},
    "restored": {"color": pf.plot.color("b")},
}


def _add_demo_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the plot, as PNG, PDF or SVG (default: pyfar-rirflow-demo.png)",
    )
    flags.add_seed(parser)


def _demo(options: argparse.Namespace) -> bool:
    """Print T30 per octave, and save a plot of the decay curves."""
    path = options.output or _default_path(options.overwrite)
    image_format = path.suffix.lower()[1:]
    if image_format not in _IMAGE_FORMATS:
        raise ValueError(
            f"{path} is no name for a plot. End it with .png, .pdf or .svg."
        )
    if not options.overwrite:
        atomic.refuse_existing(path)
    curves = _all_curves(options.seed)
    print(_DEMO_INTRODUCTION + _t30_table(curves))
    with previews.drawing():
        image = previews.image_bytes(_draw(curves), image_format)
    atomic.write_bytes(path, image, overwrite=options.overwrite)
    print(f"\nThe decay curves are in {printable(path)}")
    return True


def _default_path(overwrite: bool) -> Path:
    """Find a free name, so that the demo can be run again."""
    path = Path(f"{terminal.PROGRAM}-demo.png")
    number = 1
    while not overwrite and os.path.lexists(path):
        number += 1
        path = Path(f"{terminal.PROGRAM}-demo-{number}.png")
    return path


def _all_curves(seed: int | None) -> dict[str, list[pf.TimeData]]:
    """Return the decay curves of each octave, by the way they were found."""
    rng = np.random.default_rng(seed)
    true = rf.synthetic.room(
        duration=_DEMO_SECONDS, sampling_rate=_DEMO_RATE_HZ, seed=rng
    )
    noisy = rf.synthetic.add_noise(true, _DEMO_SNR_DB, color="pink", seed=rng)
    fade = _DEMO_SECONDS - _DEMO_FADE_SECONDS, true.times[-1]
    measured = pf.dsp.time_window(noisy, fade, shape="right", unit="s")
    bands = _octaves(measured)
    restored = rf.denoise(measured, seed=rng)
    return {
        "true": list(map(_schroeder, _octaves(true))),
        "measured": list(map(_schroeder, bands)),
        "Lundeby": list(map(lundeby_decay_curve, bands, USUAL_OCTAVES_HZ)),
        "restored": list(map(_schroeder, _octaves(restored))),
    }


def _octaves(response: pf.Signal) -> list[pf.Signal]:
    """Filter a response into its octaves."""
    bands = pf.dsp.filter.fractional_octave_bands(
        response,
        1,
        frequency_range=(USUAL_OCTAVES_HZ[0], USUAL_OCTAVES_HZ[-1]),
        order=_DEMO_FILTER_ORDER,
    ).flatten()
    return [bands[index] for index in range(len(USUAL_OCTAVES_HZ))]


def _schroeder(band: pf.Signal) -> pf.TimeData:
    """Return the decay curve by backward integration, starting at 1."""
    energy = ra.edc.schroeder_integration(band).time
    return pf.TimeData(energy / energy.max(), band.times)


def _t30(curve: pf.TimeData) -> str:
    """Return T30 in seconds, as the table shows it."""
    time = np.nan
    with pyrato_may_fail():
        (time,) = ra.parameters.reverberation_time_linear_regression(
            curve, "T30"
        )
    return f"{time:.2f}" if 0 < time < np.inf else "failed"


def _t30_table(curves: dict[str, list[pf.TimeData]]) -> str:
    """Return a row for each octave, and a column for each kind of curve."""
    lines = [f"{'octave':>9}" + "".join(f"{name:>10}" for name in curves)]
    for index, octave in enumerate(USUAL_OCTAVES_HZ):
        times = [_t30(bands[index]) for bands in curves.values()]
        lines.append(f"{octave:>6} Hz" + "".join(f"{x:>10}" for x in times))
    return "\n".join(lines)


def _draw(curves: dict[str, list[pf.TimeData]]) -> Figure:
    """Plot all kinds of decay curves in three of the octaves."""
    figure, axes = plt.subplots(
        1,
        len(_DEMO_PLOTTED_HZ),
        figsize=(11, 4),
        sharey=True,
        layout="constrained",
    )
    for ax, octave in zip(axes, _DEMO_PLOTTED_HZ, strict=True):
        for name, curve in curves.items():
            band = curve[USUAL_OCTAVES_HZ.index(octave)]
            level = 10 * np.log10(np.maximum(band.time[0], 1e-30))
            ax.plot(band.times, level, label=name, **_DEMO_LINE_STYLES[name])
        ax.set(title=f"{octave} Hz octave", xlabel="Time in s")
        ax.set(xlim=(0, _DEMO_SECONDS), ylim=(-80, 3))
    axes[0].set_ylabel("Energy decay in dB")
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(curves),
    )
    return figure


DEMO_COMMAND = flags.Command(
    summary="restore a synthetic room",
    examples=("-o decay.png",),
    add_flags=_add_demo_flags,
    run=_demo,
)
