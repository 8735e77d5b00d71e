"""Reasons to doubt a fit, in words for the user."""

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.basis import BandBasis
from pyfar_rirflow._fast.cells import cells_of
from pyfar_rirflow._fast.excess import Excess
from pyfar_rirflow._fast.extent import Extent, frame_powers
from pyfar_rirflow._fast.fit import DecayFit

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
NOISE_TOO_LOW, NOISE_TOO_HIGH = (
    f"The given noise is more than 6 dB {side} the floor of the measurement. "
    "It is an RMS amplitude in the signal's unit; leave it out to have it "
    "estimated."
    for side in ("under", "over")
)
_LEAST_CONTRAST_DB = 8


def doubts(
    basis: BandBasis,
    samples: Array,
    extent: Extent,
    excess: Excess,
    fit: DecayFit,
    index: int,
) -> tuple[str, ...]:
    """Inspect one channel of a fit."""
    if _contrast_db(basis, fit, index) < _LEAST_CONTRAST_DB:
        return (NO_DECAY,)
    if _unexplained_share(basis, samples, extent, excess, fit, index) > 0.5:
        return (NOT_A_DECAY,)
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


def _contrast_db(basis: BandBasis, fit: DecayFit, index: int) -> float:
    """Return how far the first 50 ms stand over the end, in the best band."""
    blocks = fit.objective.blocks
    count, power = blocks.count[index], blocks.power[index]
    late = count * (
        blocks.time[index] >= 0.6 * blocks.end_time[index, :, None]
    )
    # The geometric mean is little moved by a burst.
    floor = np.exp(
        (late * np.log(power)).sum(-1) / np.maximum(late.sum(-1), 1e-9)
    )
    contrast = blocks.first_power[index] / floor
    if not late.any():  # nothing follows the direct sound
        return np.inf
    # Narrow bands have few coefficients, and differ that much by chance.
    chance = 1 + 100 / np.diff(basis.edges) + 10 / np.maximum(late.sum(-1), 1)
    best = np.max(contrast / chance * late.any(axis=-1))
    return float(10 * np.log10(best + 1e-30))


def _unexplained_share(
    basis: BandBasis,
    samples: Array,
    extent: Extent,
    excess: Excess,
    fit: DecayFit,
    index: int,
) -> float:
    """Return the share of the energy that no decay accounts for."""
    cells, rate = cells_of(basis), basis.sampling_rate
    decay = fit.decay[index]
    late = cells.positions > extent.onset + 0.15 * rate
    surplus = (excess.signal + excess.noise) * cells.sizes
    stray = np.bincount(cells.bands, surplus * late)
    own = np.bincount(cells.bands, surplus * ~late) + (
        decay.remaining_energy(np.zeros((basis.n_bands, 1)))[:, 0]
        * rate
        / basis.spacing
    )
    audible = np.maximum(own + stray - 100 * decay.noise, 0) > 0
    in_bands = (stray / (own + stray))[audible].sum() / max(audible.sum(), 1)
    lead_in = samples[: extent.start]
    if lead_in.size < 0.05 * rate:
        return float(in_bands)
    power = frame_powers(lead_in, round(0.01 * rate))
    before = (power.mean() - 2 * np.quantile(power, 0.2)) * lead_in.size
    return float(max(in_bands, 1.5 * before / (own.sum() + abs(before))))
