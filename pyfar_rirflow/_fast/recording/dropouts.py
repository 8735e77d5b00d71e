"""Runs of zeros in a recording: in place of samples, or inserted."""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.findings import Found
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.skips import breaks

# Buffers have at least 16 samples. Rounding gives such runs only where the
# sound around them is a few steps high, and so is often zero itself.
_SHORTEST, _MOST_ZEROS_NEARBY = 16, 0.1
_LONGEST_SECONDS = 0.2  # longer silences are pauses
_MOST_TESTED = 8  # for being inserted; each takes a division
# Early in a sweep, a run changes the compactness by less, and does no harm.
_CLEAR_GAIN = 1.05
_JOINT_SECONDS = 0.1  # on each side


def without_dropouts(recording: Recording) -> Recording:
    """Cut out the inserted runs, and mark the others as missing."""
    rate, missing = recording.sampling_rate, recording.missing.copy()
    runs = [find_dropouts(channel, rate) for channel in recording.samples]
    if not any(runs):
        return recording
    for channel, own in enumerate(runs):
        for run in own:
            missing[channel, run] = True
        recording = recording.with_findings(
            *(Found("dropout", r.start / rate, r.stop - r.start) for r in own),
            channel=channel,
        )
    # One converter delays all of its channels.
    common = [
        run
        for run in max(runs, key=len)
        if not recording.samples[:, run].any()
    ]
    kept = np.ones(recording.n_samples, bool)
    for run in _inserted(recording, common[:_MOST_TESTED]):
        kept[run] = False
    return replace(
        recording,
        samples=recording.samples[:, kept],
        sides=recording.sides[:, kept],
        missing=missing[:, kept],
    )


def find_dropouts(samples: Array, sampling_rate: float) -> list[slice]:
    """Return the runs of zeros that interrupt a sound."""
    is_zero = samples == 0
    if np.count_nonzero(is_zero) < _SHORTEST:
        return []
    limits = np.flatnonzero(
        np.diff(is_zero, prepend=False, append=False)
    ).reshape(-1, 2)
    lengths = np.diff(limits)[:, 0]
    is_run = (lengths >= _SHORTEST) & (
        lengths < _LONGEST_SECONDS * sampling_rate
    )
    reach = 4 * _SHORTEST
    return [
        slice(start, stop)
        for start, stop in limits[is_run].tolist()
        if reach <= start and stop + reach <= samples.size
        if is_zero[np.r_[start - reach : start, stop : stop + reach]].mean()
        < _MOST_ZEROS_NEARBY
    ]


def _inserted(recording: Recording, runs: list[slice]) -> list[slice]:
    """Return the runs whose two sides belong together.

    Without such a run, the sound goes on with no break. And the response is
    more compact, since the run made a part of it arrive late.
    """

    def compactness(samples: Array) -> float:
        energy = recording.excitation.divide(samples) ** 2
        return float(energy @ energy / energy.sum() ** 2)

    samples, rate = (
        recording.samples[recording.clearest],
        recording.sampling_rate,
    )
    best, inserted = compactness(samples), []
    for run in runs[::-1]:
        shorter = np.delete(samples, run)
        first = max(run.start - round(_JOINT_SECONDS * rate), 0)
        found = breaks(shorter[first : 2 * run.start - first], rate) + first
        is_smooth = not (np.abs(found - run.start) < _SHORTEST).any()
        if is_smooth and (score := compactness(shorter)) > _CLEAR_GAIN * best:
            samples, best = shorter, score
            inserted.append(run)
    return inserted
