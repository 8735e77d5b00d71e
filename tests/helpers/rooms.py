"""Rooms with a known decay, and scores that do not use the package."""

import numpy as np
import pyfar as pf
import pyrato
import pytest
from scipy.signal import butter, fftconvolve, sosfilt

RATE = 16000
LOW_RATE = 8000  # for the many files of batches and commands
# For cases with so little range that a low octave may rightly be doubted.
barely_measured = pytest.mark.filterwarnings("ignore:.*does not settle")
hit_by_a_door = pytest.mark.filterwarnings("ignore:.*hit the sweep")
quietly = pytest.mark.filterwarnings(
    "ignore::pyfar_rirflow.RestorationWarning"
)


def signal(samples, rate=RATE):
    return pf.Signal(np.array(samples, dtype=float), rate)


def gaussian(shape, seed):
    return np.random.default_rng(seed).standard_normal(shape)


def envelope(t60, seconds, rate=RATE):
    return 10 ** (-3 * np.arange(round(seconds * rate)) / rate / t60)


def room(t60=0.6, seconds=1.2, rate=RATE, seed=1):
    """A direct sound at sample 40, then decaying noise of RMS 0.1 at first."""
    decay = envelope(t60, seconds, rate)
    samples = np.roll(0.1 * decay * gaussian(decay.size, seed), 40)
    samples[:40], samples[40] = 0, 1
    return samples


def noisy(samples, rms=1e-3, seed=100):
    return samples + rms * gaussian(np.shape(samples), seed)


def sweep(seconds=1.0, band=(20, RATE / 2), **options):
    return pf.signals.exponential_sweep_time(
        round(seconds * RATE), band, sampling_rate=RATE, **options
    ).time[0]


def record(excitation, response, snr=40, seed=200):
    clean = fftconvolve(excitation, response)
    return noisy(clean, clean.std() * 10 ** (-snr / 20), seed)


def bandpass(samples, low, high, rate=RATE):
    sections = butter(6, [low, high], "bandpass", fs=rate, output="sos")
    return sosfilt(sections, samples)


def level(samples):
    return 10 * np.log10(np.mean(np.square(samples)) + 1e-300)


def edc(samples):
    return 10 * np.log10(np.cumsum(samples[::-1] ** 2)[::-1] + 1e-300)


def edc_error(
    estimate, truth, rate=RATE, centres=(250, 500, 1000, 2000, 4000)
):
    """The mean error in dB over the top 60 dB of the octaves' decay curves."""
    errors = []
    for centre in centres:
        found, true = (
            edc(bandpass(x, centre / 2**0.5, centre * 2**0.5, rate))
            for x in (estimate, truth)
        )
        errors.append(np.abs(found - true)[true > true[0] - 60].mean())
    return np.mean(errors)


def early_error(estimate, truth, start=0, rate=RATE):
    """The waveform error of 50 ms, in dB relative to the truth."""
    early = slice(start, start + rate // 20)
    return level(estimate[early] - truth[early]) - level(truth[early])


def t30(samples, rate=RATE):
    curve = pyrato.edc.schroeder_integration(signal(samples, rate))
    curve.time = curve.time / curve.time[:, :1] + 1e-300
    return pyrato.parameters.reverberation_time_linear_regression(
        curve, "T30"
    ).item()


def burst(n_samples, start, seconds, rms, seed=300):
    """A cough of sorts: a swell of band-limited noise."""
    size = round(seconds * RATE)
    sound = bandpass(gaussian(size, seed), 200, 5000) * np.hanning(size)
    track = np.zeros(n_samples)
    track[start : start + size] = rms * sound / sound.std()
    return track
