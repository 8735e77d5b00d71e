"""Use all playbacks that one recording holds.

The playbacks are found as `split` finds them. Those of a sweep are corrected
one by one, and then averaged as `combine` averages takes. Noise sounds all the
time, so its playbacks become one long excitation instead.
"""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._deconvolve.clock_drift import undo_clock_offset
from pyfar_rirflow._deconvolve.clock_search import MOST_CLOCK_OFFSET
from pyfar_rirflow._deconvolve.deconvolution_setup import DeconvolutionSetup
from pyfar_rirflow._deconvolve.excitation import SHORTEST_PERIOD_SECONDS
from pyfar_rirflow._deconvolve.faults.selection import correct_faults
from pyfar_rirflow._deconvolve.recording import RecordedChannel, Recording
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._deconvolve.synchronise import (
    RESPONSE_LEAD_IN_SECONDS,
    pad_late_start,
)
from pyfar_rirflow._dsp.delay import delayed, find_delay
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._takes.average import weighted_mean
from pyfar_rirflow._takes.playbacks import playback_starts

# The constants are chosen by hand.

# A whole playback has at least this share of the excitation's length.
_WHOLE_PLAYBACK_SHARE = 0.9
# A further response raises the power of the raw IR by this many medians.
_FURTHER_RESPONSE_RISE = 20
# The responses to the playbacks are compared over this time.
_COPY_COMPARED_SECONDS = 0.15
# A copy of the first response has at least this ratio of the weaker to the
# stronger energy, and this correlation with it.
_COPY_ENERGY_RATIO = 0.3
_COPY_CORRELATION = 0.6
# A smaller drift from one playback to the next is not corrected.
_LEAST_PLAYBACK_DRIFT_SAMPLES = 0.1
# In a file that repeats one sweep, the energies of the repetitions have at
# most this standard deviation, relative to their mean.
_REPETITION_ENERGY_SPREAD = 0.05


def join_playbacks(
    recording: Recording, file_period: float = np.nan
) -> Recording:
    """Return the recording as one playback, and note those of other rooms.

    ``file_period`` is the period in samples of a file that repeats a sweep. It
    reveals the offset of the recorder's clock.
    """
    starts = _playback_starts(recording)
    if starts.size < 2:
        return recording
    if recording.excitation.is_sweep:
        return _average_sweeps(recording, starts, file_period)
    return _repeat_excitation(recording, starts)


def join_repeated_sweep(recording: Recording) -> Recording | None:
    """Treat an excitation that repeats one sweep as playbacks of that sweep.

    Return ``None`` if it is another excitation, or if no playbacks are found.
    """
    if recording.period == np.inf:
        return None
    first, last = recording.excitation.span
    period = int(recording.period)
    samples = recording.excitation.samples
    starts = np.arange(first, last - period // 10, period)
    energies = np.add.reduceat(samples**2, starts)
    single = replace(recording, period=np.inf).with_excitation(
        samples[: first + period], recording.n_samples
    )
    is_uneven = energies.std() > _REPETITION_ENERGY_SPREAD * energies.mean()
    if is_uneven or not single.excitation.is_sweep:
        return None
    joined = join_playbacks(pad_late_start(single), period)
    # Faint playbacks are not found one by one. They stand out of the noise
    # only together, with the whole file as the excitation.
    return joined if joined.period < np.inf else None


def _playback_starts(recording: Recording) -> Array:
    """Return the sample shortly before each playback arrives, (playback,).

    The result is empty if there cannot be several playbacks.
    """
    excitation = recording.excitation
    rate = excitation.sampling_rate
    first, last = excitation.span
    size = last - first
    if (
        size < SHORTEST_PERIOD_SECONDS * rate
        or recording.n_samples < 1.5 * size
        or (excitation.is_sweep and _has_one_response(recording))
    ):
        return np.zeros(0, int)
    samples = recording.channels[recording.clearest].samples[None]
    sound = excitation.samples[first:last]
    starts = np.array(playback_starts(samples, sound, rate), int)
    is_whole = starts > first - (1 - _WHOLE_PLAYBACK_SHARE) * size
    return starts[is_whole] - round(RESPONSE_LEAD_IN_SECONDS * rate)


def _has_one_response(recording: Recording) -> bool:
    """Tell quickly whether a sweep's raw IR rises only near its peak."""
    first, last = recording.excitation.span
    size = round(RESPONSE_LEAD_IN_SECONDS * recording.excitation.sampling_rate)
    raw_ir = recording.raw_irs[recording.clearest][: recording.n_samples]
    power = frame_powers(raw_ir, size)
    least_rise = _FURTHER_RESPONSE_RISE * np.median(power)
    rises = np.flatnonzero(np.diff(power, prepend=0) > least_rise)
    distances = abs(rises - power.argmax()) * size
    return bool(np.all(distances < _WHOLE_PLAYBACK_SHARE * (last - first)))


def _find_copies(
    recording: Recording, starts: Array, responses: Array
) -> tuple[Recording, Array]:
    """Find the playbacks whose response is a copy of the first one.

    ``starts`` is (playback,) in samples, and ``responses`` is (playback, lag).
    Return the recording, with a finding if a whole playback is no copy, and
    the starts to a fraction of a sample. They are NaN where there is no copy.
    """
    matches = [find_delay(response, responses[0]) for response in responses]
    delays, correlations = np.transpose(matches)
    energies = np.sum(responses**2, axis=1) / np.sum(responses[0] ** 2)
    is_copy = np.minimum(energies, 1 / energies) > _COPY_ENERGY_RATIO
    is_copy &= correlations > _COPY_CORRELATION
    ends = starts + _WHOLE_PLAYBACK_SHARE * np.ptp(recording.excitation.span)
    if np.any(~is_copy & (ends < recording.n_samples)):
        recording = recording.with_findings(Finding("different takes"))
    rounded = delays.round()
    is_integer = np.abs(delays - rounded) < _LEAST_PLAYBACK_DRIFT_SAMPLES / 2
    arrivals = starts + np.where(is_integer, rounded, delays)
    return recording, np.where(is_copy, arrivals, np.nan)


def _repeat_excitation(recording: Recording, starts: Array) -> Recording:
    """Repeat noise as it was played, from the samples (playback,) on."""
    excitation = recording.excitation
    n_compared = round(_COPY_COMPARED_SECONDS * excitation.sampling_rate)
    lags = (starts - excitation.span[0])[:, None] + np.arange(n_compared)
    responses = recording.raw_irs[recording.clearest].take(lags, mode="wrap")
    recording, arrivals = _find_copies(recording, starts, responses)
    delays = arrivals[np.isfinite(arrivals)] - arrivals[0]
    if delays.size < 2:
        return recording
    n_samples = excitation.samples.size + int(np.ceil(delays[-1]))
    playbacks = [delayed(excitation.samples, x, n_samples) for x in delays]
    repeated = recording.with_excitation(np.sum(playbacks, axis=0))
    period = min(recording.period, np.diff(delays).min())
    return replace(repeated, period=period)


def _average_sweeps(
    recording: Recording, starts: Array, file_period: float
) -> Recording:
    """Return the first playback of a sweep, averaged with its copies.

    ``starts`` is (playback,), in samples.
    """
    rate = recording.excitation.sampling_rate
    first, last = recording.excitation.span
    period = np.diff(starts).min()
    # Without a pause, a take reaches into the next playback. It needs its own
    # lead-in, the whole sweep, and some lags after that.
    shortest = last - first + round(3 * RESPONSE_LEAD_IN_SECONDS * rate)
    size = max(int(period), shortest)
    takes = [_fit_take(recording, start, size) for start in starts]

    n_compared = round(_COPY_COMPARED_SECONDS * rate)
    responses = [x[recording.clearest].response[:n_compared] for x in takes]
    recording, arrivals = _find_copies(recording, starts, np.array(responses))
    copies = np.flatnonzero(np.isfinite(arrivals))
    delays = (starts - arrivals)[copies]

    single = recording.with_channels(
        _average_channel(
            channel.cut(0, starts[0] + size),
            [takes[copy][index] for copy in copies],
            delays,
            size,
        )
        for index, channel in enumerate(recording.channels)
    )
    n_lags = min(recording.excitation.n_lags, single.n_samples)
    single = single.with_excitation(n_lags=n_lags)
    single = replace(single, period=period, n_takes=copies.size)
    offset = _clock_offset(arrivals[copies], file_period)
    if abs(offset) * size > _LEAST_PLAYBACK_DRIFT_SAMPLES:
        return undo_clock_offset(single, offset)
    return single


def _clock_offset(arrivals: Array, file_period: float) -> float:
    """Return the share by which the recorder's clock is fast, or 0.

    The playbacks were a multiple of ``file_period`` apart, and were recorded
    at ``arrivals``, (playback,). Both are in samples.
    """
    distances = np.diff(arrivals)
    n_periods = np.maximum(np.round(distances / file_period), 1)
    offsets = distances / (file_period * n_periods) - 1
    offsets = offsets[np.abs(offsets) < MOST_CLOCK_OFFSET]
    return np.median(offsets) if offsets.size else 0


def _fit_take(
    recording: Recording, start: int, size: int
) -> dict[int, RecordingFit]:
    """Cut out one playback, correct its faults, and fit each channel."""
    first, last = recording.excitation.span
    sound = recording.excitation.samples[first:last]
    take = recording.with_channels(
        channel.cut(start, start + size) for channel in recording.channels
    )
    take = take.with_excitation(sound, size)
    setup = DeconvolutionSetup.of(take, max(size - sound.size, 1), Fast())
    return dict(correct_faults(take, setup, [None] * len(take.channels)))


def _average_channel(
    first: RecordedChannel, takes: list[RecordingFit], delays: Array, size: int
) -> RecordedChannel:
    """Put the mean of the takes in the place of the first playback.

    That playback is the last ``size`` samples of ``first``. The ``delays``
    align the takes with it, and are (take,) in samples.
    """
    aligned = np.empty((len(takes), size))
    missing = np.empty((len(takes), size), bool)
    for row, (take, delay) in enumerate(zip(takes, delays, strict=True)):
        aligned[row] = delayed(take.channel.samples, delay, size)
        missing[row] = np.roll(take.channel.cut(0, size).missing, round(delay))
    peak = np.abs(aligned).max() or 1
    mean = peak * weighted_mean(aligned / peak, missing, first.sampling_rate)

    findings = list(first.findings)
    deviations = np.where(missing, 0, np.abs(aligned - mean))
    for take, deviation in zip(takes, deviations, strict=True):
        # A disturbance is neither in the other takes nor a sound of the room.
        residual = take.residual
        unwanted = np.minimum(deviation[: residual.size], 2 * abs(residual))
        findings += take.channel.findings
        findings += take.channel.clipping_findings(take.excitation.span)
        findings += take.channel.disturbance_findings(unwanted)

    # The noise before the first playback is not averaged, so it is scaled down
    # to the floor of the mean.
    samples = first.samples / len(takes) ** 0.5
    samples[-size:] = mean[-samples.size :]
    is_missing = first.missing.copy()
    is_missing[-size:] = missing[:, -samples.size :].all(axis=0)
    return replace(
        first,
        samples=samples,
        clipping=np.zeros_like(first.clipping),
        missing=is_missing,
        findings=tuple(dict.fromkeys(findings)),
    )
