"""An orthonormal split of a signal into decimated bands.

A cosine transform of the whole signal is cut at the edges of pyfar's bands,
folded across each edge with the crossover of pyfar's reconstructing filter
bank, and transformed back band by band. There are as many coefficients as
samples, and white noise stays white. So a prior that gives each coefficient
its own variance has a posterior that is exact coefficient by coefficient.
"""

import warnings
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._core.types import Array

# Below, third-octaves would ring for longer than a dry room does.
_THIRDS_FROM_HZ = 340
_THIRDS_UP_TO_HZ = 23000
_MIN_COEFFICIENTS = 8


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
        self._folds = [
            (edge, *_crossover(int(min(0.6 * lower, 0.4 * upper))))
            for edge, lower, upper in zip(
                self.bounds[1:-1],
                self.widths[:-1],
                self.widths[1:],
                strict=True,
            )
        ]
        self.positions = np.concatenate(
            [(np.arange(m) + 0.5) * (self.size / m) for m in self.widths]
        )

    def analyse(self, samples: Array) -> Array:
        """Return the coefficients of samples."""
        spectrum: Array = fft.dct(samples, 4, n=self.size, norm="ortho")
        self._fold(spectrum, 1)
        self._transform_bands(spectrum)
        return spectrum

    def synthesise(
        self, coefficients: Array, gain: Array | None = None
    ) -> Array:
        """Return the samples, after an optional gain per frequency."""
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
        """Repeat one value per band for each of the band's coefficients."""
        return np.repeat(per_band, self.widths, axis=-1)

    def band_means(self, per_coefficient: Array) -> Array:
        """Average over each band's coefficients."""
        sums = np.add.reduceat(per_coefficient, self.bounds[:-1], axis=-1)
        return np.asarray(sums / self.widths)

    def _transform_bands(self, values: Array) -> None:
        for band in self.slices:
            values[..., band] = fft.dct(values[..., band], 4, norm="ortho")

    def _fold(self, spectrum: Array, direction: int) -> None:
        for edge, cosine, sine in self._folds:
            above = spectrum[..., edge : edge + cosine.size]
            below = spectrum[..., edge - cosine.size : edge][..., ::-1]
            signed = direction * sine
            above[...], below[...] = (
                cosine * above + signed * below,
                cosine * below - signed * above,
            )


@lru_cache(maxsize=4)
def band_basis(n_samples: int, sampling_rate: float) -> BandBasis:
    """Return the basis, which many channels and files share."""
    return BandBasis(n_samples, sampling_rate)


@cache
def _edges_hz() -> Array:
    exact = pf.constants.fractional_octave_frequencies_exact
    octaves, thirds = (exact(n, (16, 200000))[2] for n in (1, 3))
    inside = (thirds > _THIRDS_FROM_HZ * 1.1) & (thirds < _THIRDS_UP_TO_HZ)
    outside = (octaves < _THIRDS_FROM_HZ * 1.1) | (octaves > _THIRDS_UP_TO_HZ)
    return np.sort(np.concatenate([octaves[outside], thirds[inside]]))


def _band_bounds(size: int, sampling_rate: float) -> Array:
    """Round the band edges so that each band has a quick transform."""
    bounds = [0]
    for edge in _edges_hz() * 2 * size / sampling_rate:
        width = round(edge) - bounds[-1]
        if width < _MIN_COEFFICIENTS:
            continue
        if size - edge < max(_MIN_COEFFICIENTS, 0.1 * edge):
            break
        bounds.append(bounds[-1] + _smoothest(width, width // 50))
    if len(bounds) > 1:
        width, both = bounds[-1] - bounds[-2], size - bounds[-2]
        bounds[-1] = bounds[-2] + _smoothest(width, width // 20, both)
    return np.array([*bounds, size])


def _smoothest(width: int, slack: int, total: int | None = None) -> int:
    """Find the width nearby, and the rest of a total, with small factors."""
    slack = min(slack, 2000)
    widths = np.arange(width - slack, width + slack + 1)
    rests = np.array([widths] if total is None else [widths, total - widths])
    cost = np.zeros_like(rests)
    for prime in (2, 3, 5, 7, 11, 13):
        while (divides := rests % prime == 0).any():
            rests[divides] //= prime
            cost[divides] += prime
    cost = (cost + rests).sum(axis=0) + 0.1 * np.abs(widths - width) / (
        slack + 1
    )
    return int(widths[cost.argmin()])


def _crossover(half_width: int) -> tuple[Array, Array]:
    """Return the weights of a bin's own band and of the one beyond."""
    offsets, angles = _crossover_angles()
    angle = np.interp(
        (np.arange(half_width) + 0.5) / half_width, offsets, angles
    )
    return np.cos(angle), np.sin(angle)


@cache
def _crossover_angles() -> tuple[Array, Array]:
    """Read the shape of a crossover from pyfar's filter bank."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        bank = pf.dsp.filter.reconstructing_fractional_octave_bands(
            None, 1, (1000, 2000), n_samples=2**14, sampling_rate=2**13
        )
    bank = bank[0] if isinstance(bank, tuple) else bank
    low, high = np.abs(fft.rfft(np.squeeze(bank.coefficients)))
    angles = np.arctan2(low, high)[np.abs(low - high).argmin() :]
    angles = angles[: np.argmax(angles < 2e-5) + 1]
    angles = (angles - angles[-1]) * (np.pi / 4) / (angles[0] - angles[-1])
    return np.linspace(0, 1, angles.size), angles
