"""Cut doors, coughs and birds out of the recording of a sweep.

They are compact in time or in frequency. A response can explain anything that
falls on the sweep, so only the level that its decay predicts tells them from
the room. What is cut out counts as unobserved.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import (
    maximum_filter,
    maximum_filter1d,
    uniform_filter,
    uniform_filter1d,
    white_tophat,
)

from pyfar_rirflow._core.findings import Found
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.draw.channel import Channel
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.recording.bursts import loud_moments
from pyfar_rirflow._fast.recording.measurement import (
    Measurement,
    recording_noise,
)
from pyfar_rirflow._fast.recording.surplus import SMALL_PATCH, Surplus
from pyfar_rirflow._fast.recording.sweep_spectrogram import SweepSpectrogram

# Ratios are of powers. The constants were chosen on 20 rooms of the MIT survey
# with doors, speech and ten kinds of background noise.
_ROUNDS = 2  # the first fit has taken some of the disturbance for the room
_QUIET_QUANTILE, _QUIET_RATIO = 0.3, 5
_SILENT_SHARE, _SILENT_PATCH = 0.1, (3, 7)  # of the room in the noise
# This late, no room mode or reflection stands this far over its fit.
_BEYOND_MODES, _LATE_SECONDS = 20, 0.12
# Among the harmonics, a disturbance fills this share of the bins more than
# they are filled for half a second around it. A few bins prove nothing.
_BROAD_SHARE, _SLOW_FRAMES, _FEW_BINS = 0.2, 61, 20
_LEAST_RISE = 4  # a tail that the fit has missed does not rise
_RUMBLE_HZ = 100  # what lies under this drifts, and proves nothing
_LEAST_PROOF = 8  # bins and frames
# Where the room hides it, a disturbance may be this much louder than where it
# shows.
_HIDDEN_RATIO = 200
# Sounds that come this often at one frequency may come at any time.
_RECURRENCES, _APART_PATCH, _RECURRING_RATIO = 4, (3, 21), 13
_OCTAVES_HZ = 125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0
# An octave is doubted if this share of its energy is a disturbance's, or this
# share of what T30 is read from was cut out; less in the narrow low octaves.
# Below them, doors on the measurement of the pyfar gallery changed EDT and T30
# by under 10 %, and C50 by under 1 dB.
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
        floor = _floor(spectrogram, channel, room)
        surplus = Surplus.of(spectrogram.power / (room + floor))
        mask = _mask(spectrogram, surplus, room, floor)
        if not mask.any():
            return observation
        response = spectrogram.response_without(mask)
        share = spectrogram.observed_share(mask)
        cleaned = measurement.observe(response, given, is_masked=True)
        cleaned = replace(
            cleaned,
            coefficients=cleaned.coefficients / np.sqrt(share + (share == 0)),
        ).masked(share)
        if rounds_left:
            channel = measurement.fit_roughly(cleaned)
    removed = measurement.excitation.convolve(
        (divided - response)[: measurement.basis.n_samples]
    )
    energy, rate = (
        float(recording @ recording),
        measurement.basis.sampling_rate,
    )
    findings = loud_moments(removed[: recording.size], energy, rate)
    if octaves := _spoilt_octaves(spectrogram, mask, room):
        findings.append(Found("disturbed sweep", frequencies=octaves))
    return cleaned.with_findings(*findings)


def _floor(
    spectrogram: SweepSpectrogram, channel: Channel, room: Array
) -> Array:
    """Return the typical noise in each bin, with its tones and its colour."""
    frequencies = spectrogram.frames.frequencies
    floor = recording_noise(channel, frequencies) / spectrogram.scale**2
    floor = np.maximum(floor, 1e-14).astype(np.float32)[:, None]

    def pooled(factor: Array) -> Array:
        return np.asarray(
            uniform_filter1d(np.maximum(factor, 1e-3), 3)[:, None]
        )

    ratio = spectrogram.power / (room + floor)
    column = int(_QUIET_QUANTILE * ratio.shape[1])
    quiet = np.partition(ratio, column, axis=1)[:, column]
    floor *= pooled(quiet / -np.log(1 - _QUIET_QUANTILE))
    ratio = spectrogram.power / (room + floor)
    is_quiet = uniform_filter(ratio, SMALL_PATCH) < _QUIET_RATIO
    is_quiet &= (room < floor) & ~spectrogram.is_early
    # Ten frames' worth of weight stays with the estimate so far.
    floor *= pooled(((ratio * is_quiet).sum(1) + 10) / (is_quiet.sum(1) + 10))
    return np.asarray(floor)


def _mask(
    spectrogram: SweepSpectrogram, surplus: Surplus, room: Array, floor: Array
) -> Array:
    """Return what is disturbed: for certain, or likely where that may be."""
    harmonics, expected = spectrogram.among_harmonics, room + floor
    frequencies = spectrogram.frames.frequencies[:, None]
    is_silent = ~maximum_filter(room > _SILENT_SHARE * floor, _SILENT_PATCH)
    is_certain = surplus.is_certain & is_silent
    is_certain |= (surplus.small > _BEYOND_MODES) & (
        spectrogram.age > _LATE_SECONDS
    )
    is_certain &= spectrogram.rise > _LEAST_RISE
    top = np.count_nonzero(
        frequencies < spectrogram.measurement.excitation.inner_band[1]
    )
    is_certain[top:] = False
    # Harmonics are lines, and they swell slowly.
    filled = (is_certain & harmonics).sum(0) / (harmonics.sum(0) + _FEW_BINS)
    is_broad = white_tophat(filled, _SLOW_FRAMES) > _BROAD_SHARE
    proof = is_certain & (~harmonics | is_broad) & (frequencies > _RUMBLE_HZ)
    if proof.sum() < _LEAST_PROOF:
        return np.zeros(proof.shape, bool)

    shown = proof * (surplus.ratio - 1) * expected
    in_frame = _HIDDEN_RATIO * maximum_filter1d(
        shown.max(axis=0), SMALL_PATCH[1]
    )
    sounding = maximum_filter(proof, _APART_PATCH)
    n_sounds = (np.diff(sounding, axis=1, prepend=False) & sounding).sum(
        axis=1
    )
    in_bin = _RECURRING_RATIO * maximum_filter1d(shown.max(axis=1), 3)
    most = np.maximum(
        in_frame,
        (in_bin * (n_sounds >= _RECURRENCES))[:, None],
    )
    is_likely = surplus.is_likely & (most > expected)
    is_certain &= ~harmonics | is_broad
    mask = maximum_filter(is_certain | is_likely, 3)
    mask[top:] = mask[max(top - 1, 0)]
    return np.asarray(mask)


def _spoilt_octaves(
    spectrogram: SweepSpectrogram, mask: Array, room: Array
) -> tuple[float, ...]:
    """Return those whose early part was hit, or whose decay is much cut."""
    frequencies, is_early = (
        spectrogram.frames.frequencies,
        spectrogram.is_early,
    )
    low, high = spectrogram.measurement.excitation.passband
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
