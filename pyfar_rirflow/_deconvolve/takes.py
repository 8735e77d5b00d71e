"""Use all playbacks that one recording holds.

They are found as `split` finds them. The playbacks of a sweep are mended one
by one, and then averaged as `combine` does. Noise sounds all the time, so its
playbacks become one long excitation.
"""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._deconvolve.clocks import MOST_OFFSET, on_players_clock
from pyfar_rirflow._deconvolve.explanation import Explanation
from pyfar_rirflow._deconvolve.measurement import Measurement
from pyfar_rirflow._deconvolve.mending import mended
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._deconvolve.residual import loud_moments
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.delay import delayed, find_delay
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._takes.average import weighted_mean
from pyfar_rirflow._takes.playbacks import playback_starts

_LEAD_IN_SECONDS, _COMPARED_SECONDS = 0.02, 0.15
_SHORTEST_SECONDS = 0.2  # what repeats sooner may be an echo
_WHOLE = 0.9  # the share of the excitation that a whole playback has
# A further response has this many times the median power of the division.
_STANDS_OUT = 20
# A copy has this much of the first one's energy, and this correlation with it.
_EQUALLY_LOUD, _SAME_RESPONSE = 0.3, 0.6
_LEAST_DRIFT = 0.1  # in samples between two playbacks


def joined(recording: Recording, period: float = np.nan) -> Recording:
    """Return the recording as one playback, and note those of other rooms.

    ``period`` is that of the played file, which reveals the recorder's clock.
    """
    starts = _starts(recording)
    if starts.size < 2:
        return recording
    if recording.excitation.is_smooth:
        return _averaged(recording, starts, period)
    size = round(_COMPARED_SECONDS * recording.excitation.sampling_rate)
    lags = (starts - recording.excitation.span[0])[:, None] + np.arange(size)
    responses = recording.divided[recording.clearest].take(lags, mode="wrap")
    recording, arrivals = _copies(recording, starts, responses)
    delays = arrivals[np.isfinite(arrivals)] - arrivals[0]
    if delays.size < 2:
        return recording
    played = recording.excitation.samples
    n_samples = played.size + int(np.ceil(delays[-1]))
    repeated = np.sum([delayed(played, x, n_samples) for x in delays], axis=0)
    period = min(recording.period, np.diff(delays).min())
    return replace(recording.resized(played=repeated), period=period)


def _starts(recording: Recording) -> Array:
    """Return the samples shortly before each playback is heard."""
    excitation, (first, last) = recording.excitation, recording.excitation.span
    rate, size = excitation.sampling_rate, last - first
    if size < _SHORTEST_SECONDS * rate or recording.n_samples < 1.5 * size:
        return np.zeros(0, int)
    lead_in = round(_LEAD_IN_SECONDS * rate)
    if excitation.is_smooth:  # then a glance at the division can rule them out
        lags = recording.divided[recording.clearest][: recording.n_samples]
        power = frame_powers(lags, lead_in)
        rises = np.flatnonzero(
            np.diff(power, prepend=0) > _STANDS_OUT * np.median(power)
        )
        if np.all(abs(rises - power.argmax()) * lead_in < _WHOLE * size):
            return np.zeros(0, int)
    samples = recording.tracks[recording.clearest].samples[None]
    starts = np.array(
        playback_starts(samples, excitation.samples[first:last], rate), int
    )
    return np.asarray(starts[starts > first - (1 - _WHOLE) * size] - lead_in)


def _copies(
    recording: Recording, starts: Array, responses: Array
) -> tuple[Recording, Array]:
    """Return when the copies of the first response arrive; NaN for others."""
    found = [find_delay(x, responses[0]) for x in responses]
    delays, similarities = np.transpose(found)
    energies = np.sum(responses**2, axis=1) / np.sum(responses[0] ** 2)
    is_copy = np.minimum(energies, 1 / energies) > _EQUALLY_LOUD
    is_copy &= similarities > _SAME_RESPONSE
    ends = starts + _WHOLE * np.ptp(recording.excitation.span)
    if np.any(~is_copy & (ends < recording.n_samples)):
        recording = recording.with_findings(Finding("different takes"))
    is_whole = np.abs(delays - delays.round()) < _LEAST_DRIFT / 2
    arrivals = starts + np.where(is_whole, delays.round(), delays)
    return recording, np.where(is_copy, arrivals, np.nan)


def _averaged(recording: Recording, starts: Array, period: float) -> Recording:
    """Return the first playback of a sweep, improved by its copies."""
    rate, (first, last) = (
        recording.excitation.sampling_rate,
        recording.excitation.span,
    )
    # Without a pause, a take needs the lead-in of the next one, and more.
    size = max(
        int(np.diff(starts).min()),
        last - first + round(3 * _LEAD_IN_SECONDS * rate),
    )
    takes = [_mended_take(recording, start, size) for start in starts]
    compared = round(_COMPARED_SECONDS * rate)
    responses = [x[recording.clearest].response[:compared] for x in takes]
    recording, arrivals = _copies(recording, starts, np.array(responses))
    copies = np.flatnonzero(np.isfinite(arrivals))
    delays = (starts - arrivals)[copies]
    single = recording.with_tracks(
        _mean(
            track.cut(0, starts[0] + size),
            [takes[k][channel] for k in copies],
            delays,
            size,
        )
        for channel, track in enumerate(recording.tracks)
    )
    single = single.resized(min(recording.excitation.n_lags, single.n_samples))
    single = replace(single, period=np.diff(starts).min(), n_takes=copies.size)
    apart = np.diff(arrivals[copies])
    offsets = apart / (period * np.maximum(np.round(apart / period), 1)) - 1
    offsets = offsets[np.abs(offsets) < MOST_OFFSET]
    offset = np.median(offsets) if offsets.size else 0
    return on_players_clock(
        single, offset * (abs(offset) * size > _LEAST_DRIFT)
    )


def _mended_take(
    recording: Recording, start: int, size: int
) -> dict[int, Explanation]:
    sound = recording.excitation.samples[slice(*recording.excitation.span)]
    take = recording.with_tracks(
        x.cut(start, start + size) for x in recording.tracks
    ).resized(size, sound)
    measurement = Measurement.of(take, max(size - sound.size, 1), Fast())
    return dict(mended(take, measurement, [None] * len(take.tracks)))


def _mean(
    first: Track, takes: list[Explanation], delays: Array, size: int
) -> Track:
    """Put the mean of the takes in the place of the first one."""
    aligned, missing = (
        np.empty((len(takes), size)),
        np.empty((len(takes), size), bool),
    )
    for row, (take, delay) in enumerate(zip(takes, delays, strict=True)):
        aligned[row] = delayed(take.track.samples, delay, size)
        missing[row] = np.roll(take.track.cut(0, size).missing, round(delay))
    peak = np.abs(aligned).max() or 1
    mean = peak * weighted_mean(aligned / peak, missing, first.sampling_rate)
    findings = list(first.findings)
    for take, apart in zip(
        takes, np.abs(aligned - mean) * ~missing, strict=True
    ):
        # A disturbance is neither in the other takes nor a sound of the room.
        unwanted = np.minimum(
            apart[: take.residual.size], 2 * abs(take.residual)
        )
        findings += take.track.findings
        findings += take.track.clipping_found(take.excitation.span)
        findings += loud_moments(unwanted, take.track)
    # What comes before has only been heard once; its floor must match.
    samples, is_missing = (
        first.samples / len(takes) ** 0.5,
        first.missing.copy(),
    )
    samples[-size:] = mean[-samples.size :]
    is_missing[-size:] = missing[:, -samples.size :].all(axis=0)
    return replace(
        first,
        samples=samples,
        clipping=0 * first.clipping,
        missing=is_missing,
        findings=tuple(dict.fromkeys(findings)),
    )
