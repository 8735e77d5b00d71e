"""What the fit has found, and whether it settles the decay.

The spread of T30 is half the distance between the 16th and the 84th percentile
of its logarithm over drawn decay models. Each T30 is read as in ISO 3382-1,
from the expected energy of a draw: ``w^2 (d + n) + (1 - w) d``.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import find_peaks

from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.basis import cells_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import (
    Finding,
    doubts_everything,
    is_negligible,
)
from pyfar_rirflow._fit.decay import DB_PER_NEPER, RATE, SIXTY_DB

_OPEN_PROBABILITIES = 0.15, 0.85
# A sound matters if it has this much of the response's energy: T30 is read
# down to -35 dB.
_MATTERS_DB = -35
_BURST_SECONDS, _BURST_RATIO = 0.05, 4
_FAR_ABOVE = 30  # from this power ratio to the floor on, any sound is named
_WRONG_NOISE_DB = 6
_N_DRAWS, _N_FRAMES = 32, 32
_OCTAVES_HZ = 100, 6000  # those of ISO 3382
# Octaves with less range than this are plainly buried, and the tables say so.
_LEAST_RANGE_DB = 26
# The relative standard deviation of T30 from which there is a warning. In
# background noise, about one good result in seven then gets one.
_UNSETTLED = 0.25


def assess(
    channel: ChannelVariances, passband: tuple[float, float], n_samples: int
) -> tuple[Finding, ...]:
    """Return the findings of the observation, and add those of the fit."""
    observation = channel.observation
    found = [
        each
        for each in observation.findings
        if each.kind != "fade-out" or channel.has_floor.all()
    ]
    if any(map(doubts_everything, found)):
        return tuple(found)
    ratio_db = 10 * np.log10(channel.noise_gain)
    is_seen = channel.fit.has_floor.mean() > 0.75
    if ratio_db > _WRONG_NOISE_DB or (is_seen and ratio_db < -_WRONG_NOISE_DB):
        found.append(Finding("wrong noise level", size=ratio_db))
    end = n_samples / observation.basis.sampling_rate
    found += [each for each in _sounds(channel) if each.time < end]
    return (*found, *_decay_warnings(channel, passband))


def _sounds(channel: ChannelVariances) -> Iterator[Finding]:
    """Name the echoes, and the loud sounds that count as noise."""
    observation = channel.observation
    onset = observation.onset / observation.basis.sampling_rate
    named = [-np.inf]
    for arrival in channel.fit.arrivals:
        is_open = (
            _OPEN_PROBABILITIES[0]
            < arrival.probability
            < _OPEN_PROBABILITIES[1]
        )
        named.append(onset + arrival.delay)
        if is_open and arrival.is_buried and arrival.share_db > _MATTERS_DB:
            yield Finding(
                "possible echo" if arrival.is_echo else "possible disturbance",
                time=named[-1],
                size=arrival.share_db,
            )
        elif arrival.is_echo:
            yield Finding(
                "echo",
                time=named[-1],
                size=arrival.share_db,
                is_negligible=is_negligible(arrival.share_db),
            )
        else:
            named.pop()

    cells = cells_of(observation.basis)
    frames = (
        cells.positions / (_BURST_SECONDS * observation.basis.sampling_rate)
    ).astype(int)
    # A fade begins before it shows, and leaves a rest of the subtracted hum.
    ends = observation.faded_from * np.where(observation.is_faded, 0.85, 1)
    counts = cells.sizes * (
        channel.has_floor[cells.bands] & (cells.positions < ends[cells.bands])
    )
    typical = channel.steady_noise[cells.bands]
    signal = (
        channel.decay.along_bands(
            observation.seconds(cells.positions), cells.per_band
        )
        * channel.gain
    )
    is_burst = channel.floor > _BURST_RATIO * (typical + signal)
    energy = np.bincount(frames, counts * is_burst * channel.floor)
    share_db = 10 * np.log10(
        energy / (observation.coefficients @ observation.coefficients) + 1e-30
    )
    steady = np.bincount(frames, counts * typical)
    is_loud = energy > (_BURST_RATIO - 1) * steady
    for frame in find_peaks(np.pad(energy * is_loud, 1), distance=5)[0] - 1:
        time = (frame + 0.5) * _BURST_SECONDS
        is_new = np.abs(np.subtract(named, time)).min() > _BURST_SECONDS
        is_named = (
            share_db[frame] > _MATTERS_DB
            or energy[frame] > _FAR_ABOVE * steady[frame]
        )
        if is_named and time > onset and is_new:
            size = share_db[frame]
            yield Finding(
                "disturbance",
                time=time,
                size=size,
                is_negligible=is_negligible(size),
            )


def _decay_warnings(
    channel: ChannelVariances, passband: tuple[float, float]
) -> Iterator[Finding]:
    """Name the octaves whose T30 is not settled."""
    basis = channel.observation.basis
    low, high = (
        max(_OCTAVES_HZ[0], passband[0]),
        min(_OCTAVES_HZ[1], passband[1]),
    )
    is_judged = (basis.octaves > low) & (basis.octaves < high)
    if not (is_judged.any() and channel.has_floor.any()):
        return
    bands = basis.in_octave[is_judged].any(axis=0)
    rates, limits = (
        channel.decay.parameters[bands, RATE],
        channel.fit.gaussians[0].limits,
    )
    for limit in (limits.slowest, limits.fastest):
        if (
            limits.slowest < limits.fastest
            and np.isclose(rates, limit).mean() > 0.5
        ):
            yield Finding(
                "decay time out of range", size=SIXTY_DB / np.exp(limit)
            )
            return
    spread, range_db = t30_uncertainty(channel)
    is_open = is_judged & (spread > _UNSETTLED)
    # One buried octave is common, and no reason for a warning.
    has_range = is_judged & (range_db >= _LEAST_RANGE_DB)
    if has_range.any() and is_open.sum() < is_judged.sum() / 2:
        is_open &= has_range
    if is_open.any():
        yield Finding(
            "uncertain decay",
            size=spread[is_open].max(),
            frequencies=tuple(basis.octaves[is_open].tolist()),
        )


def t30_uncertainty(channel: ChannelVariances) -> tuple[Array, Array]:
    """Return per octave the relative spread of T30, and the range in dB.

    Both are read from the variances of drawn decay models, without waveforms.
    """
    observation, decay = channel.observation, channel.decay
    basis, cells = observation.basis, cells_of(observation.basis)
    time = observation.seconds(cells.positions)
    edges = np.geomspace(0.1, 0.1 + max(time.max(), 0.01), _N_FRAMES + 1) - 0.1
    middles = np.broadcast_to(
        (edges[1:] + edges[:-1]) / 2, (basis.n_bands, _N_FRAMES)
    )
    blocks, state = channel.fit.scatter.blocks, channel.fit.state
    block = np.searchsorted(blocks.common_time, middles[0]).clip(
        max=blocks.common_time.size - 1
    )
    gain = np.exp(state.deviation[:, block])
    floor = (state.floor * channel.has_floor[:, None])[:, block]
    fitted = decay.variance(middles) * gain

    # A fixed seed, since the findings must not depend on that of the draws.
    rng = np.random.default_rng(0)
    half = rng.standard_normal((_N_DRAWS // 2, *decay.parameters.shape))
    uniform = (rng.permutation(_N_DRAWS) + 0.5) / _N_DRAWS
    drawn = (
        channel.fit.draw(np.vstack([half, -half]), uniform).variance(middles)
        * gain
    )
    # The expected square of a Wiener draw.
    kept = drawn / (drawn + floor)
    energy = (
        (kept**2 * (fitted + floor) + (1 - kept) * drawn)
        * np.diff(edges)
        * basis.sampling_rate
        / basis.spacing[:, None]
    )
    frames = np.searchsorted(edges[1:-1], time)
    is_heard = (
        cells.positions
        > observation.start - cells.sizes * basis.spacing[cells.bands]
    )
    energy += np.bincount(
        cells.bands * _N_FRAMES + frames,
        channel.excess * cells.sizes * is_heard,
        fitted.size,
    ).reshape(fitted.shape)
    energy = basis.in_octave @ energy + 1e-200

    curve = DB_PER_NEPER * np.log(
        np.cumsum(energy[..., ::-1], axis=-1)[..., ::-1]
        / energy.sum(-1, keepdims=True)
    )
    inside = np.clip((curve + 35) / 3, 0, 1) * (curve < -5)
    weight = (inside + 1e-6) * np.diff(edges)
    offset = edges[:-1] - (weight * edges[:-1]).sum(
        -1, keepdims=True
    ) / weight.sum(-1, keepdims=True)
    t30 = (
        60
        * (weight * offset**2).sum(-1)
        / np.maximum(-(weight * offset * curve).sum(-1), 1e-30)
    )
    lower, upper = np.quantile(t30 + 1e-9, [0.16, 0.84], axis=0)

    peak = energy[0][:, edges[:-1] < 0.02].sum(axis=1) / (
        0.02 * basis.sampling_rate
    )
    noise = np.bincount(cells.bands, channel.floor) / cells.per_band
    noise = basis.in_octave @ (noise / basis.spacing)
    return np.log(upper / lower) / 2, 10 * np.log10(peak / noise)
