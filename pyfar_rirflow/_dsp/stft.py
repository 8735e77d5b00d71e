"""The short-time spectra in which a recording is searched for disturbances.

The short-time spectra in which takes are compared and weighted.
"""

import numpy as np
from scipy import fft, ndimage, signal

from pyfar_rirflow._dsp.types import Array

_FRAME_SECONDS = 0.032
_OVERLAP = 4


class Frames:
    """Spectra are (frequency, frame), and white noise keeps its variance.

    Attributes
    ----------
    size, hop
        Of the frames, in samples.
    frequencies, centres
        Of the bins in Hz, and of the frames in samples.
    """

    def __init__(self, n_samples: int, sampling_rate: float) -> None:
        self.n_samples, self.sampling_rate = n_samples, sampling_rate
        size = min(round(_FRAME_SECONDS * sampling_rate), n_samples // 2)
        self.hop: int = fft.next_fast_len(size // _OVERLAP, real=True)
        self.size = _OVERLAP * self.hop
        self.frequencies = fft.rfftfreq(self.size, 1 / sampling_rate)
        self.centres = self.hop * np.arange(-(-n_samples // self.hop) + 1)
        window = signal.get_window("hann", self.size)
        self._gain = float(window.sum() / np.linalg.norm(window))

    def spectra(self, samples: Array) -> Array:
        """Transform, in single precision."""
        # SciPy's ShortTimeFFT is too slow, since it loops over the frames in
        # Python.
        padded = np.zeros(self.centres[-1], np.float32)
        padded[: samples.size] = self._gain * samples[: padded.size]
        overlap = self.size - self.hop
        return np.asarray(
            signal.stft(padded, nperseg=self.size, noverlap=overlap)[2]
        )

    def touching(self, runs: Array) -> Array:
        """Tell which frames hold a sample of these runs, (run, 2)."""
        starts, stops = runs.T[..., None] - self.centres
        overlap = (starts < self.size / 2) & (stops > -self.size / 2)
        return np.asarray(overlap.any(axis=0))

    def power(self, samples: Array) -> Array:
        """Return the spectrogram."""
        return np.asarray(np.abs(self.spectra(samples)) ** 2)

    def samples(self, spectra: Array) -> Array:
        """Transform back."""
        samples = signal.istft(spectra, noverlap=self.size - self.hop)[1]
        return np.asarray(samples[: self.n_samples] / self._gain, float)


FRAME_SECONDS = 0.016
# Local means span five frames and five bins, or about 40 ms and 300 Hz.
_KERNEL = np.array([2, 3, 3, 3, 2]) / 13
# This keeps ratios finite in digital silence, for takes with a peak near 1.
TINY = 1e-30


def _frame_length(rate: float, seconds: float = FRAME_SECONDS) -> int:
    return 2 * int(fft.next_fast_len(round(seconds * rate / 2), True))


def frequencies(rate: float) -> Array:
    """Return the frequencies of the bins in Hz."""
    return np.fft.rfftfreq(_frame_length(rate), 1 / rate)


def stft(samples: Array, rate: float, seconds: float = FRAME_SECONDS) -> Array:
    """Return spectra of the shape (..., bin, frame)."""
    # SciPy's ShortTimeFFT is too slow, since it loops over the frames in
    # Python.
    length = min(_frame_length(rate, seconds), samples.shape[-1] // 2 * 2)
    return np.asarray(signal.stft(samples, nperseg=length)[2])


def istft(spectra: Array, n_samples: int) -> Array:
    """Return the samples of such spectra."""
    return np.asarray(signal.istft(spectra)[1][..., :n_samples])


def local_mean(values: Array) -> Array:
    """Return the mean over the neighbouring bins and frames."""
    for axis in (-1, -2):
        values = ndimage.correlate1d(values, _KERNEL, axis)
    return values


def local_power(spectra: Array) -> Array:
    """Return the local mean of the power, which is never zero."""
    return local_mean(spectra.real**2 + spectra.imag**2) + TINY


def noise_floor(power: Array) -> Array:
    """Return the power per bin in the quiet frames, without silent ones."""
    total = power.sum(axis=0)
    sounding = total >= 1e-14 * total.max()
    return np.quantile(power[:, sounding], 0.2, axis=1, keepdims=True)
