"""Find the playbacks of a known excitation in a recording.

A matched filter compresses each playback into the room's response, which
starts in all bands at once. It spreads every other sound: a sweep turns it
into a chirp that visits one band after the other, and noise turns it into a
plateau. Each band is judged against its own level just before, so the level
of a take does not matter.

Find what was played in the loopback channel of several takes.
"""

import itertools
import math

import numpy as np
import pyfar as pf
from scipy import fft, ndimage, signal

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._takes.pieces import (
    BLOCK_SECONDS,
    LEAD_IN_SECONDS,
    SILENCE,
    Piece,
    moving_mean,
    n_blocks,
)

# The envelope of Gaussian noise exceeds its mean power by 12 dB in one of
# ten million samples.
_RISE = 10 ** (12 / 10)
# A peak that is 15 dB under a nearby one is only the ringing of the band
# filter.
_RINGING = 10 ** (-15 / 10)
# The number of neighbouring bands in which a response starts at once. A
# chirp can be in two, at their common edge.
_MIN_BANDS = 3
# The time over which the level before a response is averaged.
_BEFORE_SECONDS = 0.2
# A sweep stays this long in each band, so that a chirp is seen to move.
_SWEEP_SECONDS_PER_BAND = 0.08
# The ends of an excitation are silent where they are 40 dB under its peak.
_SILENT_AMPLITUDE = 0.01
# A response starts where it is 20 dB under its peak (ISO 3382-1). In an
# arena, the peak came 0.35 s later.
_ONSET = 10 ** (-20 / 10)
_MAX_ECHO_SECONDS = 0.5
# Playbacks do not overlap. This share of their length allows for error.
_MIN_SPACING = 0.95
# A shorter pause after a playback is too short for the decay of any room.
_MIN_PAUSE_SECONDS = 0.1
_LOWEST_HZ = 20.0


def sounding_part(excitation: Array) -> slice:
    """Return the part between the leading and the trailing silence."""
    magnitude = np.abs(excitation)
    loud = np.flatnonzero(magnitude > _SILENT_AMPLITUDE * magnitude.max())
    return slice(int(loud[0]), int(loud[-1]) + 1)


def find_playbacks(
    recording: Array, excitation: Array, rate: float
) -> list[Piece]:
    """Return a piece for each playback in samples of shape (channel, time).

    A piece includes the time of the excitation's leading silence, so that
    deconvolution with the whole excitation gives a causal response.
    """
    part = sounding_part(excitation)
    sound, n_samples = excitation[part], recording.shape[-1]
    arrivals = playback_starts(recording, sound, rate)
    lead_in = round(LEAD_IN_SECONDS * rate)
    pieces = []
    for arrival, following in itertools.pairwise([*arrivals, math.inf]):
        end = arrival + sound.size
        stop = int(min(max(following - lead_in, end), n_samples))
        pause = min(following, n_samples) - end
        complete = arrival > -lead_in and pause > _MIN_PAUSE_SECONDS * rate
        start = max(arrival - part.start - lead_in, 0)
        pieces.append(Piece(start, stop, complete))
    return pieces


def playback_starts(recording: Array, sound: Array, rate: float) -> list[int]:
    """Return the samples at which the playbacks start to be heard."""
    strength = _onset_strength(recording, sound, rate)
    spacing = n_blocks(_MIN_SPACING * sound.size / rate)
    reach = min(n_blocks(_MAX_ECHO_SECONDS), spacing // 2)
    arrivals = []
    # The strongest playback is taken first, so that its harmonics and echoes
    # do not count as playbacks.
    while strength.any():
        peak = int(strength.argmax())
        earliest = max(peak - reach, 0)
        started = strength[earliest:] > _ONSET * strength[peak]
        first = earliest + int(started.argmax())
        arrivals.append(round(first * BLOCK_SECONDS * rate) - sound.size)
        strength[max(peak - spacing, 0) : peak + spacing + 1] = 0
    return sorted(a for a in arrivals if -sound.size < a < recording.shape[-1])


def _onset_strength(recording: Array, sound: Array, rate: float) -> Array:
    """Return the power per block where a response starts, and else zero.

    The first block is at a lag of minus the sound's length.
    """
    size = fft.next_fast_len(recording.shape[-1] + 2 * sound.size, real=True)
    # An abrupt end would copy each disturbance into all bands at once.
    faded = sound * signal.windows.tukey(sound.size, 0.05)
    matched = fft.rfft(faded[::-1], size)
    is_sweep = _is_sweep(sound)
    share = min(_SWEEP_SECONDS_PER_BAND * rate / sound.size, 1 / 8)
    bands = _bands(np.abs(matched) ** 2, size / rate, share * is_sweep)
    total = n_blocks(size / rate)
    plateau = 0 if is_sweep else n_blocks(sound.size / rate)
    neighbours = np.ones((min(_MIN_BANDS, len(bands)), 1), bool)
    strength = np.zeros(total)
    for channel in recording:
        spectrum = fft.rfft(channel, size) * matched
        peaks = np.array(
            [_sudden_peaks(spectrum[band], total, plateau) for band in bands]
        )
        at_once = ndimage.binary_opening(peaks > 0, neighbours)
        strength += np.sum(peaks * at_once, axis=0)
    return strength


def _is_sweep(sound: Array) -> bool:
    """Tell whether low and high frequencies are played at different times."""
    spectrum = fft.rfft(sound)
    energy = np.abs(spectrum) ** 2
    time = np.linspace(0, 1, sound.size)
    moment = (fft.rfft(time * sound) * spectrum.conj()).real
    low = np.cumsum(energy) < energy.sum() / 2
    # In a sweep, the low and the high frequencies are played at different
    # times. In noise they are not.
    apart = 2 * (moment[low].sum() - moment[~low].sum()) / energy.sum()
    return bool(abs(apart) > 1 / 4)


def _bands(energy: Array, bins_per_hz: float, min_share: float) -> list[slice]:
    """Divide the excited bins into octaves, or wider for ``min_share``."""
    below = np.cumsum(energy) / energy.sum()
    low, top = np.searchsorted(below, [1e-4, 1 - 1e-4])
    edges = [max(int(low), math.ceil(_LOWEST_HZ * bins_per_hz))]
    while True:
        enough = np.searchsorted(below, below[edges[-1]] + min_share)
        edge = max(2 * edges[-1], int(enough))
        if edge * 2**0.25 > top:
            break
        edges.append(edge)
    edges.append(max(int(top), edges[-1] + 1))
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _sudden_peaks(spectrum: Array, total: int, plateau: int) -> Array:
    """Return a band's peak power in the blocks where it stands out.

    ``plateau`` is the number of blocks over which a click is spread. If it
    is not zero, a peak must stand out from what follows as well.
    """
    per_block = fft.next_fast_len(math.ceil(2 * spectrum.size / total))
    tapered = spectrum * signal.windows.hann(spectrum.size)
    envelope = fft.ifft(tapered, total * per_block, norm="forward")
    power = np.abs(envelope.reshape(total, per_block)) ** 2
    mean = power.mean(axis=1)
    # A narrow band needs the inverse of its width to rise.
    rise = math.ceil(total / spectrum.size)
    peak = ndimage.maximum_filter1d(power.max(axis=1), 3)
    guard = 2 * rise + 1
    span = max(n_blocks(_BEFORE_SECONDS), 10 * rise)
    # A response must also stand over the level just before it, which the
    # gradual rise of a chirp does not.
    around = np.maximum(
        moving_mean(mean, -guard - span, -guard),
        moving_mean(mean, -guard - rise, -guard),
    )
    if plateau:
        after = moving_mean(mean, plateau // 4, 3 * plateau // 4)
        around = np.maximum(around, after)
    sudden = peak > _RISE * around + SILENCE * peak.max()
    nearby = ndimage.maximum_filter1d(peak, 2 * span + 1)
    return np.where(sudden & (peak > _RINGING * nearby), peak, 0)


# A loopback has no room and little noise, so a level tells where it sounds.
_SILENT_AMPLITUDE_2 = 10 ** (-40 / 20)
# This time is longer than half a period at 20 Hz, and shorter than the decay
# of any room.
_PAUSE_SECONDS = 0.1


def one_playback(loopback: pf.Signal) -> pf.Signal:
    """Return the playback with the most energy, without the pauses."""
    samples = loopback.time[0] - loopback.time[0].mean()
    magnitude = np.abs(samples)
    if not magnitude.any():
        raise ValueError("The loopback is silent. Name another channel.")
    is_loud = magnitude > _SILENT_AMPLITUDE_2 * magnitude.max()
    reach = round(_PAUSE_SECONDS * loopback.sampling_rate)
    runs, _ = ndimage.label(ndimage.maximum_filter1d(is_loud, reach))
    best = 1 + np.bincount(runs, samples**2)[1:].argmax()
    first, last = np.flatnonzero(is_loud & (runs == best))[[0, -1]]
    return pf.Signal(samples[first : last + 1], loopback.sampling_rate)
