"""One channel of a response, as the measures need it."""

from functools import cached_property

import numpy as np
import pyfar as pf

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._parameters.bands import RISE_SECONDS, Bands

# A decay curve to -45 dB, in a band that is 75 dB weaker than the whole.
NEGLIGIBLE_SHARE = 10 ** (-120 / 10)
# Reversed filters move the first reflections before the onset, where EDT
# misses them. Undoing half of that keeps most of the direct sound out.
_SHARE_MOVED_BACK = 0.5


class Response:
    """Samples with their onset, from which all times are counted."""

    def __init__(self, samples: Array, onset: int, bands: Bands) -> None:
        self.bands = bands
        self._onset = min(onset, round(RISE_SECONDS * bands.sampling_rate))
        self._samples = samples[onset - self._onset :]

    def part(self, start: float = 0, stop: float = np.inf) -> Array:
        """Return the samples between two times in seconds."""
        first, last = np.minimum(
            self._onset + np.array([start, stop]) * self.bands.sampling_rate,
            self._samples.size,
        ).round()
        return self._samples[int(first) if start else 0 : int(last)]

    def energy(self, start: float = 0, stop: float = np.inf) -> Array:
        """Return the energy of each band between two times.

        The part is cut out before it is filtered, so the delay of the filters
        moves no energy across the limits.
        """
        return self.bands.energies(self.part(start, stop))

    @property
    def advance(self) -> Array:
        """The seconds by which `energy_over_time` is early, on average."""
        step = self.bands.step / self.bands.sampling_rate
        return np.asarray(self.bands.centre_times - self._steps_back * step)

    @cached_property
    def _steps_back(self) -> Array:
        steps = (
            self.bands.centre_times
            * self.bands.sampling_rate
            / self.bands.step
        )
        return np.asarray(np.round(_SHARE_MOVED_BACK * steps), int)

    @cached_property
    def energy_over_time(self) -> pf.TimeData:
        """The energy of each band per step. It starts before the onset."""
        bands = self.bands
        energy = bands.energy_over_time(self._samples, self._onset)
        for row, steps in zip(energy, self._steps_back, strict=True):
            row[:] = np.concatenate([np.zeros(steps), row[: row.size - steps]])
        starts = np.arange(energy.shape[1]) * bands.step - bands.ring
        return pf.TimeData(energy, starts / bands.sampling_rate)


def audible_length(samples: Array) -> int:
    """Return the samples after which no measure finds anything."""
    from_the_end = np.cumsum(samples[::-1] ** 2)
    least = from_the_end[-1] * NEGLIGIBLE_SHARE
    return samples.size - int(np.searchsorted(from_the_end, least, "right"))
