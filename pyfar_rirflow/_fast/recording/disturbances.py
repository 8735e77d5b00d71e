"""Cut doors, coughs and birds out of the recording of a sweep.

They are compact in time or in frequency. A response can explain anything that
falls on the sweep, so only the level that its decay predicts tells them from
the room. What is cut out counts as unobserved.
"""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.recording.bursts import loud_moments
from pyfar_rirflow._fast.recording.dropouts import long_gaps
from pyfar_rirflow._fast.recording.masking import disturbed_parts
from pyfar_rirflow._fast.recording.measurement import Measurement
from pyfar_rirflow._fast.recording.spoilt import spoilt_octaves
from pyfar_rirflow._fast.recording.sweep_spectrogram import SweepSpectrogram

# A completed gap leaves a click. It hides what has under this share of the
# strongest power at that time; a tenth of it does as well on the MIT survey.
_COMPLETION_ERROR = 0.01
_RISE_SECONDS = 0.002  # of the direct sound, up to its onset
_ROUNDS = 2  # the first fit has taken some of the disturbance for the room
# The mask makes the floor look steady, but misses the sounds on the decay. So
# the level of the noise keeps this variance, in nepers, per share that was
# cut. 1 to 4 do about equally well on the MIT survey in background noise.
_UNSTEADINESS_PER_CUT = 2.0


def without_disturbances(
    measurement: Measurement,
    recording: Array,
    divided: Array,
    observation: Observation,
    given: GivenNoise | None,
    missing: Array,
) -> Observation:
    """Improve on the ``observation`` of plain division, if it is disturbed.

    Samples that were ``missing`` are cut out too, where their completion is
    too poor. They are no disturbance.
    """
    channel = measurement.fit_roughly(observation)
    spectrogram = SweepSpectrogram(measurement, recording, divided, channel)
    in_gap, in_long_gap = map(
        spectrogram.frames.touching,
        (missing, long_gaps(missing, measurement.basis.sampling_rate)),
    )
    for rounds_left in reversed(range(_ROUNDS)):
        room = spectrogram.reverberation(channel)
        disturbed = disturbed_parts(spectrogram, channel, room, in_gap)
        is_faint = room < _COMPLETION_ERROR * room.max(axis=0)
        mask = disturbed | in_long_gap | (in_gap & is_faint)
        if not mask.any():
            return observation
        response = spectrogram.response_without(mask)
        share = spectrogram.observed_share(mask)
        cleaned = measurement.observe(response, given, is_masked=True)
        cleaned = replace(
            cleaned,
            coefficients=cleaned.coefficients / np.sqrt(share + (share == 0)),
            least_unsteadiness=_UNSTEADINESS_PER_CUT
            * spectrogram.cut_per_band(disturbed),
        ).masked(share)
        if rounds_left:
            channel = measurement.fit_roughly(cleaned)
    if ((disturbed | in_long_gap) & spectrogram.is_early).any():
        # What is left before the onset would be taken for the direct sound.
        rise = round(_RISE_SECONDS * measurement.basis.sampling_rate)
        start = max(cleaned.start, cleaned.onset - rise)
        cleaned = replace(cleaned, start=start)
    findings = []
    if disturbed.any():
        if missing.any():
            response = spectrogram.response_without(disturbed)
        basis = measurement.basis
        removed = (divided - response)[: basis.n_samples]
        heard = measurement.excitation.convolve(removed)[: recording.size]
        findings = loud_moments(heard, recording, basis.sampling_rate)
    findings += spoilt_octaves(
        spectrogram, room, disturbed, in_gap, in_long_gap
    )
    return cleaned.with_findings(*findings)
