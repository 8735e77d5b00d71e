"""Align the takes of one position, test that they agree, and average them.

`align` gives all channels of a take one delay and one gain, so the differences
between them stay as measured. `differing_octaves` correlates the reverberation
of two takes, since the direct sound is alike at every position.

`weighted_mean` weights each take by the inverse of its local noise. In each
cell (one bin of one frame), take k is x_k = h + n_k. The response h and the
noises n_k are independent Gaussians, whose variances change slowly over time
and frequency. Expectation maximisation estimates these variances. The weights
add up to one, so the response itself passes unchanged.

All takes are scaled to a peak of about 1, and ``rate`` is in Hz.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from pyfar_rirflow._dsp.delay import delayed, find_delay
from pyfar_rirflow._dsp.stft import istft, stft
from pyfar_rirflow._dsp.types import Array

# All constants are chosen by hand. These define the short-time spectra.
_TAKE_FRAME_SECONDS = 0.016
_TAKE_HOPS_PER_FRAME = 2
# Local means span five frames and five bins, or about 40 ms and 300 Hz.
_LOCAL_MEAN_WEIGHTS = np.array([2, 3, 3, 3, 2]) / 13
# This power keeps ratios finite in digital silence.
_LEAST_TAKE_POWER = 1e-30
# A frame under this share of the loudest frame's power is digital silence.
_SILENT_TAKE_FRAME_SHARE = 1e-14
# The noise floor is this quantile of the power in the other frames.
_TAKE_FLOOR_QUANTILE = 0.2

# Powers of the magnitude by which the cross-spectrum is divided. Full
# whitening resists hum and rumble; less of it suits a narrow passband.
_WHITENING_EXPONENTS = (1.0, 0.5)
# Coherence counts up to a signal-to-noise ratio of 60 dB.
_LEAST_INCOHERENCE = 1e-6

_COMPARED_OCTAVES_HZ = np.array([125, 250, 500, 1000, 2000, 4000, 8000, 16000])
# At this correlation, the mean of three takes loses 1 dB.
_LEAST_TAKE_CORRELATION = 0.7
# A decay is compared down to this power ratio to the floor (13 dB). There,
# noise alone leaves a correlation of about 0.9.
_COMPARED_DECAY_RATIO = 20.0
# Where one take has this many times the power of the other, it is disturbed.
_DISTURBED_TAKE_RATIO = 2.0
# With fewer cells, a correlation is off by more than about 0.1.
_LEAST_COMPARED_CELLS = 50
# The direct sound lasts this many frames, from the loudest one on.
_TAKE_DIRECT_FRAMES = 2

_N_EM_ITERATIONS = 3  # of the expectation maximisation
# Steady noise stays under this power ratio to its floor.
_STEADY_TAKE_NOISE_RATIO = 5
# Means over 300 Hz are too coarse for the bass, so it gets longer frames.
_TAKE_BASS_HZ = 700.0
_TAKE_BASS_FRAME_SECONDS = 0.064
# No noise stays at exactly zero for this long: it is padding or a dropout.
_LEAST_TAKE_GAP_SECONDS = 0.002
# A gap counts as noise with this many times the loudest take's power (20 dB).
_TAKE_GAP_NOISE_RATIO = 100.0


@dataclass(frozen=True)
class Alignment:
    """A take is the reference times ``gain``, ``delay`` samples later."""

    delay: float
    gain: float

    def undo(self, take: Array, n_samples: int) -> Array:
        """Give a take, (..., sample), the reference's timing and gain."""
        return delayed(take, -self.delay, n_samples) / self.gain

    def gaps(self, channel: Array, n_samples: int, rate: float) -> Array:
        """Mark the padding and the dropouts that a channel has after `undo`.

        ``channel``, (sample,), is not yet aligned. The result is (n_samples,).
        """
        run = np.ones(round(_LEAST_TAKE_GAP_SECONDS * rate), bool)
        is_silent = ndimage.binary_opening(channel == 0, run)
        source = np.arange(n_samples) + round(self.delay)
        is_outside = (source < 0) | (source >= channel.size)
        return is_outside | is_silent.take(source, mode="clip")


def align(take: Array, reference: Array, rate: float) -> Alignment:
    """Find the delay and the gain between two takes, (channel, sample)."""
    guesses = []
    for exponent in _WHITENING_EXPONENTS:
        delay, correlation = find_delay(take, reference, exponent)
        guess = Alignment(round(delay), np.copysign(1, correlation))
        if guess not in guesses:
            guesses.append(guess)
    scored = [_refined(guess, take, reference, rate) for guess in guesses]
    best, _ = max(scored, key=lambda pair: pair[1])
    alignment, _ = _refined(best, take, reference, rate)
    return alignment


def _refined(
    guess: Alignment, take: Array, reference: Array, rate: float
) -> tuple[Alignment, float]:
    """Return a better alignment, and a score for how well the guess fits.

    The delay is the slope of the phase between the takes, (channel, sample),
    and the gain is the ratio of their levels. Both are weighted by the squared
    local signal-to-noise ratio, so that noise and disturbances do not bias
    them.
    """
    omega = 2 * np.pi * _frequencies(rate) / rate
    cross_spectrum = np.zeros(omega.size, complex)
    log_ratio = 0.0
    total_weight = _LEAST_TAKE_POWER
    for channel, wanted in zip(take, reference, strict=True):
        ours = _spectra(guess.undo(channel, wanted.size), rate)
        theirs = _spectra(wanted, rate)
        our_power = _local_power(ours)
        their_power = _local_power(theirs)
        product = ours * theirs.conj()
        scale = np.sqrt(our_power * their_power)
        coherence = np.abs(_local_mean(product) / scale) ** 2
        weight = (coherence / (1 - coherence + _LEAST_INCOHERENCE)) ** 2
        cross_spectrum += np.sum(weight * product / scale, axis=1)
        log_ratio += np.sum(weight * np.log(our_power / their_power))
        total_weight += weight.sum()
    # Fit a line through the origin to the phase, by weighted least squares.
    moment = np.abs(cross_spectrum) * omega
    phase = np.angle(cross_spectrum)
    slope = moment @ phase / (moment @ omega + _LEAST_TAKE_POWER)
    delay = guess.delay - float(slope)
    gain = guess.gain * np.exp(log_ratio / total_weight / 2)
    return Alignment(delay, gain), float(cross_spectrum.real.sum())


def differing_octaves(take: Array, reference: Array, rate: float) -> list[int]:
    """Return the octaves in Hz in which two aligned takes differ.

    Both takes have the shape (channel, sample).
    """
    per_channel = [
        _correlation_sums(_spectra(ours, rate), _spectra(theirs, rate))
        for ours, theirs in zip(take, reference, strict=True)
    ]
    direct, decay, undisturbed = np.sum(per_channel, axis=0)
    edges = _COMPARED_OCTAVES_HZ[:-1] * 2**0.5
    octave_of_bin = np.searchsorted(edges, _frequencies(rate))
    common = np.bincount(octave_of_bin, undisturbed[0])
    total = np.bincount(octave_of_bin, undisturbed[1])
    centres = _COMPARED_OCTAVES_HZ[: total.size]
    is_judged = total >= _LEAST_COMPARED_CELLS
    if is_judged.any():
        differs = is_judged & (common < _LEAST_TAKE_CORRELATION * total)
        return centres[differs].tolist()
    # The decays differ in level, or lie under the noise. So all octaves are
    # judged together, by the whole decay or else by the direct sound.
    has_decay = decay[1].sum() >= _LEAST_COMPARED_CELLS
    common, total = decay if has_decay else direct
    if common.sum() > _LEAST_TAKE_CORRELATION * total.sum():
        return []
    return centres.tolist()


def _correlation_sums(ours: Array, theirs: Array) -> Array:
    """Return the common and the total power of two spectra, (bin, frame).

    Their ratio is the correlation. The result is (part, 2, bin), and its parts
    are the direct sound, the decay, and the cells of the decay that are
    equally loud in both takes.
    """
    both = np.array([ours, theirs])
    common = (ours * theirs.conj()).real
    total = np.mean(np.abs(both) ** 2, axis=0)
    powers = np.array([common, total])
    loudest = int(common.sum(axis=0).argmax())
    late = slice(min(loudest + _TAKE_DIRECT_FRAMES, common.shape[1] - 1), None)
    lower, upper = np.sort(_local_power(both[..., late]), axis=0)
    # Noise that both takes share in their second half may also lie under the
    # decay, where it would look like agreement.
    shared_noise = np.quantile(lower[:, lower.shape[1] // 2 :], 0.9, axis=1)
    floor = np.maximum(_noise_floor(upper), shared_noise[:, None])
    # A level that rises again after the decay is a disturbance, and does not
    # count.
    lowest = np.minimum.accumulate(lower, axis=1)
    is_decay = lowest > _COMPARED_DECAY_RATIO * floor
    is_undisturbed = is_decay & (upper < _DISTURBED_TAKE_RATIO * lowest)
    # Each cell gets a total power of about 1. Otherwise the loud first cells
    # would decide alone.
    cells = powers[..., late] / upper
    decay = np.where(is_decay, cells, 0).sum(axis=-1)
    undisturbed = np.where(is_undisturbed, cells, 0).sum(axis=-1)
    return np.array([powers[..., loudest], decay, undisturbed])


def weighted_mean(takes: Array, missing: Array, rate: float) -> Array:
    """Average one channel of the aligned takes, (take, sample).

    ``missing``, of the same shape, marks the samples to leave out.
    """
    treble = _mean_in_frames(takes, missing, rate, _TAKE_FRAME_SECONDS)
    bass = _mean_in_frames(takes, missing, rate, _TAKE_BASS_FRAME_SECONDS)
    # The crossover has no phase, and its two sides add up to one.
    n_fft = fft.next_fast_len(2 * treble.size, real=True)
    lowpass = 1 / (1 + (fft.rfftfreq(n_fft, 1 / rate) / _TAKE_BASS_HZ) ** 8)
    change = fft.irfft(lowpass * fft.rfft(bass - treble, n_fft), n_fft)
    return treble + change[: treble.size]


def _mean_in_frames(
    takes: Array, missing: Array, rate: float, seconds: float
) -> Array:
    """Average takes, (take, sample), in frames of this many seconds."""
    x = _spectra(takes, rate, seconds)
    power = _local_power(x)
    # The bin at 0 Hz is the share of a frame that is missing.
    gap_share = np.abs(_spectra(missing.astype(float), rate, seconds)[:, :1])
    gap_variance = _TAKE_GAP_NOISE_RATIO * gap_share * power.max(axis=0)
    floors = np.array([_noise_floor(take) for take in power])
    n_variance, h_variance = _first_variances(x, power, floors)
    for _ in range(_N_EM_ITERATIONS):
        # Expectation: the posterior of h has this mean and this uncertainty.
        weights = 1 / (n_variance + gap_variance)
        uncertainty = 1 / (weights.sum(axis=0) + 1 / h_variance)
        h = uncertainty * np.sum(weights * x, axis=0)
        # Maximisation: each variance is the expected local power.
        n_variance = _local_power(x - h) + uncertainty
        h_variance = _local_power(h) + uncertainty
    # A tone that differs between the takes raises all their noise floors
    # alike, but the local estimates would follow its phases. So only an
    # estimate that stands well over the floor is used.
    excess = np.maximum(n_variance - _STEADY_TAKE_NOISE_RATIO * floors, 0)
    n_variance = excess + floors
    mean = np.average(x, axis=0, weights=1 / (n_variance + gap_variance))
    return istft(mean, takes.shape[-1], _TAKE_HOPS_PER_FRAME)


def _first_variances(
    x: Array, power: Array, floors: Array
) -> tuple[Array, Array]:
    """Guess the variances of the noises n and of the response h, from pairs.

    The spectra x and their local ``power`` are (take, bin, frame), and their
    ``floors`` are (take, bin, 1). The difference of two takes is their noise
    alone. It is divided between them as their floors are, and each take is
    judged by its best partner.
    """
    n_variance = np.full(power.shape, np.inf)
    h_variance = power.min(axis=0)
    for i, j in itertools.combinations(range(len(x)), 2):
        difference = _local_power(x[i] - x[j])
        for k in (i, j):
            share = floors[k] / (floors[i] + floors[j])
            n_variance[k] = np.minimum(n_variance[k], share * difference)
        common = np.minimum(power[i], power[j]) - difference
        h_variance = np.maximum(h_variance, common)
    return n_variance, h_variance


def _frame_size(rate: float, seconds: float) -> int:
    """Return an even frame size in samples, for which the FFT is fast."""
    return 2 * fft.next_fast_len(round(seconds * rate / 2), real=True)


def _frequencies(rate: float) -> Array:
    """Return the frequencies in Hz of the bins of the short frames."""
    return np.fft.rfftfreq(_frame_size(rate, _TAKE_FRAME_SECONDS), 1 / rate)


def _spectra(
    samples: Array, rate: float, seconds: float = _TAKE_FRAME_SECONDS
) -> Array:
    """Transform (..., sample) to (..., bin, frame), in frames this long."""
    size = min(_frame_size(rate, seconds), samples.shape[-1] // 2 * 2)
    return stft(samples, size, _TAKE_HOPS_PER_FRAME)


def _local_mean(values: Array) -> Array:
    """Average values, (..., bin, frame), over the neighbouring cells."""
    for axis in (-1, -2):
        values = ndimage.correlate1d(values, _LOCAL_MEAN_WEIGHTS, axis)
    return values


def _local_power(spectra: Array) -> Array:
    """Return the local mean power, never zero, of (..., bin, frame)."""
    return _local_mean(spectra.real**2 + spectra.imag**2) + _LEAST_TAKE_POWER


def _noise_floor(power: Array) -> Array:
    """Return the floor, (bin, 1), of a local power, (bin, frame)."""
    total = power.sum(axis=0)
    is_sound = total >= _SILENT_TAKE_FRAME_SHARE * total.max()
    return np.quantile(
        power[:, is_sound], _TAKE_FLOOR_QUANTILE, axis=1, keepdims=True
    )
