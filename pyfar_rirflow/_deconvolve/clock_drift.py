"""Find and correct a recorder whose clock runs faster or slower.

A single sweep hardly suffers from such a clock. Noise, an MLS and repeated
sweeps are ruined, but they also reveal it. The excitation is cut into
segments, and each of them gives a rough response. The delay of that response
grows along the recording:

    shift = offset * distance

The shift and the distance between two segments are in samples, and the offset
is the share by which the recorder's clock is fast.

The segments tell a drift from lost samples, and are precise. But they give no
shifts after a late start, for tonal music, or if the drift within a segment
blurs its response. Then `sharpest_offset` gives the first estimate.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from pyfar_rirflow._deconvolve.clock_search import (
    MOST_CLOCK_OFFSET,
    sharpest_offset,
)
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._dsp.delay import find_delay
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

# The constants are chosen by hand, with the margins that they name.

# Shifts that scatter by more samples about a steady drift give no estimate.
_MOST_SHIFT_SCATTER_SAMPLES = 0.1
# A clear drift over the whole excitation has this many samples. Noise reaches
# 0.04.
_LEAST_DRIFT_SAMPLES = 0.05
# It also has this many standard errors. A single lost sample reaches 5.
_DRIFT_STANDARD_ERRORS = 8
# The most estimates. With a periodic MLS, the first one may be a third off.
_MOST_DRIFT_ESTIMATES = 4
# The least length of a segment, and the limits of their number.
_DRIFT_SEGMENT_SECONDS = 0.4
_LEAST_DRIFT_SEGMENTS = 3
_MOST_DRIFT_SEGMENTS = 12
# A segment with less than this share of the loudest one's energy is a pause.
_PAUSED_SEGMENT_SHARE = 0.2
# Responses are compared over this time on each side of the direct sound.
_DRIFT_TEMPLATE_SECONDS = 0.02
# Two responses with a lower correlation give no shift.
_LEAST_SEGMENT_CORRELATION = 0.5


def correct_clock_drift(recording: Recording) -> Recording:
    """Find and correct the clock of a recording of noise or music."""
    offset = _refined_offset(recording, 0)
    if offset is None:
        samples = recording.channels[recording.clearest].samples
        offset = sharpest_offset(samples, recording.excitation)
        if offset:
            offset = _refined_offset(recording, offset) or offset
    return undo_clock_offset(recording, offset)


def _refined_offset(recording: Recording, offset: float) -> float | None:
    """Refine a first offset, or return ``None`` if the segments disagree."""
    samples = recording.channels[recording.clearest].samples
    # The drift blurs an estimate, so it is repeated until no drift remains.
    for _ in range(_MOST_DRIFT_ESTIMATES):
        corrected = _resampled(samples, offset) if offset else samples
        centres, shifts = _segment_shifts(
            corrected, recording.excitation, recording.period
        )
        measured = _steady_offset(shifts, np.diff(centres))
        if measured is None:
            return None
        remaining, is_clear = measured
        if not is_clear:
            return offset + remaining if offset else 0
        offset += remaining
    return offset


def undo_clock_offset(recording: Recording, offset: float) -> Recording:
    """Resample a recording whose clock was fast by the share ``offset``."""
    if not offset:
        return recording
    nearest = (np.arange(recording.n_samples) * (1 + offset) + 0.5).astype(int)
    resampled = recording.with_channels(
        replace(
            channel,
            samples=_resampled(channel.samples, offset),
            clipping=channel.clipping.take(nearest, mode="clip"),
            missing=channel.missing.take(nearest, mode="clip"),
        )
        for channel in recording.channels
    )
    return resampled.with_findings(Finding("clock offset", size=1e6 * offset))


def delay_jumps(
    samples: Array, excitation: Excitation
) -> list[tuple[int, int]]:
    """Return where a recording of noise, (sample,), lost samples and how many.

    The number is negative where samples were inserted.
    """
    centres, shifts = _segment_shifts(samples, excitation, excitation.period)
    time = np.arange(samples.size)
    jumps = []
    for index in np.flatnonzero(np.abs(shifts) > 1 / 2):
        n_lost = -round(shifts[index])
        before = centres[index]
        after = centres[index + 1]
        is_near = (time > 2 * before - after) & (time < after)

        # The direct sound from before the jump predicts the recording.
        earlier = np.where(is_near & (time < before), samples, 0)
        direct = excitation.inverse_filter(earlier)
        distance = np.abs(np.arange(direct.size) - np.abs(direct).argmax())
        reach = _DRIFT_TEMPLATE_SECONDS * excitation.sampling_rate
        predicted = excitation.convolve(np.where(distance < reach, direct, 0))

        # Up to the jump, that prediction fits better than its shifted copy.
        difference = predicted - np.roll(predicted, -n_lost)
        advantage = np.where(is_near, samples * difference[: samples.size], 0)
        jumps.append((int(np.cumsum(advantage).argmax()), n_lost))
    return jumps


def _resampled(samples: Array, offset: float) -> Array:
    """Read samples, (sample,), at steps of 1 + offset, within the band limit.

    The chirp z-transform evaluates their Fourier series at these times.
    """
    half_size = round(samples.size * (1 + 2 * MOST_CLOCK_OFFSET) / 2)
    n_fft = 2 * fft.next_fast_len(half_size + 64)
    spectrum = fft.rfft(samples, n_fft)
    spectrum[1:-1] *= 2
    step = np.exp(2j * np.pi * (1 + offset) / n_fft)
    return signal.czt(spectrum, samples.size, step).real / n_fft


def _steady_offset(
    shifts: Array, distances: Array
) -> tuple[float, bool] | None:
    """Return the offset of the clock, and whether it is clearly not zero.

    The arguments are in samples, for each pair of neighbouring segments. The
    result is ``None`` if they do not agree.
    """
    # Lost samples spoil the shifts near them, but leave the others at zero.
    n_still = np.count_nonzero(np.abs(shifts) < _LEAST_DRIFT_SAMPLES)
    unsteady = (0.0, False) if n_still >= max(shifts.size / 2, 2) else None
    is_steady = np.abs(shifts) < MOST_CLOCK_OFFSET * distances + 1
    if is_steady.any():
        # A lost sample is a jump, and must not count as drift.
        typical = np.median((shifts / distances)[is_steady])
        is_steady &= np.abs(shifts - typical * distances) < 1 / 2
    if is_steady.sum() < max(shifts.size / 2, 2):
        return unsteady
    # Neighbouring shifts share a response, so their errors cancel in the sum.
    offset = shifts[is_steady].sum() / distances[is_steady].sum()
    drift = offset * (distances.sum() + distances.mean())
    error = (shifts - offset * distances)[is_steady].std()
    if error > _MOST_SHIFT_SCATTER_SAMPLES:
        return unsteady
    least = max(_LEAST_DRIFT_SAMPLES, _DRIFT_STANDARD_ERRORS * error)
    return float(offset), abs(drift) > least


def _segment_shifts(
    samples: Array, excitation: Excitation, period: float
) -> tuple[Array, Array]:
    """Return the centres of segments, and the shift from each to the next.

    ``samples`` is the recording, (sample,). The results are in samples, with
    the shapes (segment,) and (segment - 1,).
    """
    first, last = excitation.span
    sound = excitation.samples[first:last]
    rate = excitation.sampling_rate
    size = max(
        round(_DRIFT_SEGMENT_SECONDS * rate),
        sound.size // _MOST_DRIFT_SEGMENTS,
    )
    if min(sound.size, samples.size - first) < _LEAST_DRIFT_SEGMENTS * size:
        return np.zeros(1), np.zeros(0)
    responses = _segment_responses(samples[first:], sound, size, rate, period)
    squares = sound[: len(responses) * size].reshape(-1, size) ** 2
    energies = squares.sum(axis=1)
    active = np.flatnonzero(energies > _PAUSED_SEGMENT_SHARE * energies.max())
    centroids = squares[active] @ np.arange(size) / energies[active]
    shifts = [_shift(*pair, rate) for pair in pairwise(responses[active])]
    return first + active * size + centroids, np.array(shifts)


def _segment_responses(
    samples: Array,
    sound: Array,
    size: int,
    sampling_rate: float,
    period: float,
) -> Array:
    """Return a rough response to each segment of ``size``, (segment, lag).

    ``samples`` is the recording and ``sound`` is the excitation. Both are
    (sample,), and begin where the excitation starts to sound.
    """
    n_after_sound = max(samples.size - sound.size, 0)
    n_lags = int(min(period, n_after_sound + sampling_rate / 2))
    # Lost samples move the response to negative lags, so these are included
    # if the period leaves room for them.
    n_negative = round(sampling_rate / 8)
    if n_lags + n_negative < period:
        n_lags += n_negative
    if n_lags < period:
        samples = np.pad(samples, (n_negative, 0))
    n_fft = fft.next_fast_len(size + n_lags, real=True)
    n_segments = min(sound.size, samples.size) // size
    responses = np.empty((n_segments, n_lags))
    for segment in range(n_segments):
        start = segment * size
        recorded = fft.rfft(samples[start : start + size + n_lags], n_fft)
        cross = recorded * fft.rfft(sound[start : start + size], n_fft).conj()
        whitened = cross / (np.abs(cross) ** 0.5 + 1e-100)
        responses[segment] = fft.irfft(whitened, n_fft)[:n_lags]
    # Further playbacks lie at least an excitation's length from the loudest.
    peak = (responses**2).sum(axis=0).argmax()
    reach = sound.size // 2
    return responses[:, max(peak - reach, 0) : peak + reach]


def _shift(earlier: Array, later: Array, sampling_rate: float) -> float:
    """Return by how many samples one response, (lag,), follows another.

    The result is NaN if the two are not alike.
    """
    half = round(_DRIFT_TEMPLATE_SECONDS * sampling_rate)
    window = signal.windows.tukey(2 * half, 0.5)
    peak = int(np.abs(earlier).argmax())
    template = np.pad(earlier, half)[peak : peak + 2 * half] * window
    later = np.pad(later, half)
    start = int(signal.correlate(later, template, "valid").argmax())
    match = later[start : start + 2 * half] * window
    delay, correlation = find_delay(match, template)
    if correlation > _LEAST_SEGMENT_CORRELATION:
        return start - peak + delay
    return np.nan
