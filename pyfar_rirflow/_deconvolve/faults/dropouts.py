"""Find the dropouts of a recording, without a model of the room.

A dropout is a run of constant samples that interrupts a sound. Noise in the
room never gives such a run, so unlike other faults it does not have to compete
in the model selection. But a flawless recorder gives such runs in three ways:

- It rounds a quiet or slow sound to the same integer again and again.
- Its noise suppression or its lossy format mutes the noise.
- It records the digital silence between two playbacks.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from pyfar_rirflow._dsp.spans import runs_of, sounding_part
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._takes.playbacks import (
    SILENT_EXCITATION_SHARE,
    playback_starts,
)

# The constants are chosen by hand, with the reasons that they name.

# An audio buffer has at least this many samples.
SHORTEST_BUFFER = 16
# A dropout is compared with this many samples on each side.
_DROPOUT_SIDE_SAMPLES = 4 * SHORTEST_BUFFER
# At most this share of them is constant too.
_MOST_CONSTANT_NEARBY = 0.1
# A rounded sound enters and leaves a constant run by one integer step, or by
# two if it has dither. A jump of more than this many is an interruption.
_MOST_ROUNDING_STEPS = 3.5
# The dither of 16 bits within a dropout stays under this share of the peak.
_DROPOUT_DITHER_SHARE = 2e-4
# The step at an end of a dropout has this share of the peak. A slow wave has
# no such step at its zeros and crests.
_DROPOUT_STEP_SHARE = 2e-3
# A longer silence is a pause, unless the sound on both of its sides has this
# share of the peak. A decay has about 1e-3 when it ends.
_LONGEST_DROPOUT_SECONDS = 0.2
_INTERRUPTED_SOUND_SHARE = 0.01
# Noise that a recorder mutes stays under this share of the peak.
_MUTED_NOISE_SHARE = 0.25
# Beside a muted run, the noise reaches this many times its usual peak.
_MUTED_NOISE_SPREAD = 3
# The recorder may still mute this much of a playback, which is its fade-in.
_UNMUTING_SECONDS = 0.05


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
            jump = np.abs(steps).max()
            if jump >= least_step and not _is_rounding(
                samples, start, stop, jump
            ):
                is_constant[start:stop] = True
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
    dropouts = [slice(*run) for run in runs if not is_pause(*run)]
    return _without_muted_noise(dropouts, samples, excitation, sampling_rate)


def _is_rounding(samples: Array, start: int, stop: int, jump: float) -> bool:
    """Tell whether rounding explains a constant run of samples, (sample,).

    ``jump`` is the larger of the changes at its ends. The integer step is the
    smallest change nearby, so neither the format nor a later gain matters.
    """
    before = samples[start - _DROPOUT_SIDE_SAMPLES : start]
    after = samples[stop : stop + _DROPOUT_SIDE_SAMPLES]
    changes = np.abs(np.diff([before, after]))
    # A gain may have been followed by a dither, which shows within the run.
    is_held = changes <= np.ptp(samples[start:stop])
    if is_held.mean() < _MOST_CONSTANT_NEARBY:
        return False
    step = changes[~is_held].min(initial=jump)
    return bool(jump < _MOST_ROUNDING_STEPS * step)


def _without_muted_noise(
    runs: list[slice], samples: Array, excitation: Array, sampling_rate: float
) -> list[slice]:
    """Drop the runs that interrupt only the noise of a recorder that mutes it.

    Such a recorder shows by its runs before the first playback. ``samples``
    and ``excitation`` are (sample,), each with its own length.
    """
    centred = np.abs(samples - np.median(samples))
    side = _DROPOUT_SIDE_SAMPLES
    before = np.array([centred[x.start - side : x.start].max() for x in runs])
    after = np.array([centred[x.stop : x.stop + side].max() for x in runs])
    is_quiet = before < _MUTED_NOISE_SHARE * centred.max()
    if not is_quiet.any():
        return runs
    sound = excitation[sounding_part(excitation, SILENT_EXCITATION_SHARE)]
    arrivals = playback_starts(samples[None], sound, sampling_rate)
    starts = np.array([run.start for run in runs])
    opens = min(arrivals, default=-np.inf) + _UNMUTING_SECONDS * sampling_rate
    is_early = is_quiet & (starts < opens)
    # A lossy format mutes what is fainter than dither anywhere.
    noise_peak = _DROPOUT_DITHER_SHARE * centred.max()
    if is_early.any():
        usual_peak = np.quantile(before[is_early], 0.75)
        noise_peak = max(noise_peak, _MUTED_NOISE_SPREAD * usual_peak)
    is_noise = is_quiet & (np.maximum(before, after) < noise_peak)
    is_muted = is_early | is_noise
    return list(compress(runs, ~is_muted))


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
