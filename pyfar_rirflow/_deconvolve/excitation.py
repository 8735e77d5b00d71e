"""A known excitation, the band that it covers, and its inverse filter.

The inverse filter is a regularised spectral division. With the excitation's
spectrum X and a floor e that depends on the frequency, it is

    conj(X) / (|X| sqrt(max(|X|^2, e)))     for a sweep
    conj(X) / (g max(|X|^2, e))             for noise, an MLS or music

Within the passband, e lies 20 dB under the power of a sweep, so the division
is exact. For noise, e is the local mean of the power, so the notches of the
spectrum do not amplify the noise, and g makes up for the gain that this loses.
Outside the passband, e is the power at the nearer edge.
"""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message

# The constants are chosen by hand, unless their comment gives a reason.

# The active span is read from the power in frames of this length.
_SPAN_FRAME_SECONDS = 0.005
# A frame is active from this share of the greatest power on (-50 dB).
_ACTIVE_POWER_SHARE = 1e-5
# A quiet end that is shorter than this is a fade-out, and not silence.
_SPAN_FADE_OUT_SECONDS = 0.05
# Timing chirps sound for less than this share of the time of the sweep.
_TIMING_CHIRP_SHARE = 1 / 3

# The bins of the spectrum are averaged in groups of this width. Finer detail
# is finer than that of a room, and is not inverted.
_BIN_GROUP_HZ = 8
# The relative variance of a sweep's power within a group stays under this.
_MOST_SWEEP_RIPPLE = 0.01
# The floor e of a sweep within its passband, as a share of its power.
_SWEEP_REGULARISATION = 0.01
# A hole in the spectrum has less than this share of the mean power of this
# many groups around it.
_HOLE_POWER_SHARE = 1e-3
_HOLE_NEARBY_GROUPS = 64
# The gain g is smoothed over this many groups, and is at least this factor.
_MAKE_UP_GROUPS = 9
_LEAST_MAKE_UP_GAIN = 0.25

# The edges of the passband are sought on a grid of this resolution.
_EDGE_STEPS_PER_OCTAVE = 12
# The core of the passband lies within this level of its maximum.
_PASSBAND_CORE_DB = 6
# Beyond an edge, the level falls by this much within half an octave, or to
# this level under the maximum.
_EDGE_FALL_DB = 12
_UNEXCITED_DB = -50
# A narrow fade-out is sought above this share of the upper edge. It ends the
# passband at this share of the median power there.
_TOP_FADE_FREQUENCY_SHARE = 0.85
_TOP_FADE_POWER_SHARE = 0.02
# The edges ring in a division. The inner band keeps these frequency ratios to
# the lower and to the upper edge.
_INNER_BAND_LOW_RATIO = 0.7
_INNER_BAND_HIGH_RATIO = 0.9

# Of noise as the excitation, this share must be recorded for a lag to count.
_LEAST_RECORDED_NOISE_SHARE = 0.3
# An excitation repeats if its normalised autocorrelation exceeds this. Two
# periods give a third.
_PERIOD_CORRELATION = 0.2
# What repeats sooner than this may be an echo.
SHORTEST_PERIOD_SECONDS = 0.2
# It is a period nevertheless if it is at least this long, and if the samples
# of neighbouring periods have this correlation. An echo gives at most 0.5.
_SHORTEST_EXACT_PERIOD_SECONDS = 0.02
_EXACT_PERIOD_CORRELATION = 0.9
# A sweep that starts in the infrasound is of use from this frequency on.
_LOWEST_AUDIBLE_HZ = 20
# The ripple of a room is judged above this frequency.
_ROOM_RIPPLE_FROM_HZ = 100
# The group delay of a sweep and its log frequency have at least this
# correlation. That of a linear sweep is about 0.9.
_SWEEP_DELAY_CORRELATION = 0.8


class Excitation:
    """An excitation, prepared to deconvolve a recording into ``n_lags`` lags.

    ``samples`` is (sample,), and ``n_recorded`` is the length of the
    recording. ``frequency_range`` narrows the passband, in Hz.

    Attributes
    ----------
    n_fft
        The length of all transforms, and so of a raw IR.
    span
        The first sample that sounds, and the one after the last.
    passband
        The lowest and the highest excited frequency in Hz.
    inner_band
        The passband without its edges, which ring in a division.
    is_sweep
        Whether the magnitude spectrum is smooth, as that of a sweep is. That
        of noise or music has notches.
    spectrum, inverse_spectrum
        The real FFTs of the excitation and of its inverse filter, (bin,).
    """

    def __init__(
        self,
        samples: Array,
        sampling_rate: float,
        n_recorded: int,
        n_lags: int,
        frequency_range: tuple[float, float] | None,
    ) -> None:
        self.samples = samples
        self.sampling_rate = sampling_rate
        self.n_lags = n_lags
        self.frequency_range = frequency_range
        self.span = _excitation_span(samples, sampling_rate)
        length = max(n_recorded, samples.size + n_lags - 1)
        self.n_fft = int(fft.next_fast_len(length, real=True))
        self.spectrum: Array = fft.rfft(samples, self.n_fft)
        power = self.spectrum.real**2 + self.spectrum.imag**2

        size = max(round(_BIN_GROUP_HZ * self.n_fft / sampling_rate), 1)
        self._group_starts = np.arange(0, power.size, size)
        self._group_sizes = np.diff(self._group_starts, append=power.size)
        self._group_centres = self._group_starts + self._group_sizes / 2
        self._group_hz = self._group_centres * (sampling_rate / self.n_fft)
        group_power = self._group_means(power) + 1e-20 * power.max()

        low, high = _passband(self._group_hz, group_power, frequency_range)
        self.passband = low, high
        self.inner_band = (
            low / _INNER_BAND_LOW_RATIO,
            _INNER_BAND_HIGH_RATIO * min(high, sampling_rate / 2),
        )
        edge_groups = np.searchsorted(self._group_hz, self.passband)
        first, last = np.minimum(edge_groups, group_power.size - 1)
        self._inside = inside = slice(first, last + 1)

        # The ripple is the relative variance of the power within a group.
        mean_square = self._group_means(power**2)
        self._ripple = mean_square[inside] / group_power[inside] ** 2 - 1
        floor = _regularisation_floor(group_power, inside)
        has_no_holes = (floor == group_power)[inside].all()
        self.is_sweep = bool(
            np.median(self._ripple) < _MOST_SWEEP_RIPPLE and has_no_holes
        )
        if self.is_sweep:
            floor[inside] *= _SWEEP_REGULARISATION
        divisor = self._divisor(power, floor)
        self.inverse_spectrum: Array = self.spectrum.conj() / divisor

    def convolve(self, response: Array) -> Array:
        """Return the recording, (n_fft,), that a response (lag,) gives."""
        return self._filter(response, self.spectrum)

    def inverse_filter(self, recorded: Array) -> Array:
        """Return the raw IR, (n_fft,), of recorded samples (sample,).

        The negative lags lie at its end.
        """
        return self._filter(recorded, self.inverse_spectrum)

    def noise_gain(self, basis: BandBasis) -> Array:
        """Return the power gain of the inverse filter, (band,)."""
        inverse = self.inverse_spectrum
        power = inverse.real**2 + inverse.imag**2
        bins = (basis.edges * self.n_fft / self.sampling_rate).astype(int)
        sums = np.add.reduceat(power, bins[:-1])
        return sums / np.maximum(np.diff(bins), 1) + 1e-200

    def group_delay(self, frequencies: Array) -> Array:
        """Return the samples at which a sweep passes frequencies in Hz.

        The result has the shape of ``frequencies``.
        """
        excited = np.clip(frequencies, *self.passband)
        return np.interp(excited, self._group_hz, self._group_delays)

    def frequency_at(self, sample: float) -> float:
        """Return the frequency in Hz that a sweep has at a sample."""
        nyquist = self.sampling_rate / 2
        low, high = np.clip(self.passband, _BIN_GROUP_HZ, nyquist)
        grid = np.geomspace(low, high, 1000)
        return float(grid[np.abs(self.group_delay(grid) - sample).argmin()])

    def band_from(self, sample: float) -> tuple[float, float]:
        """Return the band in Hz that a sweep covers from a sample on.

        It is the whole passband if only infrasound comes before that sample.
        """
        low, high = self.passband
        edge = self.frequency_at(sample)
        if edge >= self.frequency_at(self.span[1]):
            return low, edge
        return (edge if edge > _LOWEST_AUDIBLE_HZ else low), high

    def needed_until(self, basis: BandBasis) -> Array:
        """Return up to which sample lag 0 must be recorded, (band,)."""
        if not self.is_sweep:
            first, last = self.span
            enough = first + _LEAST_RECORDED_NOISE_SHARE * (last - first)
            return np.full(basis.n_bands, enough)
        # A band reaches a little beyond its edges.
        lower = 0.93 * basis.edges[:-1]
        upper = 1.07 * basis.edges[1:]
        return self.group_delay(np.linspace(lower, upper, 8)).max(axis=0)

    def lag_of_peak(self, raw_ir: Array) -> int:
        """Return the lag, maybe negative, at which a raw IR (n_fft,) peaks."""
        peak = int(np.abs(raw_ir).argmax())
        if self.n_fft - peak < np.mean(self.span):
            return peak - self.n_fft
        return peak

    @cached_property
    def period(self) -> float:
        """The samples after which the excitation repeats, or infinity."""
        first, last = self.span
        sound = self.samples[first:last]
        n_fft = fft.next_fast_len(2 * sound.size, real=True)
        # With the magnitude in place of the power, a held note in music does
        # not count as a repetition.
        magnitude = np.abs(fft.rfft(sound, n_fft))
        correlation = fft.irfft(magnitude, n_fft)[: n_fft // 2]
        shortest = round(SHORTEST_PERIOD_SECONDS * self.sampling_rate)
        repeats = correlation > _PERIOD_CORRELATION * correlation[0]
        least = round(_SHORTEST_EXACT_PERIOD_SECONDS * self.sampling_rate)
        if repeats[least:shortest].any():
            lag = least + int(correlation[least:shortest].argmax())
            if _repeats_exactly(sound, lag):
                return float(lag)
        if not repeats[shortest:].any():
            return np.inf
        rise = shortest + repeats[shortest:].argmax()
        return float(rise + correlation[rise:][: shortest // 2].argmax())

    @property
    def is_sweep_in_a_room(self) -> bool:
        """Whether it is a sweep with the ripple of a room in most octaves."""
        inside_hz = self._group_hz[self._inside]
        low, high = inside_hz[[0, -1]].clip(_ROOM_RIPPLE_FROM_HZ)
        grid = np.geomspace(low, high, 100)
        ripple = np.interp(grid, inside_hz, self._ripple)
        log_hz = np.log(grid) + 1e-9 * grid
        correlation = np.corrcoef(self.group_delay(grid), log_hz)[0, 1]
        return bool(
            np.quantile(ripple, 0.25) > _MOST_SWEEP_RIPPLE
            and abs(correlation) > _SWEEP_DELAY_CORRELATION
        )

    @cached_property
    def _group_delays(self) -> Array:
        """Re(FFT(n x) conj(X)) / |X|^2 in samples, (group,)."""
        ramp = np.arange(self.samples.size) * self.samples
        moment = (fft.rfft(ramp, self.n_fft) * self.spectrum.conj()).real
        power = self._group_means(np.abs(self.spectrum) ** 2) + 1e-200
        return np.clip(self._group_means(moment) / power, *self.span)

    def _divisor(self, power: Array, floor: Array) -> Array:
        """Return the denominator of the inverse filter, (bin,).

        ``power`` is |X|^2, (bin,), and ``floor`` is e, (group,).
        """
        regularised = np.maximum(power, np.repeat(floor, self._group_sizes))
        if self.is_sweep:
            magnitude = np.sqrt(power) + 1e-150
            return magnitude * np.sqrt(regularised)
        passed = self._group_means(power / regularised)
        g = np.ones_like(floor)
        g[self._inside] = uniform_filter1d(
            passed[self._inside], _MAKE_UP_GROUPS
        )
        g = np.maximum(g, _LEAST_MAKE_UP_GAIN)
        bins = np.arange(power.size)
        return regularised * np.interp(bins, self._group_centres, g)

    def _filter(self, samples: Array, spectrum: Array) -> Array:
        """Convolve (sample,) circularly with a filter's spectrum, (bin,)."""
        product = fft.rfft(samples, self.n_fft) * spectrum
        return fft.irfft(product, self.n_fft, overwrite_x=True)

    def _group_means(self, per_bin: Array) -> Array:
        """Average values of the shape (bin,) to the shape (group,)."""
        return np.add.reduceat(per_bin, self._group_starts) / self._group_sizes


def without_idle_side(excitations: Array) -> Array:
    """Drop the side of a stereo file that is silent or has timing chirps.

    ``excitations`` is (*cshape, sample). Only the cshape (2,) is stereo.
    """
    if excitations.shape[:-1] != (2,):
        return excitations
    magnitude = np.abs(excitations)
    is_loud = magnitude > magnitude.max(axis=1, keepdims=True) / 10
    n_loud = is_loud.sum(axis=1)
    return excitations[n_loud >= _TIMING_CHIRP_SHARE * n_loud.max()]


def _excitation_span(samples: Array, sampling_rate: float) -> tuple[int, int]:
    """Return the start and the stop of the sound in samples, (sample,)."""
    size = round(_SPAN_FRAME_SECONDS * sampling_rate)
    offset = np.median(samples) if samples.size > 10 * size else 0
    padded = np.pad(samples - offset, (0, -samples.size % size))
    power = frame_powers(padded, size)
    active = np.flatnonzero(power >= _ACTIVE_POWER_SHARE * power.max())
    start = int(active[0]) * size
    stop = int(active[-1] + 1) * size
    zeros_from = int(np.flatnonzero(samples)[-1]) + 1
    if zeros_from - stop < _SPAN_FADE_OUT_SECONDS * sampling_rate:
        # A fade-out itself may end in one or two zeros.
        stop = zeros_from if samples.size - zeros_from > 2 else samples.size
    return start, stop


def _repeats_exactly(sound: Array, lag: int) -> bool:
    """Tell whether samples, (sample,), are the same again after a lag."""
    earlier = sound[:-lag]
    later = sound[lag:]
    norm = np.linalg.norm(earlier) * np.linalg.norm(later)
    return bool(earlier @ later > _EXACT_PERIOD_CORRELATION * norm)


def _regularisation_floor(power: Array, inside: slice) -> Array:
    """Return the floor e for noise or music, given the power, both (group,).

    ``inside`` selects the groups of the passband.
    """
    last = inside.stop - 1
    floor = np.full_like(power, power[inside.start])
    floor[last:] = power[last]
    # Where the spectrum of music has a wide hole, only noise is recorded.
    nearby = uniform_filter1d(power, _HOLE_NEARBY_GROUPS)[inside]
    floor[inside] = np.maximum(power[inside], _HOLE_POWER_SHARE * nearby)
    return floor


def _passband(
    frequencies: Array,
    power: Array,
    frequency_range: tuple[float, float] | None,
) -> tuple[float, float]:
    """Return the excited band within the user's range, in Hz.

    ``frequencies`` in Hz and ``power`` are (group,).
    """
    low, high = _band_edges(frequencies, power)
    high = _before_top_fade(frequencies, power, high)
    if frequency_range:
        low = max(low, frequency_range[0])
        high = min(high, frequency_range[1])
    if low < high:
        return low, high
    if frequency_range:
        raise ValueError(
            Message(
                "{system_input} has no energy within {frequency_range}. "
                "Widen the range, or leave it out to have it found."
            )
        )
    raise ValueError(
        Message(
            "{system_input} holds a single frequency. A response "
            "needs a broadband excitation, such as a sweep or noise."
        )
    )


def _band_edges(frequencies: Array, power: Array) -> tuple[float, float]:
    """Return in Hz where the spectrum falls steeply, or very far.

    ``frequencies`` in Hz and ``power`` are (group,). Without such a fall, the
    lower edge is 0 and the upper edge is infinity.
    """
    octaves = np.log2(frequencies)
    width = 1 / _EDGE_STEPS_PER_OCTAVE
    grid = np.arange(octaves[0], octaves[-1] + width, width)
    steps = np.round((octaves - octaves[0]) * _EDGE_STEPS_PER_OCTAVE)
    steps = steps.astype(int)
    counts = np.bincount(steps, minlength=grid.size)
    filled = np.flatnonzero(counts)
    means = np.bincount(steps, power)[filled] / counts[filled]
    white_db = np.interp(np.arange(grid.size), filled, 10 * np.log10(means))
    pink_db = white_db + 3 * (grid - grid[0])
    # The spectrum is judged against white or pink noise, whichever it follows
    # over the wider band.
    level_db = max(
        white_db - white_db.max(),
        pink_db - pink_db.max(),
        key=lambda level: (level > -_PASSBAND_CORE_DB).sum(),
    )
    core = np.flatnonzero(level_db > -_PASSBAND_CORE_DB)
    below = _steps_to_edge(level_db[: core[0] + 1][::-1])
    above = _steps_to_edge(level_db[core[-1] :])
    low = 0.0 if below is None else 2 ** grid[core[0] - below]
    high = np.inf if above is None else 2 ** grid[core[-1] + above]
    return float(low), float(high)


def _steps_to_edge(level_db: Array) -> int | None:
    """Return the last excited step, or ``None`` if there is no edge.

    ``level_db`` is (step,), from the core of the passband outwards.
    """
    envelope = np.maximum.accumulate(level_db[::-1])[::-1]
    padded = np.pad(envelope, (0, _EDGE_STEPS_PER_OCTAVE), mode="edge")
    half_octave_on = padded[_EDGE_STEPS_PER_OCTAVE // 2 :][: level_db.size]
    falls = envelope - half_octave_on > _EDGE_FALL_DB
    falls |= half_octave_on < _UNEXCITED_DB
    if not falls.any():
        return None
    first = int(falls.argmax())
    is_excited = envelope[first:] > envelope[first] - _PASSBAND_CORE_DB
    return first + int(is_excited.sum()) - 1


def _before_top_fade(frequencies: Array, power: Array, high: float) -> float:
    """Lower the upper edge in Hz to a fade-out that the grid is too wide for.

    ``frequencies`` in Hz and ``power`` are (group,).
    """
    top = min(high, frequencies[-1])
    is_near = frequencies > _TOP_FADE_FREQUENCY_SHARE * top
    is_near &= frequencies <= top
    if is_near.sum() < 8:
        return high
    smooth = uniform_filter1d(power[is_near], 4)
    is_excited = smooth >= _TOP_FADE_POWER_SHARE * np.median(smooth)
    last = np.flatnonzero(is_excited)[-1]
    if last == smooth.size - 1:
        return high
    return float(frequencies[is_near][last])
