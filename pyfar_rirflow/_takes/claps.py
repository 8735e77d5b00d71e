"""Find the claps, balloons or shots in a recording.

An impulse rises suddenly in several octaves, and then falls. Impulses of one
source in one room also share a pattern: their levels over octaves and time,
apart from a gain. The takes are the most prominent group with one pattern.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import signal

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._takes.pieces import (
    BLOCK_SECONDS,
    LEAD_IN_SECONDS,
    SILENCE,
    Piece,
    moving_mean,
    n_blocks,
)

_OCTAVES_HZ = (125, 250, 500, 1000, 2000, 4000, 8000)
# A take with a smaller rise holds no usable decay: EDT needs 10 dB.
_RISE = 10 ** (13 / 10)
_MIN_BANDS = 3
# The time over which the level before an impulse is averaged.
_BEFORE_SECONDS = 0.1
# An impulse is loudest within this time. In a stairwell it took 0.12 s.
_ATTACK_SECONDS = 0.2
# The octave filters ring for this long. After that, a tail still has this many
# times the power that came before it.
_RINGING_SECONDS, _TAIL_RATIO = 0.02, 2
# Of the energy down to -20 dB, the second half takes this many times as long
# as the first. That is 2.7 for an exponential decay, and 1 for a swell.
_END_OF_SOUND, _SKEW = 0.01, 2
# The limits of a pattern's time spans. Within them, no new take starts.
_PATTERN_SECONDS = (0, 0.03, 0.07, 0.15, 0.3)
# The RMS distance of two patterns of one source. In 40 real rooms, simulated
# claps were up to 6.4 dB apart, and 95 % of other sounds over 9 dB from them.
_SAME_SOURCE_DB = 7.0
# A level this far above the noise floor is clearly a sound.
_AUDIBLE_DB = 10.0
# A decay that has fallen this far is complete for T30 (ISO 3382).
_FULL_DECAY_DB = 45.0
# A piece keeps the floor for as long as its decay took, and this much more.
_FLOOR_SECONDS = 1.0


class Claps(NamedTuple):
    """The takes, and the samples at which they and other impulses start.

    ``rises`` tells how far each take stands above the noise, in dB.
    """

    pieces: list[Piece]
    onsets: list[int]
    others: list[int]
    rises: list[float]


def find_claps(recording: Array, rate: float) -> Claps:
    """Find the takes in samples of the shape (channel, time)."""
    hop = round(BLOCK_SECONDS * rate)
    power = _octave_power(recording, rate, hop)
    span = n_blocks(_BEFORE_SECONDS)
    inside = moving_mean(np.ones(power.shape[1]), 0, span)
    smooth = np.array([moving_mean(band, 0, span) / inside for band in power])
    # Decays may fill most of a recording, so the noise floor is a low quantile
    # of its level.
    floor = np.quantile(smooth, 0.1, axis=1, keepdims=True)
    power = power / floor
    onsets, before = _impulses(power)
    if not onsets:
        return Claps([], [], [], [])
    patterns = np.array([_pattern(power[:, onset:]) for onset in onsets])
    chosen = _main_group(patterns, before)
    takes = list(itertools.compress(onsets, chosen))
    level = np.mean(10 * np.log10(np.maximum(smooth / floor, 1)), axis=0)
    lead_in, pieces = n_blocks(LEAD_IN_SECONDS), []
    for onset, following in itertools.pairwise([*takes, level.size + span]):
        length, complete = _extent(level[onset : following - span], span)
        stop = min(onset + length + span, following - lead_in) * hop
        start = max(onset - lead_in, 0) * hop
        pieces.append(Piece(start, min(stop, recording.shape[-1]), complete))
    others = [hop * onset for onset in onsets if onset not in takes]
    rises = np.mean(patterns.max(axis=2) - before, axis=1)
    return Claps(
        pieces, [hop * onset for onset in takes], others, list(rises[chosen])
    )


def _octave_power(recording: Array, rate: float, hop: int) -> Array:
    """Return the power of all channels, of shape (octave, block)."""
    starts = np.arange(0, recording.shape[-1], hop)
    centres = [centre for centre in _OCTAVES_HZ if centre * 2**0.5 < rate / 2]
    power = np.zeros((len(centres), starts.size))
    for band, centre in zip(power, centres, strict=True):
        edges = centre / 2**0.5, centre * 2**0.5
        sections = signal.butter(3, edges, "bandpass", fs=rate, output="sos")
        for channel in recording:
            # A DC offset would be a step at the start of the file, which looks
            # like an impulse.
            filtered = signal.sosfilt(sections, channel - np.median(channel))
            band += np.add.reduceat(filtered**2, starts)
    return power + max(SILENCE * power.max(), np.finfo(float).tiny)


def _impulses(power: Array) -> tuple[list[int], Array]:
    """Return the blocks where impulses start, and the levels before them."""
    span = n_blocks(_BEFORE_SECONDS)
    length = n_blocks(_PATTERN_SECONDS[-1])
    now = np.array([moving_mean(band, 0, 1) for band in power])
    before = np.array([moving_mean(band, -span, -2, 1) for band in power])
    sudden = np.sum(now > _RISE * before, axis=0) >= _MIN_BANDS
    level = np.log(now).mean(axis=0)
    jump = np.log(now / before).mean(axis=0)
    onsets: list[int] = []
    # The largest rise in level is taken first, so that a rustle just before a
    # clap does not become its onset.
    for block in sorted(np.flatnonzero(sudden), key=lambda i: -jump[i]):
        is_new = all(abs(block - other) >= length for other in onsets)
        rise = level[block:] - level[block] + jump[block]
        if is_new and _is_decay(np.exp(rise), length):
            onsets.append(int(block))
    onsets.sort()
    return onsets, 10 * np.log10(before[:, onsets].T)


def _is_decay(power: Array, length: int) -> bool:
    """Judge the power after a sudden rise, relative to that before it.

    A click has no tail, and a syllable falls about as fast as it has risen.
    """
    peak, gap = int(power[:length].argmax()), n_blocks(_RINGING_SECONDS)
    has_ended = np.append(power[peak:] < _END_OF_SOUND * power[peak], True)
    energy = np.cumsum(power[: peak + has_ended.argmax()])
    early, half, late = np.searchsorted(energy / energy[-1], [0.1, 0.5, 0.9])
    return bool(
        peak < n_blocks(_ATTACK_SECONDS)
        and power[peak + gap :][:gap].sum() > _TAIL_RATIO * gap
        and late - half >= _SKEW * (half - early - 1)
    )


def _pattern(power: Array) -> Array:
    """Return the levels in dB after an onset, of shape (octave, span)."""
    edges = np.round(np.divide(_PATTERN_SECONDS, BLOCK_SECONDS)).astype(int)
    missing = max(edges[-1] - power.shape[1], 0)
    part = np.pad(power[:, : edges[-1]], [(0, 0), (0, missing)], "edge")
    means = np.add.reduceat(part, edges[:-1], axis=1) / np.diff(edges)
    return np.asarray(10 * np.log10(means))


def _main_group(patterns: Array, before: Array) -> Array:
    """Tell which impulses belong to the most prominent group."""
    # Under these levels, a pattern may be that of the background.
    limits = np.maximum(before, 0)[..., None] + _AUDIBLE_DB / 2
    alike = np.array(
        [
            _distances(pattern, limit, patterns, limits) < _SAME_SOURCE_DB
            for pattern, limit in zip(patterns, limits, strict=True)
        ]
    )
    np.fill_diagonal(alike, True)
    # Unlike a voice, a clap is loudest at its start and in the upper octaves.
    upper = slice(patterns.shape[1] // 2, None)
    prominence = np.maximum(patterns - limits, 0)[:, upper, 0].mean(1) ** 2
    # A group is judged by its three loudest impulses. So neither one loud door
    # wins, nor a hundred faint clicks.
    support = np.sort(alike * prominence, axis=1)[:, -3:].sum(axis=1)
    best = np.flatnonzero(support == support.max())
    return np.asarray(alike[best[prominence[best].argmax()]])


def _distances(
    pattern: Array, limit: Array, others: Array, limits: Array
) -> Array:
    """Return the RMS distances in dB to other patterns, apart from a gain."""

    def mean(values: Array, where: Array) -> Array:
        count = np.maximum(where.sum(axis=(1, 2), keepdims=True), 1)
        return np.asarray(
            np.sum(values * where, axis=(1, 2), keepdims=True) / count
        )

    gain = mean(others - pattern, (others > limits) & (pattern > limit))
    hidden = np.maximum(limit, limits - gain)
    ours, theirs = (
        np.maximum(pattern, hidden),
        np.maximum(others - gain, hidden),
    )
    seen = np.maximum(ours, theirs) > hidden
    return np.sqrt(mean((ours - theirs) ** 2, seen)).ravel()


def _extent(level: Array, span: int) -> tuple[int, bool]:
    """Return how many blocks to keep, and whether they hold the whole decay.

    ``level`` is in dB above the floor, from the onset to the next take. Each
    value is a mean over the ``span`` blocks that follow.
    """
    lowest = np.minimum.accumulate(level)
    # In a background that swells, the decay ends above the usual floor.
    decay = int(np.argmax(lowest <= lowest[-1] + _AUDIBLE_DB / 2))
    length = min(2 * decay + n_blocks(_FLOOR_SECONDS), level.size)
    foreign = level[decay:length] > lowest[decay:length] + _AUDIBLE_DB
    if foreign.any():
        length = max(decay + int(foreign.argmax()) - span // 2, decay)
    complete = lowest[-1] < max(_AUDIBLE_DB, level[0] - _FULL_DECAY_DB)
    return length, bool(complete)
