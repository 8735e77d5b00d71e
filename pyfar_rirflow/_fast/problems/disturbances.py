"""Take doors, coughs and speech out of a recording.

They are compact in time and frequency. Where the recording is louder than
the model expects, it counts for less, and a draw makes up the difference.
"""

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter
from scipy.signal import ShortTimeFFT, fftconvolve
from scipy.signal.windows import hann

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.cells import cells_of
from pyfar_rirflow._fast.problems.measurement import Measurement
from pyfar_rirflow._fast.room import Room

P = dict(frame=0.032, rounds=3, hi=4.0, lo=1.8, ridge=3.0, over=1.0, sure=8.0)


def clean_sweep(
    measurement: Measurement, recording: Array, rng: np.random.Generator
) -> Array:
    """Return the recording of a sweep; the same array if it is undisturbed.

    A sweep's response explains anything that falls on it. Only the level
    that the decay predicts tells a disturbance from the room.
    """
    excitation = measurement.excitation
    stft = _transform(excitation.sampling_rate, recording.size)
    spectrogram = stft.stft(recording)
    power = np.abs(spectrogram) ** 2
    padded = np.zeros(recording.size)
    padded[: excitation.samples.size] = excitation.samples[: recording.size]
    sweep = np.abs(stft.stft(padded)) ** 2
    # Harmonic distortion, and all else outside the response, does no harm.
    lag = stft.t(recording.size) * stft.fs - excitation.delay(stft.f)[:, None]
    normal = rng.standard_normal((1, measurement.basis.size))
    white = stft.stft(rng.standard_normal(recording.size))

    cleaned = recording
    for _ in range(P["rounds"]):
        room = measurement.fit(excitation.divide(cleaned)[None])
        energy = _energy_per_hop(room, stft)
        signal = fftconvolve(sweep, energy, axes=1)[:, : sweep.shape[1]]
        signal = np.maximum(signal, 0)
        noise = measurement.recording_noise(room, stft.f)[:, None]
        harmful = (lag > room.channels[0].extent.start - stft.m_num / 2) & (
            lag < room.basis.n_samples
        )
        trust = _trust(power, signal, noise, harmful)
        if trust is None:
            return cleaned
        variance = room.signal_variance(0, room.fit.decay) - cells_of(
            room.basis
        ).spread(room.channels[0].excess.signal)
        response = room.to_samples(0, np.sqrt(np.abs(variance)) * normal[0])
        draw = stft.stft(excitation.convolve(response)[: recording.size])
        change = (trust - 1) * spectrogram + np.sqrt(1 - trust) * (
            draw + np.sqrt(noise) * white
        )
        cleaned = recording + stft.istft(change, k1=recording.size)
    return cleaned


def clean_broadband(
    measurement: Measurement, recording: Array, rng: np.random.Generator
) -> Array:
    """Return the recording of noise or music; the same if it is undisturbed.

    Such an excitation sounds all the time, so the response cannot explain a
    disturbance, which stays in the residual.
    """
    stft = _transform(measurement.basis.sampling_rate, recording.size)
    white = stft.stft(rng.standard_normal(recording.size))
    cleaned = recording
    for _ in range(P["rounds"]):
        _, residual = measurement.noisy_response(cleaned)
        spectrogram = stft.stft(residual + recording - cleaned)
        power = np.abs(spectrogram) ** 2
        # The median of an exponential distribution is ln 2 of its mean.
        noise = np.median(power, axis=1, keepdims=True) / np.log(2) + 1e-100
        trust = _trust(power, 0 * power, noise, np.ones(power.shape, bool))
        if trust is None:
            return cleaned
        change = (trust - 1) * spectrogram + np.sqrt((1 - trust) * noise) * white
        cleaned = recording + stft.istft(change, k1=recording.size)
    return cleaned


def _transform(sampling_rate: float, n_samples: int) -> ShortTimeFFT:
    """Return a transform in which white noise keeps its variance."""
    hop = min(round(P["frame"] * sampling_rate / 4), n_samples // 4)
    window = hann(4 * hop, sym=False)
    return ShortTimeFFT(window / np.linalg.norm(window), hop, sampling_rate)


def _energy_per_hop(room: Room, stft: ShortTimeFFT) -> Array:
    """Return what the response should hold, (frequency, hop)."""
    basis, channel, cells = room.basis, room.channels[0], cells_of(room.basis)
    n_hops = basis.n_samples // stft.hop + 2
    onset = channel.extent.onset
    edges = ((np.arange(n_hops + 1) - 0.5) * stft.hop - onset) / stft.fs
    edges = np.broadcast_to(np.maximum(edges, 0), (basis.n_bands, n_hops + 1))
    energy = -np.diff(room.fit.decay[0].remaining_energy(edges)) * stft.fs

    hops = np.minimum(cells.positions / stft.hop + 0.5, n_hops - 1).astype(int)
    excess = np.bincount(
        cells.bands * n_hops + hops,
        channel.excess.signal * cells.sizes * basis.spacing[cells.bands],
        energy.size,
    ).reshape(energy.shape)
    # An echo arrives in all bands at once; a disturbance falls on each band
    # at another lag.
    is_echo = (excess > energy).mean(axis=0) > 0.5
    is_echo |= np.arange(n_hops) * stft.hop < onset + 0.03 * stft.fs
    energy += excess * is_echo
    band = np.searchsorted(basis.edges[1:-1], stft.f)
    return np.asarray(
        uniform_filter(energy[band], (3, 1)) * channel.scale**2
    )


def _trust(
    power: Array, signal: Array, noise: Array, harmful: Array
) -> Array | None:
    """Return the Wiener gain against disturbances, if there are any."""
    ratio = power / (signal + noise)
    # Hum is loud in its bins at all times.
    ratio /= np.maximum(np.median(ratio, axis=1, keepdims=True), 1)
    local = uniform_filter(ratio, (3, 5))
    wide = uniform_filter(np.minimum(ratio, 10), (21, 3))
    in_floor = signal < noise
    certain = ((local > P["sure"]) | (wide > 3)) & in_floor
    if not (certain & harmful).any():
        return None
    disturbed = binary_dilation(certain.any(axis=0), iterations=8)
    local = np.maximum(local, wide)
    limit = np.where(in_floor, P["lo"], P["ridge"])
    found = (local > limit) & disturbed & harmful
    return np.where(found, 1 / np.maximum(P["over"] * local, 1), 1)
