"""Synthetic rooms with a known decay, for trying things out and for tests."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow import _checks
from pyfar_rirflow._checks import number_in
from pyfar_rirflow._dsp.types import Array, Seed

__all__ = ["add_noise", "room"]

_DEFAULT_TIMES = {125.0: 1.2, 1000.0: 1.0, 4000.0: 0.8, 16000.0: 0.5}
_DELAY = 0.005  # of the direct sound, in seconds
_REVERBERANT_ENERGY = 3.0  # the direct sound has 1
_REFLECTION_RMS = 0.2  # of the earliest reflections
_PINK_CORNER = 20.0  # Hz; below it pink noise is flat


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
    number_in(sampling_rate, "sampling_rate", *_checks.SAMPLING_RATES)
    n_channels = _checks.positive_integer(n_channels, "n_channels")
    if duration is None:
        duration = 1.5 * times.max()
    duration = number_in(duration, "duration", _checks.MIN_SECONDS)
    n_samples = round(duration * sampling_rate)
    _checks.check_limits(n_channels, n_samples, "The room")

    onset = round(_DELAY * sampling_rate)
    clock = np.arange(n_samples - onset) / sampling_rate
    typical = float(np.median(times))
    power = _REVERBERANT_ENERGY / np.sum(10 ** (-6 * clock / typical))
    # Echo density grows with the square of time. Fewer reflections are
    # stronger ones, so that the expected energy stays on the exponential.
    density = (clock / min(0.05, typical / 10)) ** 2
    density = np.minimum(np.maximum(density, power / _REFLECTION_RMS**2), 1)
    rng = _own_stream(seed, 0)
    shape = (n_channels, clock.size)
    reflections = rng.standard_normal(shape) * (rng.random(shape) < density)
    reflections *= np.sqrt(power / density)

    samples = np.zeros((n_channels, n_samples))
    samples[:, onset:] = _decay(reflections, sampling_rate, frequencies, times)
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
    samples, rate = _checks.time_data(signal), signal.sampling_rate
    snr = number_in(snr, "snr", -300, 300)
    if color not in ("white", "pink"):
        raise ValueError(f"color must be 'white' or 'pink', not {color!r}.")
    level = _rms(samples[..., : round(0.05 * rate)])
    if np.any((level == 0) & (_rms(samples) > 0)):
        raise ValueError(
            "signal is silent in its first 50 ms, to which snr refers. Remove "
            "the delay, or add the noise before delaying the response."
        )
    noise = _own_stream(seed, 1).standard_normal(samples.shape)
    if color == "pink":
        bins = fft.rfftfreq(signal.n_samples, 1 / rate)
        spectrum = fft.rfft(noise) / np.sqrt(np.maximum(bins, _PINK_CORNER))
        noise = fft.irfft(spectrum, signal.n_samples)
    noise *= level * 10 ** (-snr / 20) / _rms(noise)
    return pf.Signal(
        samples + noise, rate, fft_norm=signal.fft_norm, comment=signal.comment
    )


def _rms(samples: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(samples**2, axis=-1, keepdims=True)))


def _own_stream(seed: Seed, purpose: int) -> np.random.Generator:
    """Keep room, noise and restoration independent under one shared seed."""
    entropy = int(np.random.default_rng(seed).integers(2**63))
    return np.random.default_rng([entropy, purpose])


def _decay_table(
    table: float | Mapping[float, float] | None,
) -> tuple[Array, Array]:
    """Return rising frequencies and their reverberation times."""
    if table is None:
        table = _DEFAULT_TIMES
    if not isinstance(table, Mapping):
        table = {1000.0: table}
    if not table:
        raise ValueError(
            "reverberation_time is empty. Give seconds, or a mapping such as "
            "{125: 1.2, 4000: 0.8}."
        )
    rows = sorted(
        (
            number_in(frequency, "A frequency of reverberation_time", 1),
            number_in(seconds, "reverberation_time", 0.05, 20),
        )
        for frequency, seconds in table.items()
    )
    frequencies, times = np.transpose(rows)
    return frequencies, times


def _decay(
    carrier: Array, sampling_rate: float, frequencies: Array, times: Array
) -> Array:
    """Let each frequency of the carrier decay with its own time.

    The bands are half an octave apart and deliberately not those of the
    restoration, so that a test's truth does not share the model's bands.
    """
    n_samples = carrier.shape[-1]
    clock = np.arange(n_samples) / sampling_rate
    octaves = np.log2(frequencies)
    nodes = np.linspace(
        octaves[0], octaves[-1], math.ceil(2 * np.ptp(octaves)) + 1
    )
    node_times = np.exp(np.interp(nodes, octaves, np.log(times)))
    n_fft = fft.next_fast_len(n_samples, real=True)
    bins = np.log2(np.maximum(fft.rfftfreq(n_fft, 1 / sampling_rate), 1))
    spectrum = fft.rfft(carrier, n_fft)
    decayed = np.zeros_like(carrier)
    for peak, seconds in zip(np.eye(nodes.size), node_times, strict=True):
        band = fft.irfft(spectrum * np.interp(bins, nodes, peak), n_fft)
        decayed += band[:, :n_samples] * 10 ** (-3 * clock / seconds)
    return decayed
