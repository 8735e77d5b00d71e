"""The reference of the strength G: the source at 10 m in the free field."""

from dataclasses import replace

import numpy as np
import pyfar as pf

from pyfar_rirflow import _checks
from pyfar_rirflow._dsp.basis import band_basis
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._findings.kinds import KINDS, Part
from pyfar_rirflow._observe.observation import observe_channel
from pyfar_rirflow._parameters.filters import Bands
from pyfar_rirflow._result.result import Result

# The response ends where its power falls to this many times that of the floor.
_FRAME_SECONDS, _OVER_FLOOR = 0.01, 2
# With this share of noise in a band, G scatters by more than the audible 1 dB.
_MOST_NOISE = 0.1


def free_field_energy(
    reference: pf.Signal, result: Result, bands: Bands
) -> tuple[Array, list[Finding]]:
    """Return the energy without the noise, (channel, band), and findings."""
    samples = _checks.time_data(reference, "reference", 0)
    if reference.sampling_rate != result.sampling_rate:
        raise _checks.refusal(
            "reference",
            f"has a sampling rate of {reference.sampling_rate} Hz, but the "
            f"response has {result.sampling_rate} Hz. Measure both with the "
            "same settings.",
        )
    if not np.all(samples.any(axis=-1)):
        raise _checks.refusal(
            "reference",
            "is silent in at least one channel. Pass the response of the "
            "same source at 10 m in the free field.",
        )
    samples = samples.reshape(-1, reference.n_samples)
    own = np.arange(len(samples)).reshape(reference.cshape)
    try:
        paired = np.broadcast_to(own, result.cshape)
    except ValueError:
        raise _checks.refusal(
            "reference",
            f"has {_checks.counted(reference.cshape)} channels, and the "
            f"response {_checks.counted(result.cshape)}. Pass one reference, "
            "or one for each channel.",
        ) from None
    energy, findings = zip(
        *(_without_noise(x, bands) for x in samples), strict=True
    )
    return np.array(energy)[paired.ravel()], [
        replace(finding, channel=channel)
        for channel in np.ndindex(result.cshape)
        for finding in findings[paired[channel]]
    ]


def _without_noise(
    samples: Array, bands: Bands
) -> tuple[Array, list[Finding]]:
    """Cut the response out, and subtract the noise that is left in it.

    The model of a room does not suit a response without reverberation.
    """
    rate = bands.sampling_rate
    if samples.size < _checks.MIN_SECONDS * rate:  # it is cut out already
        return bands.energies(samples), []
    observation = observe_channel(samples, band_basis(samples.size, rate))
    samples = samples - np.median(samples)
    size = round(_FRAME_SECONDS * rate)
    power = frame_powers(np.pad(samples[observation.onset :], (0, size)), size)
    excess = np.cumsum(
        power - _OVER_FLOOR * np.median(power[-1 - power.size // 4 :])
    )
    start = max(observation.onset - 2 * size, 0)
    stop = observation.onset + size * (int(excess.argmax()) + 3)
    response, floor = (
        samples[start:stop],
        samples[stop : observation.sounding.stop],
    )
    energy = bands.energies(response)
    noise = 0 * energy
    if floor.size > response.size / 4:
        noise = bands.energies(floor) * response.size / floor.size
    findings = [
        Finding("faulty reference")
        for each in observation.findings
        if Part.EARLY in KINDS[each.kind].doubts and each.kind != "no decay"
    ]
    if buried := bands.centres[noise > _MOST_NOISE * energy].tolist():
        findings.append(Finding("noisy reference", frequencies=tuple(buried)))
    return np.maximum(energy - noise, _MOST_NOISE * energy), findings
