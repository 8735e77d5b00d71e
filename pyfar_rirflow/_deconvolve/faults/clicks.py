"""Correct clicks and stale buffers, by declaring their samples missing.

A stale buffer is one that was sent twice. Both faults break the waveform, so
they are proposed where the residual breaks.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pyfar_rirflow._deconvolve.faults.cost import Correction
from pyfar_rirflow._deconvolve.faults.dropouts import SHORTEST_BUFFER
from pyfar_rirflow._deconvolve.recording import RecordedChannel
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

# The constants are chosen by hand.

# A click is compared with this many samples on each side.
_CLICK_SIDE_SAMPLES = 128
# It has this many times their median magnitude, or 4 times the RMS of noise.
_CLICK_OVER_MEDIAN = 6
# A stale buffer repeats samples from at most this long before.
_LONGEST_BUFFER_SECONDS = 0.2
# A dropout is widened by this time on each side.
_MUTE_FADE_SECONDS = 0.005
# The penalty for that, in parameters. Imputing the samples anew changes the
# cost by less.
_WIDER_GAP_PENALTY = 32


def candidates(fit: RecordingFit) -> Iterator[Correction]:
    """Propose to declare the samples at all new breaks missing."""
    channel = fit.channel
    residual = fit.residual
    is_free = channel.missing.copy()
    findings = []
    for sample, margin in fit.breaks:
        run = _repeated_run(channel, sample)
        if run.stop - run.start >= SHORTEST_BUFFER and not is_free[run].all():
            time = channel.time_of(run.start)
            size = run.stop - run.start
            findings.append(Finding("stale samples", time=time, size=size))
        elif not is_free[run := _click(residual, sample, margin)].any():
            energy = np.sum(residual[run] ** 2)
            findings.append(channel.sound_finding("click", sample, energy))
        else:
            continue
        is_free[run] = True
    if findings:
        corrected = channel.with_missing(is_free & ~channel.missing)
        # Each sample of an exact copy is worth a parameter.
        copied = sum(x.size for x in findings if x.kind == "stale samples")
        yield Correction(
            corrected.with_findings(*findings), len(findings) - copied
        )


def wider_gaps(fit: RecordingFit) -> Iterator[Correction]:
    """Propose to widen the dropouts, since a mute may fade out and in."""
    channel = fit.channel
    wider = np.zeros(fit.residual.size, bool)
    fade = round(_MUTE_FADE_SECONDS * channel.sampling_rate)
    for start, stop in channel.runs("dropout"):
        if fit.excess_at(start) + fit.excess_at(stop):
            wider[max(start - fade, 0) : stop + fade] = True
    wider &= ~channel.missing
    if wider.any():
        yield Correction(channel.with_missing(wider), _WIDER_GAP_PENALTY)


def _click(residual: Array, sample: int, margin: int) -> slice:
    """Return the run at a break that stands out of the residual, (sample,)."""
    first = max(sample - _CLICK_SIDE_SAMPLES, 0)
    near = np.abs(residual[first : sample + _CLICK_SIDE_SAMPLES])
    is_loud = near > _CLICK_OVER_MEDIAN * np.median(near)
    is_loud[sample - first] = True
    is_loud = ndimage.maximum_filter1d(is_loud, 2 * margin + 1)
    start, stop = first + _run_at(is_loud, sample - first)
    # The click has a fainter tail.
    return slice(start, stop + (stop - start) // 2)


def _repeated_run(channel: RecordedChannel, sample: int) -> slice:
    """Return the run at a break that is an exact copy of earlier samples."""
    samples = channel.samples
    start = sample + SHORTEST_BUFFER * 3 // 4
    pattern = samples[start : start + 4]
    first = max(
        start - round(_LONGEST_BUFFER_SECONDS * channel.sampling_rate), 0
    )
    if pattern.size == 4 and np.ptp(pattern):
        earlier = sliding_window_view(samples[first : start + 3], 4)
        matches = np.flatnonzero((earlier == pattern).all(axis=1))
        if matches.size:
            is_copy = samples == np.roll(samples, start - first - matches[-1])
            return slice(*_run_at(is_copy, start))
    return slice(sample, sample)


def _run_at(is_marked: Array, sample: int) -> Array:
    """Return the start and the stop of the run at a sample in a mask.

    ``is_marked`` is (sample,).
    """
    runs = runs_of(is_marked)
    return runs[np.searchsorted(runs[:, 1], sample, "right")]
