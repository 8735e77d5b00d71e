"""Two clocks: the recorder runs a little faster or slower than the player.

One sweep hardly minds. Noise, an MLS and repetitions are ruined, and they also
reveal the offset, since the delay grows along the recording.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from pyfar_rirflow._deconvolve.arrivals import mistiming
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._dsp.delay import find_delay
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

MOST_OFFSET = 300e-6
_LEAST_DRIFT = 0.05  # in samples over the excitation; noise reaches 0.04
_SEGMENT_SECONDS, _LEAST_SEGMENTS, _MOST_SEGMENTS = 0.4, 3, 12
_EARLY_SECONDS = 0.02  # on each side of the direct sound
_PAUSE_SHARE = 0.2  # of the loudest segment's energy
_LEAST_SIMILARITY = 0.5
_STANDARD_ERRORS = 8  # of a drift; a single lost sample reaches 5
# The ratios of the usual sampling rates: 44.1, 48, 96 and 32 kHz.
_RATE_RATIOS = (160, 147), (2, 1), (320, 147), (3, 2)
# The peak of a clear response, over the RMS of the division. Noise reaches 6.
CLEAR_PEAK = 20
_RIGHT_RATE_GAIN = 3  # the right rate raises that peak by at least this factor


def at_played_rate(recording: Recording) -> Recording:
    """Resample an excitation that was played at another sampling rate."""

    def peak(candidate: Recording) -> float:
        divided = candidate.divided[candidate.clearest]
        return float(np.abs(divided).max() / divided.std())

    excitation, own = recording.excitation, peak(recording)
    divided = recording.divided[recording.clearest]
    if not (found := mistiming(divided, excitation)) and own > CLEAR_PEAK:
        return recording
    for up, down in (*_RATE_RATIOS, *(pair[::-1] for pair in _RATE_RATIOS)):
        played = signal.resample_poly(excitation.samples, up, down)
        other = recording.resized(played=played)
        if peak(other) > max(_RIGHT_RATE_GAIN * own, CLEAR_PEAK):
            rate = recording.excitation.sampling_rate * down / up
            return other.with_findings(
                Finding("wrong sampling rate", size=rate)
            )
    return recording.with_findings(*found)


def synchronised(recording: Recording) -> Recording:
    """Correct the clock of a recording of noise or music."""
    samples = heard = recording.tracks[recording.clearest].samples
    offset = 0.0
    for _ in range(2):  # the drift blurs the first estimate
        centres, shifts = _shifts(
            heard, recording.excitation, recording.period
        )
        rest, is_clear = _steady_offset(shifts, np.diff(centres))
        if not (is_clear or offset):
            break
        offset += rest
        heard = _resampled(samples, offset)
    return on_players_clock(recording, offset)


def jumps_of_delay(
    samples: Array, excitation: Excitation
) -> list[tuple[int, int]]:
    """Return where samples were lost in a recording of noise, and how many."""
    centres, shifts = _shifts(samples, excitation, excitation.period)
    time, jumps = np.arange(samples.size), []
    for index in np.flatnonzero(np.abs(shifts) > 1 / 2):
        shift, (one, other) = -round(shifts[index]), centres[index : index + 2]
        # Before the jump, the recording is like that of the earlier response.
        is_near = (time > 2 * one - other) & (time < other)
        early = excitation.divide(samples * (is_near & (time < one)))
        distance = np.abs(np.arange(early.size) - np.abs(early).argmax())
        early *= distance < _EARLY_SECONDS * excitation.sampling_rate
        heard = excitation.convolve(early)
        balance = samples * (heard - np.roll(heard, -shift))[: samples.size]
        jumps.append((int(np.cumsum(balance * is_near).argmax()), shift))
    return jumps


def on_players_clock(recording: Recording, offset: float) -> Recording:
    """Resample a recording whose clock was fast by this share."""
    if not offset:
        return recording
    moved = (np.arange(recording.n_samples) * (1 + offset) + 0.5).astype(int)
    return recording.with_tracks(
        replace(
            track,
            samples=_resampled(track.samples, offset),
            clipping=track.clipping.take(moved, mode="clip"),
            missing=track.missing.take(moved, mode="clip"),
        )
        for track in recording.tracks
    ).with_findings(Finding("clock offset", size=1e6 * offset))


def _resampled(samples: Array, offset: float) -> Array:
    """Interpolate within the band limit."""
    n_fft = 2 * fft.next_fast_len(
        round(samples.size * (1 + 2 * MOST_OFFSET) / 2) + 64
    )
    spectrum = fft.rfft(samples, n_fft)
    spectrum[1:-1] *= 2
    step = np.exp(2j * np.pi * (1 + offset) / n_fft)
    return np.asarray(signal.czt(spectrum, samples.size, step).real / n_fft)


def _shifts(
    samples: Array, excitation: Excitation, period: float
) -> tuple[Array, Array]:
    """Return the centres of segments, and how the delay changes between."""
    first, last = excitation.span
    played, rate = excitation.samples[first:last], excitation.sampling_rate
    size = max(round(_SEGMENT_SECONDS * rate), played.size // _MOST_SEGMENTS)
    if min(played.size, samples.size - first) < _LEAST_SEGMENTS * size:
        return np.zeros(1), np.zeros(0)
    lags = _segment_responses(samples[first:], played, size, rate, period)
    squares = played[: len(lags) * size].reshape(-1, size) ** 2
    energies = squares.sum(axis=1)
    sounding = np.flatnonzero(energies > _PAUSE_SHARE * energies.max())
    within = squares[sounding] @ np.arange(size) / energies[sounding]
    shifts = [_shift(*pair, rate) for pair in pairwise(lags[sounding])]
    return first + sounding * size + within, np.array(shifts)


def _steady_offset(shifts: Array, apart: Array) -> tuple[float, bool]:
    """Return the offset that shifts show, and whether it is clear."""
    is_steady = np.abs(shifts) < MOST_OFFSET * apart + 1
    if is_steady.any():  # a lost sample is a jump, and no drift
        typical = np.median((shifts / apart)[is_steady])
        is_steady &= np.abs(shifts - typical * apart) < 1 / 2
    if is_steady.sum() < max(shifts.size / 2, 2):
        return 0.0, False
    # The errors of neighbouring shifts cancel, as they share a response.
    offset = shifts[is_steady].sum() / apart[is_steady].sum()
    drift = offset * (apart.sum() + apart.mean())
    error = (shifts - offset * apart)[is_steady].std()
    is_clear = abs(drift) > max(_LEAST_DRIFT, _STANDARD_ERRORS * error)
    return float(offset), is_clear


def _segment_responses(
    samples: Array,
    played: Array,
    size: int,
    sampling_rate: float,
    period: float,
) -> Array:
    """Return a rough response to each segment, (segment, lag).

    The lags start below zero, where lost samples move the response.
    """
    before = round(sampling_rate / 8)
    n_lags = int(
        min(period, max(samples.size - played.size, 0) + sampling_rate / 2)
    )
    n_lags += before * (n_lags + before < period)
    samples = np.pad(samples, (before * (n_lags < period), 0))
    n_fft = fft.next_fast_len(size + n_lags, real=True)
    lags = np.empty((min(played.size, samples.size) // size, n_lags))
    for row in range(len(lags)):
        start = row * size
        heard = fft.rfft(samples[start : start + size + n_lags], n_fft)
        cross = heard * fft.rfft(played[start : start + size], n_fft).conj()
        whitened = cross / (np.abs(cross) ** 0.5 + 1e-100)
        lags[row] = fft.irfft(whitened, n_fft)[:n_lags]
    # Further playbacks lie at least an excitation's length from the loudest.
    peak, reach = (lags**2).sum(axis=0).argmax(), played.size // 2
    return lags[:, max(peak - reach, 0) : peak + reach]


def _shift(earlier: Array, later: Array, sampling_rate: float) -> float:
    """Return the delay of one response after another, or NaN if unlike."""
    half = round(_EARLY_SECONDS * sampling_rate)
    window = signal.windows.tukey(2 * half, 0.5)
    peak = int(np.abs(earlier).argmax())
    template = np.pad(earlier, half)[peak : peak + 2 * half] * window
    later = np.pad(later, half)
    start = int(signal.correlate(later, template, "valid").argmax())
    match = later[start : start + 2 * half] * window
    delay, similarity = find_delay(match, template)
    return start - peak + delay if similarity > _LEAST_SIMILARITY else np.nan
