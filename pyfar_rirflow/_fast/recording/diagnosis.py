"""Name the cause where a division does not give the response of a room."""

import numpy as np
from scipy import fft

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.onset import frame_powers
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.recording.arrivals import Arrivals
from pyfar_rirflow._fast.recording.excitation import Excitation
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.skips import skips_in_sweep
from pyfar_rirflow._fast.transform.nominal_bands import OCTAVES

_UNLIKE_A_ROOM: tuple[str, ...] = (
    "no decay",
    "not a response",
    "interrupted noise",
    "stray sound",
)
_FRAME_SECONDS = 0.005
_RIVAL_SHARE = 0.1  # of the peak power; a response with less is another one
_MOST_OVERHANG = 0.05  # of the sweep; that much is its fade-out
# Between these times, a decay has this much more energy after its peak than
# before it.
_DECAY_SECONDS, _ASYMMETRY = (0.02, 0.2), 2
_CLEAR_RESPONSE = 400  # its peak over the mean power of a whole division
_CLEAR_PEAK = 50  # over the mean power there; chance reaches about 25


def diagnose(
    recording: Recording,
    channel: int,
    observation: Observation,
    n_samples: int,
) -> list[Finding]:
    """Check that the response is one, and lies where the result holds it."""
    excitation, rate = recording.excitation, recording.sampling_rate
    samples, divided = recording.samples[channel], recording.divided[channel]
    findings = []
    if excitation.is_smooth:
        arrivals = Arrivals.of(divided, excitation)
        known = recording.unusable[channel]
        findings = skips_in_sweep(samples, known, arrivals, rate)
        if not findings and (ramp := arrivals.ramp()):
            return [Finding("other sweep", size=ramp)]
    elif mix_up := _mix_up(excitation, samples):
        return [Finding(mix_up)]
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
        return [*findings, Finding(fault, frequencies=cut)]
    return [*findings, Finding(fault)] if fault else findings


def _misplaced(
    excitation: Excitation, divided: Array, n_recorded: int, n_samples: int
) -> str | None:
    size = round(_FRAME_SECONDS * excitation.sampling_rate)
    power = frame_powers(divided, size)
    lag = size * int(power.argmax())
    overhang = lag + excitation.span[1] - n_recorded
    if power[: n_samples // size + 1].max() < _RIVAL_SHARE * power.max():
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
