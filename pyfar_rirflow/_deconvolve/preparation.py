"""Bring a recording into step with its excitation, as one playback."""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._deconvolve import clocks, takes
from pyfar_rirflow._deconvolve.dropouts import find_dropouts
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

_LEAD_IN_SECONDS = 0.02  # before a response whose delay is unknown
# Two clocks blur the peak of a long, repeated file, down to this many times
# the RMS of the division. They also move a peak between two samples, where it
# has only 0.64 of its height.
_CLEAR_BLURRED_PEAK, _BETWEEN_SAMPLES = 8, 0.6
_EQUAL_LEVELS = 0.05  # the relative spread of the repetitions' energies


def prepared(
    samples: Array, clipping: Array, excitation: Excitation
) -> Recording:
    """Correct the timing of (channel, sample), and join the playbacks."""
    origin = np.arange(samples.shape[1])
    tracks = tuple(
        _track(*each, origin, excitation)
        for each in zip(samples, clipping, strict=True)
    )
    recording = clocks.at_played_rate(Recording(tracks, excitation))
    if recording.excitation.is_smooth:
        return takes.joined(from_its_start(recording))
    recording = replace(recording, period=recording.excitation.period)
    if single := _of_repeated_sweep(recording):
        return single
    return takes.joined(clocks.synchronised(from_its_start(recording)))


def from_its_start(recording: Recording) -> Recording:
    """Pad a recording that started after the playback, and no other.

    The response lies at a negative lag then. Lost samples can look the same,
    so this also takes away the padding that a splice has made needless.
    """
    padding = -min(int(recording.tracks[0].origin[0]), 0)
    if padding:
        recording = recording.with_tracks(
            x.cut(padding, recording.n_samples) for x in recording.tracks
        )
    if (early := -_first_lag(recording)) <= 0:
        return recording
    padding = early + round(
        _LEAD_IN_SECONDS * recording.excitation.sampling_rate
    )
    return recording.with_tracks(
        x.cut(-padding, recording.n_samples) for x in recording.tracks
    )


def late_start(track: Track) -> float:
    """Return by how many seconds the recorder started after the playback."""
    return max(-track.time_of(0) - _LEAD_IN_SECONDS, 0)


def _track(
    samples: Array, clipping: Array, origin: Array, excitation: Excitation
) -> Track:
    """Mark the dropouts, and take out the offset."""
    rate, missing = excitation.sampling_rate, np.zeros(samples.size, bool)
    runs = find_dropouts(samples, clipping != 0, excitation.samples, rate)
    for run in runs:
        missing[run] = True
    findings = tuple(
        Finding("dropout", time=run.start / rate, size=run.stop - run.start)
        for run in runs
    )
    centred = (samples - np.median(samples[~missing][::7])) * ~missing
    return Track(centred, clipping, missing, origin, rate, findings)


def _of_repeated_sweep(recording: Recording) -> Recording | None:
    """Treat a played file that repeats one sweep as that sweep, if it does."""
    if recording.period == np.inf:
        return None
    (first, last), period = recording.excitation.span, int(recording.period)
    played = recording.excitation.samples
    energies = np.add.reduceat(
        played**2, np.arange(first, last - period // 10, period)
    )
    single = replace(recording, period=np.inf).resized(
        recording.n_samples, played[: first + period]
    )
    if (
        not single.excitation.is_smooth
        or energies.std() > _EQUAL_LEVELS * energies.mean()
    ):
        return None
    joined = takes.joined(from_its_start(single), period)
    # Faint playbacks stand out of the noise only together.
    return joined if joined.period < np.inf else None


def _first_lag(recording: Recording) -> int:
    """Return the lag of the first response, or 0 if none stands out."""
    excitation = recording.excitation
    divided = recording.divided[recording.clearest]
    magnitude = np.abs(divided)
    if np.isfinite(recording.period) and not excitation.is_smooth:
        lag = excitation.lag_of_peak(magnitude)
        is_clear = magnitude.max() > _CLEAR_BLURRED_PEAK * divided.std()
        return _among_copies(recording, lag) if is_clear else 0
    if magnitude.max() < clocks.CLEAR_PEAK * divided.std():
        return 0
    # A later playback may be a little louder than the first.
    n_positive = divided.size - round(np.mean(excitation.span))
    magnitude[:n_positive] *= _BETWEEN_SAMPLES
    return excitation.lag_of_peak(magnitude)


def _among_copies(recording: Recording, lag: int) -> int:
    """Move a lag by a period, if the playbacks then cover more of the sound.

    With two clocks, a periodic copy may peak higher than the response.
    """
    span, period = recording.excitation.span, round(recording.period)
    energy = np.cumsum(recording.tracks[recording.clearest].samples ** 2)
    lags = lag + period * np.array([0, -1, 1])
    covered = np.ptp(energy.take(lags[:, None] + span, mode="clip"), axis=1)
    covered[0] *= 1 + period / np.ptp(span) / 2  # half a playback ahead
    return int(lags[covered.argmax()])
