"""The short-time Fourier transform (STFT), with a Hann window.

`stft` and `istft` are the transform. `Frames` fixes its frame size and its
scale for the search for disturbances in a recording.
"""

import math

import numpy as np
from scipy import fft, signal

from pyfar_rirflow._dsp.types import Array

# The frames of a recording are chosen by hand. They overlap by 75 %.
_RECORDING_FRAME_SECONDS = 0.032
_RECORDING_HOPS_PER_FRAME = 4


def stft(samples: Array, size: int, hops_per_frame: int) -> Array:
    """Transform samples, (..., sample), to spectra, (..., bin, frame).

    A frame has an even ``size`` in samples, and the first frame is centred on
    the first sample. The bin at 0 Hz is the weighted mean of its frame.
    """
    # SciPy's ShortTimeFFT is too slow, since it loops over the frames in
    # Python.
    overlap = size - size // hops_per_frame
    _, _, spectra = signal.stft(samples, nperseg=size, noverlap=overlap)
    return spectra


def istft(spectra: Array, n_samples: int, hops_per_frame: int) -> Array:
    """Transform spectra, (..., bin, frame), back to (..., n_samples)."""
    size = 2 * (spectra.shape[-2] - 1)
    overlap = size - size // hops_per_frame
    _, samples = signal.istft(spectra, noverlap=overlap)
    return samples[..., :n_samples]


class Frames:
    """The STFT of a recording, scaled so that white noise keeps its variance.

    Attributes
    ----------
    size, hop
        The length of the frames and their distance, in samples.
    frequencies
        The frequencies of the bins in Hz, (bin,).
    centres
        The centres of the frames in samples, (frame,).
    """

    def __init__(self, n_samples: int, sampling_rate: float) -> None:
        self.n_samples = n_samples
        self.sampling_rate = sampling_rate
        nominal_size = round(_RECORDING_FRAME_SECONDS * sampling_rate)
        nominal_size = min(nominal_size, n_samples // 2)
        nominal_hop = nominal_size // _RECORDING_HOPS_PER_FRAME
        self.hop: int = fft.next_fast_len(nominal_hop, real=True)
        self.size = _RECORDING_HOPS_PER_FRAME * self.hop
        self.frequencies = fft.rfftfreq(self.size, 1 / sampling_rate)
        n_frames = math.ceil(n_samples / self.hop) + 1
        self.centres = self.hop * np.arange(n_frames)
        window = signal.get_window("hann", self.size)
        self._gain = float(window.sum() / np.linalg.norm(window))

    def spectra(self, samples: Array) -> Array:
        """Transform (sample,) to (bin, frame), in single precision."""
        padded = np.zeros(self.centres[-1], np.float32)
        padded[: samples.size] = self._gain * samples[: padded.size]
        return stft(padded, self.size, _RECORDING_HOPS_PER_FRAME)

    def power(self, samples: Array) -> Array:
        """Return the spectrogram, (bin, frame), of samples, (sample,)."""
        return np.abs(self.spectra(samples)) ** 2

    def samples(self, spectra: Array) -> Array:
        """Transform (bin, frame) back to (sample,), in double precision."""
        samples = istft(spectra, self.n_samples, _RECORDING_HOPS_PER_FRAME)
        return (samples / self._gain).astype(float)

    def touching(self, runs: Array) -> Array:
        """Mark the frames, (frame,), that hold a sample of any run.

        ``runs`` has the start and the stop of each run in samples, (run, 2).
        """
        starts = runs[:, :1] - self.centres
        stops = runs[:, 1:] - self.centres
        overlaps = (starts < self.size / 2) & (stops > -self.size / 2)
        return overlaps.any(axis=0)
