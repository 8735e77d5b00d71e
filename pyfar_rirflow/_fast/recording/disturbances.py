"""Cut doors, coughs and birds out of the recording of a sweep.

They are compact in time or in frequency. A response can explain anything that
falls on the sweep, so only the level that its decay predicts tells them from
the room. What is cut out counts as unobserved.
"""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.findings import Found
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.recording.bursts import loud_moments
from pyfar_rirflow._fast.recording.masking import disturbed_parts
from pyfar_rirflow._fast.recording.measurement import Measurement
from pyfar_rirflow._fast.recording.sweep_spectrogram import SweepSpectrogram

_ROUNDS = 2  # the first fit has taken some of the disturbance for the room
# The mask makes the floor look steady, but misses the sounds on the decay. So
# the level of the noise keeps this variance, in nepers, per share that was
# cut. 1 to 4 do about equally well on the MIT survey in background noise.
_UNSTEADINESS_PER_CUT = 2.0
_OCTAVES_HZ = 125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0
# An octave is doubted if this share of its energy is a disturbance's, or this
# share of what T30 is read from was cut out; less in the narrow low octaves.
# Below them, doors on the measurement of the pyfar gallery changed EDT and T30
# by at most about 10 %, and C50 by 1 dB.
_MOST_HIT, _MOST_CUT, _MOST_CUT_PER_HZ = 0.03, 0.25, 1e-3
_T30_END = 10**-4.5  # ISO 3382 asks for 10 dB more than the 35 that are read


def without_disturbances(
    measurement: Measurement,
    recording: Array,
    divided: Array,
    observation: Observation,
    given: GivenNoise | None,
) -> Observation:
    """Improve on the ``observation`` of plain division, if it is disturbed."""
    channel = measurement.fit_roughly(observation)
    spectrogram = SweepSpectrogram(measurement, recording, divided, channel)
    for rounds_left in reversed(range(_ROUNDS)):
        room = spectrogram.reverberation(channel)
        mask = disturbed_parts(spectrogram, channel, room)
        if not mask.any():
            return observation
        response = spectrogram.response_without(mask)
        share = spectrogram.observed_share(mask)
        cleaned = measurement.observe(response, given, is_masked=True)
        cleaned = replace(
            cleaned,
            coefficients=cleaned.coefficients / np.sqrt(share + (share == 0)),
            least_unsteadiness=_UNSTEADINESS_PER_CUT
            * spectrogram.cut_per_band(mask),
        ).masked(share)
        if rounds_left:
            channel = measurement.fit_roughly(cleaned)
    basis = measurement.basis
    removed = (divided - response)[: basis.n_samples]
    heard = measurement.excitation.convolve(removed)[: recording.size]
    findings = loud_moments(heard, recording, basis.sampling_rate)
    if octaves := _spoilt_octaves(spectrogram, mask, room):
        findings.append(Found("disturbed sweep", frequencies=octaves))
    return cleaned.with_findings(*findings)


def _spoilt_octaves(
    spectrogram: SweepSpectrogram, mask: Array, room: Array
) -> tuple[float, ...]:
    """Return those whose early part was hit, or whose decay is much cut."""
    frequencies = spectrogram.frames.frequencies
    is_early = spectrogram.is_early
    low, high = spectrogram.excitation.passband
    early, unwanted = spectrogram.early_power, spectrogram.power * mask
    left = np.cumsum(room[:, ::-1], axis=1)[:, ::-1]
    whole = left[:, :1] + early.sum(axis=1, keepdims=True)
    is_read = (left > _T30_END * whole) & (spectrogram.age > 0)

    def is_spoilt(centre: float) -> bool:
        octaves = np.abs(np.log2(frequencies / centre + 1e-9))
        within, near = octaves < 0.5, octaves < 1.5
        # What fell on the early part is as loud as what lies beside it.
        is_beside = ~is_early[near]
        beside = (unwanted[near] * is_beside).sum(0) / (is_beside.sum(0) + 1)
        hit = beside @ is_early[within].sum(axis=0)
        most_cut = min(_MOST_CUT, _MOST_CUT_PER_HZ * centre)
        return bool(
            hit > _MOST_HIT * whole[within].sum()
            or (mask & is_read)[within].sum()
            > most_cut * is_read[within].sum()
        )

    high = min(high, frequencies[-1] / 2**0.5)
    return tuple(f for f in _OCTAVES_HZ if low < f < high and is_spoilt(f))
