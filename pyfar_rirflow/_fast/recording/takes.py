"""Join the playbacks of a sweep that one recording holds.

Each is an observation of the same response. Where one is disturbed, the others
count for more.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.arrivals import Arrivals
from pyfar_rirflow._fast.recording.bursts import loud_moments
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.skips import skips_in_sweep
from pyfar_rirflow._takes.weighting import weighted_mean

_LEAD_IN_SECONDS = 0.02
_SAME_TIME_SECONDS, _OUTWEIGHING_DB = 0.2, 6
_MARGIN = 256  # samples, in which a fractional delay has rung out


def joined_takes(recording: Recording, arrivals: Array) -> Recording:
    """Return the first playback, improved by the others.

    ``arrivals`` are the lags at which their responses peak.
    """
    rate, first = recording.sampling_rate, recording.excitation.span[0]
    head = max(int(arrivals[0]) + first - round(_LEAD_IN_SECONDS * rate), 0)
    starts = head + arrivals - arrivals[0]
    size = min(int(np.diff(arrivals).min()), recording.n_samples - head)
    source = np.round(starts).astype(int)[:, None] + np.arange(size)
    sides = recording.sides.take(source, axis=1, mode="clip")
    missing = recording.missing.take(source, axis=1, mode="clip")
    missing |= source >= recording.n_samples
    single = replace(
        recording,
        samples=recording.samples[:, : head + size].copy(),
        sides=recording.sides[:, : head + size].copy(),
        missing=recording.missing[:, : head + size].copy(),
        n_lags=min(recording.n_lags, head + size),
        period=size,
        n_takes=len(starts),
    )
    single.sides[:, head:] = np.round(sides.mean(axis=1))
    single.missing[:, head:] = missing.all(axis=1)
    # What comes before has only been heard once; its floor must match.
    single.samples[:, :head] /= np.sqrt(len(starts))
    findings = []
    for channel, samples in enumerate(recording.samples):
        takes = np.array([_cut(samples, start, size) for start in starts])
        peak = np.abs(takes).max() or 1.0
        mean = peak * weighted_mean(takes / peak, missing[channel], rate)
        single.samples[channel, head:] = mean
        known = missing[channel] | (sides[channel] != 0)
        faults = [
            (each, start / rate)
            for start, take, unusable in zip(starts, takes, known, strict=True)
            for each in _faults(single, take, unusable, mean)
        ]
        found = [
            replace(each, time=each.time + start)
            for each, start in faults
            if not any(_outweighs(other, each) for other, _ in faults)
        ]
        findings.append((*recording.findings[channel], *found))
    return replace(single, findings=tuple(findings))


def _outweighs(other: Finding, found: Finding) -> bool:
    """Tell whether a take only differs by what the mean kept of another."""
    return (
        other.kind == found.kind == "disturbed recording"
        and abs(other.time - found.time) < _SAME_TIME_SECONDS
        and other.size > found.size + _OUTWEIGHING_DB
    )


def _cut(samples: Array, start: float, size: int) -> Array:
    """Return samples from a fractional start on, with zeros after the end."""
    whole = round(start)
    after = max(whole - samples.size, 0) + size + _MARGIN
    piece = np.pad(samples, (_MARGIN, after))[whole:]
    piece = piece[: size + 2 * _MARGIN]
    if whole != start:
        n_fft = fft.next_fast_len(piece.size, real=True)
        turn = np.exp(2j * np.pi * fft.rfftfreq(n_fft) * (start - whole))
        piece = fft.irfft(fft.rfft(piece, n_fft) * turn, n_fft)
    return piece[_MARGIN : _MARGIN + size]


def _faults(
    single: Recording, take: Array, known: Array, mean: Array
) -> list[Finding]:
    """Name what sets a take apart from the mean, with times within it."""
    excitation, rate = single.excitation, single.sampling_rate
    first, last = excitation.span
    arrivals = Arrivals.of(
        excitation.divide(np.pad(take, (first, 0))), excitation
    )
    arrivals = replace(arrivals, played=arrivals.played - first)
    if skips := skips_in_sweep(take, known, arrivals, rate):
        return skips
    # The take before may still reverberate, but only at negative lags.
    lags = excitation.divide(np.pad((take - mean) * ~known, (first, 0)))
    lags[max(excitation.n_fft - last + first, take.size - last + first) :] = 0
    harmful = excitation.convolve(lags)[first : first + take.size]
    return loud_moments(harmful, mean, rate)
