"""Name the cause where a division does not give the response of a room."""

import numpy as np
from scipy import fft

from pyfar_rirflow._deconvolve.arrivals import mistiming
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.explanation import Explanation
from pyfar_rirflow._deconvolve.preparation import late_start
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.octaves import OCTAVES
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._observe.observation import Observation

_UNLIKE_A_ROOM: tuple[str, ...] = (
    "no decay",
    "not a response",
    "interrupted noise",
    "stray sound",
)
_OF_TIMING = "other sweep", "unexplained"
_FRAME_SECONDS = 0.005
_UNMISSED_SECONDS = 0.05  # the beginning of a sweep is its fade-in
_OTHER_SHARE = 0.1  # of the peak power; a response with less is another one
_MOST_OVERHANG = 0.05  # of the sweep; that much is its fade-out
# Between these times, a decay has this much more energy after its peak than
# before it.
_DECAY_SECONDS, _ASYMMETRY = (0.02, 0.2), 2
_CLEAR_RESPONSE = 400  # its peak over the mean power of a whole division
_CLEAR_PEAK = 50  # over the mean power there; chance reaches about 25


def diagnose(
    explanation: Explanation, observation: Observation, n_samples: int
) -> list[Finding]:
    """Return the findings of a recording whose final observation this is."""
    track, excitation = explanation.track, explanation.excitation
    findings = [*track.findings, *track.clipping_found(excitation.span)]
    if findings:  # mending may have changed the timing
        findings = [x for x in findings if x.kind not in _OF_TIMING]
        findings += mistiming(explanation.response, excitation)
    if not explanation.has_settled:
        findings.append(Finding("unfinished deconvolution"))
    if (early := late_start(track)) > 0:
        missed = early - excitation.span[0] / track.sampling_rate
        if recorded_band(track, excitation) == excitation.passband:
            findings.append(Finding("late start", size=early))
        else:
            findings.append(Finding("missed beginning", size=missed))
    if any(x.kind == "other sweep" for x in findings):
        return findings
    return findings + _misfits(explanation, observation, n_samples)


def recorded_band(track: Track, excitation: Excitation) -> tuple[float, float]:
    """Return the excited band, without what a late recorder has missed."""
    missed, (first, last) = (
        late_start(track) * track.sampling_rate,
        excitation.span,
    )
    unmissed = first + _UNMISSED_SECONDS * track.sampling_rate
    if not (excitation.is_smooth and missed > unmissed):
        return excitation.passband
    edge, (low, high) = excitation.frequency_at(missed), excitation.passband
    return (
        (edge, high) if edge < excitation.frequency_at(last) else (low, edge)
    )


def _misfits(
    explanation: Explanation, observation: Observation, n_samples: int
) -> list[Finding]:
    """Check that the response is one, and lies where the result holds it."""
    excitation, samples = explanation.excitation, explanation.track.samples
    divided = explanation.response
    if not excitation.is_smooth:
        if mix_up := _mix_up(excitation, samples):
            return [Finding(mix_up)]
        is_periodic = explanation.measurement.is_periodic
        if excitation.is_sweep_in_a_room and not is_periodic:
            return [Finding("room in the excitation")]
        divided = excitation.divide(samples)
    fault = _misplaced(excitation, divided, samples.size, n_samples)
    if observation.has(*_UNLIKE_A_ROOM) and fault != "late response":
        fault = "missing excitation"
    if fault == "missing excitation":
        # In the signs of the samples, a loud sound counts only for its length.
        signs = excitation.divide(np.sign(samples)) ** 2
        is_heard = signs.max() > _CLEAR_RESPONSE * signs.mean()
        fault = "loud disturbance" if is_heard else "missing excitation"
    if fault == "short recording":
        passing = excitation.delay(OCTAVES * 2**0.5) + observation.onset
        cut = tuple(OCTAVES[passing > samples.size].tolist())
        return [Finding(fault, frequencies=cut)]
    return [Finding(fault)] if fault else []


def _misplaced(
    excitation: Excitation, divided: Array, n_recorded: int, n_samples: int
) -> str | None:
    size = round(_FRAME_SECONDS * excitation.sampling_rate)
    power = frame_powers(divided, size)
    lag = size * int(power.argmax())
    overhang = lag + excitation.span[1] - n_recorded
    if power[: n_samples // size + 1].max() < _OTHER_SHARE * power.max():
        return "late response" if overhang < 0 else "missing excitation"
    if excitation.is_smooth and overhang > _MOST_OVERHANG * np.ptp(
        excitation.span
    ):
        return "short recording" if lag < n_samples else "missing excitation"
    return None


def _mix_up(excitation: Excitation, samples: Array) -> str | None:
    """Tell from the whitened correlation whether the two belong together.

    For swapped signals it is a reversed decay, and for unrelated ones flat.
    """
    cross = fft.rfft(samples, excitation.n_fft) * excitation.inverse
    excited = np.abs(excitation.spectrum * excitation.inverse)
    energy = (
        fft.irfft(excited * np.exp(1j * np.angle(cross)), excitation.n_fft)
        ** 2
    )
    energy = np.roll(energy, -energy.argmax())
    near, far = (round(s * excitation.sampling_rate) for s in _DECAY_SECONDS)
    before, after = energy[-far:-near].sum(), energy[near:far].sum()
    if before > _ASYMMETRY * after:
        return "swapped signals"
    is_flat = energy[0] < _CLEAR_PEAK * energy[near:far].mean()
    return (
        "missing excitation"
        if is_flat and after < _ASYMMETRY * before
        else None
    )
