"""Octave bands: their nominal frequencies, and filters without a delay.

The bands of the model move by a few percent with a signal's length, to where
their transform is quick. Users see nominal frequencies, which do not move.
"""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._dsp.types import Array

# The centres of the octaves from 63 Hz to 16 kHz, with base 2.
OCTAVES = 1000 * 2.0 ** np.arange(-4, 5)
# The nominal octaves of ISO 3382, and those of a survey that includes 8 kHz.
ISO_3382_OCTAVES_HZ = 125, 250, 500, 1000, 2000, 4000
USUAL_OCTAVES_HZ = *ISO_3382_OCTAVES_HZ, 8000
# A highest band that would be narrower than this share of its lower edge joins
# the band under it. Chosen by hand.
LEAST_TOP_BAND_SHARE = 0.15
# An edge within this share of an octave's edge is that edge. The edges between
# the three bands of an octave lie at least 17 % away.
_OCTAVE_EDGE_TOLERANCE = 0.1
# A centre within this share of a nominal one gets its name. The nominal 16 Hz
# are exactly 15.85 Hz, which is 1 % off.
_NOMINAL_CENTRE_TOLERANCE = 0.015
# Beyond a passband, the gain falls to zero within this width. Chosen by hand.
_TAPER_OCTAVES = 1 / 3


def nearest_octave(frequencies: Array) -> Array:
    """Return the index in `OCTAVES` nearest each of (n,) values in Hz."""
    distances = np.abs(np.log(frequencies[:, None] / OCTAVES))
    return distances.argmin(axis=1)


def nominal_edges(edges: Array) -> Array:
    """Move the edges of bands, (n_bands + 1,) in Hz, onto those of octaves.

    The edges within an octave are spaced evenly.
    """
    *_, octaves = pf.constants.fractional_octave_frequencies_exact(
        1, (16, 500000)
    )
    octaves = octaves[octaves * (1 + LEAST_TOP_BAND_SHARE) <= edges[-1]]
    is_near = np.abs(edges[:-1, None] / octaves - 1) < _OCTAVE_EDGE_TOLERANCE
    index, octave = np.nonzero(is_near)
    known_indices = [0, *index, edges.size - 1]
    known_edges = [0, *octaves[octave], edges[-1]]
    return np.interp(np.arange(edges.size), known_indices, known_edges)


def nominal_centres(edges: Array) -> Array:
    """Return the middle of each band in Hz, given (n_bands + 1,) edges.

    It is a nominal octave, or is rounded to three digits.
    """
    centres = np.sqrt(np.maximum(edges[:-1], edges[1] / 2) * edges[1:])
    octaves = pf.constants.fractional_octave_frequencies_nominal(
        1, (16, 16000)
    )
    rounded = np.array([float(f"{centre:.3g}") for centre in centres])
    band, octave = np.nonzero(
        np.abs(centres[:, None] / octaves - 1) < _NOMINAL_CENTRE_TOLERANCE
    )
    rounded[band] = octaves[octave]
    return rounded


@dataclass(frozen=True)
class FilterBank:
    """Linear-phase filters that sum to a delay.

    The lowest band reaches down to 0 Hz and the highest up to Nyquist.
    """

    centres: Array  # (band,) in Hz
    taps: Array  # (band, tap), symmetric about the middle tap

    @property
    def energies(self) -> Array:
        """Return each band's variance for white noise of unit variance."""
        return np.sum(self.taps**2, axis=-1)

    def fft_length(self, n_samples: int) -> int:
        """Return a fast length at which filtering does not wrap round."""
        n_taps = self.taps.shape[-1]
        shortest = max(n_samples + n_taps // 2, n_taps)
        return int(fft.next_fast_len(shortest, real=True))

    def responses(self, n_fft: int) -> Array:
        """Return the zero-phase frequency responses, (band, bin)."""
        n_taps = self.taps.shape[-1]
        padded = np.pad(self.taps, ((0, 0), (0, n_fft - n_taps)))
        centred = np.roll(padded, -(n_taps // 2), axis=-1)
        return np.ascontiguousarray(fft.rfft(centred).real)

    def split(self, samples: Array) -> Array:
        """Split (..., sample) into (band, ..., sample), which sums to it."""
        n_samples = samples.shape[-1]
        n_fft = self.fft_length(n_samples)
        spectra = fft.rfft(samples, n_fft)[..., None, :] * self.responses(
            n_fft
        )
        bands: Array = fft.irfft(spectra, n_fft)[..., :n_samples]
        return np.moveaxis(bands, -2, 0)


@lru_cache(maxsize=16)
def octave_bank(
    sampling_rate: float, frequency_range: tuple[float, float] = (125, 16000)
) -> FilterBank:
    """Design the octaves in the range that lie mostly under Nyquist."""
    low, high = map(float, frequency_range)
    centres, _, _ = pf.constants.fractional_octave_frequencies_exact(
        1, (low, high)
    )
    centres = centres[1.25 * centres < sampling_rate / 2]
    if centres.size == 0:
        raise ValueError(
            f"No octave band from {low:g} to {high:g} Hz fits under half the "
            f"sampling rate of {sampling_rate:g} Hz. Lower frequency_range."
        )
    # Eight periods of the lowest centre resolve the lowest crossover.
    n_taps = 2 ** round(math.log2(8 * sampling_rate / centres[0]))
    limits = float(centres[0]) / 1.1, float(centres[-1]) * 1.1
    taps = reconstructing_taps(limits, n_taps, sampling_rate)
    # pyfar's window is half a tap off centre, and under 1 at the middle tap.
    taps = taps[:, 1:] + taps[:, :0:-1]
    taps /= taps.sum()
    taps.flags.writeable = centres.flags.writeable = False
    return FilterBank(centres, taps)


def reconstructing_taps(
    frequency_range: tuple[float, float], n_taps: int, sampling_rate: float
) -> Array:
    """Return pyfar's octave filters as it designs them, (band, tap)."""
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", pf.classes.warnings.PyfarDeprecationWarning
        )
        design = pf.dsp.filter.reconstructing_fractional_octave_bands(
            None,
            frequency_range=frequency_range,
            n_samples=n_taps,
            sampling_rate=sampling_rate,
        )
    # pyfar 0.8 returns the centres too; later versions do not.
    filters = design[0] if isinstance(design, tuple) else design
    return np.reshape(filters.coefficients, (-1, n_taps))


def band_taper(frequencies: Array, low: float, high: float) -> Array:
    """Return a gain for each frequency in Hz, which is 1 from low to high."""
    taper = np.ones(frequencies.shape)
    is_outside = (frequencies < low) | (frequencies > high)
    outside = np.maximum(frequencies[is_outside], 1e-9)
    share = np.abs(np.log2(outside / outside.clip(low, high))) / _TAPER_OCTAVES
    taper[is_outside] = np.cos(np.pi / 2 * np.minimum(share, 1)) ** 2
    return taper
