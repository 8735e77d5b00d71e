"""Name the cause where a deconvolution does not give a room's response."""

from dataclasses import replace

import numpy as np
from scipy import fft

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import RecordedChannel
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._deconvolve.synchronise import (
    late_start_seconds,
    timing_findings,
)
from pyfar_rirflow._dsp.basis import cells_of
from pyfar_rirflow._dsp.octaves import OCTAVES
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._observe.observation import Observation

# These findings of an observation say that it is not the response of a room.
_UNLIKE_A_ROOM_KINDS = (
    "no decay",
    "not a response",
    "interrupted noise",
    "stray sound",
)
_UNUSUAL_SHAPE_KINDS = *_UNLIKE_A_ROOM_KINDS[1:], "several responses"
# These are the findings of `timing_findings`.
_TIMING_KINDS = "other sweep", "unexplained"

# The constants are chosen by hand, with the margins that they name.

# A late recorder may miss this much of a sweep, which is its fade-in.
_SWEEP_FADE_IN_SECONDS = 0.05
# A recording may end before the sweep by this share of it, its fade-out.
_SWEEP_FADE_OUT_SHARE = 0.05
# The peak of a raw IR is sought in frames of this length.
_RAW_IR_PEAK_FRAME_SECONDS = 0.005
# Lags with less than this share of the peak power do not hold the response.
_LEAST_RESPONSE_POWER_SHARE = 0.1
# A clear response has this share of its energy far above the noise.
_CLEAR_SHARE = 0.9
# The peak power of a clear response, over the mean of the whole raw IR.
_CLEAR_RESPONSE_POWER_RATIO = 400
# Between these two times from its peak, a decay has at least this many times
# more energy after the peak than before it.
_ASYMMETRY_FROM_SECONDS = 0.02
_ASYMMETRY_TO_SECONDS = 0.2
_DECAY_ASYMMETRY = 2
# A clear peak of the correlation has this many times the mean power between
# those times. Chance reaches about 25.
_CLEAR_CORRELATION_RATIO = 50


def diagnosed(
    fit: RecordingFit, observation: Observation, n_samples: int
) -> Observation:
    """Add to a channel's final observation what is wrong with its recording.

    ``n_samples`` is the length of the result.
    """
    if observation.has(*_UNLIKE_A_ROOM_KINDS) and _is_clear(observation):
        # The excitation is there, and no noise hides it. The response merely
        # has an unusual shape, and stays as it is.
        others = [
            x
            for x in observation.findings
            if x.kind not in _UNUSUAL_SHAPE_KINDS
        ]
        found = _findings(fit, replace(observation, findings=()), n_samples)
        findings = *others, *found, Finding("unusual response")
        return replace(observation, findings=findings)
    return observation.with_findings(*_findings(fit, observation, n_samples))


def _is_clear(observation: Observation) -> bool:
    """Tell whether nearly all energy stands far above the noise."""
    power = cells_of(observation.basis).means(observation.coefficients**2)
    return power[observation.is_surely_room].sum() > _CLEAR_SHARE * power.sum()


def _findings(
    fit: RecordingFit, observation: Observation, n_samples: int
) -> list[Finding]:
    """Return the faults, and what is wrong with the timing or the response."""
    channel = fit.channel
    excitation = fit.excitation
    findings = [*channel.findings, *channel.clipping_findings(excitation.span)]
    if findings:
        # The corrections may have changed the timing, so it is judged anew.
        findings = [x for x in findings if x.kind not in _TIMING_KINDS]
        findings += timing_findings(fit.response, excitation)
    if not fit.has_converged:
        findings.append(Finding("unfinished deconvolution"))
    findings += _late_start_findings(channel, excitation)
    if any(finding.kind == "other sweep" for finding in findings):
        return findings
    return findings + _response_findings(fit, observation, n_samples)


def recorded_band(
    channel: RecordedChannel, excitation: Excitation
) -> tuple[float, float]:
    """Return the passband in Hz, without what a late recorder has missed."""
    rate = channel.sampling_rate
    first = excitation.span[0]
    n_missed = late_start_seconds(channel) * rate
    fade_in_end = first + _SWEEP_FADE_IN_SECONDS * rate
    if not (excitation.is_sweep and n_missed > fade_in_end):
        return excitation.passband
    return excitation.band_from(n_missed)


def _late_start_findings(
    channel: RecordedChannel, excitation: Excitation
) -> list[Finding]:
    """Name a late start, and tell whether it has cost a part of the band."""
    seconds = late_start_seconds(channel)
    if not seconds:
        return []
    if recorded_band(channel, excitation) == excitation.passband:
        return [Finding("late start", size=seconds)]
    missed = seconds - excitation.span[0] / channel.sampling_rate
    return [Finding("missed beginning", size=missed)]


def _response_findings(
    fit: RecordingFit, observation: Observation, n_samples: int
) -> list[Finding]:
    """Check that there is a response, within the first ``n_samples`` lags."""
    excitation = fit.excitation
    samples = fit.channel.samples
    if excitation.is_sweep:
        raw_ir = fit.response
    else:
        if mix_up := _mix_up(excitation, samples):
            return [Finding(mix_up)]
        if excitation.is_sweep_in_a_room and not fit.setup.is_periodic:
            return [Finding("room in the excitation")]
        raw_ir = excitation.inverse_filter(samples)

    kind = _misplacement(excitation, raw_ir, samples.size, n_samples)
    if kind == "late response":
        return [Finding(kind)]
    if kind == "missing excitation" or observation.has(*_UNLIKE_A_ROOM_KINDS):
        if _holds_excitation(excitation, samples):
            return [Finding("loud disturbance")]
        return [Finding("missing excitation")]
    if kind == "short recording":
        upper_edges = OCTAVES * 2**0.5
        ends = excitation.group_delay(upper_edges) + observation.onset
        cut_off = tuple(OCTAVES[ends > samples.size].tolist())
        return [Finding(kind, frequencies=cut_off)]
    return []


def _holds_excitation(excitation: Excitation, samples: Array) -> bool:
    """Tell whether a recording, (sample,), has a response under loud sounds.

    Only the signs of the samples are deconvolved. In them, a loud sound counts
    only for its length.
    """
    power = excitation.inverse_filter(np.sign(samples)) ** 2
    return power.max() > _CLEAR_RESPONSE_POWER_RATIO * power.mean()


def _misplacement(
    excitation: Excitation, raw_ir: Array, n_recorded: int, n_samples: int
) -> str | None:
    """Return the kind of finding if a raw IR, (n_fft,), peaks too late.

    The peak must lie within the result of ``n_samples``, and early enough for
    a sweep to end within the recording of ``n_recorded`` samples.
    """
    size = round(_RAW_IR_PEAK_FRAME_SECONDS * excitation.sampling_rate)
    power = frame_powers(raw_ir, size)
    lag = size * int(power.argmax())
    n_cut_off = lag + excitation.span[1] - n_recorded
    in_result = power[: n_samples // size + 1]
    if in_result.max() < _LEAST_RESPONSE_POWER_SHARE * power.max():
        return "late response" if n_cut_off < 0 else "missing excitation"
    n_fade_out = _SWEEP_FADE_OUT_SHARE * np.ptp(excitation.span)
    if excitation.is_sweep and n_cut_off > n_fade_out:
        return "short recording" if lag < n_samples else "missing excitation"
    return None


def _mix_up(excitation: Excitation, samples: Array) -> str | None:
    """Return the kind of finding if a recording, (sample,), does not fit.

    Its whitened correlation with the excitation is a decay. That decay is
    reversed if the two signals were swapped, and flat if they are unrelated.
    """
    n_fft = excitation.n_fft
    cross = fft.rfft(samples, n_fft) * excitation.inverse_spectrum
    excited = np.abs(excitation.spectrum * excitation.inverse_spectrum)
    power = fft.irfft(excited * np.exp(1j * np.angle(cross)), n_fft) ** 2
    power = np.roll(power, -power.argmax())
    near = round(_ASYMMETRY_FROM_SECONDS * excitation.sampling_rate)
    far = round(_ASYMMETRY_TO_SECONDS * excitation.sampling_rate)
    before = power[-far:-near].sum()
    after = power[near:far].sum()
    if before > _DECAY_ASYMMETRY * after:
        return "swapped signals"
    is_flat = power[0] < _CLEAR_CORRELATION_RATIO * power[near:far].mean()
    if is_flat and after < _DECAY_ASYMMETRY * before:
        return "missing excitation"
    return None
