"""Cut doors, coughs and birds out of the recording of a sweep.

They are compact in time or in frequency. A response can explain anything that
falls on the sweep, so only the level that its decay predicts tells them from
the room. What is cut out counts as unobserved.
"""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._deconvolve.masking import disturbed_parts
from pyfar_rirflow._deconvolve.residual import loud_moments
from pyfar_rirflow._deconvolve.spoilt import spoilt_octaves
from pyfar_rirflow._deconvolve.sweep_spectrogram import SweepSpectrogram
from pyfar_rirflow._deconvolve.sweeps import SweepExplanation
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._observe.observation import Observation

# A completed gap leaves a click. It hides what has under this share of the
# strongest power at that time; a tenth of it does as well on the MIT survey.
_COMPLETION_ERROR = 0.01
# A gap under the first length is filled well. Over the second, the solver's
# fill is too low.
_GAP_SECONDS = 0.003, 0.025
_RISE_SECONDS = 0.002  # of the direct sound, up to its onset
_ROUNDS = 2  # the first fit has taken some of the disturbance for the room
# The mask makes the floor look steady, but misses the sounds on the decay. So
# the level of the noise keeps this variance, in nepers, per share that was
# cut. 1 to 4 do about equally well on the MIT survey in background noise.
_LEVEL_VARIANCE_PER_CUT = 2.0


def without_disturbances(
    explanation: SweepExplanation, robust: bool
) -> Observation:
    """Return the observation without the parts that are disturbed.

    Missing samples are cut out too, where their completion is too poor. They
    are no disturbance. ``robust`` looks even if the residual seems white.
    """
    measurement, track = explanation.measurement, explanation.track
    observation, divided = explanation.observation, explanation.response
    recording, missing = track.samples, track.missing & (track.origin >= 0)
    rate = track.sampling_rate
    if not (robust or missing.any() or explanation.stands_out):
        return observation
    channel, given = explanation.channel, explanation.noise
    spectrogram = SweepSpectrogram(measurement, recording, divided, channel)
    in_gap, in_long_gap = (
        spectrogram.frames.touching(runs_of(missing, round(seconds * rate)))
        for seconds in _GAP_SECONDS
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
            noise_before=observation.noise_before
            * (observation.scale / cleaned.scale) ** 2,
            least_level_variance=_LEVEL_VARIANCE_PER_CUT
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
        findings = loud_moments(heard, track)
    findings += spoilt_octaves(
        spectrogram, room, disturbed, in_gap, in_long_gap
    )
    return cleaned.with_findings(*findings)
