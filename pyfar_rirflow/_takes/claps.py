"""Find the claps, balloons or shots in a recording.

An impulse rises suddenly in several octaves, and then decays. Impulses of one
source in one room also share a pattern: their levels over octaves and time,
apart from a gain. The takes are the most prominent group with one pattern.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import signal

from pyfar_rirflow._dsp.octaves import USUAL_OCTAVES_HZ
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._takes.pieces import (
    SILENT_BLOCK_SHARE,
    TAKE_BLOCK_SECONDS,
    TAKE_LEAD_IN_SECONDS,
    Piece,
    moving_mean,
    n_blocks,
)

# Where no source is given, a constant is chosen by hand.
# Decays may fill most of a recording, so the noise floor is this low quantile
# of its power.
_CLAP_FLOOR_QUANTILE = 0.1
# The time over which the power before an impulse, or in a decay, is averaged.
_CLAP_AVERAGING_SECONDS = 0.1

# An impulse rises by this power ratio. With a smaller rise it holds no usable
# decay, since EDT needs 10 dB.
_CLAP_RISE_RATIO = 10 ** (13 / 10)
_LEAST_RISING_OCTAVES = 3
# An impulse is loudest within this time. In a stairwell it took 0.12 s.
_CLAP_ATTACK_SECONDS = 0.2
# The octave filters ring for this long.
_CLAP_RINGING_SECONDS = 0.02
# After that ringing, a decay has this many times the power before the impulse.
_CLAP_TAIL_RATIO = 2
# An impulse has ended at this share of its peak power (-20 dB).
_CLAP_END_SHARE = 0.01
# Up to that end, the time from 50 to 90 % of the energy is this many times
# that from 10 to 50 %. It is 2.7 for an exponential decay, and 1 for a sound
# that rises as slowly as it falls.
_LEAST_DECAY_SKEW = 2

# The limits of a pattern's time spans. Within them, no new take starts.
_PATTERN_EDGES_SECONDS = (0, 0.03, 0.07, 0.15, 0.3)
# The RMS distance of two patterns of one source. In 40 real rooms, simulated
# claps were up to 6.4 dB apart, and 95 % of other sounds over 9 dB from them.
_SAME_SOURCE_DB = 7.0
# A level this far above the background is clearly a sound. Within half of
# this distance, it may be the background itself.
_OVER_BACKGROUND_DB = 10.0
# A decay that has fallen this far is complete for T30 (ISO 3382).
_COMPLETE_DECAY_DB = 45.0
# A piece keeps the floor for as long as its decay took, and this much more.
_EXTRA_FLOOR_SECONDS = 1.0


class Claps(NamedTuple):
    """The takes in a recording of impulses."""

    pieces: list[Piece]
    onsets: list[int]  # the sample at which each take starts
    other_onsets: list[int]  # the samples of the impulses that are no takes
    rises_db: list[float]  # how far each take stands above the noise


def find_claps(recording: Array, rate: float) -> Claps:
    """Find the takes in a recording, (channel, sample), at a rate in Hz."""
    hop = round(TAKE_BLOCK_SECONDS * rate)
    power = _octave_power(recording, rate, hop)
    smooth = _mean_of_following(power)
    floor = np.quantile(smooth, _CLAP_FLOOR_QUANTILE, axis=1, keepdims=True)
    power = power / floor

    onsets, before_db = _impulses(power)
    if not onsets:
        return Claps([], [], [], [])
    patterns = np.array([_pattern(power[:, onset:]) for onset in onsets])
    is_take = _main_group(patterns, before_db)
    takes = list(itertools.compress(onsets, is_take))

    level_db = np.mean(10 * np.log10(np.maximum(smooth / floor, 1)), axis=0)
    rises_db = np.mean(patterns.max(axis=2) - before_db, axis=1)
    return Claps(
        pieces=_pieces(level_db, takes, hop, recording.shape[-1]),
        onsets=[hop * onset for onset in takes],
        other_onsets=[hop * onset for onset in onsets if onset not in takes],
        rises_db=list(rises_db[is_take]),
    )


def _octave_power(recording: Array, rate: float, hop: int) -> Array:
    """Return the power, (octave, block), of a recording, (channel, sample).

    It is summed over the channels and over the ``hop`` samples of a block.
    """
    starts = np.arange(0, recording.shape[-1], hop)
    centres = [hz for hz in USUAL_OCTAVES_HZ if hz * 2**0.5 < rate / 2]
    power = np.zeros((len(centres), starts.size))
    for band, centre in zip(power, centres, strict=True):
        edges = (centre / 2**0.5, centre * 2**0.5)
        sections = signal.butter(3, edges, "bandpass", fs=rate, output="sos")
        for channel in recording:
            # A DC offset would be a step at the start of the file, which looks
            # like an impulse.
            filtered = signal.sosfilt(sections, channel - np.median(channel))
            band += np.add.reduceat(filtered**2, starts)
    return power + max(SILENT_BLOCK_SHARE * power.max(), np.finfo(float).tiny)


def _mean_of_following(power: Array) -> Array:
    """Average the power, (octave, block), over the blocks after each one."""
    span = n_blocks(_CLAP_AVERAGING_SECONDS)
    # Near the end, only this share of a span lies within the recording.
    inside = moving_mean(np.ones(power.shape[1]), 0, span)
    return np.array([moving_mean(band, 0, span) / inside for band in power])


def _impulses(power: Array) -> tuple[list[int], Array]:
    """Return the blocks where impulses start, and the levels before them.

    ``power``, (octave, block), is relative to the noise floor. The levels,
    (impulse, octave), are in dB above that floor.
    """
    span = n_blocks(_CLAP_AVERAGING_SECONDS)
    length = n_blocks(_PATTERN_EDGES_SECONDS[-1])
    now = np.array([moving_mean(band, 0, 1) for band in power])
    before = np.array(
        [moving_mean(band, -span, -2, outside=1) for band in power]
    )
    n_rising = np.sum(now > _CLAP_RISE_RATIO * before, axis=0)
    candidates = np.flatnonzero(n_rising >= _LEAST_RISING_OCTAVES)
    log_power = np.log(now).mean(axis=0)
    log_rise = np.log(now / before).mean(axis=0)
    onsets: list[int] = []
    # The largest rise in level is taken first, so that a rustle just before a
    # clap does not become its onset.
    for block in sorted(candidates, key=lambda i: -log_rise[i]):
        is_new = all(abs(block - other) >= length for other in onsets)
        log_ratio = log_power[block:] - log_power[block] + log_rise[block]
        if is_new and _is_decay(np.exp(log_ratio), length):
            onsets.append(int(block))
    onsets.sort()
    return onsets, 10 * np.log10(before[:, onsets].T)


def _is_decay(power: Array, length: int) -> bool:
    """Tell whether a sudden rise is followed by the decay of a room.

    ``power``, (block,), starts at the rise and is relative to the power before
    it. Its peak is sought in the first ``length`` blocks.
    """
    peak = int(power[:length].argmax())
    is_prompt = peak < n_blocks(_CLAP_ATTACK_SECONDS)

    # A click has no tail after the ringing of the filters.
    ringing = n_blocks(_CLAP_RINGING_SECONDS)
    tail = power[peak + ringing :][:ringing]
    has_tail = tail.sum() > _CLAP_TAIL_RATIO * ringing

    # A syllable falls about as fast as it has risen.
    has_ended = np.append(power[peak:] < _CLAP_END_SHARE * power[peak], True)
    energy = np.cumsum(power[: peak + has_ended.argmax()])
    early, half, late = np.searchsorted(energy / energy[-1], [0.1, 0.5, 0.9])
    is_skewed = late - half >= _LEAST_DECAY_SKEW * (half - early - 1)
    return bool(is_prompt and has_tail and is_skewed)


def _pattern(power: Array) -> Array:
    """Return the levels of an impulse in dB above the floor, (octave, span).

    ``power``, (octave, block), starts at the onset and is relative to the
    noise floor.
    """
    edges = np.divide(_PATTERN_EDGES_SECONDS, TAKE_BLOCK_SECONDS)
    edges = np.round(edges).astype(int)
    n_missing = max(edges[-1] - power.shape[1], 0)
    part = np.pad(power[:, : edges[-1]], [(0, 0), (0, n_missing)], "edge")
    means = np.add.reduceat(part, edges[:-1], axis=1) / np.diff(edges)
    return 10 * np.log10(means)


def _main_group(patterns: Array, before_db: Array) -> Array:
    """Mark the impulses, (impulse,), that form the most prominent group.

    ``patterns``, (impulse, octave, span), and the levels before the impulses,
    (impulse, octave), are in dB above the noise floor.
    """
    # Under these levels, a pattern may be that of the background.
    limits = np.maximum(before_db, 0)[..., None] + _OVER_BACKGROUND_DB / 2
    are_alike = np.array(
        [
            _distances(pattern, limit, patterns, limits) < _SAME_SOURCE_DB
            for pattern, limit in zip(patterns, limits, strict=True)
        ]
    )
    np.fill_diagonal(are_alike, True)
    # Unlike a voice, a clap is loudest at its start and in the upper octaves.
    upper = slice(patterns.shape[1] // 2, None)
    prominence = np.maximum(patterns - limits, 0)[:, upper, 0].mean(1) ** 2
    # A group is judged by its three loudest impulses. So neither one loud door
    # wins, nor a hundred faint clicks.
    in_groups = np.where(are_alike, prominence, 0)
    support = np.sort(in_groups, axis=1)[:, -3:].sum(axis=1)
    best = np.flatnonzero(support == support.max())
    return are_alike[best[prominence[best].argmax()]]


def _distances(
    pattern: Array, limit: Array, others: Array, limits: Array
) -> Array:
    """Return the RMS distances in dB to other patterns, apart from a gain.

    The background hides the ``pattern``, (octave, span), under its ``limit``,
    (octave, 1). ``others`` and their ``limits`` have a first axis more, for
    the impulses. All are in dB.
    """

    def mean(values: Array, where: Array) -> Array:
        count = np.maximum(where.sum(axis=(1, 2), keepdims=True), 1)
        chosen = np.where(where, values, 0)
        return chosen.sum(axis=(1, 2), keepdims=True) / count

    gain = mean(others - pattern, (others > limits) & (pattern > limit))
    # What the background hides in one pattern is hidden in the other as well.
    hidden = np.maximum(limit, limits - gain)
    ours = np.maximum(pattern, hidden)
    theirs = np.maximum(others - gain, hidden)
    is_seen = np.maximum(ours, theirs) > hidden
    return np.sqrt(mean((ours - theirs) ** 2, is_seen)).ravel()


def _pieces(
    level_db: Array, onsets: list[int], hop: int, n_samples: int
) -> list[Piece]:
    """Return the piece of each take, whose onsets are given in blocks.

    ``level_db``, (block,), is the level above the noise floor, averaged over
    the blocks that follow. A block has ``hop`` samples.
    """
    span = n_blocks(_CLAP_AVERAGING_SECONDS)
    lead_in = n_blocks(TAKE_LEAD_IN_SECONDS)
    pieces = []
    for onset, following in itertools.pairwise(
        [*onsets, level_db.size + span]
    ):
        # The average holds the next take from one span before its onset.
        own_level_db = level_db[onset : following - span]
        length, is_complete = _length_to_keep(own_level_db, span)
        start = max(onset - lead_in, 0) * hop
        stop = min(onset + length + span, following - lead_in) * hop
        pieces.append(Piece(start, min(stop, n_samples), is_complete))
    return pieces


def _length_to_keep(level_db: Array, span: int) -> tuple[int, bool]:
    """Return how many blocks to keep, and whether they hold the whole decay.

    ``level_db``, (block,), is the level above the floor, from the onset to the
    next take. Each value is a mean over the ``span`` blocks that follow.
    """
    lowest = np.minimum.accumulate(level_db)
    # If the background is louder for a while, the decay ends above the usual
    # floor. So its end is judged against the lowest level that it reaches.
    decay = int(np.argmax(lowest <= lowest[-1] + _OVER_BACKGROUND_DB / 2))
    length = min(2 * decay + n_blocks(_EXTRA_FLOOR_SECONDS), level_db.size)
    is_other_sound = (
        level_db[decay:length] > lowest[decay:length] + _OVER_BACKGROUND_DB
    )
    if is_other_sound.any():
        length = max(decay + int(is_other_sound.argmax()) - span // 2, decay)
    enough_db = max(_OVER_BACKGROUND_DB, level_db[0] - _COMPLETE_DECAY_DB)
    return length, bool(lowest[-1] < enough_db)
