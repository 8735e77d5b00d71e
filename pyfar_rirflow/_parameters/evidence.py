"""The fitted decay, moved from the model's bands to those of the filters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.summary import Summary
from pyfar_rirflow._parameters.bands import Bands
from pyfar_rirflow._parameters.catalogue import MARGIN_DB, Parameter

_INTEGRATION_SECONDS = np.geomspace(1e-4, 100, 100)


@dataclass(frozen=True)
class Evidence:
    """What the fit says of the filters' bands; (channel, band) throughout.

    ``durations`` holds the seconds from each onset to the response's end.
    """

    summary: Summary
    bands: Bands
    durations: Array

    @cached_property
    def dynamic_range(self) -> Array:
        """How many dB of the decay were measured."""
        last = self._initial * _power(-self.summary.dynamic_range)
        return self._ratio_db(self._initial, last)

    def needed_db(self, parameter: Parameter) -> Array:
        """Return the range that makes a parameter a measurement.

        It also reaches the margin under the energy of the late part.
        """
        start = np.full(self.durations.shape, parameter.late_from)
        late_db = self._fall_db(start) + MARGIN_DB
        return np.asarray(np.maximum(parameter.needed_db, late_db))

    @cached_property
    def floor_db(self) -> Array:
        """The energy of the whole noise floor, relative to the decay's."""
        floor = _power(self.summary.noise_level) * self.durations
        return self._ratio_db(floor, self._energy_after(0 * self.durations))

    @cached_property
    def _initial(self) -> Array:
        at_onset = np.zeros((self.durations.size, 1))
        return _power(self.summary.level_after(at_onset)[..., 0])

    @cached_property
    def _overlap(self) -> Array:
        """The share of each band of the model that lies in each band."""
        edges = self.summary.band_edges[:, None]
        inside = np.clip(edges, self.bands.lower, self.bands.upper)
        return np.asarray(np.diff(inside, axis=0) / np.diff(edges, axis=0))

    @cached_property
    def share_in_band(self) -> Array:
        """The share of each filter's output that comes from its own band."""
        gains = self.bands.mean_gains(self.summary.band_edges)
        passed = self._initial.T @ gains.T
        with np.errstate(invalid="ignore"):  # a silent channel
            return np.asarray(self._initial.T @ self._overlap / passed)

    @cached_property
    def fall_to_end_db(self) -> Array:
        """How far the decay curve has fallen where the response ends."""
        return self._fall_db(self.durations)

    def _fall_db(self, seconds: Array) -> Array:
        """Return how far the decay curve has fallen after a time."""
        return self._ratio_db(*map(self._energy_after, (0 * seconds, seconds)))

    def _energy_after(self, seconds: Array) -> Array:
        times = seconds[:, None] + _INTEGRATION_SECONDS
        power = _power(self.summary.level_after(times))
        return np.asarray(np.trapezoid(power, _INTEGRATION_SECONDS))

    def _ratio_db(self, one: Array, other: Array) -> Array:
        with np.errstate(all="ignore"):
            ratio = (one.T @ self._overlap) / (other.T @ self._overlap)
            return np.asarray(10 * np.log10(ratio))


def _power(level: Array) -> Array:
    """Convert from dB; NaN is the model's word for nothing."""
    return np.nan_to_num(10 ** (level / 10))
