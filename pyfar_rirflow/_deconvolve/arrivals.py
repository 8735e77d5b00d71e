"""When the response to a sweep begins, third octave by third octave.

In a room, all bands begin together. If they do not, the recording does not
keep time with the excitation.
"""

import numpy as np
from scipy import fft
from scipy.signal.windows import hann

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._dsp.octaves import OCTAVES, nearest_octave
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

_REACH_SECONDS = 0.4  # on each side of the peak
_THIRD = 2 ** (1 / 3)
_ONSET_SHARE = 0.1  # of a band's peak power
_CLEAR = 30  # that peak over the band's median power; noise reaches about 15
# Under this, loudspeakers and room modes delay the sound by themselves.
_LOWEST_HZ = 600
_LEAST_BANDS, _LEAST_BANDS_BESIDE = 6, 4  # in all, and on each side of a step
# A ramp and a step are longer than these, and the bands lie within this share
# of them. Clean rooms of the MIT survey show steps of up to 6 ms as well.
_LEAST_RAMP_SECONDS, _LEAST_STEP_SECONDS, _MOST_SCATTER = 0.005, 0.007, 0.1
# Division turns a loud click into a ramp with a slope of -1.
_STEEPEST = 0.7


def mistiming(divided: Array, excitation: Excitation) -> list[Finding]:
    """Name a delay that grows steadily along a sweep, or that steps.

    It grows if the sweep had another length, start or end frequency.
    """
    if not excitation.is_smooth:
        return []
    centres, delays = _arrivals(divided, excitation)
    played = excitation.delay(centres) / excitation.sampling_rate
    if played.size < _LEAST_BANDS or not np.ptp(played):
        return []
    # This is the estimator of Theil and Sen.
    apart = played - played[:, None]
    slope = np.median((delays - delays[:, None])[apart > 0] / apart[apart > 0])
    rest, ramp = delays - slope * played, slope * np.ptp(played)
    scatter = np.quantile(np.abs(rest - np.median(rest)), 0.75)
    least = max(_LEAST_RAMP_SECONDS, scatter / _MOST_SCATTER)
    if abs(slope) < _STEEPEST and abs(ramp) > least:
        return [Finding("other sweep", size=ramp)]
    split = int(np.abs(np.diff(delays)).argmax()) + 1
    sides, step = np.split(delays, [split]), delays[split] - delays[split - 1]
    least = max(
        _LEAST_STEP_SECONDS, max(map(np.ptp, sides)) / 2 / _MOST_SCATTER
    )
    if min(map(len, sides)) < _LEAST_BANDS_BESIDE or abs(step) < least:
        return []
    late = centres[split - 1 :] if step > 0 else centres[: split + 1]
    octaves = tuple(np.unique(OCTAVES[nearest_octave(late)]).tolist())
    return [Finding("unexplained", time=played[split], frequencies=octaves)]


def _arrivals(divided: Array, excitation: Excitation) -> Array:
    """Return the centres in Hz and the onsets in s of the clear bands."""
    rate, (low, high) = excitation.sampling_rate, excitation.passband
    size = min(round(2 * _REACH_SECONDS * rate), divided.size)
    size = fft.next_fast_len(size, real=True)
    lags = excitation.lag_of_peak(divided) - size // 2 + np.arange(size)
    spectrum = fft.rfft(divided.take(lags, mode="wrap"))
    low, high = np.log2([max(low, _LOWEST_HZ), min(high, rate / 2)])
    found = []
    for centre in 2 ** np.arange(low + 1 / 6, high - 1 / 3, 1 / 3):
        middle = centre * size / rate
        band = spectrum[round(middle / _THIRD) : round(middle * _THIRD)]
        n_frames = fft.next_fast_len(2 * band.size + 1)
        power = np.abs(fft.ifft(band * hann(band.size), n_frames)) ** 2
        if power.max() > _CLEAR * np.median(power):
            onset = np.argmax(power > _ONSET_SHARE * power.max())
            # The band filter rises two frames before an impulse.
            found.append((centre, (onset + 2) * size / n_frames / rate))
    return np.reshape(found, (-1, 2)).T
