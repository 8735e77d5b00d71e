"""The reference of the strength G: the source at 10 m in the free field.

The model of a room does not suit a response without reverberation. So the
reference is not restored: its sound is cut out, and the energy of the noise
within that cut is subtracted.
"""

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

# With this share of noise in a band, G scatters by more than the audible 1 dB.
_REFERENCE_MOST_NOISE_SHARE = 0.1

# The constants of the cut are chosen by hand.
# The power of the reference is measured in frames of this length.
_REFERENCE_FRAME_SECONDS = 0.01
# The sound ends where its power falls to this many times that of the floor.
_REFERENCE_END_POWER_RATIO = 2
# The cut keeps this many frames before the onset, and after that end.
_REFERENCE_MARGIN_FRAMES = 2


def free_field_energy(
    reference: pf.Signal, result: Result, bands: Bands
) -> tuple[Array, tuple[Finding, ...]]:
    """Return the energy without the noise, (channel, band), and findings.

    The channels are those of the result, to which the reference is broadcast.
    """
    samples = _checked_samples(reference, result)
    reference_of = _reference_of_each_channel(reference, result)
    energies = []
    findings = []
    for channel_samples in samples:
        energy, found = _energy_without_noise(channel_samples, bands)
        energies.append(energy)
        findings.append(found)
    return np.array(energies)[reference_of.ravel()], tuple(
        replace(finding, channel=channel)
        for channel in np.ndindex(result.cshape)
        for finding in findings[reference_of[channel]]
    )


def _checked_samples(reference: pf.Signal, result: Result) -> Array:
    """Return the samples of the reference, (channel, sample)."""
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
    return samples.reshape(-1, reference.n_samples)


def _reference_of_each_channel(reference: pf.Signal, result: Result) -> Array:
    """Return flat indices into the reference, in the result's cshape."""
    indices = np.arange(np.prod(reference.cshape)).reshape(reference.cshape)
    try:
        return np.broadcast_to(indices, result.cshape)
    except ValueError:
        raise _checks.refusal(
            "reference",
            f"has {_checks.counted(reference.cshape)} channels, and the "
            f"response {_checks.counted(result.cshape)}. Pass one reference, "
            "or one for each channel.",
        ) from None


def _energy_without_noise(
    samples: Array, bands: Bands
) -> tuple[Array, list[Finding]]:
    """Return the energy of the sound in (sample,), as (band,), and faults."""
    rate = bands.sampling_rate
    if samples.size < _checks.MIN_SECONDS * rate:  # it is cut out already
        return bands.energies(samples), []
    observation = observe_channel(samples, band_basis(samples.size, rate))
    samples = samples - np.median(samples)  # without a DC offset
    cut = _cut_around_sound(samples, observation.onset, rate)
    sound = samples[cut]
    floor = samples[cut.stop : observation.sounding.stop]
    energy = bands.energies(sound)
    noise = np.zeros_like(energy)
    if floor.size > sound.size / 4:  # a shorter floor tells too little
        noise = bands.energies(floor) * sound.size / floor.size

    # A free-field response is meant to have no decay, so that is no fault.
    findings = [
        Finding("faulty reference")
        for found in observation.findings
        if Part.EARLY in KINDS[found.kind].doubts and found.kind != "no decay"
    ]
    most_noise = _REFERENCE_MOST_NOISE_SHARE * energy
    noisy_hz = tuple(bands.centres[noise > most_noise].tolist())
    if noisy_hz:
        findings.append(Finding("noisy reference", frequencies=noisy_hz))
    # The subtraction must leave some energy, or G would be infinite.
    return np.maximum(energy - noise, most_noise), findings


def _cut_around_sound(
    samples: Array, onset: int, sampling_rate: float
) -> slice:
    """Return the part of (sample,) that holds the sound from ``onset`` on."""
    frame = round(_REFERENCE_FRAME_SECONDS * sampling_rate)
    power = frame_powers(np.pad(samples[onset:], (0, frame)), frame)
    last_quarter = power[-1 - power.size // 4 :]
    threshold = _REFERENCE_END_POWER_RATIO * np.median(last_quarter)
    # This sum rises while the power is over the threshold, and then falls.
    n_frames = int(np.cumsum(power - threshold).argmax()) + 1
    start = max(onset - _REFERENCE_MARGIN_FRAMES * frame, 0)
    stop = onset + (n_frames + _REFERENCE_MARGIN_FRAMES) * frame
    return slice(start, stop)
