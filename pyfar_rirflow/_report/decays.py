"""Decay curves with their intervals, small enough to keep for each file."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from pyfar_rirflow._api.interval import Interval, interval_of
from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._api.table import Table
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._parameters.bands import shared_bands
from pyfar_rirflow._parameters.draws import Blocks
from pyfar_rirflow._parameters.status import NO_DECAY, STATUSES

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
    bands, summary = (
        shared_bands(posterior.sampling_rate, 1),
        posterior._summary,
    )
    is_shown = np.isin(bands.centres, _OCTAVES)
    octaves, names = bands.centres[is_shown], posterior._output.channel_names
    shown = list(dict.fromkeys(table["channel"].tolist()))[:MAX_CHANNELS]
    times = np.linspace(0, _longest_decay(posterior, table), _N_POINTS)
    nearest = np.abs(np.log(summary.frequencies / octaves[:, None])).argmin(1)
    rng, decays = np.random.default_rng(seed), {}
    for group, estimate in posterior._estimates:
        if not np.isin(names[group], shown).any():
            continue
        blocks = Blocks(estimate, bands, _N_DRAWS, rng)
        for number, channel in enumerate(group):
            has_decay = _has_decay(table, names[channel], octaves)
            if names[channel] in shown and has_decay.any():
                curves = blocks.draws(number, bands).decay_curves
                shares = make_interp_spline(
                    curves.times,
                    curves.time[:, is_shown],
                    1,
                    axis=-1,
                    check_finite=False,
                )(times)
                levels = np.where(
                    has_decay[:, None],
                    10 * np.log10(np.maximum(shares, 1e-30)),
                    np.nan,
                )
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
