"""pyfar's reconstructing octave bands, without their delay."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._core.types import Array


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
        return np.asarray(np.sum(self.taps**2, axis=-1))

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
        """Return the bands, (band, ..., sample). They sum to the input."""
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
