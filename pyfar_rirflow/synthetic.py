"""Synthetic rooms with a known decay, for trying things out and for tests."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow import _checks
from pyfar_rirflow._dsp.types import Array, Seed

__all__ = ["add_noise", "room"]

# All constants are chosen by hand.
# The default reverberation times in seconds, by frequency in Hz.
_DEFAULT_ROOM_SECONDS = {125.0: 1.2, 1000.0: 1.0, 4000.0: 0.8, 16000.0: 0.5}
_DIRECT_SOUND_DELAY_SECONDS = 0.005
# The energy of all reflections, relative to that of the direct sound.
_REVERBERANT_ENERGY = 3.0
# The RMS amplitude of the earliest reflections, relative to the direct sound.
_REFLECTION_RMS = 0.2
# After this time at the latest, every sample holds a reflection.
_LATEST_DENSE_SECONDS = 0.05
# The signal-to-noise ratio refers to this first part of a response.
_SNR_REFERENCE_SECONDS = 0.05
# Below this frequency, pink noise is flat.
_PINK_CORNER_HZ = 20.0

# These numbers tell the random streams apart that one seed gives.
_ROOM_STREAM = 0
_NOISE_STREAM = 1


def room(
    reverberation_time: float | Mapping[float, float] | None = None,
    *,
    duration: float | None = None,
    sampling_rate: float = 48000,
    n_channels: int = 1,
    seed: Seed = None,
) -> pf.Signal:
    """Generate a noise-free room impulse response.

    A direct sound of amplitude 1 arrives after 5 ms. Sparse reflections
    follow and thicken into Gaussian noise within at most 50 ms. At each
    frequency their expected energy decays exponentially [#]_.

    Parameters
    ----------
    reverberation_time : float or mapping, optional
        In seconds, from 0.05 to 20: one for all frequencies, or
        ``{frequency in Hz: seconds}``, which is interpolated on logarithmic
        axes and held beyond its ends. The default is
        ``{125: 1.2, 1000: 1.0, 4000: 0.8, 16000: 0.5}``.
    duration : float, optional
        In seconds. The default is 1.5 times the longest reverberation time,
        which is a decay of 90 dB.
    sampling_rate : float, optional
        In Hz. The default is 48000.
    n_channels : int, optional
        Channels share the direct sound and the decay, and have independent
        reflections. The default is 1.
    seed : optional
        Whatever :py:func:`numpy.random.default_rng` takes.

    Returns
    -------
    response : pyfar.Signal
        Of ``cshape`` ``(n_channels,)``.

    References
    ----------
    .. [#] J. Traer and J. H. McDermott, "Statistics of natural reverberation
           enable perceptual separation of sound and space," PNAS 113(48),
           E7856-E7865, 2016.

    Examples
    --------
    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> response = rf.synthetic.room({125: 1.0, 8000: 0.4}, seed=1)
        >>> ax = pf.plot.time(response, dB=True)
    """
    frequencies, times = _decay_table(reverberation_time)
    _checks.number_in(sampling_rate, "sampling_rate", *_checks.SAMPLING_RATES)
    n_channels = _checks.positive_integer(n_channels, "n_channels")
    if duration is None:
        duration = 1.5 * times.max()
    duration = _checks.number_in(duration, "duration", _checks.MIN_SECONDS)
    n_samples = round(duration * sampling_rate)
    _checks.check_limits(n_channels, n_samples, "The room")

    onset = round(_DIRECT_SOUND_DELAY_SECONDS * sampling_rate)
    reflections = _reflections(
        (n_channels, n_samples - onset),
        sampling_rate,
        float(np.median(times)),
        _own_stream(seed, _ROOM_STREAM),
    )
    samples = np.zeros((n_channels, n_samples))
    samples[:, onset:] = _decayed(
        reflections, sampling_rate, frequencies, times
    )
    samples[:, onset] = 1
    return pf.Signal(samples, sampling_rate)


def add_noise(
    signal: pf.Signal,
    snr: float,
    *,
    color: Literal["white", "pink"] = "white",
    seed: Seed = None,
) -> pf.Signal:
    """Add stationary Gaussian noise to a response.

    Parameters
    ----------
    signal : pyfar.Signal
        The response, of any ``cshape``. Each channel gets its own noise.
    snr : float
        How many dB the noise lies under the RMS of the channel's first
        50 ms. At 20 dB most of a decay is buried.
    color : {'white', 'pink'}, optional
        Pink noise falls by 3 dB per octave above 20 Hz. The default is
        ``'white'``.
    seed : optional
        Whatever :py:func:`numpy.random.default_rng` takes.

    Returns
    -------
    noisy : pyfar.Signal
        A new signal.

    Examples
    --------
    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> clean = rf.synthetic.room(seed=1)
        >>> noisy = rf.synthetic.add_noise(clean, 30, seed=2)
        >>> ax = pf.plot.time(noisy, dB=True, label="noisy")
        >>> ax = pf.plot.time(clean, dB=True, label="clean")
        >>> legend = ax.legend()
    """
    samples = _checks.time_data(signal)
    rate = signal.sampling_rate
    snr = _checks.number_in(snr, "snr", -300, 300)
    if color not in ("white", "pink"):
        raise ValueError(f"color must be 'white' or 'pink', not {color!r}.")
    level = _rms(samples[..., : round(_SNR_REFERENCE_SECONDS * rate)])
    if np.any((level == 0) & (_rms(samples) > 0)):
        raise ValueError(
            "signal is silent in its first 50 ms, to which snr refers. Remove "
            "the delay, or add the noise before delaying the response."
        )
    noise = _own_stream(seed, _NOISE_STREAM).standard_normal(samples.shape)
    if color == "pink":
        frequencies = fft.rfftfreq(signal.n_samples, 1 / rate)
        tilt = np.sqrt(np.maximum(frequencies, _PINK_CORNER_HZ))
        noise = fft.irfft(fft.rfft(noise) / tilt, signal.n_samples)
    noise *= level * 10 ** (-snr / 20) / _rms(noise)
    return pf.Signal(
        samples + noise, rate, fft_norm=signal.fft_norm, comment=signal.comment
    )


def _rms(samples: Array) -> Array:
    """Return the RMS, (..., 1), of samples, (..., sample)."""
    return np.sqrt(np.mean(samples**2, axis=-1, keepdims=True))


def _own_stream(seed: Seed, stream: int) -> np.random.Generator:
    """Return a generator that is independent of others with the same seed.

    So a room, its noise and its restoration may all be given one seed.
    """
    entropy = int(np.random.default_rng(seed).integers(2**63))
    return np.random.default_rng([entropy, stream])


def _decay_table(
    table: float | Mapping[float, float] | None,
) -> tuple[Array, Array]:
    """Return rising frequencies in Hz, and their reverberation times in s."""
    if table is None:
        table = _DEFAULT_ROOM_SECONDS
    if not isinstance(table, Mapping):
        table = {1000.0: table}
    if not table:
        raise ValueError(
            "reverberation_time is empty. Give seconds, or a mapping such as "
            "{125: 1.2, 4000: 0.8}."
        )
    rows = sorted(
        (
            _checks.number_in(
                frequency, "A frequency of reverberation_time", 1
            ),
            _checks.number_in(seconds, "reverberation_time", 0.05, 20),
        )
        for frequency, seconds in table.items()
    )
    frequencies, times = np.transpose(rows)
    return frequencies, times


def _reflections(
    shape: tuple[int, int],
    sampling_rate: float,
    reverberation_time: float,
    rng: np.random.Generator,
) -> Array:
    """Draw reflections, (channel, sample), that do not decay yet.

    Their expected power is constant. With a decay of this reverberation time
    in seconds, they would have the energy `_REVERBERANT_ENERGY`.
    """
    t = np.arange(shape[1]) / sampling_rate
    power = _REVERBERANT_ENERGY / np.sum(10 ** (-6 * t / reverberation_time))
    # The echo density grows with the square of time. Here it is the share of
    # the samples that hold a reflection.
    mixing_time = min(_LATEST_DENSE_SECONDS, reverberation_time / 10)
    density = (t / mixing_time) ** 2
    density = np.minimum(np.maximum(density, power / _REFLECTION_RMS**2), 1)
    reflections = rng.standard_normal(shape)
    is_empty = rng.random(shape) >= density
    reflections[is_empty] = 0
    # Fewer reflections are stronger ones, which keeps the expected power.
    return reflections * np.sqrt(power / density)


def _decayed(
    reflections: Array, sampling_rate: float, frequencies: Array, times: Array
) -> Array:
    """Let each frequency of the reflections, (channel, sample), decay.

    ``times`` are the reverberation times in seconds at the ``frequencies`` in
    Hz, both (point,). The bands are half an octave apart and deliberately not
    those of the restoration, so that a test's truth does not share the model's
    bands.
    """
    n_samples = reflections.shape[-1]
    t = np.arange(n_samples) / sampling_rate
    # The points, the centres of the bands and the bins are in log2(Hz).
    points = np.log2(frequencies)
    n_bands = math.ceil(2 * np.ptp(points)) + 1
    centres = np.linspace(points[0], points[-1], n_bands)
    band_times = np.exp(np.interp(centres, points, np.log(times)))
    n_fft = fft.next_fast_len(n_samples, real=True)
    bins = np.log2(np.maximum(fft.rfftfreq(n_fft, 1 / sampling_rate), 1))
    spectrum = fft.rfft(reflections, n_fft)
    decayed = np.zeros_like(reflections)
    for gains, seconds in zip(np.eye(n_bands), band_times, strict=True):
        # A band's gain is 1 at its own centre, and 0 at all other centres.
        band = fft.irfft(spectrum * np.interp(bins, centres, gains), n_fft)
        decayed += band[:, :n_samples] * 10 ** (-3 * t / seconds)
    return decayed
