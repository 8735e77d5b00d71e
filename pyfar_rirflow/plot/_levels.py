"""Turn signals of any size into levels that are small enough to draw."""

from collections.abc import Callable

import numpy as np
import pyfar as pf

from pyfar_rirflow._checks import check_same_rate, time_data
from pyfar_rirflow._dsp.types import Array

MAX_POINTS = 1000  # along the time axis
_SAMPLES_AT_ONCE = 2**20


def named_channels(
    measured: pf.Signal | None, restored: pf.Signal
) -> dict[str, Array]:
    """Check the signals, and return each as (channel, sample)."""
    samples = {"restored": time_data(restored, "restored", min_seconds=0)}
    if measured is not None:
        before = time_data(measured, "measured", min_seconds=0)
        check_same_rate(restored, measured, "restored", "measured")
        samples = {"measured": before} | samples
    return {name: x.reshape(-1, x.shape[-1]) for name, x in samples.items()}


def longest(signals: dict[str, Array]) -> int:
    """Return the number of samples of the longer signal."""
    return max(int(channels.shape[-1]) for channels in signals.values())


def mean_power(
    channels: Array, transform: Callable[[Array], Array] = np.asarray
) -> Array:
    """Average the squared transform over the channels, a few at a time."""
    step = max(_SAMPLES_AT_ONCE // channels.shape[-1], 1)
    total = sum(
        np.sum(transform(channels[start : start + step]) ** 2, axis=0)
        for start in range(0, len(channels), step)
    )
    return np.asarray(total / len(channels))


def block_means(values: Array, edges: Array) -> Array:
    """Average along the last axis between successive edges."""
    sums = np.add.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1)
    return np.asarray(sums / np.diff(edges))


def short_time_level(
    power: Array, sampling_rate: float, seconds: float
) -> tuple[Array, Array]:
    """Return the times and the levels of frames of at least this length."""
    length = max(seconds * sampling_rate, power.size / MAX_POINTS)
    count = max(round(power.size / length), 1)
    edges = np.linspace(0, power.size, count + 1).astype(int)
    times = (edges[:-1] + edges[1:]) / (2 * sampling_rate)
    return times, decibels(block_means(power, edges))


def decibels(power: Array) -> Array:
    """Return levels, with NaN for silence so that lines break there."""
    return np.asarray(10 * np.log10(np.where(power > 0, power, np.nan)))
