"""The command ``demo``: restore a room whose true decay is known."""

import argparse
import contextlib
import itertools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
import pyrato as ra
from matplotlib.figure import Figure

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import pictures, terminal, values
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._findings.messages import printable

SUMMARY = "restore a synthetic room"
EXAMPLES = ("-o decay.png",)
# An ordinary file: measurement programs often fade out the end of a response.
_SNR, _RATE, _SECONDS, _FADE_SECONDS = 35, 32000, 2.5, 0.5
_INTRODUCTION = f"""\
A synthetic room has pink noise at {_SNR} dB SNR, and its last \
{_FADE_SECONDS} s are faded out.
Lundeby's method estimates the noise from the end, so the fade misleads it.

T30 in s
"""
_OCTAVES = (125, 250, 500, 1000, 2000, 4000, 8000)
_FILTER_ORDER = 3  # as for the parameters; pyfar's 14 rings for too long
_PLOTTED = (250, 1000, 4000)
_IMAGE_FORMATS = ("png", "pdf", "svg")
_LINES: dict[str, dict[str, object]] = {
    "true": {"color": "k", "linestyle": "--", "zorder": 3},
    "measured": {"color": pf.plot.color("r")},
    "Lundeby": {"color": pf.plot.color("y")},
    "restored": {"color": pf.plot.color("b")},
}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the plot, as PNG, PDF or SVG (default: pyfar-rirflow-demo.png)",
    )
    values.add_seed(parser)


def run(options: argparse.Namespace) -> bool:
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
    print(_INTRODUCTION + _t30_table(curves))
    with pictures.drawing():
        image = pictures.encode(_draw(curves), image_format)
    atomic.write_bytes(path, image, overwrite=options.overwrite)
    print(f"\nThe decay curves are in {printable(path)}")
    return True


def _default_path(overwrite: bool) -> Path:
    """Find a free name, so that the demo can be run again."""
    endings = itertools.chain([""], (f"-{n}" for n in itertools.count(2)))
    paths = (Path(f"{terminal.PROGRAM}-demo{end}.png") for end in endings)
    return next(p for p in paths if overwrite or not os.path.lexists(p))


def _all_curves(seed: int | None) -> dict[str, list[pf.TimeData]]:
    """Return the decay curves of each octave, by the way they were found."""
    rng = np.random.default_rng(seed)
    true = rf.synthetic.room(duration=_SECONDS, sampling_rate=_RATE, seed=rng)
    noisy = rf.synthetic.add_noise(true, _SNR, color="pink", seed=rng)
    fade = _SECONDS - _FADE_SECONDS, true.times[-1]
    measured = pf.dsp.time_window(noisy, fade, shape="right", unit="s")
    bands = _octaves(measured)
    restored = rf.denoise(measured, seed=rng)
    return {
        "true": list(map(_schroeder, _octaves(true))),
        "measured": list(map(_schroeder, bands)),
        "Lundeby": list(map(_lundeby, bands, _OCTAVES)),
        "restored": list(map(_schroeder, _octaves(restored))),
    }


def _octaves(response: pf.Signal) -> list[pf.Signal]:
    bands = pf.dsp.filter.fractional_octave_bands(
        response,
        1,
        frequency_range=(_OCTAVES[0], _OCTAVES[-1]),
        order=_FILTER_ORDER,
    ).flatten()
    return [bands[index] for index in range(len(_OCTAVES))]


def _schroeder(band: pf.Signal) -> pf.TimeData:
    energy = ra.edc.schroeder_integration(band).time
    return pf.TimeData(energy / energy.max(), band.times)


@contextlib.contextmanager
def _may_fail() -> Iterator[None]:
    """Let pyrato fail quietly, since the table shows that."""
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.suppress(ValueError, IndexError, ArithmeticError),
    ):
        yield


def _lundeby(band: pf.Signal, octave: int) -> pf.TimeData:
    with _may_fail():
        return ra.edc.energy_decay_curve_lundeby(
            band, float(octave), time_shift=False
        )
    return pf.TimeData(np.full(band.n_samples, np.nan), band.times)


def _t30(curve: pf.TimeData) -> str:
    time = np.nan
    with _may_fail():
        (time,) = ra.parameters.reverberation_time_linear_regression(
            curve, "T30"
        )
    return f"{time:.2f}" if 0 < time < np.inf else "failed"


def _t30_table(curves: dict[str, list[pf.TimeData]]) -> str:
    heading = f"{'octave':>9}" + "".join(f"{name:>10}" for name in curves)
    rows = (
        f"{octave:>6} Hz" + "".join(f"{_t30(curve):>10}" for curve in row)
        for octave, *row in zip(_OCTAVES, *curves.values(), strict=True)
    )
    return "\n".join([heading, *rows])


def _draw(curves: dict[str, list[pf.TimeData]]) -> Figure:
    figure, axes = plt.subplots(
        1, len(_PLOTTED), figsize=(11, 4), sharey=True, layout="constrained"
    )
    for ax, octave in zip(axes, _PLOTTED, strict=True):
        for name, curve in curves.items():
            band = curve[_OCTAVES.index(octave)]
            level = 10 * np.log10(np.maximum(band.time[0], 1e-30))
            ax.plot(band.times, level, label=name, **_LINES[name])
        ax.set(title=f"{octave} Hz octave", xlabel="Time in s")
        ax.set(xlim=(0, _SECONDS), ylim=(-80, 3))
    axes[0].set_ylabel("Energy decay in dB")
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(curves),
    )
    return figure
