"""Search for the clock offset that makes the response sharpest.

A fast clock stretches the recording, and so compresses its spectrum Y. Each
trial offset undoes that, and gives a whitened correlation with the excitation:

    r = IFFT(phase(Y(f / (1 + offset)) conj(X(f))))

With a wrong offset, the energy of r is spread over all lags. The kurtosis of r
measures this, wherever the response lies. So the search needs to know neither
the latency nor a late start. It begins in the bass, where few trials cover all
offsets, and is refined in ever wider bands.
"""

import numpy as np
from scipy import fft

from pyfar_rirflow._deconvolve.excitation import (
    SHORTEST_PERIOD_SECONDS,
    Excitation,
)
from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand, with the reasons that they name.

# The largest offset that is taken for one of a clock: 300 ppm, and a tenth
# more for the error of its estimate.
MOST_CLOCK_OFFSET = 330e-6
# The first band ends at this frequency, which small loudspeakers play well.
_FIRST_SEARCHED_HZ = 1500
# Each further band is wider by this factor.
_SEARCHED_BAND_GROWTH = 4
# From one trial to the next, the drift over the whole excitation grows by this
# many cycles of the band's highest frequency.
_TRIAL_DRIFT_CYCLES = 0.5
# An offset counts if it raises the kurtosis by this factor.
_LEAST_SHARPENING = 1.1
# The kurtosis must then exceed this. That of complex noise is 2.
_RESPONSE_KURTOSIS = 4
# A drift of fewer samples over the whole excitation blurs nothing.
_BLURRING_SAMPLES = 0.2


def sharpest_offset(samples: Array, excitation: Excitation) -> float:
    """Return the share by which the recorder's clock is fast, or 0.

    ``samples`` is the recording, (sample,).
    """
    rate = excitation.sampling_rate
    seconds = np.ptp(excitation.span) / rate
    if seconds < SHORTEST_PERIOD_SECONDS:
        # Such an excitation is hardly blurred, and its playbacks are not told
        # apart.
        return 0.0
    highest_hz = min(excitation.passband[1], rate / 2)
    # The spectrum is smooth enough to be interpolated if the recording is
    # padded, and is centred on the time zero.
    padded = np.pad(samples, (0, 2 * excitation.n_fft - samples.size))
    Y = fft.rfft(np.roll(padded, -(samples.size // 2)))
    # Between the lines of a periodic excitation, the phase tells nothing.
    weights = np.abs(excitation.spectrum * excitation.inverse_spectrum)

    def kurtosis(offset: float, top_hz: float) -> float:
        bins = np.arange(int(top_hz / rate * excitation.n_fft))
        nearby = Y[: 3 * bins.size]
        stretched = np.interp(
            2 * bins / (1 + offset), np.arange(nearby.size), nearby
        )
        cross = stretched * excitation.spectrum[: bins.size].conj()
        phase = weights[: bins.size] * cross / (np.abs(cross) + 1e-200)
        r = fft.ifft(phase, fft.next_fast_len(2 * bins.size))
        power = r.real**2 + r.imag**2 + 1e-100
        return float(np.mean(power**2) / np.mean(power) ** 2)

    best = 0.0
    reach = MOST_CLOCK_OFFSET
    top_hz = max(_FIRST_SEARCHED_HZ, 2 * excitation.passband[0])
    while True:
        top_hz = min(top_hz, highest_hz)
        step = min(_TRIAL_DRIFT_CYCLES / (seconds * top_hz), reach)
        n_steps = np.ceil(reach / step)
        trials = best + step * np.arange(-n_steps, n_steps + 1)
        scores = np.array([kurtosis(x, top_hz) for x in trials])
        best = trials[0] + step * _interpolated_peak(scores)
        if top_hz == highest_hz:
            break
        reach = step / 2
        top_hz *= _SEARCHED_BAND_GROWTH
    least = max(_LEAST_SHARPENING * kurtosis(0, top_hz), _RESPONSE_KURTOSIS)
    drift = abs(best) * seconds * rate
    is_clear = kurtosis(best, top_hz) > least and drift > _BLURRING_SAMPLES
    return float(best) if is_clear else 0.0


def _interpolated_peak(scores: Array) -> float:
    """Return where a parabola through the best of scores, (trial,), peaks."""
    index = int(scores.argmax())
    if index in (0, scores.size - 1):
        return index
    before, top, after = scores[index - 1 : index + 2]
    return index + (after - before) / (2 * (2 * top - before - after))
