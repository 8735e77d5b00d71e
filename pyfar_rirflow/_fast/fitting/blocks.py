"""Energies of short blocks: all that the decay fit needs of a response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.tidying.extent import Extent
from pyfar_rirflow._fast.transform.basis import BandBasis

N_BLOCKS = 56
DIRECT_SECONDS = 0.003
# Blocks grow in proportion to this plus their time, so that the same number
# of them resolves a dry booth and a cathedral.
_GROWTH_SECONDS = 0.08
TINY_POWER = 1e-30  # relative to the peak: the limit of double precision


@dataclass(frozen=True)
class Blocks:
    """Arrays of shape (channel, band, block).

    Attributes
    ----------
    power
        The mean square of the block's observed coefficients.
    count
        Their number, which is the power's degrees of freedom.
    time
        Their mean time after the onset in seconds.
    first_power
        Of shape (channel, band): the power up to 50 ms, direct sound included.
    """

    power: Array
    count: Array
    time: Array
    first_power: Array

    @cached_property
    def end_time(self) -> Array:
        """Of shape (channel, band): the time of the last observed block."""
        return np.asarray((self.time * (self.count > 0)).max(axis=-1))

    def before(self, seconds: Array) -> "Blocks":
        """Leave out the blocks after a time per channel and band."""
        return replace(
            self, count=self.count * (self.time <= seconds[..., None])
        )


def measure_blocks(
    basis: BandBasis,
    coefficients: Array,
    extents: Sequence[Extent],
    observed: Array | None,
    observed_until: Array,
) -> Blocks:
    """Sum up what follows the direct sound and is observed and trusted."""
    channels = [
        _measure_channel(
            basis,
            row,
            extent,
            None if observed is None else observed[index],
            observed_until,
        )
        for index, (row, extent) in enumerate(
            zip(coefficients, extents, strict=True)
        )
    ]
    return Blocks(*(np.array(part) for part in zip(*channels, strict=True)))


def _measure_channel(
    basis: BandBasis,
    coefficients: Array,
    extent: Extent,
    observed: Array | None,
    observed_until: Array,
) -> tuple[Array, Array, Array, Array]:
    rate, spacing = basis.sampling_rate, basis.spacing[:, None]
    length = max((extent.trusted - extent.onset) / rate, 2 * DIRECT_SECONDS)
    seconds = np.geomspace(
        DIRECT_SECONDS + _GROWTH_SECONDS,
        length + _GROWTH_SECONDS,
        N_BLOCKS + 1,
    )
    # The direct sound and the cut at the end each spread over a coefficient.
    limits = np.clip(
        extent.onset + (seconds - _GROWTH_SECONDS) * rate,
        extent.onset + 1.5 * spacing,
        np.maximum(
            np.minimum(extent.trusted, observed_until[:, None]) - spacing,
            extent.onset,
        ),
    )
    before = np.maximum(extent.onset - 2 * spacing, 0)
    limits = np.hstack([np.minimum(before, limits[:, :1]), limits])
    indices = basis.bounds[:-1, None] + np.minimum(
        (limits / spacing + 0.5).astype(int), basis.widths[:, None] - 1
    )
    count = np.diff(indices).astype(float)
    filled = count > 0

    def sums(values: Array) -> Array:
        total = np.add.reduceat(values, indices.ravel())
        return np.asarray(total.reshape(indices.shape)[:, :-1] * filled)

    energy = sums(coefficients**2)
    middle = (indices[:, 1:] + indices[:, :-1]) / 2
    position = (middle - basis.bounds[:-1, None]) * spacing
    first = position < extent.onset + 0.05 * rate
    first[:, 0] = True
    first_power = (energy * first).sum(1) * basis.spacing / (0.05 * rate)
    if observed is not None:
        energy, count = sums(coefficients**2 * observed), sums(1.0 * observed)
        position = sums(basis.positions * observed) / np.maximum(count, 1)
    time = np.maximum(position - extent.onset, 0) / rate
    if observed is not None:  # a gap may hide the beginning
        begin = np.where(count > 0, time, np.inf).min(axis=1, keepdims=True)
        first = time < begin + 0.05
        mean = (energy * first).sum(1) / np.maximum((count * first).sum(1), 1)
        first_power = np.maximum(first_power, mean)
    return (
        (energy / np.maximum(count, 1))[:, 1:] + TINY_POWER,
        count[:, 1:],
        time[:, 1:],
        first_power + TINY_POWER,
    )
