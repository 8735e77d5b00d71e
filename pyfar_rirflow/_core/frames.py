"""The short-time spectra in which a recording is searched for disturbances."""

import numpy as np
from scipy import fft, signal

from pyfar_rirflow._core.types import Array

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
