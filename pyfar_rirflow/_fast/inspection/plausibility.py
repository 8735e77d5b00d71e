"""Reasons to doubt a fit, in words for the user."""

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.blocks import Blocks
from pyfar_rirflow._fast.inspection.excess import Excess
from pyfar_rirflow._fast.tidying.extent import Extent, frame_powers
from pyfar_rirflow._fast.tidying.tones import Tones
from pyfar_rirflow._fast.transform.basis import BandBasis

NO_DECAY = (
    "No decay stands above the noise, so nothing was restored. Check that "
    "this is an impulse response, with time on the last axis; the recording "
    "of a sweep needs deconvolve."
)
NOT_A_DECAY = (
    "This does not look like the decay of a room: much of its energy comes "
    "before or long after the onset, and the result may have lost it. Speech "
    "or music cannot be restored, several responses in a row need to be cut "
    "apart, and the recording of a sweep needs deconvolve."
)
_TOO_FEW_BITS = (
    "The reverberation is only a step or two of the file's integer format "
    "high, so the restored decay is a guess. Export it again as float."
)
_LEAST_STEPS = 3
_LEAST_CONTRAST_DB = 8


def doubts(
    basis: BandBasis,
    samples: Array,
    extent: Extent,
    tones: Tones,
    excess: Excess,
    blocks: Blocks,
    index: int,
) -> tuple[str, ...]:
    """Inspect one channel of a group."""
    contrast = _contrast_db(basis, blocks, index, tones)
    if contrast < _LEAST_CONTRAST_DB:
        return (NO_DECAY,)
    if (
        _peaks_late(basis, blocks, index, is_faint=contrast < 20)
        or _starts_out_of_step(samples, extent, basis.sampling_rate)
        or _resurgent_share(samples, extent, basis.sampling_rate) > 0.25
    ):
        return (NOT_A_DECAY,)
    if extent.rounding_noise:
        after = extent.onset + round(0.02 * basis.sampling_rate)
        early = samples[after : 2 * after - extent.onset]
        if np.mean(early**2) < _LEAST_STEPS**2 * 12 * extent.rounding_noise:
            return (_TOO_FEW_BITS,)
    onset = extent.onset / basis.sampling_rate
    return tuple(
        f"A sound at {onset + event.seconds:.2f} s may be an echo or a "
        "disturbance; "
        + (
            "it was kept. If it is a disturbance, inpaint it first."
            if event.is_rooms
            else "it was removed. Compare the result with the measurement."
        )
        for event in excess.events
        if event.is_doubtful
    )[:1]


def noise_doubts(ratio: float, has_floor: Array) -> tuple[str, ...]:
    """Compare the fitted noise with the given one, by their power ratio."""
    if 1 / 4 < ratio < 4 or (ratio > 1 and has_floor.mean() < 0.75):
        return ()
    return (
        f"The given noise is more than 6 dB {'under' if ratio > 1 else 'over'}"
        " the floor of the measurement. It is an RMS amplitude in the "
        "signal's unit; leave it out to have it estimated.",
    )


def _contrast_db(
    basis: BandBasis, blocks: Blocks, index: int, tones: Tones
) -> float:
    """Return how far the first 50 ms stand over the end, in two bands."""
    count, power = blocks.count[index], blocks.power[index]
    late = count * (
        blocks.time[index] >= 0.6 * blocks.end_time[index, :, None]
    )
    # The geometric mean is little moved by a burst.
    floor = np.exp(
        (late * np.log(power)).sum(-1) / np.maximum(late.sum(-1), 1e-9)
    )
    contrast = blocks.first_power[index] / (floor + 1e-3 * tones.power)
    if not late.any():  # nothing follows the direct sound
        return np.inf
    # Narrow bands have few coefficients, and differ that much by chance.
    chance = 1 + 100 / np.diff(basis.edges) + 10 / np.maximum(late.sum(-1), 1)
    usable = late.any(axis=-1) & (basis.edges[1:] > 60)  # rumble drifts
    best = np.sort(contrast / chance * usable)[-2:][0]
    return float(10 * np.log10(best + 1e-30))


def _starts_out_of_step(
    samples: Array, extent: Extent, sampling_rate: float
) -> bool:
    """Tell whether some octaves sound before the onset, as in a chirp."""
    size = min(
        extent.start, samples.size - extent.start, int(sampling_rate / 5)
    )
    if size < 0.02 * sampling_rate:
        return False
    around = samples[extent.start - size : extent.start + size].reshape(
        2, size
    )
    power = np.abs(fft.rfft(around * tukey(size, 0.05))) ** 2
    octave = np.digitize(
        fft.rfftfreq(size, 1 / sampling_rate), 177 * 2 ** np.arange(7)
    )
    before, after = (np.bincount(octave, each)[1:] for each in power)
    return bool((before > 4 * after).sum() >= 2)


def _peaks_late(
    basis: BandBasis, blocks: Blocks, index: int, is_faint: bool
) -> bool:
    """Tell whether the bands are louder later on than at the onset."""
    count, power = blocks.count[index], blocks.power[index]
    first = blocks.first_power[index]
    later = power * (blocks.time[index] > 0.08) / first[:, None]
    if is_faint and ((later * (count >= 30)).max(axis=-1) > 3).mean() > 0.2:
        return True
    energy = (count * power).sum(axis=-1)
    energy += first * 0.05 * basis.sampling_rate / basis.spacing
    is_late = (later * (count >= 6)).max(axis=-1) > 10
    return bool(energy[is_late].sum() > energy.sum() / 2)


def _resurgent_share(
    samples: Array, extent: Extent, sampling_rate: float
) -> float:
    """Return the share of the energy that comes early, or rises again."""
    size = round(0.05 * sampling_rate)
    # Differencing keeps an offset and rumble out.
    change = np.diff(samples)
    after = frame_powers(change[extent.start : extent.stop], size)
    before = frame_powers(change[: extent.start], size)
    floors = [np.quantile(x, 0.2) for x in (before, after) if x.size >= 4]
    if not floors:
        return 0.0
    envelope = np.minimum.accumulate(after[1:])
    stray = np.maximum(after[1:] - 4 * envelope, 0).sum()
    stray += np.maximum(before - 4 * max(floors), 0).sum()
    return float(stray / (after.sum() + before.sum() + 1e-300))
