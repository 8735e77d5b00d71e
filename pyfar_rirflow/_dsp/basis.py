"""An orthonormal split of a signal into decimated bands.

A cosine transform of the whole signal is cut at the edges of pyfar's octaves,
folded across each edge with the crossover of pyfar's reconstructing filter
bank, and transformed back band by band. The octaves from 500 Hz to 16 kHz are
cut again, into three bands of equal width in Hz.

There are as many coefficients as samples, and white noise stays white. So a
prior that gives each coefficient its own variance has a posterior that is
exact coefficient by coefficient.

A *cell* is a few consecutive coefficients of one band. Local levels are
measured on cells.
"""

from functools import cache, lru_cache
from itertools import groupby, pairwise

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._dsp.octaves import (
    LEAST_TOP_BAND_SHARE,
    reconstructing_taps,
)
from pyfar_rirflow._dsp.types import Array

# A power that keeps ratios and logarithms finite. Relative to the peak, it is
# about the square of the precision of float64.
TINY_POWER = 1e-30

# The other values are chosen by hand.
CELL_SIZE = 4  # in coefficients
# The octaves between these centres have three bands each. In lower octaves,
# such narrow bands would ring for longer than a dry room does.
_SPLIT_ABOVE_HZ = 400
_SPLIT_BELOW_HZ = 20000
# In a short signal, a low octave with fewer coefficients joins the next one.
_LEAST_BAND_COEFFICIENTS = 8


class BandBasis:
    """The bands of signals of one length and rate.

    Coefficients lie band after band on the last axis, each band in order of
    time. White noise of variance v has coefficients of variance v.

    Attributes
    ----------
    bounds
        Where each band starts among the coefficients, and the last ends.
    edges, centres
        The same limits in Hz, and the middle of each band.
    spacing
        Per band, the samples from one coefficient to the next.
    widths, slices
        Per band, the number of its coefficients, and where they lie.
    positions
        Per coefficient, its time in samples.
    octaves
        The centres of the octaves in Hz.
    in_octave
        The matrix (octave, band) that sums the bands of each octave.
    """

    def __init__(self, n_samples: int, sampling_rate: float) -> None:
        self.n_samples = n_samples
        self.sampling_rate = sampling_rate
        self.size: int = fft.next_fast_len(n_samples, real=True)
        self.bounds = _band_bounds(self.size, sampling_rate)
        self.widths = np.diff(self.bounds)
        self.n_bands = self.widths.size
        self.slices = [slice(*pair) for pair in pairwise(self.bounds)]
        self.spacing = self.size / self.widths
        self.edges = self.bounds * sampling_rate / (2 * self.size)
        self.centres = np.sqrt(
            np.maximum(self.edges[:-1], self.edges[1] / 2) * self.edges[1:]
        )
        steps = np.round(np.log2(self.centres / 1000))
        self.octaves = 1000 * 2 ** np.unique(steps)
        self.in_octave = np.where(np.unique(steps)[:, None] == steps, 1.0, 0.0)
        self._equally_wide = [
            [self.slices[band] for band in run]
            for _, run in groupby(range(self.n_bands), self.widths.__getitem__)
        ]
        self._folds = _folds(self.bounds, np.float64)
        # The iterative solvers work in single precision.
        self._single_folds = _folds(self.bounds, np.float32)
        self.positions = np.concatenate(
            [(np.arange(m) + 0.5) * (self.size / m) for m in self.widths]
        )

    def analyse(self, samples: Array) -> Array:
        """Return (..., coefficient) for (..., sample)."""
        spectrum: Array = fft.dct(samples, 4, n=self.size, norm="ortho")
        self._fold(spectrum, 1)
        self._transform_bands(spectrum)
        return spectrum

    def synthesise(
        self, coefficients: Array, gain: Array | None = None
    ) -> Array:
        """Return (..., sample) for (..., coefficient).

        The ``gain`` has an amplitude factor for each of the `frequencies`.
        """
        spectrum = coefficients.copy()
        self._transform_bands(spectrum)
        self._fold(spectrum, -1)
        if gain is not None:
            spectrum *= gain
        samples: Array = fft.dct(spectrum, 4, norm="ortho", overwrite_x=True)
        return samples[..., : self.n_samples]

    def frequencies(self) -> Array:
        """Return the frequencies at which `synthesise` takes its gain."""
        step = self.sampling_rate / (2 * self.size)
        return (np.arange(self.size) + 0.5) * step

    def spread(self, per_band: Array) -> Array:
        """Repeat (..., band) to (..., coefficient)."""
        return np.repeat(per_band, self.widths, axis=-1)

    def band_means(self, per_coefficient: Array) -> Array:
        """Average (..., coefficient) to (..., band)."""
        sums = np.add.reduceat(per_coefficient, self.bounds[:-1], axis=-1)
        return sums / self.widths

    def indices(self, edges: Array) -> Array:
        """Return the index of the coefficient at each time, (band, edge).

        ``edges`` is in samples, and is (edge,) or (band, edge).
        """
        steps = (
            np.clip(edges, 0, self.size) / self.spacing[:, None] + 0.5
        ).astype(int)
        within = np.minimum(steps, self.widths[:, None] - 1)
        return self.bounds[:-1, None] + within

    def octave_powers(
        self, squares: Array, edges: Array
    ) -> tuple[Array, Array]:
        """Return mean squares and their counts, (octave, frame).

        ``squares`` is (coefficient,). The (n_frames + 1,) ``edges`` of the
        frames are in samples.
        """
        indices = self.indices(edges)
        count = self.in_octave @ np.diff(indices)
        energy = self.in_octave @ sums_between(squares, indices)
        return energy / np.maximum(count, 1) + TINY_POWER, count

    def _transform_bands(self, values: Array) -> None:
        """Transform each band of (..., coefficient), in place."""
        for run in self._equally_wide:
            part = values[..., run[0].start : run[-1].stop]
            bands = part.reshape(*part.shape[:-1], len(run), -1)
            part[...] = fft.dct(bands, 4, norm="ortho").reshape(part.shape)

    def _fold(self, spectrum: Array, direction: int) -> None:
        """Rotate the bins of (..., bin) across each band edge, in place.

        The ``direction`` is 1, or -1 for the inverse.
        """
        is_single = spectrum.dtype == np.float32
        folds = self._single_folds if is_single else self._folds
        for edge, cosine, sine in folds:
            above = spectrum[..., edge : edge + cosine.size]
            mirror = spectrum[..., edge - cosine.size : edge][..., ::-1]
            below = mirror.copy()  # A copy is read faster than the view.
            signed = sine if direction > 0 else -sine
            mirror[...] = cosine * below - signed * above
            below *= signed
            above *= cosine
            above += below


def sums_between(values: Array, indices: Array) -> Array:
    """Sum (coefficient,) between (band, edge) of `BandBasis.indices`."""
    sums = np.add.reduceat(values, indices.ravel()).reshape(indices.shape)
    return np.where(np.diff(indices) > 0, sums[:, :-1], 0)


# A deconvolution uses five lengths.
@lru_cache(maxsize=6)
def band_basis(n_samples: int, sampling_rate: float) -> BandBasis:
    """Return the basis, which many channels and files share."""
    return BandBasis(n_samples, sampling_rate)


class Cells:
    """The cells of a basis; none reaches across two bands.

    Attributes
    ----------
    per_band
        The number of cells in each band.
    starts, sizes, bands, positions
        Per cell: its first coefficient, their number, its band, and its time
        in samples.
    """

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
        """Average (..., coefficient) to (..., cell)."""
        sums = np.add.reduceat(per_coefficient, self.starts, axis=-1)
        return sums / self.sizes

    def split(self, per_cell: Array) -> list[Array]:
        """Split (cell,) into the values of each band."""
        return np.split(per_cell, np.cumsum(self.per_band)[:-1])

    def interpolate(self, time: Array, known: Array, values: Array) -> Array:
        """Interpolate ``values``, (band, known), at the (cell,) ``time``.

        ``known`` has the times of the values, in the unit of ``time``.
        """
        pairs = zip(self.split(time), values, strict=True)
        return np.concatenate([np.interp(t, known, v) for t, v in pairs])

    def spread(self, per_cell: Array) -> Array:
        """Repeat (..., cell) to (..., coefficient)."""
        return np.repeat(per_cell, self.sizes, axis=-1)


@lru_cache(maxsize=4)
def cells_of(basis: BandBasis) -> Cells:
    """Return the cells, which all users of a basis share."""
    return Cells(basis)


def _folds(bounds: Array, dtype: type) -> list[tuple[int, Array, Array]]:
    """Return each inner one of (n_bands + 1,) bounds, with its crossover."""
    folds: list[tuple[int, Array, Array]] = []
    for edge, (lower, upper) in zip(
        bounds[1:-1], pairwise(np.diff(bounds)), strict=True
    ):
        # The crossovers at the two edges of a band must not overlap.
        cosine, sine = _crossover(int(min(0.6 * lower, 0.4 * upper)))
        folds.append((edge, cosine.astype(dtype), sine.astype(dtype)))
    return folds


def _band_bounds(size: int, sampling_rate: float) -> Array:
    """Return the band limits among `size` bins up to half the sampling rate.

    They are rounded so that each band has a quick transform.
    """
    centres, _, uppers = pf.constants.fractional_octave_frequencies_exact(
        1, (16, 500000)
    )
    bounds = [0]
    for centre, upper in zip(centres, uppers, strict=True):
        edge = upper * 2 * size / sampling_rate
        rest = size - bounds[-1]
        parts = 3 if _SPLIT_ABOVE_HZ < centre < _SPLIT_BELOW_HZ else 1
        width = round((edge - bounds[-1]) / parts)
        if size - edge < max(
            _LEAST_BAND_COEFFICIENTS, LEAST_TOP_BAND_SHARE * edge
        ):
            parts = int(np.clip(round(rest / width + 0.3), 1, parts + 1))
            break
        if width >= _LEAST_BAND_COEFFICIENTS:
            width = _quickest(width, width // 50)
            bounds += [bounds[-1] + width * k for k in range(1, parts + 1)]
    # The highest bands share what is left up to half the sampling rate.
    if parts > 1:
        width = _quickest(rest // parts, rest // parts // 20, rest, parts - 1)
        bounds += [bounds[-1] + width * k for k in range(1, parts)]
    elif len(bounds) > 1:
        width = bounds[-1] - bounds[-2]
        both = size - bounds[-2]
        bounds[-1] = bounds[-2] + _quickest(width, width // 20, both, 1)
    return np.array([*bounds, size])


def _quickest(width: int, slack: int, total: int = 0, times: int = 0) -> int:
    """Find a width nearby whose prime factors are small.

    It differs by at most ``slack`` bins. With a ``total``, the factors are
    also small for what ``times`` such widths leave of that total.
    """
    slack = min(slack, 2000)
    widths = np.arange(width - slack, width + slack + 1)
    rests = np.array([widths, total - times * widths] if total else [widths])
    cost = np.zeros_like(rests)
    for prime in (2, 3, 5, 7, 11, 13):
        while (divides := rests % prime == 0).any():
            rests[divides] //= prime
            cost[divides] += prime
    distance = np.abs(widths - width) / (slack + 1)
    return int(widths[((cost + rests).sum(axis=0) + 3 * distance).argmin()])


def _crossover(half_width: int) -> tuple[Array, Array]:
    """Return the weights of a bin's own band and of the band across the edge.

    Both are (half_width,), and begin at the bin next to the edge.
    """
    offsets, angles = _crossover_angles()
    angle = np.interp(
        (np.arange(half_width) + 0.5) / half_width, offsets, angles
    )
    return np.cos(angle), np.sin(angle)


@cache
def _crossover_angles() -> tuple[Array, Array]:
    """Read the shape of a crossover from pyfar's filter bank."""
    low, high = np.abs(
        fft.rfft(reconstructing_taps((1000, 2000), 2**14, 2**13))
    )
    angles = np.arctan2(low, high)[np.abs(low - high).argmin() :]
    angles = angles[: np.argmax(angles < 2e-5) + 1]
    angles = (angles - angles[-1]) * (np.pi / 4) / (angles[0] - angles[-1])
    return np.linspace(0, 1, angles.size), angles
