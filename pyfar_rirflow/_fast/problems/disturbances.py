"""Take doors, coughs and speech out of a recording.

They are compact in time and frequency. Where the recording is louder than
the model expects, it counts for less, and a draw makes up the difference.
Both functions return the very array they were given if it is undisturbed.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import binary_dilation, maximum_filter, uniform_filter
from scipy.signal import ShortTimeFFT, fftconvolve
from scipy.signal.windows import hann

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.cells import cells_of
from pyfar_rirflow._fast.problems.measurement import Measurement
from pyfar_rirflow._fast.room import EARLY_SECONDS, Room

_FRAME_SECONDS = 0.032
_ROUNDS = 3


def clean_sweep(
    measurement: Measurement, recording: Array, rng: np.random.Generator
) -> Array:
    """Return the recording of a sweep without its disturbances.

    A sweep's response explains anything that falls on it. Only the level
    that the decay predicts tells a disturbance from the room.
    """
    excitation, basis = measurement.excitation, measurement.basis
    stft = _transform(basis.sampling_rate, recording.size)
    spectrogram = stft.stft(recording)
    power = np.abs(spectrogram) ** 2
    played = np.zeros(recording.size)
    played[: excitation.samples.size] = excitation.samples[: recording.size]
    sweep = np.abs(stft.stft(played)) ** 2
    lag = stft.t(recording.size) * stft.fs - excitation.delay(stft.f)[:, None]
    normal = rng.standard_normal(basis.size)
    white = stft.stft(rng.standard_normal(recording.size))

    cleaned, observed = recording, None
    for _ in range(_ROUNDS):
        room = measurement.fit(
            excitation.divide(cleaned)[None], max_slopes=1, observed=observed
        )
        signal = fftconvolve(sweep, _energy_per_hop(room, stft), axes=1)
        # The direct sound falls between two hops.
        signal = maximum_filter(np.abs(signal[:, : sweep.shape[1]]), (1, 3))
        noise = measurement.recording_noise(room, stft.f)[:, None]
        # Harmonic distortion, and all else outside the response, is harmless.
        start = room.channels[0].extent.start - stft.m_num / 2
        harmful = (lag > start) & (lag < basis.n_samples)
        trust = _trust(
            power, signal, noise, harmful, lag < start + 0.08 * stft.fs
        )
        if trust is None:
            break
        variance = room.smooth_variance(0)
        response = room.to_samples(0, np.sqrt(variance) * normal)
        draw = stft.stft(excitation.convolve(response)[: recording.size])
        draw += np.sqrt(noise) * white
        change = (trust - 1) * spectrogram + np.sqrt(1 - trust) * draw
        cleaned = recording + stft.istft(change, k1=recording.size)
        # The fit has absorbed some of it. The next one looks elsewhere.
        observed = _in_calm_frames(measurement, room, stft, trust)
    return cleaned


def clean_broadband(
    measurement: Measurement, recording: Array, rng: np.random.Generator
) -> Array:
    """Return the recording of noise or music without its disturbances.

    Such an excitation sounds all the time, so the response cannot explain a
    disturbance, which stays in the residual.
    """
    stft = _transform(measurement.basis.sampling_rate, recording.size)
    white = stft.stft(rng.standard_normal(recording.size))
    cleaned = recording
    for _ in range(_ROUNDS):
        _, residual = measurement.noisy_response(cleaned)
        spectrogram = stft.stft(residual + recording - cleaned)
        power = np.abs(spectrogram) ** 2
        # The median of an exponential distribution is ln 2 of its mean.
        noise = np.median(power, axis=1, keepdims=True) / np.log(2) + 1e-100
        trust = _trust(power, 0 * power, noise, np.ones(power.shape, bool))
        if trust is None:
            break
        change = (trust - 1) * spectrogram
        change += np.sqrt((1 - trust) * noise) * white
        cleaned = recording + stft.istft(change, k1=recording.size)
    return cleaned


def _transform(sampling_rate: float, n_samples: int) -> ShortTimeFFT:
    """Return a transform in which white noise keeps its variance."""
    hop = min(round(_FRAME_SECONDS * sampling_rate / 4), n_samples // 4)
    hop = fft.next_fast_len(hop, real=True)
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

    # A cell is longer than a hop in the low bands; the direct sound is not.
    duration = cells.sizes * basis.spacing[cells.bands]
    arrival = np.maximum(cells.positions - duration / 2, onset)
    hops = np.minimum(arrival / stft.hop + 0.5, n_hops - 1).astype(int)
    excess = np.bincount(
        cells.bands * n_hops + hops,
        channel.excess.signal * duration,
        energy.size,
    ).reshape(energy.shape)
    # An echo arrives in all bands at once; a disturbance falls on each band
    # at another lag.
    earlier = np.roll(excess, 3, axis=1)
    is_rooms = (excess > energy + 4 * earlier).mean(axis=0) > 0.5
    is_rooms |= np.arange(n_hops) * stft.hop < onset + EARLY_SECONDS * stft.fs
    energy += excess * is_rooms
    band = np.searchsorted(basis.edges[1:-1], stft.f)
    return np.asarray(uniform_filter(energy[band], (3, 1)) * channel.scale**2)


def _trust(
    power: Array,
    signal: Array,
    noise: Array,
    harmful: Array,
    is_early: Array | bool = False,
) -> Array | None:
    """Return the Wiener gain against disturbances, if there are any."""
    ratio = power / (signal + noise)
    # Hum is loud in its bins at all times.
    ratio /= np.maximum(np.median(ratio, axis=1, keepdims=True), 1)
    local = uniform_filter(ratio, (3, 5))
    wide = uniform_filter(np.minimum(ratio, 10), (21, 3))
    # A room deviates from its fit. Proof needs a place where it is silent.
    in_floor = signal < noise
    is_silent = ~maximum_filter(signal > 0.1 * noise, (3, 7))
    certain = ((local > 8) | (wide > 3)) & is_silent
    # Harmonics are thin lines, and last as long as the sweep does.
    proven = (certain & harmful).sum(axis=0) + (certain & (wide > 6)).sum(
        axis=0
    )
    if proven.sum() < 8:
        return None
    disturbed = binary_dilation(proven > 0, iterations=8)
    # A false alarm does more harm to the early part than to diffuse sound.
    found = (local > np.where(is_early & ~in_floor, 4, 1.8)) | (wide > 3)
    found &= disturbed & harmful
    local = np.maximum(local, wide)
    return (
        np.where(found, 1 / np.maximum(local, 1), 1) if found.any() else None
    )


def _in_calm_frames(
    measurement: Measurement, room: Room, stft: ShortTimeFFT, trust: Array
) -> Array:
    """Return which coefficients were recorded while nothing disturbed."""
    basis = room.basis
    delay = basis.spread(measurement.excitation.delay(basis.centres))
    frame = ((basis.positions + delay) / stft.hop).astype(int) - stft.p_min
    is_calm = trust.min(axis=0) > 0.3
    early_end = room.channels[0].extent.onset + EARLY_SECONDS * stft.fs
    is_early = basis.positions < early_end
    return np.asarray(is_calm.take(frame, mode="clip") | is_early)[None]
