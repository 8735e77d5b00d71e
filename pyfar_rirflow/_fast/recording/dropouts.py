"""Dropouts in a recording: in place of samples, or inserted."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import grey_opening
from scipy.signal import butter, sosfiltfilt

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.skips import breaks
from pyfar_rirflow._fast.recording.still_runs import (
    SHORTEST_RUN,
    find_dropouts,
)

_BRIDGED_SECONDS = 0.025  # in longer gaps, the solver's fill is too low
_MOST_TESTED = 8  # for being inserted, one by one; each takes a division
# The gain in compactness that proves an insertion. While a sweep passes these
# frequencies, a smooth joint proves it, unless much compactness is lost. Below
# them a joint may be smooth by chance, and above them noise hides its break.
_CLEAR_GAIN, _CLEAR_LOSS, _TELLING_HZ = 1.05, 0.8, (90, 5000)
_JOINT_SECONDS = 0.1  # on each side
# Under a tone, a kink shows between these multiples of its frequency, with a
# peak power this far over the median.
_KINK_BAND, _KINK_RATIO = (2, 8), 25


def without_dropouts(recording: Recording) -> Recording:
    """Cut out the inserted runs, and mark the others as missing."""
    rate, missing = recording.sampling_rate, recording.missing.copy()
    runs = [
        find_dropouts(channel, sides != 0, recording.played, rate)
        for channel, sides in zip(
            recording.samples, recording.sides, strict=True
        )
    ]
    if not any(runs):
        return recording
    for channel, own in enumerate(runs):
        for run in own:
            missing[channel, run] = True
        recording = recording.with_findings(
            *(
                Finding("dropout", time=r.start / rate, size=r.stop - r.start)
                for r in own
            ),
            channel=channel,
        )
    # One converter delays all of its channels.
    common = [run for run in max(runs, key=len) if missing[:, run].all()]
    kept = np.ones(recording.n_samples, bool)
    for run in _inserted(recording, common):
        kept[run] = False
    return replace(
        recording,
        samples=(recording.samples * ~missing)[:, kept],
        sides=recording.sides[:, kept],
        missing=missing[:, kept],
    )


def long_gaps(missing: Array, sampling_rate: float) -> Array:
    """Return the missing samples of runs that a solver does not bridge."""
    if not missing.any():
        return missing
    size = round(_BRIDGED_SECONDS * sampling_rate)
    return np.asarray(grey_opening(missing, size))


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
    excitation, telling = recording.excitation, np.zeros(2)
    if excitation.is_smooth:
        telling = np.sort(excitation.delay(np.array(_TELLING_HZ)))
        telling += excitation.lag_of_peak(
            recording.divided[recording.clearest]
        )
    smooth = [run for run in runs if _is_smooth(samples, run, rate)]
    if len(smooth) > _MOST_TESTED:  # one fault of the driver made them all
        shorter = np.delete(samples, np.r_[tuple(runs)])
        return runs if compactness(shorter) > _CLEAR_GAIN * best else []
    for run in smooth[::-1]:
        shorter = np.delete(samples, run)
        least = (
            _CLEAR_LOSS if telling[0] < run.start < telling[1] else _CLEAR_GAIN
        )
        if (score := compactness(shorter)) > least * best:
            samples, best = shorter, score
            inserted.append(run)
    return inserted


def _is_smooth(samples: Array, run: slice, sampling_rate: float) -> bool:
    """Tell whether the waveform goes on after a run, with no step or kink."""
    before, after = samples[: run.start], samples[run.stop :]
    reach = min(round(_JOINT_SECONDS * sampling_rate), before.size, after.size)
    around = np.concatenate([before[before.size - reach :], after[:reach]])
    if (np.abs(breaks(around, sampling_rate) - reach) < SHORTEST_RUN).any():
        return False
    cycles = 1 + int(np.abs(fft.rfft(around))[1:].argmax())
    if not 2 * _KINK_BAND[1] < cycles < reach / _KINK_BAND[1]:
        return True
    band = np.multiply(_KINK_BAND, cycles / reach)
    power = sosfiltfilt(butter(6, band, "bandpass", output="sos"), around) ** 2
    near = np.abs(np.arange(-reach, reach)) < reach / cycles
    return bool(power[near].max() < _KINK_RATIO * np.median(power))
