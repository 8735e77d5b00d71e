"""Correct by free samples: clicks, and buffers that were sent twice.

Both break the waveform, and are proposed where the residual breaks.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pyfar_rirflow._deconvolve.dropouts import SHORTEST_RUN
from pyfar_rirflow._deconvolve.explanation import Correction, Explanation
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

_SIDE = 128  # the samples on each side that a click is compared with
_CLICK_RATIO = 6  # over the median magnitude, or 4 times the RMS of noise
_LONGEST_BUFFER_SECONDS, _FADE_SECONDS = 0.2, 0.005
_OF_WIDER = 32  # in parameters; a new fill alone changes the cost by less


def candidates(explanation: Explanation) -> Iterator[Correction]:
    """Propose to free the samples at all new breaks of the residual."""
    track, residual = explanation.track, explanation.residual
    is_free, findings = track.missing.copy(), []
    for sample, margin in explanation.breaks:
        run = _repeated_run(track, sample)
        if run.stop - run.start >= SHORTEST_RUN and not is_free[run].all():
            time, size = track.time_of(run.start), run.stop - run.start
            findings.append(Finding("stale samples", time=time, size=size))
        elif not is_free[run := _click(residual, sample, margin)].any():
            energy = np.sum(residual[run] ** 2)
            findings.append(track.sound("click", sample, energy))
        else:
            continue
        is_free[run] = True
    if findings:
        corrected = track.without(is_free & ~track.missing)
        # Each sample of an exact copy is worth a parameter.
        copied = sum(x.size for x in findings if x.kind == "stale samples")
        yield Correction(
            corrected.with_findings(*findings), len(findings) - copied
        )


def wider_gaps(explanation: Explanation) -> Iterator[Correction]:
    """Propose to widen the dropouts, since a mute may fade out and in."""
    track, wider = explanation.track, np.zeros(explanation.residual.size, bool)
    fade = round(_FADE_SECONDS * track.sampling_rate)
    for start, stop in track.runs("dropout"):
        if explanation.excess_at(start) + explanation.excess_at(stop):
            wider[max(start - fade, 0) : stop + fade] = True
    wider &= ~track.missing
    if wider.any():
        yield Correction(track.without(wider), _OF_WIDER)


def _click(residual: Array, sample: int, margin: int) -> slice:
    """Return the samples about a break that stand out of the residual."""
    first = max(sample - _SIDE, 0)
    near = np.abs(residual[first : sample + _SIDE])
    is_loud = near > _CLICK_RATIO * np.median(near)
    is_loud[sample - first] = True
    is_loud = ndimage.maximum_filter1d(is_loud, 2 * margin + 1)
    start, stop = first + _run_at(is_loud, sample - first)
    return slice(start, stop + (stop - start) // 2)  # with its fainter tail


def _repeated_run(track: Track, sample: int) -> slice:
    """Return the run at a break that is an exact copy of earlier samples."""
    samples, start = track.samples, sample + SHORTEST_RUN * 3 // 4
    pattern = samples[start : start + 4]
    first = max(
        start - round(_LONGEST_BUFFER_SECONDS * track.sampling_rate), 0
    )
    if pattern.size == 4 and np.ptp(pattern):
        earlier = sliding_window_view(samples[first : start + 3], 4)
        matches = np.flatnonzero((earlier == pattern).all(axis=1))
        if matches.size:
            is_copy = samples == np.roll(samples, start - first - matches[-1])
            return slice(*_run_at(is_copy, start))
    return slice(sample, sample)


def _run_at(is_marked: Array, sample: int) -> Array:
    runs = runs_of(is_marked)
    return np.asarray(runs[np.searchsorted(runs[:, 1], sample, "right")])
