"""Find an excitation that was played several times in one recording."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from pyfar_rirflow._core.onset import frame_powers
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.excitation import Excitation

# A take rises by 20 dB within two such frames, to at most 60 dB under the
# loudest.
_RISE_SECONDS, _SUDDEN, _FAINTEST_TAKE = 0.005, 100, 1e-6
# A copy has this much of the peak power, and this correlation with the first.
_EQUALLY_LOUD, _SAME_RESPONSE = 0.3, 0.6
_UPSAMPLING = 32
_REPEATS = 0.2  # the similarity at the period; two periods give a third
_SHORTEST_PERIOD_SECONDS = 0.2  # what repeats sooner may be an echo


def repeated_arrivals(response: Array, excitation: Excitation) -> Array:
    """Return the lag at which a response peaks, and those of its copies.

    Where the clocks of playback and recording differ, they are fractional.
    """
    duration, sampling_rate = np.ptp(excitation.span), excitation.sampling_rate
    peak = np.array([np.abs(response).argmax()], float)
    if response.size < 1.5 * duration:
        return peak
    size = round(0.002 * sampling_rate)
    power = np.convolve(frame_powers(response, size), np.ones(3), "same")
    distance = max(0.9 * duration, _SHORTEST_PERIOD_SECONDS * sampling_rate)
    peaks, _ = find_peaks(
        np.pad(power, 1),
        height=_EQUALLY_LOUD * power.max(),
        distance=distance / size,
    )
    if not 1 < peaks.size <= 256:
        return peak
    length = 64 * size
    padded = np.pad(response, (length // 2, length))
    starts = (peaks - 1) * size
    spectra = [fft.rfft(padded[s : s + length], 2 * length) for s in starts]
    lags = [0.0]
    for start, spectrum in zip(starts[1:], spectra[1:], strict=True):
        n_fine = 2 * length * _UPSAMPLING
        match = fft.irfft(spectrum * spectra[0].conj(), n_fine) * n_fine / 2
        norm = np.linalg.norm(spectrum) * np.linalg.norm(spectra[0])
        if match.max() > _SAME_RESPONSE * norm:
            shift = (match.argmax() / _UPSAMPLING + length) % (2 * length)
            lag = start - starts[0] + shift - length
            lags.append(round(lag) if abs(lag - round(lag)) < 0.05 else lag)
    first = max(starts[0] - 2 * size, 0)
    first += np.abs(response[first : starts[0] + 3 * size]).argmax()
    return np.add(first, lags, dtype=float)


def repeated(excitation: Array, lags: Array) -> Array:
    """Return the excitation as it was really played."""
    n_samples = excitation.size + int(np.ceil(lags[-1]))
    n_fft = fft.next_fast_len(n_samples, real=True)
    turn = -2j * np.pi * fft.rfftfreq(n_fft)
    train = sum(np.exp(turn * lag) for lag in lags)
    played = fft.irfft(fft.rfft(excitation, n_fft) * train, n_fft)
    return np.asarray(played[:n_samples])


def own_period(excitation: Excitation) -> float:
    """Return the period of an excitation that repeats, else infinity."""
    first, last = excitation.span
    n_fft = fft.next_fast_len(2 * (last - first), real=True)
    # Compressed, so that a held note in music does not count.
    magnitude = np.abs(fft.rfft(excitation.samples[first:last], n_fft))
    similarity = fft.irfft(magnitude, n_fft)[: n_fft // 2]
    shortest = round(_SHORTEST_PERIOD_SECONDS * excitation.sampling_rate)
    lags = shortest + np.flatnonzero(
        similarity[shortest:] > _REPEATS * similarity[0]
    )
    if not lags.size:
        return np.inf
    return float(lags[0] + similarity[lags[0] :][: shortest // 2].argmax())


def has_other_takes(
    response: Array, excitation: Excitation, arrivals: Array
) -> bool:
    """Tell whether a response lies an excitation's length from the known ones.

    A door is no rival, since division spreads it over that length.
    """
    rate, (first, last) = excitation.sampling_rate, excitation.span
    size = round(_RISE_SECONDS * rate)
    # Later lags hold the distortion products, and no whole playback.
    power = frame_powers(
        response[: max(response.size - last + (last - first) // 10, 0)], size
    )
    distance = max(0.9 * (last - first), _SHORTEST_PERIOD_SECONDS * rate)
    if power.size < distance / size + 10:
        return False
    before = maximum_filter1d(
        np.pad(power, (10, 0), mode="minimum"), 8, origin=-4
    )[: power.size]
    sudden = size * np.flatnonzero(
        (power > _SUDDEN * before) & (power > _FAINTEST_TAKE * power.max())
    )
    return bool(
        (np.abs(sudden - arrivals[:, None]) > distance).all(axis=0).any()
    )
