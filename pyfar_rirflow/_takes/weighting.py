"""Average aligned takes, each weighted by the inverse of its local noise.

In each bin and frame, take k is ``x_k = h + n_k``. The response ``h`` and the
noises ``n_k`` are independent Gaussians, whose variances change slowly over
time and frequency. Expectation maximisation estimates these. The weights add
up to one, so the response itself passes unchanged.
"""

import itertools

import numpy as np
from scipy import fft, ndimage

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._takes.alignment import Alignment
from pyfar_rirflow._takes.spectra import (
    FRAME_SECONDS,
    istft,
    local_power,
    noise_floor,
    stft,
)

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
