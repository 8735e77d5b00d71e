"""Take doors, coughs and speech out of a recording.

They are compact in time and frequency. Where the recording is louder than
the model expects, it counts for less, and a draw makes up the difference.
Both functions return the very array they were given if it is undisturbed.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.signal import ShortTimeFFT, fftconvolve
from scipy.signal.windows import hann

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.posterior.room import EARLY_SECONDS, Room
from pyfar_rirflow._fast.problems.measurement import Measurement
from pyfar_rirflow._fast.problems.surplus import Surplus
from pyfar_rirflow._fast.transform.cells import cells_of

_FRAME_SECONDS = 0.032
_ROUNDS = 3
_HARMONICS = 8
_MOSTLY_DISTURBED = (
    "The disturbance lasts for most of the sweep. Some of it may remain and "
    "lengthen the decay, at low frequencies above all. Record again if you "
    "can."
)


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
    times = stft.t(recording.size) * stft.fs
    lag = times - excitation.delay(stft.f)[:, None]
    low, high = excitation.passband
    is_excited = ((stft.f >= low) & (stft.f <= high))[:, None]
    before_harmonics = (
        times < excitation.delay(stft.f / _HARMONICS)[:, None] - stft.m_num
    )
    normal = rng.standard_normal(basis.size)
    white = stft.stft(rng.standard_normal(recording.size))

    cleaned, observed, during_sweep = recording, None, 0.0
    for _ in range(_ROUNDS):
        room = measurement.fit(
            excitation.divide(cleaned)[None], max_slopes=1, observed=observed
        )
        energy = _energy_per_hop(room, stft)
        early_hops = (
            room.channels[0].extent.onset + 0.08 * stft.fs
        ) / stft.hop
        signal, early = (
            _expected_power(sweep, part)
            for part in (energy, energy[:, : int(early_hops) + 1])
        )
        noise = measurement.recording_noise(room, stft.f)[:, None]
        # Harmonic distortion, and all else outside the response, is harmless.
        start = room.channels[0].extent.start - stft.m_num / 2
        harmful = (lag > start) & (lag < basis.n_samples) & is_excited
        surplus = Surplus.measure(power, signal, noise)
        # Harmonics prove nothing, but unlike a door they last all the sweep.
        if not (
            surplus.disturbed_frames(harmful | before_harmonics).any()
            or surplus.bursts_within(
                (lag < start) & ~before_harmonics & is_excited
            )
        ):
            break
        disturbed = surplus.disturbed_frames(True)
        is_early = (early > 0.1 * signal) & (signal > noise)
        trust = surplus.trust(disturbed & harmful, is_early)
        if trust.min() == 1:
            break
        variance = room.smooth_variance(0)
        response = room.to_samples(0, np.sqrt(variance) * normal)
        draw = stft.stft(excitation.convolve(response)[: recording.size])
        draw += np.sqrt(noise) * white
        change = (trust - 1) * spectrogram + np.sqrt(1 - trust) * draw
        cleaned = recording + stft.istft(change, k1=recording.size)
        # The fit has absorbed some of it, so the next one looks elsewhere:
        # first well away from it, then only beside what was taken out.
        avoided = disturbed if observed is None else trust.min(axis=0) < 0.3
        observed = _in_calm_frames(measurement, room, stft, avoided)
        during_sweep = disturbed[times < excitation.span[1]].mean()
    if during_sweep > 0.7:
        measurement.doubts.append(_MOSTLY_DISTURBED)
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
        surplus = Surplus.measure(power, 0 * power, noise)
        trust = surplus.trust(surplus.disturbed_frames(True), False)
        if trust.min() == 1:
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


def _expected_power(sweep: Array, energy: Array) -> Array:
    """Return the spectrogram that a sweep's and a response's should give."""
    power = np.abs(fftconvolve(sweep, energy, axes=1)[:, : sweep.shape[1]])
    # The direct sound falls between two hops.
    return np.asarray(maximum_filter(power, (1, 3)))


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


def _in_calm_frames(
    measurement: Measurement, room: Room, stft: ShortTimeFFT, disturbed: Array
) -> Array:
    """Return which coefficients were recorded while nothing disturbed."""
    basis = room.basis
    delay = basis.spread(measurement.excitation.delay(basis.centres))
    frame = ((basis.positions + delay) / stft.hop).astype(int) - stft.p_min
    early_end = room.channels[0].extent.onset + EARLY_SECONDS * stft.fs
    is_early = basis.positions < early_end
    return np.asarray(~disturbed.take(frame, mode="clip") | is_early)[None]
