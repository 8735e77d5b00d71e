"""The spectrogram in which disturbances are sought, and its excess power.

For a sweep, the early part of the response is subtracted first. That part is
the loudest, and no smooth model predicts it. Without it, it neither hides a
disturbance nor is taken for one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import (
    maximum_filter1d,
    median_filter,
    uniform_filter,
    uniform_filter1d,
)

from pyfar_rirflow._deconvolve.deconvolution_setup import DeconvolutionSetup
from pyfar_rirflow._deconvolve.raw_levels import HIGHEST_SWEEP_HARMONIC
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.stft import Frames
from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand, with the margins that they name.

# Power is averaged over patches of (bins, frames). The small patch finds tones
# and thumps, and the wide patch finds clicks.
SMALL_PATCH = 3, 5
_WIDE_PATCH = 21, 3
# A bin counts with at most this power ratio, so it cannot fill a wide patch.
_LOUDEST_IN_WIDE_PATCH = 10
# Chance reaches these power ratios in about one patch of a million.
_CERTAIN_SMALL_RATIO = 8
_CERTAIN_WIDE_RATIO = 4
# Chance reaches these in about one patch of a hundred.
_LIKELY_SMALL_RATIO = 2.5
_LIKELY_WIDE_RATIO = 3

# The early part lies between these times after the onset.
_EARLY_PART_FROM_SECONDS = -0.015
_EARLY_PART_TO_SECONDS = 0.08
# Its window has fades of this length, and begins this long before the onset.
_EARLY_PART_FADE_SECONDS = 0.02
_EARLY_PART_LEAD_SECONDS = 0.03
# A reflection has, in one step of this length, this many times the median
# power of this many steps around it.
_REFLECTION_STEP_SECONDS = 0.001
_REFLECTION_OVER_MEDIAN = 10
_REFLECTION_NEARBY_STEPS = 31
# A rise is judged against the level in patches of these (bins, frames), from
# this time after the early part on.
_RISE_BASE_PATCH = 7, 7
_RISE_AFTER_EARLY_SECONDS = 0.03
# A coefficient of which less than this share is left counts as unobserved.
_LEAST_UNMASKED_SHARE = 0.05


@dataclass(frozen=True)
class Excess:
    """Power over its expectation, in small and in wide patches.

    All arrays are (frequency, frame).
    """

    small: Array
    wide: Array

    @classmethod
    def of(cls, ratio: Array) -> "Excess":
        """Average a power ratio, (frequency, frame), over both patches."""
        return cls(
            uniform_filter(ratio, SMALL_PATCH),
            uniform_filter(
                np.minimum(ratio, _LOUDEST_IN_WIDE_PATCH), _WIDE_PATCH
            ),
        )

    @property
    def ratio(self) -> Array:
        """The larger of the ratios in the two patches."""
        return np.maximum(self.small, self.wide)

    @property
    def is_certain(self) -> Array:
        """Where chance does not explain the excess."""
        return (self.small > _CERTAIN_SMALL_RATIO) | (
            self.wide > _CERTAIN_WIDE_RATIO
        )

    @property
    def is_likely(self) -> Array:
        """Where the excess is a disturbance, if there is one at that time."""
        return (self.small > _LIKELY_SMALL_RATIO) | (
            self.wide > _LIKELY_WIDE_RATIO
        )


class SweepSpectrogram:
    """The spectrogram of a recorded sweep, without the early response.

    ``recording`` is (sample,), and ``raw_ir`` is (n_fft,). The attributes are
    (frequency, frame), and powers are relative to the recording's peak.

    Attributes
    ----------
    power, early_power
        The power of the recording without the early part, and of that part.
    age
        The seconds since the direct sound passed this frequency.
    is_early, among_harmonics, at_start
        Where the early part was, and where there may be distortion products
        or the click with which a sweep begins.
    """

    def __init__(
        self,
        setup: DeconvolutionSetup,
        recording: Array,
        raw_ir: Array,
        variances: ChannelVariances,
    ) -> None:
        self.excitation = excitation = setup.excitation
        self._basis = setup.basis
        self._raw_ir = raw_ir
        onset = variances.observation.onset
        rate = excitation.sampling_rate
        self._onset = onset
        self.onset_seconds = onset / rate
        self.frames = frames = Frames(recording.size, rate)
        self.scale = np.abs(recording).max()
        self._reflections = _reflections(raw_ir, variances)
        lags = np.arange(
            -round(rate * _EARLY_PART_LEAD_SECONDS),
            setup.basis.n_samples - onset,
        )
        window = np.zeros(raw_ir.size)
        window.put(onset + lags, self._window(lags / rate), mode="wrap")
        early = excitation.convolve(window * raw_ir)[: recording.size]
        self._early = early / self.scale
        # An offset would be a click at each end.
        rest = recording - early - np.median(recording)
        self._spectra = frames.spectra(rest / self.scale)
        self.power = np.abs(self._spectra) ** 2

        def age_of(frequencies: Array) -> Array:
            passing = onset + excitation.group_delay(frequencies)[:, None]
            return np.asarray((frames.centres - passing) / rate, np.float32)

        self.age = age_of(frames.frequencies)
        reach = frames.size / rate
        first = _EARLY_PART_FROM_SECONDS
        last = _EARLY_PART_TO_SECONDS
        self.is_early = (self.age > first - reach) & (self.age < last)
        self.among_harmonics = (self.age < 0) & (
            age_of(frames.frequencies / HIGHEST_SWEEP_HARMONIC) > -reach
        )
        since_start = (frames.centres - onset - excitation.span[0]) / rate
        self.at_start = (self.age < 0) & (np.abs(since_start) < last + reach)
        peak = np.abs(excitation.samples).max()
        sweep = frames.power(excitation.samples / peak).astype(float)
        self._n_fft = fft.next_fast_len(
            sweep.shape[1] + setup.basis.size // frames.hop + 2,
            real=True,
        )
        self._sweep = fft.rfft(sweep * (peak / self.scale) ** 2, self._n_fft)

    @cached_property
    def rise(self) -> Array:
        """The power over its minimum since the early part.

        It is infinite until shortly after that part.
        """
        is_late = self.age > _EARLY_PART_TO_SECONDS + _RISE_AFTER_EARLY_SECONDS
        level = np.where(
            is_late, uniform_filter(self.power, _RISE_BASE_PATCH), np.inf
        )
        least = np.minimum.accumulate(np.abs(level), axis=1) + 1e-30
        rise = uniform_filter(self.power, SMALL_PATCH) / least
        return np.where(is_late, rise, np.inf)

    @property
    def early_power(self) -> Array:
        """The spectrogram of the early part."""
        return self.frames.power(self._early)

    def reverberation(self, variances: ChannelVariances) -> Array:
        """Return the power that a fitted decay predicts."""
        basis = self._basis
        frames = self.frames
        lags = np.arange(basis.n_samples // frames.hop + 2) * frames.hop
        time = variances.observation.seconds(lags)
        energy = variances.decay.variance(np.tile(time, (basis.n_bands, 1)))
        energy *= frames.hop * variances.observation.scale**2
        energy *= time > _EARLY_PART_TO_SECONDS - _EARLY_PART_FADE_SECONDS / 2
        bands = np.searchsorted(basis.edges[1:-1], frames.frequencies)
        spectra = fft.rfft(energy, self._n_fft)[bands]
        power = fft.irfft(self._sweep * spectra)[:, : self.power.shape[1]]
        return uniform_filter1d(np.abs(power).astype(np.float32), 3, axis=0)

    def response_without(self, mask: Array) -> Array:
        """Return the raw IR without a mask's part, (frequency, frame)."""
        removed = self.scale * self.frames.samples(mask * self._spectra)
        return self._raw_ir - self.excitation.inverse_filter(removed)

    def observed_share(self, mask: Array) -> Array:
        """Return the share of each coefficient that a mask leaves.

        ``mask`` is (frequency, frame), and the result is (coefficient,).
        """
        basis = self._basis
        frames = self.frames
        lags = np.arange(basis.size // frames.hop + 2)
        delays = self.excitation.group_delay(frames.frequencies)
        columns = lags + np.round(delays / frames.hop).astype(int)[:, None]
        by_lag = np.take_along_axis(
            mask, columns.clip(0, mask.shape[1] - 1), 1
        )
        exposed = 1 - self._window(
            (lags * frames.hop - self._onset) / basis.sampling_rate
        )
        bins = np.round(basis.edges / frames.frequencies[1]).astype(int)
        share = 1 - np.concatenate(
            [
                np.interp(
                    basis.positions[band],
                    lags * frames.hop,
                    exposed * by_lag[low : max(high, low + 1)].mean(axis=0),
                )
                for band, low, high in zip(
                    basis.slices, bins, bins[1:], strict=False
                )
            ]
        )
        return np.where(share > _LEAST_UNMASKED_SHARE, share, 0)

    def _window(self, seconds: Array) -> Array:
        """Return 1 for the early part and the echoes, and 0 far from them.

        ``seconds`` holds times after the onset, in any shape.
        """
        return np.interp(seconds, *self._reflections, left=0, right=0)


def _reflections(
    raw_ir: Array, variances: ChannelVariances
) -> tuple[Array, Array]:
    """Return times after the onset in s, and a window over the reflections.

    The inverse filter disperses a sound in the room, but not a reflection.
    ``raw_ir`` is (n_fft,), and both results are (step,).
    """
    basis = variances.observation.basis
    onset = variances.observation.onset
    size = round(_REFLECTION_STEP_SECONDS * basis.sampling_rate)
    step = size / basis.sampling_rate
    n_before = round(_EARLY_PART_LEAD_SECONDS / step)
    lags = np.arange(
        onset - n_before * size, max(basis.n_samples, onset + size)
    )
    treble = frame_powers(np.diff(raw_ir.take(lags, mode="wrap")), size)
    seconds = (np.arange(treble.size) + 0.5 - n_before) * step
    is_sharp = treble > _REFLECTION_OVER_MEDIAN * median_filter(
        treble, _REFLECTION_NEARBY_STEPS
    )
    delays = [arrival.delay for arrival in variances.fit.arrivals]
    is_sharp[np.searchsorted(seconds[:-1], delays)] = True
    is_rooms = maximum_filter1d(
        is_sharp & (seconds > 0), _REFLECTION_NEARBY_STEPS
    )
    is_rooms |= (seconds > _EARLY_PART_FROM_SECONDS) & (
        seconds < _EARLY_PART_TO_SECONDS
    )
    return seconds, uniform_filter1d(
        is_rooms.astype(float), round(_EARLY_PART_FADE_SECONDS / step)
    )
