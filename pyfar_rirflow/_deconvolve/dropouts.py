"""Find the dropouts. A dropout is a run of constant samples.

Noise never gives such a run. So unlike other faults, it needs no test.
"""

from collections.abc import Iterator

import numpy as np

from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array

# Buffers have at least 16 samples. Rounding gives such runs only where the
# sound around them is a few steps high, and so is often constant itself.
SHORTEST_RUN, _MOST_STILL_NEARBY = 16, 0.1
_NEARBY = 4 * SHORTEST_RUN
# Shares of the peak: the dither of 16 bits in a dropout, and the step at its
# end. A slow wave has no such step at its zeros and crests.
_DITHER, _STEP = 2e-4, 2e-3
# A longer silence is a pause, unless the sound on both of its sides has this
# share of the peak. A decay has about 1e-3 when it ends.
_PAUSE_SECONDS, _LOUD_SHARE = 0.2, 0.01


def find_dropouts(
    samples: Array, is_clipped: Array, played: Array, sampling_rate: float
) -> list[slice]:
    """Return the runs of constant samples that interrupt a sound."""
    magnitude = np.abs(samples)
    peak, is_still = magnitude.max(), np.zeros(samples.size, bool)
    is_held = np.append(False, samples[1:] == samples[:-1]) & ~is_clipped
    for is_marked, least_step in (
        (samples == 0, 0),
        (magnitude < _DITHER * peak, _STEP * peak),
        (is_held, _STEP * peak),
    ):
        for start, stop in _isolated_runs(is_marked):
            steps = samples[[start, stop]] - samples[[start - 1, stop - 1]]
            is_still[start:stop] |= np.abs(steps).max() >= least_step
    if not is_still.any():
        return []
    pause = round(_PAUSE_SECONDS * sampling_rate)
    heard, sent = (
        _stretches(is_silent, pause)
        for is_silent in (is_still | (samples == 0), played == 0)
    )

    def is_pause(start: int, stop: int) -> bool:
        sides = magnitude[start - _NEARBY : start], magnitude[stop:][:_NEARBY]
        # A digital loopback is loud up to the end of each playback.
        return start in heard and (
            min(map(np.max, sides)) < _LOUD_SHARE * peak
            or any(abs(heard[start] - n) < _NEARBY for n in sent.values())
        )

    runs = runs_of(is_still, SHORTEST_RUN).tolist()
    return [slice(*run) for run in runs if not is_pause(*run)]


def _isolated_runs(is_marked: Array) -> Iterator[tuple[int, int]]:
    """Yield the runs with few marks around them, other than further runs."""
    if np.count_nonzero(is_marked) < SHORTEST_RUN:
        return
    runs, is_between = (
        runs_of(is_marked, SHORTEST_RUN),
        np.ones_like(is_marked),
    )
    for start, stop in runs:
        is_between[start:stop] = False
    for start, stop in runs.tolist():
        if start >= _NEARBY and stop + _NEARBY <= is_marked.size:
            nearby = np.r_[start - _NEARBY : start, stop : stop + _NEARBY]
            marks = is_marked[nearby[is_between[nearby]]]
            if marks.size > _NEARBY / 2 and marks.mean() < _MOST_STILL_NEARBY:
                yield start, stop


def _stretches(is_silent: Array, pause: int) -> dict[int, int]:
    """Return the lengths of the sounds between pauses, by their ends."""
    padded = np.pad(is_silent, pause, constant_values=True)
    limits = runs_of(padded, pause).ravel()[1:-1].reshape(-1, 2) - pause
    return {stop: stop - start for start, stop in limits.tolist()}
