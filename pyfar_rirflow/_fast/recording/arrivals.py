"""When the response to a sweep begins, third octave by third octave.

In a room, all bands begin together. If they do not, the recording does not
keep time with the excitation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.signal.windows import hann

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.excitation import Excitation

_REACH_SECONDS = 0.4  # on each side of the peak
_LOWEST_HZ = 100
_ONSET_SHARE = 0.1  # of a band's peak power
_CLEAR = 30  # that peak over the band's median power; noise reaches about 15
# The bands on each side of a step, and within what share of it they lie.
_NEIGHBOURS, _LEAST_NEIGHBOURS, _STEP_SCATTER = 3, 2, 0.25
_LEAST_PERIODS = 2  # of a step; a third octave's onset is not known better
# Under this, loudspeakers and room modes delay the sound by themselves.
_PROMPT_HZ = 600
_LEAST_BANDS = 6
# A ramp is longer than this, and its bands lie within this share of it. No
# response of the MIT survey or of OpenAIR that was tried comes near both.
_LEAST_RAMP_SECONDS, _RAMP_SCATTER = 0.005, 0.1
# Division turns a loud click into a ramp with a slope of -1.
_STEEPEST = 0.7


@dataclass(frozen=True)
class Arrivals:
    """Per band with a clear onset, in Hz and in samples.

    The sweep is ``played`` in it at one time, and arrives ``delays`` later.
    """

    centres: Array
    played: Array
    delays: Array
    sampling_rate: float

    @classmethod
    def of(cls, divided: Array, excitation: Excitation) -> "Arrivals":
        """Measure them around the peak of a division."""
        rate = excitation.sampling_rate
        size = min(round(2 * _REACH_SECONDS * rate), divided.size)
        size = fft.next_fast_len(size, real=True)
        first = excitation.lag_of_peak(divided) - size // 2
        spectrum = fft.rfft(divided.take(first + np.arange(size), mode="wrap"))
        low, high = excitation.passband
        low, high = np.log2([max(low, _LOWEST_HZ), min(high, rate / 2)])
        found = []
        for centre in 2 ** np.arange(low + 1 / 6, high - 1 / 3, 1 / 3):
            bins = np.round(
                centre * size / rate * 2.0 ** (np.array([-1, 1]) / 3)
            )
            band = spectrum[slice(*bins.astype(int))]
            n_frames = fft.next_fast_len(2 * band.size + 1)
            power = np.abs(fft.ifft(band * hann(band.size), n_frames)) ** 2
            if power.max() > _CLEAR * np.median(power):
                onset = np.argmax(power > _ONSET_SHARE * power.max())
                # The band filter rises two frames before an impulse.
                found.append((centre, first + (onset + 2) * size / n_frames))
        centres, delays = np.reshape(found, (-1, 2)).T
        return cls(centres, excitation.delay(centres), delays, rate)

    def heard_between(self) -> tuple[int, int]:
        """Return the part of the recording in which these bands pass."""
        heard = self.played + self.delays
        return (int(heard.min()), int(heard.max())) if heard.size else (0, 0)

    def step(self, sample: int) -> float:
        """Return how much later the bands arrive that pass after a sample."""
        order = np.argsort(self.played)
        delays = self.delays[order]
        split = np.count_nonzero(self.played + self.delays < sample)
        if min(split, delays.size - split) < _LEAST_NEIGHBOURS:
            return 0.0
        sides = delays[:split][-_NEIGHBOURS:], delays[split:][:_NEIGHBOURS]
        before, after = map(np.median, sides)
        step = after - before
        # A loud sound moves each band by another time, and only a few bands.
        scatter = max(np.median(np.abs(x - np.median(x))) for x in sides)
        lasting = np.sign(step) * (np.median(delays[split:]) - before)
        period = self.sampling_rate / self.centres[order][split - 1]
        is_clear = scatter < _STEP_SCATTER * abs(step) and (
            min(abs(step), lasting) > _LEAST_PERIODS * period
        )
        return float(step * is_clear)

    def ramp(self) -> float:
        """Return by how many seconds the delay grows steadily, or else 0.

        It does if the sweep had another length, start or end frequency.
        """
        is_prompt = self.centres > _PROMPT_HZ
        played, delays = self.played[is_prompt], self.delays[is_prompt]
        apart = played - played[:, None]
        pairs = apart > _LEAST_RAMP_SECONDS * self.sampling_rate
        if played.size < _LEAST_BANDS or not pairs.any():
            return 0.0
        # The estimator of Theil and Sen
        slope = np.median((delays - delays[:, None])[pairs] / apart[pairs])
        rest, ramp = delays - slope * played, slope * np.ptp(played)
        scatter = np.quantile(np.abs(rest - np.median(rest)), 0.75)
        is_clear = (
            abs(slope) < _STEEPEST
            and abs(ramp) > _LEAST_RAMP_SECONDS * self.sampling_rate
            and scatter < _RAMP_SCATTER * abs(ramp)
        )
        return float(ramp / self.sampling_rate * is_clear)
