"""The pipeline that turns a recording into noisy impulse responses.

The recording y is the excitation x convolved with the response h, plus noise:

    y = x * h + n

Once x is undone, what is left is a response with a noise floor. `synchronise`
takes the first of six steps, and `observe_recording` takes the others:

1. Synchronise the recording with the excitation, and join its playbacks.
2. Divide by a sweep, or solve for h if the excitation is noise or music.
3. Correct the faults of the recorder.
4. Mask the disturbances in the room.
5. Mark what stands far above the noise, so that the fit cannot remove it.
6. Diagnose what is still wrong.

An ordinary recording passes steps 3 and 4 unchanged. A fault or a disturbance
must stand out of the noise that this recording has, with its swells and its
clatter.

Between the two functions, the caller chooses the length of the response.
"""

from collections.abc import Sequence
from dataclasses import replace

from pyfar_rirflow._deconvolve.clock_drift import correct_clock_drift
from pyfar_rirflow._deconvolve.deconvolution_setup import (
    DeconvolutionSetup,
    most_lags,
)
from pyfar_rirflow._deconvolve.diagnosis import diagnosed, recorded_band
from pyfar_rirflow._deconvolve.disturbances import mask_disturbances
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.faults.selection import correct_faults
from pyfar_rirflow._deconvolve.recording import RecordedChannel, Recording
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._deconvolve.repetitions import (
    join_playbacks,
    join_repeated_sweep,
)
from pyfar_rirflow._deconvolve.short_period import name_short_period
from pyfar_rirflow._deconvolve.sure_room import mark_sure_room
from pyfar_rirflow._deconvolve.sweep import SweepFit
from pyfar_rirflow._deconvolve.synchronise import (
    correct_sampling_rate,
    late_start_seconds,
    pad_late_start,
)
from pyfar_rirflow._deconvolve.unreliable_bands import flag_precursors
from pyfar_rirflow._dsp.clipping import Clipping
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._observe.observation import GivenNoise, Observation


def synchronise(
    samples: Array,
    clipping: Sequence[Clipping],
    excitation_samples: Array,
    sampling_rate: float,
    n_samples: int | None,
    frequency_range: tuple[float, float] | None,
) -> Recording:
    """Bring a recording into step with its excitation, as one playback.

    ``samples`` is (channel, sample), and ``excitation_samples`` is (sample,).
    ``n_samples`` is the length of the result, and ``frequency_range`` is its
    band in Hz, if the user gave them.
    """
    n_recorded = samples.shape[1]
    n_lags = most_lags(n_samples or n_recorded, n_recorded, sampling_rate)
    excitation = Excitation(
        excitation_samples, sampling_rate, n_recorded, n_lags, frequency_range
    )
    channels = tuple(
        RecordedChannel.of(recorded, levels.mask(recorded), excitation)
        for recorded, levels in zip(samples, clipping, strict=True)
    )
    recording = correct_sampling_rate(Recording(channels, excitation))
    if recording.excitation.is_sweep:
        joined = join_playbacks(pad_late_start(recording))
    else:
        # The excitation is noise or music, or a file that repeats one sweep.
        recording = replace(recording, period=recording.excitation.period)
        if single_sweep := join_repeated_sweep(recording):
            joined = single_sweep
        else:
            recording = pad_late_start(correct_clock_drift(recording))
            joined = join_playbacks(recording)
    return name_short_period(recording, joined)


def observe_recording(
    recording: Recording,
    n_samples: int,
    noise: Sequence[Array | None],
    settings: Fast,
    *,
    robust: bool,
) -> list[Observation]:
    """Deconvolve a synchronised recording, and observe each of its channels.

    ``n_samples`` is the length of the result. ``noise`` has for each channel
    the RMS amplitude (0-d) or a recording (1-d) of the noise, if the user gave
    one. ``robust`` searches for disturbances even if there is no sign of any.
    """
    setup = DeconvolutionSetup.of(recording, n_samples, settings)
    given_noise = [GivenNoise.of(each, setup.basis) for each in noise]
    # Averaging the playbacks has lowered the power of the noise.
    given_noise = [x and x.scaled(1 / recording.n_takes) for x in given_noise]

    observations: dict[int, Observation] = {}
    started_late: dict[int, RecordedChannel] = {}
    # 2. Divide or solve, and 3. correct the faults, one channel at a time.
    for index, fit in correct_faults(recording, setup, given_noise):
        observation = fit.observation
        # 4. Mask the disturbances. For noise or music, the solver has already
        # turned them down.
        if isinstance(fit, SweepFit):
            observation = mask_disturbances(fit, robust)
            observation = flag_precursors(observation, fit)
            observation = observation.with_findings(*fit.harmonics.findings())
        # 5. Tell the fit how the noise behaves, and what is surely the room.
        observation = _with_known_noise(fit, observation, settings)
        # 6. Diagnose.
        observations[index] = diagnosed(fit, observation, n_samples)
        if late_start_seconds(fit.channel):
            started_late[index] = fit.channel

    if started_late:
        # Lost samples can look like a late start. If the start is no longer
        # late after their correction, begin again without the padding.
        channels = [started_late[index] for index in sorted(started_late)]
        corrected = pad_late_start(recording.with_channels(channels))
        if not late_start_seconds(corrected.channels[0]):
            return observe_recording(
                corrected, n_samples, noise, settings, robust=robust
            )
    band = recorded_band(recording.channels[0], recording.excitation)
    return [
        replace(observations[index], excited_band=band)
        for index in sorted(observations)
    ]


def _with_known_noise(
    fit: RecordingFit, observation: Observation, settings: Fast
) -> Observation:
    """Add to an observation what the recording shows of its noise."""
    background = fit.background_of(observation)
    variance = background.level_variance
    observation = replace(observation, least_level_variance=variance)
    if settings.sudden_sounds == "disturbance":
        return observation
    # A repair leaves errors, which must not pass for sounds of the room.
    is_repaired = bool(
        fit.channel.findings
        or fit.channel.unusable.any()
        or observation.has("disturbed recording", "disturbed sweep")
    )
    return mark_sure_room(
        observation,
        background,
        fit.excitation.inner_band,
        keeps_lone_sounds=not is_repaired,
        keeps_lead_in=not is_repaired and fit.is_quiet_before,
    )
