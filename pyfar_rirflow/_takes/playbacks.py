"""Find the playbacks of a known excitation in a recording.

A matched filter compresses each playback into the room's response, which
starts in all bands at once. It spreads every other sound: a sweep turns it
into a chirp that visits one band after the other, and noise turns it into a
plateau. Each band is judged against its own level just before, so the level
of a take does not matter.

The excitation may also be cut from a loopback channel, by `one_playback`.
"""

import itertools
import math

import numpy as np
import pyfar as pf
from scipy import fft, ndimage, signal

from pyfar_rirflow._dsp.spans import sounding_part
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
# An excitation is silent under this share of its peak amplitude (-40 dB).
SILENT_EXCITATION_SHARE = 0.01
# A longer silence in a loopback parts two playbacks. It is longer than half a
# period at 20 Hz, and shorter than the decay of any room.
_LOOPBACK_PAUSE_SECONDS = 0.1
# A shorter pause after a playback is too short for the decay of any room.
_LEAST_PLAYBACK_PAUSE_SECONDS = 0.1
# Playbacks do not overlap. This share of their length allows for error.
_LEAST_PLAYBACK_SPACING = 0.95

# The share of the matched filter's length that is faded, at both ends in all.
_MATCHED_FILTER_TAPER = 0.05
# The bands leave out this share of the excitation's energy at either end.
_OUTSIDE_BANDS_SHARE = 1e-4
_LOWEST_PLAYBACK_HZ = 20.0
# A sweep stays this long in each band, so that a chirp is seen to move.
_SWEEP_SECONDS_PER_BAND = 0.08

# The envelope of Gaussian noise exceeds its mean power by this ratio (12 dB)
# in one of ten million samples.
_PLAYBACK_RISE_RATIO = 10 ** (12 / 10)
# The time over which the level before a response is averaged.
_BEFORE_PLAYBACK_SECONDS = 0.2
# A peak with this share of the power of a nearby one (-15 dB) is only the
# ringing of the band filter.
_BAND_RINGING_SHARE = 10 ** (-15 / 10)
# The number of neighbouring bands in which a response starts at once. A
# chirp can be in two, at their common edge.
_LEAST_SIMULTANEOUS_BANDS = 3
# A response starts at this share of its peak power (-20 dB, ISO 3382-1).
_PLAYBACK_ONSET_SHARE = 10 ** (-20 / 10)
# The peak follows the onset within this time. In an arena it took 0.35 s.
_ONSET_TO_PEAK_SECONDS = 0.5


def one_playback(loopback: pf.Signal) -> pf.Signal:
    """Return the loopback's playback with the most energy, without pauses."""
    samples = loopback.time[0] - loopback.time[0].mean()
    magnitude = np.abs(samples)
    if not magnitude.any():
        raise ValueError("The loopback is silent. Name another channel.")
    # A loopback has no room and little noise, so a threshold is enough.
    is_sound = magnitude > SILENT_EXCITATION_SHARE * magnitude.max()
    pause = round(_LOOPBACK_PAUSE_SECONDS * loopback.sampling_rate)
    # The pauses get the label 0, and the playbacks 1, 2 and so on.
    labels, _ = ndimage.label(ndimage.maximum_filter1d(is_sound, pause))
    energies = np.bincount(labels, samples**2)
    loudest = 1 + energies[1:].argmax()
    indices = np.flatnonzero(is_sound & (labels == loudest))
    playback = samples[indices[0] : indices[-1] + 1]
    return pf.Signal(playback, loopback.sampling_rate)


def find_playbacks(
    recording: Array, excitation: Array, rate: float
) -> list[Piece]:
    """Return a piece for each playback in a recording, (channel, sample).

    A piece includes the time of the leading silence of the ``excitation``,
    (sample,), so that deconvolution with all of it gives a causal response.
    """
    n_samples = recording.shape[-1]
    part = sounding_part(excitation, SILENT_EXCITATION_SHARE)
    sound = excitation[part]
    arrivals = playback_starts(recording, sound, rate)
    lead_in = round(TAKE_LEAD_IN_SECONDS * rate)
    least_pause = _LEAST_PLAYBACK_PAUSE_SECONDS * rate
    pieces = []
    for arrival, following in itertools.pairwise([*arrivals, math.inf]):
        end = arrival + sound.size
        start = max(arrival - part.start - lead_in, 0)
        stop = int(min(max(following - lead_in, end), n_samples))
        pause = min(following, n_samples) - end
        is_complete = arrival > -lead_in and pause > least_pause
        pieces.append(Piece(start, stop, is_complete))
    return pieces


def playback_starts(recording: Array, sound: Array, rate: float) -> list[int]:
    """Return the samples at which the playbacks start to be heard.

    ``recording`` is (channel, sample), and ``sound``, (sample,), is the
    excitation without its silent ends. A playback that began before the
    recording has a negative start.
    """
    strength = _onset_strength(recording, sound, rate)
    spacing = n_blocks(_LEAST_PLAYBACK_SPACING * sound.size / rate)
    reach = min(n_blocks(_ONSET_TO_PEAK_SECONDS), spacing // 2)
    starts = []
    # The strongest playback is taken first, so that its harmonics and echoes
    # do not count as playbacks.
    while strength.any():
        peak = int(strength.argmax())
        earliest = max(peak - reach, 0)
        threshold = _PLAYBACK_ONSET_SHARE * strength[peak]
        onset = earliest + int(np.argmax(strength[earliest:] > threshold))
        starts.append(round(onset * TAKE_BLOCK_SECONDS * rate) - sound.size)
        strength[max(peak - spacing, 0) : peak + spacing + 1] = 0
    return sorted(x for x in starts if -sound.size < x < recording.shape[-1])


def _onset_strength(recording: Array, sound: Array, rate: float) -> Array:
    """Return the power, (block,), where a response starts, and else zero.

    ``recording`` is (channel, sample), and ``sound`` is (sample,). The first
    block is at a lag of minus the sound's length.
    """
    n_fft = fft.next_fast_len(recording.shape[-1] + 2 * sound.size, real=True)
    # An abrupt end would copy each disturbance into all bands at once.
    faded = sound * signal.windows.tukey(sound.size, _MATCHED_FILTER_TAPER)
    matched = fft.rfft(faded[::-1], n_fft)
    if _is_sweep(sound):
        # Even a short sweep is divided into up to eight bands.
        min_share = min(_SWEEP_SECONDS_PER_BAND * rate / sound.size, 1 / 8)
        plateau = 0
    else:
        min_share = 0.0
        plateau = n_blocks(sound.size / rate)
    bands = _bands(np.abs(matched) ** 2, n_fft / rate, min_share)
    n_neighbours = min(_LEAST_SIMULTANEOUS_BANDS, len(bands))
    neighbours = np.ones((n_neighbours, 1), bool)
    length = n_blocks(n_fft / rate)
    strength = np.zeros(length)
    for channel in recording:
        spectrum = fft.rfft(channel, n_fft) * matched
        peaks = np.array(
            [_sudden_peaks(spectrum[band], length, plateau) for band in bands]
        )
        is_simultaneous = ndimage.binary_opening(peaks > 0, neighbours)
        strength += np.where(is_simultaneous, peaks, 0).sum(axis=0)
    return strength


def _is_sweep(sound: Array) -> bool:
    """Tell whether an excitation, (sample,), is a sweep rather than noise.

    A sweep plays its low and its high frequencies at different times: their
    mean group delays are over a quarter of its length apart.
    """
    spectrum = fft.rfft(sound)
    energy = np.abs(spectrum) ** 2
    time = np.linspace(0, 1, sound.size)
    # This is the energy of each bin times its group delay.
    moment = (fft.rfft(time * sound) * spectrum.conj()).real
    is_low = np.cumsum(energy) < energy.sum() / 2
    apart = 2 * (moment[is_low].sum() - moment[~is_low].sum()) / energy.sum()
    return bool(abs(apart) > 1 / 4)


def _bands(energy: Array, bins_per_hz: float, min_share: float) -> list[slice]:
    """Divide the excited bins into bands that are at least an octave wide.

    A band is widened until it holds ``min_share`` of the excitation's
    ``energy``, (bin,). Only the last band may be narrower.
    """
    share_below = np.cumsum(energy) / energy.sum()
    low = np.searchsorted(share_below, _OUTSIDE_BANDS_SHARE)
    top = np.searchsorted(share_below, 1 - _OUTSIDE_BANDS_SHARE)
    edges = [max(int(low), math.ceil(_LOWEST_PLAYBACK_HZ * bins_per_hz))]
    while True:
        wanted_share = share_below[edges[-1]] + min_share
        enough = np.searchsorted(share_below, wanted_share)
        edge = max(2 * edges[-1], int(enough))
        # A rest of under a quarter of an octave joins the band below it.
        if edge * 2**0.25 > top:
            break
        edges.append(edge)
    edges.append(max(int(top), edges[-1] + 1))
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _sudden_peaks(spectrum: Array, length: int, plateau: int) -> Array:
    """Return a band's peak power, (block,), where it stands out, else zero.

    ``spectrum``, (bin,), is that band of the matched filter's output, which
    lasts ``length`` blocks. ``plateau`` is the number of blocks over which the
    filter spreads a click. If it is not zero, a peak must stand out from what
    follows as well.
    """
    per_block = fft.next_fast_len(math.ceil(2 * spectrum.size / length))
    tapered = spectrum * signal.windows.hann(spectrum.size)
    envelope = fft.ifft(tapered, length * per_block, norm="forward")
    power = np.abs(envelope.reshape(length, per_block)) ** 2
    mean = power.mean(axis=1)
    peak = ndimage.maximum_filter1d(power.max(axis=1), 3)
    # A narrow band needs the inverse of its width to rise. The blocks of that
    # rise do not count as the level before a peak.
    rise = math.ceil(length / spectrum.size)
    guard = 2 * rise + 1
    span = max(n_blocks(_BEFORE_PLAYBACK_SECONDS), 10 * rise)
    long_before = moving_mean(mean, -guard - span, -guard)
    # A response must also stand over the level just before it, which the
    # gradual rise of a chirp does not.
    just_before = moving_mean(mean, -guard - rise, -guard)
    background = np.maximum(long_before, just_before)
    if plateau:
        after = moving_mean(mean, plateau // 4, 3 * plateau // 4)
        background = np.maximum(background, after)
    silence = SILENT_BLOCK_SHARE * peak.max()
    is_sudden = peak > _PLAYBACK_RISE_RATIO * background + silence
    nearby = ndimage.maximum_filter1d(peak, 2 * span + 1)
    is_over_ringing = peak > _BAND_RINGING_SHARE * nearby
    return np.where(is_sudden & is_over_ringing, peak, 0)
