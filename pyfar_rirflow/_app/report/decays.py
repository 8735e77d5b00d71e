"""Decay curves with their intervals, small enough to keep for each file."""

from typing import NamedTuple

import numpy as np

from pyfar_rirflow._api.posterior import Posterior, result_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.curves import drawn_curves
from pyfar_rirflow._parameters.filters import shared_bands
from pyfar_rirflow._parameters.interval import Interval, interval_of
from pyfar_rirflow._parameters.status import NO_DECAY, STATUSES
from pyfar_rirflow._parameters.table import Table

MAX_CHANNELS = 4  # of a file that a page shows; the workbook has all
LOWEST_DB = -60
_OCTAVES = 125, 250, 500, 1000, 2000, 4000  # those that ISO 3382-1 asks for
_N_POINTS = 150
_N_DRAWS = 20  # enough for the eye


class Decays(NamedTuple):
    """The curves of one channel, with times counted from its onset.

    Attributes
    ----------
    levels
        In dB, (octave, time); NaN in an octave without a decay.
    drawn_from
        When each octave turns synthetic.
    """

    octaves: Array
    times: Array
    levels: Interval
    drawn_from: Array


def decay_curves(
    posterior: Posterior, table: Table, seed: int
) -> dict[str, Decays]:
    """Return the curves of the first channels in a table of parameters."""
    bands = shared_bands(posterior.sampling_rate, 1)
    summary = result_of(posterior).summary
    is_shown = np.isin(bands.centres, _OCTAVES)
    octaves, names = (
        bands.centres[is_shown],
        result_of(posterior).channel_names,
    )
    shown = list(dict.fromkeys(table["channel"].tolist()))[:MAX_CHANNELS]
    times = np.linspace(0, _longest_decay(posterior, table), _N_POINTS)
    nearest = np.abs(np.log(summary.frequencies / octaves[:, None])).argmin(1)
    has_decay = {name: _has_decay(table, name, octaves) for name in shown}
    channels = np.flatnonzero(
        np.isin(names, [x for x in shown if has_decay[x].any()])
    )
    rng, decays = np.random.default_rng(seed), {}
    for channel, levels in drawn_curves(
        result_of(posterior).posteriors,
        channels.tolist(),
        bands,
        times,
        _N_DRAWS,
        rng,
    ):
        levels = levels[:, is_shown]
        levels[:, ~has_decay[names[channel]]] = np.nan
        decays[names[channel]] = Decays(
            octaves,
            times,
            interval_of(levels, table["probability"][0]),
            summary.measured_for[nearest, channel],
        )
    return decays


def _has_decay(table: Table, channel: str, octaves: Array) -> Array:
    rows = (table["channel"] == channel) & (table["parameter"] == "D50")
    rows &= np.isin(table["status"], STATUSES[:NO_DECAY])
    return np.isin(octaves, table["frequency"][rows])


def _longest_decay(posterior: Posterior, table: Table) -> float:
    rows = np.isin(table["parameter"], ["T20", "T30"])
    rows &= np.isin(table["frequency"], _OCTAVES) & ~np.isnan(table["median"])
    length = posterior.n_samples / posterior.sampling_rate
    return float(min(table["median"][rows].max(initial=0) or length, length))
