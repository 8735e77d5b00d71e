"""Choose the length of the response in a recording, from its levels alone.

The decay of each octave is read from the raw IR down to the noise floor, and
is extrapolated to -60 dB. No model is fitted, as the fit needs this length.
"""

import numpy as np
from scipy.ndimage import correlate1d

from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._dsp.basis import TINY_POWER, band_basis
from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand.

_SHORTEST_RESPONSE_SECONDS = 0.02
# This much is kept where no decay can be read, which suits most rooms.
_UNREAD_DECAY_SECONDS = 1.0
# A response ends at this share of the period, before its periodic copy.
_USABLE_PERIOD_SHARE = 0.98
# The levels are taken in frames of this length, and are smoothed over this
# many cycles of the octave's centre frequency.
_LENGTH_FRAME_SECONDS = 0.01
_LENGTH_SMOOTHING_CYCLES = 20
# The level before the peak is taken over this time.
_BEFORE_PEAK_SECONDS = 0.2
# Lower octaves do not count.
_LENGTH_LOWEST_HZ = 60
# The floor of an octave is this quantile of its frames.
_LENGTH_FLOOR_QUANTILE = 0.3
# A decay is read down to this power ratio over the floor (5 dB).
_READ_ABOVE_FLOOR = 3.2
# An octave counts if it falls by this power ratio down to there (8 dB).
_LEAST_READ_RANGE = 6.3
# This quantile of the octaves' decay times sets the length.
_SLOW_OCTAVES_QUANTILE = 0.75
# Factors on that time. Noise needs more reserve than a sweep, since its raw IR
# shows only the top of the decay.
_SWEEP_LENGTH_RESERVE = 1.3
_NOISE_LENGTH_RESERVE = 1.7


def response_length(recording: Recording) -> int:
    """Return the lags that were recorded in full, or more for a long decay."""
    excitation = recording.excitation
    n_recorded = recording.n_samples
    n_complete = n_recorded - excitation.span[1] + 1
    shortest = _SHORTEST_RESPONSE_SECONDS * excitation.sampling_rate
    length = max(n_complete, shortest)
    longest = n_recorded
    for raw_ir in recording.raw_irs:
        peak = int(np.abs(raw_ir[:n_recorded]).argmax())
        before_copy = peak + _USABLE_PERIOD_SHARE * recording.period
        longest = int(min(longest, before_copy))
        decays = _decay_lengths(raw_ir, peak, longest, recording)
        if not decays.size:
            if not excitation.is_sweep:
                # The errors of dividing by noise may hide the whole decay.
                unread = _UNREAD_DECAY_SECONDS * excitation.sampling_rate
                length = max(length, unread)
            continue
        to_floor, to_60_db = np.quantile(
            decays, _SLOW_OCTAVES_QUANTILE, axis=0
        )
        if not excitation.is_sweep:
            length = max(length, peak + _NOISE_LENGTH_RESERVE * to_60_db)
        elif peak + np.median(decays.min(axis=1)) > n_complete:
            needed = _SWEEP_LENGTH_RESERVE * max(to_floor, to_60_db)
            length = max(length, peak + needed)
    return int(min(length, longest))


def _decay_lengths(
    raw_ir: Array, peak: int, longest: int, recording: Recording
) -> Array:
    """Return the samples to the floor and to -60 dB, (clear octave, 2).

    ``raw_ir`` is (n_fft,), and is read from the lag ``peak`` to ``longest``.
    """
    excitation = recording.excitation
    rate = excitation.sampling_rate
    frame_size = _LENGTH_FRAME_SECONDS * rate
    edges = np.arange(peak, longest, frame_size)
    if edges.size < 2:
        return np.zeros((0, 2))
    first = peak - round(_BEFORE_PEAK_SECONDS * rate)
    basis = band_basis(longest - first, rate)
    part = raw_ir.take(np.arange(first, longest), mode="wrap")
    squares = basis.analyse(part) ** 2
    power, counts = basis.octave_powers(squares, edges - first)

    least_floors = np.zeros(basis.octaves.size)
    if not excitation.is_sweep:
        # The errors of dividing by noise are largest near the peak, on both
        # sides of it. So the level before the peak is part of the floor.
        before_peak = np.array([0, peak - first - 2 * frame_size])
        least_floors = basis.octave_powers(squares, before_peak)[0][:, 0]

    band_ends = recording.n_samples - excitation.needed_until(basis)
    octave_ends = np.where(basis.in_octave, band_ends, np.inf).min(axis=1)
    low, high = excitation.passband
    decays = []
    for octave, centre in enumerate(basis.octaves):
        n_frames = np.count_nonzero(edges[1:] < octave_ends[octave])
        if not (n_frames and max(low, _LENGTH_LOWEST_HZ) < centre < high):
            continue
        seconds = _LENGTH_SMOOTHING_CYCLES / centre
        width = 3 + 2 * int(seconds / _LENGTH_FRAME_SECONDS / 2)
        smooth = _moving_power(
            power[octave, :n_frames], counts[octave, :n_frames], width
        )
        if decay := _read_decay(smooth, width, least_floors[octave]):
            decays.append(decay)
    return np.reshape(np.multiply(decays, frame_size), (-1, 2))


def _moving_power(power: Array, counts: Array, width: int) -> Array:
    """Average the power over ``width`` frames; all arrays are (frame,).

    Each frame is weighted by its count of coefficients.
    """
    window = np.ones(width)
    energy = correlate1d(power * counts, window, mode="constant")
    weight = correlate1d(counts, window, mode="constant")
    return energy / np.maximum(weight, 1) + TINY_POWER * energy.max()


def _read_decay(
    power: Array, width: int, least_floor: float
) -> tuple[float, float] | None:
    """Return the frames to the floor and to -60 dB, if the decay is clear.

    ``power`` is (frame,), smoothed over ``width`` frames. The slope is that of
    the lower half of the range, which the direct sound does not affect, or
    that of the whole range if it is slower.
    """
    floor = max(np.quantile(power, _LENGTH_FLOOR_QUANTILE), least_floor)
    bottom = _READ_ABOVE_FLOOR * floor
    top = int(power[: 2 * width].argmax())
    if not power[top] > _LEAST_READ_RANGE * bottom:
        return None
    middle = np.sqrt(power[top] * bottom)
    to_middle = top + int(np.argmax(power[top:] < middle))
    to_bottom = top + int(np.argmax(power[top:] < bottom))
    range_db = 10 * np.log10(power[top] / bottom)
    n_frames = max(2 * (to_bottom - to_middle), to_bottom)
    return to_bottom, 60 * n_frames / range_db
