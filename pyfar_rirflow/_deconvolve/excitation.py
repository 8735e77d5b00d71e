"""A known excitation, and how to undo it."""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._deconvolve.passband import excited_band
from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message

# Detail finer than this is finer than a room's, and is averaged, not inverted.
_GROUP_HZ = 8
# Of noise as the excitation, this much must be recorded for a lag to be known.
_LEAST_HEARD = 0.3
_INSIDE = 0.7, 0.9  # frequency ratios to the lower and the upper edge
_SMOOTH_SCATTER = 0.01  # the relative variance of a sweep's power in a group
_REPEATS = 0.2  # the similarity at the period; two periods give a third
_SHORTEST_PERIOD_SECONDS = 0.2  # what repeats sooner may be an echo
# Above this, a sweep's delay and its log frequency have at least this
# correlation. That of a linear sweep is about 0.9.
_RIPPLE_FROM_HZ, _SWEEP_ORDER = 100, 0.8
_LONGEST_MARKS = 1 / 3  # timing chirps sound for less of the sweep's time
HARMONICS = 8  # the highest order of a sweep's distortion that is expected


def active_span(samples: Array, sampling_rate: float) -> tuple[int, int]:
    """Return where an excitation sounds, without the silence around it."""
    size = round(0.005 * sampling_rate)
    offset = np.median(samples) if samples.size > 10 * size else 0
    padded = np.pad(samples - offset, (0, -samples.size % size))
    power = frame_powers(padded, size)
    loud = np.flatnonzero(power >= 1e-5 * power.max())
    start, stop = int(loud[0]) * size, int(loud[-1] + 1) * size
    last = int(np.flatnonzero(samples)[-1]) + 1
    # The end of a fade-out is no silence.
    if last - stop < 0.05 * sampling_rate:
        stop = last if samples.size - last > 2 else samples.size
    return start, stop


def without_idle_side(played: Array) -> Array:
    """Drop the side of a stereo file that is silent or has timing chirps."""
    if played.shape[:-1] != (2,):
        return played
    magnitude = np.abs(played)
    is_loud = magnitude > magnitude.max(axis=1, keepdims=True) / 10
    lengths = is_loud.sum(axis=1)
    return np.asarray(played[lengths >= _LONGEST_MARKS * lengths.max()])


class Excitation:
    """The excitation, ready to divide a recording into ``n_lags`` lags.

    Attributes
    ----------
    passband
        The excited frequencies in Hz.
    inner_band
        The same without the edges, which ring in a division.
    is_smooth
        Whether its magnitude spectrum is smooth, as that of a sweep is. Then
        `inverse` is exact within the passband. That of noise or music has
        notches, which `inverse` passes over rather than amplify the noise.
    inverse
        The spectrum that takes a recording to a noisy response. Outside the
        passband its gain stays what it is at the edge.
    """

    def __init__(
        self,
        samples: Array,
        sampling_rate: float,
        n_recorded: int,
        n_lags: int,
        frequency_range: tuple[float, float] | None,
    ) -> None:
        self.samples, self.sampling_rate = samples, sampling_rate
        self.n_lags, self.frequency_range = n_lags, frequency_range
        length = max(n_recorded, samples.size + n_lags - 1)
        self.n_fft = n_fft = int(fft.next_fast_len(length, real=True))
        self.span = active_span(samples, sampling_rate)
        self.spectrum: Array = fft.rfft(samples, n_fft)
        power = self.spectrum.real**2 + self.spectrum.imag**2
        size = max(round(_GROUP_HZ * n_fft / sampling_rate), 1)
        self._starts = np.arange(0, power.size, size)
        self._sizes = np.diff(self._starts, append=power.size)
        self._group_hz = (self._starts + self._sizes / 2) * (
            sampling_rate / n_fft
        )
        level = self._group_means(power) + 1e-20 * power.max()
        low, high = excited_band(self._group_hz, level)
        if frequency_range:
            low = max(low, frequency_range[0])
            high = min(high, frequency_range[1])
        if not low < high and not frequency_range:
            raise ValueError(
                Message(
                    "{system_input} holds a single frequency. A response "
                    "needs a broadband excitation, such as a sweep or noise."
                )
            )
        if not low < high:
            raise ValueError(
                Message(
                    "{system_input} has no energy within {frequency_range}. "
                    "Widen the range, or leave it out to have it found."
                )
            )
        self.passband = low, high
        self.inner_band = (
            low / _INSIDE[0],
            _INSIDE[1] * min(high, sampling_rate / 2),
        )
        first, last = np.minimum(
            np.searchsorted(self._group_hz, self.passband), level.size - 1
        )
        inside = slice(first, last + 1)

        scatter = self._group_means(power**2)[inside] / level[inside] ** 2 - 1
        self._scatter, self._inside_hz = scatter, self._group_hz[inside]
        knee = np.full_like(level, level[first])
        knee[last:] = level[last]
        # Wide holes in the spectrum of music hold only noise.
        nearby = uniform_filter1d(level, 64)[inside]
        knee[inside] = np.maximum(level[inside], 1e-3 * nearby)
        self.is_smooth = bool(
            np.median(scatter) < _SMOOTH_SCATTER
            and (knee == level)[inside].all()
        )
        if self.is_smooth:
            knee[inside] *= 0.01
            magnitude = np.sqrt(power) + 1e-150
            divisor = magnitude * np.sqrt(np.maximum(power, self._bins(knee)))
        else:
            divisor = np.maximum(power, self._bins(knee))
            gain = np.ones_like(level)
            gain[inside] = uniform_filter1d(
                self._group_means(power / divisor)[inside], 9
            )
            divisor *= np.interp(
                np.arange(power.size),
                self._starts + self._sizes / 2,
                np.maximum(gain, 0.25),
            )
        self.inverse: Array = self.spectrum.conj() / divisor

    def convolve(self, response: Array) -> Array:
        """Return the recording that a response gives."""
        return self._filter(response, self.spectrum)

    def divide(self, recording: Array) -> Array:
        """Return the noisy response; negative lags lie at the end."""
        return self._filter(recording, self.inverse)

    def noise_gain(self, basis: BandBasis) -> Array:
        """Return the power gain of `inverse` in each band."""
        power = self.inverse.real**2 + self.inverse.imag**2
        bins = (basis.edges * self.n_fft / self.sampling_rate).astype(int)
        sums = np.add.reduceat(power, bins[:-1])
        return np.asarray(sums / np.maximum(np.diff(bins), 1) + 1e-200)

    def delay(self, frequencies: Array) -> Array:
        """Return the sample at which a sweep passes each frequency."""
        return np.asarray(
            np.interp(
                np.clip(frequencies, *self.passband),
                self._group_hz,
                self._delays,
            )
        )

    def frequency_at(self, sample: float) -> float:
        """Return the frequency that a sweep has at a sample."""
        low, high = np.clip(self.passband, _GROUP_HZ, self.sampling_rate / 2)
        grid = np.geomspace(low, high, 1000)
        return float(grid[np.abs(self.delay(grid) - sample).argmin()])

    def last_heard(self, basis: BandBasis) -> Array:
        """Return the sample up to which each band must be recorded."""
        if not self.is_smooth:
            first, last = self.span
            return np.full(
                basis.n_bands, first + _LEAST_HEARD * (last - first)
            )
        lower, upper = 0.93 * basis.edges[:-1], 1.07 * basis.edges[1:]
        across = np.linspace(lower, upper, 8)
        return np.asarray(self.delay(across).max(axis=0))

    def lag_of_peak(self, divided: Array) -> int:
        """Return where a division peaks, which may be at a negative lag."""
        peak = int(np.abs(divided).argmax())
        return (
            peak - self.n_fft * (self.n_fft - peak < np.mean(self.span)).item()
        )

    @cached_property
    def period(self) -> float:
        """The samples after which the excitation repeats, or infinity."""
        first, last = self.span
        n_fft = fft.next_fast_len(2 * (last - first), real=True)
        # Compressed, so that a held note in music does not count.
        magnitude = np.abs(fft.rfft(self.samples[first:last], n_fft))
        similarity = fft.irfft(magnitude, n_fft)[: n_fft // 2]
        shortest = round(_SHORTEST_PERIOD_SECONDS * self.sampling_rate)
        lags = shortest + np.flatnonzero(
            similarity[shortest:] > _REPEATS * similarity[0]
        )
        if not lags.size:
            return np.inf
        return float(lags[0] + similarity[lags[0] :][: shortest // 2].argmax())

    @property
    def is_sweep_in_a_room(self) -> bool:
        """Whether it is a sweep with the ripple of a room in most octaves."""
        low, high = self._inside_hz[[0, -1]].clip(_RIPPLE_FROM_HZ)
        grid = np.geomspace(low, high, 100)
        ripple = np.interp(grid, self._inside_hz, self._scatter)
        order = np.corrcoef(self.delay(grid), np.log(grid) + 1e-9 * grid)[0, 1]
        return bool(
            np.quantile(ripple, 0.25) > _SMOOTH_SCATTER
            and abs(order) > _SWEEP_ORDER
        )

    @cached_property
    def _delays(self) -> Array:
        ramp = np.arange(self.samples.size) * self.samples
        moment = (fft.rfft(ramp, self.n_fft) * self.spectrum.conj()).real
        power = self._group_means(np.abs(self.spectrum) ** 2) + 1e-200
        return np.asarray(
            np.clip(self._group_means(moment) / power, *self.span)
        )

    def _filter(self, samples: Array, spectrum: Array) -> Array:
        product = fft.rfft(samples, self.n_fft) * spectrum
        return np.asarray(fft.irfft(product, self.n_fft, overwrite_x=True))

    def _group_means(self, per_bin: Array) -> Array:
        return np.asarray(np.add.reduceat(per_bin, self._starts) / self._sizes)

    def _bins(self, per_group: Array) -> Array:
        return np.repeat(per_group, self._sizes)
