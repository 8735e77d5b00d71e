"""Name an excitation that repeats before the room has decayed.

One period of the recording, divided by one period of the excitation, is the
response wrapped around a circle. Two neighbouring periods give two such
responses with independent noise. The mean of their product is the power of the
response alone, and is read in frames from the onset on.

A period is too short if that power has not fallen far enough at its end. The
playbacks of a sweep are also cut apart, so a band has only the time from the
sweep's passing to the next playback.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._dsp.basis import BandBasis, band_basis
from pyfar_rirflow._dsp.delay import delayed, find_delay
from pyfar_rirflow._dsp.octaves import OCTAVES
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

# The constants are chosen by hand, with the reasons that they name.

# At the end of the period, the power must have fallen to this share (-55 dB).
# That is the decay time, less a margin for the error of the estimate.
_PERIOD_END_SHARE = 10 ** (-55 / 10)
# Before the next sweep, it must have fallen through the range of T30 (-35 dB).
_PAUSE_END_SHARE = 10 ** (-35 / 10)
# The time is divided into this many frames. The power of a frame is the median
# of as many parts, which harmonics, clicks and echoes do not move.
_PERIOD_FRAMES = 8
# The slope is read between these two frames, after the direct sound. The floor
# is read in the third one, before the harmonics of a sweep.
_EARLY_FRAME = 1
_MIDDLE_FRAME = 4
_FLOOR_FRAME = 6
# A power is over the floor if it exceeds it by this many standard errors.
_OVER_FLOOR_ERRORS = 5
# Fewer are enough if they hold in every frame up to the middle.
_STILL_OVER_FLOOR_ERRORS = 2.5
# With fewer coefficients in a frame, its power is far from Gaussian.
_LEAST_FRAME_COEFFICIENTS = 32
# A floor that repeats with this share of the first frame's power (-19 dB) is
# reverberation. Distortion reaches it at 30 % of the amplitude.
_WRAPPED_FLOOR_SHARE = 0.012
# The playbacks give the period to this share, as their onsets are rough.
_MOST_PERIOD_ERROR_SHARE = 0.1
# Bins with less than this share of the median power are not divided in full.
_WEAK_BIN_SHARE = 1e-4


class _WrappedPowers(NamedTuple):
    """The power of a wrapped response, from its onset on.

    Attributes
    ----------
    start
        The mean power of the first frame, with the direct sound, (octave,).
    power, noise
        The power of what repeats and of what does not, (octave, frame).
    n_coefficients
        The number of coefficients, (octave, frame).
    """

    start: Array
    power: Array
    noise: Array
    n_coefficients: Array

    @classmethod
    def of(
        cls, pair: Array, basis: BandBasis, n_lags: float
    ) -> "_WrappedPowers":
        """Read the first ``n_lags`` of two responses, (2, coefficient)."""
        edges = np.linspace(0, n_lags, _PERIOD_FRAMES**2 + 1)
        shape = -1, _PERIOD_FRAMES, _PERIOD_FRAMES
        cross, counts = basis.octave_powers(pair[0] * pair[1], edges)
        apart, _ = basis.octave_powers((pair[0] - pair[1]) ** 2 / 2, edges)
        start = cross[:, :_PERIOD_FRAMES].mean(axis=1)
        power = np.median(cross.reshape(shape), axis=2)
        noise = np.median(apart.reshape(shape), axis=2)
        count = counts.reshape(shape).sum(axis=2).clip(min=1)
        return cls(start, power, noise, count)

    @property
    def is_resolved(self) -> Array:
        """Whether the standard errors can be trusted, (octave,)."""
        return self.n_coefficients.min(axis=1) >= _LEAST_FRAME_COEFFICIENTS

    def errors(self, floor: Array) -> Array:
        """Return the standard errors of `power`, if it were only a floor.

        ``floor`` is (octave, 1), and the result is (octave, frame).
        """
        repeating = np.maximum(floor, 0)
        squares = repeating**2 + (repeating + self.noise) ** 2
        variance = squares / self.n_coefficients
        # The variance of a median is pi / 2 times that of a mean.
        return np.sqrt(np.pi / 2 * variance)

    def ends_over(self, share: float, whole: "_WrappedPowers") -> Array:
        """Tell where the decay ends over a share of its start, (octave,).

        The floor is that of the ``whole`` period.
        """
        floor = whole.power[:, [_FLOOR_FRAME]]
        excess = self.power - floor
        early = excess[:, _EARLY_FRAME]
        middle = excess[:, _EARLY_FRAME : _MIDDLE_FRAME + 1].min(axis=1)
        # One frame that is low by chance must not make the errors small.
        late = whole.power[:, _MIDDLE_FRAME + 1 :].mean(axis=1, keepdims=True)
        floor_error = whole.errors(late)[:, [_FLOOR_FRAME]]
        error = np.hypot(self.errors(late), floor_error)
        is_clear = early > _OVER_FLOOR_ERRORS * error[:, _EARLY_FRAME]
        is_clear &= middle > _STILL_OVER_FLOOR_ERRORS * error[:, _MIDDLE_FRAME]
        fall = np.divide(middle, early, np.zeros_like(early), where=is_clear)
        n_left = _PERIOD_FRAMES - _MIDDLE_FRAME
        end = middle * fall ** (n_left / (_MIDDLE_FRAME - _EARLY_FRAME))
        return self.is_resolved & is_clear & (end > share * self.start)

    def hardly_falls(self, is_excited: Array) -> bool:
        """Tell whether the decay is far longer than the period.

        It is then a high floor in the octaves that are excited, (octave,). Its
        onset tells it from hum, and from the response to another excitation.
        """
        floor = self.power[:, _FLOOR_FRAME]
        errors = self.errors(self.power.mean(axis=1, keepdims=True))
        error = np.hypot(errors[:, 0], errors[:, _FLOOR_FRAME])
        is_high = floor > _WRAPPED_FLOOR_SHARE * self.start
        is_high &= floor > self.noise[:, _FLOOR_FRAME]
        has_onset = self.start - floor > _OVER_FLOOR_ERRORS * error
        has_onset &= self.is_resolved
        return bool(
            is_high[is_excited].sum() > is_excited.sum() / 2
            and has_onset[is_excited].any()
        )


def name_short_period(recording: Recording, joined: Recording) -> Recording:
    """Return ``joined``, with a finding if its period is too short.

    ``recording`` still holds all the playbacks that were joined.
    """
    excitation = joined.excitation
    samples = recording.channels[recording.clearest].samples
    period = joined.period
    if period == np.inf and not excitation.is_sweep:
        # Short playbacks without a pause are not found one by one.
        period = excitation.samples.size
    is_repeated = samples.size >= 2 * period
    if not is_repeated or period < _PERIOD_FRAMES**2:
        return joined
    period = _exact_period(samples, period)
    responses = _wrapped_responses(samples, excitation, period)
    is_short, octaves = _sounding_octaves(responses, excitation)
    if not is_short.any():
        return joined
    # A finding without frequencies puts all bands in doubt.
    named = () if is_short.mean() > 1 / 2 else octaves[is_short].tolist()
    seconds = period / excitation.sampling_rate
    return joined.with_findings(
        Finding("short period", size=seconds, frequencies=tuple(named))
    )


def _sounding_octaves(
    responses: Array, excitation: Excitation
) -> tuple[Array, Array]:
    """Tell which excited octaves still sound when their time is over.

    ``responses`` is (2, lag). Return the mask and the octaves' centres in Hz.
    """
    size = responses.shape[1]
    basis = band_basis(size, excitation.sampling_rate)
    pair = basis.analyse(responses)
    low, high = excitation.inner_band
    is_excited = (low < basis.octaves) & (basis.octaves < high)
    is_excited &= basis.octaves >= OCTAVES[0]
    whole = _WrappedPowers.of(pair, basis, size)
    is_short = whole.ends_over(_PERIOD_END_SHARE, whole) & is_excited
    # Lower octaves seldom decay faster, and have too few samples to show it.
    is_short = np.logical_or.accumulate(is_short[::-1])[::-1]
    is_short |= whole.hardly_falls(is_excited)
    if excitation.is_sweep:
        passed = excitation.group_delay(basis.octaves) - excitation.span[0]
        for octave in np.flatnonzero(is_excited & (passed < size)):
            cut = _WrappedPowers.of(pair, basis, size - passed[octave])
            is_short[octave] |= cut.ends_over(_PAUSE_END_SHARE, whole)[octave]
    return is_short[is_excited], basis.octaves[is_excited]


def _exact_period(samples: Array, period: float) -> float:
    """Return the lag near a period at which samples, (sample,), repeat."""
    n_fft = fft.next_fast_len(samples.size + 2 * round(period), real=True)
    # With the magnitude in place of the power, the bass does not dominate.
    correlation = fft.irfft(np.abs(fft.rfft(samples, n_fft)), n_fft)
    first = round((1 - _MOST_PERIOD_ERROR_SHARE) * period)
    last = min((1 + _MOST_PERIOD_ERROR_SHARE) * period, samples.size / 2)
    lag = first + int(correlation[first : round(last) + 1].argmax())
    earlier, later = _best_pair(samples, lag)
    fraction, _ = find_delay(later, earlier, whitening=0.5)
    return lag + fraction if abs(fraction) < 1 else lag


def _best_pair(samples: Array, period: float) -> Array:
    """Return the two loud neighbouring periods that agree best, (2, sample).

    ``samples`` is (sample,), and ``period`` is in samples.
    """
    size = round(period)
    n_common = max(samples.size - size, size)
    earlier = samples[:n_common]
    later = delayed(samples, -period, n_common)
    agreement = earlier * later - (earlier - later) ** 2
    sums = np.cumsum(np.append(0, agreement))
    start = int(np.argmax(sums[size:] - sums[:-size]))
    return np.array([earlier[start:][:size], later[start:][:size]])


def _wrapped_responses(
    samples: Array, excitation: Excitation, period: float
) -> Array:
    """Return the responses to two periods, (2, lag), from their onset on.

    ``samples`` is the recording, (sample,), and ``period`` is in samples.
    """
    size = round(period)
    X = fft.rfft(excitation.samples[excitation.span[0] :], size)
    power = np.abs(X) ** 2
    inverse = X.conj() / (power + _WEAK_BIN_SHARE * np.median(power))
    Y = fft.rfft(_best_pair(samples, period))
    responses = fft.irfft(Y * inverse, size)
    # At the onset, the next frame exceeds the last one most.
    n_frame = size // _PERIOD_FRAMES
    product = np.pad(responses[0] * responses[1], n_frame, mode="wrap")
    step = np.repeat([-1, 1], n_frame)
    onset = signal.correlate(product, step, "valid").argmax()
    return np.roll(responses, -onset, axis=1)
