"""Cells of a few coefficients, on which local deviations are measured."""

from functools import lru_cache

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.transform.basis import BandBasis

CELL_SIZE = 4


class Cells:
    """The cells of a basis; none reaches across two bands."""

    def __init__(self, basis: BandBasis) -> None:
        starts = [
            np.arange(band.start, band.stop, CELL_SIZE)
            for band in basis.slices
        ]
        self.per_band = np.array([band.size for band in starts])
        self.starts = np.concatenate(starts)
        self.sizes = np.diff(self.starts, append=basis.size)
        self.bands = np.repeat(np.arange(basis.n_bands), self.per_band)
        self.positions = self.means(basis.positions)

    def means(self, per_coefficient: Array) -> Array:
        """Average over each cell."""
        sums = np.add.reduceat(per_coefficient, self.starts, axis=-1)
        return np.asarray(sums / self.sizes)

    def split(self, per_cell: Array) -> list[Array]:
        """Return the values of each band."""
        return np.split(per_cell, np.cumsum(self.per_band)[:-1])

    def interpolate(self, time: Array, known: Array, values: Array) -> Array:
        """Interpolate (band, known time) at the time of each cell."""
        pairs = zip(self.split(time), values, strict=True)
        return np.concatenate([np.interp(t, known, v) for t, v in pairs])

    def spread(self, per_cell: Array) -> Array:
        """Repeat one value per cell for each of its coefficients."""
        return np.repeat(per_cell, self.sizes, axis=-1)


@lru_cache(maxsize=4)
def cells_of(basis: BandBasis) -> Cells:
    """Return the cells, which all users of a basis share."""
    return Cells(basis)
