"""Mask doors, coughs and birds in the recording of a sweep.

They are compact in time or in frequency. A response can explain anything that
falls on the sweep, so only the level that its decay predicts tells them from
the room. A level far above that prediction proves a disturbance. In the other
bins of that time, a smaller excess is then enough. What is masked counts as
unobserved.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pyfar_rirflow._deconvolve.recording_fit import recording_noise
from pyfar_rirflow._deconvolve.spectrogram import (
    SMALL_PATCH,
    Excess,
    SweepSpectrogram,
)
from pyfar_rirflow._deconvolve.sweep import SweepFit
from pyfar_rirflow._deconvolve.unreliable_bands import masked_octave_findings
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import Observation

# These constants are chosen by hand, unless their comment says more.

# An imputed gap leaves a click. It hides what has under this share of the
# strongest power at that time. A tenth of it does as well on the MIT survey.
_IMPUTATION_ERROR_SHARE = 0.01
# A gap under the first length is imputed well. In a gap over the second, the
# imputed samples are too weak.
_HARMLESS_GAP_SECONDS = 0.003
_MASKED_GAP_SECONDS = 0.025
# The direct sound rises for this time before its onset.
_MASKED_ONSET_RISE_SECONDS = 0.002
# The first fit takes a part of the disturbance for the room, so it is redone.
_MASKING_ROUNDS = 2
# The mask makes the floor look steady, but misses the sounds on the decay. So
# the level of the noise keeps this variance, in nepers, per share that was
# cut. 1 to 4 do about equally well on the MIT survey in background noise.
_LEVEL_VARIANCE_PER_CUT = 2.0

# The constants from here on were chosen on 20 rooms of the MIT survey, with
# doors, speech and noise. Ratios are of powers; patches are (bins, frames).

# The first estimate of a bin's floor comes from this quantile of its frames.
_BIN_FLOOR_QUANTILE = 0.3
# The second comes from the frames that stay under this ratio to the first.
_QUIET_FRAME_RATIO = 5
# In the second, the first has the weight of this many frames.
_BIN_FLOOR_PRIOR_FRAMES = 10
# The rounding error of single precision, relative to the peak power.
_FLOAT32_ROUNDING_POWER = 1e-14
# The room is inaudible where it stays under this share of the floor in a whole
# patch of this size.
_INAUDIBLE_ROOM_SHARE = 0.1
_INAUDIBLE_ROOM_PATCH = 3, 7
# From this time after the direct sound on, no room mode has this ratio to the
# fitted decay.
_BEYOND_MODES_SECONDS = 0.12
_BEYOND_MODES_RATIO = 20
# A disturbance rises by this ratio, and a tail that the fit missed does not.
_LEAST_DISTURBANCE_RISE = 4
# Among the harmonics, a disturbance fills this share of the bins more than
# they are filled in this many frames (half a second) around it.
_BROAD_SOUND_SHARE = 0.2
_STEADY_HARMONICS_FRAMES = 61
# This many bins are added to the divisor of that share, as few prove nothing.
_FEW_HARMONIC_BINS = 20
# The level under this frequency drifts, and proves nothing.
_DRIFTING_RUMBLE_HZ = 100
# A bin needs this ratio itself, and is not masked merely for its neighbours.
_LEAST_OWN_EXCESS = 1.5
# A disturbance must be proven at this many points of the spectrogram.
_LEAST_PROVEN_POINTS = 8
# Where the room hides it, a sound may be this much louder than where it shows.
_HIDDEN_SOUND_RATIO = 200
# A sound that comes this often at one frequency may come at any time, and be
# louder by this ratio. Sounds within a patch of this size count as one.
_LEAST_RECURRENCES = 4
_RECURRING_SOUND_RATIO = 13
_ONE_SOUND_PATCH = 3, 21


def mask_disturbances(fit: SweepFit, robust: bool) -> Observation:
    """Return the observation without the parts that are disturbed.

    Missing samples are masked too where they are imputed poorly, but are not
    reported as a disturbance. ``robust`` searches even if the raw IR shows no
    stray sound.
    """
    setup = fit.setup
    channel = fit.channel
    observation = fit.observation
    raw_ir = fit.response
    recording = channel.samples
    missing = channel.missing & (channel.origin >= 0)
    rate = channel.sampling_rate
    if not (robust or missing.any() or fit.has_stray_sound):
        return observation
    variances = fit.variances
    given = fit.noise
    spectrogram = SweepSpectrogram(setup, recording, raw_ir, variances)
    gaps = runs_of(missing, round(_HARMLESS_GAP_SECONDS * rate))
    long_gaps = runs_of(missing, round(_MASKED_GAP_SECONDS * rate))
    in_gap = spectrogram.frames.touching(gaps)
    in_long_gap = spectrogram.frames.touching(long_gaps)
    for rounds_left in reversed(range(_MASKING_ROUNDS)):
        room = spectrogram.reverberation(variances)
        disturbed = _disturbed_parts(spectrogram, variances, room, in_gap)
        is_faint = room < _IMPUTATION_ERROR_SHARE * room.max(axis=0)
        mask = disturbed | in_long_gap | (in_gap & is_faint)
        if not mask.any():
            return observation
        response = spectrogram.response_without(mask)
        share = spectrogram.observed_share(mask)
        cleaned = setup.observe(response, given, is_masked=True)
        cleaned = replace(
            cleaned,
            coefficients=cleaned.coefficients
            / np.sqrt(np.where(share == 0, 1, share)),
            noise_before=observation.noise_before
            * (observation.scale / cleaned.scale) ** 2,
            least_level_variance=_LEVEL_VARIANCE_PER_CUT
            * spectrogram.cut_per_band(disturbed),
        ).masked(share)
        if rounds_left:
            variances = setup.fit_roughly(cleaned)
    if ((disturbed | in_long_gap) & spectrogram.is_early).any():
        # What is left before the onset would be taken for the direct sound.
        rise = round(_MASKED_ONSET_RISE_SECONDS * setup.basis.sampling_rate)
        start = max(cleaned.start, cleaned.onset - rise)
        cleaned = replace(cleaned, start=start)
    findings = []
    if disturbed.any():
        if missing.any():
            response = spectrogram.response_without(disturbed)
        basis = setup.basis
        removed = (raw_ir - response)[: basis.n_samples]
        unwanted = setup.excitation.convolve(removed)[: recording.size]
        findings = channel.disturbance_findings(unwanted)
    findings += masked_octave_findings(
        spectrogram, room, disturbed, in_gap, in_long_gap
    )
    return cleaned.with_findings(*findings)


def _disturbed_parts(
    spectrogram: SweepSpectrogram,
    variances: ChannelVariances,
    room: Array,
    in_gap: Array,
) -> Array:
    """Return the mask of the disturbances, (frequency, frame).

    ``room`` is the power that the fitted decay predicts, in the same shape.
    The frames ``in_gap``, (frame,), are not judged.
    """
    floor = _floor(spectrogram, variances, room)
    expected = room + floor
    excess = Excess.of(spectrogram.power / expected)
    frequencies = spectrogram.frames.frequencies
    top = np.searchsorted(frequencies, spectrogram.excitation.inner_band[1])

    is_room_audible = ndimage.maximum_filter(
        room > _INAUDIBLE_ROOM_SHARE * floor, _INAUDIBLE_ROOM_PATCH
    )
    near_gap = ndimage.maximum_filter1d(in_gap, SMALL_PATCH[1])
    is_late = spectrogram.age > _BEYOND_MODES_SECONDS
    is_certain = excess.is_certain & ~is_room_audible
    # A loud band leaks into the bins beside it.
    beside = ndimage.maximum_filter1d(expected, 2 * SMALL_PATCH[0] + 1, axis=0)
    local = ndimage.uniform_filter(spectrogram.power / beside, SMALL_PATCH)
    is_certain |= (local > _BEYOND_MODES_RATIO) & is_late
    is_certain &= spectrogram.rise > _LEAST_DISTURBANCE_RISE
    is_certain[top:] = False
    is_certain &= ~spectrogram.at_start & ~near_gap
    is_certain &= ~_may_be_harmonics(spectrogram.among_harmonics, is_certain)
    proof = is_certain & (frequencies > _DRIFTING_RUMBLE_HZ)[:, None]
    if proof.sum() < _LEAST_PROVEN_POINTS:
        return np.zeros(proof.shape, bool)

    proven = np.where(proof, (excess.ratio - 1) * expected, 0)
    possible = _loudest_possible(proven)
    is_likely = (
        excess.is_likely
        & (possible > expected)
        & (excess.small > _LEAST_OWN_EXCESS)
    )
    mask = ndimage.maximum_filter(is_certain | is_likely, 3)
    mask[top:] = mask[max(top - 1, 0)]
    return mask & ~in_gap


def _floor(
    spectrogram: SweepSpectrogram, variances: ChannelVariances, room: Array
) -> Array:
    """Return the noise with its tones and its colour, (frequency, 1).

    ``room`` is the power that the fitted decay predicts, (frequency, frame).
    """
    fitted = recording_noise(variances, spectrogram.frames.frequencies)
    fitted = (fitted / spectrogram.scale**2).astype(np.float32)[:, None]

    def corrected(floor: Array, factor: Array) -> Array:
        pooled = ndimage.uniform_filter1d(factor, 3)[:, None]
        return np.asarray(floor * pooled, np.float32).clip(
            _FLOAT32_ROUNDING_POWER
        )

    ratio = spectrogram.power / (room + fitted + _FLOAT32_ROUNDING_POWER)
    column = int(_BIN_FLOOR_QUANTILE * ratio.shape[1])
    quiet = np.partition(ratio, column, axis=1)[:, column]
    # The divisor is that quantile of an exponential distribution.
    floor = corrected(fitted, quiet / -np.log(1 - _BIN_FLOOR_QUANTILE))
    ratio = spectrogram.power / (room + floor)
    is_quiet = ndimage.uniform_filter(ratio, SMALL_PATCH) < _QUIET_FRAME_RATIO
    is_quiet &= (room < floor) & ~spectrogram.is_early
    total = ratio.sum(axis=1, where=is_quiet) + _BIN_FLOOR_PRIOR_FRAMES
    return corrected(
        floor, total / (is_quiet.sum(axis=1) + _BIN_FLOOR_PRIOR_FRAMES)
    )


def _may_be_harmonics(zone: Array, is_loud: Array) -> Array:
    """Return the zone of the harmonics, except when it fills up suddenly.

    All masks are (frequency, frame).
    """
    filled = (is_loud & zone).sum(axis=0) / (
        zone.sum(axis=0) + _FEW_HARMONIC_BINS
    )
    sudden = ndimage.white_tophat(filled, _STEADY_HARMONICS_FRAMES)
    return zone & (sudden <= _BROAD_SOUND_SHARE)


def _loudest_possible(shown: Array) -> Array:
    """Return how loud a disturbance can be, given the power that is proven.

    Both powers are (frequency, frame).
    """
    n_bins, n_frames = SMALL_PATCH
    in_frame = ndimage.maximum_filter1d(shown.max(axis=0), n_frames)
    in_bin = ndimage.maximum_filter1d(shown.max(axis=1), n_bins)
    sounding = ndimage.maximum_filter(shown > 0, _ONE_SOUND_PATCH)
    beginnings = np.diff(sounding, axis=1, prepend=False) & sounding
    in_bin[beginnings.sum(axis=1) < _LEAST_RECURRENCES] = 0
    return np.maximum(
        _HIDDEN_SOUND_RATIO * in_frame,
        _RECURRING_SOUND_RATIO * in_bin[:, None],
    )
