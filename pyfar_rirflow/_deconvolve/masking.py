"""Decide which parts of a sweep's spectrogram are disturbed.

A level far above the model proves a disturbance. In the other bins of that
time, a smaller excess is then enough.
"""

import numpy as np
from scipy import ndimage

from pyfar_rirflow._deconvolve.excess import SMALL_PATCH, Excess
from pyfar_rirflow._deconvolve.measurement import recording_noise
from pyfar_rirflow._deconvolve.sweep_spectrogram import SweepSpectrogram
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.types import Array

# Ratios are of powers, and patches are in bins and frames. The constants were
# chosen on 20 rooms of the MIT survey, with doors, speech and noise.
_QUIET_QUANTILE, _QUIET_RATIO = 0.3, 5
_PRIOR_FRAMES = 10  # the weight of the first estimate of a bin's floor
_ROUNDING_NOISE = 1e-14  # of single precision
_SILENT_SHARE, _SILENT_PATCH = 0.1, (3, 7)  # of the room in the noise
# This late, no room mode stands this far over its fit.
_BEYOND_MODES, _LATE_SECONDS = 20, 0.12
_LEAST_RISE = 4  # a tail that the fit has missed does not rise
# Among the harmonics, a disturbance fills this share of the bins more than
# they are filled for half a second around it. A few bins prove nothing.
_BROAD_SHARE, _SLOW_FRAMES, _FEW_BINS = 0.2, 61, 20
_RUMBLE_HZ = 100  # what lies under this drifts, and proves nothing
_OWN_EXCESS = 1.5  # a bin is not cut out merely for its neighbours
_LEAST_PROOF = 8  # bins and frames
# Where the room hides it, a sound may be this much louder than where it shows.
_HIDDEN_RATIO = 200
# A sound that comes this often at one frequency may come at any time, and be
# this much louder.
_RECURRENCES, _APART_PATCH, _RECURRING_RATIO = 4, (3, 21), 13


def disturbed_parts(
    spectrogram: SweepSpectrogram,
    channel: ChannelVariances,
    room: Array,
    in_gap: Array,
) -> Array:
    """Return the mask, given a fit and the power that its decay predicts.

    The frames of a dropout are not judged.
    """
    floor = _floor(spectrogram, channel, room)
    expected = room + floor
    excess = Excess.of(spectrogram.power / expected)
    frequencies = spectrogram.frames.frequencies
    top = np.searchsorted(frequencies, spectrogram.excitation.inner_band[1])

    is_heard = ndimage.maximum_filter(
        room > _SILENT_SHARE * floor, _SILENT_PATCH
    )
    near_gap = ndimage.maximum_filter1d(in_gap, SMALL_PATCH[1])
    is_late = spectrogram.age > _LATE_SECONDS
    is_certain = excess.is_certain & ~is_heard
    # A loud band leaks into the bins beside it.
    beside = ndimage.maximum_filter1d(expected, 2 * SMALL_PATCH[0] + 1, axis=0)
    local = ndimage.uniform_filter(spectrogram.power / beside, SMALL_PATCH)
    is_certain |= (local > _BEYOND_MODES) & is_late
    is_certain &= spectrogram.rise > _LEAST_RISE
    is_certain[top:] = False
    is_certain &= ~spectrogram.at_start & ~near_gap
    is_certain &= ~_may_be_harmonics(spectrogram.among_harmonics, is_certain)
    proof = is_certain & (frequencies > _RUMBLE_HZ)[:, None]
    if proof.sum() < _LEAST_PROOF:
        return np.zeros(proof.shape, bool)

    possible = _loudest_possible(proof * (excess.ratio - 1) * expected)
    is_likely = (
        excess.is_likely & (possible > expected) & (excess.small > _OWN_EXCESS)
    )
    mask = ndimage.maximum_filter(is_certain | is_likely, 3)
    mask[top:] = mask[max(top - 1, 0)]
    return np.asarray(mask & ~in_gap)


def _floor(
    spectrogram: SweepSpectrogram, channel: ChannelVariances, room: Array
) -> Array:
    """Return the typical noise in each bin, with its tones and its colour."""
    fitted = recording_noise(channel, spectrogram.frames.frequencies)
    fitted = (fitted / spectrogram.scale**2).astype(np.float32)[:, None]

    def corrected(floor: Array, factor: Array) -> Array:
        pooled = ndimage.uniform_filter1d(factor, 3)[:, None]
        return np.asarray(floor * pooled, np.float32).clip(_ROUNDING_NOISE)

    ratio = spectrogram.power / (room + fitted + _ROUNDING_NOISE)
    column = int(_QUIET_QUANTILE * ratio.shape[1])
    quiet = np.partition(ratio, column, axis=1)[:, column]
    # Over that quantile of an exponential distribution
    floor = corrected(fitted, quiet / -np.log(1 - _QUIET_QUANTILE))
    ratio = spectrogram.power / (room + floor)
    is_quiet = ndimage.uniform_filter(ratio, SMALL_PATCH) < _QUIET_RATIO
    is_quiet &= (room < floor) & ~spectrogram.is_early
    total = ratio.sum(axis=1, where=is_quiet) + _PRIOR_FRAMES
    return corrected(floor, total / (is_quiet.sum(axis=1) + _PRIOR_FRAMES))


def _may_be_harmonics(zone: Array, is_loud: Array) -> Array:
    """Return the zone of the harmonics, except when it fills up suddenly."""
    filled = (is_loud & zone).sum(axis=0) / (zone.sum(axis=0) + _FEW_BINS)
    sudden = ndimage.white_tophat(filled, _SLOW_FRAMES)
    return np.asarray(zone & (sudden <= _BROAD_SHARE))


def _loudest_possible(shown: Array) -> Array:
    """Return how loud a disturbance can be, given the power that is proven."""
    n_bins, n_frames = SMALL_PATCH
    in_frame = ndimage.maximum_filter1d(shown.max(axis=0), n_frames)
    in_bin = ndimage.maximum_filter1d(shown.max(axis=1), n_bins)
    sounding = ndimage.maximum_filter(shown > 0, _APART_PATCH)
    beginnings = np.diff(sounding, axis=1, prepend=False) & sounding
    in_bin[beginnings.sum(axis=1) < _RECURRENCES] = 0
    return np.asarray(
        np.maximum(
            _HIDDEN_RATIO * in_frame, _RECURRING_RATIO * in_bin[:, None]
        )
    )
