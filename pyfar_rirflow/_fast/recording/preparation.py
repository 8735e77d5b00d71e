"""Bring a recording into step with its excitation, as one playback."""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.clocks import (
    offset_of_repetitions,
    on_players_clock,
    synchronised_by_segments,
)
from pyfar_rirflow._fast.recording.dropouts import without_dropouts
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.repetitions import (
    has_other_takes,
    own_period,
    repeated,
    repeated_arrivals,
)
from pyfar_rirflow._fast.recording.takes import joined_takes

_LEAD_IN_SECONDS = 0.02  # before a response whose delay is unknown
_UNMISSED_SECONDS = 0.05  # the beginning of a sweep is its fade-in
# The peak of a response, over the RMS of the division. Noise reaches 6, and
# two clocks blur the peak of a long, repeated file.
_CLEAR_PEAK, _CLEAR_BLURRED_PEAK = 20, 8
_RIVAL_PEAK = 0.6  # two clocks move a peak between samples, where it has 0.64
_EQUAL_LEVELS = 0.05  # the relative spread of the repetitions' energies


def prepared(recording: Recording) -> Recording:
    """Mend the timing, and join the playbacks of a repeated sweep."""
    recording = without_dropouts(recording)
    is_sweep = recording.excitation.is_smooth
    period = np.inf if is_sweep else own_period(recording.excitation)
    if np.isfinite(period):
        recording = replace(recording, period=period)
        if single := _of_repeated_sweep(recording):
            return single
    recording = _from_its_start(recording)
    if not is_sweep:
        recording = synchronised_by_segments(recording)
    return _with_repetitions(recording, _arrivals(recording))


def _of_repeated_sweep(recording: Recording) -> Recording | None:
    """Treat a played file that repeats one sweep as that sweep, if it does."""
    first, last = recording.excitation.span
    period = int(recording.period)
    played = recording.played[: first + period]
    single = replace(
        recording, played=played, n_lags=recording.n_samples, period=np.inf
    )
    energies = np.add.reduceat(
        recording.played**2, np.arange(first, last - period // 10, period)
    )
    if not single.excitation.is_smooth or (
        energies.std() > _EQUAL_LEVELS * energies.mean()
    ):
        return None
    whole = replace(
        single, samples=np.pad(recording.played, (period, 0))[None]
    )
    nominal = _arrivals(whole)
    single = _from_its_start(single)
    heard = _arrivals(single)
    if heard.size < 2 and not _has_other_takes(single, heard, single.clearest):
        return None  # only together do they stand out of the noise
    if offset := offset_of_repetitions(nominal - nominal[0], heard - heard[0]):
        single = on_players_clock(single, offset)
        heard = _arrivals(single)
    return _with_repetitions(single, heard)


def _from_its_start(recording: Recording) -> Recording:
    """Make up for a recorder that started after the playback.

    The response lies at a negative lag then.
    """
    excitation, rate = recording.excitation, recording.sampling_rate
    if (early := -_first_lag(recording)) <= 0:
        return recording
    shift = early + round(_LEAD_IN_SECONDS * rate)
    silence = min(shift, excitation.span[0])
    padding = (0, 0), (shift - silence, 0)
    found = Finding("late start", size=early / rate)
    band = recording.frequency_range
    if excitation.is_smooth and early > silence + _UNMISSED_SECONDS * rate:
        low, high = np.clip(excitation.passband, 1, rate / 2)
        frequencies = np.geomspace(low, high, 500)
        heard = frequencies[excitation.delay(frequencies) > early]
        band = (heard[0], heard[-1]) if heard.size > 1 else band
        found = Finding("missed beginning", size=(early - silence) / rate)
    return replace(
        recording,
        played=recording.played[silence:],
        samples=np.pad(recording.samples, padding),
        sides=np.pad(recording.sides, padding),
        missing=np.pad(
            recording.missing,
            padding,
            constant_values=not excitation.is_smooth,
        ),
        frequency_range=band,
        padding=shift - silence,
    ).with_findings(found)


def _first_lag(recording: Recording) -> int:
    """Return the lag of the first response, or 0 if none stands out."""
    excitation = recording.excitation
    divided = recording.divided[recording.clearest]
    magnitude = np.abs(divided)
    if np.isfinite(recording.period):
        lag = excitation.lag_of_peak(magnitude)
        is_clear = magnitude.max() > _CLEAR_BLURRED_PEAK * divided.std()
        return _among_ghosts(recording, lag) if is_clear else 0
    if magnitude.max() < _CLEAR_PEAK * divided.std():
        return 0
    # A later playback may be a little louder than the first.
    n_positive = divided.size - round(np.mean(excitation.span))
    magnitude[:n_positive] *= _RIVAL_PEAK
    return excitation.lag_of_peak(magnitude)


def _among_ghosts(recording: Recording, lag: int) -> int:
    """Move a lag by a period, if the playbacks then cover more of the sound.

    With two clocks, a ghost may peak higher than the response.
    """
    span, period = recording.excitation.span, round(recording.period)
    energy = np.cumsum(recording.samples[recording.clearest] ** 2)
    lags = lag + period * np.array([0, -1, 1])
    covered = np.ptp(energy.take(lags[:, None] + span, mode="clip"), axis=1)
    covered[0] *= 1 + period / np.ptp(span) / 2  # half a playback ahead
    return int(lags[covered.argmax()])


def _arrivals(recording: Recording) -> Array:
    """Return the lags at which copies of the response peak."""
    return repeated_arrivals(
        recording.divided[recording.clearest][: recording.n_samples],
        recording.excitation,
    )


def _has_other_takes(
    recording: Recording, arrivals: Array, channel: int
) -> bool:
    divided = recording.divided[channel][: recording.n_samples]
    return has_other_takes(divided, recording.excitation, arrivals)


def _with_repetitions(recording: Recording, arrivals: Array) -> Recording:
    """Use all playbacks of one response, and note those of others."""
    differing = [
        channel
        for channel in range(len(recording.samples))
        if _has_other_takes(recording, arrivals, channel)
    ]
    if arrivals.size > 1 and recording.excitation.is_smooth:
        recording = joined_takes(recording, arrivals)
    elif arrivals.size > 1:
        # Noise sounds all the time, so its solver sees disturbances anyway.
        recording = replace(
            recording,
            played=repeated(recording.played, arrivals - arrivals[0]),
            period=min(recording.period, np.diff(arrivals).min()),
        )
    for channel in differing:
        recording = recording.with_findings(
            Finding("different takes"), channel=channel
        )
    return recording
