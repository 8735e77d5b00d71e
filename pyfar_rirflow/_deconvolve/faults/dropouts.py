"""Find the dropouts of a recording, without a model of the room.

A dropout is a run of constant samples. Noise never gives such a run, so unlike
other faults it does not have to compete in the model selection.
"""

from collections.abc import Iterator

import numpy as np

from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand, with the reasons that they name.

# An audio buffer has at least this many samples.
SHORTEST_BUFFER = 16
# A dropout is compared with this many samples on each side.
_DROPOUT_SIDE_SAMPLES = 4 * SHORTEST_BUFFER
# At most this share of them is constant too. Rounding gives constant runs only
# where the sound is a few steps high, and so is often constant itself.
_MOST_CONSTANT_NEARBY = 0.1
# The dither of 16 bits within a dropout stays under this share of the peak.
_DROPOUT_DITHER_SHARE = 2e-4
# The step at an end of a dropout has this share of the peak. A slow wave has
# no such step at its zeros and crests.
_DROPOUT_STEP_SHARE = 2e-3
# A longer silence is a pause, unless the sound on both of its sides has this
# share of the peak. A decay has about 1e-3 when it ends.
_LONGEST_DROPOUT_SECONDS = 0.2
_INTERRUPTED_SOUND_SHARE = 0.01


def find_dropouts(
    samples: Array, is_clipped: Array, excitation: Array, sampling_rate: float
) -> list[slice]:
    """Return the runs of constant samples that interrupt a sound.

    All arrays are (sample,). The excitation has a length of its own.
    """
    magnitude = np.abs(samples)
    peak = magnitude.max()
    is_constant = np.zeros(samples.size, bool)
    is_held = np.append(False, samples[1:] == samples[:-1]) & ~is_clipped
    for is_marked, least_step in (
        (samples == 0, 0),
        (magnitude < _DROPOUT_DITHER_SHARE * peak, _DROPOUT_STEP_SHARE * peak),
        (is_held, _DROPOUT_STEP_SHARE * peak),
    ):
        for start, stop in _isolated_runs(is_marked):
            steps = samples[[start, stop]] - samples[[start - 1, stop - 1]]
            is_constant[start:stop] |= np.abs(steps).max() >= least_step
    if not is_constant.any():
        return []
    pause = round(_LONGEST_DROPOUT_SECONDS * sampling_rate)
    recorded_lengths = _sound_lengths(is_constant | (samples == 0), pause)
    excitation_lengths = _sound_lengths(excitation == 0, pause)

    def is_pause(start: int, stop: int) -> bool:
        sides = (
            magnitude[start - _DROPOUT_SIDE_SAMPLES : start],
            magnitude[stop:][:_DROPOUT_SIDE_SAMPLES],
        )
        # A digital loopback is loud up to the end of each playback.
        return start in recorded_lengths and (
            min(map(np.max, sides)) < _INTERRUPTED_SOUND_SHARE * peak
            or any(
                abs(recorded_lengths[start] - n) < _DROPOUT_SIDE_SAMPLES
                for n in excitation_lengths.values()
            )
        )

    runs = runs_of(is_constant, SHORTEST_BUFFER).tolist()
    return [slice(*run) for run in runs if not is_pause(*run)]


def _isolated_runs(is_marked: Array) -> Iterator[tuple[int, int]]:
    """Yield the runs of a mask, (sample,), with few marks around them.

    Marks that belong to further runs do not count.
    """
    if np.count_nonzero(is_marked) < SHORTEST_BUFFER:
        return
    runs = runs_of(is_marked, SHORTEST_BUFFER)
    is_between = np.ones_like(is_marked)
    for start, stop in runs:
        is_between[start:stop] = False
    for start, stop in runs.tolist():
        if (
            start >= _DROPOUT_SIDE_SAMPLES
            and stop + _DROPOUT_SIDE_SAMPLES <= is_marked.size
        ):
            nearby = np.r_[
                start - _DROPOUT_SIDE_SAMPLES : start,
                stop : stop + _DROPOUT_SIDE_SAMPLES,
            ]
            marks = is_marked[nearby[is_between[nearby]]]
            if (
                marks.size > _DROPOUT_SIDE_SAMPLES / 2
                and marks.mean() < _MOST_CONSTANT_NEARBY
            ):
                yield start, stop


def _sound_lengths(is_silent: Array, pause: int) -> dict[int, int]:
    """Return the lengths of the sounds between pauses, by their ends.

    ``is_silent`` is (sample,), and a pause has at least ``pause`` samples.
    """
    padded = np.pad(is_silent, pause, constant_values=True)
    limits = runs_of(padded, pause).ravel()[1:-1].reshape(-1, 2) - pause
    return {stop: stop - start for start, stop in limits.tolist()}
