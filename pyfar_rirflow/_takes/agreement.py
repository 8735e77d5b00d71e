"""Tell whether two aligned takes are of one position.

The direct sound is alike at every position, so the test is whether the
waveforms of the reverberation are the same.
"""

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._takes.spectra import (
    frequencies,
    local_power,
    noise_floor,
    stft,
)

_OCTAVES_HZ = np.array([125, 250, 500, 1000, 2000, 4000, 8000, 16000])
# At this correlation, the mean of three takes loses 1 dB.
_MIN_CORRELATION = 0.7
# 13 dB above the floor, noise alone leaves a correlation of about 0.9.
_ABOVE_FLOOR = 20.0
# Where one take has twice the power of the other, it is disturbed.
_MAX_POWER_RATIO = 2.0
# With fewer cells (bins times frames), a correlation is off by more than about
# 0.1.
_MIN_CELLS = 50
# The frames after the loudest one that still hold the direct sound.
_DIRECT_FRAMES = 2


def differing_octaves(take: Array, reference: Array, rate: float) -> list[int]:
    """Return the octaves in Hz in which takes (channel, time) differ."""
    edges = _OCTAVES_HZ[:-1] * 2**0.5
    octave = np.searchsorted(edges, frequencies(rate))
    per_channel = [
        _sums(stft(ours, rate), stft(theirs, rate))
        for ours, theirs in zip(take, reference, strict=True)
    ]
    direct, decay, undisturbed = np.sum(per_channel, axis=0)
    common, total = (np.bincount(octave, sums) for sums in undisturbed)
    centres = _OCTAVES_HZ[: total.size]
    judged = total >= _MIN_CELLS
    if not judged.any():  # the decays differ in level, or lie under the noise
        part = decay if decay[1].sum() >= _MIN_CELLS else direct
        alike = part[0].sum() > _MIN_CORRELATION * part[1].sum()
        return [] if alike else list(map(int, centres))
    differ = judged & (common < _MIN_CORRELATION * total)
    return list(map(int, centres[differ]))


def _sums(ours: Array, theirs: Array) -> Array:
    """Return the common and the total power, as (part, kind of power, bin).

    The parts are the direct sound, the decay, and what of the decay is
    equally loud in both takes.
    """
    both = np.array([ours, theirs])
    common = (ours * theirs.conj()).real
    terms = np.array([common, np.mean(np.abs(both) ** 2, axis=0)])
    loudest = int(common.sum(axis=0).argmax())
    late = slice(min(loudest + _DIRECT_FRAMES, common.shape[1] - 1), None)
    lower, upper = np.sort(local_power(both[..., late]), axis=0)
    # Noise that both takes share in their second half may also lie under the
    # decay, where it would look like agreement.
    swells = np.quantile(lower[:, lower.shape[1] // 2 :], 0.9, axis=1)
    floor = np.maximum(noise_floor(upper), swells[:, None])
    # A level that rises again after the decay is a disturbance, and does not
    # count.
    lowest = np.minimum.accumulate(lower, axis=1)
    decay = lowest > _ABOVE_FLOOR * floor
    undisturbed = decay & (upper < _MAX_POWER_RATIO * lowest)
    # All cells get about the same weight. Otherwise the loud first ones would
    # decide alone.
    cells = terms[..., late] / upper
    sums = [np.sum(cells * used, axis=-1) for used in (decay, undisturbed)]
    return np.array([terms[..., loudest], *sums])
