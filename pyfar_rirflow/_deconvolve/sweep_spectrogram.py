"""The spectrogram of a recorded sweep, without the early part of the response.

That part is the loudest, and no smooth model predicts it. Once it is
subtracted, it neither hides a disturbance nor is taken for one.
"""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import (
    maximum_filter1d,
    median_filter,
    uniform_filter,
    uniform_filter1d,
)

from pyfar_rirflow._deconvolve.excess import SMALL_PATCH
from pyfar_rirflow._deconvolve.excitation import HARMONICS
from pyfar_rirflow._deconvolve.measurement import Measurement
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.stft import Frames
from pyfar_rirflow._dsp.types import Array

# The early part about the onset, its fades, and how much lies before all that.
_EARLY_SECONDS, _RAMP_SECONDS, _LEAD_SECONDS = (-0.015, 0.08), 0.02, 0.03
# A reflection has this much more power in one step than is usual around it.
_SHARP, _STEP_SECONDS, _AROUND_STEPS = 10, 0.001, 31
# A level that a rise is judged by, in bins and frames, and clear of that part.
_BASE_PATCH, _RISE_FROM_SECONDS = (7, 7), 0.03
_LEAST_SHARE = 0.05  # of a coefficient; less counts as unobserved


class SweepSpectrogram:
    """Arrays are (frequency, frame), relative to the recording's peak.

    Attributes
    ----------
    power, early_power
        Of the recording without the early part, and of that part.
    age
        The seconds since the direct sound passed this frequency.
    is_early, among_harmonics, at_start
        Where the early part was, and where there may be distortion products
        or the click with which a sweep begins.
    """

    def __init__(
        self,
        measurement: Measurement,
        recording: Array,
        divided: Array,
        channel: ChannelVariances,
    ) -> None:
        self.excitation = excitation = measurement.excitation
        self._basis, self._divided = measurement.basis, divided
        onset = channel.observation.onset
        rate, self._onset = excitation.sampling_rate, onset
        self.frames = frames = Frames(recording.size, rate)
        self.scale = np.abs(recording).max()
        self._reflections = _reflections(divided, channel)
        lags = np.arange(
            -round(rate * _LEAD_SECONDS), measurement.basis.n_samples - onset
        )
        window = np.zeros(divided.size)
        window.put(onset + lags, self._window(lags / rate), mode="wrap")
        early = excitation.convolve(window * divided)[: recording.size]
        self._early = early / self.scale
        # An offset would be a click at each end.
        rest = recording - early - np.median(recording)
        self._spectra = frames.spectra(rest / self.scale)
        self.power = np.abs(self._spectra) ** 2

        def age_of(frequencies: Array) -> Array:
            passing = onset + excitation.delay(frequencies)[:, None]
            return np.asarray((frames.centres - passing) / rate, np.float32)

        self.age, reach = age_of(frames.frequencies), frames.size / rate
        first, last = _EARLY_SECONDS
        self.is_early = (self.age > first - reach) & (self.age < last)
        self.among_harmonics = (self.age < 0) & (
            age_of(frames.frequencies / HARMONICS) > -reach
        )
        since_start = (frames.centres - onset - excitation.span[0]) / rate
        self.at_start = (self.age < 0) & (np.abs(since_start) < last + reach)
        peak = np.abs(excitation.samples).max()
        sweep = frames.power(excitation.samples / peak).astype(float)
        self._n_fft = fft.next_fast_len(
            sweep.shape[1] + measurement.basis.size // frames.hop + 2,
            real=True,
        )
        self._sweep = fft.rfft(sweep * (peak / self.scale) ** 2, self._n_fft)

    @cached_property
    def rise(self) -> Array:
        """The power over the least since the early part; before, infinity."""
        is_late = self.age > _EARLY_SECONDS[1] + _RISE_FROM_SECONDS
        level = np.where(
            is_late, uniform_filter(self.power, _BASE_PATCH), np.inf
        )
        least = np.minimum.accumulate(np.abs(level), axis=1) + 1e-30
        rise = uniform_filter(self.power, SMALL_PATCH) / least
        return np.where(is_late, rise, np.inf)

    @property
    def early_power(self) -> Array:
        """The spectrogram of the early part."""
        return self.frames.power(self._early)

    def reverberation(self, channel: ChannelVariances) -> Array:
        """Return the power that a fitted decay predicts."""
        basis, frames = self._basis, self.frames
        lags = np.arange(basis.n_samples // frames.hop + 2) * frames.hop
        time = channel.observation.seconds(lags)
        energy = channel.decay.variance(np.tile(time, (basis.n_bands, 1)))
        energy *= frames.hop * channel.observation.scale**2
        energy *= time > _EARLY_SECONDS[1] - _RAMP_SECONDS / 2
        bands = np.searchsorted(basis.edges[1:-1], frames.frequencies)
        spectra = fft.rfft(energy, self._n_fft)[bands]
        power = fft.irfft(self._sweep * spectra)[:, : self.power.shape[1]]
        return np.asarray(
            uniform_filter1d(np.abs(power).astype(np.float32), 3, axis=0)
        )

    def response_without(self, mask: Array) -> Array:
        """Return the division of the recording, with these parts cut out."""
        removed = self.scale * self.frames.samples(mask * self._spectra)
        return self._divided - self.excitation.divide(removed)

    def observed_share(self, mask: Array) -> Array:
        """Return how much of each coefficient of the response is left."""
        basis, frames = self._basis, self.frames
        lags = np.arange(basis.size // frames.hop + 2)
        delays = self.excitation.delay(frames.frequencies)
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
        return np.asarray(share * (share > _LEAST_SHARE))

    def cut_per_band(self, mask: Array) -> Array:
        """Return the share of the whole recording that is cut out."""
        cut = uniform_filter1d(mask.mean(axis=1), SMALL_PATCH[0])
        centres, bins = self._basis.centres, self.frames.frequencies
        return np.asarray(np.interp(centres, bins, cut))

    def _window(self, seconds: Array) -> Array:
        """Return 1 for the early part and the echoes, and 0 far from them."""
        return np.asarray(
            np.interp(seconds, *self._reflections, left=0, right=0)
        )


def _reflections(
    divided: Array, channel: ChannelVariances
) -> tuple[Array, Array]:
    """Return times after the onset, and a window over what is the room's.

    The division disperses a sound in the room, but not a reflection.
    """
    basis, onset = channel.observation.basis, channel.observation.onset
    size = round(_STEP_SECONDS * basis.sampling_rate)
    step = size / basis.sampling_rate
    n_before = round(_LEAD_SECONDS / step)
    lags = np.arange(
        onset - n_before * size, max(basis.n_samples, onset + size)
    )
    treble = frame_powers(np.diff(divided.take(lags, mode="wrap")), size)
    seconds = (np.arange(treble.size) + 0.5 - n_before) * step
    is_sharp = treble > _SHARP * median_filter(treble, _AROUND_STEPS)
    delays = [arrival.delay for arrival in channel.fit.arrivals]
    is_sharp[np.searchsorted(seconds[:-1], delays)] = True
    is_rooms = maximum_filter1d(is_sharp & (seconds > 0), _AROUND_STEPS)
    is_rooms |= (seconds > _EARLY_SECONDS[0]) & (seconds < _EARLY_SECONDS[1])
    return seconds, uniform_filter1d(
        1.0 * is_rooms, round(_RAMP_SECONDS / step)
    )
