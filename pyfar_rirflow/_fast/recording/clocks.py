"""Two clocks: the recorder runs a little faster or slower than the player.

One sweep hardly minds. Noise, an MLS and repetitions are ruined, and they also
reveal the offset, since the delay grows along the recording.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.signal import correlate, czt
from scipy.signal.windows import tukey

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.recording import Recording

_MOST_OFFSET = 300e-6
_LEAST_DRIFT = 0.05  # in samples over the excitation; chance reaches 0.04
_SEGMENT_SECONDS, _LEAST_SEGMENTS, _MOST_SEGMENTS = 0.4, 3, 12
_EARLY_SECONDS = 0.02  # on each side of the direct sound
_PAUSE_SHARE = 0.2  # of the loudest segment's energy
_UPSAMPLING = 64
_LEAST_SIMILARITY = 0.5
_STANDARD_ERRORS = 4
_LEAST_SKIP = 8  # samples


def synchronised_by_segments(recording: Recording) -> Recording:
    """Correct the clock of a recording of noise or music, and find skips."""
    first, last = recording.excitation.span
    played, rate = recording.played[first:last], recording.sampling_rate
    size = max(round(_SEGMENT_SECONDS * rate), played.size // _MOST_SEGMENTS)
    if min(played.size, recording.n_samples - first) < _LEAST_SEGMENTS * size:
        return recording
    samples = heard = recording.samples[recording.clearest, first:]
    offset = 0.0
    for _ in range(2):  # the drift blurs the first estimate
        lags = _segment_responses(heard, played, size, rate, recording.period)
        sounding, centres = _sounding_segments(played, size, len(lags))
        pairs, apart = pairwise(lags[sounding]), np.diff(centres)
        shifts = np.array([_shift(*pair, rate) for pair in pairs])
        if not (rest := _steady_offset(shifts, apart)):
            break
        offset += rest
        heard = _resampled(samples, offset)
    skips = []
    if not (np.abs(shifts) < _MOST_OFFSET * apart + _LEAST_SKIP).all():
        skips = [
            Finding(
                "lost samples",
                time=(first + boundary * size) / rate,
                size=-jump,
            )
            for boundary, jump in _jumps(lags, size, rate)
        ]
    return on_players_clock(recording, offset).with_findings(*skips)


def offset_of_repetitions(played_lags: Array, heard_lags: Array) -> float:
    """Return the offset from when a sweep was played and heard, or 0."""
    nearest = np.abs(played_lags - heard_lags[:, None]).argmin(axis=1)
    apart = np.diff(played_lags[nearest])
    offsets = np.diff(heard_lags)[apart > 0] / apart[apart > 0] - 1
    offsets = offsets[np.abs(offsets) < _MOST_OFFSET]
    if not offsets.size:
        return 0.0
    offset = float(np.median(offsets))
    return offset * bool(abs(offset) * apart.max() > 2 * _LEAST_DRIFT)


def on_players_clock(recording: Recording, offset: float) -> Recording:
    """Resample a recording whose clock was fast by this share."""
    if not offset:
        return recording
    moved = (np.arange(recording.n_samples) * (1 + offset) + 0.5).astype(int)
    return replace(
        recording,
        samples=np.array([_resampled(x, offset) for x in recording.samples]),
        sides=recording.sides.take(moved, axis=1, mode="clip"),
        missing=recording.missing.take(moved, axis=1, mode="clip"),
    ).with_findings(Finding("clock offset", size=1e6 * offset))


def _resampled(samples: Array, offset: float) -> Array:
    """Interpolate within the band limit."""
    n_fft = 2 * fft.next_fast_len(
        round(samples.size * (1 + 2 * _MOST_OFFSET) / 2) + 64
    )
    spectrum = fft.rfft(samples, n_fft)
    spectrum[1:-1] *= 2
    step = np.exp(2j * np.pi * (1 + offset) / n_fft)
    return np.asarray(czt(spectrum, samples.size, step).real / n_fft)


def _sounding_segments(
    played: Array, size: int, count: int
) -> tuple[Array, Array]:
    """Return which segments are no pause, and their centres of energy."""
    squares = played[: count * size].reshape(count, size) ** 2
    energies = squares.sum(axis=1)
    sounding = np.flatnonzero(energies > _PAUSE_SHARE * energies.max())
    within = squares[sounding] @ np.arange(size) / energies[sounding]
    return sounding, sounding * size + within


def _steady_offset(shifts: Array, apart: Array) -> float:
    """Return the offset that shifts over these distances show, or 0."""
    is_steady = np.abs(shifts) < _MOST_OFFSET * apart + 1
    if is_steady.sum() < max(shifts.size / 2, 2):
        return 0.0
    # The errors of neighbouring shifts cancel, as they share a response.
    offset = shifts[is_steady].sum() / apart[is_steady].sum()
    drift = offset * (apart.sum() + apart.mean())
    error = (shifts - offset * apart)[is_steady].std()
    is_clear = abs(drift) > max(_LEAST_DRIFT, _STANDARD_ERRORS * error)
    return float(offset * is_clear)


def _jumps(
    lags: Array, size: int, sampling_rate: float
) -> list[tuple[float, float]]:
    """Return at which segment the delay jumps for good, and how far.

    In music, one segment's delay may be off by the period of a note.
    """
    clearest = lags[np.abs(lags).max(axis=1).argmax()]
    delays = np.array([_shift(clearest, each, sampling_rate) for each in lags])
    known = np.flatnonzero(np.isfinite(delays))
    steps = np.diff(delays[known])
    is_steady = (
        np.abs(steps) < _MOST_OFFSET * size * np.diff(known) + _LEAST_SKIP
    )
    if (
        is_steady.sum() < len(lags) / 2
        or not (is_steady[1:] | is_steady[:-1]).all()
    ):
        return []
    return [
        ((known[k] + known[k + 1] + 1) / 2, steps[k])
        for k in np.flatnonzero(~is_steady)
    ]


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
    window, peak = tukey(2 * half, 0.5), int(np.abs(earlier).argmax())
    template = np.pad(earlier, half)[peak : peak + 2 * half] * window
    later = np.pad(later, half)
    start = int(correlate(later, template, "valid").argmax())
    pair = np.array([template, later[start : start + 2 * half] * window])
    spectra = fft.rfft(pair, 4 * half)
    match = fft.irfft(spectra[1] * spectra[0].conj(), 4 * half * _UPSAMPLING)
    norm = np.linalg.norm(pair, axis=1).prod()
    if not match.max() * _UPSAMPLING > _LEAST_SIMILARITY * norm:
        return np.nan
    fraction = (match.argmax() / _UPSAMPLING + 2 * half) % (
        4 * half
    ) - 2 * half
    return float(start - peak + fraction)
