"""The report on room parameters as a page, with its figures."""

from collections.abc import Iterator

import numpy as np
import pyfar as pf
from matplotlib.axes import Axes

from pyfar_rirflow import plot
from pyfar_rirflow._app.report import page
from pyfar_rirflow._app.report.content import NOTES, Measurement, Report
from pyfar_rirflow._app.report.decays import LOWEST_DB, MAX_CHANNELS, Decays
from pyfar_rirflow._app.report.grid import MARKS, Grid, channel_grids
from pyfar_rirflow._app.report.overview import overview, topics
from pyfar_rirflow._parameters.definitions import NO_BAND, PARAMETERS
from pyfar_rirflow.plot._parameters import STATUS_MARKERS

_PAGE_INCHES = 7  # between the margins of A4


def parameter_page(report: Report) -> str:
    """Return the HTML."""
    summary = report.mean_grid
    return page.render(
        "parameters.html.jinja",
        title=report.front.title,
        overview=overview(report),
        topics=topics(report),
        report=report,
        probability=f"{100 * report.average['probability'][0]:g}",
        summary=summary,
        figures={
            row.name: _parameter_figure(report, row.name)
            for row in summary.rows
            if any(x and cell.n_positions for x, cell in row.cells.items())
            and row.name != "nonlinearity"
        },
        channels=_channels,
        max_channels=MAX_CHANNELS,
        catalogue=PARAMETERS,
        marks=MARKS,
        notes=NOTES,
        settings=report.settings,
    )


def _channels(measurement: Measurement) -> Iterator[tuple[str, Grid, str]]:
    """Yield each channel's name, values and figure, if it has one."""
    for name, grid in [*channel_grids(measurement.table).items()][
        :MAX_CHANNELS
    ]:
        decays = measurement.decays.get(name)
        yield name, grid, _decay_figure(decays) if decays else ""


def _parameter_figure(report: Report, name: str) -> str:
    with page.new_figure(_PAGE_INCHES / 2, 2) as figure:
        ax = figure.subplots()
        plot.parameters(report.average, name, ax=ax, style=page.FIGURE_STYLE)
        if report.n_positions > 1:
            _draw_positions(ax, report, name)
        if name == "T30" and report.front.target:
            ax.axhspan(*report.front.target, color="#2e8b3d", alpha=0.2, lw=0)
        if name == "Ts":  # as in the tables
            ax.yaxis.set_major_formatter(lambda x, _: f"{1000 * x:g}")
            ax.set_ylabel("Ts in ms")
        if legend := ax.get_legend():  # the page explains the marks once
            legend.remove()
            ax.autoscale(axis="y")  # takes back the room made for it
        if name in ("T20", "T30", "EDT"):
            # The axis starts at zero, so that a small difference looks small.
            ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
        return page.embed_figure(figure)


def _draw_positions(ax: Axes, report: Report, name: str) -> None:
    table = report.values
    rows = (table["parameter"] == name) & (table["frequency"] != NO_BAND)
    for status, marker in STATUS_MARKERS.items():
        chosen = rows & (table["status"] == status)
        ax.plot(
            1.08 * table["frequency"][chosen],  # beside the mean
            table["median"][chosen],
            color="0.55",
            linestyle="none",
            markeredgewidth=0.5,
            markersize=2.2,
            zorder=1.5,
            **marker,
        )


def _decay_figure(decays: Decays) -> str:
    color, times = pf.plot.color("b"), decays.times
    with page.new_figure(_PAGE_INCHES, 1.3) as figure:
        axes = figure.subplots(
            1, decays.octaves.size, sharex=True, sharey=True
        )
        for band, ax in enumerate(axes):
            median, lower, upper = (limit[band] for limit in decays.levels)
            n_measured = np.searchsorted(times, decays.drawn_from[band])
            drawn = slice(max(n_measured - 1, 0), None)
            ax.fill_between(times, lower, upper, color=color, alpha=0.2, lw=0)
            ax.plot(times[:n_measured], median[:n_measured], color=color)
            ax.plot(times[drawn], median[drawn], ":", color=color)
            ax.set(title=f"{decays.octaves[band]} Hz", xlabel="Time in s")
            if np.isnan(median).all():
                ax.text(
                    0.5, 0.5, "no decay", ha="center", transform=ax.transAxes
                )
        axes[0].set(
            xlim=(0, times[-1]), ylim=(LOWEST_DB, 0), ylabel="Decay in dB"
        )
        return page.embed_figure(figure)
