"""Bring a take to the timing and the gain of another one.

Takes have the shape (channel, time). All channels get one delay and one gain,
so the differences between them stay as measured.

Average aligned takes, each weighted by the inverse of its local noise.

In each bin and frame, take k is ``x_k = h + n_k``. The response ``h`` and the
noises ``n_k`` are independent Gaussians, whose variances change slowly over
time and frequency. Expectation maximisation estimates these. The weights add
up to one, so the response itself passes unchanged.

Tell whether two aligned takes are of one position.

The direct sound is alike at every position, so the test is whether the
waveforms of the reverberation are the same.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from pyfar_rirflow._dsp.delay import delayed, find_delay
from pyfar_rirflow._dsp.stft import (
    FRAME_SECONDS,
    TINY,
    frequencies,
    istft,
    local_mean,
    local_power,
    noise_floor,
    stft,
)
from pyfar_rirflow._dsp.types import Array

# Powers of the magnitude by which the cross-spectrum is divided. Full
# whitening resists hum and rumble; less of it suits a narrow passband.
_WHITENING = (1.0, 0.5)
# Coherence counts up to a signal-to-noise ratio of 60 dB.
_MIN_INCOHERENCE = 1e-6


@dataclass(frozen=True)
class Alignment:
    """A take is the reference times ``gain``, ``delay`` samples later."""

    delay: float
    gain: float

    def undo(self, take: Array, n_samples: int) -> Array:
        """Return the take with the reference's timing, gain and length."""
        return np.asarray(delayed(take, -self.delay, n_samples) / self.gain)


def align(take: Array, reference: Array, rate: float) -> Alignment:
    """Find the delay and the gain, from where the two takes are coherent."""
    refined = [
        _refine(guess, take, reference, rate)
        for guess in _correlation_peaks(take, reference)
    ]
    best, _ = max(refined, key=lambda pair: pair[1])
    return _refine(best, take, reference, rate)[0]


def _correlation_peaks(take: Array, reference: Array) -> list[Alignment]:
    """Return guesses of the delay and of the polarity."""
    found = (find_delay(take, reference, power) for power in _WHITENING)
    guesses = (Alignment(round(x), np.copysign(1, rho)) for x, rho in found)
    return list(dict.fromkeys(guesses))


def _refine(
    guess: Alignment, take: Array, reference: Array, rate: float
) -> tuple[Alignment, float]:
    """Return a better alignment, and the weight of the evidence for it.

    The delay is the slope of the phase between the takes, and the gain is
    the ratio of their levels. Both are weighted by the squared local
    signal-to-noise ratio, so that noise and disturbances do not bias them.
    """
    omega = 2 * np.pi * frequencies(rate) / rate
    cross = np.zeros(omega.size, complex)
    log_ratio, evidence = 0.0, TINY
    for channel, wanted in zip(take, reference, strict=True):
        ours = stft(guess.undo(channel, wanted.size), rate)
        theirs = stft(wanted, rate)
        our_power, their_power = local_power(ours), local_power(theirs)
        product, scale = ours * theirs.conj(), np.sqrt(our_power * their_power)
        coherence = np.abs(local_mean(product) / scale) ** 2
        weight = (coherence / (1 - coherence + _MIN_INCOHERENCE)) ** 2
        cross += np.sum(weight * product / scale, axis=1)
        log_ratio += np.sum(weight * np.log(our_power / their_power))
        evidence += weight.sum()
    moment = np.abs(cross) * omega
    slope = moment @ np.angle(cross) / (moment @ omega + TINY)
    gain = guess.gain * np.exp(log_ratio / evidence / 2)
    return Alignment(guess.delay - float(slope), gain), float(cross.real.sum())


_ITERATIONS = 3
_STEADY_RATIO = 5  # the power ratio to its floor that steady noise stays under
# Short frames average over 300 Hz, which is too coarse for the bass.
_BASS_HZ, _BASS_FRAME_SECONDS = 700.0, 0.064
# No noise stays at exactly zero for this long: it is padding or a dropout.
_MIN_GAP_SECONDS = 0.002
# A take without samples counts as 20 dB noisier than the loudest take.
_GAP_VARIANCE = 100.0


def gaps(
    channel: Array, alignment: Alignment, n_samples: int, rate: float
) -> Array:
    """Mark the samples of an aligned take that are padding or a dropout."""
    run = np.ones(round(_MIN_GAP_SECONDS * rate), bool)
    silent = ndimage.binary_opening(channel == 0, run)
    source = np.arange(n_samples) + round(alignment.delay)
    outside = (source < 0) | (source >= channel.size)
    return np.asarray(outside | silent.take(source, mode="clip"))


def weighted_mean(takes: Array, missing: Array, rate: float) -> Array:
    """Join one channel's takes (take, time), except where they are missing."""
    treble = _joined(takes, missing, rate, FRAME_SECONDS)
    bass = _joined(takes, missing, rate, _BASS_FRAME_SECONDS)
    size = fft.next_fast_len(2 * treble.size, real=True)
    lowpass = 1 / (1 + (fft.rfftfreq(size, 1 / rate) / _BASS_HZ) ** 8)
    change = fft.irfft(lowpass * fft.rfft(bass - treble, size), size)
    return np.asarray(treble + change[: treble.size])


def _joined(
    takes: Array, missing: Array, rate: float, seconds: float
) -> Array:
    """Return the weighted mean, made in frames of this many seconds."""
    spectra = stft(takes, rate, seconds)
    power = local_power(spectra)
    # The bin at 0 Hz is the share of a frame that is missing.
    in_gap = np.abs(stft(missing.astype(float), rate, seconds)[:, :1])
    penalty = _GAP_VARIANCE * in_gap * power.max(axis=0)
    noise, response = _first_guess(spectra, power)
    for _ in range(_ITERATIONS):
        weights = 1 / (noise + penalty)
        variance = 1 / (weights.sum(axis=0) + 1 / response)
        mean = variance * np.sum(weights * spectra, axis=0)
        noise = local_power(spectra - mean) + variance
        response = local_power(mean) + variance
    # A tone that differs between the takes raises all their noise floors
    # alike, but the local estimates would follow its phases. So only an
    # estimate that stands well over the floor is used.
    floors = np.array([noise_floor(take) for take in power])
    noise = np.maximum(noise - _STEADY_RATIO * floors, 0) + floors
    joined = np.average(spectra, axis=0, weights=1 / (noise + penalty))
    return istft(joined, takes.shape[-1])


def _first_guess(spectra: Array, power: Array) -> tuple[Array, Array]:
    """Return variances of the noises and of the response, from pairs.

    The difference of two takes is their noise alone. It is divided between
    them as their floors are, and each take is judged by its best partner.
    """
    floors = [noise_floor(take) for take in power]
    noise, response = np.full(power.shape, np.inf), power.min(axis=0)
    for i, j in itertools.combinations(range(len(spectra)), 2):
        difference = local_power(spectra[i] - spectra[j])
        for k in (i, j):
            share = floors[k] / (floors[i] + floors[j])
            noise[k] = np.minimum(noise[k], share * difference)
        common = np.minimum(power[i], power[j]) - difference
        response = np.maximum(response, common)
    return noise, response


_OCTAVES_HZ = np.array([125, 250, 500, 1000, 2000, 4000, 8000, 16000])
# At this correlation, the mean of three takes loses 1 dB.
_MIN_CORRELATION = 0.7
# 13 dB above the floor, noise alone leaves a correlation of about 0.9.
_ABOVE_FLOOR = 20.0
# Where one take has twice the power of the other, it is disturbed.
_MAX_POWER_RATIO = 2.0
# With fewer cells (bins times frames), a correlation is off by more than about
# 0.1.
_MIN_CELLS = 50
# The frames after the loudest one that still hold the direct sound.
_DIRECT_FRAMES = 2


def differing_octaves(take: Array, reference: Array, rate: float) -> list[int]:
    """Return the octaves in Hz in which takes (channel, time) differ."""
    edges = _OCTAVES_HZ[:-1] * 2**0.5
    octave = np.searchsorted(edges, frequencies(rate))
    per_channel = [
        _sums(stft(ours, rate), stft(theirs, rate))
        for ours, theirs in zip(take, reference, strict=True)
    ]
    direct, decay, undisturbed = np.sum(per_channel, axis=0)
    common, total = (np.bincount(octave, sums) for sums in undisturbed)
    centres = _OCTAVES_HZ[: total.size]
    judged = total >= _MIN_CELLS
    if not judged.any():  # the decays differ in level, or lie under the noise
        part = decay if decay[1].sum() >= _MIN_CELLS else direct
        alike = part[0].sum() > _MIN_CORRELATION * part[1].sum()
        return [] if alike else list(map(int, centres))
    differ = judged & (common < _MIN_CORRELATION * total)
    return list(map(int, centres[differ]))


def _sums(ours: Array, theirs: Array) -> Array:
    """Return the common and the total power, as (part, kind of power, bin).

    The parts are the direct sound, the decay, and what of the decay is
    equally loud in both takes.
    """
    both = np.array([ours, theirs])
    common = (ours * theirs.conj()).real
    terms = np.array([common, np.mean(np.abs(both) ** 2, axis=0)])
    loudest = int(common.sum(axis=0).argmax())
    late = slice(min(loudest + _DIRECT_FRAMES, common.shape[1] - 1), None)
    lower, upper = np.sort(local_power(both[..., late]), axis=0)
    # Noise that both takes share in their second half may also lie under the
    # decay, where it would look like agreement.
    swells = np.quantile(lower[:, lower.shape[1] // 2 :], 0.9, axis=1)
    floor = np.maximum(noise_floor(upper), swells[:, None])
    # A level that rises again after the decay is a disturbance, and does not
    # count.
    lowest = np.minimum.accumulate(lower, axis=1)
    decay = lowest > _ABOVE_FLOOR * floor
    undisturbed = decay & (upper < _MAX_POWER_RATIO * lowest)
    # All cells get about the same weight. Otherwise the loud first ones would
    # decide alone.
    cells = terms[..., late] / upper
    sums = [np.sum(cells * used, axis=-1) for used in (decay, undisturbed)]
    return np.array([terms[..., loudest], *sums])
