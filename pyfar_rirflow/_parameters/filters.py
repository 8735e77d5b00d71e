"""pyfar's octave and third-octave filters, applied to a spectrum.

A band needs only its own part of the spectrum. That makes the low bands cheap
enough to evaluate many draws.

One channel of a response, as the measures need it.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pyfar as pf
from scipy import fft, signal

from pyfar_rirflow._dsp.types import Array

# pyfar's default of 14 rings for longer than a dry room does.
_ORDER = 3
_NOMINAL_RANGE_HZ = 50.0, 20000.0  # the octaves from 63 Hz to 16 kHz
# The slowest pole of a filter loses 13.6 dB in each period of its bandwidth.
_RING_PERIODS = 5
_STOPBAND_DB = -45  # what a filter attenuates more is left out
_N_FREQUENCIES = 50  # at which a gain is averaged
_LONGEST_STEP_SECONDS = 0.001  # a tenth of what is audible in Ts
# A band-limited direct sound rises before the onset, and is early energy.
RISE_SECONDS = 0.02


class _SampledFilter(NamedTuple):
    bins: slice
    reversed: Array  # the frequency response in reversed time
    gain: Array  # of the power


class Bands:
    """The bands from 50 Hz up that lie under half the sampling rate.

    Attributes
    ----------
    centres
        The nominal centres in Hz.
    lower, upper
        The exact edges in Hz.
    step
        The samples in each step of `energy_over_time`.
    ring
        The samples in which every filter rings out; a whole number of steps.
    """

    def __init__(self, sampling_rate: float, num_fractions: int = 1) -> None:
        exact, lower, upper = pf.constants.fractional_octave_frequencies_exact(
            num_fractions, _NOMINAL_RANGE_HZ
        )
        fits = upper < sampling_rate / 2
        self.sampling_rate = sampling_rate
        self.centres: Array = band_centres(num_fractions)[fits]
        self.lower: Array = lower[fits]
        self.upper: Array = upper[fits]
        self.widths: Array = self.upper - self.lower
        self.filters = pf.dsp.filter.fractional_octave_bands(
            None,
            num_fractions,
            sampling_rate,
            (float(exact[0]), float(exact[fits][-1])),
            order=_ORDER,
        )
        self.step = _step(sampling_rate)
        self.ring: int = self.step * math.ceil(
            _RING_PERIODS / self.widths[0] * sampling_rate / self.step
        )
        self._sampled = lru_cache(maxsize=8)(self._sample)

    @cached_property
    def centre_times(self) -> Array:
        """The centre time of each filter's own response in seconds."""
        impulse = pf.signals.impulse(
            self.ring, sampling_rate=self.sampling_rate
        )
        power = self.filters.process(impulse).time.reshape(-1, self.ring) ** 2
        return np.asarray(power @ impulse.times / power.sum(axis=1))

    def power_gains(self, frequencies: Array) -> Array:
        """Return the squared magnitude of the filters, (band, frequency)."""
        return np.array(
            [
                np.abs(self._response(band, frequencies)) ** 2
                for band in range(self.centres.size)
            ]
        )

    def mean_gains(
        self, edges: Array, taper: Callable[[Array], Array] = np.ones_like
    ) -> Array:
        """Return the mean power gain between edges in Hz, (band, interval).

        ``taper`` gives a further gain in amplitude at each frequency.
        """
        grid = np.linspace(edges[:-1], edges[1:], _N_FREQUENCIES, axis=1)
        gains = self.power_gains(grid.ravel()).reshape(-1, *grid.shape)
        return np.asarray(np.mean(gains * taper(grid) ** 2, axis=2))

    def energies(self, samples: Array) -> Array:
        """Return the energy in each band, with the filters rung out."""
        size = self._fft_size(samples.size)
        spectrum, scale = _spectrum(samples, size)
        power = spectrum.real**2 + spectrum.imag**2
        sums = [power[band.bins] @ band.gain for band in self._sampled(size)]
        return np.asarray(np.array(sums, float) * (2 * scale**2 / size))

    def energy_over_time(self, samples: Array, onset: int) -> Array:
        """Return the energy in each band and step, filtered in reversed time.

        The filters ring towards earlier times, so they do not lengthen the
        decay. The onset comes after ``ring // step`` steps, and must not be
        later than ``ring``.
        """
        samples = np.pad(samples, (self.ring - onset, 0))
        size = self._fft_size(samples.size - self.ring)
        n_steps = size // self.step
        energy = np.empty((self.centres.size, n_steps))
        spectrum, scale = _spectrum(samples, size)
        for index, band in enumerate(self._sampled(size)):
            n_bins = band.gain.size
            per_step = fft.next_fast_len(math.ceil(n_bins / n_steps))
            # The band is moved down to 0 Hz, which keeps its envelope.
            moved = np.zeros(per_step * n_steps, np.complex64)
            np.multiply(spectrum[band.bins], band.reversed, moved[:n_bins])
            envelope = fft.ifft(moved, overwrite_x=True)
            parts = envelope.view(np.float32).reshape(n_steps, -1)
            energy[index] = np.einsum("ij,ij->i", parts, parts)
            energy[index] *= 2 * scale**2 * envelope.size / size
        return energy[:, : math.ceil(samples.size / self.step)]

    def correlations(self, pair: Array, longest_lag: int) -> Array:
        """Return the cross-correlation of two channels, (band, lag)."""
        size = self._fft_size(pair.shape[1])
        lags = np.arange(-longest_lag, longest_lag + 1)
        one, other = fft.rfft(pair, size)
        cross = one.conj() * other
        filtered = (
            np.pad(cross[band.bins] * band.gain, (band.bins.start, 0))
            for band in self._sampled(size)
        )
        return np.array([fft.irfft(x, size)[lags] for x in filtered])

    def _fft_size(self, n_samples: int) -> int:
        """Leave room to ring; few sizes occur, so their filters are kept."""
        least = n_samples + self.ring
        unit = max(2 ** (least.bit_length() - 5), self.step)
        return int(unit * fft.next_fast_len(math.ceil(least / unit)))

    def _sample(self, size: int) -> list[_SampledFilter]:
        frequencies = fft.rfftfreq(size, 1 / self.sampling_rate)
        coarse = np.geomspace(frequencies[1], frequencies[-1], 500)
        sampled = []
        for band, gain in enumerate(self.power_gains(coarse)):
            passed = coarse[gain > 10 ** (_STOPBAND_DB / 10)]
            bins = slice(*np.searchsorted(frequencies, passed[[0, -1]]))
            response = self._response(band, frequencies[bins])
            response = response.conj().astype(np.complex64)
            sampled.append(
                _SampledFilter(bins, response, np.abs(response) ** 2)
            )
        return sampled

    def _response(self, band: int, frequencies: Array) -> Array:
        _, response = signal.sosfreqz(
            self.filters.coefficients[band], frequencies, fs=self.sampling_rate
        )
        return np.asarray(response)


class Broadband(Bands):
    """One band without a filter, which holds all frequencies."""

    def __init__(self, sampling_rate: float) -> None:
        self.sampling_rate = sampling_rate
        # Lundeby's method and the statuses need a centre frequency.
        self.centres = np.array([1000])
        self.lower, self.upper = np.array([[0], [sampling_rate / 2]])
        self.widths = self.upper
        self.step = _step(sampling_rate)
        self.ring = self.step * math.ceil(
            RISE_SECONDS * sampling_rate / self.step
        )
        self.centre_times = np.zeros(1)

    def power_gains(self, frequencies: Array) -> Array:
        """Return ones, (1, frequency)."""
        return np.ones((1, frequencies.size))

    def energies(self, samples: Array) -> Array:
        """Return the energy, (1,)."""
        return np.array([samples @ samples])

    def energy_over_time(self, samples: Array, onset: int) -> Array:
        """Return the energy in each step, (1, step)."""
        squares = np.pad(samples**2, (self.ring - onset, 0))
        starts = np.arange(0, squares.size, self.step)
        return np.add.reduceat(squares, starts)[None]


def band_centres(num_fractions: int) -> Array:
    """Return the nominal centres in Hz, whatever the sampling rate."""
    nominal = pf.constants.fractional_octave_frequencies_nominal(
        num_fractions, _NOMINAL_RANGE_HZ
    )
    return np.asarray(nominal, int)


@lru_cache(maxsize=2)
def shared_bands(sampling_rate: float, num_fractions: int) -> Bands:
    """Return the bands, which the files of a folder have in common."""
    return Bands(sampling_rate, num_fractions)


def _step(sampling_rate: float) -> int:
    return 1 << int(math.log2(_LONGEST_STEP_SECONDS * sampling_rate))


def _spectrum(samples: Array, size: int) -> tuple[Array, float]:
    """Return it in single precision, which is quicker, and its scale."""
    scale = float(np.abs(samples).max(initial=0)) or 1
    padded = np.zeros(size, np.float32)
    np.divide(samples, scale, padded[: samples.size])
    return fft.rfft(padded, overwrite_x=True), scale


# A decay curve to -45 dB, in a band that is 75 dB weaker than the whole.
NEGLIGIBLE_SHARE = 10 ** (-120 / 10)
# Reversed filters move the first reflections before the onset, where EDT
# misses them. Undoing half of that keeps most of the direct sound out.
_SHARE_MOVED_BACK = 0.5


class Response:
    """Samples with their onset, from which all times are counted."""

    def __init__(self, samples: Array, onset: int, bands: Bands) -> None:
        self.bands = bands
        self._onset = min(onset, round(RISE_SECONDS * bands.sampling_rate))
        self._samples = samples[onset - self._onset :]

    def part(self, start: float = 0, stop: float = np.inf) -> Array:
        """Return the samples between two times in seconds."""
        first, last = np.minimum(
            self._onset + np.array([start, stop]) * self.bands.sampling_rate,
            self._samples.size,
        ).round()
        return self._samples[int(first) if start else 0 : int(last)]

    def energy(self, start: float = 0, stop: float = np.inf) -> Array:
        """Return the energy of each band between two times.

        The part is cut out before it is filtered, so the delay of the filters
        moves no energy across the limits.
        """
        return self.bands.energies(self.part(start, stop))

    @property
    def advance(self) -> Array:
        """The seconds by which `energy_over_time` is early, on average."""
        step = self.bands.step / self.bands.sampling_rate
        return np.asarray(self.bands.centre_times - self._steps_back * step)

    @cached_property
    def _steps_back(self) -> Array:
        steps = (
            self.bands.centre_times
            * self.bands.sampling_rate
            / self.bands.step
        )
        return np.asarray(np.round(_SHARE_MOVED_BACK * steps), int)

    @cached_property
    def energy_over_time(self) -> pf.TimeData:
        """The energy of each band per step. It starts before the onset."""
        bands = self.bands
        energy = bands.energy_over_time(self._samples, self._onset)
        for row, steps in zip(energy, self._steps_back, strict=True):
            row[:] = np.concatenate([np.zeros(steps), row[: row.size - steps]])
        starts = np.arange(energy.shape[1]) * bands.step - bands.ring
        return pf.TimeData(energy, starts / bands.sampling_rate)


def audible_length(samples: Array) -> int:
    """Return the samples after which no measure finds anything."""
    from_the_end = np.cumsum(samples[::-1] ** 2)
    least = from_the_end[-1] * NEGLIGIBLE_SHARE
    return samples.size - int(np.searchsorted(from_the_end, least, "right"))
