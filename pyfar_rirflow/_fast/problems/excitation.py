"""A known excitation: the band that it covers, and how to undo it."""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.basis import BandBasis
from pyfar_rirflow._fast.extent import frame_powers

# Detail finer than this is finer than a room's, and is averaged, not inverted.
_GROUP_HZ = 8
_TAPER_OCTAVES = 1 / 3


def active_span(samples: Array, sampling_rate: float) -> tuple[int, int]:
    """Return where an excitation sounds, without the silence around it."""
    size = round(0.005 * sampling_rate)
    offset = samples.mean() if samples.size > 10 * size else 0
    padded = np.pad(samples - offset, (0, -samples.size % size))
    power = frame_powers(padded, size)
    loud = np.flatnonzero(power >= 1e-5 * power.max())
    start, stop = int(loud[0]) * size, int(loud[-1] + 1) * size
    last = int(np.flatnonzero(samples)[-1]) + 1
    # The end of a fade-out is no silence.
    if last - stop < 0.05 * sampling_rate:
        stop = last if samples.size - last > 2 else samples.size
    return start, stop


class Excitation:
    """The excitation at one FFT length.

    Attributes
    ----------
    passband
        The excited frequencies in Hz.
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
        n_fft: int,
        frequency_range: tuple[float, float] | None,
    ) -> None:
        self.samples, self.sampling_rate = samples, sampling_rate
        self.n_fft = n_fft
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
        low, high = _excited_band(self._group_hz, level)
        high = min(high, _top_edge(self._group_hz, level, high))
        if frequency_range:
            low = max(low, frequency_range[0])
            high = min(high, frequency_range[1])
        if not low < high:
            raise ValueError(
                "system_input has no energy within frequency_range. Widen "
                "the range, or leave it out to have it found."
            )
        self.passband = low, high
        first, last = np.minimum(
            np.searchsorted(self._group_hz, self.passband), level.size - 1
        )
        inside = slice(first, last + 1)

        scatter = self._group_means(power**2)[inside] / level[inside] ** 2 - 1
        knee = np.full_like(level, level[first])
        knee[last:] = level[last]
        # Wide holes in the spectrum of music hold only noise.
        nearby = uniform_filter1d(level, 64)[inside]
        knee[inside] = np.maximum(level[inside], 1e-3 * nearby)
        self.is_smooth = bool(
            np.median(scatter) < 0.01 and (knee == level)[inside].all()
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

    def taper(self, basis: BandBasis) -> Array | None:
        """Return gains that fall to zero just outside the passband."""
        low, high = self.passband
        frequencies = basis.frequencies()
        gain = np.ones(frequencies.size)
        for outside, edge in (
            (frequencies < low, low),
            (frequencies > high, high),
        ):
            octaves = np.abs(np.log2(frequencies[outside] / edge))
            share = np.minimum(octaves / _TAPER_OCTAVES, 1)
            gain[outside] = np.cos(np.pi / 2 * share) ** 2
        return None if gain.all() and gain.min() == 1 else gain

    def delay(self, frequencies: Array) -> Array:
        """Return the sample at which a sweep passes each frequency."""
        return np.asarray(np.interp(frequencies, self._group_hz, self._delays))

    def last_arrival(self, basis: BandBasis) -> Array:
        """Return the sample by which a sweep has left each band."""
        lower, upper = 0.93 * basis.edges[:-1], 1.07 * basis.edges[1:]
        across = np.clip(np.linspace(lower, upper, 8), *self.passband)
        return np.asarray(self.delay(across).max(axis=0))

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


def _excited_band(frequencies: Array, power: Array) -> tuple[float, float]:
    """Find the edges: where the spectrum falls steeply, or very far."""
    per_octave = 12
    octaves = np.log2(frequencies)
    grid = np.arange(octaves[0], octaves[-1] + 1 / per_octave, 1 / per_octave)
    step = np.round((octaves - octaves[0]) * per_octave).astype(int)
    counts = np.bincount(step, minlength=grid.size)
    filled = np.flatnonzero(counts)
    means = np.bincount(step, power)[filled] / counts[filled]
    white = np.interp(np.arange(grid.size), filled, 10 * np.log10(means))
    pink = white + 3 * (grid - grid[0])
    # Judge the spectrum as the kind that it is flatter as.
    level = max(
        (white - white.max(), pink - pink.max()), key=lambda x: (x > -6).sum()
    )
    core = np.flatnonzero(level > -6)
    below = _edge(level[: core[0] + 1][::-1], per_octave)
    above = _edge(level[core[-1] :], per_octave)
    low = 0.0 if below is None else 2 ** grid[core[0] - below]
    high = np.inf if above is None else 2 ** grid[core[-1] + above]
    return float(low), float(high)


def _top_edge(frequencies: Array, power: Array, high: float) -> float:
    """Find a fade-out that is too narrow for steps of a twelfth octave."""
    top = min(high, frequencies[-1])
    near = (frequencies > 0.85 * top) & (frequencies <= top)
    if near.sum() < 8:
        return high
    smooth = uniform_filter1d(power[near], 4)
    last = np.flatnonzero(smooth >= 0.02 * np.median(smooth))[-1]
    return high if last == smooth.size - 1 else float(frequencies[near][last])


def _edge(level: Array, per_octave: int) -> int | None:
    """Walk outwards from the core, and return the last excited step."""
    ceiling = np.maximum.accumulate(level[::-1])[::-1]
    ahead = np.pad(ceiling, (0, per_octave), mode="edge")
    half_octave_on = ahead[per_octave // 2 :][: level.size]
    lost = (ceiling - half_octave_on > 12) | (half_octave_on < -50)
    if not lost.any():
        return None
    first = int(lost.argmax())
    return first + int((ceiling[first:] > ceiling[first] - 6).sum()) - 1
