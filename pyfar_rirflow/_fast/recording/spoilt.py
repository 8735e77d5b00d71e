"""Name the octaves that have lost too much of a sweep's recording."""

from collections.abc import Iterator

import numpy as np

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.sweep_spectrogram import SweepSpectrogram

_OCTAVES_HZ = 125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0
# An octave is doubted if this share of its energy is a disturbance's, or this
# share of what T30 is read from was cut out; less in the narrow low octaves.
# Below them, doors on the measurement of the pyfar gallery changed EDT and T30
# by at most about 10 %, and C50 by 1 dB.
_MOST_HIT, _MOST_CUT, _MOST_CUT_PER_HZ = 0.03, 0.25, 1e-3
# The same two shares for a long dropout, which takes the early part too. They
# hold synthetic rooms within those errors.
_MOST_LOST, _MOST_LOST_PER_HZ = 0.12, 2e-4
_MOST_BRIDGED = 0.5  # near short dropouts; one alone stays under it
_T30_END = 10**-4.5  # ISO 3382 asks for 10 dB more than the 35 that are read


def spoilt_octaves(
    spectrogram: SweepSpectrogram,
    room: Array,
    disturbed: Array,
    in_gap: Array,
    in_long_gap: Array,
) -> Iterator[Finding]:
    """Judge the masks, given the power that the fitted decay predicts."""
    frequencies = spectrogram.frames.frequencies
    is_early, early = spectrogram.is_early, spectrogram.early_power
    unwanted = spectrogram.power * disturbed
    left = np.cumsum(room[:, ::-1], axis=1)[:, ::-1]
    whole = left[:, :1] + early.sum(axis=1, keepdims=True)
    is_read = (left > _T30_END * whole) & (spectrogram.age > 0)

    def within(centre: float, octaves: float = 0.5) -> Array:
        distance = np.abs(np.log2(frequencies / centre + 1e-9))
        return np.asarray(distance < octaves)

    def share(mask: Array, centre: float, part: Array = is_read) -> float:
        bins = within(centre)
        return float((mask & part)[bins].sum() / (part[bins].sum() or 1))

    def is_hit(centre: float) -> bool:
        # What fell on the early part is as loud as what lies beside it.
        bins, near = within(centre), within(centre, 1.5)
        is_beside = ~is_early[near]
        beside = (unwanted[near] * is_beside).sum(0) / (is_beside.sum(0) + 1)
        hit = beside @ is_early[bins].sum(axis=0)
        return bool(hit > _MOST_HIT * whole[bins].sum())

    low, high = spectrogram.excitation.passband
    high = min(high, frequencies[-1] / 2**0.5)
    centres = [f for f in _OCTAVES_HZ if low < f < high]
    if octaves := tuple(
        f
        for f in centres
        if is_hit(f)
        or share(disturbed, f) > min(_MOST_CUT, _MOST_CUT_PER_HZ * f)
    ):
        yield Finding("disturbed sweep", frequencies=octaves)
    if octaves := tuple(
        f
        for f in centres
        if share(in_long_gap, f) > min(_MOST_LOST, _MOST_LOST_PER_HZ * f)
        or share(in_long_gap, f, is_early) > _MOST_LOST
        or share(in_gap, f) > _MOST_BRIDGED
    ):
        yield Finding("long dropout", frequencies=octaves)
